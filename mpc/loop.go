package mpc

import (
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
	"github.com/proxmpc/proxmpc/internal/transit"
	"github.com/proxmpc/proxmpc/model"
)

// Measurement is what a plant's sensors showed at one time. A [Loop] keeps none
// of its slices.
type Measurement struct {
	// T is the plant's time. It may equal the last one, but not be before it.
	T float64
	// Values follows [Loop.Channels]. The outside signals may be left off the end.
	Values []float64
	// Present says which of the Values were measured, and nil means all. The
	// others are not read. With no estimator, every state must be present.
	Present []bool
	// Applied is the inputs that the plant really held since the previous
	// measurement. nil means that it followed the loop's actions.
	Applied []float64
	// Deadline, unless it is zero, is passed to [Controller.StepBy].
	Deadline time.Time
}

// Loop joins an estimator to a controller: a measurement goes in, and an action
// comes out. Its steps do not allocate. It is not safe for concurrent use.
type Loop struct {
	control   *Controller
	filter    *estimate.Filter // nil if nothing is estimated
	estimates bool             // the state is the filter's, and not the measurement
	offset    *offsetFree      // nil unless it is switched on
	channels  []string
	sensed    int         // how many channels come before the outside signals
	known     []*variable // the parameters that the filter takes from the controller

	started  bool
	time     float64
	state    []float64
	outside  []reading
	line     *transit.Line // the actions on their way to the plant
	isManual bool
	manual   []float64

	inputs, allowed []float64
	err             stepError
}

// reading is an outside signal's value in the last measurement.
type reading struct {
	of      *variable
	present bool
	value   float64
}

// Reset makes the loop equal to a new one.
func (l *Loop) Reset() {
	if l.control == nil {
		return
	}
	l.control.Reset()
	if l.filter != nil {
		l.filter.Reset()
	}
	l.isManual = false
	l.Restart()
}

// Restart is for a plant that has started again, perhaps with its clock set
// back. The loop forgets the time, the estimate and the plan. It keeps the
// settings that were changed, and manual mode.
func (l *Loop) Restart() {
	if l.control == nil {
		return
	}
	l.control.restart()
	l.started, l.time = false, 0
	clear(l.state)
	for i := range l.outside {
		l.outside[i].present, l.outside[i].value = false, 0
	}
	l.line.Reset(l.Inputs())
	if l.offset != nil {
		l.offset.restart(l.filter)
	}
	if l.filter != nil {
		l.filter.Restart()
		l.adoptEstimate()
	}
}

// Step takes in a measurement, and returns the inputs to apply.
//
// The error is [ErrRefused] if the measurement is unusable, and then nothing has
// changed. It is [ErrFailed] if the model broke down, in the estimator or in the
// controller. The Action is safe to apply in every case. Its Inputs and the
// error are overwritten by the next step.
func (l *Loop) Step(m Measurement) (Action, error) {
	if l.control == nil {
		return Action{Status: Refused}, errUnbuilt
	}
	if !l.usable(&m) {
		return Action{T: m.T, Inputs: l.Inputs(), Status: Refused, Fault: l.err.fault}, &l.err
	}
	sound := l.observe(&m)
	action, err := l.act(&m)
	if l.filter != nil {
		l.line.Send(m.T+l.control.config.Delay, action.Inputs)
	}
	if err == nil && !sound {
		action.Status, err = Failed, &l.err
	}
	return action, err
}

// Observe takes in a measurement without acting on it, which costs far less
// than a step. Its errors are those of [Loop.Step].
func (l *Loop) Observe(m Measurement) error {
	if l.control == nil {
		return errUnbuilt
	}
	if l.usable(&m) && l.observe(&m) {
		return nil
	}
	return &l.err
}

// act chooses the inputs for the state just observed.
func (l *Loop) act(m *Measurement) (Action, error) {
	c := l.control
	if !l.isManual {
		if l.offset != nil {
			l.offset.aim(c, m.T, l.state)
		}
		return c.StepBy(m.Deadline, m.T, l.state)
	}
	c.solver.Reset()
	c.bindInputs(m.T)
	c.planned, c.prepared, c.started, c.time = false, false, true, m.T
	copy(c.state, l.state)
	c.send(m.T, l.Inputs())
	return Action{T: m.T, Inputs: l.inputs, Status: Manual}, nil
}

// SetManual has every step return these inputs, with the status [Manual], while
// the estimator goes on. nil holds the last inputs. They must be within their
// limits and allowed by the regularizers, or the error is [ErrRefused]. Rate
// limits and least times on and off do not bind an operator.
func (l *Loop) SetManual(inputs []float64) error {
	if l.control == nil {
		return errUnbuilt
	}
	if inputs == nil {
		inputs = l.Inputs()
	}
	own := l.control.variables[model.Input]
	if len(inputs) != len(own) {
		return refusal("there are %d inputs, not %d", len(own), len(inputs))
	}
	for i, u := range inputs {
		if limits := own[i].hard; !float.Finite(u) || limits.clamp(u) != u {
			return refusal("`%s` must be a number in [%g, %g], not %g", own[i].name, limits.min, limits.max, u)
		}
	}
	if i := l.forbidden(inputs); i >= 0 {
		return refusal("the regularizers do not allow `%s` to be %g", own[i].name, inputs[i])
	}
	l.isManual, l.manual = true, append(l.manual[:0], inputs...)
	return nil
}

// forbidden returns an input whose value the regularizers never allow, or -1.
func (l *Loop) forbidden(inputs []float64) int {
	c, w := l.control, l.control.switching
	if w.rules == nil {
		return -1
	}
	copy(w.held.Previous, inputs)
	for i := range w.held.Age {
		w.held.Age[i] = pattern.Settled
	}
	copy(l.allowed, inputs)
	c.solver.Obey(l.allowed, w.held)
	for i, u := range inputs {
		if l.allowed[i] != u {
			return i
		}
	}
	return -1
}

// SetAutomatic gives control back. Rate costs and limits start from the inputs
// last applied, so there is no bump.
func (l *Loop) SetAutomatic() { l.isManual = false }

// Manual reports whether the loop is in manual mode.
func (l *Loop) Manual() bool { return l.isManual }

// SetParameter sets a parameter in the controller and in the estimator. If it
// is a learned one, learning goes on from the new value. The error is [ErrRefused].
func (l *Loop) SetParameter(v model.Variable, value float64) error {
	if l.control == nil {
		return errUnbuilt
	}
	if l.filter != nil && float.Finite(value) && slices.Contains(l.filter.Learned(), v) && l.filter.SetParameter(v, value) != nil {
		return refusal("%g is outside the limits within which `%s` is learned", value, l.control.find(v).name)
	}
	return l.control.SetParameter(v, value)
}

// Channels returns the names of a [Measurement]'s values, as [LoopConfig.Channels] does.
func (l *Loop) Channels() []string { return slices.Clone(l.channels) }

// Time returns the time of the last measurement, and whether there has been one.
func (l *Loop) Time() (t float64, started bool) { return l.time, l.started }

// State returns the estimated state at that time. The slice is the loop's: do
// not change it.
func (l *Loop) State() []float64 { return l.state }

// Inputs returns the inputs in force: the manual ones, or else those last sent
// or applied, within their limits. The slice is the loop's.
func (l *Loop) Inputs() []float64 {
	if l.control == nil {
		return nil
	}
	l.control.holdInputs(l.inputs)
	for i := 0; l.isManual && i < len(l.inputs); i++ {
		l.inputs[i] = l.control.variables[model.Input][i].hard.clamp(l.manual[i])
	}
	return l.inputs
}

// Controller returns the loop's controller, to read its plan and to change its
// targets, weights, limits, forecasts and horizon. Leave stepping it to the loop.
// With OffsetFree, its model has the disturbances as further parameters.
func (l *Loop) Controller() *Controller { return l.control }

// Filter returns the estimator, to read from, or nil if there is none.
func (l *Loop) Filter() *estimate.Filter {
	if !l.estimates {
		return nil
	}
	return l.filter
}
