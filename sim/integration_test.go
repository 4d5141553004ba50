package sim_test

import (
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/sim"
)

// One step of RK4 multiplies a decay of rate 2 by 1/3, in place of exp(-2).
func TestCoarseIntegratorIsReported(t *testing.T) {
	m, err := model.Parse(model.Equations{
		Inputs: []string{"u"}, Parameters: []model.Parameter{{Name: "gain", Value: 1}},
		Dynamics: []model.Equation{{Name: "slow", Expression: "-0.1*slow"}, {Name: "still", Expression: "0"}, {Name: "fast", Expression: "gain*u - 2*fast"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	for substeps, want := range map[int]float64{1: (1.0/3 - math.Exp(-2)) / (1 - math.Exp(-2)), 4: 0} {
		r, err := sim.Run(sim.Config{
			Steps: 20, Start: []float64{1, 0, 1}, Parameters: []sim.Parameter{{Name: "gain", Value: func(float64) float64 { return 1.5 }}},
			Loop: mpc.LoopConfig{Control: mpc.Config{Model: m, Dt: 1, Horizon: 3, Substeps: substeps, Costs: []mpc.Cost{{Name: "fast", Target: 2, Weight: 1}}}},
		})
		if err != nil {
			t.Fatal(err)
		}
		if got := r.IntegrationError; (got == nil) != (want == 0) || got != nil && (got.Name != "fast" || math.Abs(got.Share-want) > 1e-3) {
			t.Errorf("with %d substeps: got %+v, want %g", substeps, got, want)
		}
	}
}
