package estimate_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
)

// In the gas reaction 2A -> B only the total pressure is measured. From a poor
// first guess, a negative pressure of A explains the first measurements as well
// as the true one does, and the Kalman filter settles there.
func TestMovingHorizonKeepsAConcentrationNonnegative(t *testing.T) {
	m := must(model.Parse(model.Equations{
		Signals: equations("pressure: A + B"), Dynamics: equations("A: -0.32*A^2", "B: 0.16*A^2"),
	}))
	run := func(method estimate.Method, ceiling float64, seed uint64) (lowest, miss float64) {
		f := must(estimate.New(estimate.Config{
			Model: m, Dt: 0.1, Method: method, Start: []float64{0.1, 4.5},
			Measured: []estimate.Channel{{Name: "pressure", Noise: 0.1}},
			States: []estimate.Unknown{
				{Name: "A", Spread: 6, Drift: 0.001, Max: ceiling}, {Name: "B", Spread: 6, Drift: 0.001, Max: ceiling},
			},
		}))
		p := newTruth(m, seed, 3, 1)
		lowest = math.Inf(1)
		for range 100 {
			p.show(t, f, p.noisy(p.x[0]+p.x[1], 0.1))
			lowest, miss = min(lowest, f.State()[0], f.State()[1]), math.Hypot(f.State()[0]-p.x[0], f.State()[1]-p.x[1])
			p.advance(0.1)
		}
		return lowest, miss
	}
	for seed := range uint64(10) {
		free, freeMiss := run(estimate.Kalman, 0, seed)
		confined, confinedMiss := run(estimate.Kalman, math.Inf(1), seed)
		lowest, miss := run(estimate.MovingHorizon, math.Inf(1), seed)
		t.Logf("lowest and last error: Kalman %.2f %.3f, with limits %.2f %.3f, moving horizon %.2f %.3f",
			free, freeMiss, confined, confinedMiss, lowest, miss)
		if free > -0.1 {
			t.Errorf("seed %d: the Kalman filter only went down to %g", seed, free)
		}
		if lowest < 0 || miss > 0.1 {
			t.Errorf("seed %d: the moving horizon went down to %g, and ended off by %g", seed, lowest, miss)
		}
	}
}

// A limit that is met early in the window still shapes the estimate at its end.
// With x[k+1] = x[k] + 1 exactly and x >= 0, no measurement can put x[k] below k.
func TestMovingHorizonHoldsLimitsThroughoutItsWindow(t *testing.T) {
	m := must(model.Parse(model.Equations{Dynamics: equations("x: x + 1"), Discrete: true}))
	f := must(estimate.New(estimate.Config{
		Model: m, Dt: 1, Method: estimate.MovingHorizon, Gate: math.Inf(1),
		Measured: []estimate.Channel{{Name: "x", Noise: 1}},
		States:   []estimate.Unknown{{Name: "x", Spread: 10, NoDrift: true, Max: math.Inf(1)}},
	}))
	for p := newTruth(m, 1, -0.5); p.t < 8; p.advance(1) {
		p.show(t, f, p.x[0])
		near(t, "x", f.State()[0], p.t, 1e-6)
	}
}

// A model of Go functions is called, and one of text compiled. The readings wrap, use
// an input, and come at uneven times with some missing, while a parameter is changed.
func TestCompiledPathMatchesTheCalledOne(t *testing.T) {
	parameters := []model.Parameter{{Name: "gravity", Value: 1}, {Name: "drag", Value: 0.2}}
	text := must(model.Parse(model.Equations{
		Parameters: parameters, Inputs: []string{"u"},
		Signals:  equations("force: u - drag*speed"),
		Dynamics: equations("angle: speed", "speed: force - gravity*sin(angle) + 0.1*sin(t)"),
	}))
	code := must(model.FromFuncs(model.Funcs{
		Parameters: parameters, Inputs: []string{"u"}, States: []string{"angle", "speed"}, Signals: []string{"force"},
		Signal: func(dst []float64, _ float64, x, u, p []float64) { dst[0] = u[0] - p[1]*x[1] },
		Dynamics: func(dst []float64, t float64, x, u, p []float64) {
			dst[0], dst[1] = x[1], u[0]-p[1]*x[1]-p[0]*math.Sin(x[0])+0.1*math.Sin(t)
		},
	}))
	var filters [2]*estimate.Filter
	for i, m := range []*model.Model{text, code} {
		filters[i] = must(estimate.New(estimate.Config{
			Model: m, Dt: 0.2, Substeps: 2, Method: estimate.MovingHorizon, Start: []float64{0, 2},
			Measured: []estimate.Channel{{Name: "angle", Noise: 0.05, Period: 2 * math.Pi}, {Name: "force", Noise: 0.05}},
			Learn:    []estimate.Unknown{{Name: "gravity", Min: 1, Max: 2}},
		}))
	}
	p, drag := newTruth(text, 1, 0, 2.5), model.Variable{Kind: model.Param, Index: 1}
	for k := range 80 {
		p.u[0], p.Parameters()[1] = 1+0.5*math.Cos(p.t), 0.2+0.1*float64(k/30)
		p.advance(0.05 + 0.3*p.random.Float64())
		values := []float64{math.Remainder(p.noisy(p.x[0], 0.05), 2*math.Pi), p.noisy(p.u[0]-p.Parameters()[1]*p.x[1], 0.05)}
		for _, f := range filters {
			if err := errors.Join(f.SetParameter(drag, p.Parameters()[1]), f.Predict(p.t, p.u), f.Update(values, []bool{k%5 != 4, k%3 != 2})); err != nil {
				t.Fatal(err)
			}
		}
		for _, v := range []model.Variable{stateAt(0), stateAt(1), firstParameter} {
			near(t, text.Name(v), filters[0].Value(v), filters[1].Value(v), 0.01*filters[1].Deviation(v))
		}
	}
	near(t, "angle", filters[0].State()[0], p.x[0], 0.15)
}

// Past a few dozen unknowns the path is not compiled, and its solver leans on adjoints.
func TestMovingHorizonMatchesTheKalmanFilterOnALargeLinearPlant(t *testing.T) {
	const cells = 40
	e := model.Equations{Parameters: []model.Parameter{{Name: "heat", Value: 0.1}}}
	for i := range cells {
		e.Dynamics = append(e.Dynamics, equations(fmt.Sprintf("x%d: x%d - 2*x%[1]d + x%[3]d + heat", i, max(i-1, 0), min(i+1, cells-1)))...)
	}
	m := must(model.Parse(e))
	var filters [2]*estimate.Filter
	for i, method := range []estimate.Method{estimate.Kalman, estimate.MovingHorizon} {
		filters[i] = must(estimate.New(estimate.Config{
			Model: m, Dt: 0.3, Method: method, Learn: []estimate.Unknown{{Name: "heat"}},
			Measured: []estimate.Channel{{Name: "x3", Noise: 0.01}, {Name: "x30", Noise: 0.01}},
		}))
	}
	p := newTruth(m, 1, make([]float64, cells)...)
	p.Parameters()[0], p.x[5] = 0.12, 0.2
	for range 20 {
		values := []float64{p.noisy(p.x[3], 0.01), p.noisy(p.x[30], 0.01)}
		for _, f := range filters {
			p.show(t, f, values...)
		}
		for _, v := range []model.Variable{stateAt(5), stateAt(20), firstParameter} {
			near(t, m.Name(v), filters[1].Value(v), filters[0].Value(v), 1e-3*filters[0].Deviation(v))
		}
		p.advance(0.3)
	}
}
