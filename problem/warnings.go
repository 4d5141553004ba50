package problem

import (
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/internal/report/diagnose"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/sim"
)

// Warnings returns what is legal in the file but unlikely to be meant, each with what to change: an integrator that
// is unstable at this dt, a start outside the limits, a target that the input limits put out of reach, a state or a
// parameter that the measurements cannot reveal, and an input that affects nothing, among others.
//
// It analyses the model near its start and its targets, so silence is no proof that all is well.
func (p *Problem) Warnings() Errors {
	if p.root == nil {
		return nil // it was not read from a file
	}
	a := &adviser{Problem: p, warnings: slices.Clone(p.notes)}
	if p.Loop != nil && p.Loop.Control.Validate() == nil {
		a.control()
	}
	if p.Loop == nil {
		a.idleInputs(p.writtenPlant(), nil)
	}
	a.fitUnknowns()
	return a.warnings.tidy()
}

type adviser struct {
	*Problem
	warnings Errors
}

func (a *adviser) warnf(n *node, format string, args ...any) {
	a.warnings = append(a.warnings, a.at(n, format, args...))
}

// find returns the first of the nodes that is in the file.
func find(nodes ...*node) *node {
	for _, n := range nodes {
		if n != nil {
			return n
		}
	}
	return nil
}

// entry returns the place of a name in a map or a list of names, or nil.
func entry(n *node, name string) *node {
	if n == nil || n.Kind == yamltree.Scalar && n.Text == name {
		return n
	}
	if i := slices.IndexFunc(n.Items, func(item *node) bool { return item.Text == name }); i >= 0 {
		return n.Items[i]
	}
	return n.Key(name)
}

func quoteAll(names []string) string {
	const most = 8
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("%d more", len(names)-most))
	}
	return series(quoted, "and")
}

func (a *adviser) control() {
	c := &a.Loop.Control
	plant, started := a.controlledPlant()
	var points []situation
	if started {
		points = append(points, situation{"at the start", plant.Start})
		a.start(plant)
	}
	a.costs()
	if rest, ok := a.targets(plant); ok {
		points = append(points, situation{"at its targets", rest})
	}
	if !c.Model.Discrete() && c.Integrator == ode.RK4 {
		a.stability("control", c.Substeps, "`integrator: implicit`", points)
	}
	if s := a.Simulation; s != nil {
		if !c.Model.Discrete() && s.Integrator == sim.RK4 {
			a.stability("simulation", s.Substeps, "`integrator: adaptive` with no `substeps`", points)
		}
		if n := a.root.Get("simulation").Key("substeps"); n != nil && s.Integrator == sim.Adaptive {
			a.warnf(n, "`substeps` has no effect, since the adaptive integrator chooses its own steps; remove it, or set `integrator: rk4`")
		}
		a.lateKicks()
	}
	a.idleInputs(plant, c)
	a.estimates(plant)
}

// controlledPlant returns the controller's model at its start, and whether the file gives one.
func (p *Problem) controlledPlant() (plant diagnose.Plant, started bool) {
	c := &p.Loop.Control
	inputs := c.Model.Inputs()
	plant = diagnose.Plant{Model: c.Model, Start: diagnose.Point{X: make([]float64, len(c.Model.States())), U: firstGuess(c, inputs)}}
	if p.Simulation != nil {
		copy(plant.Start.X, p.Simulation.Start)
	} else if p.Loop.Estimate != nil {
		copy(plant.Start.X, p.Loop.Estimate.Start)
	}
	plant.Lower, plant.Upper = hardLimits(c, inputs)
	for _, h := range c.Regularizers {
		for _, name := range h.Of {
			j := slices.Index(inputs, name)
			switch kind := h.Kind.(type) {
			case prox.Levels:
				plant.Lower[j], plant.Upper[j] = max(plant.Lower[j], slices.Min(kind.Values)), min(plant.Upper[j], slices.Max(kind.Values))
			case prox.Modes:
				plant.Lower[j], plant.Upper[j] = max(plant.Lower[j], 0), min(plant.Upper[j], 1)
			case prox.Ball:
				plant.Lower[j], plant.Upper[j] = max(plant.Lower[j], -kind.Radius), min(plant.Upper[j], kind.Radius)
			}
		}
	}
	return plant, p.Simulation != nil || p.root.Get("estimation", "start") != nil
}

// writtenPlant returns the model as written, at the fit's start, with no limits.
func (p *Problem) writtenPlant() diagnose.Plant {
	nu := len(p.Model.Inputs())
	r := &reader{Problem: p}
	r.equations, _ = p.Model.Equations()
	r.declare(r.equations)
	return diagnose.Plant{
		Model: p.Model,
		Start: diagnose.Point{X: r.stateValues(p.root.Get("fit", "start")), U: make([]float64, nu)},
		Lower: slices.Repeat([]float64{math.Inf(-1)}, nu), Upper: slices.Repeat([]float64{math.Inf(1)}, nu),
	}
}

// situation is a point, with words for it.
type situation struct {
	where string
	diagnose.Point
}

func (a *adviser) stability(section string, substeps int, otherwise string, points []situation) {
	c := &a.Loop.Control
	var where string
	var all []complex128
	for _, point := range points {
		modes := diagnose.Modes(c.Model, point.Point)
		if all = append(all, modes...); where == "" && diagnose.RK4Unstable(modes, c.Dt/float64(max(substeps, 1))) {
			where = point.where
		}
	}
	if where == "" {
		return
	}
	advice := "use " + otherwise
	if needed := diagnose.RK4Substeps(all, c.Dt); needed <= 200 {
		advice = fmt.Sprintf("set `substeps: %g`, or %s", needed, advice)
	}
	s := a.root.Get(section)
	a.warnf(find(s.Key("substeps"), s.Key("integrator"), s.Key("dt")),
		"the integrator rk4 is unstable at dt = %g with substeps = %d: %s the plant moves on a time scale of %.3g, and the %s will blow up; %s",
		c.Dt, max(substeps, 1), where, 1/diagnose.Fastest(all), map[string]string{"control": "prediction", "simulation": "simulation"}[section], advice)
}

func (a *adviser) start(plant diagnose.Plant) {
	m, at := plant.Model, plant.Start
	section := "estimation"
	if a.Simulation != nil {
		section = "simulation"
	}
	start := a.root.Get(section, "start")
	whole := find(a.root.Get(section).Key("start"), a.root.Key(section))
	if missing := slices.DeleteFunc(m.States(), func(name string) bool { return start.Get(name) != nil }); len(missing) > 0 && a.Simulation != nil {
		a.warnf(whole, "no start is given for %s, so 0 is taken; give every state under `start`", quoteAll(missing))
	}

	e := m.NewEvaluator()
	rates, signals := make([]float64, len(at.X)), make([]float64, len(m.Signals()))
	e.Derivative(rates, at.T, at.X, at.U)
	e.Signals(signals, at.T, at.X, at.U)
	if i := slices.IndexFunc(rates, func(v float64) bool { return v-v != 0 }); i >= 0 {
		name := m.States()[i]
		a.warnf(a.root.Get("dynamics").Key(name), "the equation of %s gives %v at the start; look for a division by 0, or a root or a log of a negative number, and move `start` or the inputs' targets away from it",
			quote(name), rates[i])
	}
	for _, limit := range a.Loop.Control.Limits {
		v, _ := m.Lookup(limit.Name)
		if limit.Soft() || m.UsesInput(v) {
			continue
		}
		value := map[model.Kind][]float64{model.State: at.X, model.Signal: signals}[v.Kind][v.Index]
		if rounding := 1e-12 * max(math.Abs(value), slices.Max(at.X), -slices.Min(at.X)); value < limit.Min-rounding || value > limit.Max+rounding {
			a.warnf(find(start.Key(limit.Name), whole), "%s starts at %g, outside its limits [%g, %g], so the first steps will break them; move the start inside, widen the limits, or put them under `soft_limits`",
				quote(limit.Name), value, limit.Min, limit.Max)
		}
	}
}

func (a *adviser) lateKicks() {
	kicks := a.root.Get("simulation", "kicks")
	if kicks == nil {
		return
	}
	r := &reader{Problem: a.Problem}
	for _, kick := range kicks.Items {
		if step := r.count(kick.Get("step"), 0, 0, maxCount); step >= a.Simulation.Steps {
			a.warnf(kick, "the kick at step %d never happens, since the last step is %d; make it earlier, or raise `steps`", step, a.Simulation.Steps-1)
		}
	}
}

func counts(c mpc.Cost) bool {
	return c.Weight > 0 || c.Terminal > 0 || c.Price != 0 || c.TerminalPrice != 0
}

func (a *adviser) costs() {
	c := &a.Loop.Control
	if len(c.Costs)+len(c.Limits)+len(c.TerminalLimits) == 0 {
		a.warnf(a.root.Key("control"), "the controller has nothing to aim for; add a `cost`, such as `cost: {%s: {target: 1, weight: 1}}`", c.Model.States()[0])
	}
	for _, cost := range c.Costs {
		n := a.root.Get("control", "cost", cost.Name)
		if v, _ := c.Model.Lookup(cost.Name); v.Kind != model.Input && n.Get("target") != nil && n.Get("weight") == nil && !counts(cost) {
			a.warnf(n.Key("target"), "the target of %s has no effect, since its weight is 0 by default; add `weight: 1`", quote(cost.Name))
		}
		// With one stage, a weight sees only the present state, which no input can change.
		if v, _ := c.Model.Lookup(cost.Name); c.Horizon == 1 && !c.TerminalCost && !c.Model.UsesInput(v) && cost.Weight > 0 && cost.Terminal == 0 {
			a.warnf(a.root.Get("control").Key("horizon"), "with a horizon of 1 the weight on %s has no effect, since it counts only the present state; look further ahead, or add a `terminal` weight", quote(cost.Name))
		}
	}
}
