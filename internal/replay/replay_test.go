package replay

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/model"
)

// parse builds a model with parameters a and b and the input u from "state: rate" lines.
func parse(t testing.TB, discrete bool, lines ...string) *model.Model {
	t.Helper()
	e := model.Equations{Parameters: []model.Parameter{{Name: "a"}, {Name: "b"}}, Inputs: []string{"u"}, Discrete: discrete}
	for _, line := range lines {
		name, rate, _ := strings.Cut(line, ": ")
		e.Dynamics = append(e.Dynamics, model.Equation{Name: name, Expression: rate})
	}
	e.Signals = []model.Equation{{Name: "out", Expression: "b*x^2 + u"}}
	m, err := model.Parse(e)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// run returns, for each row, the table of x and out along a, b and the first x.
// Courses of three rows use unrolled steps, and others use plain ones.
func run(m *model.Model, directions int, c Course) (rows [][]float64, steps int, err error) {
	r := Compile(Spec{
		Model: m, Parameters: make([]float64, 2), Directions: directions, Long: len(c.Time) == 3,
		Vary:    []model.Variable{{Kind: model.Param}, {Kind: model.Param, Index: 1}, {Kind: model.State}},
		Outputs: []model.Variable{{Kind: model.State}, {Kind: model.Signal}},
	}).NewRunner()
	if c.Inputs == nil {
		c.Inputs = []Input{{Values: make([]float64, len(c.Time))}}
	}
	c.End, c.Budget = len(c.Time), 200_000
	err = r.Run(context.Background(), c, func(_ int, table []float64) { rows = append(rows, slices.Clone(table)) })
	return rows, r.Steps(), err
}

func TestHeldInputsAgainstTheClosedForm(t *testing.T) {
	times, inputs := []float64{1e9, 1e9 + 0.25, 1e9 + 0.25, 1e9 + 2, 1e9 + 2.5}, []float64{1, 7, -2, 3, 0}
	for _, a := range []float64{0.5, 30, 1e4, 1e9, 1e22} {
		rows, steps, err := run(parse(t, false, "x: a*(u - x)"), 0,
			Course{Time: times, Inputs: []Input{{Values: inputs}}, Start: []float64{4}, Values: []float64{a, 2}, Tolerance: 1e-9})
		if err != nil || steps > 1500 {
			t.Fatalf("a = %g: %d steps, %v", a, steps, err)
		}
		x := 4.0
		for k := range times {
			if k > 0 {
				x = inputs[k-1] + (x-inputs[k-1])*math.Exp(-a*(times[k]-times[k-1]))
			}
			if math.Abs(rows[k][0]-x) > 1e-8 || math.Abs(rows[k][1]-2*x*x-inputs[k]) > 1e-6 {
				t.Errorf("a = %g, row %d: got %v, want x = %g", a, k, rows[k], x)
			}
		}
	}
}

func TestDerivativesAgainstDifferences(t *testing.T) {
	funcs, err := model.FromFuncs(model.Funcs{
		States: []string{"x", "y"}, Inputs: []string{"u"}, Signals: []string{"out"}, Parameters: []model.Parameter{{Name: "a"}, {Name: "b"}},
		Dynamics: func(dst []float64, _ float64, x, _, p []float64) {
			dst[0], dst[1] = -p[0]*x[1], 1e4*(p[1]*x[0]-x[1])
		},
		Signal: func(dst []float64, _ float64, x, _, p []float64) { dst[0] = p[1] * x[0] * x[0] },
	})
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		model     *model.Model
		start     []float64
		a, b, end float64
	}{
		"pendulum":     {parse(t, false, "x: y", "y: -a*sin(x) - b*y + cos(t)"), []float64{1, 0}, 9, 0.1, 20},
		"Robertson":    {parse(t, false, "x: -a*x + 1e4*b*y*z", "y: a*x - 1e4*b*y*z - 3e7*y^2", "z: 3e7*y^2"), []float64{1, 0, 0}, 0.04, 1, 1e4},
		"stiff, timed": {parse(t, false, "x: -1e6*(x - a*sin(b*t))"), []float64{1}, 2, 3, 5},
		"stiff, still": {parse(t, false, "x: 1e5*(a*y - x)", "y: b*(1 - x)"), []float64{0, 0}, 1, 0, 5},
		"empty tank":   {parse(t, false, "x: a*(1 - x)", "y: b - sqrt(y)"), []float64{0.5, 0}, 1, 0.5, 5},
		"kink":         {parse(t, false, "x: a*max(0, t - b)^2"), []float64{0}, 1, 1.3, 5},
		"discrete":     {parse(t, true, "x: a*x*(1 - x) + b*t"), []float64{0.2}, 2.5, 0.001, 20},
		"functions":    {funcs, []float64{1, 0}, 0.7, 0.5, 3},
	} {
		at := func(directions int, change [3]float64) ([]float64, int) {
			start := slices.Clone(c.start)
			start[0] += change[2]
			rows, steps, err := run(c.model, directions,
				Course{Time: []float64{0, c.end / 4, c.end}, Period: 1, Start: start, Values: []float64{c.a + change[0], c.b + change[1]}, Tolerance: 1e-10})
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			return rows[2], steps
		}
		table, steps := at(3, [3]float64{})
		t.Log(name, steps, "steps")
		if steps > 5000 {
			t.Errorf("%s: %d steps", name, steps)
		}
		for j := range 3 {
			const h = 1e-5
			var up, down [3]float64
			up[j], down[j] = h, -h
			above, _ := at(0, up)
			below, _ := at(0, down)
			for i := range 2 {
				if got, want := table[4*i+1+j], (above[i]-below[i])/(2*h); !(math.Abs(got-want) <= 1e-4*(1+math.Abs(want))) {
					t.Errorf("%s: output %d along %d: got %g, want %g", name, i, j, got, want)
				}
			}
		}
	}
}

func TestStiffKineticsKeepTheirKnownEnd(t *testing.T) {
	m := parse(t, false, "x: -0.04*x + 1e4*y*z", "y: 0.04*x - 1e4*y*z - 3e7*y^2", "z: 3e7*y^2")
	rows, steps, err := run(m, 0, Course{Time: []float64{0, 40}, Start: []float64{1, 0, 0}, Values: []float64{0, 0}, Tolerance: 1e-9})
	if err != nil || math.Abs(rows[1][0]-0.7158270687) > 1e-8 || steps > 500 {
		t.Errorf("got %v in %d steps, %v", rows, steps, err)
	}
}

// Every state of this plant drives every other, so its factors are left to a dense matrix.
func TestADenseStiffPlant(t *testing.T) {
	const n = 30
	lines, sum, start := []string{"x: a*(b - x)"}, "x", make([]float64, n)
	for i := 1; i < n; i++ {
		sum += fmt.Sprint(" + y", i)
	}
	for i := 1; i < n; i++ {
		lines = append(lines, fmt.Sprintf("y%d: 1e6*((%s)/%d - y%[1]d)", i, sum, n))
	}
	r := Compile(Spec{Model: parse(t, false, lines...), Parameters: []float64{1, 1}, Outputs: []model.Variable{{Kind: model.State, Index: n - 1}}}).NewRunner()
	var got float64
	err := r.Run(context.Background(), Course{Time: []float64{0, 2}, End: 2, Inputs: []Input{{Values: []float64{0, 0}}}, Start: start, Tolerance: 1e-9, Budget: 2000},
		func(_ int, outputs []float64) { got = outputs[0] })
	// The others follow x with a lag of n/1e6.
	if want := 1 - math.Exp(-2)/(1-n/1e6); err != nil || math.Abs(got-want) > 1e-8 || r.programs.stiff().factor != nil {
		t.Errorf("got %.10g, want %.10g; %v", got, want, err)
	}
}

func TestBreakdownsSayWhere(t *testing.T) {
	for rate, want := range map[string]string{
		"x: x^2":            "runs away or leaves its domain, with x = ",
		"x: 1/a":            "the derivative of x is not finite at t = 0",
		"x: sqrt(1 - t)":    "at t = 1",
		"x: 1e9*cos(1e9*t)": "too many integration steps",
	} {
		_, _, err := run(parse(t, false, rate), 3, Course{Time: []float64{0, 2}, Start: []float64{1}, Values: []float64{0, 0}, Tolerance: 1e-6})
		if _, ok := errors.AsType[*Breakdown](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", rate, err)
		}
	}
}
