package steady

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

// In a balanced matrix, a pivot below negligible is rounding, and one above sound surely is not.
const (
	negligible = 1e-13
	sound      = 1e-7
)

// balance scales the rows and columns of a until the largest entry in each is
// near 1 (Ruiz), and returns the factors in rows and columns. They are powers
// of 2, so no digit is lost. It takes the units out of a decision on rank.
func balance(a, rows, columns []float64) {
	m, n := len(rows), len(columns)
	for i := range rows {
		rows[i] = 1
	}
	for j := range columns {
		columns[j] = 1
	}
	for pass, moved := 0, true; moved && pass < 16; pass++ {
		moved = false
		for i := range rows {
			moved = rescale(a[i*n:], n, 1, &rows[i]) || moved
		}
		for j := range columns {
			moved = rescale(a[j:], m, n, &columns[j]) || moved
		}
	}
}

// rescale takes a row or column halfway to a largest entry of 1.
func rescale(a []float64, count, stride int, total *float64) (moved bool) {
	var largest float64
	for k := range count {
		largest = max(largest, math.Abs(a[k*stride]))
	}
	_, exponent := math.Frexp(largest)
	if exponent/2 == 0 {
		return false
	}
	factor := math.Ldexp(1, -exponent/2)
	for k := range count {
		a[k*stride] *= factor
	}
	*total *= factor
	return true
}

// square is a linear system that may be singular.
type square struct {
	a, b          []float64
	rows, columns []float64
	lu            *linalg.LU
}

func newSquare(n int) square {
	lu := linalg.NewLU(n)
	return square{make([]float64, n*n), make([]float64, n), make([]float64, n), make([]float64, n), lu}
}

// solve writes to x a solution of a x = b. Unknowns that the system leaves open are 0. It destroys a and b.
func (s *square) solve(x []float64) {
	balance(s.a, s.rows, s.columns)
	for i, scale := range s.rows {
		s.b[i] *= scale
	}
	if !s.factorRegular() {
		copy(s.lu.A, s.a)
		s.lu.FactorComplete(negligible)
	}
	s.lu.Solve(s.b)
	for j, scale := range s.columns {
		x[j] = s.b[j] * scale
	}
}

// factorRegular tries partial pivoting, which is far quicker but cannot judge a rank.
func (s *square) factorRegular() bool {
	copy(s.lu.A, s.a)
	regular, n := s.lu.Factor(), len(s.b)
	for k := 0; regular && k < n; k++ {
		regular = math.Abs(s.lu.A[k*n+k]) < 1/sound // it holds the pivot's reciprocal
	}
	return regular
}
