package bench

import (
	"context"
	"os"
	"slices"

	"github.com/proxmpc/proxmpc/sim"
)

// path is a way from a problem file to a running controller.
type path struct {
	generated bool
	native    string // the value of PROXMPC_NATIVE
}

// With machine code a generated model runs the same programs as its file, so that is no path of its own.
var (
	compiled    = path{false, ""}
	interpreted = path{false, "off"}
	generated   = path{true, "off"}
)

// pathsOf returns the paths along which a problem is timed.
func pathsOf(name string) []path {
	if slices.Contains(smooth, name) {
		return []path{compiled, interpreted, generated}
	}
	return []path{compiled}
}

// Loop is one problem's closed loop, straight from its file, beside acados's.
type Loop struct {
	Problem    string   `json:"problem"`
	Cost       float64  `json:"cost_over_reference"`
	Iterations float64  `json:"mean_iterations"`
	Shortfalls []string `json:"shortfalls,omitempty"` // along any path; none for a good run
	Mean       float64  `json:"mean_us"`              // with the cold step
	WorstWarm  float64  `json:"worst_warm_us"`
	First      float64  `json:"first_us"`
	// Interpreted and Generated are the means with no machine code, for the suite's smooth problems.
	Interpreted float64 `json:"interpreted_mean_us,omitzero"`
	Generated   float64 `json:"generated_mean_us,omitzero"`
	Acados      Peer    `json:"acados,omitzero"`
}

func (s *session) suite(ctx context.Context) error {
	best, err := s.race(ctx)
	if err != nil {
		return err
	}
	for _, name := range s.Problems {
		run, reference := best[entry{compiled, name}], s.references[name]
		loop := Loop{
			Problem: name, Cost: run.Cost / reference.Cost, Iterations: run.MeanIterations,
			Shortfalls: Standards[name].Shortfalls(run, reference),
			Mean:       run.SolveMicros.Mean, WorstWarm: run.WarmMicros.Max, First: run.FirstMicros,
			Acados: acadosOn(name, s.recorded, s.measured, slices.Min(s.yardsticks)),
		}
		other := func(p path, how string) float64 {
			run := best[entry{p, name}]
			if run == nil {
				return 0
			}
			for _, shortfall := range Standards[name].Shortfalls(run, reference) {
				loop.Shortfalls = append(loop.Shortfalls, how+", "+shortfall)
			}
			return run.SolveMicros.Mean
		}
		loop.Interpreted, loop.Generated = other(interpreted, "interpreted"), other(generated, "generated")
		s.report.Suite = append(s.report.Suite, loop)
	}
	return nil
}

type entry struct {
	path    path
	problem string
}

// race runs every entry once in each round, so that a slow spell of the machine spoils no entry for good, and
// keeps each entry's round with the least mean.
func (s *session) race(ctx context.Context) (map[entry]*sim.Result, error) {
	dir, err := os.MkdirTemp("", "proxmpc-benchmark")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	s.say("building the controller command and the generated programs")
	w := workshop(dir)
	if err := w.furnish(ctx, s); err != nil {
		return nil, err
	}
	best := map[entry]*sim.Result{}
	for round := range s.Rounds {
		s.say("suite: round %d of %d", round+1, s.Rounds)
		for _, name := range s.Problems {
			s.timeYardstick()
			for _, p := range pathsOf(name) {
				e := entry{p, name}
				if best[e] == nil { // one loop, to learn how many there is time for
					if best[e], err = w.simulate(ctx, p, name, s.file(name), 1); err != nil {
						return nil, err
					}
				}
				run, err := w.simulate(ctx, p, name, s.file(name), s.repeatsOf(best[e]))
				if err != nil {
					return nil, err
				}
				if run.SolveMicros.Mean < best[e].SolveMicros.Mean {
					best[e] = run
				}
			}
		}
	}
	s.timeYardstick()
	return best, nil
}
