package mpc_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/mpc"
)

var switchingPlants = flag.Int("switching.plants", 12, "random plants of each kind to compare with enumeration")

var switchKinds = []switchKind{
	{name: "on-off", inputs: 2, horizon: 6, levels: []float64{0, 1}},
	{name: "three-levels", inputs: 1, horizon: 8, levels: []float64{-1, 0, 1}},
	{name: "ceiling", inputs: 1, horizon: 8, levels: []float64{-1, 0, 1}, ceiling: true},
	{name: "least-times", inputs: 2, horizon: 8, levels: []float64{0, 1}, price: 0.05, minOn: 3, minOff: 2},
	{name: "l0", inputs: 1, horizon: 8, l0: 0.06},
	{name: "dead-zone", inputs: 1, horizon: 6, deadZone: 0.5},
	{name: "cardinality", inputs: 3, horizon: 4, most: 1},
	{name: "cardinality-and-dead-zone", inputs: 2, horizon: 4, most: 1, deadZone: 0.4},
	{name: "on-off-and-continuous", inputs: 2, horizon: 6, levels: []float64{0, 1}, price: 0.03, lastIsPlain: true},
}

// TestSwitchingFindsTheGlobalOptimum runs random nonlinear plants in closed loop,
// with noise and a kick, and at every step tries every pattern on the true problem.
func TestSwitchingFindsTheGlobalOptimum(t *testing.T) {
	const steps = 10
	allHits, allSteps := 0, 0
	for index, kind := range switchKinds {
		t.Run(kind.name, func(t *testing.T) {
			hits, total, worst := 0, 0, 0.0
			for seed := range *switchingPlants {
				rng := rand.New(rand.NewPCG(uint64(seed), uint64(index)))
				p := kind.draw(rng)
				c, err := mpc.New(p.config(t))
				if err != nil {
					t.Fatal(err)
				}
				for k := range steps {
					action, err := c.Step(float64(k)*switchDt, p.x[:])
					plan := slices.Concat(c.Plan().Inputs...)
					if err != nil || !slices.Equal(action.Inputs, plan[:p.inputs]) || math.IsInf(p.charges(plan), 1) {
						t.Fatalf("plant %d, step %d: %v with the action %v and the plan %v", seed, k, err, action.Inputs, plan)
					}
					if best := p.optimum(); !math.IsInf(best, 1) {
						excess := p.objective(plan)/best - 1
						if total, worst = total+1, max(worst, excess); excess <= 1e-3 {
							hits++
						} else {
							t.Logf("plant %d, step %d: %.2f%% above the optimum", seed, k, 100*excess)
						}
					}
					p.history = append(p.history, slices.Clone(action.Inputs))
					p.x = p.next(p.x, action.Inputs)
					if p.x[0] += 0.05 * rng.NormFloat64(); k == steps/2 {
						p.x[0] += 1.4*rng.Float64() - 0.7
					}
				}
			}
			t.Logf("%d of %d steps within 0.1%% of the optimum; the worst is %.2f%% above", hits, total, 100*worst)
			if allHits, allSteps = allHits+hits, allSteps+total; worst > 0.03 || total == 0 {
				t.Error("every step must be within 3% of the optimum")
			}
		})
	}
	if t.Logf("in all, %d of %d", allHits, allSteps); 1000*allHits < 995*allSteps {
		t.Error("fewer than 99.5% of steps are within 0.1% of the optimum")
	}
}
