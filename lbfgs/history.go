package lbfgs

import (
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"gonum.org/v1/gonum/floats"
)

// skipAngle is the least cosine that an update may divide by.
const skipAngle = 1e-8

// history holds the pairs, and B = scale * I + the sum of weight * u u' over
// its terms. Each u is formed outright, when a product first needs it: the
// compact form is cheaper to update, but fails from a condition number of about 1e8.
type history struct {
	pairs        []pair
	count, next  int // pairs held, and the slot to fill next
	scale        float64
	symmetricOne bool // SR1 updates, not BFGS

	terms []term
	built bool
	bound float64 // 0 until it is asked for

	along         []float64 // one for each term
	power, square []float64 // terms x terms
}

type pair struct {
	s, y       []float64
	u          []float64 // B s, or B s - y, for the B before this pair
	ss, sy, yy float64
}

type term struct {
	u      []float64
	weight float64
}

func newHistory(n, memory int, symmetricOne bool) (history, error) {
	const maxMemory = 1000
	if n < 1 {
		return history{}, fmt.Errorf("lbfgs: the size is %d; it must be at least 1", n)
	}
	if memory < 1 || memory > maxMemory {
		return history{}, fmt.Errorf("lbfgs: the memory is %d; it must be from 1 to %d", memory, maxMemory)
	}
	terms := 2 * memory
	h := history{
		pairs: make([]pair, memory), scale: 1, symmetricOne: symmetricOne, terms: make([]term, 0, terms),
		along: make([]float64, terms), power: make([]float64, terms*terms), square: make([]float64, terms*terms),
	}
	for k := range h.pairs {
		h.pairs[k] = pair{s: make([]float64, n), y: make([]float64, n), u: make([]float64, n)}
	}
	return h, nil
}

// Reset forgets every pair and makes B the identity times scale. A scale that
// is not positive and finite counts as 1.
func (h *history) Reset(scale float64) {
	if !usable(scale) {
		scale = 1
	}
	h.count, h.next, h.scale, h.built = 0, 0, scale, false
}

// fits reports whether both vectors have the operator's size.
func (h *history) fits(a, b []float64) bool {
	return len(h.pairs) > 0 && len(a) == len(h.pairs[0].s) && len(b) == len(a)
}

// Len returns the number of pairs held.
func (h *history) Len() int { return h.count }

// Scale returns the multiple of the identity that the updates start from.
func (h *history) Scale() float64 { return h.scale }

// Apply sets dst to B v. dst may be v.
func (h *history) Apply(dst, v []float64) {
	if !h.fits(dst, v) {
		float.Spoil(dst)
		return
	}
	h.build()
	for k, t := range h.terms {
		h.along[k] = t.weight * linalg.Dot(t.u, v)
	}
	floats.ScaleTo(dst, h.scale, v)
	for k, t := range h.terms {
		linalg.Axpy(dst, h.along[k], t.u)
	}
}

// ApplyOn multiplies by the rows and columns of B listed in support. It reads
// and writes only those entries of v and dst, in time linear in their number.
func (h *history) ApplyOn(dst, v []float64, support []int) {
	if !h.fits(dst, v) || slices.ContainsFunc(support, func(i int) bool { return i < 0 || i >= len(v) }) {
		float.Spoil(dst)
		return
	}
	h.build()
	for k, t := range h.terms {
		dot := 0.0
		for _, i := range support {
			dot += t.u[i] * v[i]
		}
		h.along[k] = t.weight * dot
	}
	for _, i := range support {
		dst[i] = h.scale * v[i]
	}
	for k, t := range h.terms {
		along := h.along[k]
		for _, i := range support {
			dst[i] += along * t.u[i]
		}
	}
}

// NormBound returns an upper bound on the 2-norm of B. With a memory of m it is
// at most (2m)^(1/16) times the larger of that norm and the scale.
func (h *history) NormBound() float64 {
	if h.build(); h.bound == 0 {
		h.bound = max(h.scale, h.spectralBound())
	}
	return h.bound
}

// spectralBound is trace(T^16)^(1/16) for T = scale * I + diag(weight) U'U,
// whose eigenvalues are real, and include all of B's that differ from the scale.
func (h *history) spectralBound() float64 {
	n := len(h.terms)
	power, square := h.power[:n*n], h.square[:n*n]
	for i, a := range h.terms {
		for j, b := range h.terms[:i+1] {
			dot := linalg.Dot(a.u, b.u)
			power[i*n+j], power[j*n+i] = a.weight*dot, b.weight*dot
		}
		power[i*n+i] += h.scale
	}
	bound := math.Sqrt(math.Abs(traceOfSquare(power, n)))
	if !usable(bound) {
		return h.scale
	}
	floats.Scale(1/bound, power)
	for range 3 {
		clear(square)
		for cell, weight := range power {
			linalg.Axpy(square[cell/n*n:][:n], weight, power[cell%n*n:][:n])
		}
		power, square = square, power
	}
	if trace := traceOfSquare(power, n); trace > 0 && trace < 1 {
		bound *= math.Pow(trace, 1.0/16)
	}
	return bound * (1 + 1e-8)
}

func traceOfSquare(a []float64, n int) (sum float64) {
	for i := range n {
		for j := range n {
			sum += a[i*n+j] * a[j*n+i]
		}
	}
	return sum
}

// store keeps a pair in place of the oldest.
func (h *history) store(s, y []float64, ss, sy, yy float64) {
	p := &h.pairs[h.next]
	copy(p.s, s)
	copy(p.y, y)
	p.ss, p.sy, p.yy = ss, sy, yy
	h.next, h.count, h.built = (h.next+1)%len(h.pairs), min(h.count+1, len(h.pairs)), false
}

// pair returns a pair, counted from the oldest.
func (h *history) pair(age int) *pair {
	return &h.pairs[(h.next-h.count+age+len(h.pairs))%len(h.pairs)]
}

// build runs the updates in order. It passes over a pair that has turned bad
// since the scale changed, or older pairs were dropped.
func (h *history) build() {
	if h.built {
		return
	}
	h.built, h.bound, h.terms = true, 0, h.terms[:0]
	for age := range h.count {
		p := h.pair(age)
		if h.Apply(p.u, p.s); h.symmetricOne {
			floats.Sub(p.u, p.y)
		}
		switch us := linalg.Dot(p.u, p.s); {
		case h.symmetricOne && safeRankOne(us, p.ss, linalg.Dot(p.u, p.u), p.yy):
			h.terms = append(h.terms, term{p.u, -1 / us})
		case !h.symmetricOne && usable(1/us):
			h.terms = append(h.terms, term{p.u, -1 / us}, term{p.y, 1 / p.sy})
		}
	}
}

// safeRankOne reports whether u = B s - y is more than rounding, and is far
// enough from a right angle to s to divide by u's.
func safeRankOne(us, ss, uu, yy float64) bool {
	return uu > 1e-24*yy && math.Abs(us) > skipAngle*math.Sqrt(ss)*math.Sqrt(uu)
}

// measure returns s's, s'y, y'y, and y'y over the coordinates that moved. The
// last sets the scale: a sparse step says nothing of the curvature elsewhere.
func measure(s, y []float64) (ss, sy, yy, moved float64) {
	for i, step := range s {
		ss += step * step
		sy += step * y[i]
		yy += y[i] * y[i]
		if step != 0 {
			moved += y[i] * y[i]
		}
	}
	return ss, sy, yy, moved
}

func usable(v float64) bool { return v > 0 && !math.IsInf(v, 1) }
