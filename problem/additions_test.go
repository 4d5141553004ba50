package problem

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
)

const indexed = `parameters: {n: 3, gain: [1, 0.5], A: [[-1, 0, 0], [1, -1, 0], [0, 1, -2]]}
tables:
  ramp: {at: [0, 2, 4], values: [0, 1, 1]}
inputs: ["u[1..2]"]
signals:
  y[i=1..n]: x[i]*flow
algebraic:
  flow: flow^2 = 1 + x[1]^2
dynamics:
  x[i=1..2]: sum(j=1..n, A[i, j]*x[j]) + gain[i]*u[i]
  x[n]: y[2] + A[n, n]*x[n]
control:
  dt: 0.25
  horizon: 8
  cost:
    x[i=1..2]: {target: i*ramp(t), weight: [1, 2]}
    u: {rate: 0.1}
  limits: {u: [[-1, 1], ["-4*gain[2]", 3]], "y[2..n]": [-9, 9], flow: [-1.3, 0]}
  regularizers: [{kind: l1, of: u, weight: 0.01}]
estimation:
  measured: {"x[1..2]": 0.01, "y[3]": 0.02}
  learn: ["gain[1]"]
simulation:
  steps: 16
  start: {x: [0.1, 0.2, 0.3], flow: -1}
  kicks: [{step: 5, add: {x: 0.05}}]
service:
  safe: {u: [0, 1]}
`

const writtenOut = `parameters: {gain1: 1}
inputs: [u1, u2]
signals: {flow: -sqrt(1 + x1^2), y2: x2*flow, y3: x3*flow}
dynamics: {x1: gain1*u1 - x1, x2: x1 - x2 + 0.5*u2, x3: y2 - 2*x3}
control:
  dt: 0.25
  horizon: 8
  cost:
    x1: {target: "min(t/2, 1)", weight: 1}
    x2: {target: "min(t, 2)", weight: 2}
    u1: {rate: 0.1}
    u2: {rate: 0.1}
  limits: {u1: [-1, 1], u2: [-2, 3], y2: [-9, 9], y3: [-9, 9], flow: [-1.3, 0]}
  regularizers: [{kind: l1, of: [u1, u2], weight: 0.01}]
estimation:
  measured: {x1: 0.01, x2: 0.01, y3: 0.02}
  learn: [gain1]
simulation:
  steps: 16
  start: {x1: 0.1, x2: 0.2, x3: 0.3}
  kicks: [{step: 5, add: {x1: 0.05, x2: 0.05, x3: 0.05}}]
`

func TestTheAdditionsMatchATwinWithoutThem(t *testing.T) {
	vet(t, indexed, false)
	equal(t, "the safe input", mustParse(t, indexed).Service.Safe, []float64{0, 1})
	for _, edit := range [][2]string{{"", ""}, {"  dt:", "  integrator: implicit\n  dt:"}, {"  learn:", "  method: moving-horizon\n  learn:"}} {
		var costs [2]float64
		for i, text := range []string{indexed, writtenOut} {
			result, err := mustParse(t, strings.Replace(text, edit[0], edit[1], 1)).Simulate()
			if err != nil || result.FailedSteps > 0 {
				t.Fatalf("%q: %v, %+v", edit, err, result)
			}
			costs[i] = result.Cost
		}
		if !(math.Abs(costs[0]-costs[1]) < 1e-4*costs[1]) {
			t.Errorf("%q: the costs are %v", edit, costs)
		}
	}
}

func TestAStepWithTheAdditionsAllocatesNothingAndFailsSafely(t *testing.T) {
	c, err := mustParse(t, strings.Replace(indexed, "1 + x[1]^2", "1 + x[1]", 1)).NewController()
	if err != nil {
		t.Fatal(err)
	}
	x := []float64{0.1, 0.2, 0.3}
	if n := testenv.Allocations(nil, func() { _, err = c.Step(0, x) }); n != 0 || err != nil {
		t.Errorf("%v allocations, and %v", n, err)
	}
	action, err := c.Step(0.25, []float64{-2, 0, 0})
	if !strings.Contains(fmt.Sprint(err, action.Fault), "flow") || !(math.Abs(action.Inputs[0]) <= 1) {
		t.Errorf("with no root: %+v, %v", action, err)
	}
	if _, err := c.Step(0.5, x); err != nil {
		t.Errorf("with a root again: %v", err)
	}
}

func TestSlipsInTheAdditions(t *testing.T) {
	for _, slip := range []struct{ old, new, want string }{
		{"y[2] + A", "§y[4] + A", "there is no `y[4]`: the elements run from `y[1]` to `y[3]`"},
		{"[0.1, 0.2, 0.3]", "§[0.1, 0.2]", "a list of 3, from `x[1]` to `x[3]`; but its list has 2"},
		{"weight: [1, 2]", "weight: §[1, 2, 3]", "a list of 2"},
		{"[1, -1, 0]", "§[1, -1]", "row 2 has 2"},
		{`"y[2..n]"`, `§"y[2..4]"`, "there is no `y[4]`"},
		{`"y[2..n]"`, `"y[2..§m]"`, "unknown name `m`"},
		{`"y[3]"`, `§"x[2]"`, "`x[2]` is given twice"},
		{`"y[3]"`, `§y[3]`, `needs quotes, as in "y[3]"`},
		{`["gain[1]"]`, `[§gain[1]]`, `needs quotes, as in "gain[1]"`},
		{`["gain[1]"]`, `[§n]`, "`n` is used in an index or a range"},
		{"  x[n]: y", "  x[n]: 0\n  §x[3]: y", "`x[3]` is defined twice"},
		{"[0, 2, 4]", "[0, 4, §2]", "must rise, but 2 follows 4"},
		{"[0, 1, 1]}", "§[0, 1]}", "one number for each point under `at`: 3, not 2"},
		{"at: [0, 2, 4], values: [0, 1, 1]", "file: §absent.csv, at: a, values: b", "cannot read absent.csv"},
		{"ramp: {", "§ramp: {period: 3, ", "more than the `period`"},
		{"i*ramp(t)", "'§ramp(t, 1)'", "takes one argument, not 2"},
		{"flow: flow^2 =", "§flow: 2 =", "does not determine any algebraic unknown"},
	} {
		text, place := marked(strings.Replace(indexed, slip.old, slip.new, 1))
		if errs := errorsOf(text); len(errs) != 1 || errs[0].Place() != place || !strings.Contains(errs[0].Message, slip.want) {
			t.Errorf("%q: got\n%v\nwant only %s: %s", slip.new, errs, place, slip.want)
		}
	}
}

func TestATinyFileCannotExpandWithoutBound(t *testing.T) {
	const head = "inputs: [u]\ndynamics:\n  x[1..1000]: u\ncontrol: {dt: 1}\nsimulation:\n"
	for want, text := range map[string]string{
		"larger than 8 MiB":  head + "  kicks: [&a {step: 1, add: {x: 1}}" + strings.Repeat(", {step: 1, add: {x: 1}}", 500) + "]",
		"the limit of 4 MiB": head + "  start:\n    x: sum(i=1..9999, i)",
		"10000 elements":     "parameters:\n  A[1..9999, 1..9999]: 1\ndynamics: {x: 1}",
		"limit of 10000":     "inputs: ['u[1..1e9]']\ndynamics: {x: 1}",
	} {
		if got := errorsOf(text).Error(); !strings.Contains(got, want) {
			t.Errorf("got %.300s, want %q", got, want)
		}
	}
}

func TestTablesFromFiles(t *testing.T) {
	for _, c := range []struct{ keys, file, want string }{
		{"at: a, values: b", "a;b\n0;1,5\n1;\n2;3\n", "[[0 2]] [1.5 3]"},
		{"at: a, values: b", "b,a\n5,1\n6,0.5\n7,0\n", "[[0 0.5 1]] [7 6 5]"},
		{"at: a, values: b, time_unit: h", "a,b\n00:00,1\n06:30,2\n", "[[0 6.5]] [1 2]"},
		{"at: [a, b], values: c", "a,b,c\n1,5,3\n0,5,1\n1,6,4\n0,6,2\n", "[[0 1] [5 6]] [1 2 3 4]"},
		{"at: a, values: b", "a,b\n00:00,1\n06:30,2\n", "give the table a `time_unit`"},
		{"at: [a, b], values: c", "a,b,c\n1,5,3\n0,5,1\n1,6,4\n", "[0 6] has none"},
		{"at: a, values: b", "a,b\n0,1\n2,1\n1,1\n", "[1] is next to [2]"},
		{"at: a, values: c", "a,b\n0,1\n2,1\n", `"c"`},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "f.csv"), []byte(c.file), 0o644); err != nil {
			t.Fatal(err)
		}
		text := []byte("tables: {f: {file: f.csv, " + c.keys + "}}\ndynamics: {x: 1}")
		p, err := Parse(filepath.Join(dir, "plant.yaml"), text)
		got := fmt.Sprint(err)
		if err == nil {
			e, _ := p.Model.Equations()
			got = fmt.Sprint(e.Tables[0].At, e.Tables[0].Values)
			if _, err := ParseWith("plant.yaml", text, p.Model); err != nil {
				t.Errorf("a generated model still needs the file: %v", err)
			}
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%q: got %s, want %s", c.file, got, c.want)
		}
	}
}

func TestAFitOfElementsRewritesTheirLists(t *testing.T) {
	p := mustParse(t, `parameters: {k: [1, 1], "c[1..2]": 0}
algebraic: {z: "exp(z) = x[1] + x[2]"}
dynamics: {"x[i=1..2]": "c[i] - k[i]*x[i]"}
fit:
  start: {x: 1}
  unknown: {k: [0, 9], "x[2]": [0, 9], "c[1]": [-1, 1]}
`)
	log := estimate.Log{Columns: []estimate.Column{{Name: "x[1]"}, {Name: "z"}}}
	for k := range 30 {
		at := 0.1 * float64(k)
		first := 0.25 + 0.75*math.Exp(-2*at)
		log.Time, log.Columns[0].Values = append(log.Time, at), append(log.Columns[0].Values, first)
		log.Columns[1].Values = append(log.Columns[1].Values, math.Log(first+3*math.Exp(-0.5*at)))
	}
	result, err := estimate.Fit(t.Context(), p.Fit.Config, log)
	if err != nil {
		t.Fatal(err)
	}
	text, err := p.Fit.Rewrite(result)
	if err != nil {
		t.Fatal(err)
	}
	again := mustParse(t, string(text))
	values := again.Fit.Config.Start
	for _, parameter := range again.Model.Parameters() {
		values = append(values, parameter.Value)
	}
	equal(t, "the rewritten values", fmt.Sprintf("%.3f", values), "[1.000 3.000 2.000 0.500 0.500 0.000]")
	if v, err := again.Model.Lookup("z"); err != nil || v.Kind != model.Signal {
		t.Errorf("z is %v, %v", v, err)
	}
}
