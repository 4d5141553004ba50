package replay

import (
	"context"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/model"
)

var gap = math.NaN()

func TestInputsBetweenAndBeforeTheirReadings(t *testing.T) {
	times, readings := []float64{0, 1, 2, 3, 3, 5}, []float64{gap, 2, gap, 6, 1, 3}
	for _, c := range []struct {
		input          Input
		first          int
		seen, integral string // of u, at each row
	}{
		{Input{Before: 9}, 0, "[9 2 2 6 1 3]", "[0 9 11 13 13 15]"},
		{Input{Between: Linear, Before: 2}, 0, "[2 2 4 6 1 3]", "[0 2 5 10 10 14]"},
		{Input{Between: Next, Before: 9}, 0, "[9 2 6 6 1 3]", "[0 9 15 21 21 27]"},
		{Input{Delay: 0.5}, 0, "[0 0 2 2 2 1]", "[0 0 1 3 3 5.5]"},
		{Input{Delay: 1}, 2, "[2 2 2 1]", "[0 2 2 5]"},
		{Input{Between: Linear}, 2, "[4 6 1 3]", "[0 5 5 9]"},
	} {
		r := Compile(Spec{Model: parse(t, false, "x: u"), Parameters: make([]float64, 2), Outputs: []model.Variable{{Kind: model.Signal}, {Kind: model.State}}}).NewRunner()
		c.input.Values = readings
		var seen, integral []float64
		err := r.Run(context.Background(), Course{Time: times, First: c.first, End: len(times), Inputs: []Input{c.input}, Start: []float64{0}, Tolerance: 1e-9, Budget: 1000},
			func(_ int, outputs []float64) {
				seen, integral = append(seen, outputs[0]), append(integral, outputs[1])
			})
		if err != nil || fmt.Sprintf("%.9g", seen) != c.seen || fmt.Sprintf("%.9g", integral) != c.integral {
			t.Errorf("%+v: got %.9g and %.9g, %v", c.input, seen, integral, err)
		}
	}
}

func TestDerivativesByADeadTimeAgainstDifferences(t *testing.T) {
	funcs, err := model.FromFuncs(model.Funcs{
		States: []string{"x"}, Inputs: []string{"u"}, Signals: []string{"out"}, Parameters: []model.Parameter{{Name: "a"}, {Name: "b"}},
		Dynamics: func(dst []float64, _ float64, x, u, p []float64) { dst[0] = u[0]*u[0] - p[0]*x[0]*u[0] },
		Signal:   func(dst []float64, _ float64, x, u, _ []float64) { dst[0] = x[0] + u[0] },
	})
	if err != nil {
		t.Fatal(err)
	}
	times, readings := []float64{0, 1, 2, 3, 4, 5, 6}, []float64{1, 3, gap, 0.5, 2, 2, 1}
	text, discrete := parse(t, false, "x: u^2 - a*x*u"), parse(t, true, "x: x/2 + a*u^2")
	for _, c := range []struct {
		model   *model.Model
		between Between
		delay   float64
	}{{text, Hold, 0}, {text, Hold, 1.3}, {text, Next, 0.4}, {text, Linear, 1.3}, {funcs, Hold, 1.3}, {funcs, Linear, 0.4}, {discrete, Linear, 1.3}} {
		// The dead time is a parameter that the equations use too, or else no parameter at all.
		for _, delay := range []model.Variable{{Kind: model.Param}, {Kind: model.Input}} {
			r := Compile(Spec{
				Model: c.model, Parameters: []float64{0.7, 1}, Vary: []model.Variable{delay}, Delays: map[int]int{0: 0},
				Outputs: []model.Variable{{Kind: model.State}, {Kind: model.Signal}}, Directions: 1,
			}).NewRunner()
			at := func(delay float64) (table []float64) {
				err := r.Run(context.Background(), Course{
					Time: times, End: len(times), Inputs: []Input{{Values: readings, Between: c.between}}, Period: 1,
					Start: []float64{1}, Values: []float64{delay}, Tolerance: 1e-12, Budget: 1e5,
				}, func(_ int, outputs []float64) { table = slices.Concat(table, outputs[:min(4, 2+int(10*c.delay))]) })
				if err != nil {
					t.Fatal(err)
				}
				return table
			}
			const h = 1e-6
			here, later := at(c.delay), at(c.delay+h)
			for k := 0; k < len(here); k += 2 {
				if want := (later[k] - here[k]) / h; !(math.Abs(here[k+1]-want) <= 1e-3*(1+math.Abs(want))) {
					t.Errorf("between %d, delay %g as a %v: cell %d is %g, want %g", c.between, c.delay, delay.Kind, k, here[k+1], want)
				}
			}
		}
	}
}
