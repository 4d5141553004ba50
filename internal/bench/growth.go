package bench

import (
	"context"
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// Growth is a closed loop at one size, straight from the file.
type Growth struct {
	Problem        string  `json:"problem"`
	States         int     `json:"states"`
	Horizon        int     `json:"horizon"`
	Cold           float64 `json:"cold_us"`
	ColdIterations int     `json:"cold_iterations"`
	Warm           float64 `json:"warm_mean_us"`
	WarmIterations float64 `json:"warm_mean_iterations"`
	Cost           float64 `json:"cost"`
	Violation      float64 `json:"violation"`
	Unconverged    int     `json:"unconverged_steps"`
	Failed         int     `json:"failed_steps"`
	Memory         Memory  `json:"memory"`
}

func (s *session) horizons(ctx context.Context) error {
	for _, name := range s.chosen(stretched) {
		s.say("horizon: %s", name)
		for _, horizon := range s.Horizons {
			g, err := s.grow(ctx, func() (*problem.Problem, error) {
				p, err := problem.Load(s.file(name))
				if err == nil {
					p.Loop.Control.Horizon = horizon
				}
				return p, err
			})
			if err != nil {
				return fmt.Errorf("%s at horizon %d: %w", name, horizon, err)
			}
			s.report.Horizon = append(s.report.Horizon, g)
		}
	}
	return nil
}

func (s *session) states(ctx context.Context) error {
	for _, masses := range s.Masses {
		s.say("states: a chain with %d", 6*masses+3)
		file := chainFile(masses)
		g, err := s.grow(ctx, func() (*problem.Problem, error) { return problem.Parse("chain.yaml", file) })
		if err != nil {
			return fmt.Errorf("a chain of %d masses: %w", masses, err)
		}
		s.report.States = append(s.report.States, g)
	}
	return nil
}

func (s *session) grow(ctx context.Context, load loader) (Growth, error) {
	if err := ctx.Err(); err != nil {
		return Growth{}, err
	}
	s.timeYardstick()
	memory, err := weigh(load, min(s.Repeat, 3))
	if err != nil {
		return Growth{}, err
	}
	p, err := load()
	if err != nil {
		return Growth{}, err
	}
	run, err := s.simulate(p)
	if err != nil {
		return Growth{}, err
	}
	cold := run.Trace.Iterations[0]
	g := Growth{
		Problem: p.Name, States: len(p.Model.States()), Horizon: p.Loop.Control.Horizon,
		Cold: run.FirstMicros, ColdIterations: cold, Warm: run.WarmMicros.Mean,
		WarmIterations: (math.Round(run.MeanIterations*float64(run.Steps)) - float64(cold)) / float64(run.Steps-1),
		Cost:           run.Cost, Violation: run.Violation, Failed: run.FailedSteps, Memory: memory,
	}
	for _, status := range run.Trace.Status {
		if status != mpc.Converged {
			g.Unconverged++
		}
	}
	return g, nil
}

// simulate runs a closed loop in this process: once, to learn how many repeats there is time for, and then those.
func (s *session) simulate(p *problem.Problem) (*sim.Result, error) {
	config := *p.Simulation
	run, err := sim.Run(config)
	if err != nil {
		return nil, err
	}
	if config.Repeat = s.repeatsOf(run); config.Repeat == 1 {
		return run, nil
	}
	return sim.Run(config)
}
