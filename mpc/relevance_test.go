package mpc_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// upset is something that is wrong for some steps of a running loop: a state's reading, or else a variable's limits.
type upset struct {
	about, file, name string
	steps             int
	reading           float64
	limits            []float64
	method            mpc.Method
}

// TestStepsAfterAnUpsetMatchANewControllers leaves the plant on its last good input through the upset.
func TestStepsAfterAnUpsetMatchANewControllers(t *testing.T) {
	for _, u := range []upset{
		{about: "a cell reads overfull", file: "charge", name: "s", steps: 1, reading: 8.26},
		{about: "a voltage drops out", file: "boost", name: "v", steps: 1, reading: 0},
		{about: "a tank reads caustic", file: "ph", name: "x", steps: 1, reading: 0.03226},
		{about: "a biomass drops out", file: "chemostat", name: "X", steps: 1, reading: 0},
		{about: "a biomass reads wild", file: "chemostat", name: "X", steps: 1, reading: -2e9},
		{about: "a gas reads wild", file: "greenhouse", name: "C", steps: 1, reading: 1e22},
		{about: "a gyroscope reads wild", file: "segway", name: "w", steps: 1, reading: 1e6},
		{about: "a speed reads wrong", file: "segway", name: "v", steps: 1, reading: -14.84},
		{about: "a cart's speed reads wrong", file: "../../../examples/suite/cartpole", name: "v", steps: 1, reading: -31.27},
		{about: "a count sticks", file: "sir", name: "S", steps: 5, reading: -1.216e9},
		{about: "a dose sticks", file: "tumor", name: "c", steps: 5, reading: -60},
		{about: "a substrate sticks", file: "chemostat", name: "S", steps: 5, reading: -24.79},
		{about: "a substrate sticks, with gradients alone", file: "chemostat", name: "S", steps: 5, reading: -24.72, method: mpc.QuasiNewton},
		{about: "a voltage is pinned", file: "maglev", name: "V", steps: 2, limits: []float64{24, 24}},
		{about: "a floor is lifted", file: "tumor", name: "W", steps: 2, limits: []float64{-inf, inf}},
		{about: "a supply has no limits", file: "greenhouse", name: "co2", steps: 2, limits: []float64{-inf, inf}},
		{about: "a heater is forced", file: "greenhouse", name: "heat", steps: 2, limits: []float64{1.51e6, 3e6}},
		{about: "a power is out of reach", file: "wind", name: "P", steps: 2, limits: []float64{5e10, 1e11}},
	} {
		t.Run(u.about, func(t *testing.T) {
			for begins := 5; begins <= 9 && (begins == 5 || !testing.Short()); begins++ {
				u.run(t, begins)
			}
		})
	}
}

func (u upset) run(t *testing.T, begins int) {
	const compared = 3
	p := must(problem.Load("testdata/upsets/" + u.file + ".yaml"))
	config := p.Loop.Control
	config.Method = u.method
	c, fresh, plant := must(mpc.New(config)), must(mpc.New(config)), must(sim.NewPlant(*p.Simulation))
	v, _ := config.Model.Lookup(u.name)
	least, most := c.Limits(v)
	var applied []float64
	for k := range begins + u.steps + compared {
		x, during := slices.Clone(plant.State()), begins <= k && k < begins+u.steps
		switch {
		case during && u.limits == nil:
			x[v.Index] = u.reading
		case during:
			succeed(t, c.SetLimits(v, u.limits[0], u.limits[1]))
		case u.limits != nil && k == begins+u.steps:
			succeed(t, c.SetLimits(v, least, most))
		}
		action, _ := c.Step(plant.Time(), x)
		if k >= begins+u.steps {
			fresh.Reset()
			succeed(t, fresh.SetApplied(applied))
			want := must(fresh.Step(plant.Time(), x))
			got, best := c.Plan().Objective, fresh.Plan().Objective
			misjudged := (action.Status == mpc.Infeasible) != (want.Status == mpc.Infeasible)
			if misjudged || want.Status == mpc.Converged && (got > best+0.01*math.Abs(best) || got < best-0.1*math.Abs(best)) {
				t.Errorf("step %d is %v with an objective of %g, and a new controller's %v with %g", k, action.Status, got, want.Status, best)
				return
			}
		}
		if !during {
			applied = slices.Clone(action.Inputs)
		}
		succeed(t, c.SetApplied(applied))
		succeed(t, plant.Advance(applied))
	}
}

func TestStartingAfreshAllocatesNothing(t *testing.T) {
	p := must(problem.Load("testdata/upsets/chemostat.yaml"))
	c, sane, wild := must(p.NewController()), p.Simulation.Start, []float64{-2e9, 5, 19}
	if n := testenv.Allocations(c.Reset, func() {
		for k, x := range [...][]float64{sane, wild, sane} {
			_, _ = c.Step(float64(k)*p.Loop.Control.Dt, x)
		}
	}); n != 0 {
		t.Errorf("%d allocations", n)
	}
}

// A controller that starts afresh does exactly as a new one, which a warm one never does.
func TestNoiseAndKicksKeepThePlan(t *testing.T) {
	for _, file := range []string{"examples/suite/chain.yaml", "examples/suite/cartpole.yaml", "examples/plants/quadrotor.yaml"} {
		p := must(problem.Load(testenv.Root(t, file)))
		c, fresh, plant := must(p.NewController()), must(p.NewController()), must(sim.NewPlant(*p.Simulation))
		r := rand.New(rand.NewPCG(1, 2))
		var applied []float64
		for k := range p.Simulation.Steps {
			x := slices.Clone(plant.State())
			for j := range x {
				x[j] += 1e-3 * r.NormFloat64()
			}
			action := must(c.Step(plant.Time(), x))
			if fresh.Reset(); k > 0 && action.Iterations > 1 {
				succeed(t, fresh.SetApplied(applied))
				if must(fresh.Step(plant.Time(), x)); c.Residuals() == fresh.Residuals() {
					t.Errorf("%s: step %d started afresh", file, k)
				}
			}
			applied = slices.Clone(action.Inputs)
			succeed(t, plant.Advance(applied))
		}
	}
}
