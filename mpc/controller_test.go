package mpc_test

import (
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
)

func TestConfigErrorsComeTogether(t *testing.T) {
	config := cart()
	config.Dt, config.Horizon = 0, 0
	config.Costs = []mpc.Cost{{Name: "pp"}, {Name: "power", Terminal: 1}, {Name: "v", Rate: 1}, {Name: "p", Weight: -1}, {Name: "mass"}}
	config.Limits = []mpc.Limit{{Name: "v", Min: 1, Max: 0}}
	config.RateLimits = []mpc.RateLimit{{Name: "push", Min: 1, Max: 2}}
	_, err := mpc.New(config)
	var first *model.ConfigError
	if !errors.As(err, &first) {
		t.Fatalf("got %v", err)
	}
	for _, want := range []string{
		"Dt:", "Horizon:", "Costs[0]: unknown name `pp`; did you mean `p`?", "Costs[1]: `power` cannot have a terminal",
		"Costs[2]: the state `v` cannot have a rate", "Costs[3]: the weights of `p`", "Costs[4]: the parameter `mass`", "Limits[0]", "RateLimits[0]",
	} {
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%q is missing from:\n%v", want, err)
		}
	}
}

func TestPlanIsATrueTrajectory(t *testing.T) {
	config := cell()
	c, w := must(mpc.New(config)), newWorld(config, 2, 0)
	if plan := c.Plan(); len(plan.Inputs) != 0 {
		t.Fatal("a new controller has a plan")
	}
	for range 40 {
		action := must(c.Step(w.t, w.x))
		plan, replay, objective := c.Plan(), newWorld(config, w.x...), 0.0
		if !slices.Equal(plan.Inputs[0], action.Inputs) {
			t.Fatalf("the plan starts with %v, and the action is %v", plan.Inputs[0], action.Inputs)
		}
		for k, u := range plan.Inputs {
			objective += c.StageCost(replay.t, replay.x, u, u)
			replay.advance(u)
			within(t, "the planned voltage", plan.States[k+1][0], replay.x[0], 1e-9)
		}
		v, r := replay.x[0]+0.804848, replay.x[1]+0.13106
		objective += 10 * (v*v + r*r)
		within(t, "the objective", plan.Objective, objective, 1e-9)
		w.advance(action.Inputs)
	}
}

func TestResetAndReadingChangeNothing(t *testing.T) {
	for name, config := range map[string]mpc.Config{"cell": cell(), "tanks": tanks("sqrt(X)")} {
		t.Run(name, func(t *testing.T) {
			config.TerminalCost, config.Delay = true, 1.5*config.Dt
			want := newWorld(config, 1, 0.5).run(t, must(mpc.New(config)), 30)

			c, state := must(mpc.New(config)), model.Variable{Kind: model.State}
			succeed(t, c.SetTarget(state, 0.7))
			succeed(t, c.SetLimits(state, 0.1, 1.2))
			succeed(t, c.SetHorizon(9))
			newWorld(config, 0.4, 0.2).run(t, c, 17)
			_, _ = c.Step(100, []float64{-1e200, 1e200})
			c.Reset()
			var got []mpc.Action
			for w := newWorld(config, 1, 0.5); len(got) < len(want); {
				got = append(got, w.run(t, c, 1)...)
				c.Plan()
				c.StageCost(0, w.x, []float64{1}, []float64{0})
				succeed(t, json.Unmarshal(must(json.Marshal(c)), c))
				if _, err := c.Step(w.t, []float64{math.NaN(), 0}); !errors.Is(err, mpc.ErrRefused) {
					t.Fatalf("a NaN gave %v", err)
				}
			}
			sameInputs(t, want, got, 1, 0)
		})
	}
}

func TestUnitsDoNotMatter(t *testing.T) {
	run := func(state, input, cost float64, bounded bool) []mpc.Action {
		config := mpc.Config{
			Model: must(model.Parse(model.Equations{
				Parameters: []model.Parameter{{Name: "s", Value: state}, {Name: "i", Value: input}}, Inputs: []string{"u"},
				Dynamics: equations("a: (1 - (b/s)^2)*a - b + u*s/i", "b: a"),
			})),
			Dt: 0.2, Horizon: 20, Substeps: 2,
			Costs: []mpc.Cost{
				{Name: "a", Weight: cost / state / state}, {Name: "b", Weight: cost / state / state, Terminal: cost / state / state},
				{Name: "u", Weight: cost / input / input, Rate: cost / input / input},
			},
			Limits: []mpc.Limit{{Name: "a", Min: -0.25 * state, Max: inf}},
		}
		if bounded {
			config.Limits = append(config.Limits, mpc.Limit{Name: "u", Min: -input, Max: input})
		}
		return newWorld(config, 0, state).run(t, must(mpc.New(config)), 50)
	}
	for _, bounded := range []bool{true, false} {
		want := run(1, 1, 1, bounded)
		for _, units := range [][3]float64{{1e5, 1, 1}, {1, 1e6, 1}, {1e-7, 1e-9, 1}, {1, 1, 1e12}, {1e9, 1e-6, 1e-12}} {
			sameInputs(t, want, run(units[0], units[1], units[2], bounded), units[1], 1e-5)
		}
	}
}

func TestImpossibleLimitIsNamedAndRegained(t *testing.T) {
	config := cart()
	config.Limits = []mpc.Limit{{Name: "push", Min: -1, Max: 1}, {Name: "v", Min: -0.5, Max: 0.5}}
	config.RateLimits = []mpc.RateLimit{{Name: "push", Min: -0.5, Max: 0.5}}
	w := newWorld(config, -10, 1.5)
	actions := w.run(t, must(mpc.New(config)), 20)
	if a := actions[0]; a.Status != mpc.Infeasible || a.Fault.Cause != mpc.LimitPassed || a.Fault.Name != "v" || a.Fault.Stage != 1 {
		t.Errorf("got %v: %v", a.Status, a.Fault)
	}
	within(t, "the amount", actions[0].Fault.Amount, 0.95, 1e-6)
	// Full braking, as fast as the rate allows, takes 10.5 steps.
	within(t, "the first input", actions[0].Inputs[0], -0.5, 0)
	for _, a := range actions[1:10] {
		within(t, "the braking", a.Inputs[0], -1, 1e-6)
	}
	if a := actions[10]; a.Status != mpc.Converged {
		t.Errorf("back inside, got %v: %v", a.Status, a.Fault)
	}
	within(t, "the last speed", w.x[1], 0.5, 1e-6)
}

func TestNonlinearLimitHoldsOnThePlant(t *testing.T) {
	config := cart()
	config.Limits = []mpc.Limit{{Name: "power", Min: -inf, Max: 0.8}}
	c, w, most := must(mpc.New(config)), newWorld(config, -8, 0.2), 0.0
	for k := range 50 {
		action := must(c.Step(w.t, w.x))
		if most = max(most, action.Inputs[0]*w.x[1]); action.Status != mpc.Converged {
			t.Fatalf("step %d: %v", k, action.Status)
		}
		w.advance(action.Inputs)
		w.x[1] += 0.03 * math.Sin(float64(k))
	}
	within(t, "the most power", most, 0.8, 1e-6)
}

func TestBreakdownIsNamedAndForgotten(t *testing.T) {
	config := tanks("sqrt(X)")
	for _, bad := range [][]float64{{1, -0.1}, {1e300, 1}, {1e7, 1e7}} {
		c, w := must(mpc.New(config)), newWorld(config, 0.5, 0.5)
		w.run(t, c, 5)
		next := c.Plan().Inputs[1][0]
		action, err := c.Step(w.t, bad)
		if u := action.Inputs[0]; !(u >= 0 && u <= 1) {
			t.Errorf("%v gave the input %g", bad, u)
		}
		if bad[1] < 0 {
			if !errors.Is(err, mpc.ErrFailed) || action.Status != mpc.Failed || err.Error() != "failed: `out2` gives NaN or overflows at stage 0" {
				t.Errorf("got %v, %v", action.Status, err)
			}
			within(t, "the input, which is the last plan's,", action.Inputs[0], next, 1e-3)
		}
		fresh := must(mpc.New(config))
		must(fresh.Step(w.t+w.dt, w.x))
		if action = must(c.Step(w.t+w.dt, w.x)); action.Status != mpc.Converged {
			t.Errorf("after %v: %v", bad, action.Status)
		}
		within(t, "the next objective", c.Plan().Objective/fresh.Plan().Objective, 1, 1e-3)
	}
}

func TestStiffCellNeedsTheImplicitIntegrator(t *testing.T) {
	config := cell()
	config.Model = must(model.Parse(model.Equations{
		Inputs: []string{"u"}, Dynamics: equations("V: (V - V^3/3 - W + 0.5 + u)/0.08", "W: 0.08*(V - 0.8*W + 0.7)"),
	}))
	config.Dt, config.Horizon, config.Substeps = 0.25, 12, 1
	explicit := newWorld(config, 2, 0)
	for range 5 {
		explicit.advance([]float64{0})
	}
	if math.Abs(explicit.x[0]) < 1e6 {
		t.Fatalf("RK4 is stable here: %v", explicit.x)
	}
	exact := config
	exact.Substeps, config.Integrator = 50, ode.Implicit
	w := newWorld(exact, 2, 0)
	w.run(t, must(mpc.New(config)), 250)
	within(t, "the voltage", w.x[0], -0.804848, 1e-2)
	within(t, "the recovery", w.x[1], -0.13106, 1e-2)
}

func TestDelayIsCompensated(t *testing.T) {
	for _, quarters := range []int{4, 10} {
		config := cart()
		config.Delay = float64(quarters) * config.Dt / 4
		c, w := must(mpc.New(config)), newWorld(config, 1, 0.5)
		w.dt /= 4
		onTheWay := make([]float64, quarters)
		var actions []mpc.Action
		var met [][]float64 // the state that each action finds
		for k := range 80 {
			if k%4 == 0 {
				action := must(c.Step(w.t, w.x))
				actions = append(actions, mpc.Action{Inputs: slices.Clone(action.Inputs)})
			}
			if k >= quarters && (k-quarters)%4 == 0 {
				met = append(met, slices.Clone(w.x))
			}
			onTheWay = append(onTheWay, actions[k/4].Inputs[0])
			w.advance(onTheWay[k : k+1])
		}
		sameInputs(t, newWorld(cart(), met[0]...).run(t, must(mpc.New(cart())), 20), actions, 1, 1e-6)
	}
}

func TestChangesEqualAConfiguration(t *testing.T) {
	ramp := func(t float64) float64 { return math.Min(math.Round(t*10), 40) / 20 }
	gust := func(t float64) float64 { return -ramp(t) / 4 }
	config := cart()
	config.Outside, config.Costs[2].Rate = []mpc.Outside{{Name: "wind"}}, 1
	c, w := must(mpc.New(config)), newWorld(config, 1, 0)
	w.run(t, c, 3)
	var targets, winds []float64
	for k := range 41 {
		targets, winds = append(targets, ramp(0.1*float64(k))), append(winds, gust(0.1*float64(k)))
	}
	p, v, push, wind, mass := named(c, "p"), named(c, "v"), named(c, "push"), named(c, "wind"), named(c, "mass")
	applied := []float64{0.25}
	if allocations := testenv.Allocations(nil, func() {
		succeed(t, errors.Join(c.SetForecast(p, 0, targets), c.SetForecast(wind, 0, winds), c.SetTarget(push, 0.25), c.SetWeights(push, 0.2, 0, 3),
			c.SetLimits(v, -0.2, 0.3), c.SetParameter(mass, 1), c.SetHorizon(12), c.SetApplied(applied)))
	}); allocations != 0 {
		t.Errorf("the setters allocate %d times", allocations)
	}

	other := cart()
	other.Horizon, other.Outside = 12, []mpc.Outside{{Name: "wind", Path: gust}}
	other.Costs[0].Path, other.Costs[2] = ramp, mpc.Cost{Name: "push", Target: 0.25, Weight: 0.2, Rate: 3}
	other.Limits = []mpc.Limit{{Name: "v", Min: -0.2, Max: 0.3}}
	w.x[1] = 0
	twin, restored, third := newWorld(other, w.x...), must(mpc.New(config)), newWorld(other, w.x...)
	twin.t, third.t = w.t, w.t
	succeed(t, json.Unmarshal(must(json.Marshal(c)), restored))
	want := twin.run(t, must(mpc.New(other)), 60)
	sameInputs(t, want, w.run(t, c, 60), 1, 1e-4)
	sameInputs(t, want, third.run(t, restored, 60), 1, 1e-4)
}

func TestBadChangesAreRefused(t *testing.T) {
	c := must(mpc.New(cart()))
	before, p := string(must(json.Marshal(c))), named(c, "p")
	for i, err := range []error{
		c.SetTarget(p, math.NaN()), c.SetTarget(model.Variable{}, 0), c.SetTarget(named(c, "power"), 0), c.SetTarget(named(c, "mass"), 0),
		c.SetParameter(p, 1), c.SetWeights(p, -1, 0, 0), c.SetWeights(named(c, "push"), 1, 0, 1), c.SetLimits(p, 1, 0),
		c.SetForecast(named(c, "wind"), 0, []float64{1}), c.SetForecast(p, 0, []float64{1, inf}), c.SetForecast(p, 0, make([]float64, 20_001)),
		c.SetForecastAt(p, []float64{1, 1}, []float64{0, 0}), c.SetForecastAt(p, []float64{1}, nil),
		c.SetHorizon(0), c.SetHorizon(31), c.SetApplied(nil), c.SetApplied([]float64{inf}), c.Gain(nil),
		c.UnmarshalJSON(must(json.Marshal(must(mpc.New(cell()))))), c.UnmarshalJSON([]byte(`{"version": 2}`)), c.UnmarshalJSON([]byte(`[`)),
	} {
		if !errors.Is(err, mpc.ErrRefused) {
			t.Errorf("change %d gave %v", i, err)
		}
	}
	if after := string(must(json.Marshal(c))); after != before {
		t.Errorf("the controller went from\n%s to\n%s", before, after)
	}
}

func TestForecastCoversTwoOfTheLongestHorizons(t *testing.T) {
	m, err := model.Parse(model.Equations{Inputs: []string{"u"}, Dynamics: []model.Equation{{Name: "x", Expression: "u"}}})
	if err != nil {
		t.Fatal(err)
	}
	c, err := mpc.New(mpc.Config{Model: m, Dt: 1, Horizon: 12_000, Costs: []mpc.Cost{{Name: "x", Weight: 1}}})
	if err != nil {
		t.Fatal(err)
	}
	if err := c.SetForecast(named(c, "x"), 0, make([]float64, 24_002)); err != nil {
		t.Error(err)
	}
}
