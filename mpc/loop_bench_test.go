package mpc_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// springs is a lightly damped row of masses on stiffening springs, pushed at both ends.
func springs(masses int) mpc.Config {
	e := model.Equations{Inputs: []string{"u", "w"}}
	c := mpc.Config{Dt: 0.2, Horizon: 40, Costs: []mpc.Cost{{Name: "u", Weight: 0.1}, {Name: "w", Weight: 0.1}}}
	position := func(i int) string {
		if i < 0 || i >= masses {
			return "0"
		}
		return fmt.Sprint("q", i)
	}
	for i := range masses {
		left, right := fmt.Sprintf("(q%d - %s)", i, position(i-1)), fmt.Sprintf("(%s - q%d)", position(i+1), i)
		push := map[int]string{0: " + u", masses - 1: " + w"}[i]
		e.Dynamics = append(e.Dynamics, equations(fmt.Sprintf("q%d: v%[1]d", i),
			fmt.Sprintf("v%d: %s - %s + 0.5*(%[2]s^3 - %[3]s^3) - 0.05*v%[1]d%[4]s", i, right, left, push))...)
		c.Costs = append(c.Costs, mpc.Cost{Name: position(i), Weight: 1})
	}
	c.Model = must(model.Parse(e))
	return c
}

// BenchmarkLargeLoop times the warm steps of a plant of 100 states, plain and with each addition.
func BenchmarkLargeLoop(b *testing.B) {
	for _, kind := range []string{"plain", "terminal-cost", "offset-free", "kalman", "kalman-alone"} {
		b.Run(kind, func(b *testing.B) {
			config := mpc.LoopConfig{Control: springs(50), OffsetFree: kind == "offset-free"}
			config.Control.TerminalCost = kind == "terminal-cost"
			if kind[0] == 'k' {
				config.Estimate = &estimate.Config{Measured: []estimate.Channel{{Name: "q0", Noise: 0.01}, {Name: "q49", Noise: 0.01}}}
			}
			loop, w := must(mpc.NewLoop(config)), newWorld(config.Control, make([]float64, 100)...)
			if kind == "kalman-alone" {
				succeed(b, loop.SetManual(nil))
			}
			step := func() {
				m := mpc.Measurement{T: w.t, Values: w.x}
				if config.Estimate != nil {
					m.Values = []float64{w.x[0], w.x[98]}
				}
				w.advance(must(loop.Step(m)).Inputs)
				w.x[1] += 0.01 * math.Sin(6.5*w.t)
			}
			for step(); b.Loop(); {
				step()
			}
		})
	}
}
