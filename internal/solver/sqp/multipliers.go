package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// InputMultiplier returns what the limits of input i hold back at stage k: positive on the upper one.
func (s *Solver) InputMultiplier(i, k int) float64 {
	multiplier := s.inputMultiplier(i, k)
	return multiplier * s.unopposed(i, k, multiplier)
}

// RowMultiplier returns what a row holds back at stage k, positive on the upper side, and whether the plan passes it.
func (s *Solver) RowMultiplier(row, k int) (multiplier float64, yields bool) {
	limit := &s.QP.Set.Rows[row]
	if !limit.Engaged {
		return 0, false
	}
	if i, force := s.forceOnInput(row, k); force != 0 {
		return limit.Multiplier[k] * s.unopposed(i, k, force), false
	}
	return limit.Multiplier[k], limit.Yields(k)
}

func (s *Solver) inputMultiplier(i, k int) float64 {
	p := s.Problem
	at := i*p.Stride + k
	h, u, slope := p.Regularizer(at), p.InputRows(s.Reference)[at], s.Model.Policy.Multiplier[at]
	if h.Lower < u && u < h.Upper {
		return 0
	}
	multiplier := penalty.BoxedAbs{Weight: h.Weight, Lower: math.Inf(-1), Upper: math.Inf(1)}.Holding(u, slope) - slope
	if moved := s.gauge.moved[p.States+i]; moved > 0 && math.Abs(multiplier)*moved < 100*s.gauge.noise {
		return 0
	}
	return multiplier
}

// forceOnInput returns the force of a row that is held at stage k, if it is a limit on one input alone, and that input. Otherwise it is 0.
func (s *Solver) forceOnInput(row, k int) (input int, force float64) {
	p, limit := s.Problem, &s.QP.Set.Rows[row]
	j, slope := p.Rows[row].Output, 1.0
	if j >= p.Size && len(s.Model.Outer.Of[j-p.Size]) == 1 {
		e := s.Model.Outer.Of[j-p.Size][0]
		j, slope = e.Column, s.Model.Outer.Value(e, k)
	}
	if j < p.States || j >= p.States+p.Driven || k >= p.N || !limit.Engaged || limit.Yields(k) {
		return 0, 0
	}
	return j - p.States, slope * limit.Multiplier[k]
}

// unopposed returns the share of a force on input i at stage k that no other limit on it takes up. Where two
// pin it between them, their multipliers can both be any amount larger. What easing one saves is the least.
func (s *Solver) unopposed(i, k int, force float64) float64 {
	var with, against float64
	add := func(other float64) {
		if other*force > 0 {
			with += math.Abs(other)
		} else {
			against += math.Abs(other)
		}
	}
	add(s.inputMultiplier(i, k))
	for _, row := range s.Problem.Live {
		if input, other := s.forceOnInput(row, k); input == i {
			add(other)
		}
	}
	if with <= against {
		return 0
	}
	return 1 - against/with
}
