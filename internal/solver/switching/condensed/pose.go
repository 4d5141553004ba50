package condensed

import (
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
)

// Condenser eliminates the states from a model.
type Condenser struct {
	Problem
	model           *lq.Model
	response, moved []float64 // of the state to the inputs, and of the next state
	gradients       []float64 // backs the rows
}

// NewCondenser returns a condenser for at most so many stages of a model, and of its limited outputs.
func NewCondenser(m *lq.Model, stages, limited int) *Condenser {
	n := stages * m.Inputs
	columns := linalg.Pad(n)
	return &Condenser{
		Problem: Problem{
			Hessian: linalg.Aligned(n * columns), Stride: columns, Gradient: make([]float64, n),
			Point: make([]float64, n), Rows: make([]Row, 0, stages*limited),
		},
		model: m, response: linalg.Aligned(m.States * columns), moved: linalg.Aligned(m.States * columns),
		gradients: linalg.Aligned((stages*limited + 1) * columns),
	}
}

// Pose writes the Hessian, the gradient, the point and the rows. Passing a hard
// limit by its output's scale costs hard, and by slack scales or less is let be.
//
// With every later input held, the model's Hessian at a stage has the blocks of the
// condensed one, but for the response of that stage's state to the inputs before it.
func (c *Condenser) Pose(hard, slack float64) {
	m, columns := c.model, c.Stride
	nx, nu, w := m.States, m.Inputs, m.Width
	m.Hold()
	clear(c.response)
	clear(c.moved)
	c.Rows, c.Point = c.Rows[:0], c.Point[:len(m.Stages)*nu]
	for k := range m.Stages {
		s, before := &m.Stages[k], k*nu
		if before > 0 {
			linalg.Mul(c.Hessian[before*columns:], columns, s.Hessian, w, 1, c.response, columns, nu, linalg.Pad(before), nx)
			linalg.Mul(c.moved, columns, s.Jacobian, w, 1, c.response, columns, nx, linalg.Pad(before), nx)
		}
		for i := range nu {
			copy(c.Hessian[(before+i)*columns+before:], m.Row(s.Hessian, i)[nx:])
			c.Gradient[before+i], c.Point[before+i] = s.Gradient[i], s.Value[nx+i]
		}
		for j := range nx {
			copy(c.moved[j*columns+before:], m.Row(s.Jacobian, j)[nx:])
		}
		for j := range m.Outputs {
			if !m.IsInput(j) && s.Limited(j) {
				c.addRow(s, j, before, hard, slack)
			}
		}
		c.response, c.moved = c.moved, c.response
	}
	linalg.Mirror(c.Hessian, columns, len(c.Point))
}

// addRow lists the limit on output j of a stage, which has so many variables before its own.
func (c *Condenser) addRow(s *lq.Stage, j, before int, hard, slack float64) {
	m, y := c.model, s.Value[j]
	jacobian, gradient := m.Row(s.Jacobian, j), c.gradients[len(c.Rows)*c.Stride:]
	if before > 0 {
		linalg.Mul(gradient, c.Stride, jacobian, m.Width, 1, c.response, c.Stride, 1, linalg.Pad(before), m.States)
	}
	copy(gradient[before:], jacobian[m.States:])
	row := Row{Gradient: gradient[:before+m.Inputs], Value: y, Lower: s.Lower[j], Upper: s.Upper[j]}
	if excess := s.Excess(j, y); m.Soft[j] { // a secant stands in for the square
		row.Price = s.Price[j] + s.Square[j]*max(2*excess, m.Scale[j]/4)
	} else if m.Scale[j] > 0 {
		if row.Price = hard / m.Scale[j]; excess <= slack*m.Scale[j] {
			row.Lower, row.Upper = min(y, row.Lower), max(y, row.Upper)
		}
	}
	c.Rows = append(c.Rows, row)
}

// Growth returns how much more curvature an input meets at the first stage than
// halfway through. It is large for a plant too unstable to be condensed.
func (c *Condenser) Growth() float64 {
	nu, growth := c.model.Inputs, 1.0
	for i := range nu {
		if late := c.Hessian[(len(c.model.Stages)/2*nu+i)*(c.Stride+1)]; late > 0 {
			growth = max(growth, c.Hessian[i*(c.Stride+1)]/late)
		}
	}
	return growth
}
