package model

import "github.com/proxmpc/proxmpc/internal/compile/plant"

// Generated is what a package written by `controller gen` holds: equations, and
// the same equations as Go. It is not meant to be filled in by hand.
type Generated struct {
	Equations Equations

	// These are as in [Funcs]. Any that is nil is computed from the equations.
	Dynamics, Jacobian, Signal, SignalJacobian Func

	// The rest are the methods of an ode.Stepper that takes Substeps steps of RK4,
	// or one step of a discrete model. A stepper of that kind uses those that are not nil.
	Substeps      int
	Step          func(next []float64, t, dt float64, x, u, p []float64)
	Sensitivities func(next, jac []float64, t, dt float64, x, u, p []float64)
	Adjoint       func(grad []float64, t, dt float64, x, u, p, weight []float64)
}

// FromGenerated returns the model of a generated package. The error is an [Errors].
func FromGenerated(g Generated) (*Model, error) {
	m, err := Parse(g.Equations)
	if err != nil {
		return nil, err
	}
	s := *m.spec()
	s.Code = plant.Code{
		Dynamics: g.Dynamics, Jacobian: g.Jacobian, Signal: g.Signal, SignalJacobian: g.SignalJacobian,
		Substeps: g.Substeps, Step: g.Step, Sensitivities: g.Sensitivities, Adjoint: g.Adjoint,
	}
	return plant.Fill(new(Model), plant.New(s)), nil
}
