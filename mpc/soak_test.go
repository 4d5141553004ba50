package mpc_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
	"github.com/proxmpc/proxmpc/prox"
)

var soakSteps = flag.Int("soak", 12_000, "the steps of TestSoak, over all its plants")

// soakCase is a controller to abuse, and the rule that its first input must obey.
type soakCase struct {
	config mpc.Config
	obeys  func(u, previous float64) bool
}

func soakCases() map[string]soakCase {
	free := func(float64, float64) bool { return true }
	rated, sparse, onOff, implicit, wide := cart(), cell(), tanks("sqrt(X)"), cell(), cell()
	rated.Limits = []mpc.Limit{{Name: "push", Min: -1, Max: 1}, {Name: "power", Min: -inf, Max: 0.5}, {Name: "v", Min: -1, Max: 1, Price: 5}}
	rated.RateLimits, rated.Horizon, rated.TerminalCost = []mpc.RateLimit{{Name: "push", Min: -0.3, Max: 0.3}}, 12, true
	sparse.Regularizers, sparse.Delay = []prox.Named{{Of: []string{"u"}, Kind: prox.L1{Weight: 0.3}}}, 0.15
	onOff.Regularizers, onOff.Horizon = []prox.Named{{Of: []string{"pump"}, Kind: prox.Levels{Values: []float64{0, 1}}}}, 6
	implicit.Integrator, implicit.Horizon, implicit.Substeps = ode.Implicit, 5, 1
	lines := []string{"V: V - V^3 + u - W", "W: x0 - W", "x9: V - x9"}
	for i := range 9 {
		lines = append(lines, fmt.Sprintf("x%d: tanh(x%d) - x%d", i, i+1, i))
	}
	wide.Model, wide.Horizon = must(model.Parse(model.Equations{Inputs: []string{"u"}, Dynamics: equations(lines...)})), 10
	return map[string]soakCase{
		"rated": {rated, func(u, previous float64) bool { return math.Abs(u-previous) <= 0.3 }},
		"onOff": {onOff, func(u, _ float64) bool { return u == 0 || u == 1 }},
		"tanks": {tanks("sqrt(X)"), free}, "sparse": {sparse, free}, "implicit": {implicit, free}, "wide": {wide, free},
	}
}

// sane bounds the states of the soak's plants.
const sane = 10

// TestSoak mixes bad measurements, impossible limits and expired deadlines into
// closed loops. The long form is go test ./mpc -run Soak -soak 1000000.
func TestSoak(t *testing.T) {
	cases := soakCases()
	for name, s := range cases {
		t.Run(name, func(t *testing.T) {
			var (
				c                *mpc.Controller
				r                *rand.Rand
				w                *world
				lo, hi, previous float64
				grazed           int
				seen             [mpc.Manual + 1]int
			)
			state, x := model.Variable{Kind: model.State}, make([]float64, len(s.config.Model.States()))
			reset := func() {
				c, r = must(mpc.New(s.config)), rand.New(rand.NewPCG(uint64(len(name)), 1))
				w, previous = newWorld(s.config, make([]float64, len(x))...), 0
				lo, hi = c.Limits(model.Variable{Kind: model.Input})
				clear(seen[:])
				grazed = 0
			}
			wild := []float64{math.NaN(), inf, -inf, 1e300, -1e150, 1e20, -1e6, 300, -1, 0, 1e-300}
			step := func() {
				copy(x, w.x)
				var deadline time.Time
				switch r.IntN(60) {
				case 0, 1, 2:
					x[r.IntN(len(x))] = wild[r.IntN(len(wild))]
				case 3:
					at := 3 * r.NormFloat64()
					_ = c.SetLimits(state, at, at+float64(r.IntN(2))*r.Float64())
				case 4, 5, 6:
					_ = c.SetLimits(state, -inf, inf)
				case 7, 8:
					deadline = time.Unix(1, 0)
				case 9:
					_ = c.SetHorizon(1 + r.IntN(s.config.Horizon))
				case 10:
					w.t += 50 * w.dt * r.NormFloat64()
				case 11:
					_ = c.SetTarget(state, r.NormFloat64())
				}
				action, _ := c.StepBy(deadline, w.t, x)
				u := action.Inputs[0]
				if !(u >= lo && u <= hi) || !s.obeys(u, previous) {
					t.Fatalf("from %v the input is %g after %g (%v)", x, u, previous, action.Status)
				}
				plan := c.Plan()
				least, most := c.Limits(state)
				for k := 1; k < len(plan.States) && action.Status == mpc.Converged && least != 0; k++ {
					// A limit holds to a share of the plan's travel, which is seldom more than the limit's own size.
					if y := plan.States[k][0]; max(y-most, least-y) > 1e-4*max(-least, most, math.Abs(y)) {
						if grazed++; grazed > *soakSteps/50_000 || max(y-most, least-y) > 1e-4*sane {
							t.Fatalf("from %v a converged plan has %g at stage %d, outside [%g, %g]", x, y, k, least, most)
						}
						break
					}
				}
				seen[action.Status]++
				previous = u
				w.advance(action.Inputs)
				for j, v := range w.x {
					if w.x[j] += 0.01 * r.NormFloat64(); !(math.Abs(v) < sane) {
						w.x[j] = r.Float64()
					}
				}
			}
			if allocations := testenv.Allocations(reset, func() {
				for range *soakSteps/len(cases) + 2 {
					step()
				}
			}); allocations != 0 {
				t.Errorf("%d allocations", allocations)
			}
			for _, status := range []mpc.Status{mpc.Converged, mpc.Deadline, mpc.Infeasible, mpc.Failed, mpc.Refused} {
				if seen[status] == 0 {
					t.Errorf("no step ended as %v", status)
				}
			}
			t.Log("steps by status:", seen[1:])
		})
	}
}

func TestWildMeasurementDoesNotLoosenTheLimitsAfterIt(t *testing.T) {
	config := tanks("sqrt(X)")
	config.Horizon, config.Limits[1].Min, config.Limits[1].Max = 13, -2.8, -2.6
	c := must(mpc.New(config))
	for _, wild := range []float64{1e10, 1e20} {
		for steps := 7; steps < 16; steps++ {
			c.Reset()
			w := newWorld(config, 1, 1)
			for range steps {
				action, _ := c.Step(w.t, w.x)
				w.advance(action.Inputs)
			}
			_, _ = c.Step(w.t, []float64{wild, w.x[1]})
			if action, _ := c.Step(w.t+w.dt, []float64{1, 0.18}); action.Status == mpc.Converged {
				t.Errorf("after a level of %g at step %d, one below the floor is said to be reached", wild, steps)
			}
		}
	}
}
