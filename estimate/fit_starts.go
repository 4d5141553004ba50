package estimate

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/proxmpc/proxmpc/model"
)

// explore runs the starts after the first, and returns the best of all. Each
// start depends only on its number, and a tie goes to the lower number.
func (s *fitSearch) explore(first fitSolution) fitSolution {
	solutions := make([]fitSolution, s.Starts)
	solutions[0] = first
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), s.Starts-1) {
		workers.Go(func() {
			o := s.newObjective(s.objective.ctx)
			o.scale = s.objective.scale
			for k := int(taken.Add(1)); k < s.Starts && o.ctx.Err() == nil; k = int(taken.Add(1)) {
				o.budget = s.objective.budget
				solutions[k] = s.start(o, k)
				s.report(0, 1, solutions[k].objective)
			}
		})
	}
	workers.Wait()

	// Objectives are the same if the integration's error could explain the difference.
	margin := func(a fitSolution) float64 { return 1e-4*math.Abs(a.objective) + 1e-10*s.energy }
	best := first
	for _, other := range solutions {
		if other.x != nil && other.objective+margin(other)/10 < best.objective {
			best = other
		}
	}
	s.agreed = 0
	for _, other := range solutions {
		if other.x != nil && other.objective <= best.objective+margin(best) {
			s.agreed++
		}
	}
	return best
}

// start runs start number k. Starts 1 and 2 set out from the user's guess, and
// the rest from scattered ones. They take turns at three ways in: short
// segments that each begin at the measurements, then ever longer ones; the
// beginning of the log, then ever more of it; and the whole fit at once. The
// first two keep an oscillator in phase with the data while its period is wrong.
func (s *fitSearch) start(o *fitObjective, k int) fitSolution {
	x := s.guess
	if k > 2 {
		x = s.scatter(k)
	}
	const stageIterations, startIterations = 15, 200
	for _, o.fitStage = range s.stages(k % 3) {
		if s.blocks == nil {
			x = s.approach(o, x)
		} else if led, err := s.solve(o, x, stageIterations); err == nil {
			x = led.x
		}
	}
	o.fitStage = fitStage{}
	solution, _ := s.solve(o, s.approach(o, x), min(s.MaxIterations, startIterations)) // a start that fails is no candidate
	return solution
}

func (s *fitSearch) stages(way int) (stages []fitStage) {
	rows := 0
	for _, log := range s.logs {
		rows = max(rows, log.end-log.first)
	}
	anchored := slices.ContainsFunc(s.outputs, func(v model.Variable) bool { return v.Kind == model.State })
	switch {
	case s.Predict > 0:
		stages = append(stages, fitStage{steady: true})
	case way == 1 && anchored:
		for length := 2; length < rows; length *= 3 {
			stages = append(stages, fitStage{anchor: length})
		}
	case way != 0:
		for share := 0.5; share*float64(s.count) >= float64(3*s.size()) && share*float64(rows) >= 4; share /= 2 {
			stages = append(stages, fitStage{share: share})
		}
		slices.Reverse(stages)
	}
	return stages
}

// scatter returns the guess of start number k. Between finite limits, half the
// starts range over all of them. Otherwise an unknown is a random multiple of the user's guess.
func (s *fitSearch) scatter(k int) []float64 {
	random := rand.New(rand.NewPCG(uint64(k), 0x9e3779b97f4a7c15))
	spread, anywhere := 0.3*math.Pow(8, random.Float64()), k%2 == 0
	x := make([]float64, len(s.guess))
	for i, guess := range s.guess[:s.size()] {
		isState := i >= s.shared && s.shared+(i-s.shared)%(len(s.vary)-s.shared) >= s.parameters
		lower, upper := s.lower[i], s.upper[i]
		switch bounded := !fitInfinite(upper - lower); {
		case isState && guess != 0: // a first state is seldom far from its guess
			x[i] = guess * math.Exp(spread/4*random.NormFloat64())
		case bounded && anywhere && lower > 0:
			x[i] = lower * math.Pow(upper/lower, random.Float64())
		case bounded && (anywhere || guess == 0):
			x[i] = lower + (upper-lower)*random.Float64()
		case guess == 0:
			x[i] = spread * random.NormFloat64()
		default:
			x[i] = guess * math.Exp(spread*random.NormFloat64())
		}
		if x[i] < lower { // reflect, so that starts do not pile up on a limit
			x[i] = 2*lower - x[i]
		} else if x[i] > upper {
			x[i] = 2*upper - x[i]
		}
		x[i] = min(max(x[i], lower), upper)
	}
	// Much noise with little drift, and the reverse, may each be a local optimum.
	for i := s.size(); i < len(x); i++ {
		x[i] = min(max(3*random.NormFloat64(), s.lower[i]), s.upper[i])
	}
	return x
}
