package mpc_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// Only the ends of the chain are measured, and there it is shaken by forces that the model lacks. An
// estimator that blames the masses deep inside sets them swinging in its model, where the springs
// stiffen and hardly anything damps them. The controller then shakes the plant to match.
func TestLoopDoesNotBlameDeepStatesForSuddenErrors(t *testing.T) {
	for _, method := range []estimate.Method{estimate.Kalman, estimate.MovingHorizon} {
		for _, masses := range []int{6, 16} {
			start := append([]float64{0.5, 0, 0.5, 0, -0.5, 0, -0.5}, make([]float64, 2*masses-7)...)
			config := mpc.LoopConfig{Control: springs(masses), OffsetFree: true, Estimate: &estimate.Config{
				Method: method, Start: start,
				Measured: []estimate.Channel{{Name: "q0", Noise: 0.01}, {Name: fmt.Sprint("q", masses-1), Noise: 0.01}},
			}}
			config.Control.TerminalCost = true
			config.Control.Limits = []mpc.Limit{{Name: "u", Min: -1, Max: 1}, {Name: "w", Min: -1, Max: 1}}
			loop := must(mpc.NewLoop(config))
			for _, pace := range []float64{0.6, 1.3, 2} {
				const steps = 60
				loop.Reset()
				w, random, squares := newWorld(config.Control, start...), rand.New(rand.NewPCG(1, 1)), 0.0
				for k := range steps {
					values := []float64{w.x[0] + 0.01*random.NormFloat64(), w.x[2*masses-2] + 0.01*random.NormFloat64()}
					action, err := loop.Step(mpc.Measurement{T: w.t, Values: values})
					succeed(t, err)
					for j, x := range loop.State() {
						squares += (x - w.x[j]) * (x - w.x[j])
					}
					w.advance(action.Inputs)
					w.x[1] += 0.3 * math.Sin(pace*float64(k))
					w.x[2*masses-1] += 0.3 * math.Cos(2.1*float64(k))
				}
				// One push is 0.3, and no estimator can foresee it.
				miss := math.Sqrt(squares / steps / float64(len(start)))
				if t.Logf("%v, %d masses, pace %g: off by %.3f", method, masses, pace, miss); !(miss < 0.4) {
					t.Fail()
				}
			}
		}
	}
}

// The disturbance goes on the first of six tanks, and barely shows in the last within the filter's usual look.
// Its spread must not be so wide that it takes the blame for a wrong first guess of the fifth.
func TestOffsetFreeSettlesTanksInSeries(t *testing.T) {
	e := model.Equations{Inputs: []string{"u"}, Dynamics: equations("h0: (u - sqrt(h0))/2")}
	for i := 1; i < 6; i++ {
		e.Dynamics = append(e.Dynamics, equations(fmt.Sprintf("h%d: (sqrt(h%d) - sqrt(h%[1]d))/2", i, i-1))...)
	}
	config := mpc.LoopConfig{
		Control: mpc.Config{
			Model: must(model.Parse(e)), Dt: 0.5, Horizon: 40,
			Costs: []mpc.Cost{{Name: "h5", Target: 1, Weight: 1}, {Name: "u", Rate: 0.3}}, Limits: []mpc.Limit{{Name: "u", Min: 0.2, Max: 2}},
		},
		Estimate:   &estimate.Config{Measured: []estimate.Channel{{Name: "h5", Noise: 0.005}}, Start: []float64{1, 1, 1, 1, 1, 1}},
		OffsetFree: true,
	}
	loop, w := must(mpc.NewLoop(config)), newWorld(config.Control, 1, 1, 1, 1, 1.6, 1)
	for range 200 {
		action, err := loop.Step(mpc.Measurement{T: w.t, Values: w.x[5:]})
		succeed(t, err)
		w.advance([]float64{action.Inputs[0] + 0.1})
	}
	if !(math.Abs(w.x[5]-1) < 0.01) {
		t.Errorf("the levels end at %.3g, and are taken to be %.3g", w.x, loop.State())
	}
}
