package problem

import (
	"strconv"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/sim"
)

const defaultSteps = 100

func (r *reader) simulation(n *node, control *mpc.Config) *sim.Config {
	if n == nil {
		return nil
	}
	s := r.section(n, "simulation")
	c := &sim.Config{Steps: r.count(r.mark("sim", "Steps", -1, s.get("steps")), defaultSteps, 1, maxCount)}
	integrator, substeps := r.integrator(s, "adaptive", "rk4", "implicit")
	c.Integrator = []sim.Integrator{sim.Adaptive, sim.RK4, sim.Implicit}[integrator]
	if c.Integrator != sim.Adaptive {
		c.Substeps = substeps
	}
	c.Start = r.stateValues(s.get("start"))
	c.Disturbances = r.disturbances(s.get("disturbance"))
	c.Kicks = r.kicks(s.get("kicks"))
	c.Noise = r.noise(s.get("noise"))
	c.Seed = r.seed(s.get("seed"))
	c.Delay = r.nonnegative(r.mark("sim", "Delay", -1, s.get("delay")), control.Delay)
	c.Drop = r.bounded(s.get("drop"), 0, "a chance, from 0 to below 1", func(v float64) bool { return 0 <= v && v < 1 })
	c.Parameters = r.trueParameters(s.get("parameters"))
	s.done()
	return c
}

func (r *reader) disturbances(n *node) (list []sim.Disturbance) {
	for _, p := range r.pairs(n) {
		r.variable(p.Key, model.State)
		if f := r.formula(p.Value, "k", "t"); f != nil {
			list = append(list, sim.Disturbance{Name: p.Key.Text, Add: func(k int, t float64) float64 { return f.at(float64(k), t) }})
		}
	}
	return list
}

func (r *reader) kicks(n *node) (list []sim.Kick) {
	for _, item := range r.list(n) {
		s := r.section(item, "a kick")
		step := r.count(s.need("step"), 0, 0, maxCount)
		for _, p := range r.pairs(s.need("add")) {
			r.variable(p.Key, model.State)
			list = append(list, sim.Kick{Step: step, Name: p.Key.Text, Add: r.number(p.Value, 0)})
		}
		s.done()
	}
	return list
}

func (r *reader) noise(n *node) (list []estimate.Channel) {
	for _, p := range r.pairs(n) {
		r.variable(p.Key, model.State, model.Signal, model.Param)
		r.mark("sim", "Noise", len(list), p.Key)
		list = append(list, estimate.Channel{Name: p.Key.Text, Noise: r.nonnegative(p.Value, 0)})
	}
	return list
}

func (r *reader) seed(n *node) uint64 {
	if !r.is(n, yamltree.Scalar, "a whole number") {
		return 0
	}
	seed, err := strconv.ParseUint(n.Text, 10, 64)
	if err != nil {
		r.errorf(n, "`seed` must be a whole number from 0 to 2^64-1, but is %s", quote(n.Text))
	}
	return seed
}

// trueParameters reads how the plant differs from the model. Here even a learned parameter stands for the value
// written, so that `gain: 1.3*gain` is a plant that is 30% off.
func (r *reader) trueParameters(n *node) (list []sim.Parameter) {
	for _, p := range r.equations.Parameters {
		if !r.isOutside(p.Name) {
			r.constants[p.Name] = p.Value
		}
	}
	defer r.fixConstants()
	for _, p := range r.pairs(n) {
		r.variable(p.Key, model.Param)
		value, path := r.path(p.Value)
		if path == nil {
			path = func(float64) float64 { return value }
		}
		r.mark("sim", "Parameters", len(list), p.Key)
		list = append(list, sim.Parameter{Name: p.Key.Text, Value: path})
	}
	return list
}
