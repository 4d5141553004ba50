package steady

import "math"

// negligible is the size, in a balanced matrix, below which a pivot is rounding.
const negligible = 1e-13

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
	order         []int
}

func newSquare(n int) square {
	return square{make([]float64, n*n), make([]float64, n), make([]float64, n), make([]float64, n), make([]int, n)}
}

// solve writes to x a solution of a x = b, by elimination with complete
// pivoting. Unknowns that the system leaves open are 0. It destroys a and b.
func (s *square) solve(x []float64) {
	n, a, b := len(s.b), s.a, s.b
	balance(a, s.rows, s.columns)
	for i := range b {
		b[i] *= s.rows[i]
		s.order[i] = i
	}
	rank := 0
	for ; rank < n && s.pivot(rank); rank++ {
		top := a[rank*n : (rank+1)*n]
		for i := rank + 1; i < n; i++ {
			row := a[i*n : (i+1)*n]
			if factor := row[rank] / top[rank]; factor != 0 {
				for j := rank; j < n; j++ {
					row[j] -= factor * top[j]
				}
				b[i] -= factor * b[rank]
			}
		}
	}
	clear(x)
	for i := rank - 1; i >= 0; i-- {
		for j := i + 1; j < rank; j++ {
			b[i] -= a[i*n+j] * b[j]
		}
		b[i] /= a[i*n+i]
		x[s.order[i]] = b[i] * s.columns[s.order[i]]
	}
}

// pivot brings the largest entry that is left to place (k, k), if there is one.
func (s *square) pivot(k int) bool {
	n, a := len(s.b), s.a
	row, column, largest := -1, -1, negligible
	for i := k; i < n; i++ {
		for j := k; j < n; j++ {
			if size := math.Abs(a[i*n+j]); size > largest {
				row, column, largest = i, j, size
			}
		}
	}
	if row < 0 {
		return false
	}
	for j := range n {
		a[k*n+j], a[row*n+j] = a[row*n+j], a[k*n+j]
	}
	for i := range n {
		a[i*n+k], a[i*n+column] = a[i*n+column], a[i*n+k]
	}
	s.b[k], s.b[row] = s.b[row], s.b[k]
	s.order[k], s.order[column] = s.order[column], s.order[k]
	return true
}
