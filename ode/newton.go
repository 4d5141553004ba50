package ode

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

const (
	newtonIterations = 40
	newtonTolerance  = 1e-13 // on a correction, relative to each state's own size
	leastDamping     = 1.0 / 1024

	// The first iterations need not shrink the correction: a state that starts
	// near zero has yet to show its size.
	freeIterations = 3

	// The Jacobian is kept while each correction is this much less than the last.
	fastContraction = 0.003

	// A correction this small that will not shrink is the rounding noise of f.
	relativeNoise = 1e-9
	absoluteNoise = 1e-14
	underflow     = 1e-300
)

// newton solves y = base + diagonal*h*f(t, y). It judges progress by the next
// correction and not by the residual, and each state against its own size, so
// the states' units do not matter.
type newton struct {
	system System
	h      float64
	u      []float64
	wary   bool
	base   []float64

	nonlinear bool // set when one Jacobian was not enough

	jacobian []float64
	width    int // of the Jacobian
	lu       *linalg.LU
	coupled  []float64 // the size of what the other states add to each

	correction, next, trial []float64

	compiled *compiled // may be nil
	sparse   bool      // the factors in use are the compiled ones
}

func newNewton(s System, n, held int) newton {
	vector := func() []float64 { return make([]float64, n, n+program.Lanes) }
	m := newton{
		system: s, jacobian: make([]float64, n*(n+held)), width: n + held, lu: linalg.NewLU(n),
		base: vector(), coupled: vector(), correction: vector(), next: vector(), trial: vector(),
	}
	if m.compiled = newCompiled(s, n, held); m.compiled != nil {
		m.coupled = m.compiled.work[m.compiled.coupledAt:]
	}
	return m
}

// solve improves the guess y until it is the solution, and reports whether it
// got there. Unless refresh is set, it starts from the factors of the last call, whose
// solution y must be, and whose base must be in s.correction.
func (s *newton) solve(t float64, y []float64, refresh bool) bool {
	if c := s.compiled; !refresh && s.sparse && c.follow != nil {
		c.follow.Run(1, y, s.u, c.parameters, c.work, s.base, s.correction)
	} else if refresh && !s.linearize(t, y) || !s.correct(s.correction, t, y) {
		return false
	}
	fresh := refresh
	for iteration := range newtonIterations {
		damping := 1.0
		before, after := s.try(t, y, damping)
		if fresh && !(after < before/4) && s.onlyNoise(y) {
			return true
		}
		for limit := 0.5; !(after <= limit*before+newtonTolerance); limit = 1 - damping/2 {
			if !fresh || iteration < freeIterations && float.Finite(after) {
				break
			}
			if damping /= 2; damping < leastDamping {
				return false
			}
			before, after = s.try(t, y, damping)
		}
		if fresh || after <= before/2+newtonTolerance {
			copy(y, s.trial)
			s.correction, s.next = s.next, s.correction
			if s.converged(y, before, after) {
				return true
			}
		}
		if fresh = !(after <= fastContraction*before); fresh {
			s.nonlinear = true
			if !s.linearize(t, y) || !s.correct(s.correction, t, y) {
				return false
			}
		}
	}
	return false
}

// linearize factors the iteration's matrix at y.
func (s *newton) linearize(t float64, y []float64) bool {
	if c := s.compiled; c != nil {
		c.work[timeCell], c.work[lengthCell] = t, s.h
		c.linearize.Run(1, y, s.u, c.parameters, c.work)
		if s.sparse = c.work[checkCell] == 1 && (c.work[growthCell] == 1 || !s.wary); s.sparse {
			return true
		}
	}
	s.system.Jacobian(s.jacobian, t, y, s.u)
	shift := math.Abs(diagonal * s.h)
	for i := range y {
		row, sum := s.jacobian[i*s.width:][:len(y)], 0.0
		for j, v := range row {
			if !float.Finite(v) {
				row[j] = 0 // as for a root at 0; the iteration may still leave that point
			} else if j != i {
				sum += math.Abs(v * y[j])
			}
		}
		s.coupled[i] = shift * sum / (1 + shift*math.Abs(row[i]))
	}
	if s.wary {
		// A real eigenvalue of J above 1/h shows as a pivot of I - h*J that is not positive.
		if s.lu.SetShifted(s.h, s.jacobian, s.width); !s.lu.FactorPositive() {
			return false
		}
	}
	return s.factor()
}

// factor factors I - diagonal*h*J, and reports whether that is regular.
func (s *newton) factor() bool {
	s.lu.SetShifted(diagonal*s.h, s.jacobian, s.width)
	return s.lu.Factor()
}

// correct writes the correction at y, and reports whether it is finite.
func (s *newton) correct(dst []float64, t float64, y []float64) bool {
	if c := s.compiled; s.sparse {
		c.work[timeCell] = t
		c.correct.Run(1, y, s.u, c.parameters, c.work, s.base, dst)
		return float.AllFinite(dst...)
	}
	s.system.Derivative(dst, t, y, s.u)
	for i, slope := range dst {
		dst[i] = s.base[i] - y[i] + diagonal*s.h*slope
	}
	s.lu.Solve(dst)
	return float.AllFinite(dst...)
}

// try moves to a trial point, and returns the sizes of the corrections at y and there.
func (s *newton) try(t float64, y []float64, damping float64) (before, after float64) {
	if c := s.compiled; s.sparse {
		c.work[timeCell], c.work[dampingCell] = t, damping
		c.try.Run(1, y, s.u, c.parameters, c.work, s.base, s.correction, s.next, s.trial)
		if c.weigh == nil {
			return c.work[beforeCell], c.work[afterCell]
		}
		n, lanes := len(y), len(c.sizes)/2
		c.weigh.Run(n, y[:lanes], s.base[:lanes], s.coupled[:lanes], s.correction[:lanes], s.next[:lanes], c.sizes)
		_, before = linalg.Extremes(c.sizes[:n])
		_, after = linalg.Extremes(c.sizes[lanes:][:n])
		return before, after
	}
	for i, c := range s.correction {
		s.trial[i] = y[i] + damping*c
	}
	if !s.correct(s.next, t, s.trial) {
		return 0, math.NaN()
	}
	for i, c := range s.correction {
		if size := s.size(i, y) + math.Abs(c); size > underflow {
			before, after = max(before, math.Abs(c)/size), max(after, math.Abs(s.next[i])/size)
		}
	}
	return before, after
}

func (s *newton) size(i int, y []float64) float64 {
	return math.Abs(y[i]) + math.Abs(s.base[i]) + s.coupled[i]
}

// converged also applies the last correction, which costs nothing and shrinks
// the error as much as the last iteration did.
func (s *newton) converged(y []float64, before, after float64) bool {
	const mostTrusted = 1000
	gain := 1.0
	if after < before {
		gain = min(before/after, mostTrusted)
	}
	if after > gain*newtonTolerance {
		return false
	}
	linalg.Axpy(y, 1, s.correction)
	return true
}

func (s *newton) onlyNoise(y []float64) bool {
	for i, c := range s.correction {
		if math.Abs(c) > relativeNoise*s.size(i, y)+absoluteNoise {
			return false
		}
	}
	return true
}
