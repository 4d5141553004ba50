package mpc_test

import (
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// TestLoopRecoversFromWildValues has one loop drive a plant, while another sees the same measurements with some spoilt.
func TestLoopRecoversFromWildValues(t *testing.T) {
	for _, c := range []struct {
		about, file   string
		begins, steps int
		spoil         func(m *mpc.Measurement)
	}{
		{"disturbances that break the model", "surge-offset", 40, 3, func(m *mpc.Measurement) { m.Values[1] = 74 }},
		{"vast disturbances", "boost-offset", 40, 3, func(m *mpc.Measurement) { m.Values[1] = 1e16 }},
		{"an input under which nothing can be resolved", "ship", 40, 1, func(m *mpc.Measurement) { m.Applied[0] = 4e4 }},
		{"a sensor that sticks until the filter starts again", "chemostat-learning", 40, 12, func(m *mpc.Measurement) { m.Values[0] = -1.859e6 }},
		{"an outlier while the gate is still open", "chemostat-learning", 1, 1, func(m *mpc.Measurement) { m.Values[1] = -207.6 }},
	} {
		t.Run(c.about, func(t *testing.T) {
			p := must(problem.Load("testdata/upsets/" + c.file + ".yaml"))
			sound, spoilt, plant := must(p.NewLoop()), must(p.NewLoop()), must(sim.NewPlant(*p.Simulation))
			var got, want mpc.Action
			var applied []float64
			for k := range c.begins + c.steps + 60 {
				m, _ := plant.Measure()
				m.Values, m.Applied = slices.Clone(m.Values), applied
				if want = must(sound.Step(m)); c.begins <= k && k < c.begins+c.steps {
					c.spoil(&m)
				}
				got, _ = spoilt.Step(m)
				applied = slices.Clone(want.Inputs)
				succeed(t, plant.Advance(applied))
			}
			if got.Status != mpc.Converged {
				t.Errorf("the status is %v", got.Status)
			}
			within(t, "the first input", got.Inputs[0], want.Inputs[0], 0.01)
			for j, x := range sound.State() {
				if f := sound.Filter(); f != nil {
					within(t, p.Model.States()[j], spoilt.State()[j], x, f.Deviation(model.Variable{Kind: model.State, Index: j}))
				}
			}
		})
	}
}
