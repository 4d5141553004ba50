package mpc

import (
	"math"
	"slices"

	search "github.com/proxmpc/proxmpc/internal/solver/switching"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
	"github.com/proxmpc/proxmpc/model"
)

// longAgo is the time of the last switch of an input that has had none.
const longAgo = -math.MaxFloat64

// switching is the controller's side of the regularizers.
type switching struct {
	l1     []float64     // by input; the solver handles these itself
	rules  *search.Rules // nil if there is nothing else
	solver *search.Solver
	dt     float64
	past   savedSwitches
	held   pattern.History // scratch
}

// savedSwitches says when each input last went on or off. It keeps how things
// stood before the last action too, since the plant may turn out not to have got it.
type savedSwitches struct {
	Since       []float64 `json:"since"`
	Sent        float64   `json:"sent"` // the time of the last action
	Before      []float64 `json:"before"`
	BeforeSince []float64 `json:"before_since"`
}

func newSwitching(cfg Config) (*switching, error) {
	k := &checker{model: cfg.Model}
	book, n := k.rulebook(cfg), len(cfg.Model.Inputs())
	if len(k.errs) > 0 {
		return nil, k.errs[0]
	}
	w := &switching{l1: make([]float64, n), dt: cfg.Dt}
	for i, in := range book.inputs {
		w.l1[i] = in.L1
	}
	if book.switches {
		rules := book.rules(cfg)
		w.rules = &search.Rules{Rules: rules, History: rules.NewHistory(), Effort: float64(cfg.SearchBudget) / 100}
		w.past = savedSwitches{Since: make([]float64, n), Before: make([]float64, n), BeforeSince: make([]float64, n)}
		w.held = rules.NewHistory()
	}
	return w, nil
}

// attach tells the rules which of the solver's outputs are the inputs' rates.
func (w *switching) attach(inputs []variable) {
	for _, v := range inputs {
		if w.rules != nil && v.rateOutput != none {
			w.rules.Rates = append(w.rules.Rates, v.rateOutput)
		}
	}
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

// forget lets every input switch at once.
func (w *switching) forget() {
	for i := range w.past.Since {
		w.past.Since[i], w.past.BeforeSince[i], w.past.Before[i] = longAgo, longAgo, 0
	}
	w.past.Sent = longAgo
}

// send records that u followed previous at time t.
func (w *switching) send(t float64, u, previous []float64) {
	if w.rules == nil {
		return
	}
	p := &w.past
	for i := range p.Since {
		p.BeforeSince[i] = w.since(i, t)
	}
	p.Sent = t
	copy(p.Before, previous)
	w.amend(u)
}

// amend records that the plant got u in place of the last action.
func (w *switching) amend(u []float64) {
	p := &w.past
	for i := range p.Since {
		if p.Since[i] = p.BeforeSince[i]; w.rules.On(i, u[i]) != w.rules.On(i, p.Before[i]) {
			p.Since[i] = p.Sent
		}
	}
}

// since returns when input i last switched, on the clock that now reads t. A
// clock that was set back counts as having gone on by one step.
func (w *switching) since(i int, t float64) float64 {
	p := &w.past
	if t < p.Sent && p.Since[i] != longAgo {
		return max(t-w.dt-(p.Sent-p.Since[i]), longAgo)
	}
	return p.Since[i]
}

// recall writes the history as it stands at time t. Ages go by the clock, so that
// lost steps count and repeated ones do not, and allow for a little jitter.
func (w *switching) recall(h pattern.History, t float64, previous []float64) {
	const jitter = 0.25
	copy(h.Previous, previous)
	for i := range h.Age {
		h.Age[i] = int(min(max((t-w.since(i, t))/w.dt+jitter, 1), pattern.Settled))
	}
}

// bind gives the solver the history for a step at time t.
func (w *switching) bind(t float64, previous []float64) {
	if w.rules != nil {
		w.recall(w.rules.History, t, previous)
	}
}

// obey makes the inputs of the step that was last bound obey the rules.
func (c *Controller) obey(u []float64) {
	if w := c.switching; w.rules != nil {
		w.solver.Obey(u, w.rules.History)
	}
}

// obeyHeld makes inputs that stand in for the last ones obey the rules.
func (c *Controller) obeyHeld(u []float64) {
	if w := c.switching; w.rules != nil {
		w.recall(w.held, c.time, u)
		w.solver.Obey(u, w.held)
	}
}

// checkRoom refuses limits on an input that leave its regularizers no value.
func (c *Controller) checkRoom(v *variable, limits interval) error {
	rules := c.switching.rules
	if rules == nil || v.id.Kind != model.Input || v.changeable() != &v.hard {
		return nil
	}
	for i := range rules.Ranges {
		hard := c.variables[model.Input][i].hard
		if i == v.id.Index {
			hard = limits
		}
		rules.Ranges[i].Lower, rules.Ranges[i].Upper = hard.min, hard.max
	}
	stuck := rules.Stuck()
	rules.Ranges[v.id.Index].Lower, rules.Ranges[v.id.Index].Upper = v.hard.min, v.hard.max
	if stuck >= 0 {
		return refusal("between the limits %g and %g, `%s` cannot obey its regularizers", limits.min, limits.max, v.name)
	}
	return nil
}

// save returns the record of switches, or nil if there is none.
func (w *switching) save() *savedSwitches {
	if w.rules == nil || w.past.Sent == longAgo {
		return nil
	}
	return &w.past
}

// fits reports whether s is absent or is for n inputs.
func (s *savedSwitches) fits(n int) bool {
	return s == nil || len(s.Since) == n && len(s.Before) == n && len(s.BeforeSince) == n &&
		!slices.ContainsFunc(slices.Concat(s.Since, s.BeforeSince), func(t float64) bool { return t > s.Sent })
}

func (w *switching) restore(s *savedSwitches) {
	if w.forget(); s != nil {
		w.past.Sent = s.Sent
		copy(w.past.Since, s.Since)
		copy(w.past.Before, s.Before)
		copy(w.past.BeforeSince, s.BeforeSince)
	}
}
