package lq

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

const (
	// onBound is how near, in scales, an input must be to a bound or a kink to be on it.
	onBound = 1e-6
	// At a stiffness of 1, a limit that is not pressed has the curvature of a barrier
	// of barrierShare swings, and every input that of inputShare swings over its span.
	barrierShare = 0.1
	inputShare   = 0.01
)

// Hold sets each stage's Ahead, Gradient and Hessian for later inputs that stay as
// they are, and with no regard to limits. The last stage's Ahead is given.
func (m *Model) Hold() { m.backward(false, Caution{}) }

// Caution says how far the cost ahead makes up for not seeing the limits come. With
// none it is that of the Lagrangian, which for a convex problem is a lower bound.
type Caution struct {
	// Stiffness adds curvature at each limit, the more the nearer it is and the harder it is pressed.
	Stiffness float64
	// Shy adds the slope of that barrier too, which draws a plan away from the hard limits.
	Shy bool
}

// Respond sets them, and the gains, for later inputs that respond. The trajectory
// should be optimal within the bounds of the inputs, and the multipliers its own.
func (m *Model) Respond(c Caution) { m.backward(true, c) }

func (m *Model) backward(respond bool, c Caution) {
	nx, nz, w := m.States, m.States+m.Inputs, m.Width
	q, gradient := m.stage, m.gradient
	for k := len(m.Stages) - 1; k >= 0; k-- {
		s := &m.Stages[k]
		copy(m.hessian, s.Ahead[w:])
		clear(gradient)
		for j := range nx {
			slope, curvature := m.expand(s, j, respond, c)
			m.hessian[j*w+j] += curvature
			linalg.Axpy(gradient, s.Ahead[j]+slope, s.Jacobian[j*w:][:w])
		}
		linalg.Mul(m.product, w, m.hessian, w, 1, s.Jacobian, w, nx, w, nx)
		linalg.Mul(q, w, s.Jacobian, 1, w, m.product, w, nz, w, nx)
		for j := nx; j < nz; j++ {
			q[j*w+j] += 2 * s.Weight[j]
			gradient[j] += s.Slope[j]
			if respond && m.Scale[j] > 0 {
				q[j*w+j] += (1e-9 + c.Stiffness*inputShare) * m.Swing / (m.Scale[j] * m.Scale[j])
			}
		}
		for j := nz; j < m.Outputs; j++ {
			slope, curvature := m.expand(s, j, respond, c)
			row := s.Jacobian[j*w:][:w]
			linalg.Axpy(gradient, slope, row)
			for l := 0; l < nz && curvature != 0; l++ {
				if row[l] != 0 {
					linalg.Axpy(q[l*w:][:w], curvature*row[l], row)
				}
			}
		}
		copy(s.Hessian, q[nx*w:])
		copy(s.Gradient, gradient[nx:])
		if respond {
			m.eliminate(s, c.Stiffness)
		}
		if k > 0 {
			ahead := m.Stages[k-1].Ahead
			copy(ahead, gradient)
			copy(ahead[w:], q)
		}
	}
}

// expand returns the first two derivatives of output j's cost.
func (m *Model) expand(s *Stage, j int, limits bool, c Caution) (slope, curvature float64) {
	slope, curvature = s.Slope[j], 2*s.Weight[j]
	if !limits {
		return slope, curvature
	}
	if slope += s.Multiplier[j]; c.Stiffness > 0 && s.Square[j] > 0 && s.Excess(j, s.Value[j]) > 0 {
		curvature += 2 * s.Square[j]
	}
	if slack := min(s.Value[j]-s.Lower[j], s.Upper[j]-s.Value[j]); c.Stiffness > 0 && m.Scale[j] > 0 && slack <= math.MaxFloat64 {
		room := m.Scale[j] + math.Abs(slack)
		if c.Shy && !m.Soft[j] {
			above, below := m.Scale[j]+math.Abs(s.Upper[j]-s.Value[j]), m.Scale[j]+math.Abs(s.Value[j]-s.Lower[j])
			slope += c.Stiffness * barrierShare * m.Swing * (1/above - 1/below)
		}
		curvature += c.Stiffness * (math.Abs(s.Multiplier[j]) + barrierShare*m.Swing/room) / room
	}
	return slope, curvature
}

// eliminate minimizes the stage's quadratic over its inputs, the last in Order first.
func (m *Model) eliminate(s *Stage, stiffness float64) {
	nx, w, q := m.States, m.Width, m.stage
	for at := m.Inputs - 1; at >= 0; at-- {
		i := m.Order[at]
		j, gain := nx+i, s.Gain[i*w:][:w]
		clear(gain)
		residual, multiplier := m.balance(s, i, m.gradient[j])
		pivot := q[j*w+j] + stiffness*multiplier/m.Scale[j]
		if !(pivot > 0) || !float.Finite(pivot) {
			continue
		}
		row := q[j*w:][:w]
		for l := range nx {
			gain[l] = -row[l] / pivot
		}
		for _, earlier := range m.Order[:at] {
			gain[nx+earlier] = -row[nx+earlier] / pivot
		}
		linalg.Axpy(m.gradient, residual, gain)
		for l, g := range gain {
			if g != 0 {
				linalg.Axpy(q[l*w:][:w], g, row)
			}
		}
	}
}

// balance splits the slope that input i meets into what would move it, and the
// multiplier of the bound or the kink that holds it.
func (m *Model) balance(s *Stage, i int, slope float64) (residual, multiplier float64) {
	j := m.States + i
	u, near, l1 := s.Value[j], onBound*m.Scale[j], m.L1[i]+m.Envelope[i]
	up, down := slope+l1, l1-slope // what a move each way costs
	if u < -near {
		up -= 2 * l1
	} else if u > near {
		down -= 2 * l1
	}
	if u >= s.Upper[j]-near {
		up = math.Inf(1)
	}
	if u <= s.Lower[j]+near {
		down = math.Inf(1)
	}
	switch {
	case !m.Movable[j] && math.IsInf(up+down, 1): // a level that the trajectory is kept on
		return 0, math.Abs(min(up, down))
	case up < 0:
		return up, 0
	case down < 0:
		return -down, 0
	}
	return 0, min(up, down)
}
