package model

import (
	"math"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/ode"
)

func mustParse(t testing.TB, e Equations) *Model {
	t.Helper()
	m, err := Parse(e)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// The same pendulum as text and as functions. Its names are those that other languages reserve.
var (
	pendulum = Equations{
		Parameters: []Parameter{{"gamma", 9.8}, {"exp", 0.3}},
		Inputs:     []string{"on"},
		Signals:    []Equation{{"y", "cos(θ₁)"}, {"E", "on*ω*y"}},
		Dynamics:   []Equation{{"θ₁", "ω"}, {"ω", "-gamma*sin(θ₁) - exp*exp(ω) + on*t"}},
	}
	pendulumFuncs = Funcs{
		States: []string{"θ₁", "ω"}, Inputs: []string{"on"}, Signals: []string{"y", "E"},
		Parameters: pendulum.Parameters, InputSignals: []string{"E"},
		Dynamics: func(dst []float64, t float64, x, u, p []float64) {
			dst[0], dst[1] = x[1], -p[0]*math.Sin(x[0])-p[1]*math.Exp(x[1])+u[0]*t
		},
		Signal: func(dst []float64, _ float64, x, u, _ []float64) {
			dst[0], dst[1] = math.Cos(x[0]), u[0]*x[1]*math.Cos(x[0])
		},
	}
)

func pendulums(t *testing.T) map[string]*Model {
	models := map[string]*Model{"text": mustParse(t, pendulum)}
	exact := pendulumFuncs
	exact.Jacobian = func(dst []float64, t float64, x, _, p []float64) {
		dst[1], dst[3], dst[4], dst[5] = 1, -p[0]*math.Cos(x[0]), -p[1]*math.Exp(x[1]), t
	}
	for name, f := range map[string]Funcs{"differences": pendulumFuncs, "functions": exact} {
		m, err := FromFuncs(f)
		if err != nil {
			t.Fatal(err)
		}
		models[name] = m
	}
	return models
}

func TestEvaluator(t *testing.T) {
	const time, angle, speed, on, drag, gravity = 1.5, 0.7, -0.4, 2.0, 0.25, 3.0
	sin, cos, e := math.Sin(angle), math.Cos(angle), math.Exp(speed)
	for name, m := range pendulums(t) {
		for held, vary := range map[int][]Variable{1: nil, 2: {{Param, 1}}} {
			ev := varying(t, m, vary...)
			if ev.Parameters()[0] = gravity; vary == nil {
				ev.Parameters()[1] = drag
			}
			if n, h := ev.Size(); n != 2 || h != held {
				t.Errorf("%s: size %d, %d", name, n, h)
			}
			x, u := []float64{angle, speed}, []float64{on, drag}[:held]
			check := func(what string, f func(dst []float64, t float64, x, u []float64), want ...[]float64) {
				width := min(len(want[0]), 2+held)
				got := []float64{9, 9, 9, 9, 9, 9, 9, 9}[:2*width]
				if n := testenv.Allocations(nil, func() { f(got, time, x, u) }); n != 0 {
					t.Errorf("%s: %s allocates", name, what)
				}
				for i, v := range got {
					if !near(v, want[i/width][i%width], 1e-9) {
						t.Errorf("%s: %s = %v, want %v", name, what, got, want)
					}
				}
			}
			check("Derivative", ev.Derivative, []float64{speed}, []float64{-gravity*sin - drag*e + on*time})
			check("Jacobian", ev.Jacobian, []float64{0, 1, 0, 0}, []float64{-gravity * cos, -drag * e, time, -e})
			check("Signals", ev.Signals, []float64{cos}, []float64{on * speed * cos})
			check("SignalJacobian", ev.SignalJacobian, []float64{-sin, 0, 0, 0}, []float64{-on * speed * sin, on * cos, speed * cos, 0})
		}
	}
}

func TestNames(t *testing.T) {
	for name, m := range pendulums(t) {
		for text, want := range map[string]Variable{"ω": {State, 1}, "on": {Input, 0}, "y": {Signal, 0}, "E": {Signal, 1}, "exp": {Param, 1}} {
			v, err := m.Lookup(text)
			if err != nil || v != want || m.Name(v) != text || m.UsesInput(v) != (text == "on" || text == "E") {
				t.Errorf("%s: %s is %v, %v", name, text, v, err)
			}
		}
		if _, err := m.Lookup("gama"); err == nil || err.Error() != "unknown name `gama`; did you mean `gamma`?" {
			t.Errorf("%s: %v", name, err)
		}
		if m.Name(Variable{}) != "" || m.UsesInput(Variable{Signal, 2}) {
			t.Errorf("%s knows a variable that it does not have", name)
		}
		m.States()[0] = "changed"
		if e, ok := m.Equations(); ok != (name == "text") || ok && !reflect.DeepEqual(e, pendulum) {
			t.Errorf("%s gives back %v, %v", name, e, ok)
		}
	}
}

func TestFuncsFaults(t *testing.T) {
	_, err := FromFuncs(Funcs{States: []string{"x", "x"}, Signals: []string{"power"}, InputSignals: []string{"powr"}})
	for _, want := range []string{"already among the states", "Dynamics function is missing", "Signal function is missing", "did you mean `power`?"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDifferencesAtEveryScale(t *testing.T) {
	for name, c := range map[string]struct {
		f         func(float64) float64
		at, slope float64
	}{
		"a large value":            {math.Log, 1e12, 1e-12},
		"a small value":            {math.Log, 1e-9, 1e9},
		"a small cube":             {func(v float64) float64 { return v * v * v }, 1e-9, 3e-18},
		"saturation of a trace":    {func(v float64) float64 { return v / (1e-9 + v) }, 1e-9, 0.25e9},
		"a trace at zero":          {func(v float64) float64 { return math.Tanh(v / 1e-8) }, 0, 1e8},
		"an ordinary value near 0": {func(v float64) float64 { return (v+273)*(v+273) - 273*273 }, 1e-17, 546},
		"the edge of the domain":   {func(v float64) float64 { return v + math.Pow(v, 2.5) }, 0, 1},
	} {
		m, err := FromFuncs(Funcs{States: []string{"x"}, Dynamics: func(dst []float64, _ float64, x, _, _ []float64) { dst[0] = c.f(x[0]) }})
		if err != nil {
			t.Fatal(err)
		}
		var got [1]float64
		if m.NewEvaluator().Jacobian(got[:], 0, []float64{c.at}, nil); !near(got[0], c.slope, 2e-6) {
			t.Errorf("%s: slope %v, want %v", name, got[0], c.slope)
		}
	}
}

// A coupling comes and goes, so the pattern that groups of columns rely on is at first incomplete.
func TestDifferencesOfALargeSparsePlant(t *testing.T) {
	const n = 60
	text := mustParse(t, Equations{Inputs: []string{"u"}, Dynamics: equations(
		"x[1]: u - x[1]^3", "x[i=2..60]: x[i-1]*cos(x[i]) - x[i] + if(t > i, 0.01*x[mod(7*i, 60) + 1], 0)")})
	exact, calls := text.NewEvaluator(), 0
	m, err := FromFuncs(Funcs{States: text.States(), Inputs: text.Inputs(), Dynamics: func(dst []float64, t float64, x, u, _ []float64) {
		calls++
		exact.Derivative(dst, t, x, u)
	}})
	if err != nil {
		t.Fatal(err)
	}
	e, x, u := m.NewEvaluator(), make([]float64, n), []float64{0.3}
	got, want, fresh := make([]float64, n*(n+1)), make([]float64, n*(n+1)), make([]float64, n*(n+1))
	for k := range 70 {
		for i := range x {
			x[i] = math.Sin(float64(i*i + k))
		}
		at := float64(k)
		if testenv.Allocations(nil, func() { e.Jacobian(got, at, x, u) }) != 0 {
			t.Fatal("it allocates")
		}
		calls = 0
		if e.Jacobian(got, at, x, u); calls > n {
			t.Errorf("at %d: %d evaluations", k, calls)
		}
		exact.Jacobian(want, at, x, u)
		m.NewEvaluator().Jacobian(fresh, at, x, u)
		for i := range got {
			if !(math.Abs(got[i]-want[i]) < 1e-8) || got[i] != fresh[i] {
				t.Fatalf("at %d, entry %d: got %v, and with no history %v; want %v", k, i, got[i], fresh[i], want[i])
			}
		}
	}
}

func TestEvaluatorsShareAModel(t *testing.T) {
	m := mustParse(t, pendulum)
	var group sync.WaitGroup
	for i := range 4 {
		group.Go(func() {
			e, dst := m.NewEvaluator(), make([]float64, 2)
			e.Parameters()[1] = float64(i)
			for range 100 {
				if e.Derivative(dst, 0, []float64{0, 0}, []float64{0}); dst[1] != -float64(i) {
					t.Errorf("evaluator %d gives %v", i, dst)
				}
			}
		})
	}
	group.Wait()
}

func TestInspector(t *testing.T) {
	in := plant.Of(mustParse(t, Equations{
		Parameters: []Parameter{{"c", 1}}, Inputs: []string{"u"},
		Signals:  []Equation{{"twice", "2*h"}, {"flow", "sqrt(h)"}},
		Dynamics: []Equation{{"h", "-flow"}, {"y", "sqrt(u)/c"}},
	})).NewInspector()
	for point, want := range map[[3]float64]plant.Fault{
		{1, 1, 1}:  {},
		{-1, 1, 1}: {Name: "flow", Signal: true},
		{0, 1, 1}:  {Name: "flow", Signal: true, Derivative: true},
		{0, 1, 0}:  {Name: "y"},
		{1, 0, 1}:  {Name: "y", Derivative: true},
	} {
		x, u, p := []float64{point[0], 0}, point[1:2], point[2:]
		allocations := testenv.Allocations(nil, func() {
			if got, found := in.Inspect(0, x, u, p); got != want || found != (want.Name != "") {
				t.Errorf("at %v: %+v, want %+v", point, got, want)
			}
		})
		if allocations != 0 {
			t.Error("Inspect allocates")
		}
	}
}

func TestAdvanceIsTheStepper(t *testing.T) {
	m, g := mustParse(t, pendulum), expr.New()
	arrays := [][]float64{{1.5}, {0.7, -0.4}, {2}, {9.8, 0.3}}
	roots := plant.Of(m).Advance(g, 3, 0.2, g.Var(0, 0), g.Vars(1, 2), g.Vars(2, 1), g.Vars(3, 2))
	got := g.Eval(roots, func(array, index int) float64 { return arrays[array][index] })
	stepper, err := ode.NewStepper(m.NewEvaluator(), ode.RK4, 3)
	if err != nil {
		t.Fatal(err)
	}
	want := make([]float64, 2)
	if stepper.Step(want, 1.5, 0.2, arrays[1], arrays[2]); !near(got[0], want[0], 1e-14) || !near(got[1], want[1], 1e-14) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func varying(t *testing.T, m *Model, vary ...Variable) *Evaluator {
	t.Helper()
	e, err := m.NewVaryingEvaluator(vary...)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestOnlyDistinctParametersVary(t *testing.T) {
	m := mustParse(t, pendulum)
	for _, vary := range [][]Variable{{{}}, {{State, 0}}, {{Param, -1}}, {{Param, 2}}, {{Param, 1}, {Param, 1}}} {
		if _, err := m.NewVaryingEvaluator(vary...); err == nil {
			t.Errorf("%v may vary", vary)
		}
	}
}
