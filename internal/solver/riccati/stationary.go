package riccati

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

const (
	// Doubling ends when no diagonal entry grows by more than settledShare of itself,
	// or at 2^mostDoublings stages: a mode that no input moves may never settle.
	settledShare  = 1e-9
	mostDoublings = 16
	// cancelledShare is what rounding may leave of the pivot of an input that repeats others.
	cancelledShare = 1e-12
)

// Stationary finds the cost x' Value x of running a linear plant for ever, which
// solves the discrete algebraic Riccati equation. It takes plain stages of the
// recursion until every input has a positive pivot, so an input needs no weight of
// its own. From there each step doubles the number of stages:
//
//	W = I + G H,  A <- A W^-1 A,  G <- G + A W^-1 G A',  H <- H + A' H W^-1 A
//
// where A is the closed loop, G = B pivots^-1 B', and H is what the stages add to
// the plain ones. Nothing allocates after NewStationary.
type Stationary struct {
	// The caller fills in [A B], and the symmetric matrix of a stage's cost in (x, u).
	Jacobian, Cost []float64
	Value          []float64

	n, size           int
	ld, wide          int // the padded lengths of a row of n, and of size
	stages, doublings int
	doubling          bool

	plain, a, g, h, product, transposed []float64 // n x ld
	solved                              []float64 // n x 2 ld: W^-1 A and W^-1 G
	loop, weighted                      []float64 // n x wide
	hessian                             []float64 // size x wide
	diagonal                            []float64
	lu                                  *linalg.LU
}

// NewStationary allocates for a plant of that size.
func NewStationary(states, inputs int) *Stationary {
	n, size := states, states+inputs
	ld, wide := linalg.Pad(n), linalg.Pad(size)
	square := func() []float64 { return linalg.Aligned(n * ld) }
	return &Stationary{
		Jacobian: make([]float64, n*size), Cost: make([]float64, size*size), Value: make([]float64, n*n),
		n: n, size: size, ld: ld, wide: wide,
		plain: square(), a: square(), g: square(), h: square(), product: square(), transposed: square(),
		solved: linalg.Aligned(2 * n * ld), loop: linalg.Aligned(n * wide), weighted: linalg.Aligned(n * wide),
		hessian: linalg.Aligned(size * wide), diagonal: make([]float64, size), lu: linalg.NewLU(n),
	}
}

// Start begins again, from no stages.
func (s *Stationary) Start() {
	s.stages, s.doublings, s.doubling = 0, 0, false
	for _, m := range [...][]float64{s.plain, s.a, s.g, s.h, s.loop, s.hessian} {
		clear(m)
	}
}

// Step does one piece of work, cubic in the size. Once it reports done, Value is set.
// It is zero for a plant that cannot be stabilized, which has no such cost.
func (s *Stationary) Step() (done bool) {
	if !s.doubling {
		s.addStage()
		return false
	}
	if !s.double() && s.doublings < mostDoublings {
		return false
	}
	n := s.n
	for i := range n {
		for j := range i + 1 {
			v := s.plain[i*s.ld+j] + s.h[i*s.ld+j]
			s.Value[i*n+j], s.Value[j*n+i] = v, v
		}
	}
	if !float.AllFinite(s.Value...) {
		clear(s.Value)
	}
	return true
}

// addStage puts one stage before the plain ones, or begins doubling with it.
func (s *Stationary) addStage() {
	n, size, ld, wide, h := s.n, s.size, s.ld, s.wide, s.hessian
	for i := range size {
		copy(h[i*wide:], s.Cost[i*size:][:size])
	}
	for i := range n {
		copy(s.loop[i*wide:], s.Jacobian[i*size:][:size])
	}
	linalg.Mul(s.weighted, wide, s.plain, ld, 1, s.loop, wide, n, wide, n)
	linalg.MulAdd(h, wide, s.loop, 1, wide, s.weighted, wide, size, wide, n)
	s.stages++
	// An input that has had no effect in n stages never will.
	s.doubling = s.eliminateInputs() || s.stages > n
	for i := range n {
		if !s.doubling {
			copy(s.plain[i*ld:], h[i*wide:][:n])
			continue
		}
		copy(s.a[i*ld:], s.loop[i*wide:][:n])
		for j := range n {
			s.h[i*ld+j] = h[i*wide+j] - s.plain[i*ld+j]
		}
	}
}

// eliminateInputs minimizes the stage over its inputs, closes the loop and sets G.
// It reports whether every pivot was positive.
func (s *Stationary) eliminateInputs() (regular bool) {
	n, wide, h := s.n, s.wide, s.hessian
	for j := range s.size {
		s.diagonal[j] = h[j*wide+j]
	}
	clear(s.g)
	regular = true
	for j := s.size - 1; j >= n; j-- {
		row, pivot := h[j*wide:][:j], h[j*wide+j]
		if !(pivot > cancelledShare*s.diagonal[j]) {
			regular = false
			continue
		}
		for i, v := range row {
			linalg.Axpy(h[i*wide:][:j], -v/pivot, row)
		}
		column := s.product[:n]
		for i := range column {
			column[i] = s.loop[i*wide+j]
		}
		for i, b := range column {
			linalg.Axpy(s.loop[i*wide:][:j], -b/pivot, row)
			linalg.Axpy(s.g[i*s.ld:][:n], b/pivot, column)
		}
	}
	return regular
}

// double doubles the stages, and reports whether there is no more to gain by that.
func (s *Stationary) double() (settled bool) {
	n, ld := s.n, s.ld
	s.doublings++
	linalg.Mul(s.product, ld, s.g, ld, 1, s.h, ld, n, ld, n)
	if s.lu.SetShifted(-1, s.product, ld); !s.lu.Factor() {
		float.Spoil(s.h)
		return true
	}
	clear(s.transposed)
	for i := range n {
		copy(s.solved[2*i*ld:], s.a[i*ld:][:ld])
		copy(s.solved[(2*i+1)*ld:], s.g[i*ld:][:ld])
		for j, v := range s.a[i*ld:][:n] {
			s.transposed[j*ld+i] = v
		}
		s.diagonal[i] = s.h[i*ld+i]
	}
	s.lu.SolveRows(s.solved, 2*ld)

	linalg.Mul(s.product, ld, s.h, ld, 1, s.solved, 2*ld, n, ld, n)
	linalg.MulAddLower(s.h, ld, s.a, 1, ld, s.product, ld, n, ld, n)
	linalg.Mirror(s.h, ld, n)
	linalg.Mul(s.product, ld, s.solved[ld:], 2*ld, 1, s.transposed, ld, n, ld, n)
	linalg.MulAddLower(s.g, ld, s.a, ld, 1, s.product, ld, n, ld, n)
	linalg.Mirror(s.g, ld, n)
	linalg.Mul(s.a, ld, s.transposed, 1, ld, s.solved, 2*ld, n, ld, n)

	for i, before := range s.diagonal[:n] {
		if now := s.h[i*ld+i]; math.Abs(now-before) > settledShare*math.Abs(now+s.plain[i*ld+i]) {
			return false
		}
	}
	return true
}
