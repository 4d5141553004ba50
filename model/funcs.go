package model

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
)

// Func computes dst from time, the states, the inputs and the parameters. It
// must not change or keep x, u or p, and should not allocate. If the model is
// shared between goroutines, so is the function.
type Func func(dst []float64, t float64, x, u, p []float64)

// Funcs describes a plant as Go functions.
type Funcs struct {
	States, Inputs, Signals []string
	Parameters              []Parameter

	// Discrete makes Dynamics give the next state instead of the time derivative.
	Discrete bool

	// Dynamics writes one value for each state, and Signal one for each signal.
	Dynamics, Signal Func

	// The Jacobians are optional; finite differences stand in for them. Each has
	// a row for each value, with its derivatives by the states and then by the
	// inputs. The rows follow each other in dst, which starts as zeros.
	Jacobian, SignalJacobian Func

	// InputSignals names signals that depend on an input. FromFuncs finds the others
	// by calling Signal at some trial points, so list those that depend on one only
	// at certain times or in a narrow region.
	InputSignals []string
}

// FromFuncs checks the description and returns its model. The error is an [Errors].
func FromFuncs(f Funcs) (*Model, error) {
	s := plant.Spec{
		States: slices.Clone(f.States), Inputs: slices.Clone(f.Inputs), Signals: slices.Clone(f.Signals),
		Discrete: f.Discrete, UsesInput: make([]bool, len(f.Signals)),
		Code: plant.Code{Dynamics: f.Dynamics, Jacobian: f.Jacobian, Signal: f.Signal, SignalJacobian: f.SignalJacobian},
	}
	s.Parameters, s.Values = splitParameters(f.Parameters)
	d := newDeclarations()
	d.parameters.list(s.Parameters)
	d.inputs.list(s.Inputs)
	d.signals.list(s.Signals)
	d.states.list(s.States)
	var errs Errors
	if d.checkSize(&errs); errs != nil {
		return nil, errs
	}
	d.checkNames(s.Values, &errs)
	if f.Dynamics == nil {
		errs.add(whole(SectionDynamics), "the Dynamics function is missing")
	}
	if f.Signal == nil && len(f.Signals) > 0 {
		errs.add(whole(SectionSignals), "Signals has names, but the Signal function is missing")
	}
	if (f.Signal != nil || f.SignalJacobian != nil) && len(f.Signals) == 0 {
		errs.add(whole(SectionSignals), "there is a function for signals, but Signals names none")
	}
	for _, name := range f.InputSignals {
		if i := slices.Index(f.Signals, name); i >= 0 {
			s.UsesInput[i] = true
		} else {
			errs.add(whole(SectionSignals), "InputSignals has %s, which is not a signal%s", quote(name), suggest.Hint(name, f.Signals))
		}
	}
	if errs != nil {
		return nil, errs
	}
	if len(f.Signals) > 0 {
		findInputSignals(&s)
	}
	return plant.Fill(new(Model), plant.New(s)), nil
}
