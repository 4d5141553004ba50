package mpc_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

// relayLoop wants its input on whenever x is far below 0, and off when far above.
func relayLoop() switchedLoop {
	return switchedLoop{inputs: "u", dynamics: []string{"x: u - 0.5"}, Config: mpc.Config{
		Dt: 1, Horizon: 6, Costs: []mpc.Cost{{Name: "x", Weight: 1, Terminal: 1}},
		Regularizers: []prox.Named{ruleOn("u", onOrOff)},
		Switching:    []mpc.Switching{{Name: "u", MinOn: 3, MinOff: 4, Price: 0.25}},
	}}
}

func TestLeastTimesGoByWhatWasApplied(t *testing.T) {
	const cold, hot = -50, 50
	var c *mpc.Controller
	expect := func(why string, now, x, want float64) {
		t.Helper()
		if action, err := c.Step(now, []float64{x}); err != nil || action.Inputs[0] != want {
			t.Fatalf("%s: at t = %g the input is %v (%v), not %g", why, now, action.Inputs, err, want)
		}
	}
	applied := func(u float64) {
		t.Helper()
		if err := c.SetApplied([]float64{u}); err != nil {
			t.Fatal(err)
		}
	}
	restart := func() {
		t.Helper()
		saved, err := c.MarshalJSON()
		if c = relayLoop().controller(t); err != nil || c.UnmarshalJSON(saved) != nil {
			t.Fatal("cannot save and restore", err)
		}
	}
	c = relayLoop().controller(t)
	expect("free at first", 0, cold, 1)
	expect("on for 1", 1, hot, 1)
	restart()
	expect("on for 2, after a restart", 2, hot, 1)
	expect("a repeated step adds no time", 2, hot, 1)
	expect("on for 3", 3, hot, 0)
	restart()
	applied(1)
	expect("it never went off", 4, hot, 0)
	expect("off for 3, two steps lost", 7, cold, 0)
	expect("off for 4", 8, cold, 1)
	expect("long on", 20, cold, 1)
	applied(0)
	expect("switched off by hand", 21, cold, 0)
	expect("a clock set back counts one step", 0, cold, 0)
	expect("off for 3", 1, cold, 0)
	expect("off for 4", 2, cold, 1)
	if err := c.SetLimits(model.Variable{Kind: model.Input}, 0, 0.5); err != nil {
		t.Fatal(err)
	}
	expect("a limit comes before a least time", 3, cold, 0)
	c.Reset()
	expect("free after a reset", 4, cold, 1)

	if got := c.StageCost(0, []float64{2}, []float64{1}, []float64{0}); got != 4.25 {
		t.Errorf("a stage with a switch costs %g, not 4.25", got)
	}
	if err := c.SetLimits(model.Variable{Kind: model.Input}, 0.2, 0.8); !errors.Is(err, mpc.ErrRefused) {
		t.Errorf("limits that hold no level gave %v", err)
	}
}

func TestRegularizersAreChecked(t *testing.T) {
	base := thrusterLoop("", 5).controller(t).Config()
	for want, change := range map[string]func(*mpc.Config){
		"no value within the limits of `fx`": func(c *mpc.Config) {
			c.Regularizers = []prox.Named{ruleOn("fx", prox.Levels{Values: []float64{2}})}
		},
		"no value within the limits of `fy`": func(c *mpc.Config) {
			c.Regularizers = []prox.Named{ruleOn("fy", onOrOff), ruleOn("fy", prox.Levels{Values: []float64{0.5}})}
		},
		"obeys the regularizers": func(c *mpc.Config) {
			c.Limits, c.Regularizers = eachWithin("fx fy", 0.1, 1), []prox.Named{ruleOn("fx fy", prox.Cardinality{Max: 1})}
		},
		"no exact prox": func(c *mpc.Config) {
			c.Regularizers = []prox.Named{ruleOn("fx fy", prox.Ball{Radius: 1}), ruleOn("fx", prox.MCP{Weight: 1})}
		},
		"names no input":     func(c *mpc.Config) { c.Regularizers = []prox.Named{{Kind: onOrOff}} },
		"it takes an input":  func(c *mpc.Config) { c.Switching = []mpc.Switching{{Name: "x"}} },
		"price of switching": func(c *mpc.Config) { c.Switching = []mpc.Switching{{Name: "fx", Price: math.NaN()}} },
		"price of starting":  func(c *mpc.Config) { c.Switching = []mpc.Switching{{Name: "fx", StartPrice: -1}} },
		"least stay":         func(c *mpc.Config) { c.Switching = []mpc.Switching{{Name: "fx", MinStay: -1}} },
		"limit on starts":    func(c *mpc.Config) { c.Switching = []mpc.Switching{{Name: "fx", MaxStarts: mpc.StartLimit{Count: 2}}} },
		"least on and off":   func(c *mpc.Config) { c.Switching = []mpc.Switching{{Name: "fx", MinOff: -1}} },
	} {
		cfg := base
		change(&cfg)
		if _, err := mpc.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, and wanted %q", err, want)
		}
	}
}

// TestEquivalentRegularizers states one problem in two ways that take different
// paths through the solver.
func TestEquivalentRegularizers(t *testing.T) {
	l1 := prox.Custom{
		Value: func(x []float64) float64 { return 0.2 * math.Abs(x[0]) },
		Prox: func(dst, q []float64, step float64, _, _ []float64) bool {
			dst[0] = math.Copysign(max(math.Abs(q[0])-0.2*step, 0), q[0])
			return true
		},
	}
	boxed := thrusterLoop("", 12)
	boxed.Limits = eachWithin("fx fy", -0.5, 1)
	zone := prox.DeadZone{Min: 0.3}
	for name, pair := range map[string][2]switchedLoop{
		"custom": {thrusterLoop("", 12, ruleOn("fx", prox.L1{Weight: 0.2})), thrusterLoop("", 12, ruleOn("fx", l1))},
		"box":    {boxed, thrusterLoop("", 12, ruleOn("fx fy", prox.Box{Lower: []float64{-0.5, -0.5}}))},
		"blocks": {thrusterLoop("", 8, ruleOn("fx", zone)), thrusterLoop("", 8, ruleOn("fy fx", prox.Blocks{{Of: []int{1}, Kind: &zone}}))},
	} {
		pair[0].steps, pair[1].steps = 30, 30
		want, got := pair[0].run(t, pair[0].controller(t)), pair[1].run(t, pair[1].controller(t))
		if math.Abs(got.first/want.first-1) > 1e-4 || math.Abs(got.cost/want.cost-1) > 2e-3 {
			t.Errorf("%s: first objective %g and cost %g, against %g and %g", name, got.first, got.cost, want.first, want.cost)
		}
	}
}

func TestSwitchingUnitsDoNotMatter(t *testing.T) {
	for _, open := range []bool{false, true} {
		var costs []float64
		for _, unit := range []float64{1, 1e6, 1e-6} {
			l := thrusterLoop("", 8, ruleOn("fx", prox.DeadZone{Min: 0.4 * unit}), ruleOn("fy", prox.L0{Weight: 0.02}))
			l.steps, l.dynamics = 40, slices.Clone(l.dynamics)
			l.dynamics[1] = strings.Replace(l.dynamics[1], "fx", "fx/"+map[float64]string{1: "1", 1e6: "1e6", 1e-6: "1e-6"}[unit], 1)
			l.Costs[4].Weight /= unit * unit
			if l.Limits[0].Min, l.Limits[0].Max = -unit, unit; open {
				l.Limits = nil
			}
			costs = append(costs, l.run(t, l.controller(t)).cost)
		}
		if slices.Max(costs) > 1.0001*slices.Min(costs) {
			t.Errorf("open limits %v: the costs in three units are %v", open, costs)
		}
	}
}

// TestSwitchingSurvivesAbuse mixes bad and wild measurements, expired and tight
// deadlines, split steps, impossible limits and shortened horizons.
func TestSwitchingSurvivesAbuse(t *testing.T) {
	for seed, l := range switchedLoops() {
		if strings.Contains(l.name, "long") || l.name == "ring" {
			continue
		}
		t.Run(l.name, func(t *testing.T) {
			clock := time.Unix(1, 0)
			l.Now = func() time.Time { clock = clock.Add(time.Microsecond); return clock }
			l.SearchBudget, l.MaxIterations, l.Horizon = 20, 10, min(l.Horizon, 30)
			var c *mpc.Controller
			var rng *rand.Rand
			reset := func() { c, rng = l.controller(t), rand.New(rand.NewPCG(uint64(seed), 1)) }
			const steps = 150
			x, inputs := slices.Clone(l.start), make([][]float64, steps)
			for k := range inputs {
				inputs[k] = make([]float64, len(strings.Fields(l.inputs)))
			}
			wild := []float64{math.NaN(), math.Inf(1), 1e300, -1e9, 1e3, 0}
			state := model.Variable{Kind: model.State}
			abuse := func() {
				c.Reset()
				for k := range inputs {
					for j := range x {
						x[j] = l.start[j] + 0.1*rng.NormFloat64()
					}
					var deadline time.Time
					now, split := float64(k)*l.Dt, false
					switch rng.IntN(12) {
					case 0, 1:
						x[rng.IntN(len(x))] = wild[rng.IntN(len(wild))]
					case 2, 3:
						deadline = clock.Add(time.Duration(rng.IntN(30)-5) * time.Microsecond)
					case 4, 5:
						split = c.Prepare(now) == nil
					case 6:
						_ = c.SetHorizon(1 + rng.IntN(l.Horizon))
					case 7:
						_ = c.SetLimits(state, math.Inf(-1), x[0]-10)
					case 8:
						_ = c.SetLimits(state, math.Inf(-1), math.Inf(1))
					}
					var action mpc.Action
					if split {
						action, _ = c.Feedback(x)
					} else {
						action, _ = c.StepBy(deadline, now, x)
					}
					copy(inputs[k], action.Inputs)
				}
			}
			if n := testenv.Allocations(reset, func() { abuse(); abuse() }); n != 0 {
				t.Errorf("%d allocations", n)
			}
			checkRules(t, c.Config(), inputs)
		})
	}
}
