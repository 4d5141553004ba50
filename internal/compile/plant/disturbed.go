package plant

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Disturbed returns the plant with an unknown added to the equation of each
// listed state. The unknowns are parameters with the given names, which follow
// the plant's own and start at 0.
func (d *Def) Disturbed(states []int, names []string) *Def {
	s := d.spec
	own := len(s.Parameters)
	s.Parameters = slices.Concat(s.Parameters, names)
	s.Values = slices.Concat(s.Values, make([]float64, len(names)))
	if d.Symbolic() {
		g := expr.New()
		t, x := g.Vars(TimeArray, 1)[0], g.Vars(StateArray, len(s.States))
		u, p := g.Vars(InputArray, len(s.Inputs)), g.Vars(ParameterArray, len(s.Parameters))
		s.Graph, s.DynamicsRoots, s.SignalRoots = g, d.Dynamics(g, t, x, u, p), d.SignalNodes(g, t, x, u, p)
		s.Text = nil
		for i, state := range states {
			s.DynamicsRoots[state] = g.Add(s.DynamicsRoots[state], p[own+i])
		}
		s.Code = Code{} // generated code knows nothing of the unknowns
		return New(s)
	}
	// The user's functions see only the parameters that they were written for.
	narrow := func(f Func) Func {
		if f == nil {
			return nil
		}
		return func(dst []float64, t float64, x, u, p []float64) { f(dst, t, x, u, p[:own:own]) }
	}
	code, states := s.Code, slices.Clone(states)
	s.Code = Code{Jacobian: narrow(code.Jacobian), Signal: narrow(code.Signal), SignalJacobian: narrow(code.SignalJacobian)}
	s.Code.Dynamics = func(dst []float64, t float64, x, u, p []float64) {
		code.Dynamics(dst, t, x, u, p[:own:own])
		for i, state := range states {
			dst[state] += p[own+i]
		}
	}
	return New(s)
}
