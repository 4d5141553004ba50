package estimate

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/model"
)

// The two kinds of error that a [Filter] returns, for [errors.Is].
var (
	// ErrRefused is behind the error of a call that was given bad values. Such
	// a call changes nothing.
	ErrRefused = errors.New("refused")
	// ErrFailed is behind the error of a step in which the model gave no finite
	// value. The filter has recovered by then: its estimate is finite, and it
	// takes the next measurements at face value.
	ErrFailed = errors.New("failed")
)

var (
	errUnbuilt   = fmt.Errorf("%w: a Filter must come from New", ErrRefused)
	errSize      = fmt.Errorf("%w: the wrong number of values", ErrRefused)
	errNotFinite = fmt.Errorf("%w: a value is not a finite number", ErrRefused)
	errBackwards = fmt.Errorf("%w: the time is before the last one", ErrRefused)
	errParameter = fmt.Errorf("%w: not a parameter of the model", ErrRefused)
	errLimits    = fmt.Errorf("%w: the value is outside the limits of this learned parameter", ErrRefused)
	errDynamics  = fmt.Errorf("the estimator %w: the model's equations are not finite at the estimate", ErrFailed)
	errReading   = fmt.Errorf("the estimator %w: a measured signal is not finite at the estimate", ErrFailed)
	errOverflow  = fmt.Errorf("the estimator %w: the estimate overflowed", ErrFailed)
)

// Innovation is how one channel's measurement compared with its prediction.
type Innovation struct {
	// Present is false for a channel that was not measured, and for one that
	// only gave its state a first value.
	Present  bool
	Outlier  bool // it was outside the gate
	Rejected bool // and was set aside for that
	// Error is the measurement less what was predicted before the update.
	Error float64
	// Deviation is the standard deviation that the filter expected of Error.
	Deviation float64
}

// belief is all that changes as a filter runs, but for the window of a
// moving-horizon estimator.
type belief struct {
	Started bool    `json:"started"`
	Time    float64 `json:"time"`
	Clock   float64 `json:"clock"` // Time, but for a discrete model the nearest whole step

	Mean       []float64 `json:"mean"`
	Root       []float64 `json:"root"`  // the storage of Filter.root
	Sound      []float64 `json:"sound"` // the last estimate from which the model could step
	Inputs     []float64 `json:"inputs"`
	Parameters []float64 `json:"parameters"` // for a learned one, its first guess

	// By channel: whether its state is to start from its next measurement, how
	// many measurements in a row were outside the gate, and the error of the last
	// of them that was set aside.
	Fresh    []bool    `json:"fresh"`
	Streak   []int     `json:"streak"`
	SetAside []float64 `json:"set_aside"`
	Outliers int       `json:"outliers"`
	Retreats int       `json:"retreats"` // since a measurement was last inside the gate
	// Unsure says that the plant may have restarted since the last measurement.
	Unsure bool `json:"unsure,omitempty"`

	tuning
}

func newBelief(unknowns, inputs, parameters, channels int) belief {
	vector := func(n int) []float64 { return make([]float64, n) }
	return belief{
		Mean: vector(unknowns), Root: vector(unknowns * unknowns), Sound: vector(unknowns),
		Inputs: vector(inputs), Parameters: vector(parameters),
		Fresh: make([]bool, channels), Streak: make([]int, channels), SetAside: vector(channels),
		tuning: newTuning(unknowns, channels),
	}
}

// set copies a belief of the same sizes. The storage stays where it is, since
// callers may hold the slice from State.
func (b *belief) set(from *belief) {
	b.Started, b.Time, b.Clock = from.Started, from.Time, from.Clock
	b.Outliers, b.Retreats, b.Unsure = from.Outliers, from.Retreats, from.Unsure
	copy(b.Mean, from.Mean)
	copy(b.Root, from.Root)
	copy(b.Sound, from.Sound)
	copy(b.Inputs, from.Inputs)
	copy(b.Parameters, from.Parameters)
	copy(b.Fresh, from.Fresh)
	copy(b.Streak, from.Streak)
	copy(b.SetAside, from.SetAside)
	b.tuning.set(&from.tuning)
}

// Filter estimates a plant's states and chosen parameters from measurements.
// For each measurement call Predict, then Update. Neither allocates. A Filter
// is not safe for concurrent use.
type Filter struct {
	*system
	model    *model.Model
	dt, gate float64
	unknowns []Unknown
	learned  []model.Variable
	guess    []float64 // by unknown
	defaults []float64 // the model's own parameters
	channel  []bool    // by unknown: it is a state that is measured directly

	derives bool // some setting is derived from the resolutions

	now, mark   belief
	marked      bool
	root        root
	shadow      shadow
	window      *window // nil for the Kalman filter
	innovations []Innovation

	next, phi, noise, found, soon, far, prior []float64 // by unknown
	slopes                                    transition
	predicted                                 []float64 // by channel
	readings                                  []float64 // channels x unknowns
}

// New returns a filter. Its error joins a [*model.ConfigError] for each fault in c.
func New(c Config) (*Filter, error) {
	l, err := c.resolve()
	if err != nil {
		return nil, err
	}
	s, err := newSystem(c, l)
	if err != nil {
		return nil, err
	}
	n, channels := s.size, len(l.sensors)
	vector := func() []float64 { return make([]float64, n) }
	f := &Filter{
		system: s, model: c.Model, dt: c.Dt, gate: c.Gate,
		unknowns: l.unknowns, learned: l.learned, guess: l.guess, channel: make([]bool, n),
		root: newRoot(n), innovations: make([]Innovation, channels),
		next: vector(), phi: vector(), noise: vector(), found: vector(), soon: vector(), far: vector(), prior: vector(),
		slopes:    newTransition(s.states, n),
		predicted: make([]float64, channels),
		readings:  make([]float64, channels*n),
	}
	f.defaults = slices.Clone(s.evaluator.Parameters())
	f.now, f.mark = newBelief(n, s.inputs, len(f.defaults), channels), newBelief(n, s.inputs, len(f.defaults), channels)
	f.now.Root = f.root.s
	f.shadow = shadow{Mean: vector(), Root: make([]float64, n*n), tuning: newTuning(n, channels)}
	for _, sensor := range l.sensors {
		if sensor.Kind == model.State {
			f.channel[sensor.Index] = true
		}
	}
	f.derives = isNumber(c.Gate)
	for j, u := range l.unknowns {
		f.derives = f.derives || u.Spread == 0 && !f.channel[j] || u.Drift == 0 && !u.NoDrift
	}
	if c.Method == MovingHorizon {
		f.window = newWindow(f, c)
	}
	f.Reset()
	return f, nil
}

// Reset makes the filter equal to a new one.
func (f *Filter) Reset() {
	if f.system == nil {
		return
	}
	copy(f.now.Parameters, f.defaults)
	f.loadParameters()
	f.Restart()
}

// loadParameters passes the parameters on to where they are used.
func (f *Filter) loadParameters() {
	copy(f.evaluator.Parameters(), f.now.Parameters)
	for i, v := range f.learned {
		f.guess[f.states+i] = f.now.Parameters[v.Index]
	}
}

// Restart forgets the time and the estimate. It keeps what SetParameter gave.
func (f *Filter) Restart() {
	if f.system == nil {
		return
	}
	f.now.Started, f.now.Time, f.now.Clock = false, 0, 0
	clear(f.now.Inputs)
	clear(f.innovations)
	f.now.Outliers, f.now.Unsure, f.shadow.Left, f.marked = 0, false, 0, false
	f.startOver()
}

// startOver returns to the first guess.
func (f *Filter) startOver() { f.forget(f.size) }

// Time returns the time of the estimate, and whether there has been one.
func (f *Filter) Time() (t float64, started bool) { return f.now.Time, f.now.Started }

// State returns the estimated states. The slice is the filter's: do not change it.
func (f *Filter) State() []float64 {
	if f.system == nil {
		return nil
	}
	return f.now.Mean[:f.states:f.states]
}

// Learned returns the estimated parameters. Do not change the slice.
func (f *Filter) Learned() []model.Variable { return f.learned }

// unknown returns the place of v among the unknowns, or -1.
func (f *Filter) unknown(v model.Variable) int {
	if isOneOf(v, model.State, f.states) {
		return v.Index
	}
	if i := slices.Index(f.learned, v); i >= 0 {
		return f.states + i
	}
	return -1
}

func isOneOf(v model.Variable, kind model.Kind, count int) bool {
	return v.Kind == kind && v.Index >= 0 && v.Index < count
}

// Value returns the estimate of a state, a signal or a parameter, or the input
// last given. It is NaN for a variable that the model lacks.
func (f *Filter) Value(v model.Variable) float64 {
	if f.system == nil {
		return math.NaN()
	}
	switch j := f.unknown(v); {
	case j >= 0:
		return f.now.Mean[j]
	case isOneOf(v, model.Param, len(f.now.Parameters)):
		return f.now.Parameters[v.Index]
	case isOneOf(v, model.Input, f.inputs):
		return f.now.Inputs[v.Index]
	case isOneOf(v, model.Signal, len(f.signals)):
		f.hold(f.now.Mean, f.now.Inputs)
		f.evaluator.Signals(f.signals, f.now.Time, f.State(), f.held)
		return f.signals[v.Index]
	}
	return math.NaN()
}

// Deviation returns the standard deviation of Value(v). It is 0 for what is
// known: an input, or a parameter that is not learned.
func (f *Filter) Deviation(v model.Variable) float64 {
	if f.system == nil {
		return math.NaN()
	}
	if j := f.unknown(v); j >= 0 {
		return f.root.deviation(j)
	}
	if isOneOf(v, model.Input, f.inputs) || isOneOf(v, model.Param, len(f.now.Parameters)) {
		return 0
	}
	if !isOneOf(v, model.Signal, len(f.signals)) {
		return math.NaN()
	}
	f.hold(f.now.Mean, f.now.Inputs)
	f.signalSlopes(f.now.Time, f.now.Mean)
	f.extract(f.next, v.Index)
	f.root.project(f.phi, f.next)
	return math.Sqrt(inner(f.phi, f.phi))
}

// Innovations returns the prediction errors of the last update, by channel.
// The slice is the filter's, and the next update overwrites it.
func (f *Filter) Innovations() []Innovation { return f.innovations }

// Outliers returns how many values have been set aside.
func (f *Filter) Outliers() int { return f.now.Outliers }

// SetParameter changes a parameter from now on. For a learned one it moves the
// estimate, and learning goes on from there. Its errors are ErrRefused.
func (f *Filter) SetParameter(v model.Variable, value float64) error {
	if f.system == nil {
		return errUnbuilt
	}
	j := f.unknown(v)
	switch {
	case !isOneOf(v, model.Param, len(f.now.Parameters)):
		return errParameter
	case !isNumber(value):
		return errNotFinite
	case j >= 0 && (value < f.unknowns[j].Min || value > f.unknowns[j].Max):
		return errLimits
	}
	f.now.Parameters[v.Index] = value
	f.loadParameters()
	if j >= 0 {
		f.now.Mean[j], f.now.Sound[j], f.shadow.Left = value, value, 0
		f.window.clear()
	}
	return nil
}
