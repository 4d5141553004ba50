package ode

import "github.com/proxmpc/proxmpc/internal/linalg"

// tangents holds the derivatives of a state by the first state and the held values: the
// columns of an n x width matrix from first on, in rows of stride cells.
type tangents struct {
	n, width      int
	first, stride int
	state         []float64
	work          [][]float64
}

// newTangents leaves room below each matrix for the derivatives of the held values themselves, which never change.
func newTangents(n, held, stride, spare int) tangents {
	g := tangents{n: n, width: n + held, stride: stride}
	matrix := func() []float64 {
		m := linalg.Aligned(g.width * stride)
		for j := n; j < min(g.width, stride); j++ {
			m[j*stride+j] = 1
		}
		return m[:n*stride]
	}
	g.state = matrix()
	for range spare {
		g.work = append(g.work, matrix())
	}
	return g
}

func (g *tangents) start(first int) {
	clear(g.state)
	g.first = first
	for i := first; i < min(g.n, first+g.stride); i++ {
		g.state[i*g.stride+i-first] = 1
	}
}

func (g *tangents) copyTo(dst []float64) {
	for i := range g.n {
		copy(dst[i*g.width:][g.first:g.width], g.state[i*g.stride:][:g.stride])
	}
}

// addHeld adds a multiple of the derivatives by the held values to their columns of dst, which has all columns.
func (g *tangents) addHeld(dst []float64, factor float64, jacobian []float64) {
	for i := range g.n {
		for j := g.n; j < g.width; j++ {
			dst[i*g.stride+j] += factor * jacobian[i*g.width+j]
		}
	}
}
