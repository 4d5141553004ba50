package estimate_test

import (
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
)

// A wheel turns many times, and each sensor wraps in its own way.
func TestWrappedAnglesAreComparedModuloTheirPeriod(t *testing.T) {
	wrap := func(a float64) float64 { return math.Remainder(a, 2*math.Pi) }
	for _, c := range []struct {
		signal string
		period float64
		read   func(angle float64) float64
	}{
		{"atan2(sin(angle), cos(angle))", 0, wrap},
		{"90 - degrees*atan2(sin(angle), cos(angle))", 0, func(a float64) float64 { return 90 - wrap(a)*180/math.Pi }},
		{"atan2(sin(angle), cos(angle))/(2*pi)", 0, func(a float64) float64 { return wrap(a) / (2 * math.Pi) }},
		{"wrap(angle - 1)", 0, func(a float64) float64 { return wrap(a - 1) }},
		{"mod(degrees*angle, 360)", 0, func(a float64) float64 { return 180 + wrap(a-math.Pi)*180/math.Pi }},
		{"", 2 * math.Pi, wrap},
	} {
		for _, method := range []estimate.Method{estimate.Kalman, estimate.MovingHorizon} {
			equations := model.Equations{
				Parameters: []model.Parameter{{Name: "degrees", Value: 180 / math.Pi}},
				Dynamics:   []model.Equation{{Name: "angle", Expression: "speed"}, {Name: "speed", Expression: "0"}},
			}
			channel := estimate.Channel{Name: "angle", Noise: 0.02 * math.Abs(c.read(2)-c.read(1)), Period: c.period}
			if c.signal != "" {
				channel.Name, equations.Signals = "reading", []model.Equation{{Name: "reading", Expression: c.signal}}
			}
			m, err := model.Parse(equations)
			if err != nil {
				t.Fatal(err)
			}
			f, err := estimate.New(estimate.Config{Model: m, Dt: 1, Method: method, Measured: []estimate.Channel{channel}, Start: []float64{0, math.Pi / 10}})
			if err != nil {
				t.Fatal(err)
			}
			for k := range 200 {
				// Every twentieth reading is just on the far side of the cut from its prediction.
				angle := float64(k) * math.Pi / 10
				_ = f.Predict(float64(k), nil)
				if err := f.Update([]float64{c.read(angle + 0.01*math.Cos(2.3*float64(k)))}, nil); err != nil || math.Abs(f.State()[0]-angle) > 0.02 || f.Outliers() > 0 {
					t.Fatalf("%q, %v: at step %d the angle is %g, want %g, with %d outliers (%v)", c.signal, method, k, f.State()[0], angle, f.Outliers(), err)
				}
			}
		}
	}
}
