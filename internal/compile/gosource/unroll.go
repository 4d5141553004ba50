package gosource

import (
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/model"
)

const jacobianLength = "NumStates*(NumStates+NumInputs)"

// evaluation writes the dynamics (of kind State) or the signals, and their Jacobian.
func (w *writer) evaluation(kind model.Kind, name, jacobian, count string) {
	build := func() []expr.Node {
		g := w.newGraph()
		roots := w.def.SignalNodes(g, w.t, w.x, w.u, w.p)
		if kind == model.State {
			roots = append(roots, w.def.Dynamics(g, w.t, w.x, w.u, w.p)...)
		}
		roots = tune(g, roots)
		for i, suffix := range slices.Backward(w.suffixes[model.Signal]) {
			w.labels[roots[i]] = "s" + suffix
		}
		return roots[len(roots)-len(w.suffixes[kind]):]
	}
	w.open("writes one value for each "+kind.String()+".", name, []argument{{"dst", count}}, "t")
	w.assign(w.vector("dst", kind, build(), false))
	w.line("}")

	w.open("writes the derivatives of "+name+" that are not zero.", jacobian, []argument{{"dst", count + "*(NumStates+NumInputs)"}}, "t")
	roots := build()
	w.assign(cells("dst", tune(w.g, slices.Concat(w.g.Jacobian(roots, w.arguments())...))))
	w.line("}")
}

// stepping writes the integrator's functions.
type stepping struct {
	*writer
	substeps int
	limit    int // on the operations of one unrolled function
}

// advance returns the next state, or nil if it takes more than the limit of operations.
func (s *stepping) advance() []expr.Node {
	g := s.newGraph()
	if s.spec.Discrete {
		return tune(g, s.def.Dynamics(g, s.t, s.x, s.u, s.p))
	}
	x, h := s.x, g.Mul(s.dt, g.Const(1/float64(s.substeps)))
	for i := range s.substeps {
		if x = s.def.RK4(g, h, g.MulAdd(g.Const(float64(i)), h, s.t), x, s.u, s.p); !s.fits(x) {
			return nil
		}
	}
	return tune(g, x)
}

// fits reports whether roots may be unrolled. Those of a discrete model are no longer than its Jacobian, which is written anyway.
func (s *stepping) fits(roots []expr.Node) bool {
	return s.spec.Discrete || operations(s.g, roots) <= s.limit
}

func (s *stepping) openStep() {
	s.open("writes the state after dt to next.", "step", []argument{{"next", "NumStates"}}, "t, dt")
}

func (s *stepping) openSensitivities() {
	s.open("is step, and writes the derivatives of next by x and u to jac.", "sensitivities",
		[]argument{{"next", "NumStates"}, {"jac", jacobianLength}}, "t, dt")
}

func (s *stepping) openAdjoint() {
	s.open("writes the derivatives of the sum of weight[i]*next[i] by x and u to grad.", "adjoint",
		[]argument{{"grad", "NumStates+NumInputs"}}, "t, dt", argument{"weight", "NumStates"})
}

// unrollStep, like the next two, reports whether the function was small enough to write.
func (s *stepping) unrollStep() bool {
	next := s.advance()
	if next == nil {
		return false
	}
	s.openStep()
	s.assign(s.vector("next", model.State, next, true))
	s.line("}")
	return true
}

func (s *stepping) unrollSensitivities() bool {
	next := s.advance()
	if next == nil {
		return false
	}
	roots := slices.Concat(next, slices.Concat(s.g.Jacobian(next, s.arguments())...))
	if roots = tune(s.g, roots); !s.fits(roots) {
		return false
	}
	s.openSensitivities()
	next, jacobian := roots[:len(next)], roots[len(next):]
	if slices.Contains(jacobian, expr.Zero) {
		s.line("clear(jac[:%s])", jacobianLength)
	}
	s.assign(append(cells("jac", jacobian), s.vector("next", model.State, next, true)...))
	s.line("}")
	return true
}

func (s *stepping) unrollAdjoint() bool {
	next := s.advance()
	if next == nil {
		return false
	}
	gradient := tune(s.g, s.g.Adjoint(next, s.g.Vars(weightArray, len(next)), s.arguments()))
	if !s.fits(gradient) {
		return false
	}
	var stores []store
	for i, v := range gradient {
		stores = append(stores, store{fmt.Sprintf("grad[%d]", i), v, true})
	}
	s.openAdjoint()
	s.assign(stores)
	s.line("}")
	return true
}

// write returns the fields of model.Generated that it wrote functions for. What is too long to write, the library does.
func (s *stepping) write() (fields []string) {
	if !s.unrollStep() {
		return nil
	}
	fields = []string{"Substeps: Substeps", "Step: step"}
	if s.unrollSensitivities() {
		fields = append(fields, "Sensitivities: sensitivities")
	}
	if s.unrollAdjoint() {
		fields = append(fields, "Adjoint: adjoint")
	}
	return fields
}
