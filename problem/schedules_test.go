package problem_test

import (
	"encoding/json"
	"flag"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

var scheduleFile = flag.String("schedules", "testdata/schedules/schedules.jsonl", "day-ahead schedules, as generate.py writes them")

// schedule is a day-ahead problem with HiGHS's answer.
type schedule struct {
	Name, File  string
	Best, Bound float64
}

func schedules(t testing.TB) (all []schedule) {
	t.Helper()
	data, err := os.ReadFile(*scheduleFile)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(data)) {
		var s schedule
		if err := json.Unmarshal([]byte(line), &s); err != nil {
			t.Fatal(err)
		}
		all = append(all, s)
	}
	return all
}

// controller returns the schedule's controller, after any changes, and its first state.
func (s schedule) controller(t testing.TB, changes ...func(*mpc.Config)) (*mpc.Controller, []float64) {
	t.Helper()
	p, err := problem.Parse(s.Name, []byte(s.File))
	if err != nil {
		t.Fatal(err)
	}
	for _, change := range changes {
		change(&p.Loop.Control)
	}
	c, err := mpc.New(p.Loop.Control)
	if err != nil {
		t.Fatal(err)
	}
	return c, p.Simulation.Start
}

// plan takes a step that must converge, and returns its plan.
func (s schedule) plan(t testing.TB, c *mpc.Controller, now float64, x []float64) mpc.Plan {
	t.Helper()
	if action, err := c.Step(now, x); err != nil || action.Status != mpc.Converged {
		t.Errorf("%s at t = %g: %v, %v, %v", s.Name, now, action.Status, action.Fault, err)
	}
	return c.Plan()
}

func TestSchedulesMatchAMILPSolver(t *testing.T) {
	var all, proven, certified []float64
	for _, s := range schedules(t) {
		c, x := s.controller(t)
		plan := s.plan(t, c, 0, x)
		size := math.Abs(s.Best)
		excess := (plan.Objective - s.Best) / size
		if all = append(all, excess); s.Best-s.Bound <= 3e-4*size {
			proven = append(proven, excess)
		}
		if excess > 0.005 {
			t.Logf("%s is %.2f%% above HiGHS's plan", s.Name, 100*excess)
		}
		bound, known := c.LowerBound()
		if plan.Objective < s.Bound-1e-4*size || !known || bound > s.Best+1e-6*size {
			t.Errorf("%s: the objective is %g and the lower bound %g (%v); HiGHS has %g and %g", s.Name, plan.Objective, bound, known, s.Best, s.Bound)
		}
		certified = append(certified, (plan.Objective-bound)/math.Abs(plan.Objective))
	}
	for name, excess := range map[string][]float64{"all": all, "proven by HiGHS": proven} {
		slices.Sort(excess)
		n := len(excess)
		within, _ := slices.BinarySearch(excess, 0.02)
		t.Logf("%s: the median is %+.2f%%, %d of %d are within 2%%, and they range from %+.1f%% to %+.1f%%",
			name, 100*excess[n/2], within, n, 100*excess[0], 100*excess[n-1])
		if name == "all" && (excess[n/2] > 0.003 || 100*within < 95*n) {
			t.Errorf("%s: the median must be within 0.3%%, and 95%% within 2%%", name)
		}
	}
	slices.Sort(certified)
	t.Logf("the lower bound is a median of %.1f%% under the plan", 100*certified[len(certified)/2])
}

func TestMoreEffortNeverGivesAWorsePlan(t *testing.T) {
	for _, s := range schedules(t)[:10] {
		last := math.Inf(1)
		for _, budget := range []int{20, 50, 100, 200, 400} {
			c, x := s.controller(t, func(c *mpc.Config) { c.SearchBudget = budget })
			objective := s.plan(t, c, 0, x).Objective
			if objective > last+1e-9*math.Abs(last) {
				t.Errorf("%s: a budget of %d gives %g, and a smaller one %g", s.Name, budget, objective, last)
			}
			last = objective
		}
	}
}

// TestAWarmStepKeepsItsPlan shortens the horizon as time passes, so that the rest of each plan stays feasible.
func TestAWarmStepKeepsItsPlan(t *testing.T) {
	for _, s := range schedules(t)[:10] {
		c, x := s.controller(t)
		plan := s.plan(t, c, 0, x)
		previous := make([]float64, len(plan.Inputs[0]))
		for range 12 {
			rest := plan.Objective - c.StageCost(plan.T, plan.States[0], plan.Inputs[0], previous)
			copy(previous, plan.Inputs[0])
			if err := c.SetHorizon(c.Horizon() - 1); err != nil {
				t.Fatal(err)
			}
			if plan = s.plan(t, c, plan.T+plan.Dt, slices.Clone(plan.States[1])); plan.Objective > rest+1e-5*math.Abs(s.Best) {
				t.Errorf("%s at t = %g: the plan costs %g, and the rest of the last one %g", s.Name, plan.T, plan.Objective, rest)
			}
		}
	}
}

// BenchmarkSchedules reports, over the schedules of 96 stages, the least times of a first plan and of the slowest warm step.
func BenchmarkSchedules(b *testing.B) {
	const steps = 16
	for _, family := range []string{"heat-pump", "water-heater", "pumps", "cold-store", "battery"} {
		b.Run(family, func(b *testing.B) {
			var first, warm []float64
			for _, s := range schedules(b) {
				c, start := s.controller(b)
				if !strings.HasPrefix(s.Name, family) || c.Horizon() != 96 {
					continue
				}
				least := slices.Repeat([]time.Duration{time.Hour}, 1+steps)
				for range b.N {
					c.Reset()
					x := slices.Clone(start)
					for k := range least {
						began := time.Now()
						if _, err := c.Step(float64(k)*c.Config().Dt, x); err != nil {
							b.Fatal(err)
						}
						least[k] = min(least[k], time.Since(began))
						copy(x, c.Plan().States[1])
					}
				}
				first, warm = append(first, 1e3*least[0].Seconds()), append(warm, 1e3*slices.Max(least[1:]).Seconds())
			}
			for name, ms := range map[string][]float64{"first": first, "warm": warm} {
				slices.Sort(ms)
				b.ReportMetric(ms[len(ms)/2], "ms/"+name+"-median")
				b.ReportMetric(ms[len(ms)-1], "ms/"+name+"-worst")
			}
		})
	}
}
