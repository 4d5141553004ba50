package mpc_test

import (
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// trader earns by its sales, as long as nothing limits them.
func trader(dynamics, income string) mpc.Config {
	return mpc.Config{
		Model: must(model.Parse(model.Equations{
			Inputs: []string{"heat", "sale"}, Signals: equations("income: " + income), Dynamics: equations("room: heat - room", "stock: "+dynamics),
		})),
		Dt: 0.5, Horizon: 8,
		Costs:  []mpc.Cost{{Name: "room", Target: 0.5, Weight: 1}, {Name: "income", Price: -1}},
		Limits: []mpc.Limit{{Name: "heat", Min: 0, Max: 1}},
	}
}

func TestUnboundedProblemNamesItsInputAndActsSanely(t *testing.T) {
	for _, form := range []struct {
		dynamics, income string
		direction        float64
	}{
		{"-sale", "sale", 1}, {"-sale", "1e-6*sale", 1}, {"-sale", "1e6*stock", -1}, {"-sale", "2*sale - abs(sale)", 1},
		{"-sale - sin(room)", "sale*(1 + room^2)", 1}, {"-sale", "sale + sqrt(1 + sale^2)/2", 1}, {"-sale", "log(3 + sale)", 1},
	} {
		t.Run(form.income, func(t *testing.T) {
			config := trader(form.dynamics, form.income)
			c, loop := must(mpc.New(config)), must(mpc.NewLoop(mpc.LoopConfig{Control: config, Safe: []float64{0.25, 0.125}}))
			x, now := []float64{0, 1}, 0.0
			step := func(want mpc.Status) (bare, looped mpc.Action) {
				now += config.Dt
				bare, looped = must(c.Step(now, x)), must(loop.Step(mpc.Measurement{T: now, Values: x}))
				for _, a := range []mpc.Action{bare, looped} {
					named := a.Fault.Cause == mpc.Runaway && a.Fault.Name == "sale" && a.Fault.Amount*form.direction > 0
					if a.Status != want || named != (want == mpc.Unbounded) || !(math.Abs(a.Inputs[1]) <= 2) {
						t.Fatalf("at %v: %+v, want %v", now, a, want)
					}
				}
				return bare, looped
			}
			limit := func(most float64) {
				succeed(t, c.SetLimits(named(c, "sale"), -most, most))
				succeed(t, loop.Controller().SetLimits(named(c, "sale"), -most, most))
			}
			if bare, looped := step(mpc.Unbounded); !slices.Equal(bare.Inputs, []float64{0, 0}) || !looped.Safe || looped.Inputs[1] != 0.125 {
				t.Errorf("with no plan yet, the actions are %+v and %+v", bare, looped)
			}
			limit(2)
			bare, _ := step(mpc.Converged)
			within(t, "the sale", bare.Inputs[1], 2*form.direction, 1e-3)
			limit(inf)
			for range config.Horizon {
				step(mpc.Unbounded)
			}
			if _, looped := step(mpc.Unbounded); !looped.Safe {
				t.Errorf("past the end of its last plan, the loop gives %+v", looped)
			}
		})
	}
}

func TestFarOptimumIsNotCalledUnbounded(t *testing.T) {
	for _, far := range []float64{1e3, 1e6, 1e9, 1e12} {
		byLimit, byWeight, byState := trader("-sale", "sale"), trader("-sale", "sale"), trader("-sale", "sale")
		byLimit.Limits = append(byLimit.Limits, mpc.Limit{Name: "sale", Min: -inf, Max: far})
		byWeight.Costs = append(byWeight.Costs, mpc.Cost{Name: "sale", Weight: 0.5 / far})
		byState.Limits = append(byState.Limits, mpc.Limit{Name: "stock", Min: -4 * far, Max: inf})
		for i, config := range []mpc.Config{byLimit, byWeight, byState} {
			c := must(mpc.New(config))
			action, want := must(c.Step(0, []float64{0.5, 0})), -far*[]float64{8, 4, 8}[i]
			if got := c.Plan().Objective; action.Status != mpc.Converged || math.Abs(got/want-1) > 1e-3 {
				t.Errorf("form %d, at %g: %v, with the objective %g for %g", i, far, action.Status, got, want)
			}
		}
	}
}
