package tr

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// escape looks for a better support from a stationary point. The region is no
// guide here: a change of support is as long as it is. So the model ranks the
// neighbouring supports with no region, and the problem itself judges the best few.
type escape struct {
	*model
	inner      *subspace
	candidates []*point // best first
	count      int
	home       iterate
	probes     [2]shortlist
	nothing    *penalty.Sum // h = 0, for the relaxed model; nil outside least squares
}

func newEscape(m *model, inner *subspace) *escape {
	n, size := len(m.here.x), 2
	e := &escape{model: m, inner: inner, home: newIterate(n, len(m.here.matrix))}
	e.probes = newShortlists(maxProbes)
	if m.dense != nil {
		size, e.nothing = 4, penalty.NewSum(n)
	}
	for range size {
		e.candidates = append(e.candidates, newPoint(n))
	}
	return e
}

// search reports whether it moved to a better point, and any limit that it met.
func (e *escape) search(tolerance float64) (found bool, limit Status) {
	stationarity := e.run.Stationarity
	e.home.set(&e.here)
	goal := e.home.objective() - 1e-9*math.Abs(e.home.objective())
	e.gather()
	for _, c := range e.candidates[:e.count] {
		if found, limit = e.explore(c, goal, tolerance); found || limit != Running {
			break
		}
	}
	if !found && limit == Running {
		found, limit = e.probeLeaps(goal)
	}
	if !found && limit == Running && e.dense == nil {
		found, limit = e.probeJumps(goal)
	}
	if !found {
		e.run.Stationarity = stationarity
	}
	return found, limit
}

// gather ranks the supports that the model expects to be better.
func (e *escape) gather() {
	q, here, search := e.sub, e.step, e.inner.search
	q.confine(MaxNorm, math.Inf(1))
	if q.nu = 1 / q.curvature.bound(); e.dense != nil {
		q.damping = leastDamping
	}
	q.origin(here)
	e.count = 0
	keep := func(p *point) { e.offer(p) }
	search.leaps(here, keep)
	search.neighbours(here, true, keep)
	if e.dense == nil {
		return
	}
	// Far from here: where the search ends on the model, and where it ends from
	// the minimizer without h, cut down to an allowed point.
	p := e.cauchy
	if e.count > 0 {
		p.set(e.candidates[0])
		search.improve(p)
		e.offer(p)
	}
	h := q.h
	q.h = e.nothing
	q.origin(p)
	e.inner.settle(p)
	q.h = h
	if clear(p.gradient); q.proxStep(search.one, p.z, p.gradient, q.nu) {
		p.swap(search.one)
		e.inner.minimize(p)
		e.offer(p)
	}
}

// offer ranks p among the candidates, unless it is one of them or promises nothing.
func (e *escape) offer(p *point) {
	noise := 1e-9 * math.Abs(e.here.objective())
	if !(p.value < -noise) || !e.inner.search.elsewhere(p.z, e.step) {
		return
	}
	at := 0
	for _, c := range e.candidates[:e.count] {
		if math.Abs(c.value-p.value) <= noise {
			return
		}
		if c.value < p.value {
			at++
		}
	}
	if at == len(e.candidates) {
		return
	}
	e.count = min(e.count+1, len(e.candidates))
	spare := e.candidates[e.count-1]
	copy(e.candidates[at+1:e.count], e.candidates[at:])
	e.candidates[at] = spare
	spare.set(p)
}

// explore goes to a candidate. If the model was too hopeful, it takes a few
// iterations there, with what was dropped held at zero, before it gives up.
func (e *escape) explore(c *point, goal, tolerance float64) (found bool, limit Status) {
	const iterations = 8
	objective, limit := e.visit(c.z)
	if !float.Finite(objective) || !e.differentiate(&e.trial) {
		return false, limit
	}
	e.exploring = objective >= goal
	e.advance()
	if limit = e.run.Report(); !e.exploring {
		return true, limit
	}
	if limit == Running {
		q := e.sub
		for i, x := range e.here.x {
			if x == 0 && e.home.x[i] != 0 {
				q.least[i], q.most[i] = 0, 0
			}
		}
		out, _ := e.loop(tolerance, e.firstRadius(), iterations).Run(e.model)
		if out.Status != Converged && out.Status != Stalled && out.Status != IterationLimit {
			limit = out.Status
		}
		lower, upper := q.h.Bounds()
		copy(q.least, lower)
		copy(q.most, upper)
	}
	if found = e.here.objective() < goal; !found {
		e.here.set(&e.home)
		e.sub.curvature.moved(nil)
	}
	e.exploring = false
	e.record()
	return found, limit
}

// visit evaluates z as the trial point, if the limits allow. If not, the objective is NaN.
func (e *escape) visit(z []float64) (float64, Status) {
	if limit := e.run.Exhausted(); limit != Running {
		return math.NaN(), limit
	}
	e.run.Iterations++
	copy(e.trial.x, z)
	return e.evaluate(&e.trial), Running
}
