package bench

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// Deadline is how a problem's steps keep to a deadline. Every warm step counts as it happened, so the figures
// include the operating system's interruptions.
type Deadline struct {
	Problem  string  `json:"problem"`
	Budget   float64 `json:"budget_us"`
	Steps    int     `json:"steps"`
	CutShort float64 `json:"share_cut_short"`
	Late     float64 `json:"share_late"`
	Overrun  Spread  `json:"overrun_us"`      // 0 for a step that is on time
	Cold     float64 `json:"cold_overrun_us"` // the median over the loops
	// Cost is the median over the loops that reached their end. The others are Lost: the plant ran away.
	Cost  float64 `json:"cost_over_reference"`
	Loops int     `json:"loops"`
	Lost  int     `json:"lost_loops"`
}

// Feedback is a closed loop run by Prepare and Feedback. Its times are of the warm steps.
type Feedback struct {
	Problem  string  `json:"problem"`
	Feedback Spread  `json:"feedback_us"`
	Prepare  Spread  `json:"prepare_us"`
	Clock    float64 `json:"clock_us"` // the share of each time that is the reading of the clock
	Cost     float64 `json:"cost_over_reference"`
}

// rig is a controller and its plant, for the loops that package sim does not run.
type rig struct {
	problem    *problem.Problem
	controller *mpc.Controller
	plant      *sim.Plant
	steps      int
	plain      *sim.Result // with Step, and no deadline
}

func (s *session) newRig(name string) (*rig, error) {
	p, err := problem.Load(s.file(name))
	if err != nil {
		return nil, err
	}
	r := &rig{problem: p, steps: p.Simulation.Steps}
	if r.controller, err = p.NewController(); err != nil {
		return nil, err
	}
	if r.plant, err = sim.NewPlant(*p.Simulation); err != nil {
		return nil, err
	}
	r.plain, err = s.simulate(p)
	return r, err
}

// loop goes through the closed loop from the start, and returns its cost. A failed step still has inputs to
// apply, so act returns no error, and a failure shows in the cost.
func (r *rig) loop(act func(k int, t float64, x []float64) mpc.Action) (cost float64, err error) {
	r.controller.Reset()
	r.plant.Reset()
	previous := make([]float64, len(r.problem.Model.Inputs()))
	for i := range previous {
		input := model.Variable{Kind: model.Input, Index: i}
		low, high := r.controller.Limits(input)
		previous[i] = min(max(r.controller.Target(input, 0), low), high)
	}
	for k := range r.steps {
		t, x := r.plant.Time(), r.plant.State()
		inputs := act(k, t, x).Inputs
		cost += r.controller.StageCost(t, x, inputs, previous)
		copy(previous, inputs)
		if err := r.plant.Advance(inputs); err != nil {
			return 0, err
		}
	}
	if !(cost <= math.MaxFloat64) {
		return 0, fmt.Errorf("the cost is %v", cost)
	}
	return cost, nil
}

func (s *session) eachRig(ctx context.Context, measure func(name string, r *rig) error) error {
	for _, name := range s.chosen(sampled) {
		if err := ctx.Err(); err != nil {
			return err
		}
		s.timeYardstick()
		r, err := s.newRig(name)
		if err == nil {
			err = measure(name, r)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// budgets are the deadlines, as multiples of the mean step that has none.
var budgets = []float64{1, 2, 8}

func (s *session) deadlines(ctx context.Context) error {
	s.say("deadlines")
	return s.eachRig(ctx, func(name string, r *rig) error {
		for _, share := range budgets {
			budget := time.Duration(share * r.plain.SolveMicros.Mean * float64(time.Microsecond))
			d := r.hurry(budget, s.repeatsOf(r.plain))
			d.Problem, d.Cost = name, d.Cost/s.references[name].Cost
			s.report.Deadlines = append(s.report.Deadlines, d)
		}
		return nil
	})
}

func (r *rig) hurry(budget time.Duration, loops int) Deadline {
	d := Deadline{Budget: micros(budget), Loops: loops}
	warm, cold := make([]float64, 0, loops*r.steps), make([]float64, 0, loops)
	var costs []float64
	var cut, late float64
	for range loops {
		cost, err := r.loop(func(k int, t float64, x []float64) mpc.Action {
			deadline := time.Now().Add(budget)
			action, _ := r.controller.StepBy(deadline, t, x)
			overrun := max(micros(time.Since(deadline)), 0)
			if k == 0 {
				cold = append(cold, overrun)
				return action
			}
			if warm = append(warm, overrun); overrun > 0 {
				late++
			}
			if action.Status == mpc.Deadline {
				cut++
			}
			return action
		})
		if err == nil {
			costs = append(costs, cost)
		}
	}
	d.Steps, d.Lost = len(warm), loops-len(costs)
	d.CutShort, d.Late = ratio(cut, float64(d.Steps)), ratio(late, float64(d.Steps))
	d.Overrun, d.Cold, d.Cost = spreadOf(warm), spreadOf(cold).Median, spreadOf(costs).Median
	return d
}

func (s *session) feedback(ctx context.Context) error {
	s.say("feedback")
	return s.eachRig(ctx, func(name string, r *rig) error {
		f, err := r.split(s.repeatsOf(r.plain))
		f.Problem, f.Cost = name, f.Cost/s.references[name].Cost
		s.report.Feedback = append(s.report.Feedback, f)
		return err
	})
}

func (r *rig) split(loops int) (f Feedback, err error) {
	prepare := slices.Repeat([]float64{math.Inf(1)}, r.steps)
	feedback, clock, origin := slices.Clone(prepare), slices.Clone(prepare), time.Now()
	for range loops {
		f.Cost, err = r.loop(func(k int, t float64, x []float64) mpc.Action {
			began := time.Since(origin)
			_ = r.controller.Prepare(t) // if it is refused, so is Feedback
			prepared := time.Since(origin)
			action, _ := r.controller.Feedback(x)
			ended := time.Since(origin)
			clock[k] = min(clock[k], micros(time.Since(origin)-ended))
			prepare[k], feedback[k] = min(prepare[k], micros(prepared-began)), min(feedback[k], micros(ended-prepared))
			return action
		})
		if err != nil {
			return f, err
		}
	}
	f.Prepare, f.Feedback, f.Clock = spreadOf(prepare[1:]), spreadOf(feedback[1:]), spreadOf(clock).Median
	return f, nil
}
