package problem

import (
	"fmt"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/sim"
)

// String says in a few lines what the file describes, with the defaults that apply. It is for people to read,
// and its wording may change.
func (p *Problem) String() string {
	if p.Model == nil {
		return p.Name
	}
	d := &description{}
	m, kind := p.Model, "continuous"
	if p.Loop != nil {
		m = p.Loop.Control.Model
	}
	if m.Discrete() {
		kind = "discrete"
	}
	fmt.Fprintf(d, "%s: a model in %s time\n", p.Name, kind)
	d.names("states", m.States())
	d.names("inputs", m.Inputs())
	d.names("parameters", keysOf(p.root.Get("parameters")))
	d.names("signals", p.Model.Signals())
	d.names("  algebraic", keysOf(p.root.Get("algebraic")))
	d.names("tables", keysOf(p.root.Get("tables")))
	if p.Loop != nil {
		p.describeControl(d)
	}
	if p.Loop != nil && p.root.Get("service") != nil {
		p.describeService(d)
	}
	if s := p.Simulation; s != nil {
		p.describeSimulation(d, s)
	}
	if fit := p.root.Get("fit"); fit != nil {
		d.row("fit", "to the columns of %s", shortList(keysOf(fit.Get("columns")), "the log that have the model's names"))
		d.names("  unknown", keysOf(fit.Get("unknown")))
		d.regularizers(fit.Get("regularizers"))
	}
	return strings.TrimSuffix(d.String(), "\n")
}

func (p *Problem) describeControl(d *description) {
	c, s := &p.Loop.Control, p.root.Get("control")
	method := fmt.Sprintf("; %s with %s", map[bool]string{false: "rk4", true: "implicit"}[c.Integrator == ode.Implicit], plural(c.Substeps, "substep"))
	if c.Model.Discrete() {
		method = ""
	}
	d.row("control", "every %g, looking %s (%.6g) ahead%s", c.Dt, plural(c.Steps(), "step"), c.Dt*float64(c.Steps()), method)
	for _, key := range []string{"cost", "limits", "soft_limits", "rate_limits", "terminal_limits", "switching", "outside"} {
		d.names("  "+key, keysOf(s.Get(key)))
	}
	d.regularizers(s.Get("regularizers"))
	d.names("  also", where(map[string]bool{
		"an economic cost": s.Get("economic") != nil, "a terminal cost": c.TerminalCost, "offset-free": p.Loop.OffsetFree,
		fmt.Sprintf("a delay of %g", c.Delay): c.Delay > 0, "a terminal economic cost": s.Get("terminal_economic") != nil,
		"a grid of " + plural(len(c.Grid), "stage"): c.Grid != nil, plural(c.Moves, "move"): c.Moves > 0,
		fmt.Sprintf("an end at %g", c.Until): c.Until != 0,
		plural(len(c.Scenarios), "scenario") + " with " + plural(max(c.SharedSteps, 1), "shared step"): c.Scenarios != nil,
	}))
	if e := p.Loop.Estimate; e == nil {
		d.row("estimation", "none: every state is measured")
	} else {
		d.row("estimation", "%v", e.Method)
		d.names("  measured", keysOf(p.root.Get("estimation", "measured")))
		d.names("  learn", keysOf(p.root.Get("estimation", "learn")))
	}
}

func (p *Problem) describeService(d *description) {
	if p.Service.Period > 0 {
		d.row("service", "a step every %v", p.Service.Period)
	} else {
		d.row("service", "a step every %g s, since there is no `period`", p.Loop.Control.Dt)
	}
	var safe []string
	for i, name := range p.Loop.Control.Model.Inputs() {
		if i < len(p.Service.Safe) { // a caller may have changed either
			safe = append(safe, fmt.Sprintf("%s = %g", name, p.Service.Safe[i]))
		}
	}
	d.names("  safe", safe)
	for _, key := range []string{"sensors", "actuators", "targets", "forecasts"} {
		d.names("  "+key, keysOf(p.root.Get("service", key)))
	}
}

func (p *Problem) describeSimulation(d *description, s *sim.Config) {
	method := "; adaptive integrator"
	if p.Model.Discrete() {
		method = ""
	} else if s.Integrator != sim.Adaptive {
		method = fmt.Sprintf("; %s with %s", map[bool]string{false: "rk4", true: "implicit"}[s.Integrator == sim.Implicit], plural(s.Substeps, "substep"))
	}
	d.row("simulation", "%s, to t = %.6g%s", plural(s.Steps, "step"), s.Loop.Control.Dt*float64(s.Steps), method)
	d.names("  with", where(map[string]bool{
		"disturbances": s.Disturbances != nil, "kicks": s.Kicks != nil, "noise": s.Noise != nil, "lost measurements": s.Drop > 0,
		"true parameters that differ": s.Parameters != nil, fmt.Sprintf("a delay of %g", s.Delay): s.Delay > 0,
	}))
}

type description struct{ strings.Builder }

func (d *description) row(label, format string, args ...any) {
	fmt.Fprintf(d, "  %-15s %s\n", label, fmt.Sprintf(format, args...))
}

func (d *description) names(label string, names []string) {
	if len(names) > 0 {
		d.row(label, "%s", shortList(names, ""))
	}
}

func (d *description) regularizers(list *node) {
	if list != nil {
		for _, h := range list.Items {
			d.row("  regularizer", "%s of %s", h.Get("kind").Text, shortList(keysOf(h.Get("of")), ""))
		}
	}
}

func shortList(names []string, none string) string {
	const most = 12
	switch n := len(names); {
	case n == 0:
		return none
	case n > most:
		return fmt.Sprintf("%s, ..., %s (%d in all)", strings.Join(names[:most-4], ", "), names[n-1], n)
	}
	return strings.Join(names, ", ")
}

func keysOf(n *node) (keys []string) {
	for _, e := range namedEntries(n) {
		keys = append(keys, e.Key.Text)
	}
	return keys
}

// where returns the phrases that hold, in order.
func where(phrases map[string]bool) (list []string) {
	for phrase, holds := range phrases {
		if holds {
			list = append(list, phrase)
		}
	}
	slices.Sort(list)
	return list
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
