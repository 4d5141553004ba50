package problem

import (
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/report/diagnose"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// targets warns of a target that the limits put out of reach, and returns the plant's point of rest if it has one.
func (a *adviser) targets(plant diagnose.Plant) (rest diagnose.Point, ok bool) {
	c := &a.Loop.Control
	var costs, given []mpc.Cost
	for _, cost := range c.Costs {
		if v, _ := c.Model.Lookup(cost.Name); v.Kind != model.Input && cost.Weight+cost.Terminal > 0 && cost.Relative == nil {
			costs = append(costs, cost)
			if a.root.Get("control", "cost", cost.Name, "target") != nil {
				given = append(given, cost)
			}
		}
	}
	a.targetsOutsideLimits(costs)
	together, warned := a.hold(plant, costs)
	// Targets that conflict settle on a compromise, which may be within the limits although one of them is not.
	const mostTried = 12
	for i := 0; !warned && len(costs) > 1 && i < min(len(given), mostTried); i++ {
		_, warned = a.hold(plant, given[i:i+1])
	}
	return together.Point, together.Steady
}

// hold returns the point of rest for some targets at the start, and warns if the input limits are in their way.
// A moving target need not be held, so it draws a warning only if it is out of reach at every time tried.
func (a *adviser) hold(plant diagnose.Plant, costs []mpc.Cost) (rest diagnose.Rest, warned bool) {
	c := &a.Loop.Control
	span := c.Dt * float64(c.Horizon)
	if a.Simulation != nil {
		span = c.Dt * float64(a.Simulation.Steps)
	}
	var first diagnose.Hold
	var firstTargets []diagnose.Target
	for _, share := range []float64{0, 0.19, 0.43, 0.71, 1} {
		t := share * span
		var targets []diagnose.Target
		for _, cost := range costs {
			v, _ := c.Model.Lookup(cost.Name)
			weight := cost.Weight + cost.Terminal/float64(c.Horizon)
			targets = append(targets, diagnose.Target{Variable: v, Value: targetAt(cost, t), Weight: weight})
		}
		hold, found := diagnose.NewHold(plant, t, parametersAt(c, t), targets)
		if share == 0 {
			first, firstTargets = hold, targets
		}
		if !found || !hold.Blocked {
			return first.Limited, false
		}
	}
	a.blocked(plant, first, firstTargets)
	return first.Limited, true
}

func parametersAt(c *mpc.Config, t float64) (values []float64) {
	for _, p := range c.Model.Parameters() {
		values = append(values, p.Value)
	}
	for _, o := range c.Outside {
		if v, _ := c.Model.Lookup(o.Name); o.Path != nil {
			values[v.Index] = o.Path(t)
		}
	}
	return values
}

func (a *adviser) targetsOutsideLimits(costs []mpc.Cost) {
	for _, cost := range costs {
		lower, upper := hardLimits(&a.Loop.Control, []string{cost.Name})
		n := a.root.Get("control", "cost", cost.Name).Key("target")
		if n != nil && cost.Path == nil && (cost.Target < lower[0] || cost.Target > upper[0]) {
			a.warnf(n, "the target %g of %s is outside its own limits [%g, %g], so it will press against one; move the target inside, or widen the limits",
				cost.Target, quote(cost.Name), lower[0], upper[0])
		}
	}
}

// blocked names the target that suffers most from the input limits, and the inputs that it would take.
func (a *adviser) blocked(plant diagnose.Plant, hold diagnose.Hold, targets []diagnose.Target) {
	worst, most := 0, 0.0
	for k, target := range targets {
		if loss := math.Sqrt(target.Weight) * math.Abs(hold.Limited.Values[k]-hold.Free.Values[k]); loss > most {
			worst, most = k, loss
		}
	}
	var needs []string
	for j, name := range plant.Model.Inputs() {
		if u := hold.Free.U[j]; (u < plant.Lower[j] || u > plant.Upper[j]) && len(needs) < 4 {
			needs = append(needs, fmt.Sprintf("%s = %.4g (its limits are [%g, %g])", quote(name), u, plant.Lower[j], plant.Upper[j]))
		}
	}
	name := plant.Model.Name(targets[worst].Variable)
	at := a.root.Get("control", "cost").Key(name)
	if !hold.Limited.Steady {
		a.warnf(at, "the targets cannot be held within the input limits: they take %s, and within them the plant cannot rest at all; widen the limits", series(needs, "and"))
		return
	}
	a.warnf(at, "the target %.6g of %s cannot be held within the input limits: it takes %s, and within them it comes to rest at about %.4g; widen the limits, or move the target",
		targets[worst].Value, quote(name), series(needs, "and"), hold.Limited.Values[worst])
}

// changing returns the parameters whose written values may not last: those that are outside, learned or fitted.
func (p *Problem) changing(m *model.Model) []model.Variable {
	var vary []model.Variable
	for _, n := range []*node{p.root.Get("control", "outside"), p.root.Get("estimation", "learn"), p.root.Get("fit", "unknown")} {
		for _, e := range namedEntries(n) {
			if v, _ := m.Lookup(e.Key.Text); v.Kind == model.Param && !slices.Contains(vary, v) {
				vary = append(vary, v)
			}
		}
	}
	return vary
}

// idleInputs warns of inputs that reach nothing, or nothing that the controller c, which may be nil, cares about.
func (a *adviser) idleInputs(plant diagnose.Plant, c *mpc.Config) {
	m := plant.Model
	matters := map[model.Variable]bool{}
	if c != nil {
		for _, cost := range c.Costs {
			if v, _ := m.Lookup(cost.Name); v.Kind != model.Input && counts(cost) {
				matters[v] = true
			}
		}
		for _, limit := range slices.Concat(c.Limits, c.TerminalLimits) {
			if v, _ := m.Lookup(limit.Name); v.Kind != model.Input {
				matters[v] = true
			}
		}
	}
	reach := diagnose.NewReach(plant, a.changing(m))
	for j, name := range m.Inputs() {
		input, at := model.Variable{Kind: model.Input, Index: j}, entry(a.root.Get("inputs"), name)
		switch {
		case plant.Lower[j] == plant.Upper[j], reach.Affects(input, func(v model.Variable) bool { return matters[v] }):
		case !reach.Affects(input, func(v model.Variable) bool { return c == nil || v.Kind == model.State }):
			a.warnf(at, "the input %s affects nothing; use it in `dynamics`, check that it is not multiplied by 0, or remove it", quote(name))
		case len(matters) > 0:
			a.warnf(at, "the input %s affects nothing that has a cost or a limit, so the controller will not use it; add a `cost` on a state that it moves, or remove it", quote(name))
		}
	}
}

func lookupAll(m *model.Model, entries *node, kinds ...model.Kind) (list []model.Variable) {
	for _, e := range namedEntries(entries) {
		if v, _ := m.Lookup(e.Key.Text); slices.Contains(kinds, v.Kind) {
			list = append(list, v)
		}
	}
	return list
}

// hidden returns the unknowns that no measurement depends on, and those whose effects cancel.
func (a *adviser) hidden(plant diagnose.Plant, dt float64, measured, unknowns []model.Variable) (unseen, confounded []string) {
	reach := diagnose.NewReach(plant, a.changing(plant.Model))
	isMeasured := func(v model.Variable) bool { return slices.Contains(measured, v) }
	for _, v := range unknowns {
		if !isMeasured(v) && !reach.Affects(v, isMeasured) {
			unseen = append(unseen, plant.Model.Name(v))
		}
	}
	for _, v := range diagnose.Confounded(plant, dt, measured, unknowns) {
		confounded = append(confounded, plant.Model.Name(v))
	}
	return unseen, confounded
}

func (a *adviser) estimates(plant diagnose.Plant) {
	s, m := a.root.Get("estimation"), plant.Model
	if s == nil {
		return
	}
	unknowns := slices.Concat(lookupAll(m, a.root.Get("dynamics"), model.State), lookupAll(m, s.Get("learn"), model.Param))
	unseen, confounded := a.hidden(plant, a.Loop.Control.Dt, lookupAll(m, s.Get("measured"), model.State, model.Signal), unknowns)
	for _, name := range unseen {
		if at := entry(s.Get("learn"), name); at != nil {
			a.warnf(at, "the measurements cannot reveal the parameter %s: nothing that is measured depends on it; measure something that does, or take it out of `learn`", quote(name))
		} else {
			a.warnf(s.Key("measured"), "the measurements cannot reveal the state %s: nothing that is measured depends on it, so errors in its estimate go uncorrected; add it, or something that it affects, to `measured`", quote(name))
		}
	}
	if confounded != nil {
		at, advice := s.Key("measured"), "add one of them to `measured`"
		if learned := entry(s.Get("learn"), confounded[len(confounded)-1]); learned != nil {
			at, advice = learned, "learn fewer parameters, or add to `measured`"
		}
		a.warnf(at, "the measurements cannot reveal %s separately: a change in one can be hidden by changes in the rest; %s", quoteAll(confounded), advice)
	}
}

func (a *adviser) fitUnknowns() {
	s, m := a.root.Get("fit"), a.Model
	measured := lookupAll(m, s.Get("columns"), model.State, model.Signal)
	if measured == nil { // the log decides what is measured
		return
	}
	unseen, confounded := a.hidden(a.writtenPlant(), 0, measured, lookupAll(m, s.Get("unknown"), model.State, model.Param))
	for _, name := range unseen {
		a.warnf(entry(s.Get("unknown"), name), "the log cannot reveal %s: no measured column depends on it; add one that does to `columns`, or take it out of `unknown`", quote(name))
	}
	if confounded != nil && s.Get("regularizers") == nil { // a regularizer is there to choose among them
		a.warnf(entry(s.Get("unknown"), confounded[0]), "the log cannot reveal %s separately: a change in one can be hidden by changes in the rest; take one out of `unknown`, or measure more", quoteAll(confounded))
	}
}
