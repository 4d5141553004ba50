package baseline_test

import (
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/baseline"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/r2"
	"gonum.org/v1/gonum/optimize/functions"
)

// With x > 0, Rosenbrock's function plus w |x|_1 is least at x1 = x0^2 - w/200
// and x0 = (2 - w) / (2 + 2w).
func TestRegularizedRosenbrock(t *testing.T) {
	const w = 0.2
	x0 := (2 - w) / (2 + 2*w)
	f := functions.ExtendedRosenbrock{}
	p := r2.Problem{Size: 2, Func: f.Func, Grad: f.Grad, Regularizer: prox.L1{Weight: w}}
	// The limits on gradients show that the quasi-Newton steps are at work.
	for method, most := range map[baseline.Method]int{baseline.PANOC: 100, baseline.ZeroFPR: 150, baseline.ProximalGradient: 10000} {
		r, err := baseline.Minimize(t.Context(), method, p, []float64{-1.2, 1}, solve.Limits{})
		if err != nil || r.Status != solve.Converged || math.Hypot(r.X[0]-x0, r.X[1]-(x0*x0-w/200)) > 1e-5 || r.Gradients > most {
			t.Errorf("method %d: %+v, %v", method, r, err)
		}
	}
}
