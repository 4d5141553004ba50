package problem

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/mpc"
)

// The plants of these tests. A tank's level is the integral of gain*u, in either kind of time.
const (
	tank         = "parameters: {gain: 1}\ninputs: [u]\ndynamics: {x: gain*u}\n"
	countingTank = "parameters: {gain: 1}\ninputs: [u]\ndynamics: {x: x + gain*u}\ndiscrete: true\n"
	swing        = "parameters: {g: 4}\ninputs: [u]\ndynamics: {x: v, v: u - g*sin(x) - 0.3*v}\n"
	swingGoals   = "dt: 0.1, cost: {x: {target: 0.8, weight: 5}, u: {weight: 0.1, rate: 0.05}}, limits: {u: [-4, 4], v: [-1, 1]}, "
)

func controlled(t testing.TB, plant, keys string) *mpc.Controller {
	t.Helper()
	c, err := mustParse(t, plant+"control: {tolerance: 1e-6, "+keys+"}\n").NewController()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func converge(t *testing.T, c *mpc.Controller, time float64, x ...float64) mpc.Plan {
	t.Helper()
	if action, err := c.Step(time, x); err != nil || action.Status != mpc.Converged {
		t.Fatalf("at %g the status is %v: %v %v", time, action.Status, action.Fault, err)
	}
	return c.Plan()
}

func about(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 1e-4*math.Abs(want)+1e-6) {
		t.Errorf("%s is %.9g, want %.9g", what, got, want)
	}
}

func TestHorizonKeysAgainstClosedForms(t *testing.T) {
	const effort, toOne = "cost: {u: {weight: 1}}, ", "terminal_limits: {x: [1, 1]}, "
	for _, c := range []struct {
		name, keys       string
		objective, first float64
	}{
		{"end point", effort + toOne + "horizon: 4", 0.25, 0.25},
		{"slack end limit", effort + "terminal_limits: {x: [-1, 1]}, horizon: 4", 0, 0},
		{"end value", effort + "terminal_economic: -3*x + t, horizon: 4", 4*(2.25-4.5) + 4, 1.5},
		{"soft square", effort + "soft_limits: {x: {min: 1, weight: 3}}, horizon: 1", 0.75, 0.75},
		{"soft square and price", effort + "soft_limits: {x: {min: 1, weight: 1, price: 1}}, horizon: 1", 0.875, 0.75},
		// x is k*u, and the sum over k < 4 of (k*u - 1)^2 is least at u = 6/14.
		{"one move", "cost: {x: {target: 1, weight: 1}}, horizon: 4, moves: 1", 4 - 36.0/14, 6.0 / 14},
		{"one move on a limit", "cost: {x: {target: 1, weight: 1}}, limits: {u: [0, 0.25]}, horizon: 4, moves: 1", 1.875, 0.25},
		{"grid", effort + toOne + "grid: [1, 2, 5]", 0.125, 0.125},
		// u^2 for the rate, once; 2 for the first stage; and 3*(2u - 1)^2 for the second.
		{"grid with a rate", "cost: {x: {target: 1, weight: 1}, u: {rate: 1}}, grid: [2, 3]", 2 + 3.0/13, 6.0 / 13},
		{"grid with a soft limit", effort + "soft_limits: {x: {min: 1, weight: 1}}, grid: [2]", 0.4, 0.4},
		{"until", effort + toOne + "horizon: 9, until: 5", 0.2, 0.2},
		{"until in a grid", effort + toOne + "grid: [1, 2, 5], until: 5", 0.2, 0.2},
		{"now", "cost: {x: {target: 2*now(x) + 1, terminal: 1}, u: {weight: 1}}, horizon: 1", 0.5, 0.5},
		// With the first input a, the second is 1/gain - a, so a is half the mean of 1/gain.
		{"scenarios", effort + toOne + "horizon: 2, scenarios: {gain: [0.5, 1]}", 0.75*0.75 + (1.25*1.25+0.25*0.25)/2, 0.75},
		{"likely scenarios", effort + toOne + "horizon: 2, scenarios: [{gain: 0.5}, {probability: 0.8}]", 0.36 + 0.2*1.4*1.4 + 0.8*0.4*0.4, 0.6},
		{"scenarios on a grid", effort + toOne + "grid: [2, 2, 3], until: 4, scenarios: {gain: [0.5, 1]}", (0.75*0.75 + (1.25*1.25+0.25*0.25)/2) / 2, 0.375},
		{"worst scenario", effort + "terminal_limits: {x: [1, .inf]}, horizon: 2, shared_steps: 2, scenarios: {gain: [0.5, 1, 2]}", 2, 1},
	} {
		for _, kind := range [][2]string{{tank, ""}, {countingTank, ""}, {tank, "integrator: implicit, "}} {
			t.Run(c.name, func(t *testing.T) {
				plan := converge(t, controlled(t, kind[0], "dt: 1, "+kind[1]+c.keys), 0, 0)
				about(t, "the objective", plan.Objective, c.objective)
				about(t, "the first input", plan.Inputs[0][0], c.first)
			})
		}
	}
}

func TestTerminalLimitHasAPriceOrAFault(t *testing.T) {
	c := controlled(t, tank, "dt: 1, horizon: 4, cost: {u: {weight: 1}}, limits: {u: [-1, 1]}, terminal_limits: {x: [1, 2]}")
	converge(t, c, 0, 0)
	prices := c.Prices(nil)
	if len(prices) != 1 || prices[0].Kind != mpc.TerminalLimit || prices[0].First != 4 || prices[0].Upper {
		t.Fatalf("the prices are %+v", prices)
	}
	about(t, "the price", prices[0].Saving, 0.5)
	if action, _ := c.Step(1, []float64{-5}); action.Status != mpc.Infeasible || action.Fault.Stage != 4 || math.Abs(action.Fault.Amount-2) > 1e-6 {
		t.Errorf("out of reach, the action is %+v", action)
	}
}

func TestTerminalTermsWithSwitchingInputs(t *testing.T) {
	c := controlled(t, tank, "dt: 1, horizon: 8, until: 6, economic: (1 + t)*u, terminal_limits: {x: [1.5, 9]}, terminal_economic: -0.5*x, "+
		"regularizers: [{kind: levels, of: [u], values: [0, 1]}]")
	about(t, "the objective", converge(t, c, 0, 0).Objective, 1+2-1)
	about(t, "the next one", converge(t, c, 1, 1).Objective, 2-1)
}

func TestNowIsTheStartOfEachHorizon(t *testing.T) {
	const keys = "dt: 0.1, horizon: 10, cost: {u: {weight: 0.1}, x: {weight: 5, target: %s}}"
	c := controlled(t, swing, fmt.Sprintf(keys, "now(x) + 0.3 - now( v )*t"))
	for k, x := range [][]float64{{0, 0}, {0.2, 0.5}, {-0.4, 1}} {
		twin, time := controlled(t, swing, fmt.Sprintf(keys, fmt.Sprintf("%g + 0.3 - %g*t", x[0], x[1]))), 0.1*float64(k)
		about(t, "the objective", converge(t, c, time, x...).Objective, converge(t, twin, time, x...).Objective)
		about(t, "the stage's cost", c.StageCost(0, []float64{7, 0}, []float64{0}, []float64{0}), 5*0.09)
	}
	delayed := controlled(t, tank, "dt: 1, horizon: 1, delay: 1, cost: {x: {target: now(x) + 1, terminal: 1}}")
	converge(t, delayed, 0, 0)
	about(t, "the end, past the input on its way", converge(t, delayed, 1, 0).States[1][0], 2)
}

// With every step shared, scenarios are one plant that has a copy of the states for each.
func TestScenariosAgainstAStackedTwin(t *testing.T) {
	const stacked = "parameters: {g: [3, 4, 5]}\ninputs: [u]\ndynamics:\n  x[i=1..3]: v[i]\n  v[i=1..3]: u - g[i]*sin(x[i]) - 0.3*v[i]\n"
	const rest = ", horizon: 8, rate_limits: {u: [-2, 2]}, regularizers: [{kind: l1, of: [u], weight: 0.1}]"
	for _, integrator := range []string{"integrator: rk4", "integrator: implicit"} {
		c := controlled(t, swing, swingGoals+"scenarios: {g: [3, 4, 5]}, shared_steps: 8, "+integrator+rest)
		twin := controlled(t, stacked, strings.Replace(swingGoals, "weight: 5", "weight: 5/3", 1)+integrator+rest)
		x := []float64{0, 0}
		for k := range 4 {
			want := converge(t, twin, 0.1*float64(k), x[0], x[0], x[0], x[1], x[1], x[1])
			plan := converge(t, c, 0.1*float64(k), x...)
			about(t, "the objective", plan.Objective, want.Objective)
			equal(t, "the scenario shown", plan.Scenario, 1)
			copy(x, plan.States[1])
			for i := range 3 {
				about(t, "a scenario's last state", c.ScenarioPlan(i).States[8][0], want.States[8][i])
			}
		}
	}
}

func TestGainCountsEveryScenario(t *testing.T) {
	c := controlled(t, tank, "dt: 1, horizon: 4, cost: {x: {weight: 1}, u: {weight: 1}}, scenarios: {gain: [0.5, 2]}, shared_steps: 2")
	u, gain := converge(t, c, 0, 1).Inputs[0][0], []float64{0}
	if err := c.Gain(gain); err != nil {
		t.Fatal(err)
	}
	about(t, "the gain", gain[0], u)
}

func TestBatchEndsOnTimeAndGoesSafe(t *testing.T) {
	p := mustParse(t, tank+"control: {dt: 1, horizon: 5, until: 3.5, cost: {u: {weight: 1}}, terminal_limits: {x: [7, 7]}}\nservice: {safe: {u: -1}}\n")
	loop, _ := p.NewLoop()
	step := func(time, x float64, status mpc.Status, u float64) {
		t.Helper()
		action, err := loop.Step(mpc.Measurement{T: time, Values: []float64{x}})
		if err != nil || action.Status != status || action.Safe != (status == mpc.Finished) {
			t.Fatalf("at %g the action is %+v: %v", time, action, err)
		}
		about(t, "the input", action.Inputs[0], u)
	}
	for _, time := range []float64{0, 1.02, 1.97, 3} {
		step(time, 2*time, mpc.Converged, 2)
		times := loop.Controller().Plan().Times
		about(t, "the plan's end", times[len(times)-1], 3.5)
	}
	step(4, 7, mpc.Finished, -1)
	if loop.Controller().SetUntil(math.NaN()) == nil || loop.Controller().SetUntil(7) != nil {
		t.Fatal("SetUntil must take a time, and nothing else")
	}
	saved, _ := json.Marshal(loop)
	loop, _ = p.NewLoop()
	if err := json.Unmarshal(saved, loop); err != nil {
		t.Fatal(err)
	}
	step(5, 1, mpc.Converged, 3)
	step(7, 7, mpc.Finished, -1)
}

func TestPlannedInputsGoOutByStepsOfDt(t *testing.T) {
	loop, _ := mustParse(t, tank+"control: {dt: 1, grid: [2, 1, 3], cost: {u: {target: t, weight: 1}}}\nservice: {lookahead: 9}\n").NewLoop()
	if _, err := loop.Step(mpc.Measurement{Values: []float64{0}}); err != nil {
		t.Fatal(err)
	}
	next, expires := loop.Next()
	equal(t, "the plan's times", loop.Controller().Plan().Times, []float64{0, 2, 3, 6})
	equal(t, "the next inputs", fmt.Sprintf("%.3f until %g", next, expires), "[[0.000] [2.000] [3.000] [3.000] [3.000]] until 6")
}

// A plan that was moved on, or saved and restored, must lead to the plan that a new controller finds.
func TestWarmStepsMatchColdOnesAndDoNotAllocate(t *testing.T) {
	const three, grid, end = "scenarios: {g: [3.5, 4, 4.5]}, ", "grid: [1, 1, 2, 3, 5], ", "until: 1.23, terminal_limits: {x: [-1, 0.6]}, "
	for _, keys := range []string{
		grid + "terminal_cost: true", "horizon: 12, moves: 3", end + "horizon: 10", grid + end + "moves: 3", three + "horizon: 8",
		three + end + grid + "shared_steps: 3, soft_limits: {x: {max: 0.4, weight: 3}}", three + "horizon: 8, moves: 4, terminal_economic: abs(v)",
	} {
		t.Run(keys, func(t *testing.T) {
			c, fresh, restored := controlled(t, swing, swingGoals+keys), controlled(t, swing, swingGoals+keys), controlled(t, swing, swingGoals+keys)
			states, previous := [][]float64{{0, 0}}, []float64{0}
			for k := range 12 {
				time, x := 0.1*float64(k), states[k]
				saved, _ := json.Marshal(c)
				if fresh.Reset(); fresh.SetApplied(previous) != nil || json.Unmarshal(saved, restored) != nil {
					t.Fatal("a setter refused")
				}
				plan := converge(t, c, time, x...)
				about(t, "the warm objective", plan.Objective, converge(t, fresh, time, x...).Objective)
				about(t, "the restored one", converge(t, restored, time, x...).Objective, plan.Objective)
				states, previous[0] = append(states, []float64{plan.States[1][0], plan.States[1][1]}), plan.Inputs[0][0]
			}
			equal(t, "allocations", testenv.Allocations(c.Reset, func() {
				for k, x := range states {
					_, _ = c.Step(0.1*float64(k), x)
					c.Plan()
				}
				_, _ = c.SetUntil(2), c.SetHorizon(4)
				_, _ = c.Step(1.3, states[12])
			}), 0)
		})
	}
}

func TestSlipsInTheHorizonKeys(t *testing.T) {
	const levels, ten = ", regularizers: [{kind: levels, of: [u], values: [0, 1]}]", "[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]"
	for keys, want := range map[string]string{
		"§horizon: 3, grid: [1, 2]":                                    "takes the place of `horizon`",
		"grid: [1, §1.5]":                                              "a whole number",
		"grid: §[]":                                                    "at least one stage",
		"grid: §[90000, 90000]":                                        "at most 100000 steps",
		"grid: §[1, 2]" + levels:                                       "cannot go with inputs that switch",
		"moves: §2" + levels:                                           "cannot go with inputs that switch",
		"scenarios: §{a: [1, 2]}" + levels:                             "cannot go with inputs that switch",
		"scenarios: {a: [1, 2]}, terminal_cost: §true":                 "cannot go with scenarios",
		"terminal_limits: {§u: [0, 0]}":                                "is an input",
		"terminal_limits: {§y: [0, 0]}":                                "uses an input",
		"limits: {x: [0, 1]}, terminal_limits: {§x: [2, 2]}":           "cannot end in",
		"terminal_economic: §x*u":                                      "uses an input",
		"economic: x, terminal_economic: 2*§xx":                        "unknown name `xx`",
		"soft_limits: {x: §{max: 1}}":                                  "`price`, `weight` or both",
		"soft_limits: {x: §{max: 1, weight: 0}}":                       "above 0",
		"cost: {x: {target: §now(u)}}":                                 "a state is needed",
		"cost: {x: {target: 1 + §now(x + 1)}}":                         "the name of one state",
		"cost: {x: {target: now(x) + §x}}":                             "`now` of a state",
		"§shared_steps: 2":                                             "without `scenarios`",
		"scenarios: {§x: [1, 2]}":                                      "a parameter is needed",
		"scenarios: {a: §1}":                                           "a list of its values",
		"scenarios: §[{probability: 0.5}, {probability: 0.2}]":         "add up to 1",
		"scenarios: §[{probability: 1}, {a: 2}]":                       "leaves nothing",
		"scenarios: {a: " + ten + ", b: " + ten + ", §c: " + ten + "}": "at most 1000 scenarios",
		"horizon: 20000, scenarios: §{a: " + ten + "}":                 "too many",
		"horizon: 300, scenarios: {a: [1, 2]}, shared_steps: §300":     "at most 200 steps",
	} {
		text, place := marked("parameters: {a: 1, b: 1, c: 1}\ninputs: [u]\nsignals: {y: 2*u}\ndynamics: {x: a*b*c*u}\ncontrol: {dt: 1, " + keys + "}\n")
		if errs := errorsOf(text); len(errs) != 1 || errs[0].Place() != place || !strings.Contains(errs[0].Message, want) {
			t.Errorf("%s: got\n%v\nwant only %s: %s", keys, errs, place, want)
		}
	}
}
