package mpc_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
)

// masses is a row of masses on hardening springs, pushed at both ends, with a start.
// Each mass also feels its own position times tilt, which makes the rest point unstable if it is positive.
func masses(n int, tilt float64) (mpc.Config, []float64) {
	config := mpc.Config{
		Dt: 0.2, Horizon: 40,
		Costs:  []mpc.Cost{{Name: "u", Weight: 0.1}, {Name: "w", Weight: 0.1}},
		Limits: []mpc.Limit{{Name: "u", Min: -1, Max: 1}, {Name: "w", Min: -1, Max: 1}},
	}
	q := func(i int) string {
		if i < 0 || i == n {
			return "0"
		}
		return fmt.Sprint("q", i)
	}
	var lines []string
	start := make([]float64, 2*n)
	for i := range n {
		v, push := fmt.Sprint("v", i), map[int]string{0: " + u", n - 1: " + w"}[i]
		lines = append(lines, q(i)+": "+v, fmt.Sprintf("%[1]s: %[2]s - 2*%[3]s + %[4]s + 0.5*((%[4]s - %[3]s)^3 - (%[3]s - %[2]s)^3) + %[5]g*%[3]s - 0.05*%[1]s%[6]s",
			v, q(i-1), q(i), q(i+1), tilt, push))
		config.Costs = append(config.Costs, mpc.Cost{Name: q(i), Weight: 1}, mpc.Cost{Name: v, Weight: 1})
	}
	config.Model = must(model.Parse(model.Equations{Inputs: []string{"u", "w"}, Dynamics: equations(lines...)}))
	start[0], start[2], start[2*n-2] = 0.5, -0.5, 0.8
	return config, start
}

func by(method mpc.Method, config mpc.Config) *mpc.Controller {
	config.Method = method
	return must(mpc.New(config))
}

func TestQuasiNewtonReachesTheDualBoundOfConvexProblems(t *testing.T) {
	seeds := []uint64{240, 1108, 1232} // their penalties must grow stiff
	for seed := range uint64(100) {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		c := newConvexCase(seed, seed%3 == 0)
		controller := by(mpc.QuasiNewton, c.config)
		if action, err := controller.Step(0, c.start); err != nil || action.Status != mpc.Converged {
			t.Errorf("seed %d: %v after %d iterations, %v, %v, %+v", seed, action.Status, action.Iterations, action.Fault, err, controller.Residuals())
			continue
		}
		objective, violation := c.value(slices.Concat(controller.Plan().Inputs...))
		goal := objective * (1 - 1e-5)
		if bound := c.lowerBound(goal); bound < goal || violation > 1e-4 {
			t.Errorf("seed %d: the objective is %.8g over a bound of %.8g, and a limit is passed by %.2g", seed, objective, bound, violation)
		}
	}
}

// Each of these changes the problem of the masses.
var massesVariants = map[string]func(*mpc.Config){
	"plain":         func(*mpc.Config) {},
	"implicit":      func(c *mpc.Config) { c.Integrator = ode.Implicit },
	"terminal cost": func(c *mpc.Config) { c.TerminalCost = true },
	"l1":            func(c *mpc.Config) { c.Regularizers = []prox.Named{{Of: []string{"u"}, Kind: prox.L1{Weight: 0.3}}} },
	"rate weights":  func(c *mpc.Config) { c.Costs[0].Weight, c.Costs[0].Rate = 0, 0.5 },
	"rate limits":   func(c *mpc.Config) { c.RateLimits = []mpc.RateLimit{{Name: "w", Min: -0.2, Max: 0.2}} },
	"hard limit":    func(c *mpc.Config) { c.Limits = append(c.Limits, mpc.Limit{Name: "v4", Min: -0.5, Max: 0.5}) },
	"soft limit":    func(c *mpc.Config) { c.Limits = append(c.Limits, mpc.Limit{Name: "v4", Min: -0.2, Max: 0.2, Price: 5}) },
	"grid":          func(c *mpc.Config) { c.Horizon, c.Substeps, c.Grid = 0, 2, []int{1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3} },
	"moves":         func(c *mpc.Config) { c.Horizon, c.Moves = 10, 8 },
}

func TestMethodsAgreeInClosedLoop(t *testing.T) {
	for name, change := range massesVariants {
		t.Run(name, func(t *testing.T) {
			config, start := masses(5, 0)
			change(&config)
			quasi, w := by(mpc.QuasiNewton, config), newWorld(config, start...)
			config.Tolerance = 1e-8
			exact := by(mpc.Riccati, config)
			for k := range 12 {
				got, want := must(quasi.Step(w.t, w.x)), must(exact.Step(w.t, w.x))
				if r := quasi.Residuals(); got.Status != mpc.Converged || r.Stationarity > 1e-3 || r.Complementarity > 1e-3 || r.Violation > 1e-4 {
					t.Fatalf("step %d is %v after %d iterations, with %+v", k, got.Status, got.Iterations, r)
				}
				best := exact.Plan().Objective
				within(t, "the objective", quasi.Plan().Objective, best, 2e-3*best)
				sameInputs(t, []mpc.Action{want}, []mpc.Action{got}, 1, 0.05)
				w.advance(got.Inputs)
				w.x[1] += 0.1 * math.Sin(1.3*float64(k))
			}
		})
	}
}

func TestMethodsAgreeOnPricesAndGains(t *testing.T) {
	config, start := masses(5, 0)
	config.Tolerance = 1e-8
	massesVariants["hard limit"](&config)
	quasi, exact := by(mpc.QuasiNewton, config), by(mpc.Riccati, config)
	must(quasi.Step(0, start))
	must(exact.Step(0, start))
	got, want := quasi.Prices(nil), exact.Prices(nil)
	if len(got) != len(want) || len(want) == 0 {
		t.Fatalf("the prices are %+v, want %+v", got, want)
	}
	for i := range want {
		within(t, "the price of "+want[i].Name, got[i].Saving, want[i].Saving, 0.01*want[i].Saving)
	}

	config, start = masses(5, 0)
	config.Tolerance = 1e-10
	quasi, exact = by(mpc.QuasiNewton, config), by(mpc.Riccati, config)
	start[0], start[2], start[8] = 0.2, -0.1, 0.2
	must(quasi.Step(0, start))
	gain := make([]float64, 2*len(start))
	succeed(t, quasi.Gain(gain))
	for j := range start {
		var u [2][]float64
		for side := range u {
			x := slices.Clone(start)
			x[j] += 1e-3 * float64(2*side-1)
			exact.Reset()
			u[side] = slices.Clone(must(exact.Step(0, x)).Inputs)
		}
		for i := range 2 {
			within(t, "the gain", gain[i*len(start)+j], (u[1][i]-u[0][i])/2e-3, 0.02)
		}
	}
}

// The cart's problem, in other units of position, force and money, and about another origin.
func TestQuasiNewtonIgnoresHowAProblemIsWritten(t *testing.T) {
	run := func(metre, newton, money, origin, wide float64) []mpc.Action {
		config := mpc.Config{
			Model: must(model.Parse(model.Equations{
				Inputs: []string{"push", "trim"}, Dynamics: equations(fmt.Sprintf("p: %g*v", metre), fmt.Sprintf("v: push/%g + trim - 0.3*v^3", newton), "idle: 0"),
			})),
			Dt: 0.1, Horizon: 30,
			Costs: []mpc.Cost{
				{Name: "p", Target: origin, Weight: money / (metre * metre)}, {Name: "push", Weight: 0.05 * money / (newton * newton)},
				{Name: "trim", Weight: money}, {Name: "idle", Target: origin, Weight: money},
			},
			Limits: []mpc.Limit{{Name: "push", Min: -2 * newton, Max: wide}, {Name: "v", Min: -0.6, Max: wide}},
		}
		actions := newWorld(config, origin+metre, 0, 0).run(t, by(mpc.QuasiNewton, config), 15)
		for k, action := range actions {
			if action.Inputs[0] /= newton; action.Status != mpc.Converged {
				t.Errorf("step %d is %v", k, action.Status)
			}
		}
		return actions
	}
	want := run(2, 2, 4, 0, inf)
	sameInputs(t, want, run(0x1p10, 0x1p-20, 0x1p30, 0, inf), 1, 1e-12) // these round nothing
	for _, metre := range []float64{1, 1.37, 3, 7.1, 1e3} {
		sameInputs(t, want, run(metre, 1e5, 1e-9, 1e5, 1e10), 1, 5e-3)
	}
}

func TestQuasiNewtonStatusesAreTrue(t *testing.T) {
	far, runaway, broken, saddle := cart(), cart(), cart(), cart()
	far.Limits = []mpc.Limit{{Name: "push", Min: -1, Max: 1}, {Name: "p", Min: 1.5, Max: inf}}
	runaway.Costs = []mpc.Cost{{Name: "p", Price: 1}}
	broken.Model = must(model.Parse(model.Equations{Inputs: []string{"push"}, Dynamics: equations("p: v", "v: push + log(-p)")}))
	saddle.Model = must(model.Parse(model.Equations{Inputs: []string{"push"}, Dynamics: equations("p: -push^2", "v: 0")}))
	for _, test := range []struct {
		name   string
		config mpc.Config
		p      float64
		want   mpc.Status
		fault  string
	}{
		{"on its target", cart(), 0, mpc.Converged, ""},
		{"out of reach", far, 1, mpc.Infeasible, "p"},
		{"unbounded", runaway, 1, mpc.Unbounded, "push"},
		{"undefined", broken, 1, mpc.Failed, "v"},
		{"on a saddle", saddle, 1, mpc.Converged, ""},
	} {
		c := by(mpc.QuasiNewton, test.config)
		action, _ := c.Step(0, []float64{test.p, 0})
		if action.Status != test.want || action.Fault.Name != test.fault {
			t.Errorf("%s: %v after %d iterations, with the fault %v", test.name, action.Status, action.Iterations, action.Fault)
		}
		want := map[string]float64{"out of reach": 1}[test.name]
		if test.name == "on a saddle" {
			if objective := c.Plan().Objective; objective > 10 { // 35 on it
				t.Errorf("it stays near the saddle, at %g", objective)
			}
		} else if action.Inputs[0] != want {
			t.Errorf("%s: the input is %g, want %g", test.name, action.Inputs[0], want)
		}
	}
}

// Without feedback an unstable plant is hard, and the status must then say so.
func TestQuasiNewtonClaimsNothingFalseOfAnUnstablePlant(t *testing.T) {
	for _, rate := range []float64{1, 4, 10, 30, 100} {
		config := cart()
		config.Model = must(model.Parse(model.Equations{Inputs: []string{"push"}, Dynamics: equations("p: v", fmt.Sprintf("v: %g*p + push", rate))}))
		quasi, exact := by(mpc.QuasiNewton, config), by(mpc.Riccati, config)
		must(exact.Step(0, []float64{1, 0}))
		action, best := must(quasi.Step(0, []float64{1, 0})), exact.Plan().Objective
		if action.Status == mpc.Converged {
			within(t, "the objective", quasi.Plan().Objective, best, 1e-3*best)
		} else if rate <= 4 {
			t.Errorf("at the rate %g the step is %v", rate, action.Status)
		}
	}
}

func TestQuasiNewtonRepeatsAndAllocatesNothing(t *testing.T) {
	config, start := masses(5, 0)
	massesVariants["soft limit"](&config)
	c, gain := by(mpc.QuasiNewton, config), make([]float64, 2*len(start))
	want := newWorld(config, start...).run(t, c, 8)
	c.Reset()
	w := newWorld(config, start...)
	for k := range want { // looking at a plan changes no later one
		sameInputs(t, want[k:k+1], w.run(t, c, 1), 1, 0)
		c.Plan()
		succeed(t, c.Gain(gain))
	}
	if n := testing.AllocsPerRun(2, func() {
		c.Reset()
		must(c.Step(0, start))
		succeed(t, c.Prepare(0.2))
		must(c.Feedback(start))
		c.Plan()
	}); n != 0 {
		t.Errorf("%g allocations", n)
	}
}

func TestQuasiNewtonPreparesAndRestores(t *testing.T) {
	config := cart()
	config.Method, config.Tolerance = mpc.QuasiNewton, 1e-7
	split, whole, w := must(mpc.New(config)), must(mpc.New(config)), newWorld(config, 1, 0)
	for k := range 10 {
		succeed(t, split.Prepare(w.t))
		w.x[1] += 0.2 * math.Sin(float64(k))
		action := must(split.Feedback(w.x))
		within(t, "the input", action.Inputs[0], must(whole.Step(w.t, w.x)).Inputs[0], 0.01)
		w.advance(action.Inputs)
	}
	restored := must(mpc.New(config))
	succeed(t, restored.UnmarshalJSON(must(whole.MarshalJSON())))
	want, got := make([]float64, 2), make([]float64, 2)
	succeed(t, errors.Join(whole.Gain(want), restored.Gain(got)))
	within(t, "the gain", got[0], want[0], 0.02)
	next := whole.Plan().Inputs[1][0]
	within(t, "the input with no time", must(restored.StepBy(time.Unix(0, 0), w.t, w.x)).Inputs[0], next, 0)
}

func TestQuasiNewtonMeetsDeadlines(t *testing.T) {
	// Each reading of this clock is one piece of work later.
	const piece = time.Millisecond
	now := time.Unix(0, 0)
	config, start := masses(3, 0)
	config.Now = func() time.Time { now = now.Add(piece); return now }
	c := by(mpc.QuasiNewton, config)
	must(c.Step(0, start))
	best := c.Plan().Objective
	for pieces := time.Duration(2); pieces < 40; pieces++ {
		c.Reset()
		last, status := inf, mpc.Deadline
		for try := 0; status == mpc.Deadline && (try == 0 || pieces >= 12 && try < 200); try++ { // short solves add up
			deadline := now.Add(pieces * piece)
			if status = must(c.StepBy(deadline, 0, start)).Status; now.After(deadline) {
				t.Errorf("given %d pieces, it overran by %v", pieces, now.Sub(deadline))
			}
			objective := c.Plan().Objective
			if objective > last {
				t.Errorf("given %d pieces, the objective rose from %g to %g", pieces, last, objective)
			}
			last = objective
		}
		if pieces < 12 { // too few to have timed each kind
			continue
		}
		within(t, "the objective", last, best, 1e-3*best)
		deadline := now.Add(pieces * piece)
		if succeed(t, c.PrepareBy(deadline, 0.2)); now.After(deadline) {
			t.Errorf("given %d pieces, Prepare overran by %v", pieces, now.Sub(deadline))
		}
	}
}

func TestQuasiNewtonServesALoop(t *testing.T) {
	var runs [2][]mpc.Action
	for i, method := range []mpc.Method{mpc.Riccati, mpc.QuasiNewton} {
		config := mpc.LoopConfig{Control: cart(), OffsetFree: true, Estimate: &estimate.Config{Measured: []estimate.Channel{{Name: "p", Noise: 0.01}}}}
		config.Control.Method, config.Control.Tolerance = method, 1e-6
		loop, w := must(mpc.NewLoop(config)), newWorld(config.Control, 1, 0)
		for k := range 20 {
			succeed(t, loop.Prepare(w.t))
			action := must(loop.Feedback(mpc.Measurement{T: w.t, Values: w.x[:1]}))
			if action.Inputs = slices.Clone(action.Inputs); action.Status != mpc.Converged {
				t.Fatalf("%v: step %d is %v", method, k, action.Status)
			}
			w.advance([]float64{action.Inputs[0] + 0.2})
			runs[i] = append(runs[i], action)
		}
	}
	sameInputs(t, runs[0], runs[1], 1, 0.01)
}

func TestDefaultMethodSuitsThePlant(t *testing.T) {
	small, _ := masses(5, 0)
	large, _ := masses(150, 0)
	unstable, _ := masses(150, 1)
	limited, endless := large, large
	endless.TerminalCost = true
	massesVariants["hard limit"](&limited)
	for i, config := range []mpc.Config{large, small, unstable, limited, endless} {
		config.Horizon = 20
		if got := must(mpc.New(config)).Method(); (got == mpc.QuasiNewton) != (i == 0) {
			t.Errorf("problem %d gets %v", i, got)
		}
	}
}

func TestQuasiNewtonRefusesWhatItCannotServe(t *testing.T) {
	kinked, switched := cart(), cart()
	kinked.Model = must(model.Parse(model.Equations{Inputs: []string{"push"}, Signals: equations("fuel: abs(push)"), Dynamics: equations("p: v", "v: push")}))
	kinked.Costs = append(kinked.Costs, mpc.Cost{Name: "fuel", Price: 1})
	switched.Regularizers = []prox.Named{{Of: []string{"push"}, Kind: prox.L0{Weight: 1}}}
	for word, config := range map[string]mpc.Config{"kink": kinked, "switch": switched} {
		config.Method = mpc.QuasiNewton
		if _, err := mpc.New(config); err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("want an error with %q, got %v", word, err)
		}
	}
}

// BenchmarkMethods times a warm step in a disturbed loop. Where the two cross is what makes a plant large.
func BenchmarkMethods(b *testing.B) {
	for _, n := range []int{50, 100, 150, 200} {
		for _, method := range []mpc.Method{mpc.Riccati, mpc.QuasiNewton} {
			b.Run(fmt.Sprint(2*n, "/", method), func(b *testing.B) {
				config, start := masses(n, 0)
				c, w := by(method, config), newWorld(config, start...)
				w.run(b, c, 1)
				for k := 0.0; b.Loop(); k++ {
					w.x[1] += 0.3 * math.Sin(1.3*k)
					w.advance(must(c.Step(w.t, w.x)).Inputs)
				}
			})
		}
	}
}
