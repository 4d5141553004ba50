package switching

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/internal/solver/starts"
)

// relaxation is the problem in which each input may lie anywhere between its modes,
// and switch at no price. It has a solver of its own, which keeps its own warm start.
type relaxation struct {
	relaxed     *starts.Solver
	sums        []int
	revision    int // of the true problem, when its numbers were last copied
	relaxedPlan []float64
	guide       []float64 // the trajectory that the model is about, in a beam search
	multipliers [][]float64
	squares     []float64 // scratch
	bound       float64
	incumbentAt func(j, k int) float64
}

func newRelaxation(d Definition, settings sqp.Settings) relaxation {
	settings.Observe, d.Sparse = nil, make([]bool, d.Inputs)
	for i := range d.Sparse {
		in := &d.Rules.Inputs[i]
		d.Sparse[i] = in.L1 > 0 || in.L0 > 0
	}
	r := relaxation{relaxed: starts.New(d.Definition, settings), sums: d.Sums, revision: -1, bound: math.NaN()}
	p := r.relaxed.Problem
	r.relaxedPlan, r.squares, r.multipliers = p.NewRows(p.Outputs), make([]float64, p.Outputs), make([][]float64, len(p.Rows))
	return r
}

// pose copies the problem's numbers to the relaxed one.
func (s *Solver) pose() {
	p, q := s.Problem, s.relaxed.Problem
	copy(q.Target, p.Target)
	copy(q.Data, p.Data)
	copy(q.Guess, p.Guess)
	if q.Final = p.Final; s.revision != p.Revision {
		copy(q.Weight, p.Weight)
		copy(q.Price, p.Price)
		for i, from := range p.Rows {
			r := &q.Rows[i]
			copy(r.Lower, from.Lower)
			copy(r.Upper, from.Upper)
			copy(r.Price, from.Price)
			copy(r.Weight, from.Weight)
		}
		for _, i := range s.sums {
			ocp.Fill(q.Rows[i].Lower, 1)
			ocp.Fill(q.Rows[i].Upper, 1)
		}
		s.revision = p.Revision
		q.Revise()
	}
	s.widen(q)
	for i := range s.rules.Inputs {
		in, previous := &s.rules.Inputs[i], s.History.Previous[i]
		// The largest convex function under an l0 price is an l1 price.
		lo, hi := s.rules.Hull(i)
		if s.model.Envelope[i] = 0; in.L0 > 0 && lo < hi {
			s.model.Envelope[i] = in.L0 / max(-lo, hi)
		}
		ocp.Fill(q.Row(q.L1, i, q.End), in.L1+s.model.Envelope[i])
		// Least times that are running bind the relaxed plan too, unless the limits have cut them short.
		for k := 0; k < min(in.Held(s.rules.Phase(i, s.History)), q.End) && s.incumbent.inputs[k*q.Driven+i] == previous; k++ {
			q.Lower[i*q.Stride+k], q.Upper[i*q.Stride+k] = previous, previous
		}
	}
}

// relax solves the relaxed problem, and makes its plan the guide if it has one.
func (s *Solver) relax() {
	s.pose()
	s.solved, s.outcome = true, s.relaxed.Solve(s.Start, s.by)
	if s.relaxed.Warm && s.beatsRelaxed() { // then it has found a poor local minimum
		s.relaxed.Load(s.incumbentAt)
		s.outcome = s.relaxed.Solve(s.Start, s.by)
	}
	s.Watch.Start(s.by) // that was no piece of this solver's work
	if !s.relaxed.Warm {
		return
	}
	y, objective := s.relaxed.Probe()
	if copy(s.relaxedPlan, y); !float.Finite(objective) {
		s.relaxed.Reset()
	} else if s.outcome.Status == ocp.Converged && s.relaxed.Convex() && len(s.rules.Penalties) == 0 {
		stake, _ := s.relaxed.Stake()
		left := s.outcome.Residuals.Stationarity + math.Abs(s.outcome.Residuals.Complementarity)
		s.bound = objective - left*stake
	}
}

// beatsRelaxed reports whether the incumbent, which the relaxed problem allows too, costs less than its plan.
func (s *Solver) beatsRelaxed() bool {
	best := &s.incumbent
	if best.broken() || s.relaxed.Convex() {
		return false
	}
	stake, _ := s.relaxed.Stake()
	return s.relaxed.Problem.Change(s.relaxed.Current, best.y) < -0.1*stake && best.violation == 0
}

// takeGuide makes the model that about the relaxed plan, or failing that about the
// incumbent. It reports whether there is either.
func (s *Solver) takeGuide() bool {
	if !s.solved {
		s.relax()
	}
	if !s.relaxed.Warm {
		return s.guideByIncumbent()
	}
	if s.guide = s.relaxedPlan; !s.guided {
		for i := range s.multipliers {
			s.multipliers[i] = s.relaxed.QP.Set.Rows[i].Multiplier
		}
		s.linearize(s.relaxed.Shooter, s.guide, s.multipliers)
		s.guided = true
	}
	return true
}

// guideByIncumbent makes the model that about the incumbent, whose continuous inputs
// are nearer than the relaxed ones to those of a like pattern. A limit that they do
// not move has no multiplier there, and takes the relaxed plan's.
func (s *Solver) guideByIncumbent() bool {
	if s.incumbent.broken() {
		return false
	}
	s.recall()
	for i := range s.multipliers {
		s.multipliers[i] = s.QP.Set.Rows[i].Multiplier
	}
	for j, from := range s.model.sources {
		if from.row >= 0 && s.relaxed.Warm && !s.model.Movable[j] {
			s.multipliers[from.row] = s.relaxed.QP.Set.Rows[from.row].Multiplier
		}
	}
	s.widen(s.Problem)
	s.guide = s.incumbent.y
	s.linearize(s.Shooter, s.guide, s.multipliers)
	return true
}
