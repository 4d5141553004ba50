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
	if r.problem == nil || r.Objective <= 1e6*fitExact*r.problem.energy {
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
			if input.Between != between && !(r.problem.Model.Discrete() && between == BetweenLinear) {
				input.Between = between
				all = append(all, input)
				try([]FitInput{input}, "", r.Objective)
			}
		}
		if len(all) > 1 {
			try(all, "", least)
		}
	}
	for _, input := range moving {
		if r.problem.unknown(input.DelayParameter) < 0 {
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
	// Residuals that look like noise hide no far better fit, so one step's promise settles it.
	if r.white() && !r.clearlyBelow(max(0, o.promise(x)), r.Objective) {
		return nil
	}
	s, best := fitSearch{fitProblem: p, objective: o}, fitSolution{objective: math.Inf(1)}
	for _, from := range [][]float64{x, o.scanDelays(x), p.guess} {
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

// white reports whether there are many residuals, and none resembles the last.
func (r *FitResult) white() bool {
	const many = 100
	return !slices.ContainsFunc(r.Columns, func(c ColumnScore) bool {
		return c.Measurements < many || math.Abs(c.Autocorrelation) > max(0.1, 3/math.Sqrt(float64(c.Measurements)))
	})
}
