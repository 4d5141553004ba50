package mpc_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// writing is one way to write down a stirred tank with a jacket, whose concentration has no sensor.
type writing struct {
	unit, origin   [4]float64 // of the concentration, the two temperatures and the input
	currency, time float64
	wide           float64 // stands for an open limit
	backwards      bool
	idle           bool
	fee            float64
}

var stirredNames = [...]string{"conc", "temp", "wall", "cool"}

func plainWriting() writing {
	return writing{unit: [4]float64{1, 1, 1, 1}, currency: 1, time: 1, wide: inf}
}

var rewritings = map[string]func(*writing){
	"constant": func(w *writing) { w.fee = 1e6 },
	"currency": func(w *writing) { w.currency = 1e-6 },
	"units":    func(w *writing) { w.unit, w.time = [4]float64{1e-4, 1e3, 1e-2, 1e4}, 1e3 },
	"origins":  func(w *writing) { w.origin = [4]float64{1e4, -1e4, 1e4, 1e4} },
	"order":    func(w *writing) { w.backwards = true },
	"wide":     func(w *writing) { w.wide = 1e10 },
	"idle":     func(w *writing) { w.idle = true },
}

func (w writing) value(j int, plain float64) float64 { return w.unit[j]*plain + w.origin[j] }

// config returns the problem with the given features, and the start.
func (w writing) config(features string) (c mpc.LoopConfig, start []float64) {
	has := func(feature string) bool { return strings.Contains(features, feature) }
	e := model.Equations{Inputs: []string{"cool"}, Parameters: []model.Parameter{{Name: "speed", Value: 1}}}
	for j, name := range stirredNames {
		e.Signals = append(e.Signals, model.Equation{Name: name[:1] + name[2:3], Expression: fmt.Sprintf("(%s - %g)/%g", name, w.origin[j], w.unit[j])})
	}
	e.Signals = append(e.Signals, equations("burn: speed*cn*exp(tm/2)", fmt.Sprint("fee: ", w.fee))...)
	for j, rate := range []string{"1 - cn - burn", "2*burn - tm + 2*(wl - tm)", "(tm - wl)/2 - wl/4 - co"} {
		e.Dynamics = append(e.Dynamics, model.Equation{Name: stirredNames[j], Expression: fmt.Sprintf("%g*(%s)", w.unit[j]/w.time, rate)})
		start = append(start, w.value(j, []float64{0.6, 0.2, 0.1}[j]))
	}
	weight := func(j int, plain float64) float64 { return w.currency * plain / w.unit[j] / w.unit[j] }
	c.Control = mpc.Config{
		Dt: 0.2 * w.time, Horizon: 6, Tolerance: 1e-12, TerminalCost: has("terminal"),
		Costs: []mpc.Cost{
			{Name: "temp", Target: w.value(1, 0.6), Weight: weight(1, 1)},
			{Name: "cool", Target: w.value(3, 0), Weight: weight(3, 0.1), Rate: weight(3, 0.1)},
		},
		Limits: []mpc.Limit{{Name: "cool", Min: -w.wide, Max: w.value(3, 2)}, {Name: "wall", Min: -w.wide, Max: w.wide}},
	}
	if w.fee != 0 {
		c.Control.Costs = append(c.Control.Costs, mpc.Cost{Name: "fee", Price: 1})
	}
	if w.idle {
		e.Dynamics, start = append(e.Dynamics, equations("bystander: 0", "clock: 1")...), append(start, 1, 0)
		c.Control.Costs = append(c.Control.Costs, mpc.Cost{Name: "bystander", Weight: 1e3})
	}
	if w.backwards {
		slices.Reverse(e.Dynamics)
		slices.Reverse(start)
	}
	c.Control.Model, c.OffsetFree = must(model.Parse(e)), has("offset")
	if has("kalman") || has("horizon") {
		c.Estimate = &estimate.Config{
			Measured: []estimate.Channel{{Name: "temp", Noise: 0.01 * w.unit[1]}}, Start: start,
			States: []estimate.Unknown{{Name: "conc", Min: w.value(0, 0), Max: w.wide}, {Name: "wall", Min: -w.wide, Max: w.wide}},
		}
		if !c.OffsetFree {
			c.Estimate.Learn = []estimate.Unknown{{Name: "speed"}}
		}
		if has("horizon") {
			c.Estimate.Method, c.Estimate.Window = estimate.MovingHorizon, 5
		}
	}
	return c, start
}

// run closes the loop on a faster reaction than the model's, and returns the inputs in plain units.
func (w writing) run(t *testing.T, features string) (inputs []float64) {
	c, start := w.config(features)
	loop, plant, random := must(mpc.NewLoop(c)), newWorld(c.Control, start...), rand.New(rand.NewPCG(1, 2))
	plant.plant.Parameters()[0] = 1.3
	temp := named(loop.Controller(), "temp").Index
	for k := range 50 {
		if k == 30 {
			plant.x[temp] += 0.3 * w.unit[1]
		}
		m := mpc.Measurement{T: plant.t, Values: plant.x}
		if c.Estimate != nil {
			m.Values = []float64{plant.x[temp] + 0.01*w.unit[1]*random.NormFloat64()}
		}
		action, err := loop.Step(m)
		succeed(t, err)
		inputs = append(inputs, (action.Inputs[0]-w.origin[3])/w.unit[3])
		plant.advance(action.Inputs)
	}
	return inputs
}

func TestLoopDoesNotDependOnHowThePlantIsWritten(t *testing.T) {
	for _, features := range []string{"terminal", "offset", "kalman", "horizon", "kalman offset terminal"} {
		want := plainWriting().run(t, features)
		for name, rewrite := range rewritings {
			t.Run(features+"/"+name, func(t *testing.T) {
				w, worst := plainWriting(), 0.0
				rewrite(&w)
				for k, u := range w.run(t, features) {
					worst = max(worst, math.Abs(u-want[k]))
				}
				within(t, "the largest change of an input", worst, 0, 1e-3)
			})
		}
	}
}
