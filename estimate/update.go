package estimate

import (
	"math"
	"time"
)

const (
	// patience is the most measurements in a row that a channel's gate sets aside.
	patience = 2
	// absurd is a squared error, in units of the noise, beside which a variance of 1 is lost in rounding.
	absurd = 1e16
)

// Update corrects the estimate with measurements taken at the time of the last
// Predict. values is in the order of Config.Measured. present says which of
// them were measured; nil means all, and the others are not read.
//
// The error is ErrRefused or ErrFailed.
func (f *Filter) Update(values []float64, present []bool) error {
	return f.UpdateBy(time.Time{}, values, present)
}

// UpdateBy is [Filter.Update] with a deadline on the [Config]'s clock. If
// MovingHorizon has not found its path by then, the Kalman filter's estimate stands.
// The zero time is no deadline.
func (f *Filter) UpdateBy(deadline time.Time, values []float64, present []bool) error {
	if f.system == nil {
		return errUnbuilt
	}
	if len(values) != len(f.sensors) || present != nil && len(present) != len(values) {
		return errSize
	}
	for c, v := range values {
		if (present == nil || present[c]) && !isNumber(v) {
			return errNotFinite
		}
	}
	for c := range values {
		f.innovations[c] = Innovation{Present: present == nil || present[c]}
	}
	if f.now.Unsure {
		f.reassure(values)
	}
	f.consultShadow(values)
	f.abandon(values)
	f.seed(values)
	if f.now.Age == 0 && f.derives {
		f.probe()
	}
	f.now.Age = (f.now.Age + 1) % probeEvery

	err := f.screen(values)
	f.window.begin()
	f.correct(values)
	if f.overflowed() {
		return errOverflow
	}
	f.confine()
	f.window.solve(deadline)
	f.adapt()
	return err
}

// abandon starts over from an estimate that misses the measurements by more than a
// correction could take back without drowning in rounding, while the first guess does not.
// A wild input or outside signal leaves it so. Learned parameters stay, unless that did not help.
func (f *Filter) abandon(values []float64) {
	if !isNumber(f.gate) {
		return
	}
	own := f.misfit(f.now.Mean, values)
	if own < absurd || !areNumbers(f.predicted) {
		return
	}
	tolerable := absurd * f.misfit(f.guess, values)
	if own <= tolerable {
		return
	}
	if f.shadow.Left > 0 && f.misfit(f.shadow.Mean, values) > tolerable { // otherwise it may yet undo what a stuck sensor has taught
		f.shadow.Left = 0
	}
	if f.now.Retreats > 0 {
		f.startAgain(f.size)
		return
	}
	f.startAgain(f.states)
	f.now.Retreats = 1
}

// seed starts the states that are waiting for it from their own measurements.
func (f *Filter) seed(values []float64) {
	clear(f.noise)
	for c, s := range f.sensors {
		if !f.innovations[c].Present || !f.now.Fresh[c] {
			continue
		}
		j := s.Index
		f.now.Fresh[c], f.innovations[c].Present = false, false
		value := values[c]
		if s.Period > 0 { // a reading does not show the whole turns
			value = f.now.Mean[j] + s.miss(value, f.now.Mean[j])
		}
		f.now.Mean[j] = min(max(value, f.unknowns[j].Min), f.unknowns[j].Max)
		clear(f.root.row(j))
		f.noise[j] = s.Noise
	}
	f.widen(f.noise)
}

// screen fills in the innovations, and sets outliers aside.
//
// A channel that stays outside the gate is right, and the estimate wrong. Its
// gate then stays open until it is back inside, so nothing can lock it out.
func (f *Filter) screen(values []float64) (err error) {
	f.read(f.predicted, f.readings, f.now.Time, f.now.Mean, f.now.Inputs)
	var jump float64
	for c, s := range f.sensors {
		in := &f.innovations[c]
		if !in.Present {
			continue
		}
		in.Error, in.Deviation = f.compare(c, values[c])
		in.Outlier = !(math.Abs(in.Error)/in.Deviation <= f.gate)
		switch {
		case !isNumber(f.predicted[c]):
			*in, err = Innovation{}, errReading
		case !in.Outlier:
			f.now.Streak[c], f.now.SetAside[c], f.now.Retreats = 0, 0, 0
		case f.now.Streak[c] < patience && !f.departs(c):
			f.now.Streak[c]++
			f.now.SetAside[c] = min(max(in.Error, -math.MaxFloat64), math.MaxFloat64)
			f.now.Outliers++
			in.Rejected = true
		default:
			if f.now.SetAside[c] != 0 || f.shadow.Left == 0 { // a gate that was open sets nothing aside
				f.castShadow()
			}
			f.now.Streak[c] = patience
			jump = max(jump, math.Abs(in.Error)/s.Noise)
		}
	}
	if jump > 0 {
		f.doubt(jump)
	}
	if err != nil {
		f.leaveUnreadable()
	}
	return err
}

// compare returns a measurement less its prediction, and the deviation expected of that.
func (f *Filter) compare(c int, value float64) (miss, deviation float64) {
	s := &f.sensors[c]
	f.root.project(f.phi, f.readings[c*f.size:(c+1)*f.size])
	return s.miss(value, f.predicted[c]), math.Sqrt(inner(f.phi, f.phi) + s.Noise*s.Noise)
}

// departs reports whether a channel's error has grown since its last outlier as
// that of a plant that is moving away does, which is too urgent to wait for more.
// A faulty sensor sticks, or scatters.
func (f *Filter) departs(c int) bool {
	growth := f.innovations[c].Error / f.now.SetAside[c]
	return growth > 1.25 && growth < 4
}

// leaveUnreadable leaves an estimate at which a measured signal has no value,
// for the last sound one or else the first guess, if the signals have one there.
func (f *Filter) leaveUnreadable() {
	for _, z := range [...][]float64{f.now.Sound, f.guess, f.now.Mean} {
		if f.read(f.predicted, f.readings, f.now.Time, z, f.now.Inputs); areNumbers(f.predicted) {
			copy(f.now.Mean, z)
			f.window.clear()
			return
		}
	}
}

// correct takes in the accepted channels one at a time. All are linearized at
// the prediction, so their order does not matter.
func (f *Filter) correct(values []float64) {
	copy(f.prior, f.now.Mean)
	for c, in := range f.innovations {
		if !in.Present || in.Rejected {
			continue
		}
		h := f.readings[c*f.size : (c+1)*f.size]
		miss := f.sensors[c].miss(values[c], f.predicted[c])
		for j, slope := range h {
			miss -= slope * (f.now.Mean[j] - f.prior[j])
		}
		f.root.project(f.phi, h)
		f.root.absorb(f.now.Mean, f.phi, f.sensors[c].Noise, miss)
		f.window.record(c, values[c])
	}
}
