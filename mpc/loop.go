package mpc

import (
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// Measurement is what a plant's sensors showed at one time. A [Loop] keeps none
// of its slices.
type Measurement struct {
	// T is the plant's time. It may equal the last one. An earlier one is refused,
	// until a run of them shows that the clock has restarted or the last one was wild.
	T float64
	// Values follows [Loop.Channels]. The outside signals may be left off the end.
	Values []float64
	// Present says which of the Values were measured, and nil means all. The
	// others are not read. With no estimator, every state must be present, unless
	// it has a [Sensor].
	Present []bool
	// Applied is the inputs that the plant really held since the previous
	// measurement. nil means that it followed the loop's actions.
	Applied []float64
	// Deadline, unless it is zero, covers the estimator and the controller, as in [Controller.StepBy].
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

	safe      []float64 // nil means the first guess
	lookahead int

	started  bool
	time     float64
	clock    clock
	state    []float64
	sound    bool // the estimator did not fail at that time
	outside  []reading
	watch    watch
	isManual bool
	manual   []float64

	fallback fallback
	told     float64   // the time of the last refused step since an action, or never
	given    []float64 // its inputs

	inputs, allowed []float64
	next            [][]float64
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
	l.clock.stopped = never
}

// Restart is for a plant that has started again, perhaps with its clock set
// back. The loop forgets the time, the estimate and the plan. It keeps the
// settings that were changed, and manual mode. If the next time is earlier,
// forecasts that begin after it move back with the clock.
func (l *Loop) Restart() {
	if l.control == nil {
		return
	}
	if l.started {
		l.clock.stopped = l.time
	}
	l.control.restart()
	l.control.ageForecasts()
	l.forget()
}

// forget clears all that the loop itself knows of the plant.
func (l *Loop) forget() {
	l.started, l.time, l.told, l.sound = false, 0, never, true
	l.clock.forget()
	l.watch.begin(0)
	l.fallback.hold(0, nil, 0)
	clear(l.state)
	for i := range l.outside {
		l.outside[i].present, l.outside[i].value = false, 0
	}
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
// The error is [ErrRefused] if the measurement is unusable, and then nothing of it
// is used. It is [ErrFailed] if the model broke down, in the estimator or in the
// controller. In both cases the inputs follow what is left of the last good plan,
// and are then the safe ones. The Action's Inputs and the error are overwritten by
// the next step.
func (l *Loop) Step(m Measurement) (Action, error) {
	if l.control != nil {
		l.control.prepared = false
	}
	return l.Feedback(m)
}

// Prepare does most of the work of the step at time t ahead of its measurement,
// like [Controller.Prepare]. [Loop.Feedback] then finishes it.
func (l *Loop) Prepare(t float64) error { return l.PrepareBy(time.Time{}, t) }

// PrepareBy is [Loop.Prepare] with a deadline.
func (l *Loop) PrepareBy(deadline time.Time, t float64) error {
	c := l.control
	if c == nil {
		return errUnbuilt
	}
	if _, blind := l.watch.worst(); l.isManual || blind {
		return nil
	}
	c.time = l.time // Observe may have moved on from the last step
	copy(c.state, l.state)
	return c.PrepareBy(deadline, t)
}

// Feedback is [Loop.Step], but corrects the prepared plan by its gain in place of
// solving. If none was prepared for about the time of m, it does a whole step.
func (l *Loop) Feedback(m Measurement) (Action, error) {
	if l.control == nil {
		return Action{Status: Refused}, errUnbuilt
	}
	if !l.usable(&m) || !l.believe(m.T) {
		return l.refuse(m.T), &l.err
	}
	l.observe(&m)
	return l.act(m.Deadline)
}

// Observe takes in a measurement without acting on it, which costs far less
// than a step. Its errors are those of [Loop.Step].
func (l *Loop) Observe(m Measurement) error {
	if l.control == nil {
		return errUnbuilt
	}
	if l.usable(&m) && l.believe(m.T) && l.observe(&m) {
		return nil
	}
	return &l.err
}

// Replan acts again at the time of the last measurement, so that a change of mode,
// limits or targets takes effect at once. The action takes the place of the last
// one. The deadline and the errors are those of [Loop.Step].
func (l *Loop) Replan(deadline time.Time) (Action, error) {
	if l.control == nil {
		return Action{Status: Refused}, errUnbuilt
	}
	if !l.started {
		l.err = stepError{kind: ErrRefused, reason: "there has been no measurement yet"}
		return Action{Inputs: l.Inputs(), Status: Refused, Safe: !l.isManual}, &l.err
	}
	l.control.prepared = false
	return l.act(deadline)
}

// act chooses the inputs for the state just observed.
func (l *Loop) act(deadline time.Time) (Action, error) {
	c, t := l.control, l.time
	fault, blind := l.watch.worst()
	switch {
	case l.isManual:
		c.standBy(t, Manual)
		copy(c.inputs, l.Inputs())
		l.fallback.hold(t, c.inputs, 1+l.lookahead)
	case blind || c.over(t):
		if c.standBy(t, Finished); blind {
			c.action.Status = Blind
		}
		l.fallback.Steps, c.action.Safe = 0, true
		l.fallBack(c.inputs, t)
	default:
		l.plan(deadline)
	}
	if c.action.Safe {
		l.fallback.hold(t, c.inputs, 1)
		l.fallback.Safe = true
	}
	if c.action.Fault.Cause == NoFault && c.action.Status != Failed {
		c.action.Fault = fault
	}
	l.fallback.Acted, l.told = t, never
	action, err := c.commit(l.state)
	if err == nil && !l.sound && action.Status != Blind {
		action.Status, err = Failed, &l.err
	}
	return action, err
}

// plan has the controller choose the inputs, and falls back if it finds no good plan.
func (l *Loop) plan(deadline time.Time) {
	c, t := l.control, l.time
	c.prepared = c.prepared && math.Abs(t-c.action.T) <= stepJitter*c.config.Dt
	if c.action.T = t; !c.correct(l.state) {
		c.decide(deadline, t, l.state)
	}
	if c.action.Status != Failed && l.sound && l.keepPlan() {
		return
	}
	if c.action.Safe = l.fallBack(c.inputs, t); !c.action.Safe {
		c.admit(c.inputs, t)
	}
}

// refuse returns the action for a measurement that was not used. Where its time is
// of no use either, each such step after the first counts as one Dt.
func (l *Loop) refuse(t float64) Action {
	c := l.control
	action := Action{T: t, Status: Refused, Fault: l.err.fault}
	copy(l.given, l.Inputs())
	switch last := max(l.told, l.time); {
	case float.Finite(t) && t >= last && l.err.kind != ErrJump: //nolint:errorlint // the kind is a sentinel itself
		l.told = t
	case l.told == never:
		l.told = last
	default:
		l.told += c.config.Dt
	}
	action.Safe = l.fallBack(l.inputs, l.told) && !l.isManual
	for i, u := range l.inputs {
		if v := &c.variables[model.Input][i]; !action.Safe {
			u = v.hard.clamp(reachable(l.given[i], v.rateLimit).clamp(u))
		}
		l.given[i] = u
	}
	if !slices.Equal(l.given, l.inputs) {
		l.control.switching.settle(l.given)
	}
	action.Inputs = l.Inputs()
	return action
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
	copy(l.allowed, inputs)
	l.control.switching.settle(l.allowed)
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
	if float.Finite(value) && slices.Contains(l.learned(), v) && l.filter.SetParameter(v, value) != nil {
		return refusal("%g is outside the limits within which `%s` is learned", value, l.control.find(v).name)
	}
	if slices.Contains(l.learned(), v) {
		l.clock.mark.set = false // going back would undo it
	}
	return l.control.SetParameter(v, value)
}

func (l *Loop) learned() []model.Variable {
	if l.filter == nil {
		return nil
	}
	return l.filter.Learned()
}

// Channels returns the names of a [Measurement]'s values, as [LoopConfig.Channels] does.
func (l *Loop) Channels() []string { return slices.Clone(l.channels) }

// Time returns the time of the last measurement, and whether there has been one.
func (l *Loop) Time() (t float64, started bool) { return l.time, l.started }

// State returns the estimated state at that time. The slice is the loop's: do
// not change it.
func (l *Loop) State() []float64 { return l.state }

// Inputs returns the inputs in force, within their limits: the manual ones, or else
// those last given or applied, or before there are any the safe ones. The slice is the loop's.
func (l *Loop) Inputs() []float64 {
	switch {
	case l.control == nil:
		return nil
	case l.isManual:
		copy(l.inputs, l.manual)
	case l.told != never:
		copy(l.inputs, l.given)
	case !l.control.hasPrevious:
		l.safeInputs(l.inputs, l.time)
	default:
		l.control.holdInputs(l.inputs)
	}
	l.confine(l.inputs)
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
