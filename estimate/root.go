package estimate

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

// root is a square root S of a covariance P = S S'. Working on S keeps P
// symmetric and positive whatever the rounding, and needs half the digits. Row
// j carries the unit of unknown j, and no operation mixes units.
type root struct {
	n int
	s []float64 // n x n

	padded, stride int
	factor         []float64 // n x padded: S, for the dense kernels
	wide           []float64 // n x stride: [F S, diag(noise)]
}

func newRoot(n int) root {
	padded := linalg.Pad(n)
	return root{n, make([]float64, n*n), padded, 2 * padded, linalg.Aligned(n * padded), linalg.Aligned(2 * n * padded)}
}

func (r *root) row(j int) []float64 { return r.s[j*r.n : (j+1)*r.n] }

// deviation is the standard deviation of unknown j.
func (r *root) deviation(j int) float64 { return math.Sqrt(inner(r.row(j), r.row(j))) }

// spread sets P to F P F' + diag(noise)^2. The first rows of F are given, and
// the others are those of the identity.
func (r *root) spread(rows, noise []float64) {
	n := r.n
	clear(r.wide)
	given := len(rows) / n
	for i := range n {
		copy(r.factor[i*r.padded:], r.row(i))
	}
	linalg.Mul(r.wide, r.stride, rows, n, 1, r.factor, r.padded, given, r.padded, n)
	for i := range n {
		w := r.wide[i*r.stride:]
		if w[n+i] = noise[i]; i >= given {
			copy(w, r.row(i))
		}
	}
	r.triangularize()
}

// triangularize sets S to the lower triangle L of [F S, diag(noise)] = L Q, by
// modified Gram-Schmidt on the rows. Row i ends at column n+i.
func (r *root) triangularize() {
	n := r.n
	clear(r.s)
	for i := range n {
		q := r.wide[i*r.stride:][:n+i+1]
		length := math.Sqrt(inner(q, q))
		r.s[i*n+i] = length
		if length == 0 {
			continue
		}
		for k := range q {
			q[k] /= length
		}
		for j := i + 1; j < n; j++ {
			w := r.wide[j*r.stride:][:len(q)]
			share := inner(w, q)
			r.s[j*n+i] = share
			addScaled(w, -share, q)
		}
	}
}

// project sets dst to S' h, whose squared length is the variance of h'z.
func (r *root) project(dst, h []float64) {
	clear(dst)
	for j, weight := range h {
		if weight != 0 {
			addScaled(dst, weight, r.row(j))
		}
	}
}

// absorb takes a scalar measurement into z and S by Potter's formula, where
// phi = S' h and miss is the measurement less its prediction.
func (r *root) absorb(z, phi []float64, noise, miss float64) {
	deviation := math.Sqrt(inner(phi, phi) + noise*noise)
	shrink := deviation / (deviation + noise)
	for j := range r.n {
		gain := inner(r.row(j), phi) / deviation / deviation
		z[j] += gain * miss
		addScaled(r.row(j), -shrink*gain, phi)
	}
}

func inner(a, b []float64) float64 { return linalg.Dot(a, b) }

func addScaled(dst []float64, factor float64, x []float64) { linalg.Axpy(dst, factor, x) }
