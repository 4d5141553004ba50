package mpc_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

func TestFeedbackMatchesAWholeStep(t *testing.T) {
	config := cart()
	config.Costs[2].Rate = 0.3
	split, whole, w := must(mpc.New(config)), must(mpc.New(config)), newWorld(config, 1, 0)
	if _, err := split.Feedback(w.x); !errors.Is(err, mpc.ErrRefused) {
		t.Fatalf("with nothing prepared: %v", err)
	}
	for k := range 30 {
		succeed(t, split.Prepare(w.t))
		w.x[1] += 0.2 * math.Sin(float64(k))
		action := must(split.Feedback(w.x))
		within(t, "the input", action.Inputs[0], must(whole.Step(w.t, w.x)).Inputs[0], 1e-4)
		w.advance(action.Inputs)
	}
}

func TestDeadlinesAreMet(t *testing.T) {
	// Each reading of this clock is one piece of work later.
	const piece = time.Millisecond
	now := time.Unix(0, 0)
	config := cell()
	config.Now = func() time.Time { now = now.Add(piece); return now }
	unhurried := must(mpc.New(config))
	must(unhurried.Step(0, []float64{2, 0}))
	best, last, cut := unhurried.Plan().Objective, inf, 0
	for pieces := range time.Duration(60) {
		c, deadline := must(mpc.New(config)), now.Add(pieces*piece)
		action := must(c.StepBy(deadline, 0, []float64{2, 0}))
		if pieces > 1 && now.After(deadline) {
			t.Errorf("given %d pieces, it overran by %v", pieces, now.Sub(deadline))
		}
		objective := c.Plan().Objective
		if action.Status == mpc.Deadline {
			cut++
		} else {
			within(t, "the objective", objective, best, 1e-9)
		}
		if objective > last || math.Abs(action.Inputs[0]) > 0.5 {
			t.Errorf("given %d pieces, the objective rose from %g to %g, with the input %g", pieces, last, objective, action.Inputs[0])
		}
		last = objective
	}
	if cut < 4 || cut == 60 {
		t.Errorf("%d of 60 deadlines cut the step short", cut)
	}
}

func TestExpiredDeadlineStillGivesFeedback(t *testing.T) {
	config := cell()
	c, w := must(mpc.New(config)), newWorld(config, -0.7, -0.1)
	w.run(t, c, 3)
	for k := range 100 {
		action := must(c.StepBy(time.Unix(0, 0), w.t, w.x))
		if action.Status != mpc.Deadline {
			t.Fatal(action.Status)
		}
		w.advance(action.Inputs)
		w.x[0] += 0.01 * math.Sin(float64(k))
	}
	within(t, "the voltage of the unstable cell", w.x[0], -0.8, 0.1)
}

func TestShortDeadlinesAddUp(t *testing.T) {
	now := time.Unix(0, 0)
	config := cell()
	config.Now = func() time.Time { now = now.Add(time.Second); return now }
	for _, pieces := range []time.Duration{5, 6, 8} {
		c, w := must(mpc.New(config)), newWorld(config, 2, 0)
		for range 250 {
			w.advance(must(c.StepBy(now.Add(pieces*time.Second), w.t, w.x)).Inputs)
		}
		within(t, fmt.Sprintf("the voltage, with %d pieces of work a step,", pieces), w.x[0], -0.804848, 1e-2)
	}
}

func TestFeedbackObeysWhatWasSetAfterPrepare(t *testing.T) {
	config := cart()
	config.RateLimits = []mpc.RateLimit{{Name: "push", Min: -0.3, Max: 0.3}}
	for want, change := range map[float64]func(*mpc.Controller) error{
		0:    func(c *mpc.Controller) error { return c.SetLimits(named(c, "push"), -1, 0) },
		-1.7: func(c *mpc.Controller) error { return c.SetApplied([]float64{-2}) },
	} {
		c, w := must(mpc.New(config)), newWorld(config, -5, 0)
		w.run(t, c, 1)
		succeed(t, errors.Join(c.Prepare(w.t), change(c)))
		within(t, "the input", must(c.Feedback(w.x)).Inputs[0], want, 1e-9)
	}
}

func TestRestoredControllerHasItsFeedbackAtOnce(t *testing.T) {
	config := cart()
	c, restored, w := must(mpc.New(config)), must(mpc.New(config)), newWorld(config, 1, 0)
	w.run(t, c, 5)
	succeed(t, restored.UnmarshalJSON(must(c.MarshalJSON())))
	want, got := make([]float64, 2), make([]float64, 2)
	succeed(t, errors.Join(c.Gain(want), restored.Gain(got)))
	within(t, "the gain", got[0], want[0], 1e-6)
	w.x[0] += 0.5
	within(t, "the input", must(restored.StepBy(time.Unix(0, 0), w.t, w.x)).Inputs[0], must(c.Step(w.t, w.x)).Inputs[0], 0.02)
}

func TestRestoredControllerHasThePlanOfAnInputThatJustSwitched(t *testing.T) {
	config := cart()
	config.Horizon, config.Switching = 12, []mpc.Switching{{Name: "push", MinOn: 4, MinOff: 3}}
	config.Regularizers = []prox.Named{{Of: []string{"push"}, Kind: prox.Levels{Values: []float64{-1, 0, 1}}}}
	c, w := must(mpc.New(config)), newWorld(config, 0.5, 0)
	for step := range 25 {
		w.run(t, c, 1)
		restored := must(mpc.New(config))
		succeed(t, restored.UnmarshalJSON(must(c.MarshalJSON())))
		if got, want := slices.Concat(restored.Plan().Inputs...), slices.Concat(c.Plan().Inputs...); !slices.Equal(got, want) {
			t.Fatalf("at step %d the plan is %v, want %v", step, got, want)
		}
	}
}

func TestBareControllerIsOffsetFree(t *testing.T) {
	config := cart()
	c, w := must(mpc.NewOffsetFree(config)), newWorld(config, 1, 0)
	w.plant.Parameters()[1] = 0.5
	first := w.run(t, c, 200)
	restored := must(mpc.NewOffsetFree(config))
	succeed(t, restored.UnmarshalJSON(must(c.MarshalJSON())))
	for range 10 {
		w.run(t, restored, 1)
		within(t, "the position in a wind", w.x[0], 0, 1e-4)
	}
	c.Reset()
	w = newWorld(config, 1, 0)
	w.plant.Parameters()[1] = 0.5
	sameInputs(t, first, w.run(t, c, 200), 1, 0)
	if !math.IsNaN(c.Parameter(model.Variable{Kind: model.Param, Index: 9})) {
		t.Error("a parameter that the model lacks has a value")
	}
}

// Each reading of the clock is one piece of work later, so work that never reads it would not show
// as an overrun. It shows in that the result is there already after one short step.
func TestDeadlineCoversTheSteadyStateAndTheTerminalCost(t *testing.T) {
	now := time.Unix(0, 0)
	config := tanks("sqrt(X)")
	config.Now = func() time.Time { now = now.Add(time.Second); return now }
	config.Horizon, config.TerminalCost, config.Costs[1].Weight, config.Costs[0].Terminal = 2, true, 1, 0
	hurried, calm := must(mpc.NewOffsetFree(config)), must(mpc.NewOffsetFree(config))
	w, twin := newWorld(config, 0.5, 0.5), newWorld(config, 0.5, 0.5)
	for k := range 80 {
		deadline := now.Add(14 * time.Second)
		action := must(hurried.StepBy(deadline, w.t, w.x))
		if now.After(deadline) {
			t.Errorf("step %d overran by %v", k, now.Sub(deadline))
		}
		if want := twin.run(t, calm, 1)[0].Inputs[0]; k == 0 && math.Abs(action.Inputs[0]-want) < 1e-3 {
			t.Error("the first step did all the work")
		}
		w.advance(action.Inputs)
	}
	within(t, "the level", w.x[1], 1, 1e-3)
}

func TestMovingHorizonWithNoTimeIsTheKalmanFilter(t *testing.T) {
	hurried, kalman := rigFrom(t, rigConfig(t, "moving-horizon")), rigFrom(t, rigConfig(t, "kalman"))
	for range 20 {
		m := kalman.measure()
		m.Applied, m.Deadline = []float64{1}, time.Unix(0, 0)
		rigMust(t, hurried.Observe(m), kalman.Observe(m))
		within(t, "the speed", hurried.State()[1], kalman.State()[1], 1e-9)
		kalman.hold(1)
	}
}
