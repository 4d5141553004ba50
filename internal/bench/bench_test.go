package bench

import (
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/sim"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func suiteFile(tb testing.TB, name string) loader {
	file := (&session{clone: testenv.Root(tb)}).file(name)
	return func() (*problem.Problem, error) { return problem.Load(file) }
}

// BenchmarkSuite takes one closed loop as an operation, and reports its steps with each one's least time.
func BenchmarkSuite(b *testing.B) {
	recorded := must(parsePeers(recordedTimes))
	for _, name := range all {
		b.Run(name, func(b *testing.B) {
			config := *must(suiteFile(b, name)()).Simulation
			config.Repeat = b.N
			before := Yardstick(100)
			b.ResetTimer()
			run := must(sim.Run(config))
			b.StopTimer()
			yardstick := min(before, Yardstick(100))
			mean := run.SolveMicros.Mean
			b.ReportMetric(mean, "µs/step")
			b.ReportMetric(run.WarmMicros.Max, "worst-warm-µs")
			b.ReportMetric(run.FirstMicros, "first-µs")
			b.ReportMetric(mean/yardstick, "yardsticks/step")
			if acados := acadosOn(name, recorded, peerFile{}, yardstick); acados.Mean > 0 {
				b.ReportMetric(acados.Mean/mean, "acados/ours")
			}
		})
	}
}

// examples/suite tests the others.
func TestRunsBeyondTheSuiteAreGood(t *testing.T) {
	references := must(allReferences(testenv.Root(t)))
	for _, name := range slices.Concat(published, large) {
		t.Run(name, func(t *testing.T) {
			p := must(suiteFile(t, name)())
			run := must(p.Simulate())
			for _, shortfall := range Standards[name].Shortfalls(run, references[name]) {
				t.Error(shortfall)
			}
			near(t, "the cost", run.Cost, references[name].Cost, 0.01)
			if slices.Contains(large, name) && !slices.ContainsFunc(run.Trace.Series, stateMeetsLimit) {
				t.Error("no state meets its limit")
			}
		})
	}
}

func stateMeetsLimit(s sim.Series) bool {
	return s.Kind == model.State && min(slices.Min(s.Values)-s.Min, s.Max-slices.Max(s.Values)) < 1e-4
}

// The value is that of the same sums in Python.
func TestYardstickDoesItsArithmetic(t *testing.T) {
	near(t, "the yardstick's result", yardstickWork(), -2.438312084326202, 1e-9)
}

func TestSpreadAndMean(t *testing.T) {
	var sample []float64
	for i := 2000; i > 0; i-- {
		sample = append(sample, float64(i))
	}
	if got, want := spreadOf(sample), (Spread{1000.5, 1000.5, 1980, 1998, 2000}); got != want {
		t.Errorf("the spread is %v, want %v", got, want)
	}
	near(t, "the geometric mean", geometricMean([]float64{1, 4, 16}), 4, 1e-12)
	for v, want := range map[float64]string{0: "0", 0.01234: "0.0123", 1: "1.00", 9.999: "10.0", 123456.7: "123457", 1.5e-8: "1.5e-08"} {
		if got := figure(v); got != want {
			t.Errorf("%v is written %s, want %s", v, got, want)
		}
	}
}

func TestEachShortfallIsFound(t *testing.T) {
	reference := Reference{Cost: 100, FirstObjective: 10}
	for want, run := range map[string]sim.Result{
		"":            {Cost: 100.09, FirstObjective: 10.009, Violation: 1e-3},
		"cost":        {Cost: 100.11},
		"cost over":   {Cost: math.NaN()},
		"first":       {FirstObjective: 10.011},
		"violation":   {Violation: 1.1e-3},
		"failed":      {FailedSteps: 1},
		"allocations": {Allocations: 1},
	} {
		if got := strings.Join(Smooth.Shortfalls(&run, reference), ";"); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%+v falls short by %q, want %q", run, got, want)
		}
	}
}

func TestInputsMustObeyExactly(t *testing.T) {
	for _, c := range []struct {
		kind      prox.Regularizer
		good, bad [2]float64
	}{
		{prox.L1{Weight: 1}, [2]float64{1, 0}, [2]float64{math.Nextafter(1, 2), 0}},
		{prox.Levels{Values: []float64{0, 1}}, [2]float64{1, 0}, [2]float64{1, 1e-300}},
		{prox.DeadZone{Min: 0.3}, [2]float64{-0.3, 0}, [2]float64{0, math.Nextafter(0.3, 0)}},
		{prox.Cardinality{Max: 1}, [2]float64{0, 5}, [2]float64{1e-300, 5}},
	} {
		control := mpc.Config{Limits: []mpc.Limit{{Name: "a", Min: -1, Max: 1}}, Regularizers: []prox.Named{{Of: []string{"a", "b"}, Kind: c.kind}}}
		err := CheckInputs(control, &sim.Trace{T: []float64{0, 1}, Series: []sim.Series{
			{Name: "a", Kind: model.Input, Values: []float64{c.good[0], c.bad[0]}},
			{Name: "b", Kind: model.Input, Values: []float64{c.good[1], c.bad[1]}},
		}})
		if err == nil || !strings.Contains(err.Error(), "at step 1") {
			t.Errorf("%T: the error is %v, want one at step 1", c.kind, err)
		}
	}
}

func TestChainOfFiveIsTheSuites(t *testing.T) {
	ours, theirs := must(problem.Parse("chain.yaml", chainFile(5))), must(suiteFile(t, "chain")())
	if got, want := ours.Model.States(), theirs.Model.States(); !slices.Equal(got, want) {
		t.Fatalf("the states are %v, want %v", got, want)
	}
	got, want := must(ours.Simulate()), must(theirs.Simulate())
	near(t, "the cost", got.Cost, want.Cost, 1e-4)
	near(t, "the first objective", got.FirstObjective, want.FirstObjective, 1e-4)
}

func TestControllersHoldLessThanAcados(t *testing.T) {
	for name, acados := range map[string]int64{"fhn": 900e3, "chain": 6900e3} {
		m := must(weigh(suiteFile(t, name), 1))
		p := must(suiteFile(t, name)())
		plan := int64(8 * p.Loop.Control.Horizon * len(p.Model.States()))
		if m.Heap < plan || m.total() >= acados {
			t.Errorf("%s holds %+v, want more than its plan's %d bytes and less than %d", name, m, plan, acados)
		}
		if _, err := os.Stat("/proc/self/maps"); err == nil && runtime.GOARCH == "amd64" && (m.Code > 0) != program.Native() {
			t.Errorf("%s has %d bytes of machine code, and native code is %v", name, m.Code, program.Native())
		}
	}
}

func TestRigScoresAsSimDoes(t *testing.T) {
	s := &session{clone: testenv.Root(t), Repeat: 1}
	r := must(s.newRig("cstr"))
	for range 2 {
		cost := must(r.loop(func(_ int, t float64, x []float64) mpc.Action { return must(r.controller.Step(t, x)) }))
		near(t, "the cost", cost, r.plain.Cost, 1e-12)
	}
}
