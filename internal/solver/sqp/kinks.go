package sqp

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

// looseShare is the share of a usual move by which a lifted input may exceed its kink and still pass for it.
const looseShare = 1e-6

// kinks decides how the subproblem sees each lifted kink s = max(0, c), stage by stage.
//
// As a rule it is relaxed to s >= 0 and s >= c. That is exact wherever a larger s is worse, as it is
// in any convex problem. Where the subproblem exploits it, the kink is pinned to the piece that the
// iterate is on: s = 0, or s = c. It is relaxed again once its multiplier says that a larger s is worse.
type kinks struct {
	p             *ocp.Problem
	pinned, loose []bool // laid out as a block of inputs
	revisions     int
}

func newKinks(p *ocp.Problem) kinks {
	return kinks{p: p, pinned: make([]bool, p.Inputs*p.Stride), loose: make([]bool, p.Inputs*p.Stride)}
}

func (c *kinks) reset() {
	clear(c.pinned)
	clear(c.loose)
}

// bound sets the limits of the lifted inputs and their gaps about y, and fits the active set to them.
func (c *kinks) bound(y []float64, set *qp.ActiveSet) {
	p := c.p
	for i := p.Driven; i < p.Inputs; i++ {
		gap, limit := &p.Rows[p.GapRow(i)], &set.Rows[p.GapRow(i)]
		for k, s := range p.Row(y, p.States+i, p.N+1) {
			at := i*p.Stride + k
			p.Lower[at], p.Upper[at], gap.Lower[k], gap.Upper[k] = 0, math.Inf(1), 0, math.Inf(1)
			switch {
			case c.pinned[at] && s > 0:
				p.Lower[at], gap.Upper[k], set.Inputs[at] = math.Inf(-1), 0, penalty.Inside
			case c.pinned[at]:
				p.Upper[at], gap.Lower[k], set.Inputs[at] = 0, math.Inf(-1), penalty.AtLower
			case set.Inputs[at] != penalty.Inside:
				set.Inputs[at] = penalty.AtLower
			}
			if !c.pinned[at] && limit.Piece[k] != penalty.AtLower {
				// Something must hold s down.
				if limit.Piece[k], limit.Multiplier[k] = penalty.Inside, 0; set.Inputs[at] == penalty.Inside {
					limit.Piece[k], limit.Engaged = penalty.AtLower, true
				}
			}
		}
	}
}

// revise notes where a solution is loose. It relaxes the pinned kinks that the solution
// crosses against their multipliers, pins the loose ones if one has run away, and reports
// whether the subproblem has changed.
func (c *kinks) revise(y []float64, q *qp.Solver, m *riccati.Model) (changed bool) {
	p := c.p
	for i := p.Driven; i < p.Inputs; i++ {
		j, limit := p.States+i, &q.Set.Rows[p.GapRow(i)]
		margin := looseShare * q.Scales.Move[j]
		for k := range p.N + 1 {
			at, cell, gapCell := i*p.Stride+k, j*p.Stride+k, p.Gap(i)*p.Stride+k
			least := min(y[cell]+m.Step[cell], y[gapCell]+m.Step[gapCell])
			worse := limit.Multiplier[k] <= 0
			if y[cell] == 0 {
				worse = m.Policy.Multiplier[at] >= 0
			}
			c.loose[at] = !c.pinned[at] && least > margin
			if c.pinned[at] && least < -margin && worse && c.revisions < 2 {
				c.pinned[at], changed = false, true
			}
		}
	}
	if q.Runaway.Cause != ocp.NoFault && q.Runaway.Output >= p.States+p.Driven && !changed {
		changed = c.pinLoose()
	}
	if c.revisions++; !changed {
		c.revisions = 0
	}
	return changed
}

// Convex reports whether the problem is one that has a single minimum: its equations
// are affine, apart from kinks that have never needed pinning.
func (s *Solver) Convex() bool {
	return s.Shooter.Affine && !slices.Contains(s.kinks.pinned[s.Problem.Driven*s.Problem.Stride:], true)
}

// pinLoose pins the kinks at which the last solution was loose, and reports whether there were any.
func (c *kinks) pinLoose() (some bool) {
	for at := c.p.Driven * c.p.Stride; at < len(c.loose); at++ {
		if c.loose[at] {
			c.pinned[at], c.loose[at], some = true, false, true
		}
	}
	return some
}
