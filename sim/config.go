package sim

import (
	"errors"
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// Integrator is the way in which a continuous plant is integrated.
type Integrator uint8

// The integrators. A discrete plant needs none.
const (
	Adaptive Integrator = iota // chooses its steps for a tight tolerance, stiff plants included
	RK4                        // equal steps of the classic Runge-Kutta method
	Implicit                   // equal steps of an L-stable method
)

// String returns "adaptive", "rk4" or "implicit", as in a problem file.
func (i Integrator) String() string {
	if i > Implicit {
		return fmt.Sprintf("Integrator(%d)", uint8(i))
	}
	return [...]string{"adaptive", "rk4", "implicit"}[i]
}

const (
	maxDelay  = 10_000      // steps
	maxValues = 200_000_000 // in a trace
)

// Config describes a closed loop. The plant is the controller's model, changed
// by the fields below.
type Config struct {
	Name  string
	Loop  mpc.LoopConfig
	Steps int       // for Run; a Plant goes on for ever
	Start []float64 // every state; nil means zeros

	Integrator Integrator
	Substeps   int // of RK4 or Implicit in each step; 0 means 1

	Disturbances []Disturbance
	Kicks        []Kick
	// Parameters are the plant's true ones, where they differ from the model's.
	// An outside signal that is listed here is measured, and one that is not
	// follows the controller's Path.
	Parameters []Parameter

	Noise []estimate.Channel // Gaussian, on any of the loop's channels
	Seed  uint64             // of the noise and the losses
	Delay float64            // the time that an action takes to reach the plant
	// Drop is the chance that a measurement is lost. An estimator then acts on
	// its prediction. Without one, the last action is held.
	Drop float64

	// AllSignals has the trace hold every signal, and its CSV too.
	AllSignals bool
	// Repeat has Run go through the loop so many times from a reset controller,
	// and keep each step's least time. 0 means 1.
	Repeat int
	// Progress, if set, is called by Run about ten times a second, and at the end.
	Progress func(done, total int)
}

// Disturbance is added to a state after every step. Step k starts at time t.
type Disturbance struct {
	Name string
	Add  func(k int, t float64) float64
}

// Kick is added to a state after one step.
type Kick struct {
	Step int
	Name string
	Add  float64
}

// Parameter is the true value of a parameter. It is held over each step.
type Parameter struct {
	Name  string
	Value func(t float64) float64
}

// checker gathers the faults of a Config.
type checker struct {
	model  *model.Model
	faults []error
}

func (c *checker) fault(field string, index int, format string, args ...any) {
	c.faults = append(c.faults, configError(field, index, fmt.Sprintf(format, args...)))
}

func (c *checker) name(field string, index int, name string, kind model.Kind) {
	if v, err := c.model.Lookup(name); err != nil {
		c.fault(field, index, "%v", err)
	} else if v.Kind != kind {
		c.fault(field, index, "`%s` is not a %v", name, kind)
	}
}

// check finds the faults of the plant's part of c.
func (c *Config) check() error {
	control := &c.Loop.Control
	ch := checker{model: control.Model}
	if control.Model == nil || !(control.Dt > 0) || !float.Finite(control.Dt) {
		ch.fault("Loop", -1, "needs a model and a positive Dt")
		return errors.Join(ch.faults...)
	}
	states := control.Model.States()
	if c.Start != nil && len(c.Start) != len(states) {
		ch.fault("Start", -1, "has %d values for %d states", len(c.Start), len(states))
	} else if i := float.FirstNotFinite(c.Start); i >= 0 {
		ch.fault("Start", i, "`%s` is not a finite number", states[i])
	}
	if c.Integrator > Implicit {
		ch.fault("Integrator", -1, "%d is unknown", c.Integrator)
	}
	if c.Substeps < 0 {
		ch.fault("Substeps", -1, "must be positive, not %d", c.Substeps)
	}
	if !(c.Delay >= 0 && c.Delay <= maxDelay*control.Dt) {
		ch.fault("Delay", -1, "must be from 0 to %d steps of dt, not %g", maxDelay, c.Delay)
	}
	if !(c.Drop >= 0 && c.Drop < 1) {
		ch.fault("Drop", -1, "must be a chance from 0 to below 1, not %g", c.Drop)
	}
	c.checkLists(&ch)
	return errors.Join(ch.faults...)
}

func (c *Config) checkLists(ch *checker) {
	for i, d := range c.Disturbances {
		if ch.name("Disturbances", i, d.Name, model.State); d.Add == nil {
			ch.fault("Disturbances", i, "`%s` has no function", d.Name)
		}
	}
	for i, k := range c.Kicks {
		if ch.name("Kicks", i, k.Name, model.State); k.Step < 0 || !float.Finite(k.Add) {
			ch.fault("Kicks", i, "needs a step from 0 on and a finite size, not %d and %g", k.Step, k.Add)
		}
	}
	for i, p := range c.Parameters {
		if ch.name("Parameters", i, p.Name, model.Param); p.Value == nil {
			ch.fault("Parameters", i, "`%s` has no function", p.Name)
		} else if slices.ContainsFunc(c.Parameters[:i], func(q Parameter) bool { return q.Name == p.Name }) {
			ch.fault("Parameters", i, "`%s` is listed twice", p.Name)
		}
	}
	channels := c.Loop.Channels()
	for i, n := range c.Noise {
		switch _, err := ch.model.Lookup(n.Name); {
		case err != nil:
			ch.fault("Noise", i, "%v", err)
		case !slices.Contains(channels, n.Name):
			ch.fault("Noise", i, "`%s` is not measured; the channels are %v", n.Name, channels)
		case !(n.Noise >= 0) || !float.Finite(n.Noise):
			ch.fault("Noise", i, "the noise of `%s` must be a standard deviation, not %g", n.Name, n.Noise)
		}
	}
}

// checkRun finds the faults of the fields that only Run reads.
func (c *Config) checkRun(series int) error {
	var ch checker
	if most := maxValues / (4*series + 4); c.Steps < 1 || c.Steps > most {
		ch.fault("Steps", -1, "must be from 1 to %d, not %d", most, c.Steps)
	}
	if c.Repeat < 0 {
		ch.fault("Repeat", -1, "must be positive, not %d", c.Repeat)
	}
	return errors.Join(ch.faults...)
}

func configError(field string, index int, message string) error {
	return &model.ConfigError{Package: "sim", Field: field, Index: index, Message: message}
}
