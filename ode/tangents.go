package ode

import "github.com/proxmpc/proxmpc/internal/linalg"

// Above this many states, it pays to look for the zeros of a Jacobian.
const sparseFrom = 48

// tangents holds the derivatives of a state by the first state and the held
// values: n x width, in rows of stride cells. Below those rows, each matrix has
// the derivatives of the held values themselves, which never change.
type tangents struct {
	n, width, stride int
	state            []float64
	work             [][]float64
}

func newTangents(n, held, spare int) tangents {
	g := tangents{n: n, width: n + held, stride: tangentStride(n + held)}
	matrix := func() []float64 {
		m := linalg.Aligned(g.width * g.stride)
		for j := n; j < g.width; j++ {
			m[j*g.stride+j] = 1
		}
		return m[:n*g.stride]
	}
	g.state = matrix()
	for range spare {
		g.work = append(g.work, matrix())
	}
	return g
}

func (g *tangents) start() {
	clear(g.state)
	for i := range g.n {
		g.state[i*g.stride+i] = 1
	}
}

func (g *tangents) copyTo(dst []float64) {
	for i := range g.n {
		copy(dst[i*g.width:][:g.width], g.state[i*g.stride:])
	}
}

// chain sets slope to the tangents of f, given its Jacobian and the tangents of its argument.
func (g *tangents) chain(slope, jacobian, point []float64) {
	if g.n < sparseFrom || !mostlyZero(jacobian) {
		linalg.Mul(slope, g.stride, jacobian, g.width, 1, point, g.stride, g.n, g.stride, g.n)
	} else {
		for i := range g.n {
			combineRows(slope[i*g.stride:][:g.stride], jacobian[i*g.width:][:g.n], point)
		}
	}
	g.addHeld(slope, 1, jacobian)
}

// addHeld adds a multiple of the derivatives by the held values to their columns of dst.
func (g *tangents) addHeld(dst []float64, factor float64, jacobian []float64) {
	for i := range g.n {
		for j := g.n; j < g.width; j++ {
			dst[i*g.stride+j] += factor * jacobian[i*g.width+j]
		}
	}
}

func mostlyZero(matrix []float64) bool {
	filled := 0
	for _, v := range matrix {
		if v != 0 {
			filled++
		}
	}
	return 8*filled < len(matrix)
}
