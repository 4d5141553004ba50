package linalg

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/lapack/gonum"
	"gonum.org/v1/gonum/mat"
)

// banded returns a random matrix whose small diagonal makes elimination exchange rows.
func banded(random *rand.Rand, n, below, above int) []float64 {
	a := make([]float64, n*n)
	for i := range n {
		for j := max(0, i-below); j <= min(n-1, i+above); j++ {
			a[i*n+j] = random.NormFloat64()
		}
		a[i*n+i] /= 2
	}
	return a
}

// backwardError returns |Ax - b| over |A||x|, for x and b of the same width.
func backwardError(n int, a, x, b []float64) float64 {
	var r mat.Dense
	matrix, solution := mat.NewDense(n, n, a), mat.NewDense(n, len(x)/n, x)
	r.Mul(matrix, solution)
	r.Sub(&r, mat.NewDense(n, len(b)/n, b))
	return r.Norm(2) / matrix.Norm(2) / solution.Norm(2)
}

func TestLUSolvesBandedAndDenseSystems(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		n := 1 + random.IntN(24)
		a, f := banded(random, n, random.IntN(n), random.IntN(n)), NewLU(n)
		for name, factor := range map[string]func() bool{"partial": f.Factor, "complete": func() bool { return f.FactorComplete(0) == n }} {
			if copy(f.A, a); !factor() {
				t.Fatalf("%s: %v is said to be singular", name, a)
			}
			many := banded(random, n, n, n)
			one, rows := slices.Clone(many[:n]), slices.Clone(many)
			f.Solve(one)
			f.SolveRows(rows, n)
			if e := max(backwardError(n, a, one, many[:n]), backwardError(n, a, rows, many)); !(e < 1e-14) {
				t.Fatalf("%s, n = %d: backward error %g", name, n, e)
			}
		}
	}
}

func TestLUOnSingularMatrices(t *testing.T) {
	f := NewLU(3)
	for _, a := range [][]float64{{1, 2, 0, 2, 4, 0, 0, 0, 1}, {math.NaN(), 0, 0, 0, 1, 0, 0, 0, 1}} {
		if copy(f.A, a); f.Factor() {
			t.Errorf("%v is said to be regular", a)
		}
	}
	copy(f.A, []float64{1, 2, 0, 2, 4, 0, 0, 0, 1})
	rank, b := f.FactorComplete(1e-13), []float64{2, 4, 5}
	if f.Solve(b); rank != 2 || !slices.Equal(b, []float64{0, 1, 5}) {
		t.Errorf("rank %d, solution %v", rank, b)
	}
}

func TestPositivePivotsShowGrowth(t *testing.T) {
	f := NewLU(2)
	for _, c := range []struct {
		jacobian []float64
		want     bool
	}{{[]float64{-5, 1, 1, -5}, true}, {[]float64{0, 1, 4, 0}, false}, {[]float64{2, -9, 9, -3}, true}} {
		if f.SetShifted(1, c.jacobian, 2); f.FactorPositive() != c.want {
			t.Errorf("I - %v: want %v", c.jacobian, c.want)
		}
	}
}

func BenchmarkLU(b *testing.B) {
	for _, c := range [][2]int{{3, 3}, {12, 12}, {40, 40}, {100, 100}, {100, 1}} {
		n := c[0]
		a, f, x := banded(rand.New(rand.NewPCG(1, 2)), n, c[1], c[1]), NewLU(n), make([]float64, n)
		b.Run(fmt.Sprintf("n=%d/band=%d/ours", n, c[1]), func(b *testing.B) {
			for b.Loop() {
				copy(f.A, a)
				f.Factor()
				f.Solve(x)
			}
		})
		b.Run(fmt.Sprintf("n=%d/band=%d/gonum", n, c[1]), func(b *testing.B) {
			for b.Loop() {
				copy(f.A, a)
				gonum.Implementation{}.Dgetrf(n, n, f.A, n, f.rows)
				gonum.Implementation{}.Dgetrs(blas.NoTrans, n, 1, f.A, n, f.rows, x, 1)
			}
		})
	}
}
