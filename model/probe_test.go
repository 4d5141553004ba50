package model_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/model"
)

func TestSignalsThatUseAnInputAreFound(t *testing.T) {
	table := []float64{1, 2}
	m, err := model.FromFuncs(model.Funcs{
		States: []string{"x"}, Inputs: []string{"u"}, Signals: []string{"root", "power", "gated", "relay", "lookup", "later"},
		Parameters: []model.Parameter{{Name: "off"}}, InputSignals: []string{"later"},
		Dynamics: func(dx []float64, _ float64, _, u, _ []float64) { dx[0] = u[0] },
		Signal: func(y []float64, t float64, x, u, p []float64) {
			y[0], y[1], y[2], y[4] = math.Sqrt(x[0]), x[0]*u[0], p[0]*u[0], table[int(x[0])]
			if u[0] > 10 {
				y[3] = 1
			}
			if t > 5 {
				y[5] = u[0]
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []bool{false, true, true, true, false, true} {
		if got := m.UsesInput(model.Variable{Kind: model.Signal, Index: i}); got != want {
			t.Errorf("%s uses an input: %v", m.Signals()[i], got)
		}
	}
}

func TestCheckJacobians(t *testing.T) {
	slip := 0.0
	f := model.Funcs{
		States: []string{"x"}, Inputs: []string{"u"},
		Dynamics: func(dx []float64, _ float64, x, u, _ []float64) { dx[0] = 1e6 + math.Sin(x[0])*u[0] },
		Jacobian: func(j []float64, _ float64, x, u, _ []float64) { j[0], j[1] = math.Cos(x[0])*u[0], math.Sin(x[0])+slip },
	}
	if err := f.CheckJacobians(0, []float64{0.7}, []float64{2}); err != nil {
		t.Error(err)
	}
	slip = 0.01
	if got := fmt.Sprint(f.CheckJacobians(0, []float64{0.7}, []float64{2})); !strings.HasPrefix(got, "model: Jacobian[1], the slope of `x` by `u`, is 0.654") || strings.Contains(got, "\n") {
		t.Errorf("got %s", got)
	}
	if f.CheckJacobians(0, nil, nil) == nil {
		t.Error("a point of the wrong size passes")
	}
}
