package linalg

import "math"

// LU factors a square matrix in place, and solves with the factors. It skips the
// zeros at both ends of each row, so a band of width w costs n*w^2 to eliminate
// and n*w to solve with. No method allocates.
//
// LAPACK's routines in gonum do not see a band, and are slower at every size that
// a plant has: see BenchmarkLU.
type LU struct {
	// A is the matrix, n x n. The caller fills it before each factorization, which
	// overwrites it with the factors and the reciprocals of the pivots.
	A []float64

	n, rank       int
	rows, columns []int // what was exchanged with k at step k
	first, end    []int // row i is zero outside [first[i], end[i])
}

// NewLU allocates for matrices of n rows.
func NewLU(n int) *LU {
	return &LU{A: make([]float64, n*n), n: n, rows: make([]int, n), columns: make([]int, n), first: make([]int, n), end: make([]int, n)}
}

// SetShifted sets A to I - h*J, where the rows of J are stride cells apart.
func (f *LU) SetShifted(h float64, jacobian []float64, stride int) {
	for i := range f.n {
		row := f.row(i)
		for j, v := range jacobian[i*stride:][:len(row)] {
			row[j] = -h * v
		}
		row[i]++
	}
}

// Factor eliminates with partial pivoting, and reports whether every pivot was finite and not zero.
func (f *LU) Factor() bool {
	n, a, below := f.n, f.A, f.measure()
	for k := range n {
		best, bottom := k, min(n, k+below+1)
		for i := k + 1; i < bottom; i++ {
			if math.Abs(a[i*n+k]) > math.Abs(a[best*n+k]) {
				best = i
			}
		}
		f.exchange(k, best, k)
		if size := math.Abs(a[k*n+k]); !(size > 0 && size <= math.MaxFloat64) {
			return false
		}
		f.eliminate(k, bottom)
	}
	return true
}

// FactorComplete eliminates with complete pivoting until no entry left is above
// negligible, and returns the rank. Solve then gives 0 for the unknowns that the system leaves open.
func (f *LU) FactorComplete(negligible float64) (rank int) {
	n := f.n
	f.measure()
	for k := range n {
		row, column, largest := -1, -1, negligible
		for i := k; i < n; i++ {
			for j := max(k, f.first[i]); j < f.end[i]; j++ {
				if size := math.Abs(f.A[i*n+j]); size > largest {
					row, column, largest = i, j, size
				}
			}
		}
		if row < 0 {
			break
		}
		f.exchange(k, row, column)
		f.eliminate(k, n)
	}
	return f.rank
}

// FactorPositive takes its pivots from the diagonal, which makes them independent
// of the unknowns' units. It stops, and reports false, when no positive one is left.
func (f *LU) FactorPositive() bool {
	n, a := f.n, f.A
	f.measure()
	for k := range n {
		best := k
		if a[k*n+k] <= 0 {
			for i := k + 1; i < n; i++ {
				if a[i*n+i] > a[best*n+best] {
					best = i
				}
			}
		}
		if f.exchange(k, best, best); a[k*n+k] <= 0 {
			return false
		}
		f.eliminate(k, n)
	}
	return true
}

func (f *LU) row(i int) []float64 { return f.A[i*f.n:][:f.n] }

// measure finds the ends of the rows, and returns how far the band reaches below the diagonal.
func (f *LU) measure() (below int) {
	for i := range f.n {
		row, first, end := f.row(i), 0, f.n
		for first < i && row[first] == 0 {
			first++
		}
		for end > i+1 && row[end-1] == 0 {
			end--
		}
		f.first[i], f.end[i], below = first, end, max(below, i-first)
	}
	f.rank = 0
	return below
}

// exchange brings the entry at (row, column) to (k, k).
func (f *LU) exchange(k, row, column int) {
	f.rows[k], f.columns[k] = row, column
	if row != k {
		first, end := min(f.first[k], f.first[row]), max(f.end[k], f.end[row])
		swap(f.row(k)[first:end], f.row(row)[first:end])
		f.first[k], f.first[row] = min(k, f.first[row]), f.first[k]
		f.end[k], f.end[row] = f.end[row], max(row+1, f.end[k])
	}
	if column != k {
		for i := range f.n {
			r := f.row(i)
			r[k], r[column] = r[column], r[k]
			f.first[i], f.end[i] = min(f.first[i], k), max(f.end[i], column+1)
		}
	}
}

func swap(p, q []float64) {
	for i := range p {
		p[i], q[i] = q[i], p[i]
	}
}

// eliminate clears column k in the rows above bottom.
func (f *LU) eliminate(k, bottom int) {
	n, a, end := f.n, f.A, f.end[k]
	inverse := 1 / a[k*n+k]
	a[k*n+k], f.rank = inverse, k+1
	pivotRow := a[k*n+k+1 : k*n+end]
	for i := k + 1; i < bottom; i++ {
		if a[i*n+k] != 0 {
			a[i*n+k] *= inverse
			Axpy(a[i*n+k+1:i*n+end], -a[i*n+k], pivotRow)
			f.end[i] = max(f.end[i], end)
		}
	}
}

// Solve replaces b with the solution for that right-hand side.
func (f *LU) Solve(b []float64) {
	n, a := f.n, f.A
	for i, j := range f.rows[:f.rank] {
		b[i], b[j] = b[j], b[i]
		b[i] -= shortDot(a[i*n+f.first[i]:i*n+i], b[f.first[i]:])
	}
	clear(b[f.rank:n])
	for i := f.rank - 1; i >= 0; i-- {
		b[i] = (b[i] - shortDot(a[i*n+i+1:i*n+f.end[i]], b[i+1:])) * a[i*n+i]
	}
	for i := f.rank - 1; i >= 0; i-- {
		j := f.columns[i]
		b[i], b[j] = b[j], b[i]
	}
}

// shortDot spares the shortest rows a call.
func shortDot(a, b []float64) (sum float64) {
	if len(a) >= 8 {
		return Dot(a, b)
	}
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// SolveRows is Solve for all the columns of b, whose rows have stride cells.
func (f *LU) SolveRows(b []float64, stride int) {
	row := func(i int) []float64 { return b[i*stride:][:stride] }
	subtract := func(i, from, to int) {
		for j, v := range f.row(i)[from:to] {
			if v != 0 {
				Axpy(row(i), -v, row(from+j))
			}
		}
	}
	for i, j := range f.rows[:f.rank] {
		if i != j {
			swap(row(i), row(j))
		}
		subtract(i, f.first[i], i)
	}
	clear(b[f.rank*stride : f.n*stride])
	for i := f.rank - 1; i >= 0; i-- {
		subtract(i, i+1, f.end[i])
		for j, v := range row(i) {
			b[i*stride+j] = v * f.A[i*f.n+i]
		}
	}
	for i := f.rank - 1; i >= 0; i-- {
		if j := f.columns[i]; i != j {
			swap(row(i), row(j))
		}
	}
}
