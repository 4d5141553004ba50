package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/dual"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

const (
	// The search takes in at most mostCandidates limits, in at most mostRounds, and changes their set at most mostChanges times.
	mostCandidates = 192
	mostRounds     = 30
	mostChanges    = 4 * mostCandidates
	// A round takes in the limits that are passed by more than peerShare of the worst, or fewer if room is short.
	peerShare = 0.01
	// briefPasses is the most that are made before the search, which costs about two.
	briefPasses = 3
)

// condensed finds the active set on one factorization, that of the model with no limits. Each round
// takes in the limits that the solution so far passes most, and solves for those by a dual method.
// A change of the set so costs the square of their number, whatever the size of the plant.
type condensed struct {
	q       *Solver
	dual    *dual.Solver
	normals []float64 // a column for each candidate
	free    []float64 // the step with no limits
	slopes  []float64 // the model's gradient
	// For each candidate, its place in a block and its row, or -1 for an input.
	cells, rows []int
	// By row and then by input: how far each stage is past its interval, in usual moves, or NaN for a candidate.
	passed []float64
}

func newCondensed(q *Solver) *condensed {
	p := q.p
	most := min(mostCandidates, (len(p.Rows)+p.Inputs)*p.Horizon)
	c := &condensed{
		q: q, dual: dual.New(most), free: p.NewRows(p.Outputs), slopes: p.NewRows(p.Outputs),
		cells: make([]int, 0, most), rows: make([]int, 0, most), passed: p.NewRows(len(p.Rows) + p.Inputs),
	}
	c.normals = linalg.Aligned((p.Horizon + 1) * p.Inputs * c.dual.Stride())
	return c
}

// applies reports whether there are rows, and every limit is an interval with a price and no more.
func (c *condensed) applies() bool {
	p := c.q.p
	for _, sparse := range p.Sparse {
		if sparse {
			return false
		}
	}
	for _, i := range p.Live {
		if r := &p.Rows[i]; r.Kind == ocp.Gap || r.Kind == ocp.Soft && ocp.Largest(r.Weight) > 0 {
			return false
		}
	}
	return len(p.Live) > 0
}

// solve tries the present set, then searches for the right one, and ends with a pass on that, which gives the policy.
func (c *condensed) solve() Outcome {
	q := c.q
	for _, i := range q.p.Live {
		if q.p.Beyond(&q.p.Rows[i], q.point) > 0 { // measured later, the scales would change every stage's factors
			q.Scales.Measure(q.point)
		}
	}
	if outcome := q.settle(effort{passes: briefPasses, bold: true, brief: true}, q.p.N); outcome != Unsettled || !c.search() {
		return outcome
	}
	return q.settle(effort{passes: crossoverPasses}, q.Set.lastHeld(q.p))
}

// search makes the solution's active set the present one, and the solution the path. It reports false, and leaves both, if it cannot.
func (c *condensed) search() bool {
	q := c.q
	p, m := q.p, q.m
	q.changed = q.lastHeld
	if !q.Scales.known {
		q.Scales.Measure(q.point)
		q.changed = p.N
	}
	q.Expand()
	finite := q.pass(q.changed)
	if _, _, indefinite := m.Indefinite(); !finite || indefinite {
		return false
	}
	copy(c.free, m.Step)
	copy(c.slopes, m.Gradient)
	c.dual.Clear()
	c.cells, c.rows = c.cells[:0], c.rows[:0]
	clear(c.passed)
	changes := mostChanges
	for round := range mostRounds {
		worst := c.measure(round == 0)
		if worst <= crossingShare {
			c.adopt()
			return true
		}
		if !c.admit(worst) || !q.watch.Fits(deadline.Pass, deadline.Pass, deadline.Rollout) {
			break
		}
		if changes = c.dual.Solve(changes); changes < 0 {
			break
		}
		copy(m.Gradient, c.slopes)
		for i, cell := range c.cells {
			m.Gradient[cell] += c.dual.Limits[i].Multiplier
		}
		finite = m.Solve()
		if q.watch.Done(deadline.Other); !finite {
			break
		}
	}
	return false
}

// interval returns the limits of a live row, or past those of an input: its output, its first stage, and by stage its ends and its pieces.
func (c *condensed) interval(l int) (output, first int, lower, upper []float64, pieces []penalty.Piece) {
	q, p := c.q, c.q.p
	if l < len(p.Live) {
		i := p.Live[l]
		r := &p.Rows[i]
		return r.Output, r.First, r.Lower[:r.End(p.N)], r.Upper, q.Set.Rows[i].Piece
	}
	i := l - len(p.Live)
	return p.States + i, 0, p.Row(p.Lower, i, p.N), p.Row(p.Upper, i, p.N), q.Set.Inputs[i*p.Stride:]
}

// measure finds how far the step passes each limit that is no candidate, and returns the worst.
// In the first round, those of the present set count as infinitely far.
func (c *condensed) measure(first bool) (worst float64) {
	q, p := c.q, c.q.p
	for l := range len(p.Live) + p.Inputs {
		j, from, lower, upper, pieces := c.interval(l)
		n, unit := len(lower), 1/q.Scales.Move[j]
		y, step, passed := p.Row(q.point, j, n), p.Row(q.m.Step, j, n), p.Row(c.passed, l, n)
		for k := from; k < n; k++ {
			if math.IsNaN(passed[k]) {
				continue
			}
			if passed[k] = unit * ocp.Excess(y[k]+step[k], lower[k], upper[k]); first && pieces[k] != penalty.Inside {
				passed[k] = math.Inf(1)
			}
			worst = ocp.Larger(worst, passed[k])
		}
	}
	return worst
}

// count returns the number of limits that are passed by at least so much.
func (c *condensed) count(least float64) (n int) {
	for _, passed := range c.passed {
		if passed >= least {
			n++
		}
	}
	return n
}

// admit makes candidates of the limits that are passed by nearly the worst, and reports whether there was room.
func (c *condensed) admit(worst float64) bool {
	q, p := c.q, c.q.p
	first, least := len(c.cells), peerShare*worst
	for least < worst && c.count(least) > (cap(c.cells)-first)/3 {
		least = min(worst, 2*least)
	}
	for k := p.N; k >= 0; k-- {
		for l := range len(p.Live) + p.Inputs {
			if passed := &c.passed[l*p.Stride+k]; *passed >= least {
				if len(c.cells) == cap(c.cells) {
					return false
				}
				*passed = math.NaN()
				c.add(l, k)
			}
		}
	}
	stride := c.dual.Stride()
	for from := first; from < len(c.cells); from += riccati.MostNormals {
		batch := c.cells[from:min(len(c.cells), from+riccati.MostNormals)]
		q.m.Normals(c.normals[from:], stride, batch)
		for row := (batch[0]%p.Stride + 1) * p.Inputs; row < (p.N+1)*p.Inputs; row++ {
			clear(c.normals[row*stride+from:][:len(batch)])
		}
	}
	c.dual.Relate(first, c.normals, (c.cells[first]%p.Stride+1)*p.Inputs)
	return true
}

func (c *condensed) add(l, k int) {
	q, p := c.q, c.q.p
	j, _, lower, upper, _ := c.interval(l)
	cell, row, price := j*p.Stride+k, -1, math.Inf(1)
	if l < len(p.Live) {
		row = p.Live[l]
		price, _ = q.Scales.Price(&p.Rows[row], k)
	}
	y := q.point[cell]
	c.cells, c.rows = append(c.cells, cell), append(c.rows, row)
	c.dual.Limits = append(c.dual.Limits, dual.Limit{
		Value: c.free[cell], Lower: lower[k] - y, Upper: upper[k] - y, Price: price, Tolerance: crossingShare * q.Scales.Move[j],
	})
}

func (c *condensed) adopt() {
	q, p := c.q, c.q.p
	q.Set.Release()
	clear(q.Set.Inputs)
	copy(q.path, q.m.Step)
	for i, cell := range c.cells {
		switch l := &c.dual.Limits[i]; {
		case c.rows[i] < 0:
			q.Set.Inputs[cell-p.States*p.Stride] = l.Piece
		case l.Piece != penalty.Inside:
			row, k := &q.Set.Rows[c.rows[i]], cell%p.Stride
			row.Piece[k], row.Multiplier[k], row.Engaged = l.Piece, l.Multiplier, true
		}
	}
}
