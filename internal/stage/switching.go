package stage

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
)

// Rules are what switching inputs must obey and pay. The solver keeps their
// ranges up to date, but for the rates. It charges no l1 price for them: that
// takes [Solver.SetL1] as well.
type Rules struct {
	*pattern.Rules
	History pattern.History // before stage 0; read afresh by each solve
	Rates   []int           // the outputs whose limits restate the rules' rates
	Effort  float64         // scales the search's budget
}

// switching is the local model for switching inputs. It holds one pattern of
// modes, the incumbent, on which the Solver has settled the continuous inputs.
// Its steps are changes of pattern, and its radius is a number of changes.
type switching struct {
	dynamics // the Solver's own, which this stands in for
	s        *Solver
	rules    *Rules
	window   window

	relaxed   bool // the rules are lifted, and each input may lie anywhere between its modes
	discrete  bool // every input has levels
	penalized bool // some input is under a regularizer known only by its prox

	incumbent  snapshot
	candidates []candidate
	shifted    []float64 // the reference that the solve began with
	quest
	experience

	history         pattern.History
	u, asked, next  []float64
	price, deadband []float64 // of each output's limit, in the merit
}

func newSearch(s *Solver, rules *Rules) search {
	w := &switching{
		dynamics: s.dynamics, s: s, rules: rules, discrete: rules.Discrete(),
		candidates: make([]candidate, pattern.MaxCandidates),
		shifted:    make([]float64, s.nz*s.stride),
		history:    rules.NewHistory(),
		u:          make([]float64, s.nu), asked: make([]float64, s.nu), next: make([]float64, s.nz),
		price: make([]float64, s.ny), deadband: make([]float64, s.ny),
	}
	for i := range s.nu {
		w.penalized = w.penalized || rules.Penalized(i)
	}
	for i := range w.candidates {
		w.candidates[i].y = linalg.Aligned(len(s.current))
	}
	w.incumbent.allocate(s)
	w.window.allocate(s, rules)
	s.dynamics = w
	return w
}

func (w *switching) reset() {
	w.experience = experience{}
	for i := range w.rules.Ranges {
		w.rules.Ranges[i].Span = 1
	}
}

// inputsAt gathers the inputs of stage k of y.
func (w *switching) inputsAt(dst, y []float64, k int) []float64 {
	return w.s.column(dst, y[w.s.nx*w.s.stride:], k)
}

func (w *switching) cost(y []float64) float64 {
	if w.relaxed {
		return 0
	}
	sum, u, previous := 0.0, w.u, w.asked
	copy(previous, w.rules.History.Previous)
	for k := range w.s.n {
		sum += w.rules.Charges(w.inputsAt(u, y, k), previous)
		u, previous = previous, u
	}
	return sum
}

func (w *switching) admit() {
	s := w.s
	w.readRanges()
	w.history.Set(w.rules.History)
	for k := range s.n {
		w.rules.Project(w.inputsAt(w.u, s.reference, k), w.history)
		w.rules.Advance(w.history, w.u)
		s.setColumn(s.reference, s.nx, k, w.u)
	}
	w.narrow(s.reference, true)
	copy(w.shifted, s.reference)
	w.quest = quest{}
}

// Obey moves the inputs u of one stage, after the given history, to nearby ones
// that obey the problem's Rules and the present limits.
func (s *Solver) Obey(u []float64, history pattern.History) {
	rules := s.problem.Rules
	for i := range rules.Ranges {
		rules.Ranges[i].Lower, rules.Ranges[i].Upper = s.outputs[s.nx+i].min, s.outputs[s.nx+i].max
	}
	rules.Project(u, history)
}

// readRanges hands the inputs' limits to the rules.
func (w *switching) readRanges() {
	s := w.s
	for i := range w.rules.Ranges {
		r, o := &w.rules.Ranges[i], &s.outputs[s.nx+i]
		r.Lower, r.Upper = o.min, o.max
		lo, hi := w.rules.Hull(i)
		if r.Span = hi - lo; r.Span > 0 && float.Finite(r.Span) {
			continue
		}
		// Until the model says more, any size that the problem mentions will do.
		r.Span = w.rules.Input(i).DeadZone
		for _, v := range [...]float64{lo, hi, r.Down, r.Up, s.inputs[i].guess, w.rules.History.Previous[i]} {
			if float.Finite(v) {
				r.Span = larger(r.Span, math.Abs(v))
			}
		}
		if r.Span == 0 {
			r.Span = 1
		}
	}
}

// narrow confines each input to the mode that it has in y. Inputs under a
// penalty are pinned, unless the bounds are only for feedback: the Solver's own
// steps know nothing of the penalty. It reports whether any input can move.
func (w *switching) narrow(y []float64, feedback bool) (loose bool) {
	s := w.s
	for i := range s.nu {
		lower, upper, u := s.row(s.lower.v, i, s.n), s.row(s.upper.v, i, s.n), s.row(y, s.nx+i, s.n)
		r := &w.rules.Ranges[i]
		if w.rules.Input(i).Levels != nil || w.rules.Penalized(i) && !feedback {
			copy(lower, u)
			copy(upper, u)
			continue
		}
		rated := float.Finite(r.Down) || float.Finite(r.Up)
		from, to := math.Inf(-1), math.Inf(1) // from where the next stage's mode is in reach
		for k := s.n - 1; k >= 0; k-- {
			lo, hi := w.rules.Room(i, u[k])
			if previous := w.rules.History.Previous[i]; rated {
				if k == 0 {
					from, to = max(from, previous+r.Down), min(to, previous+r.Up)
				}
				lo, hi = max(lo, min(from, u[k])), min(hi, max(to, u[k]))
				from, to = lo-r.Up, hi-r.Down
			}
			lower[k], upper[k], loose = lo, hi, loose || lo < hi
		}
	}
	return loose
}

// widen lets each input lie anywhere between its modes.
func (w *switching) widen() {
	s := w.s
	for i := range s.nu {
		lo, hi := w.rules.Hull(i)
		fill(s.row(s.lower.v, i, s.n), lo)
		fill(s.row(s.upper.v, i, s.n), hi)
	}
}

// rollout is the Solver's, with every stage made to obey the rules. Bounds
// alone mostly see to that; from the first stage at which they do not, it goes
// on through the Plant's own functions.
func (w *switching) rollout(y []float64, n int) {
	s := w.s
	if w.dynamics.rollout(y, n); w.relaxed {
		return
	}
	w.history.Set(w.rules.History)
	mending := false
	for k := range n {
		if mending {
			w.track(y, k)
		}
		copy(w.asked, w.inputsAt(w.u, y, k))
		w.rules.Project(w.u, w.history)
		w.rules.Advance(w.history, w.u)
		if mending = mending || !slices.Equal(w.u, w.asked); mending {
			s.setColumn(y, s.nx, k, w.u)
			s.problem.Plant.Step(k, w.next[:s.nx], s.column(s.z[:s.nz], y, k))
			s.setColumn(y, 0, k+1, w.next[:s.nx])
		}
	}
}

// track sets the inputs of stage k of y by the feedback law.
func (w *switching) track(y []float64, k int) {
	s, deviation := w.s, w.next
	for j := range s.nz {
		at := j*s.stride + k
		if i := j - s.nx; i >= 0 {
			u, in := s.reference[at], i*s.stride+k
			if give := s.give.v[in]; give != 0 {
				u -= give * linalg.Dot(s.couplingRow(k, i), deviation[:j])
			}
			y[at] = float.Clip(u, s.lower.v[in], s.upper.v[in])
		}
		deviation[j] = y[at] - s.reference[at]
	}
}

// freeInside frees the inputs of y that lie strictly within their bounds, and
// holds the others where they are. It reports whether any is free.
func (w *switching) freeInside(y []float64) (some bool) {
	s := w.s
	clear(s.fixed.v)
	for i := range s.nu {
		lower, upper, free := s.row(s.lower.v, i, s.n), s.row(s.upper.v, i, s.n), s.row(s.free.v, i, s.n)
		for k, u := range s.row(y, s.nx+i, s.n) {
			if free[k] = 0; lower[k] < u && u < upper[k] && (u != 0 || s.inputs[i].l1 == 0) {
				free[k], some = 1, true
			}
		}
	}
	return some
}

// steer confines the inputs to the pattern of y, and computes gains for those
// left free, on the Jacobians at hand.
func (w *switching) steer(y []float64) {
	s := w.s
	if w.narrow(y, true) {
		if s.expandAll(); w.freeInside(y) {
			s.riccati.factor()
			return
		}
	}
	clear(s.give.v)
}

// snapshot is a trajectory with its gains and what its limits have learned.
type snapshot struct {
	y, give, coupling []float64
	limits            activeLimits
	worth             worth
	merit             float64
	status            Status // of the Solver on its pattern
}

func (c *snapshot) allocate(s *Solver) {
	c.y, c.give, c.coupling = make([]float64, len(s.current)), make([]float64, len(s.give.v)), make([]float64, len(s.coupling))
	c.limits.allocate(s)
}

// keep makes the current point the incumbent.
func (w *switching) keep(status Status) {
	s, c := w.s, &w.incumbent
	copy(c.y, s.current)
	copy(c.give, s.give.v)
	copy(c.coupling, s.coupling)
	c.limits.save(s)
	c.worth, c.status, w.away = s.here, status, false
}

// recall makes the incumbent the current point, with its gains and bounds.
func (w *switching) recall() {
	s, c := w.s, &w.incumbent
	if w.away {
		w.visit(c.y, c.worth)
		c.limits.restore(s)
	}
	copy(s.give.v, c.give)
	copy(s.coupling, c.coupling)
	w.narrow(s.current, true)
	w.away, s.stepPending = false, false
}

// visit makes the trajectory y the current point.
func (w *switching) visit(y []float64, value worth) {
	s := w.s
	copy(s.trial, y)
	s.there, w.away = value, true
	s.advance()
}
