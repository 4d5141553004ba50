package model

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
)

// probeSizes are the magnitudes at which Go functions are tried, since their domain is unknown.
var probeSizes = [...]float64{0.3, -0.3, 1e-3, 20, -20, 300, 1e5}

// findInputSignals marks the signals that change with the inputs at some trial
// point. A NaN finds a dependence through arithmetic even where its factor is 0,
// and numbers find one through a comparison.
func findInputSignals(s *plant.Spec) {
	x, u := make([]float64, len(s.States)), make([]float64, len(s.Inputs))
	base, moved := make([]float64, len(s.Signals)), make([]float64, len(s.Signals))
	spread := func(dst []float64, size float64) {
		for j := range dst {
			dst[j] = size * (1 + math.Mod(float64(j+1)*math.Phi, 1)/4)
		}
	}
	try := func(dst []float64) (ok bool) {
		defer func() { ok = recover() == nil }() // a point may be outside the function's tables
		clear(dst)
		s.Code.Signal(dst, 0, x, u, slices.Clone(s.Values))
		return
	}
	for _, size := range probeSizes {
		spread(x, size)
		if clear(u); !try(base) {
			continue
		}
		for _, input := range append(probeSizes[:], math.NaN()) {
			if spread(u, input); !try(moved) {
				continue
			}
			for i, v := range moved {
				s.UsesInput[i] = s.UsesInput[i] || v != base[i] && !(math.IsNaN(v) && math.IsNaN(base[i]))
			}
		}
	}
}

// CheckJacobians compares the Jacobian and SignalJacobian of f with finite
// differences at one point, and at the parameters' values. Its error has a line for
// each entry that is off. Choose a typical point where the functions are smooth and
// no term vanishes.
func (f Funcs) CheckJacobians(t float64, x, u []float64) error {
	written, err := FromFuncs(f)
	if err != nil {
		return err
	}
	if len(x) != len(f.States) || len(u) != len(f.Inputs) {
		return fmt.Errorf("model: the point needs %d states and %d inputs, not %d and %d", len(f.States), len(f.Inputs), len(x), len(u))
	}
	f.Jacobian, f.SignalJacobian = nil, nil
	plain, err := FromFuncs(f)
	if err != nil {
		return err
	}
	point, columns := slices.Concat(x, u), slices.Concat(f.States, f.Inputs)
	compare := func(field string, rows []string, slopes func(*Evaluator, []float64, float64, []float64, []float64), values []float64) (faults []error) {
		got, want := make([]float64, len(rows)*len(point)), make([]float64, len(rows)*len(point))
		slopes(written.NewEvaluator(), got, t, x, u)
		slopes(plain.NewEvaluator(), want, t, x, u)
		for k := range got {
			i, j := k/len(point), k%len(point)
			// A difference is good to a share of the slope, and to the rounding of the value over its step.
			if allowed := 1e-5*math.Abs(want[k]) + 1e-8*math.Abs(values[i])/max(math.Abs(point[j]), 0.1); !(math.Abs(got[k]-want[k]) <= allowed) {
				faults = append(faults, fmt.Errorf("model: %s[%d], the slope of %s by %s, is %.6g, but differences give %.6g",
					field, k, quote(rows[i]), quote(columns[j]), got[k], want[k]))
			}
		}
		return faults
	}
	e, rates, signals := plain.NewEvaluator(), make([]float64, len(x)), make([]float64, len(f.Signals))
	e.Derivative(rates, t, x, u)
	e.Signals(signals, t, x, u)
	return errors.Join(slices.Concat(
		compare("Jacobian", f.States, (*Evaluator).Jacobian, rates),
		compare("SignalJacobian", f.Signals, (*Evaluator).SignalJacobian, signals))...)
}
