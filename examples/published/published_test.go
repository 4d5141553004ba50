package published

import (
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

func simulate(t *testing.T, name string) *sim.Result {
	t.Helper()
	p, err := problem.Load(name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	run, err := p.Simulate()
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func last(run *sim.Result, name string) float64 { return run.Trace.Find(name).Values[run.Steps-1] }

// The costs are those of IPOPT's closed loops, on the same problems written out with no table or vector.
func TestCostsAreThoseOfTheLongForms(t *testing.T) {
	for name, want := range map[string]float64{"battery": -942.92105, "distillation": 30.514718} {
		if got := simulate(t, name).Cost; !(math.Abs(got-want) < 1e-4*math.Abs(want)) {
			t.Errorf("%s costs %v, want %v", name, got, want)
		}
	}
}

func TestThePendulumSwingsUpAndPassesThePost(t *testing.T) {
	run := simulate(t, "double-pendulum")
	if x, up := last(run, "x"), min(math.Cos(last(run, "a1")), math.Cos(last(run, "a2"))); !(math.Abs(x-0.8) < 0.1 && up > 0.95) || run.Violation > 0.01 {
		t.Errorf("it ends at %v with a cosine of %v, after a violation of %v", x, up, run.Violation)
	}
}

func TestTheCarLapsOnTheTrack(t *testing.T) {
	run := simulate(t, "race-car")
	offsets := run.Trace.Find("offset").Values
	// The edges, at 0.12, are soft.
	if way, widest := last(run, "s")+2, max(slices.Max(offsets), -slices.Min(offsets)); !(way > 8.7105 && widest < 0.125) {
		t.Errorf("it goes %v, and up to %v from the middle", way, widest)
	}
	if len(run.Infeasible) > 0 { // it can always steer less
		t.Errorf("a step is called infeasible: %+v", run.Infeasible)
	}
}
