package problem

import (
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

// Service holds the settings for running on a network. A zero means that the file leaves it to the service.
type Service struct {
	// Safe is what the plant falls back to when no action arrives, in the order of the control model's inputs.
	// An input that the file leaves out has its first guess.
	Safe []float64

	MaxJump   float64       // the plant time by which one measurement may lead the last
	Period    time.Duration // the wall-clock time of one control step
	Deadline  time.Duration // the wall-clock time that a solve may take
	Lookahead int           // the planned steps that are sent with each action

	Bounds Bounds // on what an operator may ask for

	// With Sensors, the service steps on its own clock, once in each Period.
	Sensors   []Sensor
	Actuators []Actuator
	// These devices stand for an operator.
	Targets, Forecasts []Device
	Mode               *ModeSwitch
}

func (r *reader) service(n *node, c *mpc.Config) Service {
	s := r.section(n, "service")
	defer s.done()
	service := Service{
		Safe:      r.safeInput(s.get("safe"), c),
		MaxJump:   r.positive(s.get("max_jump"), 0),
		Period:    r.seconds(s.get("period")),
		Deadline:  r.seconds(s.get("deadline")),
		Lookahead: r.count(s.get("lookahead"), 0, 1, maxHorizon),
		Bounds:    r.bounds(s.get("bounds")),
	}
	r.devices(s, &service)
	return service
}

func (r *reader) seconds(n *node) time.Duration {
	seconds := r.bounded(n, 0, "from 1e-6 to 1e9 seconds", func(v float64) bool { return 1e-6 <= v && v <= 1e9 })
	return time.Duration(seconds*float64(time.Second) + 0.5)
}

func (r *reader) safeInput(n *node, c *mpc.Config) []float64 {
	inputs := r.namesOf(model.Input)
	if r.model == nil {
		r.overwrite(make([]float64, len(r.equations.Inputs)), n, model.Input)
		return nil
	}
	safe := admissible(c, inputs, firstGuess(c, inputs))
	r.overwrite(safe, n, model.Input)
	if n != nil {
		for i, nearest := range admissible(c, inputs, safe) {
			if at := n.Get(inputs[i]); nearest != safe[i] {
				if at == nil {
					at = n
				}
				r.errorf(at, "the safe input has %s = %g, which its limits or its regularizer forbid; the nearest allowed is %g", quote(inputs[i]), safe[i], nearest)
			}
		}
	}
	return safe
}

// admissible returns the input nearest to u that the limits and the regularizers allow.
// Where they allow none, which the controller's constructor reports, it returns u.
func admissible(c *mpc.Config, inputs []string, u []float64) []float64 {
	var blocks prox.Blocks
	for _, h := range c.Regularizers {
		block := prox.Block{Kind: h.Kind}
		for _, name := range h.Of {
			block.Of = append(block.Of, slices.Index(inputs, name))
		}
		// Modes may all be off.
		if _, modes := h.Kind.(prox.Modes); modes && !slices.ContainsFunc(block.Of, func(i int) bool { return i < 0 || u[i] != 0 }) {
			block.Kind = prox.Levels{Values: []float64{0}}
		}
		blocks = append(blocks, block)
	}
	lower, upper := hardLimits(c, inputs)
	nearest := make([]float64, len(u))
	if h, err := prox.New(blocks, len(u)); err == nil && h.Prox(nearest, u, 0, lower, upper) {
		return nearest
	}
	return slices.Clone(u)
}
