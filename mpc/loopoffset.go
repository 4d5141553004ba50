package mpc

import (
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/steady"
	"github.com/proxmpc/proxmpc/model"
)

// With no estimator the measured states are exact, and each step shows the
// disturbances outright. The loop moves by offsetGain towards the median of the
// last few such values, which a kick or one wild measurement does not reach.
const (
	offsetGain   = 0.3
	offsetMemory = 5
	exactNoise   = 1e-60
	// What a sensor that was stuck has left is cut to offsetExcess times the largest of those values, or it would take long to fade.
	offsetExcess = 100
)

// offsetFree estimates the disturbances, and moves the inputs' targets.
type offsetFree struct {
	disturbances []model.Variable
	recent       [][offsetMemory]float64 // by disturbance; used only with no estimator
	target       equilibrium
	inputs       []float64
}

// newOffsetFree adds the disturbances to the estimator's model and to its
// unknowns. If there is no estimator, it makes e one with exact measurements.
func newOffsetFree(config LoopConfig, e *estimate.Config) *offsetFree {
	m := config.Control.Model
	states := m.States()
	var disturbance estimate.Unknown
	if config.Estimate == nil {
		disturbance, e.Gate = estimate.Unknown{Spread: 1, NoDrift: true}, math.Inf(1)
		for _, name := range states {
			e.Measured = append(e.Measured, estimate.Channel{Name: name, Noise: exactNoise})
			e.States = append(e.States, estimate.Unknown{Name: name, NoDrift: true})
		}
	}
	var measured []model.Variable
	for _, channel := range e.Measured {
		v, _ := m.Lookup(channel.Name) // Validate has found it
		measured = append(measured, v)
	}
	x, u := operatingPoint(config.Control, e.Start)
	disturbed := steady.Choose(m, measured, x, u)

	o := &offsetFree{recent: make([][offsetMemory]float64, len(disturbed))}
	var names []string
	own := len(m.Parameters())
	e.Learn = slices.Clip(e.Learn)
	for i, state := range disturbed {
		disturbance.Name = "disturbance_" + states[state]
		for _, err := m.Lookup(disturbance.Name); err == nil || slices.Contains(names, disturbance.Name); {
			disturbance.Name += "_"
			_, err = m.Lookup(disturbance.Name)
		}
		names, e.Learn = append(names, disturbance.Name), append(e.Learn, disturbance)
		o.disturbances = append(o.disturbances, model.Variable{Kind: model.Param, Index: own + i})
	}
	e.Model = plant.Fill(new(model.Model), plant.Of(m).Disturbed(disturbed, names))
	return o
}

// operatingPoint guesses where the plant will run: at its targets, or else at its start.
func operatingPoint(c Config, start []float64) (x, u []float64) {
	x, u = make([]float64, len(c.Model.States())), make([]float64, len(c.Model.Inputs()))
	copy(x, start)
	for _, cost := range c.Costs {
		target := cost.Target
		if cost.Path != nil {
			target = cost.Path(0)
		}
		switch v, _ := c.Model.Lookup(cost.Name); v.Kind {
		case model.State:
			x[v.Index] = target
		case model.Input:
			u[v.Index] = target
		}
	}
	return x, u
}

// NewOffsetFree is [New] with the offset-free control of [LoopConfig], for a caller
// that measures every state. The controller's model has the disturbances as further parameters.
func NewOffsetFree(config Config) (*Controller, error) {
	l, err := NewLoop(LoopConfig{Control: config, OffsetFree: true})
	if err != nil {
		return nil, err
	}
	l.control.front, l.control.timed = l, false
	return l.control, nil
}

// compare shows the state to the loop in front of a bare controller, if there is one.
func (l *Loop) compare(t float64, x []float64) {
	if l == nil {
		return
	}
	if l.started && t < l.time {
		l.started = false
		l.filter.Restart()
	}
	l.observe(&Measurement{T: t, Values: x})
}

func (o *offsetFree) attach(c *Controller) {
	o.target, o.inputs, c.offset = newEquilibrium(c), make([]float64, len(c.inputs)), o
}

// resume takes the controller's disturbances for the recent ones.
func (o *offsetFree) resume(c *Controller) {
	for i, d := range o.disturbances {
		for k := range offsetMemory {
			o.recent[i][k] = c.find(d).value
		}
	}
}

func (o *offsetFree) restart(filter *estimate.Filter) {
	clear(o.recent)
	o.target.forget()
	for _, d := range o.disturbances {
		_ = filter.SetParameter(d, 0) // it has no limits
	}
}

// compare updates the disturbances of a loop with no estimator, from how the
// measured state differs from the filter's prediction, if there is one.
func (o *offsetFree) compare(l *Loop, elapsed float64, predicted bool) {
	c, f := l.control, l.filter
	compared := predicted && elapsed > 0 && f.Update(l.state, nil) == nil
	for i, d := range o.disturbances {
		value := c.find(d).value
		if elapsed > 0 {
			recent := &o.recent[i]
			copy(recent[:], recent[1:])
			// The disturbances may be why the model broke down, and then no step would ever show better ones.
			if recent[offsetMemory-1] = 0; compared {
				recent[offsetMemory-1] = f.Value(d)
			}
			sorted := *recent
			slices.Sort(sorted[:])
			most := offsetExcess * max(-sorted[0], sorted[offsetMemory-1])
			value = float.Clip(value, -most, most)
			value += offsetGain * min(1, elapsed/c.config.Dt) * (sorted[offsetMemory/2] - value)
		}
		_ = f.SetParameter(d, value) // one that overflowed is refused, and the last stays
	}
	// The next prediction starts from this very state. None of this can be refused.
	f.Restart()
	_ = f.Predict(l.time, c.sent.Acting)
	_ = f.Update(l.state, nil)
	l.adoptEstimate()
}

// aim moves the inputs' targets to the steady state that is nearest the other
// targets. Without that, a weight on an input would pull the plant off them.
func (o *offsetFree) aim(c *Controller, deadline time.Time, t float64, x []float64) {
	if c.holdInputs(o.inputs); !o.target.follow(c, deadline, t, x, o.inputs) {
		return
	}
	goals := o.target.solver.Goals[len(x):]
	for i, u := range o.target.solver.Point()[len(x):] {
		if c.shift[i] = u - goals[i].Target; !float.Finite(c.shift[i]) {
			c.shift[i] = 0
		}
	}
}
