package ode_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/ode"
)

func TestAdaptiveAgainstKnownAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		equations []string
		x, want   []float64
		dt        float64
		tolerance float64
		stiff     bool
	}{
		"circle":           {[]string{"x: y", "y: -x"}, []float64{0, 1}, []float64{math.Sin(50), math.Cos(50)}, 50, 1e-8, false},
		"no time":          {pendulum, []float64{1, 2}, []float64{1, 2}, 0, 0, false},
		"stiff tracking":   {[]string{"x: -1e7*(x - sin(t)) + cos(t)"}, []float64{1}, []float64{math.Sin(10)}, 10, 1e-8, true},
		"Robertson":        {robertson, []float64{1, 0, 0}, robertsonAt40, 40, 1e-8, true},
		"Robertson's end":  {robertson, []float64{1, 0, 0}, []float64{2.0833401e-8, 0, 1 - 2.0833401e-8}, 1e11, 1e-10, true},
		"Van der Pol":      {vanDerPol, []float64{2, 0}, []float64{1.706167732170469, -0.0008928097010248125}, 2000, 1e-6, true},
		"draining":         {[]string{"h: -sqrt(h)", "clock: 1"}, []float64{1, 0}, []float64{0, 5}, 5, 1e-11, false},
		"draining in turn": {[]string{"a: -sqrt(a)", "b: sqrt(a) - sqrt(b)"}, []float64{1, 1}, []float64{0, 0}, 20, 1e-11, false},
		"tanks come level": {[]string{"a: sqrt(max(0, b - a)) - sqrt(max(0, a - b))", "b: sqrt(max(0, a - b)) - sqrt(max(0, b - a))"}, []float64{2, 1}, []float64{1.5, 1.5}, 5, 1e-9, true},
		"friction sticks":  {[]string{"x: v", "v: -0.5 - v/(abs(v) + 1e-30)"}, []float64{0, 3}, []float64{3, 0}, 5, 1e-8, true},
		"a trickle":        {[]string{"h: 1e-4 - sqrt(h)"}, []float64{1}, []float64{1e-8}, 100, 1e-11, true},
	} {
		a, x := adaptive(t, system(t, c.equations...)), slices.Clone(c.x)
		var err error
		allocations := testenv.Allocations(nil, func() {
			copy(x, c.x)
			err = a.Integrate(x, 0, c.dt, noInput)
		})
		work := a.Work()
		if err != nil || allocations != 0 || distance(x, c.want) > c.tolerance || c.stiff != (work.Implicit > 0) || work.Steps > 20000 {
			t.Errorf("%s: got %v, want %v; error %v, %v allocations, %+v", name, x, c.want, err, allocations, work)
		}
	}
}

func TestSample(t *testing.T) {
	var times, want []float64
	for i := range 1001 {
		at := 3 + float64(i/2)/100 // each twice
		times, want = append(times, at), append(want, math.Sin(at))
	}
	for equation, interpolated := range map[string]bool{"x: cos(t) + sin(t) - x": true, "x: cos(t) + 1e7*(sin(t) - x)": false} {
		a, got := adaptive(t, system(t, equation)), make([]float64, len(times))
		x := []float64{want[0]}
		if err := a.Sample(got, times, x, 3, noInput); err != nil || distance(got, want) > 1e-8 || x[0] != got[1000] {
			t.Errorf("%s: off by %v; %v", equation, distance(got, want), err)
		}
		if steps := a.Work().Steps; interpolated && steps > 250 {
			t.Errorf("%s: %d steps", equation, steps)
		}
	}
}

func TestAdaptiveFailsClearly(t *testing.T) {
	for name, c := range map[string]struct {
		equation    string
		x, dt       float64
		want        error
		wantReached float64
	}{
		"blow-up":         {"x: x^2", 1, 2, ode.ErrBreakdown, 1},
		"off the domain":  {"x: -1 - 1e-9*sqrt(x)", 1, 2, ode.ErrBreakdown, 1},
		"undefined start": {"x: log(x)", -1, 1, ode.ErrNotFinite, 0},
		"infinite start":  {"x: 1", math.Inf(1), 1, ode.ErrNotFinite, 0},
		"too fast":        {"x: 1e9*cos(1e9*t)", 1, 1, ode.ErrMaxSteps, 0},
		"backwards":       {"x: 1", 1, -1, ode.ErrArgument, 0},
		"for ever":        {"x: 1", 1, math.Inf(1), ode.ErrArgument, 0},
	} {
		a, x := adaptive(t, system(t, c.equation)), []float64{c.x}
		err := a.Integrate(x, 0, c.dt, noInput)
		if !errors.Is(err, c.want) || x[0] != c.x || math.Abs(a.Work().Reached-c.wantReached) > 1e-3 {
			t.Errorf("%s: %v, with x = %v and %+v", name, err, x, a.Work())
		}
	}
	for _, c := range []ode.AdaptiveConfig{{Relative: -1}, {Relative: math.NaN()}, {Absolute: -1}, {MaxSteps: -1}} {
		if _, err := ode.NewAdaptive(lag{}, c); err == nil {
			t.Errorf("%+v is accepted", c)
		}
	}
}
