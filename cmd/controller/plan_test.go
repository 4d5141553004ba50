package main

import (
	"encoding/json"
	"image/png"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/proxmpc/proxmpc/internal/cli"
)

// climb moves x from 0 towards 10, by at most 1 a step, up to a ceiling of 2.5.
const climb = `name: climb
discrete: true
inputs: [u]
dynamics: {x: x + u}
control: {dt: 0.5, horizon: 4, cost: {x: {target: 10, weight: 1, terminal: 1}}, limits: {u: [-1, 1], x: [-1, 2.5]}}
simulation: {steps: 3, start: {x: 0}}
`

type planned struct {
	Status, Fault     string
	Objective         *float64
	T                 []float64
	Inputs, States    map[string][]float64
	Residuals, Prices map[string]*float64
}

func planOf(t *testing.T, file string) (p planned) {
	t.Helper()
	inFolderWith(t, file)
	if err := json.Unmarshal([]byte(typed(t, "plan plant.yaml --json --plot plan.svg --trace plan.csv", cli.Success, "").out), &p); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestPlanGivesTheOptimumAndItsPrices(t *testing.T) {
	p := planOf(t, climb)
	if p.Status != "converged" || !reflect.DeepEqual(p.T, []float64{0, 0.5, 1, 1.5, 2}) ||
		!floats.EqualApprox(p.Inputs["u"], []float64{1, 1, 0.5, 0}, 1e-6) || !floats.EqualApprox(p.States["x"], []float64{0, 1, 2, 2.5, 2.5}, 1e-6) {
		t.Fatalf("got %+v", p)
	}
	// A faster climb raises x[1] by one unit and x[2] by two. A higher ceiling raises x[3] and x[4].
	got := []float64{*p.Objective, *p.Prices["u"], *p.Prices["x"]}
	if want := []float64{100 + 81 + 64 + 2*7.5*7.5, 18 + 2*16, 2 * 15}; len(p.Prices) != 2 || !floats.EqualApprox(got, want, 1e-4) {
		t.Errorf("the objective and the prices are %v, want %v", got, want)
	}
	for _, name := range []string{"stationarity", "violation", "complementarity"} {
		if r := p.Residuals[name]; r == nil || math.Abs(*r) > 1e-4 {
			t.Errorf("the residual %s is missing or large", name)
		}
	}
	typed(t, "plan plant.yaml", cli.Success, "climb: converged")
	typed(t, "plan plant.yaml", cli.Success, "u, upper limit   2        0            50\n")
}

func TestPlanWritesItsTracePlotAndLog(t *testing.T) {
	inFolderWith(t, strings.Replace(climb, ", x: [-1, 2.5]", "", 1))
	o := typed(t, "plan plant.yaml --trace plan.csv --plot plan.png --log --json", cli.Success, "")
	if !json.Valid([]byte(o.out)) || !strings.Contains(o.err, "stationarity") || !strings.Contains(o.err, "gauss-newton") {
		t.Errorf("the JSON and the log are not on their own streams: %+v", o)
	}
	if got, want := fileText(t, "plan.csv"), "t,x,u\n0,0,1\n0.5,1,1\n1,2,1\n1.5,3,1\n2,4,\n"; got != want {
		t.Errorf("the trace is %q, want %q", got, want)
	}
	if _, err := png.Decode(strings.NewReader(fileText(t, "plan.png"))); err != nil {
		t.Error(err)
	}
	if o := typed(t, "plan plant.yaml --plot plan.svg", cli.Success, ""); o.err != "" || !strings.Contains(fileText(t, "plan.svg"), "climb: the plan (converged)") {
		t.Errorf("the picture has no title, or there is a log: %+v", o)
	}
}

func TestPlanOfAnyStatusIsShownWithItsFault(t *testing.T) {
	for _, c := range []struct{ status, fault, old, new string }{
		{"infeasible", "x", "x: [-1, 2.5]", "x: [5, 6]"},
		{"unbounded", "u", "cost: {x: {target: 10, weight: 1, terminal: 1}}, limits: {u: [-1, 1], x: [-1, 2.5]}", "economic: x"},
		{"failed", "x", "x + u", "sqrt(x - 1) + u"},
	} {
		p := planOf(t, strings.Replace(climb, c.old, c.new, 1))
		if p.Status != c.status || !strings.Contains(" "+strings.ReplaceAll(p.Fault, "`", " ")+" ", " "+c.fault+" ") {
			t.Errorf("got %q, with the fault %q; want %q, naming %s", p.Status, p.Fault, c.status, c.fault)
		}
		typed(t, "plan plant.yaml --plot plan.png", cli.Success, p.Fault)
	}
}

func TestPlanRefusesBadFlagsAndSparesItsFile(t *testing.T) {
	inFolderWith(t, climb)
	typed(t, "plan plant.yaml --plot plan.gif", cli.Usage, ".png")
	typed(t, "plan plant.yaml --trace plant.yaml", cli.Usage, "plant.yaml")
	typed(t, "plan absent.yaml", cli.Failure, "absent.yaml")
	if fileText(t, "plant.yaml") != climb {
		t.Error("the problem file was overwritten")
	}
	bare, _, _ := strings.Cut(climb, "simulation")
	if err := os.WriteFile("plant.yaml", []byte(bare), 0o600); err != nil {
		t.Fatal(err)
	}
	typed(t, "plan plant.yaml", cli.Failure, "simulation")
}
