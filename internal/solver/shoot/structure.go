package shoot

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// Structure is what the form of the equations shows. Where there is only a Plant, the worst is assumed.
type Structure struct {
	// Nonlinear marks the states whose step, and the signals whose value, is not affine in z.
	Nonlinear []bool
	// Reachable marks the outputs that depend on an input, however indirectly.
	Reachable []bool
	// LinearStep says that no state is Nonlinear, and Affine that no output is.
	LinearStep, Affine bool
}

func (e *equations) structure(shape *ocp.Shape) Structure {
	s := Structure{Nonlinear: make([]bool, shape.Outputs), Reachable: make([]bool, shape.Outputs)}
	nonlinear := e.nonlinear()
	for j := range shape.States {
		s.Nonlinear[j] = e.step == nil || nonlinear[e.liftedStep[j]]
	}
	for l := range shape.Signals {
		s.Nonlinear[shape.Size+l] = e.signals == nil || nonlinear[e.liftedSignals[l]]
	}
	s.LinearStep, s.Affine = !slices.Contains(s.Nonlinear[:shape.States], true), !slices.Contains(s.Nonlinear, true)

	for j := range shape.Size {
		s.Reachable[j] = j >= shape.States || e.step == nil
	}
	for k, grew := 0, true; k <= shape.Horizon && grew; k++ {
		reached := e.Depends(func(array, index int) bool { return array == pointArray && s.Reachable[index] })
		grew = false
		for j, n := range e.step {
			grew = grew || reached[n] && !s.Reachable[j]
			s.Reachable[j] = s.Reachable[j] || reached[n]
		}
		for l := range shape.Signals {
			s.Reachable[shape.Size+l] = e.signals == nil || reached[e.liftedSignals[l]]
		}
	}
	return s
}

// nonlinear reports, for each node, whether it is not affine in z.
func (e *equations) nonlinear() []bool {
	varies := e.Depends(func(array, _ int) bool { return array == pointArray })
	nonlinear := make([]bool, e.Len())
	for n := range nonlinear {
		d, affine := e.Def(expr.Node(n)), false
		switch d.Op {
		case expr.Var, expr.Neg, expr.Add, expr.Sub:
			affine = true
		case expr.Mul:
			affine = !varies[d.A] || !varies[d.B]
		case expr.Div:
			affine = !varies[d.B]
		case expr.Select:
			affine = !varies[d.A]
		}
		nonlinear[n] = varies[n] && (!affine || nonlinear[d.A] || nonlinear[d.B] || nonlinear[d.C])
	}
	return nonlinear
}
