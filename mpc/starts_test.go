package mpc_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

func TestEmptyTanksAreFilled(t *testing.T) {
	for _, root := range []string{"sqrt(X)", "X^0.5", "X^0.6", "sqrt(max(X, 0))", "sqrt(abs(X))"} {
		for _, start := range [][]float64{{0, 0}, {0, 0.5}, {0.01, 0}} {
			config := tanks(root)
			c, w := must(mpc.New(config)), newWorld(config, start...)
			for range 80 {
				if w.run(t, c, 1); !(w.x[0] <= 1.5+1e-6) {
					t.Fatalf("%s from %v: the level is %g", root, start, w.x[0])
				}
			}
			within(t, fmt.Sprint("the level with ", root, " from ", start), w.x[1], 1, 1e-2)
		}
	}
}

func TestUnstablePlantsStartCold(t *testing.T) {
	for name, c := range map[string]struct {
		dynamics    []string
		start, most float64
	}{
		"a pendulum is caught, not swung round": {[]string{"x: v", "v: 16*sin(x) + 10*u"}, 0.4, 20},
		"the first guess overflows":             {[]string{"x: x^2 + 4*u", "v: -v"}, 1.5, 200},
		"the first guess runs away":             {[]string{"x: v", "v: 200*x + 100*u"}, 0.2, 5},
	} {
		controller := must(mpc.New(mpc.Config{
			Model: must(model.Parse(model.Equations{Inputs: []string{"u"}, Dynamics: equations(c.dynamics...)})),
			Dt:    0.05, Horizon: 90,
			Costs:  []mpc.Cost{{Name: "x", Weight: 10, Terminal: 50}, {Name: "v", Weight: 0.1}, {Name: "u", Weight: 0.05}},
			Limits: []mpc.Limit{{Name: "u", Min: -1, Max: 1}},
		}))
		action, err := controller.Step(0, []float64{c.start, 0})
		if objective := controller.Plan().Objective; err != nil || action.Status != mpc.Converged || !(objective < c.most) {
			t.Errorf("%s: %v at %g: %v", name, action.Status, objective, err)
		}
	}
}

// Left alone, the plant reaches 1e39, and no weight shows it.
func TestUnstablePlantWithLimitsAloneStartsCold(t *testing.T) {
	controller := must(mpc.New(mpc.Config{
		Model: must(model.Parse(model.Equations{
			Inputs: []string{"u"}, Dynamics: equations("x: 1.2*x + 0.1*y", "y: 1.1*y + u"), Discrete: true,
		})),
		Dt: 1, Horizon: 500,
		Costs:  []mpc.Cost{{Name: "u", Weight: 1}},
		Limits: []mpc.Limit{{Name: "u", Min: -1, Max: 1}, {Name: "x", Min: -2, Max: 2}},
	}))
	if action, err := controller.Step(0, []float64{0.3, 0}); err != nil || action.Status != mpc.Converged {
		t.Errorf("%v: %v", action.Status, err)
	}
}

func TestLongerHorizonIsNoWorse(t *testing.T) {
	// The pendulum must be swung up, and is later knocked nearly over.
	config := mpc.Config{
		Model: must(model.Parse(model.Equations{
			Inputs: []string{"u"}, Dynamics: equations("a: w", "w: 12*sin(a) + u*cos(a)", "p: v", "v: u"),
		})),
		Dt: 0.05,
		Costs: []mpc.Cost{
			{Name: "a", Weight: 40, Terminal: 800}, {Name: "w", Weight: 0.4, Terminal: 8},
			{Name: "p", Weight: 40, Terminal: 800}, {Name: "v", Weight: 0.4, Terminal: 8}, {Name: "u", Weight: 0.01},
		},
		Limits: []mpc.Limit{{Name: "u", Min: -45, Max: 45}},
	}
	var short float64
	for _, config.Horizon = range []int{24, 70, 160} {
		c, w, cost := must(mpc.New(config)), newWorld(config, 3, 0, 0, 0), 0.0
		for k := range 100 {
			u := must(c.Step(w.t, w.x)).Inputs
			cost += c.StageCost(w.t, w.x, u, u)
			if w.advance(u); k == 50 {
				w.x[1] += 3
			}
		}
		if short == 0 {
			short = cost
		} else if cost > 1.02*short {
			t.Errorf("the cost is %g at the horizon %d, and %g at a short one", cost, config.Horizon, short)
		}
	}
}

func TestFirstGuessDoesNotHideTheWayDown(t *testing.T) {
	tracking := func(names ...string) (costs []mpc.Cost) {
		for _, name := range names {
			costs = append(costs, mpc.Cost{Name: name, Weight: 1, Terminal: 20})
		}
		return append(costs, mpc.Cost{Name: "a", Weight: 0.01}, mpc.Cost{Name: "b", Weight: 0.01})
	}
	for name, c := range map[string]struct {
		signals, dynamics []string
		costs             []mpc.Cost
		limits            []mpc.Limit
		start             []float64
	}{
		"a car must park sideways": {
			nil, []string{"x: a*cos(h)", "y: a*sin(h)", "h: b"}, tracking("x", "y"),
			[]mpc.Limit{{Name: "a", Min: -2, Max: 2}, {Name: "b", Min: -2, Max: 2}}, []float64{0, 1, 0},
		},
		"a disc is nearly dead ahead": {
			[]string{"gap: (x + 2)^2 + y^2"}, []string{"x: a", "y: b"}, tracking("x", "y"),
			[]mpc.Limit{{Name: "a", Min: -3, Max: 3}, {Name: "b", Min: -3, Max: 3}, {Name: "gap", Min: 1, Max: inf}}, []float64{-4, 0.01},
		},
		"a rocket with no thrust points down": {
			nil, []string{"x: v", "y: w", "v: a*sin(h)", "w: a*cos(h) - 1", "h: b"}, tracking("x", "y", "v", "w"),
			[]mpc.Limit{{Name: "a", Min: 0, Max: 6}, {Name: "b", Min: -6, Max: 6}}, []float64{0, 0, 0, 0, 2.5},
		},
	} {
		controller := must(mpc.New(mpc.Config{
			Model: must(model.Parse(model.Equations{Inputs: []string{"a", "b"}, Signals: equations(c.signals...), Dynamics: equations(c.dynamics...)})),
			Dt:    0.1, Horizon: 30, Costs: c.costs, Limits: c.limits,
		}))
		must(controller.Step(0, c.start))
		end := controller.Plan().States[30]
		within(t, name+": the distance left", math.Hypot(end[0], end[1]), 0, 0.1)
	}
}

func TestTargetOutOfReachTakesFewIterations(t *testing.T) {
	config := mpc.Config{
		Model: must(model.Parse(model.Equations{
			Inputs: []string{"a", "b"}, Signals: equations("x: cos(p) + cos(p + q)", "y: sin(p) + sin(p + q)"), Dynamics: equations("p: a", "q: b"),
		})),
		Dt: 0.1, Horizon: 15,
		Costs: []mpc.Cost{{Name: "x", Target: 3, Weight: 10}, {Name: "y", Target: 4, Weight: 10}, {Name: "a", Weight: 0.01}, {Name: "b", Weight: 0.01}},
	}
	w, iterations := newWorld(config, -1, 0.5), 0
	for _, action := range w.run(t, must(mpc.New(config)), 50) {
		iterations += action.Iterations
	}
	within(t, "the shoulder", math.Remainder(w.x[0], 2*math.Pi), math.Atan2(4, 3), 1e-3)
	within(t, "the elbow", math.Remainder(w.x[1], 2*math.Pi), 0, 1e-3)
	if iterations > 100 {
		t.Errorf("50 steps took %d iterations", iterations)
	}
}
