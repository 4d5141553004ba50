package adaptive

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// A linearly implicit step cannot settle on a sharp bend, as of friction that sticks or
// of two tanks that come level: it overshoots for ever. So once patience implicit steps
// have been refused in one interval, each Euler step is solved in full.
const patience = 20

// newton is the memory for solving y = x + h f(t, y).
type newton struct {
	t, h                       float64
	x, correction, trial, next []float64
	evaluations                int
}

func (m *newton) allocate(states int) {
	m.x, m.correction, m.trial, m.next = make([]float64, states), make([]float64, states), make([]float64, states), make([]float64, states)
}

// solveEuler moves y by an implicit Euler step that ends at t, and leaves the factors
// of its Jacobian. It reports whether Newton's method got there.
func (r *Integrator) solveEuler(y []float64, t, h float64) bool {
	const iterations, near = 12, 1e-3
	m, jacobian := &r.implicit.newton, r.implicit.jacobian
	m.t, m.h = t, h
	copy(m.x, y)
	for range iterations {
		jacobian.Take(t, y)
		jacobian.Factor(h)
		size := r.correct(m.correction, y)
		if size <= max(near, 1e-15/r.Tolerance) {
			linalg.Axpy(y, 1, m.correction)
			return true
		} else if !float.Finite(size) {
			return false
		}
		r.search(y, size)
	}
	return false
}

// correct writes Newton's correction at y, and returns its size in tolerances.
func (r *Integrator) correct(dst, y []float64) (size float64) {
	const perStep = 30 // about the evaluations in a step, for the budget
	m := &r.implicit.newton
	if m.evaluations++; m.evaluations%perStep == 0 {
		r.Steps = min(r.Steps+1, r.Budget)
	}
	r.rate(dst, m.t, y)
	for i, slope := range dst {
		dst[i] = m.x[i] - y[i] + m.h*slope
	}
	r.implicit.jacobian.Solve(dst)
	for i, c := range dst {
		size = max(size, math.Abs(c)/r.sizes[i])
	}
	return size / r.Tolerance
}

// search moves y along the correction. If that overshoots, it bisects for the place where the next one turns round.
func (r *Integrator) search(y []float64, size float64) {
	const halvings = 60
	m := &r.implicit.newton
	short, long, share := 0.0, 1.0, 1.0
	for range halvings {
		copy(m.trial, y)
		linalg.Axpy(m.trial, share, m.correction)
		left, along := r.correct(m.next, m.trial), 0.0
		for i, c := range m.correction {
			along += c / r.sizes[i] * m.next[i] / r.sizes[i]
		}
		if left <= size/4 || share == 1 && along > 0 {
			break
		} else if along > 0 {
			short = share
		} else {
			long = share
		}
		share = (short + long) / 2
	}
	copy(y, m.trial)
}
