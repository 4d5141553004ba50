package starts

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// blowUp is the growth of an error, from the first stages to a later
	// one, past which a rollout is too wild to linearize about.
	blowUp = 1e5
	// firstStages is the horizon that a gradual solve begins with. It is too short
	// for a plant to fall over in, which would leave the same choice of minima.
	firstStages = 4
	// gradualIterations bounds the work on each shorter horizon, whose plan is only a start for the next.
	gradualIterations = 6
)

// usable returns the number of stages before y breaks down or blows up.
func (s *Solver) usable(y []float64) int { return min(s.tameCost(y), s.tameRows(y)) }

// tameRows returns the number of stages before y passes a limit by blowUp times
// what parted it from that limit at first, and what it moved then.
func (s *Solver) tameRows(y []float64) int {
	p, stages := s.Problem, s.Problem.N
	for _, i := range p.Live {
		r := &p.Rows[i]
		row := p.Row(y, r.Output, r.End(p.N))
		for k := firstStages; k < min(len(row), stages+1) && s.Shooter.Reachable[r.Output]; k++ {
			excess := r.Excess(k, row[k])
			early := math.Abs(float.Clip(row[k], r.Lower[k], r.Upper[k])-row[0]) + math.Abs(row[firstStages-1]-row[0])
			if early > 0 && excess > blowUp*early {
				stages = k - 1
			}
		}
	}
	return stages
}

// tameCost returns the number of stages before the weighted errors of y break down or blow up.
func (s *Solver) tameCost(y []float64) int {
	p, early, costs := s.Problem, 0.0, s.costs[:s.Problem.N+1]
	clear(costs)
	for j := range p.Outputs {
		if weight, _ := p.Totals(j); s.Shooter.Reachable[j] {
			row := p.Row(y, j, p.N+1)
			if j >= p.States {
				row = row[:p.N]
			}
			for k, target := range p.Row(p.Target, j, len(row)) {
				e := row[k] - target
				costs[k] += weight * e * e
			}
		}
	}
	for k, cost := range costs {
		if !float.Finite(cost) {
			return max(0, k-1)
		}
		if k <= max(2, p.N/8) && (k <= 2 || early == 0) {
			early = ocp.Larger(early, cost)
		} else if early > 0 && cost > blowUp*blowUp*early {
			return k - 1
		}
	}
	return p.N
}

// grow plans over the part of the horizon that can be integrated, and lengthens
// it, by a quarter at a time if gradually. Each plan keeps the plant in hand for
// longer than the last. If the end is not reached, the result is Failed, and N
// stages are planned, unless that is the whole horizon: then none are.
func (s *Solver) grow(gradually bool) ocp.Result {
	p, total, planned := s.Problem, ocp.Result{Status: ocp.Failed}, 0
	for total.Iterations < 4*s.MaxIterations && s.Watch.Require(deadline.Rollout, deadline.Rollout) {
		if gradually {
			p.Prepare(min(p.End, max(firstStages, planned+planned/4)))
		} else {
			p.Prepare(p.End)
		}
		y, _ := s.Probe()
		n := s.usable(y)
		if n < p.N {
			n = planned + (n-planned+1)*2/3 // the last stages before a breakdown are wild already
		}
		if n <= planned {
			break
		}
		if p.Prepare(n); !s.Begin() {
			break
		}
		tolerance, iterations := s.Tolerance, s.MaxIterations
		if gradually && n < p.End {
			tolerance, iterations = 3*tolerance, min(iterations, gradualIterations)
		}
		result := s.Descend(tolerance, iterations)
		result.Iterations += total.Iterations + 1
		if total.Iterations = result.Iterations; result.Status == ocp.Failed || result.Status == ocp.Unbounded {
			total, planned = result, 0
			break
		}
		if planned = n; n == p.End || result.Status == ocp.Deadline {
			total = result
		}
		if n == p.End {
			break
		}
		if !gradually { // the end of a plan is short-sighted, so go on with the feedback from before it
			n -= n / 4
		}
		s.Extend(n, p.End)
	}
	if planned == 0 {
		planned = p.End
	} else if total.Status == ocp.Failed && s.Watch.Expired() { // the next solve goes on from the part that is planned
		total.Status, total.Residuals = ocp.Deadline, ocp.Unmeasured
	}
	p.Prepare(planned)
	return total
}
