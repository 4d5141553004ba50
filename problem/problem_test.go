package problem

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/sim"
)

func mustParse(t testing.TB, text string) *Problem {
	t.Helper()
	p, err := Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func contents(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func TestEveryKeyReachesItsConfig(t *testing.T) {
	p := mustParse(t, contents(t, "testdata/everything.yaml"))
	c, s := p.Loop.Control, *p.Simulation
	equal(t, "inputs as written", p.Model.Inputs(), []string{"u", "weather", "v", "w", "valve"})
	equal(t, "driven inputs", c.Model.Inputs(), []string{"u", "v", "w", "valve"})
	equal(t, "the outside input", c.Model.Parameters()[4], model.Parameter{Name: "weather", Value: 10})
	equal(t, "functions", []float64{c.Costs[0].Path(2), c.Outside[0].Path(2), s.Disturbances[0].Add(3, 2), s.Parameters[0].Value(2), s.Parameters[1].Value(2)},
		[]float64{4 + math.Sin(2), 12, 23, 5, 0.6})
	signals := make([]float64, 2)
	c.Model.NewEvaluator().Signals(signals, 0, []float64{1, 1}, []float64{2, 0, 0, 0})
	equal(t, "signals", signals, []float64{0.5, 12})

	c.Costs[0].Path, c.Outside[0].Path, c.Model = nil, nil, nil
	equal(t, "control", c, mpc.Config{
		Dt: 0.25, Horizon: 7, Integrator: ode.Implicit, Substeps: 3,
		Costs: []mpc.Cost{{Name: "x", Weight: 2, Terminal: 5}, {Name: "y", Target: math.Pi / 2, Weight: 1},
			{Name: "u", Rate: 0.5, Price: -1}, {Name: "economic", Price: 1}},
		Limits:     []mpc.Limit{{Name: "u", Min: -4, Max: 4}, {Name: "y", Min: math.Inf(-1), Max: 9}, {Name: "y", Min: 1, Max: 8, Price: 20}},
		RateLimits: []mpc.RateLimit{{Name: "u", Min: -1, Max: 2}},
		Regularizers: []prox.Named{{Of: []string{"v", "w"}, Kind: prox.L1{Weights: []float64{1, 2}}},
			{Of: []string{"valve"}, Kind: prox.Levels{Values: []float64{0.5, 0}}}},
		Switching: []mpc.Switching{{Name: "valve", Price: 0.1, MinOn: 2, MinOff: 3, MinStay: 2, StartPrice: 0.2, MaxStarts: mpc.StartLimit{Count: 3, Within: 40}}},
		Outside:   []mpc.Outside{{Name: "weather"}, {Name: "tariff"}},
		Delay:     0.5, Tolerance: 1e-4, MaxIterations: 12, SearchBudget: 50,
	})
	equal(t, "offset-free", p.Loop.OffsetFree, true)
	equal(t, "sensors", p.Loop.Sensors, []mpc.Sensor{{Name: "y", Min: -400, Max: 400, MaxAge: 30}})
	equal(t, "estimation", *p.Loop.Estimate, estimate.Config{
		Method: estimate.MovingHorizon, Window: 6, Gate: math.Inf(1), Start: []float64{3, 2},
		Measured: []estimate.Channel{{Name: "flow", Noise: 0.01}, {Name: "y", Noise: 0.02, Period: 360}},
		Learn:    []estimate.Unknown{{Name: "a", Spread: 0.5, NoDrift: true, Max: 10}},
		States:   []estimate.Unknown{{Name: "x", Drift: 0.1, Min: math.Inf(-1), Max: math.Inf(1)}},
	})
	s.Loop, s.Disturbances, s.Parameters = mpc.LoopConfig{}, nil, nil
	equal(t, "simulation", s, sim.Config{
		Name: "everything", Steps: 11, Start: []float64{1, 2}, Integrator: sim.RK4, Substeps: 5,
		Kicks: []sim.Kick{{Step: 4, Name: "x", Add: 1}, {Step: 4, Name: "y", Add: -2}},
		Noise: []estimate.Channel{{Name: "y", Noise: 0.03}}, Seed: math.MaxUint64, Delay: 0.25, Drop: 0.1,
	})
	equal(t, "service", p.Service, Service{Safe: []float64{-1, 0, 0, 0}, MaxJump: 30, Period: 20 * time.Millisecond, Deadline: 5 * time.Millisecond, Lookahead: 4, Bounds: Bounds{
		Targets: map[string]Range{"x": {0, 1}}, Parameters: map[string]Range{"a": {1, 3}}, Weights: map[string]Range{"x": {0, 9}},
		Limits: map[string]Range{"u": {-1, 1}}, Inputs: map[string]Range{"u": {-1, 0}},
	}})
	equal(t, "Loop is the simulation's", p.Loop == &p.Simulation.Loop, true)
}

const twoInputs = "inputs: [u, v]\ndynamics: {x: u + v - x}\n"

func TestRegularizerKinds(t *testing.T) {
	for keys, want := range map[string]prox.Regularizer{
		"l1, weight: 2":             prox.L1{Weight: 2},
		"l0, weights: [1, 0]":       prox.L0{Weights: []float64{1, 0}},
		"lhalf, weight: 2":          prox.LHalf{Weight: 2},
		"mcp, weight: 2, shape: 4":  prox.MCP{Weight: 2, Shape: 4},
		"scad, weight: 2, shape: 5": prox.SCAD{Weight: 2, Shape: 5},
		"groupl2, weight: 2":        prox.GroupL2{Weight: 2},
		"box, lower: [-.inf, 1]":    prox.Box{Lower: []float64{math.Inf(-1), 1}},
		"ball, radius: 3":           prox.Ball{Radius: 3},
		"cardinality, max: 1":       prox.Cardinality{Max: 1},
		"levels, values: [-1,0,1]":  prox.Levels{Values: []float64{-1, 0, 1}},
		"deadzone, min: 0.2":        prox.DeadZone{Min: 0.2},
	} {
		p := mustParse(t, twoInputs+"control: {dt: 1, regularizers: [{of: [v, u], kind: "+keys+"}]}")
		equal(t, keys, p.Loop.Control.Regularizers, []prox.Named{{Of: []string{"v", "u"}, Kind: want}})
	}
}

func TestDefaults(t *testing.T) {
	p, err := Parse("my plants/tank v1.2.yaml", []byte(twoInputs+`
control:
  dt: 2
  delay: 4
  terminal_cost: yes
  cost: {x: {weight: 1}, u: {target: 7}, v: {target: 0.8}}
  limits: {u: [1, 3]}
  regularizers: [{kind: levels, of: v, values: [0.25, 1]}]
simulation:
`))
	if err != nil {
		t.Fatal(err)
	}
	c, s := p.Loop.Control, p.Simulation
	equal(t, "name", p.Name, "tank-v1-2")
	equal(t, "control", []any{c.Horizon, c.Integrator, c.Substeps, c.TerminalCost}, []any{20, ode.RK4, 1, true})
	equal(t, "simulation", []any{s.Steps, s.Integrator, s.Start, s.Delay}, []any{100, sim.Adaptive, []float64{0}, 4.0})
	equal(t, "safe input", p.Service.Safe, []float64{3, 1})
}

func TestNoWordIsSpecial(t *testing.T) {
	p := mustParse(t, `
parameters: {on: 1, N: 010, k: 5, inf: 3, e: 2, economic: 1}
inputs: [no, null]
dynamics: {y: on*no + null - y, true: N - true}
control: {dt: 1e-1, economic: y, limits: {no: [-inf, inf], null: [-.inf, 1e1*e]}}
simulation: {disturbance: {y: k}}
`)
	equal(t, "010", p.Model.Parameters()[1].Value, 10)
	equal(t, "states", p.Model.States(), []string{"y", "true"})
	equal(t, "limits", p.Loop.Control.Limits, []mpc.Limit{{Name: "no", Min: -3, Max: 3}, {Name: "null", Min: math.Inf(-1), Max: 20}})
	equal(t, "k is the step", p.Simulation.Disturbances[0].Add(2, 0), 2)
}

func TestDiscreteModelRuns(t *testing.T) {
	p := mustParse(t, `
discrete: true
inputs: [u]
dynamics: {x: 2*x + u}
control: {dt: 1, horizon: 1, cost: {x: {terminal: 1}, u: {weight: 1}}}
simulation: {steps: 2, start: {x: 1}}
`)
	r, err := p.Simulate()
	// (2x + u)^2 + u^2 is least at u = -x, which leaves x where it is.
	if err != nil || math.Abs(r.Cost-2) > 1e-6 || math.Abs(r.FirstObjective-2) > 1e-6 {
		t.Fatalf("got %+v, %v; want a cost and a first objective of 2", r, err)
	}
}

func TestFormulasDoNotAllocate(t *testing.T) {
	p := mustParse(t, contents(t, "testdata/everything.yaml"))
	equal(t, "allocations", testenv.Allocations(nil, func() {
		p.Loop.Control.Costs[0].Path(1)
		p.Simulation.Disturbances[0].Add(1, 1)
	}), uint64(0))
}

func TestMissingSections(t *testing.T) {
	bare := mustParse(t, twoInputs)
	_, loopErr := bare.NewLoop()
	_, controllerErr := bare.NewController()
	_, simErr := mustParse(t, twoInputs+"control: {dt: 1}").Simulate()
	for want, err := range map[string]error{"no `control`": loopErr, "has no `control` section": controllerErr, "no `simulation`": simErr} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Load(filepath.Join(t.TempDir(), "absent.yaml")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v for an absent file", err)
	}
}

func TestParseWith(t *testing.T) {
	text := twoInputs + "control: {dt: 1}"
	compiled := mustParse(t, text).Model
	if p, err := ParseWith("f", []byte(text), compiled); err != nil || p.Loop.Control.Model != compiled {
		t.Errorf("the compiled model is not used: %v", err)
	}
	for edit, want := range map[[2]string]string{{"- x", "- 2*x"}: "dynamics differ", {"[u, v]", "[v, u]"}: "inputs differ"} {
		if _, err := ParseWith("f", []byte(strings.Replace(text, edit[0], edit[1], 1)), compiled); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("after the edit %q: got %v, want %q", edit, err, want)
		}
	}
}
