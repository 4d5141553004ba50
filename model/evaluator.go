package model

import (
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/unrolled"
	"github.com/proxmpc/proxmpc/internal/float"
)

// Evaluator computes a model and its derivatives without allocating. It is an
// ode.System, and is not safe for concurrent use.
//
// The held vector u of its methods is the inputs, followed by the parameters
// that were passed to [Model.NewVaryingEvaluator]. A destination must not
// overlap x or u. If any vector is too short, the destination is filled with NaN.
type Evaluator struct {
	carrier
	inner *plant.Evaluator

	states, held, signals int
}

type carrier = unrolled.Carrier

// NewEvaluator returns an evaluator that differentiates by the states and the inputs.
func (m *Model) NewEvaluator() *Evaluator { return m.newEvaluator(nil) }

// NewVaryingEvaluator returns an evaluator that also differentiates by the
// parameters in vary. It is an error unless those are distinct parameters of m.
func (m *Model) NewVaryingEvaluator(vary ...Variable) (*Evaluator, error) {
	var indices []int
	for i, v := range vary {
		if v.Kind != Param || m.Name(v) == "" {
			return nil, fmt.Errorf("model: vary[%d] is not a parameter of the model", i)
		}
		if slices.Contains(indices, v.Index) {
			return nil, fmt.Errorf("model: vary lists %s twice", quote(m.Name(v)))
		}
		indices = append(indices, v.Index)
	}
	return m.newEvaluator(indices), nil
}

func (m *Model) newEvaluator(vary []int) *Evaluator {
	e := &Evaluator{inner: m.def().NewEvaluator(vary), signals: len(m.spec().Signals)}
	e.states, e.held = e.inner.Size()
	e.carrier = unrolled.Carry(e.inner.Unrolled(e))
	return e
}

// Size returns the lengths of the state and of the held vector.
func (e *Evaluator) Size() (states, held int) {
	if e == nil {
		return 0, 0
	}
	return e.states, e.held
}

// Parameters returns the evaluator's own parameter values, for the caller to
// change. Those that vary are overwritten from u by every evaluation.
func (e *Evaluator) Parameters() []float64 {
	if e.inner == nil {
		return nil
	}
	return e.inner.Parameters()
}

// Derivative writes the states' time derivatives, or a discrete model's next state, to dst.
func (e *Evaluator) Derivative(dst []float64, t float64, x, u []float64) {
	if e.fits(dst, e.states, x, u) {
		e.inner.Derivative(dst, t, x, u)
	}
}

// Jacobian writes the derivatives of Derivative by x and then u to dst, row by
// row: states x (states+held).
func (e *Evaluator) Jacobian(dst []float64, t float64, x, u []float64) {
	if e.fits(dst, e.states*(e.states+e.held), x, u) {
		e.inner.Jacobian(dst, t, x, u)
	}
}

// Signals writes every signal to dst.
func (e *Evaluator) Signals(dst []float64, t float64, x, u []float64) {
	if e.fits(dst, e.signals, x, u) {
		e.inner.Signals(dst, t, x, u)
	}
}

// SignalJacobian writes the derivatives of Signals by x and then u to dst, row
// by row: signals x (states+held).
func (e *Evaluator) SignalJacobian(dst []float64, t float64, x, u []float64) {
	if e.fits(dst, e.signals*(e.states+e.held), x, u) {
		e.inner.SignalJacobian(dst, t, x, u)
	}
}

// fits reports whether there is room for size results from x and u, and if not spoils dst.
func (e *Evaluator) fits(dst []float64, size int, x, u []float64) bool {
	if e.states == 0 || len(dst) < size || len(x) < e.states || len(u) < e.held {
		float.Spoil(dst)
		return false
	}
	return true
}
