package mpc_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

// The rig of the loop's tests is a damped spring: dv/dt = gain*u + wind - x - v.
var (
	rigPosition = model.Variable{Kind: model.State}
	rigGain     = model.Variable{Kind: model.Param}
	rigWind     = model.Variable{Kind: model.Param, Index: 1}
)

// rigKinds are the ways in which a loop can come by its state.
var rigKinds = []string{"measured", "offset-free", "kalman", "moving-horizon", "everything"}

func rigConfig(t testing.TB, kind string) mpc.LoopConfig {
	m, err := model.Parse(model.Equations{
		Parameters: []model.Parameter{{Name: "gain", Value: 1}, {Name: "wind"}, {Name: "safe", Value: 1}},
		Inputs:     []string{"u"},
		Dynamics:   []model.Equation{{Name: "x", Expression: "v"}, {Name: "v", Expression: "gain*u + wind - x - sqrt(safe)*v"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	c := mpc.LoopConfig{OffsetFree: kind == "offset-free" || kind == "everything", Control: mpc.Config{
		Model: m, Dt: 0.25, Horizon: 8, Substeps: 4,
		Costs:      []mpc.Cost{{Name: "x", Target: 1, Weight: 1}, {Name: "u", Weight: 0.01, Rate: 0.1}},
		Limits:     []mpc.Limit{{Name: "u", Min: -2, Max: 2}},
		RateLimits: []mpc.RateLimit{{Name: "u", Min: -0.5, Max: 0.5}},
		Outside:    []mpc.Outside{{Name: "wind"}},
	}}
	if kind == "measured" || kind == "offset-free" {
		return c
	}
	c.Estimate = &estimate.Config{
		Measured: []estimate.Channel{{Name: "x", Noise: 0.01}},
		Learn:    []estimate.Unknown{{Name: "gain", Min: 0.1, Max: 5}},
	}
	if kind != "kalman" {
		c.Estimate.Method, c.Estimate.Window = estimate.MovingHorizon, 3
	}
	if kind == "everything" {
		c.Control.Delay = 0.3
	}
	return c
}

// rig is the real spring, whose gain is 1.4, and a loop.
type rig struct {
	*mpc.Loop
	t, x, v, wind float64
	values        []float64
}

func rigFrom(t testing.TB, c mpc.LoopConfig) *rig {
	t.Helper()
	loop, err := mpc.NewLoop(c)
	if err != nil {
		t.Fatal(err)
	}
	return &rig{Loop: loop, values: make([]float64, 0, 3)}
}

func forEachRig(t *testing.T, test func(t *testing.T, kind string, r *rig)) {
	for _, kind := range rigKinds {
		t.Run(kind, func(t *testing.T) { test(t, kind, rigFrom(t, rigConfig(t, kind))) })
	}
}

func (r *rig) measure() mpc.Measurement {
	values := append(r.values, r.x)
	if r.Filter() == nil {
		values = append(values, r.v)
	}
	return mpc.Measurement{T: r.t, Values: append(values, r.wind)}
}

// hold moves the spring on by a step, in closed form.
func (r *rig) hold(u float64) {
	const dt = 0.25
	rest, omega := 1.4*u+r.wind, math.Sqrt(0.75)
	a, b := r.x-rest, (r.v+(r.x-rest)/2)/omega
	sin, cos := math.Sincos(omega * dt)
	decay := math.Exp(-dt / 2)
	r.x = rest + decay*(a*cos+b*sin)
	r.v = -(r.x-rest)/2 + decay*omega*(b*cos-a*sin)
	r.t += dt
}

// run closes the loop for some steps, and returns the inputs.
func (r *rig) run(t testing.TB, steps int) (inputs []float64) {
	t.Helper()
	for range steps {
		action, err := r.Step(r.measure())
		if err != nil {
			t.Fatal(err)
		}
		inputs = append(inputs, action.Inputs[0])
		r.hold(action.Inputs[0])
	}
	return inputs
}

func (r *rig) saved(t testing.TB) string {
	t.Helper()
	data, err := r.MarshalJSON()
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func rigMust(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func TestLoopWithNoEstimatorIsTheController(t *testing.T) {
	c := rigConfig(t, "measured")
	r := rigFrom(t, c)
	controller, err := mpc.New(c.Control)
	rigMust(t, err)
	for k := range 20 {
		r.wind = 0.1 * float64(k/5)
		rigMust(t, controller.SetParameter(rigWind, r.wind))
		want, err := controller.Step(r.t, []float64{r.x, r.v})
		if got := r.run(t, 1); err != nil || !slices.Equal(got, want.Inputs) {
			t.Fatalf("step %d gave %v, want %v (%v)", k, got, want.Inputs, err)
		}
	}
}

func TestLoopRefusesBadMeasurementsAndChangesNothing(t *testing.T) {
	forEachRig(t, func(t *testing.T, kind string, r *rig) {
		spoilers := []func(*mpc.Measurement){
			func(m *mpc.Measurement) { m.T = math.NaN() },
			func(m *mpc.Measurement) { m.T -= 0.26 },
			func(m *mpc.Measurement) { m.Values = nil },
			func(m *mpc.Measurement) { m.Values = append(m.Values, 0) },
			func(m *mpc.Measurement) { m.Values[0], m.Applied = math.Inf(1), []float64{0.3} },
			func(m *mpc.Measurement) { m.Values[len(m.Values)-1] = math.NaN() },
			func(m *mpc.Measurement) { m.Present = []bool{true} },
			func(m *mpc.Measurement) { m.Applied = []float64{1, 2} },
			func(m *mpc.Measurement) { m.Applied = []float64{math.NaN()} },
		}
		if r.Filter() == nil {
			spoilers = append(spoilers, func(m *mpc.Measurement) { m.Present = []bool{true, false, true} })
		}
		clean := rigFrom(t, rigConfig(t, kind))
		for i, spoil := range spoilers {
			r.run(t, 1)
			clean.run(t, 1)
			m := r.measure()
			spoil(&m)
			action, err := r.Step(m)
			if !errors.Is(err, mpc.ErrRefused) || action.Status != mpc.Refused || action.Safe {
				t.Errorf("measurement %d gave %+v and %v", i, action, err)
			}
			if err := r.Observe(m); !errors.Is(err, mpc.ErrRefused) || r.saved(t) != clean.saved(t) {
				t.Fatalf("measurement %d changed the loop (%v)", i, err)
			}
		}
	})
}

// The plant ignores the loop, and says so. The gain can only be learned from Applied.
func TestLoopLearnsFromTheAppliedInputs(t *testing.T) {
	for _, act := range []bool{false, true} {
		r, u := rigFrom(t, rigConfig(t, "kalman")), 0.0
		for range 200 {
			r.wind = 0.3 * math.Cos(r.t)
			m := r.measure()
			m.Applied = []float64{u}
			if !act {
				rigMust(t, r.Observe(m))
			} else if action, err := r.Step(m); err != nil || math.Abs(action.Inputs[0]-u) > 0.5 {
				t.Fatalf("after %g was applied, got %+v and %v", u, action, err)
			}
			u = math.Sin(0.7 * r.t)
			r.hold(u)
		}
		if gain := r.Controller().Parameter(rigGain); math.Abs(gain-1.4) > 1e-3 {
			t.Errorf("the controller's gain is %g, want 1.4", gain)
		}
	}
}

func TestLoopHandsOverWithoutABump(t *testing.T) {
	forEachRig(t, func(t *testing.T, _ string, r *rig) {
		last := r.run(t, 10)[9]
		rigMust(t, r.SetManual(nil))
		if held := r.run(t, 2)[1]; held != last {
			t.Errorf("manual mode holds %g, want %g", held, last)
		}
		for _, bad := range [][]float64{{}, {3}, {math.NaN()}} {
			if err := r.SetManual(bad); !errors.Is(err, mpc.ErrRefused) {
				t.Errorf("the manual inputs %v gave %v", bad, err)
			}
		}
		rigMust(t, r.SetManual([]float64{-1.5}))
		r.run(t, 80)
		action, err := r.Step(r.measure())
		if err != nil || action.Status != mpc.Manual || action.Inputs[0] != -1.5 || len(r.Controller().Plan().Inputs) > 0 {
			t.Fatalf("got %+v and %v", action, err)
		}
		if math.Abs(r.State()[0]-r.x)+math.Abs(r.State()[1]-r.v) > 0.01 {
			t.Errorf("the estimate is %v, want %g and %g", r.State(), r.x, r.v)
		}
		r.hold(-1.5)
		r.SetAutomatic()
		if first := r.run(t, 1)[0]; math.Abs(first+1) > 1e-12 || r.Manual() {
			t.Errorf("the first automatic input is %g, want one rate limit above -1.5", first)
		}
	})
}

func TestLoopKeepsManualInputsOnTheirLevels(t *testing.T) {
	c := rigConfig(t, "measured")
	c.Control.RateLimits = nil
	c.Control.Regularizers = []prox.Named{{Of: []string{"u"}, Kind: prox.Levels{Values: []float64{0, 1}}}}
	c.Control.Switching = []mpc.Switching{{Name: "u", MinOn: 5}}
	r := rigFrom(t, c)
	if on := r.run(t, 1)[0]; on != 1 {
		t.Fatalf("the input is %g, want 1", on)
	}
	if err := r.SetManual([]float64{0.5}); !errors.Is(err, mpc.ErrRefused) {
		t.Errorf("an input between the levels gave %v", err)
	}
	rigMust(t, r.SetManual([]float64{0}))
	if off := r.run(t, 1)[0]; off != 0 {
		t.Errorf("the operator could not switch off: got %g", off)
	}
}

func TestLoopOutlivesAFailedEstimator(t *testing.T) {
	r, safe := rigFrom(t, rigConfig(t, "kalman")), model.Variable{Kind: model.Param, Index: 2}
	r.run(t, 40)
	rigMust(t, r.SetParameter(safe, -1), r.SetManual(nil))
	for _, manual := range []bool{true, false} {
		if !manual {
			r.SetAutomatic()
		}
		action, err := r.Step(r.measure())
		if !errors.Is(err, mpc.ErrFailed) || action.Status != mpc.Failed || !(math.Abs(action.Inputs[0]) <= 2) {
			t.Fatalf("got %+v and %v", action, err)
		}
		if manual && !strings.Contains(err.Error(), "the estimator") {
			t.Errorf("%q does not name the estimator", err)
		}
		r.hold(action.Inputs[0])
	}
	rigMust(t, r.SetParameter(safe, 1))
	if r.run(t, 40); math.Abs(r.x-1) > 0.02 {
		t.Errorf("the spring is at %g, want 1", r.x)
	}
}

func TestLoopSetsALearnedParameter(t *testing.T) {
	r := rigFrom(t, rigConfig(t, "kalman"))
	r.run(t, 5)
	rigMust(t, r.SetParameter(rigGain, 2))
	if err := r.SetParameter(rigGain, 9); !errors.Is(err, mpc.ErrRefused) {
		t.Errorf("a gain outside its limits gave %v", err)
	}
	if r.Filter().Value(rigGain) != 2 || r.Controller().Parameter(rigGain) != 2 {
		t.Errorf("the gain is %g and %g, want 2", r.Filter().Value(rigGain), r.Controller().Parameter(rigGain))
	}
}

func TestLoopPrefersAForecastToAMeasuredOutsideSignal(t *testing.T) {
	r := rigFrom(t, rigConfig(t, "kalman"))
	r.wind = 0.2
	rigMust(t, r.Controller().SetForecast(rigWind, 0, []float64{0.5, 0.6}))
	for _, want := range []float64{0.5, 0.6, 0.2} { // it runs out after two steps
		r.run(t, 1)
		if planned, filtered := r.Controller().Parameter(rigWind), r.Filter().Value(rigWind); planned != want || filtered != 0.2 {
			t.Errorf("the controller has %g and the filter %g, want %g and 0.2", planned, filtered, want)
		}
	}
}

func TestLoopResetAndRestart(t *testing.T) {
	forEachRig(t, func(t *testing.T, kind string, r *rig) {
		disturb := func() {
			r.wind = 0.3
			rigMust(t, r.Controller().SetTarget(rigPosition, -1))
			r.run(t, 30)
			r.t, r.x, r.v, r.wind = 0, 0, 0, 0
		}
		disturb()
		rigMust(t, r.SetParameter(rigGain, 3), r.SetManual([]float64{1}))
		r.Reset()
		fresh := rigFrom(t, rigConfig(t, kind))
		if r.saved(t) != fresh.saved(t) || !slices.Equal(r.run(t, 30), fresh.run(t, 30)) {
			t.Error("a reset loop differs from a new one")
		}

		disturb()
		r.Restart()
		fresh = rigFrom(t, rigConfig(t, kind))
		rigMust(t, fresh.Controller().SetTarget(rigPosition, -1))
		if !slices.Equal(r.run(t, 30), fresh.run(t, 30)) {
			t.Error("a restarted loop differs from a new one with its settings")
		}
	})
}

// Wild values, gaps, repeats, refusals and changes of mode, in a seeded order.
func TestLoopSoak(t *testing.T) {
	forEachRig(t, func(t *testing.T, kind string, r *rig) {
		var random *rand.Rand
		applied, present := make([]float64, 1), make([]bool, 3)
		worst := 0.0
		reset := func() { r, random = rigFrom(t, rigConfig(t, kind)), rand.New(rand.NewPCG(1, 2)) }
		allocations := testenv.Allocations(reset, func() {
			for range 1000 {
				m := r.measure()
				switch random.IntN(30) {
				case 0:
					m.Values[random.IntN(len(m.Values))] = math.Pow(-10, float64(random.IntN(320)))
				case 1:
					r.t += math.Pow(10, float64(random.IntN(5)))
				case 2:
					m.T -= 0.25
				case 3:
					m.Present = present[:len(m.Values)]
				case 4:
					m.Applied, applied[0] = applied, 3*random.NormFloat64()
				case 5:
					_ = r.SetManual(nil)
				case 6, 7, 8:
					r.SetAutomatic()
				}
				action, _ := r.Step(m)
				worst = max(worst, math.Abs(action.Inputs[0]))
				r.hold(action.Inputs[0])
			}
		})
		if allocations != 0 || !(worst <= 2) {
			t.Errorf("%d allocations, and an input of size %g", allocations, worst)
		}
		r.saved(t)
		r.SetAutomatic()
		_, _ = r.Step(r.measure()) // it may still suffer from the last wild value
		if r.run(t, 300); math.Abs(r.x-1) > 0.35 || r.Filter() != nil && math.Abs(r.x-1) > 0.02 {
			t.Errorf("the spring settles at %g, want 1", r.x)
		}
	})
}

// With no estimator, neither a kick nor a wild value is taken for a lasting disturbance.
func TestLoopOffsetFreeIgnoresOneWildValue(t *testing.T) {
	r := rigFrom(t, rigConfig(t, "offset-free"))
	r.run(t, 200)
	disturbance, err := r.Controller().Config().Model.Lookup("disturbance_v")
	rigMust(t, err)
	m := r.measure()
	m.Values[0], m.Applied = 1e6, []float64{1 / 1.4}
	for range 10 {
		rigMust(t, r.Observe(m))
		if got := r.Controller().Parameter(disturbance); math.Abs(got-0.4/1.4) > 1e-4 {
			t.Fatalf("the disturbance is %g, want %g", got, 0.4/1.4)
		}
		r.hold(1 / 1.4)
		m = r.measure()
	}
}

func TestLoopConfigErrorsComeTogether(t *testing.T) {
	c := rigConfig(t, "kalman")
	c.Control.Dt, c.Estimate.Model = 0, rigConfig(t, "kalman").Control.Model
	c.Estimate.Learn, c.Estimate.Measured[0].Name = []estimate.Unknown{{Name: "wind"}}, "y"
	_, err := mpc.NewLoop(c)
	for _, want := range []string{"mpc: Dt", "estimate: Model", "`wind` is an outside signal", "estimate: Measured[0]"} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q is missing from:\n%v", want, err)
		}
	}
	if strings.Contains(fmt.Sprint(err), "estimate: Dt") {
		t.Errorf("Dt is reported twice:\n%v", err)
	}
}
