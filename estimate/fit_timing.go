package estimate

import (
	"context"
	"math"
	"slices"
)

// scanDelays returns x with each unknown dead time at the best place on a grid,
// or nil if they are there already. A dead time has a local minimum wherever the
// input resembles its own past, and no slope leads out of one.
func (o *fitObjective) scanDelays(x []float64) []float64 {
	best := x
	for j := range o.parameters {
		if !o.isDelay(j) {
			continue
		}
		least, trial := o.promise(best), slices.Clone(best)
		for _, delay := range o.delayGrid(o.lower[j], o.upper[j]) {
			for l := range o.logs {
				trial[o.index(l, j)] = delay
			}
			if promise := o.promise(trial); promise < least {
				best, least = slices.Clone(trial), promise
			}
		}
	}
	if slices.Equal(best, x) {
		return nil
	}
	return best
}

// delayGrid returns dead times from a row's gap apart up to a 24th of their range.
func (o *fitObjective) delayGrid(lower, upper float64) (grid []float64) {
	longest := 0.0
	for _, log := range o.logs {
		longest = max(longest, log.time[log.end-1]-log.time[0])
	}
	const even, growth = 24, 1.4
	width, gap := min(upper-lower, longest/3), o.medianGap()
	for at := gap / 2; at <= width && gap > 0 && len(grid) < 3*even; at += max(gap, min(at*(growth-1), width/even)) {
		grid = append(grid, lower+at)
	}
	return grid
}

// promise returns the cost that a Gauss-Newton step from x would leave. It ranks
// points whose other unknowns are not yet fitted better than their cost does.
func (o *fitObjective) promise(x []float64) float64 {
	n := len(x)
	cost := o.normal(make([]float64, n), make([]float64, n*n), x)
	if !isNumber(cost) {
		return math.Inf(1)
	}
	free := make([]int, o.size())
	for i := range free {
		free[i] = i
	}
	return cost - newFitInformation(o.linear, free).gain()
}

// settleKinks follows a solve that stalled. The objective has a kink wherever a dead time puts
// a jump of the input on a row, and a minimum may lie on one. So this solves with the dead
// times held, and that is a minimum if a small change of each, either way, gains nothing.
func (s *fitSearch) settleKinks(best fitSolution) fitSolution {
	o, lower, upper := s.objective, s.lower, s.upper
	var delays []int
	s.lower, s.upper = slices.Clone(lower), slices.Clone(upper)
	for _, j := range s.delays {
		for l := range s.logs {
			i := s.index(l, j)
			delays, s.lower[i], s.upper[i] = append(delays, i), best.x[i], best.x[i]
		}
	}
	held, err := s.solve(o, best.x, s.MaxIterations)
	if s.lower, s.upper = lower, upper; err != nil {
		return best
	}
	small := 1e-4 * s.medianGap()
	for _, i := range delays {
		for _, change := range []float64{-small, small} {
			moved := slices.Clone(held.x)
			if moved[i] = min(max(moved[i]+change, lower[i]), upper[i]); o.cost(moved) < held.smooth {
				if next, err := s.solve(o, moved, s.MaxIterations); err == nil {
					return next
				}
				return best
			}
		}
	}
	return held
}

// Timing is a way for inputs to act that suits the logs better than the one that was fitted.
type Timing struct {
	Inputs    []FitInput // those that differ, with any dead time that was found
	Objective float64    // after fitting again
	Unknowns  []Fitted   // with only their names and values
}

// BetterTiming fits again with the other ways between an input's readings, and with
// a dead time. It returns the best of these if that is clearly better, and else nil.
// If ctx ends, it returns the best so far.
func (r *FitResult) BetterTiming(ctx context.Context) *Timing {
	const exact = 1 - 1e-7
	if r.problem == nil || !slices.ContainsFunc(r.Columns, func(c ColumnScore) bool { return c.Explained < exact }) {
		return nil
	}
	var best *Timing
	least := r.Objective
	try := func(inputs []FitInput, delayed string, clearly float64) {
		if t := r.refit(ctx, inputs, delayed); t != nil && r.clearlyBelow(t.Objective, clearly) && t.Objective < least {
			best, least = t, t.Objective
		}
	}
	moving := r.problem.movingInputs()
	for between := range BetweenNext + 1 {
		var all []FitInput
		for _, input := range moving {
			if input.Between != between && (between != BetweenLinear || r.problem.mayBeSmooth(input.Name)) {
				input.Between = between
				all = append(all, input)
				try([]FitInput{input}, "", r.Objective)
			}
		}
		if len(all) > 1 {
			try(all, "", least)
		}
	}
	const settled = 0.1 // a share of the objective that leaves no room for a dead time to explain it too
	for _, input := range moving {
		if r.problem.unknown(input.DelayParameter) < 0 && least > settled*r.Objective {
			if input.Delay, input.DelayParameter = 0, input.Name; r.problem.Model.Discrete() {
				input.Between = BetweenLinear
			}
			try([]FitInput{input}, input.Name, least) // it is one more unknown, so it must beat the others clearly
		}
	}
	return best
}

// clearlyBelow reports whether one objective is below another by enough to matter, and by more than chance gives.
func (r *FitResult) clearlyBelow(objective, other float64) bool {
	const matters, chance = 0.9, 15 // the second is a likelihood ratio's statistic
	return objective < matters*other && float64(r.problem.count-r.problem.size())*math.Log(other/objective) > chance
}

// movingInputs returns the timing of each input that changes in some log.
func (p *fitProblem) movingInputs() (moving []FitInput) {
	for i, name := range p.Model.Inputs() {
		if slices.ContainsFunc(p.logs, func(log fitLog) bool {
			return slices.ContainsFunc(log.inputs[i].Values, func(v float64) bool { return fitPresent(v) && v != log.inputs[i].Before })
		}) {
			moving = append(moving, p.timing(name))
		}
	}
	return moving
}

// mayBeSmooth reports whether most readings of an input differ from the one before. If not, it
// is a staircase, and lines between its readings could only make up for other faults of the model.
func (p *fitProblem) mayBeSmooth(input string) bool {
	v, _ := p.Model.Lookup(input)
	balance := 0
	for _, log := range p.logs {
		last := math.NaN()
		for _, value := range log.inputs[v.Index].Values {
			if value == last {
				balance--
			} else if fitPresent(value) {
				balance, last = balance+1, value
			}
		}
	}
	return balance > 0 && !p.Model.Discrete()
}

// refit solves with the timing of some inputs changed, and the dead time of delayed unknown.
// It returns nil after a failure, or if there is nothing to hope for.
func (r *FitResult) refit(ctx context.Context, inputs []FitInput, delayed string) *Timing {
	old := r.problem
	p := &fitProblem{FitConfig: old.FitConfig, trialDelay: delayed, variances: old.variances}
	p.Progress, p.LossScale, p.MaxIterations, p.Inputs = nil, r.LossScale, 30, slices.Clone(inputs)
	for _, input := range old.Inputs {
		if !slices.ContainsFunc(inputs, func(other FitInput) bool { return other.Name == input.Name }) {
			p.Inputs = append(p.Inputs, input)
		}
	}
	x := r.x
	if delayed != "" {
		p.Unknowns = append(slices.Clone(p.Unknowns), FitUnknown{Name: delayed, Max: math.Inf(1)})
		x = slices.Insert(slices.Clone(x), old.shared, 0)
	}
	if ctx.Err() != nil || p.prepare(old.source) != nil {
		return nil
	}
	o := p.newObjective(ctx)
	o.scale = r.LossScale
	starts := [][]float64{x, p.guess}
	if r.doubtful() {
		starts = append(starts, o.scanDelays(x))
	} else if !r.clearlyBelow(max(0, o.promise(x)), r.Objective) {
		return nil
	}
	s, best := fitSearch{fitProblem: p, objective: o}, fitSolution{objective: math.Inf(1)}
	for _, from := range starts {
		if from == nil {
			continue
		}
		if found, err := s.local(o, from); err == nil && found.objective < best.objective {
			best = found
		}
	}
	if best.x == nil {
		return nil
	}
	t := &Timing{Inputs: slices.Clone(inputs), Objective: best.objective}
	for k, u := range p.Unknowns {
		if value := best.x[p.position[k]]; u.Name == delayed {
			t.Inputs[0].Delay, t.Inputs[0].DelayParameter = value, ""
		} else {
			t.Unknowns = append(t.Unknowns, Fitted{Name: u.Name, Value: value})
		}
	}
	return t
}

// doubtful reports whether a far better fit may be beyond what one step can promise: if the
// residuals are large and do not look like noise, or are too few to tell.
func (r *FitResult) doubtful() bool {
	const many, good = 100, 0.95
	return r.Measurements < many || slices.ContainsFunc(r.Columns, func(c ColumnScore) bool {
		return c.Explained < good && math.Abs(c.Autocorrelation) > max(0.1, 3/math.Sqrt(float64(c.Measurements)))
	})
}
