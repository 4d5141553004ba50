package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	search "github.com/proxmpc/proxmpc/internal/solver/switching"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
	"github.com/proxmpc/proxmpc/model"
)

// switching is the controller's side of the regularizers.
type switching struct {
	l1      []float64    // by input; the local solver handles these itself
	rules   *rules.Rules // nil if there is nothing else
	sums    []modeSum    // the first of its groups
	outputs []int        // the sum of each other group of modes
	solver  *search.Solver
	past    ledger
	held    rules.History // scratch
}

func newSwitching(cfg Config) (*switching, error) {
	k := &checker{model: cfg.Model}
	book := k.rulebook(cfg)
	if len(k.errs) > 0 {
		return nil, k.errs[0]
	}
	w := &switching{sums: book.sums}
	for _, in := range book.inputs {
		w.l1 = append(w.l1, in.L1)
	}
	if book.switches {
		w.rules = book.rules(cfg)
		w.past, w.held = newLedger(w.rules, cfg.Dt), w.rules.NewHistory()
	}
	return w, nil
}

// LowerBound returns an objective that no plan could have beaten in the last step,
// and whether one is known. It is for plans with switching inputs, where the search
// may miss the best: compare it with [Plan].Objective. It is known if the problem is
// convex once each input may lie between its modes, or if every pattern was covered.
func (c *Controller) LowerBound() (bound float64, known bool) {
	if c.switching == nil || c.switching.solver == nil || !c.planned {
		return math.NaN(), false
	}
	bound = c.switching.solver.LowerBound()
	return bound, !math.IsNaN(bound)
}

// modes returns the inputs of each group of modes that has no signal to add them up.
func (w *switching) modes() (groups [][]int) {
	for g := len(w.sums); w.rules != nil && g < len(w.rules.Groups); g++ {
		if group := w.rules.Groups[g]; group.Modes {
			groups = append(groups, group.Inputs)
		}
	}
	return groups
}

// newSearch builds the solver for switching inputs.
func (c *Controller) newSearch(local shoot.Definition, settings sqp.Settings) *search.Solver {
	w := c.switching
	d := search.Definition{Definition: local, Rules: w.rules, Effort: float64(c.config.SearchBudget) / 100}
	for _, output := range w.outputs {
		d.Sums, d.Rows = append(d.Sums, len(d.Rows)), append(d.Rows, ocp.Row{Output: output, Kind: ocp.Hard})
	}
	for _, s := range c.plant.derived {
		d.UsesInput = append(d.UsesInput, s.signal == none || c.config.Model.UsesInput(model.Variable{Kind: model.Signal, Index: s.signal}))
	}
	w.solver = search.New(d, settings)
	return w.solver
}

// cost returns what one stage pays for its inputs.
func (w *switching) cost(u, previous []float64) (sum float64) {
	if w.rules != nil {
		return w.rules.Cost(u, previous)
	}
	for i, weight := range w.l1 {
		sum += weight * math.Abs(u[i])
	}
	return sum
}

// bind gives the solver the history for a step at time t.
func (w *switching) bind(t float64, previous []float64) {
	if w.rules != nil {
		w.past.recall(w.solver.History, t, previous)
	}
}

// obey makes the inputs of the step that was last bound obey the rules.
func (c *Controller) obey(u []float64) {
	if w := c.switching; w.rules != nil {
		w.rules.Project(u, w.solver.History)
	}
}

// obeyHeld makes inputs that stand in for the last ones obey the rules.
func (c *Controller) obeyHeld(u []float64) {
	if w := c.switching; w.rules != nil {
		w.past.recall(w.held, c.time, u)
		w.rules.ProjectIdle(u, w.held)
	}
}

// settle moves inputs to the nearest that the regularizers allow outside a plan, whatever came before.
func (w *switching) settle(u []float64) {
	if w.rules != nil {
		w.held.Settle(u)
		w.rules.ProjectIdle(u, w.held)
	}
}

// limitRules gives the rules the present limits.
func (c *Controller) limitRules() {
	w := c.switching
	if w.rules == nil {
		return
	}
	for i := range w.rules.Ranges {
		hard := c.variables[model.Input][i].hard
		w.rules.Ranges[i].Lower, w.rules.Ranges[i].Upper = hard.min, hard.max
	}
	for g := range w.sums {
		w.rules.Groups[g].Lift()
	}
	for g, sum := range w.sums {
		// A sum that the inputs' limits cannot make up is a limit like any other, which the plan passes.
		group := &w.rules.Groups[g]
		if group.Max, group.Modes = 1, true; c.variables[model.Signal][sum.signal].hard != sum.limit || w.rules.Stuck() >= 0 {
			group.Lift()
		}
	}
}

// checkRoom refuses limits on an input that leave its regularizers no value.
func (c *Controller) checkRoom(v *variable, limits interval) error {
	w := c.switching
	if w.rules == nil || v.id.Kind != model.Input || v.changeable() != &v.hard {
		return nil
	}
	defer c.limitRules()
	for g := range w.sums {
		w.rules.Groups[g].Lift()
	}
	if w.rules.Ranges[v.id.Index].Lower, w.rules.Ranges[v.id.Index].Upper = limits.min, limits.max; w.rules.Stuck() >= 0 {
		return refusal("between the limits %g and %g, `%s` cannot obey its regularizers", limits.min, limits.max, v.name)
	}
	return nil
}
