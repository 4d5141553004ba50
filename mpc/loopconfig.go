package mpc

import (
	"errors"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/transit"
	"github.com/proxmpc/proxmpc/model"
)

// LoopConfig describes a [Loop].
type LoopConfig struct {
	Control Config
	// Estimate describes the estimator. It uses the controller's model, so its
	// Model may be left out. So may its Dt, and its Substeps and Integrator
	// together. If it is nil, each measurement must hold every state.
	Estimate *estimate.Config
	// OffsetFree removes the lasting error that a wrong model or a steady
	// disturbance leaves. The loop adds an unknown disturbance to one equation
	// for each measured channel, estimates them, and moves the inputs' targets
	// to the values that then hold the other targets.
	OffsetFree bool

	// Safe is the inputs, in the model's order, that the loop gives when it has no
	// good plan left or no trusted measurement. nil means each input's first guess.
	// They are moved into the limits. Rate limits and least times do not delay them.
	Safe []float64
	// Sensors says, for any of the channels, when its readings cannot be trusted.
	Sensors []Sensor
	// Lookahead is for a plant that is sent [Loop.Next] with each action, and falls
	// back by itself. It is the most planned steps that are sent. After a gap in the
	// measurements, the loop assumes that the plant followed them and then went
	// safe. With 0, it assumes that the plant held the last inputs given.
	Lookahead int
	// MaxJump, unless it is 0, is how far a measurement's time may lead the last
	// one's before it is refused. A second measurement just after it confirms it.
	MaxJump float64
}

// Channels returns the names of a [Measurement]'s values: the estimator's
// channels, or else the states, and then the outside signals.
func (c LoopConfig) Channels() []string {
	var names []string
	if c.Estimate != nil {
		for _, channel := range c.Estimate.Measured {
			names = append(names, channel.Name)
		}
	} else if c.Control.Model != nil {
		names = c.Control.Model.States()
	}
	for _, o := range c.Control.Outside {
		names = append(names, o.Name)
	}
	return names
}

// Validate returns the errors that [NewLoop] would, without building the controller.
func (c LoopConfig) Validate() error {
	err := c.Control.Validate()
	if c.Control.Model == nil {
		return err
	}
	faults := append([]error{err}, c.checkSafety()...)
	if c.Estimate == nil {
		return errors.Join(faults...)
	}
	if m := c.Estimate.Model; m != nil && m != c.Control.Model {
		faults = append(faults, &model.ConfigError{Package: "estimate", Field: "Model", Index: -1, Message: "must be the controller's model, or nil"})
	}
	for i, u := range c.Estimate.Learn {
		if slices.ContainsFunc(c.Control.Outside, func(o Outside) bool { return o.Name == u.Name }) {
			message := "`" + u.Name + "` is an outside signal, so it cannot be learned too"
			faults = append(faults, &model.ConfigError{Package: "estimate", Field: "Learn", Index: i, Message: message})
		}
	}
	e := c.estimator()
	if err != nil { // do not report the controller's faults a second time
		e.Dt, e.Integrator, e.Substeps = 1, 0, 0
	}
	return errors.Join(append(faults, e.Validate())...)
}

func (c LoopConfig) checkSafety() []error {
	k := &checker{model: c.Control.Model}
	if n := len(k.model.Inputs()); c.Safe != nil && len(c.Safe) != n || !float.AllFinite(c.Safe...) {
		k.fail("Safe", -1, "must be a finite number for each of the %d inputs, not %v", n, c.Safe)
	}
	if c.Lookahead < 0 {
		k.fail("Lookahead", -1, "must not be negative, but is %d", c.Lookahead)
	}
	if !(c.MaxJump >= 0) {
		k.fail("MaxJump", -1, "must not be negative, but is %g", c.MaxJump)
	}
	seen, channels := map[string]bool{}, c.Channels()
	for i, s := range c.Sensors {
		switch k.once(seen, "Sensors", i, s.Name); {
		case !slices.Contains(channels, s.Name):
			k.fail("Sensors", i, "`%s` is neither measured nor an outside signal", s.Name)
		case !(s.Min < s.Max) && (s.Min != 0 || s.Max != 0):
			k.fail("Sensors", i, "the valid range of `%s` leaves no room: [%g, %g]", s.Name, s.Min, s.Max)
		case !(s.MaxAge >= 0):
			k.fail("Sensors", i, "the greatest age of a reading of `%s` must not be negative, but is %g", s.Name, s.MaxAge)
		}
	}
	return k.errs
}

// estimator returns the estimator's configuration, completed from the controller's.
func (c LoopConfig) estimator() estimate.Config {
	var e estimate.Config
	if c.Estimate != nil {
		e = *c.Estimate
	}
	e.Model = c.Control.Model
	if e.Now == nil {
		e.Now = c.Control.Now
	}
	if e.Dt == 0 {
		e.Dt = c.Control.Dt
	}
	if e.Substeps == 0 {
		if e.Integrator == 0 {
			e.Integrator = c.Control.Integrator
		}
		// No substep is longer than the controller's, which may be at the edge of stability.
		if longer := math.Ceil(e.Dt/c.Control.Dt - timeSlack); longer >= 1 && longer <= 1000 {
			e.Substeps = int(longer) * max(c.Control.Substeps, 1)
		}
	}
	return e
}

// NewLoop checks the configuration and allocates all that the loop will need.
// The error joins a [*model.ConfigError] for each fault.
func NewLoop(config LoopConfig) (*Loop, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	l := &Loop{channels: config.Channels(), estimates: config.Estimate != nil, safe: slices.Clone(config.Safe), lookahead: config.Lookahead}
	l.watch, l.clock.maxJump = newWatch(l.channels, config.Sensors), config.MaxJump
	l.sensed = len(l.channels) - len(config.Control.Outside)
	e := config.estimator()
	if config.OffsetFree {
		l.offset = newOffsetFree(config, &e)
		config.Control.Model = e.Model
	}
	var err error
	if l.control, err = New(config.Control); err != nil {
		return nil, err
	}
	if l.estimates || config.OffsetFree {
		if l.filter, err = estimate.New(e); err != nil {
			return nil, err
		}
	}
	l.allocate()
	l.Reset()
	return l, nil
}

func (l *Loop) allocate() {
	c := l.control
	m, inputs := c.config.Model, len(c.previous)
	l.state, l.manual = make([]float64, len(c.state)), make([]float64, 0, inputs)
	l.inputs, l.allowed = make([]float64, inputs), make([]float64, inputs)
	l.given, l.next = make([]float64, inputs), matrix(c.config.Steps(), inputs)
	l.fallback.Inputs = make([]float64, 0, c.config.Steps()*inputs)
	l.outside = make([]reading, len(c.config.Outside))
	l.clock.mark = mark{
		state: slices.Clone(l.state), previous: slices.Clone(c.previous), outside: slices.Clone(l.outside),
		records: slices.Clone(l.watch.records), sent: transit.New(inputs, c.config.Delay, c.config.Dt),
		fallback: fallback{Inputs: make([]float64, 0, cap(l.fallback.Inputs))},
	}
	c.timed = true
	for i, o := range c.config.Outside {
		id, _ := m.Lookup(o.Name) // Validate has found it
		l.outside[i].of = c.find(id)
	}
	if l.filter == nil {
		return
	}
	for i := range c.variables[model.Param] {
		if v := &c.variables[model.Param][i]; !slices.Contains(l.filter.Learned(), v.id) {
			l.known = append(l.known, v)
		}
	}
	if l.offset != nil {
		l.offset.attach(c)
	}
}
