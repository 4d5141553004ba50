package mpc_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

const tooLow, tooHigh = -50, 50

var firstInput = model.Variable{Kind: model.Input}

// relay is a controller of relayLoop under other restraints.
type relay struct {
	*testing.T
	*mpc.Controller
	loop switchedLoop
}

func newRelay(t *testing.T, levels prox.Levels, s mpc.Switching) *relay {
	l := relayLoop()
	s.Name = "u"
	l.Regularizers, l.Switching = []prox.Named{ruleOn("u", levels)}, []mpc.Switching{s}
	return &relay{t, l.controller(t), l}
}

func (r *relay) expect(why string, now, x, want float64) {
	r.Helper()
	if action, err := r.Step(now, []float64{x}); err != nil || action.Inputs[0] != want {
		r.Fatalf("%s: at t = %g the input is %v (%v), not %g", why, now, action.Inputs, err, want)
	}
}

func (r *relay) restart() {
	r.Helper()
	saved, err := r.MarshalJSON()
	if r.Controller = r.loop.controller(r); err != nil || r.UnmarshalJSON(saved) != nil {
		r.Fatal("cannot save and restore", err)
	}
}

func (r *relay) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func TestPastStartsCountAndAreSaved(t *testing.T) {
	r := newRelay(t, onOrOff, mpc.Switching{MaxStarts: mpc.StartLimit{Count: 2, Within: 10}, StartPrice: 0.5})
	r.expect("the first start", 0, tooLow, 1)
	r.expect("stopping is free", 1, tooHigh, 0)
	r.expect("a second start", 2, tooLow, 1)
	r.restart()
	r.must(r.SetApplied([]float64{0}))
	r.expect("that one never reached the plant", 3, tooLow, 1)
	r.expect("stopping is free", 4, tooHigh, 0)
	r.restart()
	r.expect("two starts in ten steps", 9, tooLow, 0)
	r.expect("the first has expired", 10, tooLow, 1)
	r.expect("stopping is free", 11, tooHigh, 0)
	r.expect("the second has not", 12, tooLow, 0)
	r.expect("now it has", 13, tooLow, 1)
	if on, off := r.StageCost(0, []float64{0}, []float64{1}, []float64{0}), r.StageCost(0, []float64{0}, []float64{0}, []float64{1}); on != 0.5 || off != 0 {
		t.Errorf("a start costs %g and a stop %g", on, off)
	}
}

func TestALeastStayHoldsAtEachLevel(t *testing.T) {
	r := newRelay(t, prox.Levels{Values: []float64{0, 0.5, 1}}, mpc.Switching{MinStay: 3})
	r.expect("free at first", 0, tooLow, 1)
	r.expect("it may change", 3, 0, 0.5)
	r.restart()
	r.expect("at half for 2", 5, tooLow, 0.5)
	r.expect("at half for 3", 6, tooLow, 1)
}

func TestACallerCanSayWhenAnInputSwitched(t *testing.T) {
	r := newRelay(t, onOrOff, mpc.Switching{MinOn: 3, MinOff: 4})
	r.must(r.SetSwitched(firstInput, 1, 98))
	r.restart()
	r.expect("on for 2", 100, tooHigh, 1)
	r.expect("on for 3", 101, tooHigh, 0)
	r.Reset()
	r.must(r.SetSwitched(firstInput, 0, -3))
	r.expect("off for 3", 0, tooLow, 0)
	r.expect("off for 4", 1, tooLow, 1)
	for why, err := range map[string]error{
		"a time before its last switch": r.SetSwitched(firstInput, 0, 0),
		"no time":                       r.SetSwitched(firstInput, 0, math.NaN()),
		"a state":                       r.SetSwitched(model.Variable{Kind: model.State}, 0, 5),
		"no restraints":                 heaterLoop(4).controller(t).SetSwitched(firstInput, 0, 5),
	} {
		if !errors.Is(err, mpc.ErrRefused) {
			t.Errorf("%s gave %v", why, err)
		}
	}

	r = newRelay(t, onOrOff, mpc.Switching{MaxStarts: mpc.StartLimit{Count: 2, Within: 10}})
	for at, value := range []float64{1, 0, 1, 0} {
		r.must(r.SetSwitched(firstInput, value, float64(at-8)))
	}
	r.expect("two starts, 9 and 7 steps ago", 1, tooLow, 0)
	r.expect("the first has expired", 2, tooLow, 1)
}

// gearbox has three modes, as a rule or as a limit on their sum. All three at once would suit it best.
func gearbox(t *testing.T, asRule bool) mpc.Config {
	m, err := model.Parse(model.Equations{
		Inputs: []string{"a", "b", "c"}, Signals: []model.Equation{{Name: "gears", Expression: "a + b + c"}},
		Dynamics: []model.Equation{{Name: "x", Expression: "0.2*a + 0.5*b + c - x"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	cfg := mpc.Config{Model: m, Dt: 0.5, Horizon: 12, Costs: []mpc.Cost{{Name: "x", Target: 1.7, Weight: 1}}}
	if cfg.Regularizers = []prox.Named{ruleOn("a b c", prox.Modes{})}; !asRule {
		cfg.Regularizers, cfg.Limits = []prox.Named{ruleOn("a b c", onOrOff)}, eachWithin("gears", 1, 1)
	}
	return cfg
}

func TestExactlyOneModeIsOn(t *testing.T) {
	for _, asRule := range []bool{true, false} {
		cfg := gearbox(t, asRule)
		cfg.Limits = append(cfg.Limits, mpc.Limit{Name: "x", Min: 1.5, Max: 9}) // only several modes at once could hold this
		c := must(mpc.New(cfg))
		if action, _ := c.Step(0, []float64{1.5}); action.Status != mpc.Infeasible || action.Fault.Name != "x" || !slices.Equal(action.Inputs, []float64{0, 0, 1}) {
			t.Errorf("as a rule %v: %+v", asRule, action)
		}
		if asRule {
			continue
		}
		if err := c.SetLimits(must(cfg.Model.Lookup("gears")), 1, 3); err != nil {
			t.Fatal(err)
		}
		if action, _ := c.Step(0.5, []float64{1.5}); action.Status != mpc.Converged || !slices.Equal(action.Inputs, []float64{1, 1, 1}) {
			t.Errorf("with a wider limit on the sum: %+v", action)
		}
	}
}

func TestModesMayAllBeOffOutsideAPlan(t *testing.T) {
	l := must(mpc.NewLoop(mpc.LoopConfig{Control: gearbox(t, true)}))
	if u := l.Inputs(); slices.Max(u) != 0 {
		t.Errorf("before the first step the inputs are %v", u)
	}
	if err := l.SetManual([]float64{0, 0, 0}); err != nil {
		t.Error(err)
	}
	if err := l.SetManual([]float64{1, 1, 0}); !errors.Is(err, mpc.ErrRefused) {
		t.Errorf("two modes at once gave %v", err)
	}
}

// home has an on/off water heater, and perhaps a battery, against a tariff. Its
// temperature is in a unit and from an origin, and its money has a currency and a constant.
type home struct {
	battery                          bool
	unit, origin, currency, constant float64
}

func (h home) config() mpc.Config {
	inputs, grid := []string{"heat"}, "0.4 + 2.5*heat"
	dynamics := equations(fmt.Sprintf("tank: %g*(9*heat - 1.5 - sin(t/2) - 0.01*(tank - %g)/%[1]g)", h.unit, h.origin))
	limits := eachWithin("tank", 45*h.unit+h.origin, 62*h.unit+h.origin)
	if h.battery {
		inputs, grid = append(inputs, "charge"), grid+" + charge"
		dynamics = append(dynamics, equations("stored: charge - 0.02*stored")...)
		limits = slices.Concat(limits, eachWithin("charge", -2, 2), eachWithin("stored", 0, 5))
	}
	bill := fmt.Sprintf("bill: %g*(0.3 + 0.1*sin(t/1.9) + 0.02*sin(2.3*t))*max(%s, 0) + %g", h.currency, grid, h.constant)
	return mpc.Config{
		Model: must(model.Parse(model.Equations{Inputs: inputs, Signals: equations(bill), Dynamics: dynamics})),
		Dt:    0.25, Horizon: 96, Costs: []mpc.Cost{{Name: "bill", Price: 1}}, Limits: limits,
		Regularizers: []prox.Named{ruleOn("heat", onOrOff)},
		Switching:    []mpc.Switching{{Name: "heat", MinOn: 3, StartPrice: 0.1 * h.currency}},
	}
}

func TestAScheduleDoesNotDependOnHowItIsWritten(t *testing.T) {
	for _, battery := range []bool{false, true} {
		var want [2]float64
		for i, h := range []home{
			{battery, 1, 0, 1, 0}, {battery, 1e-4, 0, 1, 0}, {battery, 1.8, 1e4, 1, 0},
			{battery, 1, 0, 1e6, 0}, {battery, 1, 0, 1e-6, 0}, {battery, 1, 0, 1, 1e5},
		} {
			c := must(mpc.New(h.config()))
			action, err := c.Step(0, []float64{50*h.unit + h.origin, 1}[:len(c.Config().Model.States())])
			bound, known := c.LowerBound()
			got := [2]float64{(c.Plan().Objective - 96*h.constant) / h.currency, (bound - 96*h.constant) / h.currency}
			if i == 0 {
				want = got
			}
			if err != nil || action.Status != mpc.Converged || !known || got[1] > got[0] || math.Abs(got[0]/want[0]-1) > 1e-5 || math.Abs(got[1]/want[1]-1) > 1e-4 {
				t.Errorf("%+v: %v, %v; the objective and its bound are %v, and as first written %v", h, action.Status, err, got, want)
			}
		}
	}
}

func TestAPlantInGoGetsTheSameSchedule(t *testing.T) {
	cfg := home{unit: 1, currency: 1}.config()
	text := must(mpc.New(cfg))
	cfg.Model = must(model.FromFuncs(model.Funcs{
		States: []string{"tank"}, Inputs: []string{"heat"}, Signals: []string{"bill"}, InputSignals: []string{"bill"},
		Dynamics: func(dx []float64, t float64, x, u, _ []float64) { dx[0] = 9*u[0] - 1.5 - math.Sin(t/2) - 0.01*x[0] },
		Signal: func(y []float64, t float64, _, u, _ []float64) {
			y[0] = (0.3 + 0.1*math.Sin(t/1.9) + 0.02*math.Sin(2.3*t)) * (0.4 + 2.5*u[0])
		},
	}))
	code := must(mpc.New(cfg))
	must(text.Step(0, []float64{50}))
	must(code.Step(0, []float64{50}))
	if got, want := code.Plan().Objective, text.Plan().Objective; math.Abs(got/want-1) > 2e-3 {
		t.Errorf("the objective is %g, and from the equations %g", got, want)
	}
	if _, known := code.LowerBound(); known {
		t.Error("a bound is claimed for a plant that is not known to be convex")
	}
}

// TestManyPumpsShareFewSlots has ten tanks that all run dry at about the same time if each
// waits for the cheapest hour, and only four pumps may run at once.
func TestManyPumpsShareFewSlots(t *testing.T) {
	cfg := mpc.Config{Dt: 0.25, Horizon: 96, Costs: []mpc.Cost{{Name: "bill", Price: 1}}, Limits: eachWithin("running", 0, 4)}
	var pumps, dynamics []string
	var x []float64
	for i := range 10 {
		pumps, x = append(pumps, fmt.Sprint("u", i)), append(x, 0.5+0.1*float64(i))
		dynamics = append(dynamics, fmt.Sprintf("x%d: %g*u%[1]d - 0.3 - 0.02*x%[1]d", i, 1+0.1*float64(i)))
		cfg.Limits = append(cfg.Limits, eachWithin(fmt.Sprint("x", i), 0, 3)...)
		cfg.Switching = append(cfg.Switching, mpc.Switching{Name: pumps[i], MinOn: 2, StartPrice: 0.02})
	}
	signals := equations("running: "+strings.Join(pumps, " + "), "bill: (0.3 + 0.1*sin(t/2))*running")
	cfg.Model = must(model.Parse(model.Equations{Inputs: pumps, Signals: signals, Dynamics: equations(dynamics...)}))
	cfg.Regularizers = []prox.Named{{Of: pumps, Kind: onOrOff}}
	c := must(mpc.New(cfg))
	action := must(c.Step(0, x))
	if bound, _ := c.LowerBound(); action.Status != mpc.Converged || !(c.Plan().Objective < 1.25*bound) {
		t.Errorf("%v, %v: the objective is %g, and its bound %g", action.Status, action.Fault, c.Plan().Objective, bound)
	}
}
