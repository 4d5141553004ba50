package estimate

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// The cases take both ways of renewing the root: with little noise and two rows of F nearly alike, Cholesky's must give up.
func TestSpreadMatchesDenseProducts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{3, 12, 13, 30, 41} {
		for _, drift := range []float64{1, 1e-9} {
			r, f, noise := newRoot(n), newTransition(n-1, n), make([]float64, n)
			dense := mat.NewDense(n, n, nil)
			for k := range r.s {
				r.s[k] = random.NormFloat64()
			}
			for i := range n - 1 {
				for j := max(0, i-2); j < min(n, i+4); j++ {
					f.row(i)[j] = random.NormFloat64()
				}
				f.row(i)[n-1], noise[i] = random.NormFloat64(), drift
			}
			copy(f.row(1), f.row(0))
			copy(dense.RawMatrix().Data, f.cells)
			dense.Set(n-1, n-1, 1)
			var moved, want, got mat.Dense
			moved.Mul(dense, mat.NewDense(n, n, r.s))
			want.Mul(&moved, moved.T())
			for i, v := range noise {
				want.Set(i, i, want.At(i, i)+v*v)
			}

			f.measure()
			r.spread(&f, noise)
			s := mat.NewDense(n, n, r.s)
			if got.Mul(s, s.T()); !mat.EqualApprox(&got, &want, 1e-11) {
				t.Errorf("%d unknowns, drift %g: the covariance is wrong", n, drift)
			}
			// The first two unknowns differ only by their noise, which the covariance itself cannot show.
			apart := math.Hypot(s.At(1, 0)-s.At(0, 0), s.At(1, 1))
			if math.Abs(apart/(math.Sqrt2*drift)-1) > 1e-5 {
				t.Errorf("%d unknowns, drift %g: the deviation of a difference is %g", n, drift, apart)
			}
		}
	}
}
