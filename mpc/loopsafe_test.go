package mpc_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

const kettleDt = 0.25

// kettleConfig heats water through an element that has no sensor, and learns the loss.
// A negative `root` makes the model break down.
func kettleConfig() mpc.LoopConfig {
	return mpc.LoopConfig{
		Control: mpc.Config{
			Model: must(model.Parse(model.Equations{
				Parameters: []model.Parameter{{Name: "gain", Value: 30}, {Name: "loss", Value: 0.05}, {Name: "root", Value: 1}},
				Inputs:     []string{"power"},
				Dynamics:   equations("element: gain*power - 1.5*(element - water)", "water: 0.3*(element - water) - loss*sqrt(root)*(water - 20)"),
			})),
			Dt: kettleDt, Horizon: 20,
			Costs:  []mpc.Cost{{Name: "water", Target: 65, Weight: 1}, {Name: "power", Rate: 10}},
			Limits: []mpc.Limit{{Name: "power", Min: 0, Max: 2}, {Name: "element", Min: -inf, Max: 80}},
		},
		Estimate: &estimate.Config{
			Measured: []estimate.Channel{{Name: "water", Noise: 0.1}}, Start: []float64{20, 20}, Learn: []estimate.Unknown{{Name: "loss"}},
		},
		Safe: []float64{0.05},
	}
}

// kettle is the true plant, whose loss is 0.07, and its loop.
type kettle struct {
	*mpc.Loop
	*world
}

func newKettle(c mpc.LoopConfig) *kettle {
	k := &kettle{must(mpc.NewLoop(c)), newWorld(kettleConfig().Control, 20, 20)}
	k.plant.Parameters()[1] = 0.07
	return k
}

func (k *kettle) measure() mpc.Measurement { return mpc.Measurement{T: k.t, Values: k.x[1:]} }

// step gives the loop m, and the plant its action.
func (k *kettle) step(m mpc.Measurement) (mpc.Action, error) {
	action, err := k.Step(m)
	action.Inputs = slices.Clone(action.Inputs)
	k.advance(action.Inputs)
	return action, err
}

func (k *kettle) run(t *testing.T, steps int) (last mpc.Action) {
	t.Helper()
	for range steps {
		var err error
		last, err = k.step(k.measure())
		succeed(t, err)
	}
	return last
}

func (k *kettle) named(name string) model.Variable { return named(k.Controller(), name) }

func (k *kettle) loss() float64 { return k.Filter().Value(k.named("loss")) }

// staysOnTrack runs the loop, and requires that its estimate is right all along.
func (k *kettle) staysOnTrack(t *testing.T) {
	t.Helper()
	for step := 0; step < 40 && !t.Failed(); step++ {
		water := k.x[1]
		k.run(t, 1)
		within(t, "the estimate of the water", k.State()[1], water, 0.3)
		within(t, "the learned loss", k.loss(), 0.07, 0.005)
	}
}

func TestFailedAndRefusedStepsFollowThePlanAndThenGoSafe(t *testing.T) {
	for name, spoil := range map[string]func(*kettle, *mpc.Measurement){
		"failed":    func(k *kettle, _ *mpc.Measurement) { _ = k.SetParameter(k.named("root"), -1) },
		"bad value": func(_ *kettle, m *mpc.Measurement) { m.Values = []float64{math.NaN()} },
		"bad time":  func(_ *kettle, m *mpc.Measurement) { m.T = math.NaN() },
	} {
		t.Run(name, func(t *testing.T) {
			k := newKettle(kettleConfig())
			k.run(t, 2)
			want := slices.Concat(k.Controller().Plan().Inputs...)
			if name != "bad time" { // the first of those may be a stray message, and takes no time
				want = want[1:]
			}
			for step := range 30 {
				m := k.measure()
				spoil(k, &m)
				action, err := k.step(m)
				if err == nil || action.Safe != (step >= len(want)) || k.Inputs()[0] != action.Inputs[0] {
					t.Fatalf("step %d gave %+v and %v", step, action, err)
				}
				within(t, "the power", action.Inputs[0], append(want, 0.05)[min(step, len(want))], 1e-3)
			}
			succeed(t, k.SetParameter(k.named("root"), 1))
			if action := k.run(t, 120); action.Status != mpc.Converged || action.Safe {
				t.Errorf("control did not resume: %+v", action)
			}
			within(t, "the water", k.x[1], 65, 0.1)
		})
	}
}

func TestFailedStepsDoNotRenewWhatThePlantWasTold(t *testing.T) {
	c := kettleConfig()
	c.Lookahead = 4
	k := newKettle(c)
	k.run(t, 2)
	next, expires := k.Next()
	told := slices.Concat(next...)
	if len(told) != 4 || expires != 6*kettleDt {
		t.Fatalf("the plant is told %v until %g", told, expires)
	}
	succeed(t, k.SetParameter(k.named("root"), -1))
	for step, want := range told {
		action, _ := k.step(k.measure())
		if next, until := k.Next(); action.Inputs[0] != want || until != expires || !slices.Equal(slices.Concat(next...), told[step+1:]) {
			t.Fatalf("step %d gave %+v, then %v until %g", step, action, next, until)
		}
	}
	if action, _ := k.step(k.measure()); !action.Safe {
		t.Errorf("got %+v", action)
	}
}

func TestBadSensorShowsAndEndsInTheSafeInput(t *testing.T) {
	for cause, m := range map[mpc.Cause]mpc.Measurement{
		mpc.SensorMissing: {Values: []float64{0}, Present: []bool{false}},
		mpc.SensorInvalid: {Values: []float64{-127}},
		mpc.SensorStuck:   {Values: []float64{0}},
	} {
		for _, maxAge := range []float64{0, 10 * kettleDt} {
			c := kettleConfig()
			c.Sensors = []mpc.Sensor{{Name: "water", Min: -10, Max: 110, MaxAge: maxAge}}
			k := newKettle(c)
			if action := k.run(t, 100); action.Fault.Cause != mpc.NoFault {
				t.Fatalf("a good sensor gave %+v", action)
			}
			for step := 1; step <= 30; step++ {
				m.T = k.t
				action, err := k.step(m)
				blind, health := maxAge > 0 && step >= 10, k.Health()[0]
				shown := health.Cause == cause && health.Age == float64(step)*kettleDt && action.Fault.Cause != mpc.NoFault
				if err != nil || step > 3 && !shown || blind != (action.Status == mpc.Blind) || blind != action.Safe || blind != health.Expired ||
					blind && (action.Inputs[0] != 0.05 || action.Fault.Cause != cause || action.Fault.Name != "water") {
					t.Fatalf("%v, with a greatest age of %g: step %d gave %+v, %v and %+v", cause, maxAge, step, action, err, health)
				}
			}
			if maxAge > 0 {
				k.staysOnTrack(t)
			}
			if action := k.run(t, 100); action.Status != mpc.Converged || action.Fault.Cause != mpc.NoFault {
				t.Errorf("%v: control did not resume: %+v", cause, action)
			}
		}
	}
}

func TestSlowAndCoarseSensorsAreHealthy(t *testing.T) {
	c := kettleConfig()
	c.Sensors = []mpc.Sensor{{Name: "water", MaxAge: 30 * kettleDt}}
	k := newKettle(c)
	for step := range 600 {
		action, err := k.step(mpc.Measurement{T: k.t, Values: []float64{math.Round(k.x[1])}, Present: []bool{step%6 == 0}})
		if cause := k.Health()[0].Cause; err != nil || action.Safe || step > 100 && cause != mpc.NoFault {
			t.Fatalf("step %d gave %+v, %v and %v", step, action, err, cause)
		}
	}
}

func TestStateWithASensorMayBeAbsent(t *testing.T) {
	c := kettleConfig()
	c.Estimate, c.Sensors = nil, []mpc.Sensor{{Name: "element", MaxAge: 5 * kettleDt}}
	k := newKettle(c)
	k.plant.Parameters()[1] = 0.05
	for step := range 10 {
		element := k.x[0]
		action, err := k.step(mpc.Measurement{T: k.t, Values: []float64{element, k.x[1]}, Present: []bool{step == 1, true}})
		if err != nil || (action.Status == mpc.Blind) != (step == 0 || step >= 6) {
			t.Fatalf("step %d gave %+v and %v", step, action, err)
		}
		if step > 0 {
			within(t, "the predicted element", k.State()[0], element, 1e-9)
		}
	}
}

func TestFilterKnowsThatThePlantFellBack(t *testing.T) {
	for _, gap := range []int{3, 12, 40} {
		for _, reports := range []bool{false, true} {
			c := kettleConfig()
			c.Lookahead = 10
			k := newKettle(c)
			k.run(t, 120)
			succeed(t, k.Controller().SetTarget(k.named("water"), 50))
			k.run(t, 1)
			next, _ := k.Next()
			held := append(slices.Concat(next...), 0.05)
			for step := range gap {
				k.advance(held[min(step, 10):][:1])
			}
			m, water := k.measure(), k.x[1]
			if reports {
				m.Applied = held[min(gap-1, 10):][:1]
			}
			must(k.step(m))
			within(t, "the prediction across the outage", water-k.Filter().Innovations()[0].Error, water, 0.05)
			k.staysOnTrack(t)
		}
	}
}

func TestChangeOfModeOrLimitsTakesEffectAtOnce(t *testing.T) {
	k := newKettle(kettleConfig())
	if _, err := k.Replan(time.Time{}); !errors.Is(err, mpc.ErrRefused) {
		t.Errorf("before any measurement: %v", err)
	}
	first := k.run(t, 1)
	succeed(t, k.Controller().SetLimits(k.named("power"), 0, 0.5))
	if next, _ := k.Next(); slices.Max(slices.Concat(next...)) != 0.5 || first.Inputs[0] <= 0.5 {
		t.Errorf("after %v, the plant is told %v", first.Inputs, next)
	}
	if action := must(k.Replan(time.Time{})); action.Inputs[0] != 0.5 || action.T != first.T {
		t.Errorf("got %+v", action)
	}
	succeed(t, k.SetManual([]float64{0.2}))
	if action := must(k.Replan(time.Time{})); action.Inputs[0] != 0.2 || action.Status != mpc.Manual {
		t.Errorf("got %+v", action)
	}
}

func TestRateLimitsHoldForEachDt(t *testing.T) {
	for _, levels := range []bool{false, true} {
		for _, every := range []float64{1, 0.5, 0.125} {
			c := mpc.Config{
				Model: must(model.Parse(model.Equations{Inputs: []string{"u"}, Dynamics: equations("x: u - x")})), Dt: 1, Horizon: 6,
				Costs: []mpc.Cost{{Name: "x", Target: 10, Weight: 1}}, RateLimits: []mpc.RateLimit{{Name: "u", Min: -0.5, Max: 0.5}},
			}
			if levels {
				c.Regularizers = []prox.Named{{Of: []string{"u"}, Kind: prox.Levels{Values: []float64{0, 0.5, 1, 1.5, 2, 2.5, 3}}}}
			}
			loop := must(mpc.NewLoop(mpc.LoopConfig{Control: c}))
			for now := 0.0; now <= 3; now += every {
				want := 0.5 + 0.5*now
				if levels {
					want = 0.5 + 0.5*math.Floor(now)
				}
				for range 2 { // a repeat gains nothing
					within(t, "the input", must(loop.Step(mpc.Measurement{T: now, Values: []float64{0}})).Inputs[0], want, 1e-9)
				}
			}
		}
	}
}

func TestLoopFeedbackMatchesAWholeStep(t *testing.T) {
	split, whole := exactRig(t, "kalman"), exactRig(t, "kalman")
	for _, r := range []*rig{split, whole} {
		r.run(t, 150)
	}
	for k := range 20 {
		succeed(t, split.Prepare(split.t))
		split.v += 0.01 * math.Sin(float64(k))
		m := split.measure()
		action := must(split.Feedback(m))
		within(t, "the input", action.Inputs[0], must(whole.Step(m)).Inputs[0], 5e-3)
		split.hold(action.Inputs[0])
	}
}

func TestSafetyDoesNotAllocate(t *testing.T) {
	c := kettleConfig()
	c.Lookahead, c.MaxJump, c.Sensors = 5, 100, []mpc.Sensor{{Name: "water", Min: 0, Max: 100, MaxAge: 1}}
	var k *kettle
	value := make([]float64, 1)
	allocations := testenv.Allocations(func() { k = newKettle(c) }, func() {
		for i, now := range [...]float64{10, 10.25, 50, 10.5, 10.75, 1e9, 11, 0, 0.25, 0.5, 0.75, 9, 9.25, 9.5, 9.75, 10, 10.25} {
			if value[0] = 20; i > 10 {
				value[0] = -127
			}
			_ = k.Prepare(now)
			_, _ = k.Feedback(mpc.Measurement{T: now, Values: value})
			_, _ = k.Replan(time.Time{})
			k.Next()
		}
	})
	if allocations != 0 || !k.Health()[0].Expired {
		t.Errorf("%d allocations, and %+v", allocations, k.Health())
	}
}

func TestOneWildOutsideSignalIsForgotten(t *testing.T) {
	for _, kind := range []string{"kalman", "moving-horizon", "everything"} {
		r := rigFrom(t, rigConfig(t, kind))
		r.run(t, 150)
		gain, m := r.Filter().Value(rigGain), r.measure()
		m.Values[1] = 1e80
		action, _ := r.Step(m)
		r.hold(action.Inputs[0])
		r.run(t, 1)
		within(t, kind+": the gain", r.Filter().Value(rigGain), gain, 0.05)
		within(t, kind+": the estimate", r.State()[0], r.x, 0.2)
		r.run(t, 100)
		within(t, kind+": the spring", r.x, 1, 0.02)
	}
}

func TestUnboundedProblemEndsInTheSafeInput(t *testing.T) {
	loop := must(mpc.NewLoop(mpc.LoopConfig{Safe: []float64{0.25}, Control: mpc.Config{
		Model: must(model.Parse(model.Equations{Inputs: []string{"u"}, Dynamics: equations("x: u - x")})), Dt: 1, Horizon: 3,
		Costs: []mpc.Cost{{Name: "u", Price: 1}}, Limits: []mpc.Limit{{Name: "u", Min: -1, Max: 1}},
	}}))
	must(loop.Step(mpc.Measurement{Values: []float64{0}}))
	succeed(t, loop.Controller().SetLimits(named(loop.Controller(), "u"), -inf, 1))
	for k, want := range []float64{-1, -1, 0.25, 0.25} {
		action, _ := loop.Step(mpc.Measurement{T: float64(k + 1), Values: []float64{0}})
		if action.Status != mpc.Unbounded || action.Fault.Cause != mpc.Runaway || math.Abs(action.Inputs[0]-want) > 1e-6 || action.Safe != (want == 0.25) {
			t.Errorf("step %d gave %+v", k+1, action)
		}
	}
}
