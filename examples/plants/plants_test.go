package plants

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/bench"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// goodRun simulates a file with the default settings, and holds it to a standard.
func goodRun(t *testing.T, path string, standard bench.Standard) *sim.Trace {
	t.Helper()
	references, err := bench.ReadReferences(filepath.Dir(path))
	if err != nil {
		t.Fatal(err)
	}
	p, err := problem.Load(path + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	run, err := p.Simulate()
	if err != nil {
		t.Fatal(err)
	}
	reference := references[filepath.Base(path)]
	for _, shortfall := range standard.Shortfalls(run, reference) {
		t.Errorf("against %s: %s", reference.Method, shortfall)
	}
	if run.FirstObjective < 0.999*reference.FirstObjective {
		t.Errorf("the first objective %g is below the minimum, %g", run.FirstObjective, reference.FirstObjective)
	}
	if err := bench.CheckInputs(p.Loop.Control, run.Trace); err != nil {
		t.Error(err)
	}
	return run.Trace
}

func TestQuadrotorCatchesItsTargets(t *testing.T) {
	trace := goodRun(t, "quadrotor", bench.Smooth)
	last := len(trace.T) - 1
	for _, name := range []string{"x", "y", "z", "yaw"} {
		if s := trace.Find(name); !(math.Abs(s.Values[last]-s.Target[last]) < 0.1) {
			t.Errorf("%s ends at %g, with its target at %g", name, s.Values[last], s.Target[last])
		}
	}
}

func TestTankFillsToItsBrimAndNoFurther(t *testing.T) {
	upper := goodRun(t, "tanks", bench.Smooth).Find("upper")
	if highest := slices.Max(upper.Values); !(math.Abs(highest-upper.Max) < 1e-4) {
		t.Errorf("the highest level is %g, and the brim is at %g", highest, upper.Max)
	}
}

func TestThrusterRestsAndFiresItsLeastPulse(t *testing.T) {
	thrust := goodRun(t, "thruster", bench.Pulses).Find("thrust").Values
	for _, size := range []float64{0, 0.3, 1} {
		if !slices.Contains(thrust, size) && !slices.Contains(thrust, -size) {
			t.Errorf("the thrust is never of size %g", size)
		}
	}
}

// Each file says which poor minimum lies in its way.
func TestPoorMinimaAreLeft(t *testing.T) {
	for name, standard := range map[string]bench.Standard{
		"swing": bench.Smooth, "arm": bench.Smooth, "post-ahead": bench.Smooth, "post-near": bench.Smooth,
		"swing-large": bench.Smooth, "kicked-cell": bench.TwoMinima,
	} {
		t.Run(name, func(t *testing.T) { goodRun(t, filepath.Join("testdata", "minima", name), standard) })
	}
}

// The disturbance pushes a mass 1e-5 through the wall, where the hand can barely reach it. IPOPT's loop costs 95.9.
func TestAHairPastALimitDrawsNoWildInputs(t *testing.T) {
	file, err := os.ReadFile("chain-wall.yaml")
	if err != nil {
		t.Fatal(err)
	}
	file = append(file, "  disturbance:\n    v[2,1]: 0.02*sin(1.3*k)\n    v[1,3]: 0.02*sin(0.7*k)\n"...)
	p, err := problem.Parse("chain-wall.yaml", file)
	if err != nil {
		t.Fatal(err)
	}
	run, err := p.Simulate()
	if err != nil {
		t.Fatal(err)
	}
	if !(run.Cost < 1.05*95.9 && run.Violation < 1e-4) {
		t.Errorf("the loop costs %g, and passes the wall by %g", run.Cost, run.Violation)
	}
}
