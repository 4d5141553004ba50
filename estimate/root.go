package estimate

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

const (
	// From choleskyFrom unknowns on, S is renewed by Cholesky's method for as long as each pivot
	// keeps leastPivot of its variance, and so most of its digits.
	choleskyFrom = 12
	leastPivot   = 1e-7
	block        = 8 // rows that go through a dense kernel together
)

// root is a square root S of a covariance P = S S'. Working on S keeps P
// symmetric and positive whatever the rounding, and needs half the digits. Row
// j carries the unit of unknown j, and no operation mixes units.
type root struct {
	n int
	s []float64 // n x n

	padded, stride int
	factor, upper  []float64 // n x padded, for the dense kernels
	wide           []float64 // n x stride: [F S, diag(noise)]
}

func newRoot(n int) root {
	padded := linalg.Pad(n)
	return root{n, make([]float64, n*n), padded, 2 * padded, linalg.Aligned(n * padded), linalg.Aligned(n * padded), linalg.Aligned(2 * n * padded)}
}

func (r *root) row(j int) []float64 { return r.s[j*r.n : (j+1)*r.n] }

// deviation is the standard deviation of unknown j.
func (r *root) deviation(j int) float64 { return math.Sqrt(inner(r.row(j), r.row(j))) }

// spread sets P to F P F' + diag(noise)^2. A nil F is the identity.
func (r *root) spread(f *transition, noise []float64) {
	n, given := r.n, 0
	if clear(r.wide); f != nil {
		for i := range n {
			copy(r.factor[i*r.padded:], r.row(i))
		}
		given = f.multiply(r.wide, r.stride, r.factor, r.padded)
	}
	for i := given; i < n; i++ {
		copy(r.wide[i*r.stride:], r.row(i))
	}
	if n >= choleskyFrom && r.cholesky(noise) {
		return
	}
	for i, deviation := range noise {
		r.wide[i*r.stride+n+i] = deviation
	}
	r.triangularize()
}

// cholesky does the work of triangularize by forming P and factoring it, a block of rows at a
// time, which is several times as fast. It gives up at a pivot that has lost too many digits.
func (r *root) cholesky(noise []float64) bool {
	n, padded := r.n, r.padded
	for i := range n {
		for j, v := range r.wide[i*r.stride:][:n] {
			r.factor[j*padded+i] = -v
		}
	}
	clear(r.s)
	for first := 0; first < n; first += block {
		// Rows of upper become those of -P, less what the rows above explain, and then those of S'.
		rows, width := min(block, n-first), padded-first
		corner := r.upper[first*padded+first:]
		linalg.Mul(corner, padded, r.wide[first*r.stride:], r.stride, 1, r.factor[first:], padded, rows, width, n)
		var variances [block]float64
		for i := range rows {
			corner[i*padded+i] -= noise[first+i] * noise[first+i]
			variances[i] = -corner[i*padded+i]
		}
		linalg.MulAdd(corner, padded, r.s[first*n:], n, 1, r.upper[first:], padded, rows, width, first)
		for i := range rows {
			row := corner[i*padded:][i : n-first]
			if variances[i] == 0 && !slices.ContainsFunc(row, func(v float64) bool { return v != 0 }) {
				continue // the unknown is known exactly
			}
			if !(-row[0] > leastPivot*variances[i]+0x1p-900) {
				return false
			}
			scale, column := -1/math.Sqrt(-row[0]), r.s[(first+i)*(n+1):]
			for j, v := range row {
				row[j], column[j*n] = scale*v, scale*v
			}
			for j := 1; i+j < rows; j++ {
				addScaled(corner[(i+j)*padded:][i+j:n-first], row[j], row[j:])
			}
		}
	}
	return true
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
