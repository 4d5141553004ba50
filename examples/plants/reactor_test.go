package plants

import (
	"fmt"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

func reactor(t testing.TB) sim.Config {
	t.Helper()
	p, err := problem.Load("reactor.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return *p.Simulation
}

// operate runs the loop, and returns the states that it measured, with the statuses of its steps.
func operate(t testing.TB, c sim.Config) (states [][]float64, statuses map[mpc.Status]int) {
	t.Helper()
	loop, err := mpc.NewLoop(c.Loop)
	if err != nil {
		t.Fatal(err)
	}
	plant, err := sim.NewPlant(c)
	if err != nil {
		t.Fatal(err)
	}
	statuses = map[mpc.Status]int{}
	for range c.Steps {
		m, _ := plant.Measure()
		action, _ := loop.Step(m)
		states = append(states, slices.Clone(m.Values))
		statuses[action.Status]++
		if err := plant.Advance(action.Inputs); err != nil {
			t.Fatal(err)
		}
	}
	return states, statuses
}

func TestOnlyTheRobustReactorKeepsItsTemperature(t *testing.T) {
	const product, temperature, limit = 1, 2, 80
	hottest := func(states [][]float64) (most float64) {
		for _, x := range states {
			most = max(most, x[temperature])
		}
		return most
	}
	c := reactor(t)
	states, statuses := operate(t, c)
	if most := hottest(states); len(c.Loop.Control.Scenarios) != 9 || statuses[mpc.Converged] != c.Steps || most > limit || most < limit-3 {
		t.Errorf("with scenarios the temperature reaches %g, and the statuses are %v", most, statuses)
	}
	c.Loop.Control.Scenarios = nil
	nominal, _ := operate(t, c)
	if most := hottest(nominal); most < limit+3 {
		t.Errorf("without scenarios the temperature reaches only %g", most)
	}
	if made, rash := states[c.Steps-1][product], nominal[c.Steps-1][product]; made < 0.8*rash {
		t.Errorf("the robust controller makes %g, and the nominal one %g", made, rash)
	}
}

// BenchmarkScenarios runs the reactor with ever more scenarios over the same ranges.
func BenchmarkScenarios(b *testing.B) {
	for _, side := range []int{2, 3, 6} {
		b.Run(fmt.Sprint(side*side), func(b *testing.B) {
			c, passes := reactor(b), 0
			config := &c.Loop.Control
			config.Scenarios, config.Log = nil, func(it mpc.Iteration) { passes += it.Passes }
			for i := range side * side {
				at := func(k int) float64 { return 0.75 + 0.5*float64(k)/float64(side-1) }
				config.Scenarios = append(config.Scenarios, mpc.Scenario{
					Parameters: []model.Parameter{{Name: "heat", Value: 60 * at(i/side)}, {Name: "speed", Value: 2 * at(i%side)}},
				})
			}
			for b.Loop() {
				operate(b, c)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(passes*side*side), "µs/pass/scenario")
			b.ReportMetric(float64(passes)/float64(b.N*c.Steps), "passes/step")
		})
	}
}
