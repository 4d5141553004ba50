package estimate

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// Method is the way in which a Filter weighs its measurements.
type Method uint8

// The methods.
const (
	// Kalman is the extended Kalman filter. An estimate that leaves its limits
	// is moved back onto them.
	Kalman Method = iota
	// MovingHorizon finds the most likely path over the latest steps, within
	// the limits. What came before them enters as an arrival cost.
	MovingHorizon
)

// String returns the method's name in a problem file.
func (m Method) String() string {
	switch m {
	case Kalman:
		return "kalman"
	case MovingHorizon:
		return "moving-horizon"
	}
	return fmt.Sprintf("Method(%d)", uint8(m))
}

const (
	defaultWindow = 10
	maxWindow     = 1000
	defaultGate   = 5
	maxSubsteps   = 10_000
)

// Config describes a Filter. Model, Dt and Measured are required.
type Config struct {
	Model *model.Model
	// Dt is the usual time between measurements, and the longest step that the
	// filter takes. A discrete model advances once in each Dt.
	Dt         float64
	Integrator ode.Method
	Substeps   int // of the integrator in each Dt; 0 means 1

	Method Method
	Window int // the steps that MovingHorizon looks back; 0 means 10

	Measured []Channel
	// Start is the first guess of every state; nil means zeros. A state that
	// is a channel starts from its first measurement instead.
	Start []float64
	// States holds settings for any of the states. All states are estimated.
	States []Unknown
	// Learn names the parameters to estimate. Each starts at the model's value.
	Learn []Unknown

	// Gate is how many standard deviations a measurement may lie from its
	// prediction before it is set aside as an outlier. The third in a row is
	// taken for a real jump and followed, and so is the second if the error is
	// growing steadily. 0 means 5, and +Inf takes them all.
	Gate float64

	// Now is the clock that deadlines are read on. The default is [time.Now].
	Now func() time.Time
}

// Channel is a sensor.
type Channel struct {
	Name  string  // a state or a signal
	Noise float64 // the standard deviation of its error
	// Period is for an angle that wraps: its readings are compared modulo this. 0 finds
	// it for a signal that is atan2, wrap or mod, times a constant and plus anything.
	Period float64
}

// Unknown holds the settings of an estimated state or parameter.
type Unknown struct {
	Name string
	// Spread is the standard deviation of the first guess. 0 derives one.
	Spread float64
	// Drift is the standard deviation of the change, over one Dt, that the
	// model does not explain. 0 derives one, which grows while the prediction
	// errors are larger than expected.
	Drift float64
	// NoDrift declares a parameter constant, or a state's equation exact.
	NoDrift bool
	// Min and Max limit the estimate. An infinity leaves one side open, and
	// two zeros leave both.
	Min, Max float64
}

// sensor is a Channel with its name resolved.
type sensor struct {
	Channel
	model.Variable
}

// miss returns a measurement less its prediction, the short way round if it wraps.
func (s *sensor) miss(value, predicted float64) float64 {
	if s.Period > 0 {
		return math.Remainder(value-predicted, s.Period)
	}
	return value - predicted
}

// layout is a checked Config. The unknowns are the states, then the learned
// parameters.
type layout struct {
	sensors  []sensor
	unknowns []Unknown
	learned  []model.Variable
	guess    []float64

	faults []error
}

func (l *layout) fault(field string, index int, format string, args ...any) {
	l.faults = append(l.faults, configError(field, index, fmt.Sprintf(format, args...)))
}

// Validate returns the errors that New would, without building a filter.
func (c Config) Validate() error {
	_, err := c.resolve()
	return err
}

// resolve checks c, and fills in its defaults.
func (c *Config) resolve() (layout, error) {
	var l layout
	if c.Model == nil {
		l.fault("Model", -1, "is missing")
		return l, errors.Join(l.faults...)
	}
	l.checkSettings(c)
	l.addSensors(c)
	l.addStates(c)
	l.addLearned(c)
	return l, errors.Join(l.faults...)
}

func (l *layout) checkSettings(c *Config) {
	if !(c.Dt > 0) || !isNumber(c.Dt) {
		l.fault("Dt", -1, "must be a positive number, not %g", c.Dt)
	}
	if c.Substeps < 0 || c.Substeps > maxSubsteps {
		l.fault("Substeps", -1, "must be from 1 to %d, not %d", maxSubsteps, c.Substeps)
	}
	c.Substeps = max(c.Substeps, 1)
	if c.Model.Discrete() {
		c.Integrator = ode.Discrete
	} else if c.Integrator == ode.Discrete {
		l.fault("Integrator", -1, "is discrete, but the model is not")
	}
	if c.Method > MovingHorizon {
		l.fault("Method", -1, "%v is unknown", c.Method)
	}
	switch {
	case c.Window != 0 && c.Method == Kalman:
		l.fault("Window", -1, "only the moving-horizon method has a window")
	case c.Window < 0 || c.Window > maxWindow:
		l.fault("Window", -1, "must be from 1 to %d steps, not %d", maxWindow, c.Window)
	case c.Window == 0:
		c.Window = defaultWindow
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Gate == 0 {
		c.Gate = defaultGate
	} else if !(c.Gate >= 1) {
		l.fault("Gate", -1, "must be at least 1 standard deviation, not %g", c.Gate)
	}
}

func (l *layout) addSensors(c *Config) {
	if len(c.Measured) == 0 {
		l.fault("Measured", -1, "nothing is measured: name a state or a signal, with its noise")
	}
	periods := plant.Of(c.Model).Periods()
	for i, channel := range c.Measured {
		v, err := c.Model.Lookup(channel.Name)
		switch {
		case err != nil:
			l.fault("Measured", i, "%v", err)
		case v.Kind != model.State && v.Kind != model.Signal:
			l.fault("Measured", i, "`%s` is neither a state nor a signal", channel.Name)
		case slices.ContainsFunc(l.sensors, func(s sensor) bool { return s.Variable == v }):
			l.fault("Measured", i, "`%s` is listed twice", channel.Name)
		case !(channel.Noise > 0) || !isNumber(channel.Noise):
			l.fault("Measured", i, "the noise of `%s` must be a positive standard deviation, not %g", channel.Name, channel.Noise)
		case channel.Period < 0 || !isNumber(channel.Period):
			l.fault("Measured", i, "the period of `%s` must be a positive number, not %g", channel.Name, channel.Period)
		case channel.Period == 0 && v.Kind == model.Signal:
			channel.Period = periods[v.Index]
		}
		l.sensors = append(l.sensors, sensor{channel, v})
	}
}

func (l *layout) addStates(c *Config) {
	states := c.Model.States()
	l.guess = make([]float64, len(states))
	if c.Start != nil && len(c.Start) != len(states) {
		l.fault("Start", -1, "has %d values for %d states", len(c.Start), len(states))
	}
	copy(l.guess, c.Start)
	for i, name := range states {
		l.unknowns = append(l.unknowns, Unknown{Name: name, Min: math.Inf(-1), Max: math.Inf(1)})
		if !isNumber(l.guess[i]) {
			l.fault("Start", i, "`%s` is not a finite number", name)
		}
	}
	listed := make([]bool, len(states))
	for i, u := range c.States {
		v, err := c.Model.Lookup(u.Name)
		switch {
		case err != nil:
			l.fault("States", i, "%v", err)
		case v.Kind != model.State:
			l.fault("States", i, "`%s` is not a state", u.Name)
		case listed[v.Index]:
			l.fault("States", i, "`%s` is listed twice", u.Name)
		default:
			listed[v.Index] = true
			u = l.checkUnknown("States", i, u)
			l.unknowns[v.Index] = u
			l.guess[v.Index] = min(max(l.guess[v.Index], u.Min), u.Max)
		}
	}
}

func (l *layout) addLearned(c *Config) {
	for i, u := range c.Learn {
		v, err := c.Model.Lookup(u.Name)
		switch {
		case err != nil:
			l.fault("Learn", i, "%v", err)
		case v.Kind != model.Param:
			l.fault("Learn", i, "`%s` is not a parameter", u.Name)
		case slices.Contains(l.learned, v):
			l.fault("Learn", i, "`%s` is listed twice", u.Name)
		default:
			u = l.checkUnknown("Learn", i, u)
			value := c.Model.Parameters()[v.Index].Value
			if u.Min < u.Max && (value < u.Min || value > u.Max) {
				l.fault("Learn", i, "`%s` starts at %g, outside its limits [%g, %g]", u.Name, value, u.Min, u.Max)
			}
			l.learned = append(l.learned, v)
			l.unknowns = append(l.unknowns, u)
			l.guess = append(l.guess, value)
		}
	}
}

// checkUnknown returns u with open limits as infinities.
func (l *layout) checkUnknown(field string, index int, u Unknown) Unknown {
	if u.Spread < 0 || !isNumber(u.Spread) {
		l.fault(field, index, "the spread of `%s` must be a positive standard deviation, not %g", u.Name, u.Spread)
	}
	if u.Drift < 0 || !isNumber(u.Drift) {
		l.fault(field, index, "the drift of `%s` must be a positive standard deviation, not %g", u.Name, u.Drift)
	} else if u.NoDrift && u.Drift > 0 {
		l.fault(field, index, "`%s` has both a Drift and NoDrift", u.Name)
	}
	if u.Min == 0 && u.Max == 0 {
		u.Min, u.Max = math.Inf(-1), math.Inf(1)
	} else if !(u.Min < u.Max) {
		l.fault(field, index, "the limits of `%s` leave no room: [%g, %g]", u.Name, u.Min, u.Max)
	}
	return u
}

func isNumber(v float64) bool { return v-v == 0 }

func areNumbers(values []float64) bool {
	for _, v := range values {
		if !isNumber(v) {
			return false
		}
	}
	return true
}

func configError(field string, index int, message string) error {
	return &model.ConfigError{Package: "estimate", Field: field, Index: index, Message: message}
}
