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

// scaling is a factor for each row and each column of a matrix.
type scaling struct {
	rows, columns []float64
	factors       []float64  // of one pass
	entries       [][2]int32 // the row and the column of those that are not zero
}

func newScaling(rows, columns int) scaling {
	return scaling{make([]float64, rows), make([]float64, columns), make([]float64, max(rows, columns)), make([][2]int32, 0, rows*columns)}
}

// balance scales the rows and columns of a until the largest entry in each is
// near 1 (Ruiz), and keeps the factors. They are powers of 2, so no digit is
// lost. It takes the units out of a decision on rank.
func (s *scaling) balance(a []float64) {
	n := len(s.columns)
	s.entries = s.entries[:0]
	for i := range s.rows {
		s.rows[i] = 1
		for j, v := range a[i*n:][:n] {
			if v != 0 {
				s.entries = append(s.entries, [2]int32{int32(i), int32(j)})
			}
		}
	}
	for j := range s.columns {
		s.columns[j] = 1
	}
	for pass, moved := 0, true; moved && pass < 16; pass++ {
		moved = s.rescale(a, 0, s.rows)
		moved = s.rescale(a, 1, s.columns) || moved
	}
}

// rescale takes each row (along 0) or each column (along 1) halfway to a largest entry of 1.
func (s *scaling) rescale(a []float64, along int, totals []float64) (moved bool) {
	factors, n := s.factors[:len(totals)], len(s.columns)
	clear(factors)
	for _, e := range s.entries {
		factors[e[along]] = max(factors[e[along]], math.Abs(a[int(e[0])*n+int(e[1])]))
	}
	for k, largest := range factors {
		_, exponent := math.Frexp(largest)
		factors[k], moved = math.Ldexp(1, -exponent/2), moved || exponent/2 != 0
		totals[k] *= factors[k]
	}
	for _, e := range s.entries {
		a[int(e[0])*n+int(e[1])] *= factors[e[along]]
	}
	return moved
}

// square is a linear system that may be singular.
type square struct {
	a, b []float64
	scaling
	lu *linalg.LU
}

func newSquare(n int) square {
	lu := linalg.NewLU(n)
	return square{make([]float64, n*n), make([]float64, n), newScaling(n, n), lu}
}

// solve writes to x a solution of a x = b. Unknowns that the system leaves open are 0. It destroys a and b.
func (s *square) solve(x []float64) {
	s.balance(s.a)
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
