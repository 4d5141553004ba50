package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
)

const (
	// A penalty is penaltyRatio times its multiplier, and at least slightShare of the cost's weakest force.
	penaltyRatio = 2
	slightShare  = 1e-3
	// Far from a solution, multipliers can be orders of magnitude too large. So a row's penalties start
	// afresh once they are staleRatio times too high, at most mostRestarts times in a run of the loop.
	staleRatio   = 10
	mostRestarts = 8
)

// merit holds the penalty on each unit by which a hard row is passed, at each stage.
// Any penalty above the multiplier makes a step a descent, and the least such rejects fewest steps.
type merit struct {
	p    *ocp.Problem
	rows []penalties
}

type penalties struct {
	at       []float64 // by stage
	highest  float64   // 0 if the row has none
	restarts int
}

func newMerit(p *ocp.Problem) merit {
	m := merit{p, make([]penalties, len(p.Rows))}
	for i := range m.rows {
		m.rows[i].at = make([]float64, p.Horizon+1)
	}
	return m
}

func (m *merit) reset() {
	for i := range m.rows {
		if r := &m.rows[i]; r.highest > 0 {
			clear(r.at)
			r.highest, r.restarts = 0, 0
		}
	}
}

// follow raises the penalties to the subproblem's multipliers, and reports whether there are any.
// A row's multiplier hops between neighbouring stages, so each gets at least their mean.
func (m *merit) follow(q *qp.Solver, y []float64) (some bool) {
	p := m.p
	for _, i := range p.Live {
		row, limit, r := &p.Rows[i], &q.Set.Rows[i], &m.rows[i]
		if !row.Binding() {
			continue
		}
		if !limit.Engaged { // the step may mend a violation at no cost, and that is a gain too
			if !(p.Beyond(row, y) > 0) {
				continue
			}
			q.Scales.Measure(y)
		}
		sum, held, most := 0.0, 1e-9, slightShare*q.Scales.Force(row)
		least, pieces := most, limit.Piece[row.First:row.End(p.N)]
		multipliers, at := limit.Multiplier[row.First:][:len(pieces)], r.at[row.First:][:len(pieces)]
		for k, multiplier := range multipliers {
			if multiplier == 0 {
				continue
			}
			if most = ocp.Larger(most, math.Abs(multiplier)); pieces[k] < penalty.Below {
				sum, held = sum+math.Abs(multiplier), held+1
			}
		}
		if r.highest > staleRatio*penaltyRatio*most && r.restarts < mostRestarts {
			clear(r.at)
			r.highest, r.restarts = 0, r.restarts+1
		}
		least = ocp.Larger(least, penaltyRatio*sum/held)
		price, _ := q.Scales.Price(row, 0)
		for k, multiplier := range multipliers {
			if at[k] = ocp.Smaller(price, ocp.Larger(ocp.Larger(at[k], least), penaltyRatio*math.Abs(multiplier))); pieces[k] >= penalty.Below {
				at[k] = price
			}
		}
		r.highest = ocp.Larger(r.highest, ocp.Largest(at))
		some = true
	}
	return some
}

// raise multiplies the penalties, as far as the rows' prices allow.
func (m *merit) raise(q *qp.Solver, factor float64) {
	for _, i := range m.p.Live {
		r := &m.rows[i]
		price, _ := q.Scales.Price(&m.p.Rows[i], 0)
		for k := 0; k < len(r.at) && r.highest > 0; k++ {
			r.at[k] = ocp.Smaller(price, factor*r.at[k])
			r.highest = ocp.Larger(r.highest, r.at[k])
		}
	}
}

// change returns the penalties of to less those of from.
func (m *merit) change(from, to []float64) (sum float64) {
	p := m.p
	for _, i := range p.Live {
		if row, r := &p.Rows[i], &m.rows[i]; r.highest > 0 && (p.Beyond(row, from) > 0 || p.Beyond(row, to) > 0) {
			before, lower, upper := p.Span(row, from)
			after, _, _ := p.Span(row, to)
			for k, price := range r.at[row.First:][:len(before)] {
				if a, b := after[k], before[k]; a > upper[k] || b > upper[k] || a < lower[k] || b < lower[k] {
					sum += price * (ocp.Excess(a, lower[k], upper[k]) - ocp.Excess(b, lower[k], upper[k]))
				}
			}
		}
	}
	return sum
}
