package estimate

import "math"

const (
	shadowSteps = 200 // for how long a jump can be taken back
	calmSteps   = 20  // after these, another jump is a new event and casts a new shadow
	// shadowLead is how many times better than the estimate's the shadow's squared
	// errors must be.
	shadowLead = 16
)

// shadow is the filter as it was before it believed a jump, carried on by the
// model alone. The jump may be a sensor that is stuck. What the filter makes of
// that can lead a nonlinear model astray for good, so if the measurements come
// back to the shadow, the filter does too.
type shadow struct {
	Left int       `json:"left"` // steps to live; 0 means that there is none
	Calm int       `json:"calm"` // steps since the last jump
	Mean []float64 `json:"mean"`
	Root []float64 `json:"root"`
	tuning
}

// castShadow is called just before the filter follows a jump.
func (f *Filter) castShadow() {
	s := &f.shadow
	if s.Left == 0 || s.Calm >= calmSteps {
		s.Left = shadowSteps
		copy(s.Mean, f.now.Mean)
		copy(s.Root, f.root.s)
		s.set(&f.now.tuning)
	}
	s.Calm = 0
}

func (f *Filter) advanceShadow(dt float64) {
	s := &f.shadow
	if s.Left == 0 {
		return
	}
	s.Left, s.Calm = s.Left-1, s.Calm+1
	if f.step(s.Mean, nil, f.now.Clock, dt, s.Mean, f.now.Inputs); !areNumbers(s.Mean) {
		s.Left = 0
	}
}

// consultShadow returns to the shadow if it explains measurements that the estimate does not.
func (f *Filter) consultShadow(values []float64) {
	s := &f.shadow
	if s.Left == 0 {
		return
	}
	own, other, steps := f.misfit(f.now.Mean, values), f.misfit(s.Mean, values), float64(shadowSteps-s.Left)
	// Both are judged by the errors that were usual before the jump. The shadow's
	// grow with its age, as a random walk does.
	usual := f.gate * f.gate * s.Boost * s.Boost
	if own <= usual || other > usual*(1+steps)*float64(len(f.sensors)) || shadowLead*other >= own {
		return
	}
	copy(f.now.Mean, s.Mean)
	copy(f.now.Sound, s.Mean)
	copy(f.root.s, s.Root)
	f.now.tuning.set(&s.tuning)
	f.listen()
	clear(f.now.Fresh)
	f.drifts(f.noise, steps)
	f.widen(f.noise)
	s.Left = 0
}

// misfit is the sum of the squared errors at z, in units of the noise.
func (f *Filter) misfit(z, values []float64) (sum float64) {
	f.read(f.predicted, nil, f.now.Time, z, f.now.Inputs)
	for c, s := range f.sensors {
		if f.innovations[c].Present {
			distance := s.miss(values[c], f.predicted[c]) / s.Noise
			sum += distance * distance
		}
	}
	if math.IsNaN(sum) {
		return math.Inf(1)
	}
	return sum
}
