package ode

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// lu factors I - shift*J, for the states' part J of a system's Jacobian.
type lu struct {
	n, width int
	a        []float64 // the factors, with the reciprocals of the pivots on the diagonal
	swaps    []int
}

func newLU(n, held int) lu {
	return lu{n: n, width: n + held, a: make([]float64, n*n), swaps: make([]int, n)}
}

func (f *lu) load(shift float64, jacobian []float64) {
	for i := range f.n {
		row := f.a[i*f.n:][:f.n]
		for j, v := range jacobian[i*f.width:][:f.n] {
			row[j] = -shift * v
		}
		row[i]++
	}
}

// factor reports whether the matrix is regular.
func (f *lu) factor(shift float64, jacobian []float64) bool {
	f.load(shift, jacobian)
	n, a := f.n, f.a
	for k := range n {
		best := k
		for i := k + 1; i < n; i++ {
			if math.Abs(a[i*n+k]) > math.Abs(a[best*n+k]) {
				best = i
			}
		}
		f.swaps[k] = best
		swapRows(a, n, k, best)
		if a[k*n+k] == 0 || !float.Finite(a[k*n+k]) {
			return false
		}
		f.eliminate(k)
	}
	return true
}

// grows reports whether J seems to have a real eigenvalue above 1/h, which shows
// as a pivot of I - h*J that is not positive. Pivots taken from the diagonal do
// not depend on the states' units. It overwrites the factors.
func (f *lu) grows(h float64, jacobian []float64) bool {
	f.load(h, jacobian)
	n, a := f.n, f.a
	for k := range n {
		best := k
		if a[k*n+k] <= 0 {
			for i := k + 1; i < n; i++ {
				if a[i*n+i] > a[best*n+best] {
					best = i
				}
			}
			swapRows(a, n, k, best)
			for i := k; i < n; i++ {
				a[i*n+k], a[i*n+best] = a[i*n+best], a[i*n+k]
			}
		}
		if a[k*n+k] <= 0 {
			return true
		}
		f.eliminate(k)
	}
	return false
}

func (f *lu) eliminate(k int) {
	n, a := f.n, f.a
	inverse := 1 / a[k*n+k]
	a[k*n+k] = inverse
	pivotRow := a[k*n+k+1 : (k+1)*n]
	for i := k + 1; i < n; i++ {
		if a[i*n+k] != 0 {
			a[i*n+k] *= inverse
			linalg.Axpy(a[i*n+k+1:(i+1)*n], -a[i*n+k], pivotRow)
		}
	}
}

func swapRows(a []float64, stride, i, j int) {
	if i == j {
		return
	}
	p, q := a[i*stride:][:stride], a[j*stride:][:stride]
	for k := range p {
		p[k], q[k] = q[k], p[k]
	}
}

// solve replaces b with the solution for that right-hand side.
func (f *lu) solve(b []float64) {
	n := f.n
	for i, j := range f.swaps {
		b[i], b[j] = b[j], b[i]
		b[i] -= dot(f.a[i*n:][:i], b)
	}
	for i := n - 1; i >= 0; i-- {
		b[i] = (b[i] - dot(f.a[i*n+i+1:(i+1)*n], b[i+1:])) * f.a[i*n+i]
	}
}

// dot spares the shortest rows a call.
func dot(a, b []float64) (sum float64) {
	if len(a) >= 8 {
		return linalg.Dot(a, b)
	}
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// solveRows is solve for all the columns of b, whose rows have stride cells.
func (f *lu) solveRows(b []float64, stride int) {
	n := f.n
	subtract := func(i, from, to int) []float64 {
		row := b[i*stride:][:stride]
		for j := from; j < to; j++ {
			if v := f.a[i*n+j]; v != 0 {
				linalg.Axpy(row, -v, b[j*stride:])
			}
		}
		return row
	}
	for i, j := range f.swaps {
		swapRows(b, stride, i, j)
		subtract(i, 0, i)
	}
	for i := n - 1; i >= 0; i-- {
		row, inverse := subtract(i, i+1, n), f.a[i*n+i]
		for j := range row {
			row[j] *= inverse
		}
	}
}

func fill(dst []float64, v float64) {
	for i := range dst {
		dst[i] = v
	}
}
