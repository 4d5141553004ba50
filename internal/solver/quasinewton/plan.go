package quasinewton

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

// Plan integrates the plan, and returns it with its objective. It changes nothing that a later solve reads.
func (s *Solver) Plan() (sqp.Trajectory, float64) {
	p := s.Problem
	p.Prepare(p.N)
	copy(p.InputRows(s.trial), p.InputRows(s.current))
	s.rollout(s.trial)
	return sqp.View(&p.Shape, s.trial), p.Objective(s.trial, s.gauge.squares)
}

// Planned returns the plan as the solver keeps it, at no cost. It has no stages if there is no plan.
func (s *Solver) Planned() sqp.Trajectory {
	if !s.warm {
		return sqp.Trajectory{}
	}
	return sqp.View(&s.Problem.Shape, s.current)
}

// First writes the inputs of stage 0.
func (s *Solver) First(u []float64) {
	p := s.Problem
	for i := range u {
		at := i * p.Stride
		u[i] = float.Clip(p.InputRows(s.current)[at], p.Lower[at], p.Upper[at])
	}
}

// InputMultiplier returns what the limits of input i hold back at stage k: positive on the upper one.
func (s *Solver) InputMultiplier(i, k int) float64 {
	p := s.Problem
	at := i*p.Stride + k
	h, u, slope := p.Regularizer(at), p.InputRows(s.current)[at], s.gradient[at]
	if h.Lower < u && u < h.Upper {
		return 0
	}
	return penalty.BoxedAbs{Weight: h.Weight, Lower: math.Inf(-1), Upper: math.Inf(1)}.Holding(u, slope) - h.Holding(u, slope)
}

// FaultPoint returns the z at which the last solve's NotFinite or NoDerivative arose.
func (s *Solver) FaultPoint() []float64 { return s.faultZ }

// SetFinalCost adds (x - center)' matrix (x - center) at the last stage. The
// solver keeps both slices, and reads them afresh in each solve.
func (s *Solver) SetFinalCost(matrix, center []float64) {
	s.Problem.Final = &ocp.Final{Matrix: matrix, Center: center}
}

// Load makes the plan the one that at gives: z[j] at stage k, for every stage of the horizon.
func (s *Solver) Load(at func(j, k int) float64) {
	p := s.Problem
	s.Discard()
	p.Prepare(p.End)
	for j := range p.Size {
		for k := range p.N + 1 {
			s.current[j*p.Stride+k] = at(j, k)
		}
	}
	p.Column(s.start, s.current, 0)
	copy(s.fallback, p.InputRows(s.current))
	s.warm = true
}

// Shift moves the plan on by a number of stages. Its last stage is repeated. The curvature
// stays in place: it depends on the distance to the end of the horizon more than on the plan.
func (s *Solver) Shift(stages int) {
	p := s.Problem
	if stages <= 0 {
		return
	}
	for i := range p.Inputs {
		ocp.Slide(p.Row(s.fallback, i, p.End), stages)
		ocp.Slide(p.Row(s.current, p.States+i, p.End), stages)
	}
	if stages >= p.End && p.End > 1 || stages > p.End {
		s.Discard()
	}
	for j := range p.States {
		ocp.Slide(p.Row(s.current, j, p.End+1), stages)
	}
	for i := range s.limits {
		if l := &s.limits[i]; l.penalty != 0 {
			ocp.Slide(l.multiplier[l.First:l.End(p.End)], stages)
		}
	}
}

// SetHorizon plans n stages from now on, and keeps the plan as far as it goes.
// The problem's last weights and limits must then be moved to stage n.
func (s *Solver) SetHorizon(n int) {
	p := s.Problem
	for j := 0; j < p.Size && n > p.End; j++ {
		last := p.End
		if i := j - p.States; i >= 0 {
			last--
			ocp.Fill(p.Row(s.fallback, i, n)[last:], s.fallback[i*p.Stride+last])
		}
		ocp.Fill(p.Row(s.current, j, n+1)[last:], s.current[j*p.Stride+last])
	}
	if n != p.End {
		s.releaseLimits()
		s.sub.forget()
	}
	p.End, p.N = n, n
	p.Revise()
}

// Resample is Shift for stages that are not all alike, as [sqp.Solver.Resample] is. Only the inputs matter here.
func (s *Solver) Resample(sources []sqp.Source) {
	p := s.Problem
	for i := range p.Inputs {
		for _, row := range [...][]float64{p.Row(s.fallback, i, p.End+1), p.Row(s.current, p.States+i, p.End+1)} {
			for k, from := range sources {
				row[k] = row[from.Input]
			}
		}
	}
	for i := range s.limits {
		l := &s.limits[i]
		for k := l.First; l.penalty != 0 && k < l.End(len(sources)-1); k++ {
			l.multiplier[k] = l.multiplier[sources[k-l.First].Input+l.First]
		}
	}
}
