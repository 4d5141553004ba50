package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

// layout places a plan's stages along the solver's horizon.
//
// The scenarios lie end to end, a segment each, so the solver's work is linear in their
// number. A segment has the plan's stages and then its end, at which the terminal terms
// apply and the step goes back to the first state. The first segment chooses the shared
// inputs, and pays for them. The others read them from states that carry them along.
type layout struct {
	grid          []int // or nil, for stages of one step
	shared        int   // stages; 0 with one scenario
	probabilities []float64

	stages int       // in each segment
	starts []float64 // of each stage and of the end, in steps

	before  []float64 // starts, as they were when the plan was made
	sources []sqp.Source
}

func newLayout(cfg Config, scenarios []scenario) layout {
	l := layout{grid: cfg.Grid, starts: make([]float64, 0, cfg.Horizon+1), before: make([]float64, 0, cfg.Horizon+1)}
	for _, s := range scenarios {
		l.probabilities = append(l.probabilities, s.probability)
	}
	if len(scenarios) > 1 {
		l.shared = min(cfg.SharedSteps, cfg.Horizon)
	}
	l.sources = make([]sqp.Source, 0, l.total(cfg.Horizon)+1)
	return l
}

// total returns the solver's horizon for n stages in each segment.
func (l *layout) total(n int) int { return len(l.probabilities)*(n+1) - 1 }

// first returns the solver's stage at which a segment begins.
func (l *layout) first(segment int) int { return segment * (l.stages + 1) }

// locate returns the segment that a stage of the solver is in, and its stage there.
func (l *layout) locate(at int) (segment, k int) { return at / (l.stages + 1), at % (l.stages + 1) }

// steps returns the whole length of stage k, in steps.
func (l *layout) steps(k int) int {
	if l.grid == nil {
		return 1
	}
	return l.grid[k]
}

// length returns the length of stage k in steps, which the end of a batch may have cut short.
func (l *layout) length(k int) float64 { return l.starts[k+1] - l.starts[k] }

// even reports whether there is one segment, and each of its stages is one step.
func (l *layout) even() bool {
	return l.grid == nil && len(l.probabilities) == 1 && l.starts[l.stages] == float64(l.stages)
}

// cut returns how many of the first n stages begin within some steps, and the step at which they end.
func (l *layout) cut(n int, within float64) (stages int, end float64) {
	if l.grid == nil {
		end = min(float64(n), math.Ceil(within-earlyShare))
		stages = int(end)
	}
	for ; l.grid != nil && stages < n && end < within-earlyShare; stages++ {
		end += float64(l.grid[stages])
	}
	if stages == n && end < within || math.Abs(end-within) <= timeSlack {
		return stages, end
	}
	return stages, within
}

// set lays out so many stages, of which the last ends at a step.
func (l *layout) set(stages int, end float64) {
	l.stages, l.starts = stages, l.starts[:stages+1]
	for k := range stages {
		l.starts[k+1] = l.starts[k] + float64(l.steps(k))
	}
	l.starts[stages] = end
}

// term says how a cost or a limit is spread over the stages.
type term struct {
	first     int  // 1 if it applies at the end of each stage, and 0 if at its start
	ofInputs  bool // it depends on the inputs alone, so it is the same in all scenarios while they are shared
	perChange bool // it counts once, however long the stage is
}

// count returns how often a term counts at stage k of a segment.
func (l *layout) count(t term, segment, k int) float64 {
	count := l.probabilities[segment]
	switch k -= t.first; {
	case k < 0 || k == l.stages || t.ofInputs && k < l.shared && segment > 0:
		return 0
	case t.ofInputs && k < l.shared:
		count = 1
	}
	if t.perChange {
		return count
	}
	return count * l.length(k)
}

// weigh fills a row of weights or prices, from that of one step and that of the end.
func (l *layout) weigh(row []float64, t term, step, terminal float64) {
	for segment, probability := range l.probabilities {
		row := row[l.first(segment):][:l.stages+1]
		for k := range row {
			row[k] = step * l.count(t, segment, k)
		}
		if t.first == 0 {
			row[l.stages] = probability * terminal
		}
	}
}

// limit makes a row hold some limits before stage from of each segment, and others from there on.
func (l *layout) limit(r *ocp.Row, ofInputs bool, early interval, from int, late interval) {
	for segment := range l.probabilities {
		for k := 0; k <= l.stages; k++ {
			limits := early
			if l.count(term{first: r.First, ofInputs: ofInputs}, segment, k) == 0 {
				limits = open
			} else if k >= from {
				limits = late
			}
			r.Lower[l.first(segment)+k], r.Upper[l.first(segment)+k] = limits.min, limits.max
		}
	}
}

// bound fills the rows of an input's limits. Where the solver's input has no effect, it is held at idle.
func (l *layout) bound(lower, upper []float64, limits interval, idle float64) {
	ocp.Fill(lower, limits.min)
	ocp.Fill(upper, limits.max)
	for segment := 1; segment < len(l.probabilities); segment++ {
		from, to := l.first(segment)-1, l.first(segment)+min(l.shared, l.stages)
		ocp.Fill(lower[from:to], idle)
		ocp.Fill(upper[from:to], idle)
	}
}

// moved returns where each stage lies in the plan that was laid out as before, some steps ago.
func (l *layout) moved(steps float64) []sqp.Source {
	n, sources := len(l.before)-1, l.sources[:0]
	for segment := range l.probabilities {
		first, stage, middle := segment*(n+1), 0, 0
		for k, start := range l.starts {
			for start += steps; stage < n && l.before[stage+1] <= start; {
				stage++
			}
			from := sqp.Source{State: first + stage, Input: first + n, Feedback: first + n}
			if stage < n {
				from.Share = (start - l.before[stage]) / (l.before[stage+1] - l.before[stage])
			}
			if k < l.stages {
				for middle < n-1 && l.before[middle+1] <= start+l.length(k)/2 {
					middle++
				}
				from.Input, from.Feedback = first+middle, first+k
			}
			sources = append(sources, from)
		}
	}
	return sources
}

// advance moves the plan on to time t, and lays out the stages that are left of the batch.
func (c *Controller) advance(t float64) {
	l, dt := &c.layout, c.config.Dt
	steps := math.Floor((t-c.anchor)/dt + 0.5)
	if c.planned && steps >= 0 && steps <= math.Ceil(l.starts[l.stages]) {
		c.anchor += steps * dt
	} else {
		steps, c.anchor = math.Inf(1), t
	}
	c.arrange(steps, c.stepsLeft(t))
}

// arrange moves the plan on by some steps, and lays out the stages of the horizon that begin
// within some more. An infinite move leaves no plan.
func (c *Controller) arrange(steps, within float64) {
	l := &c.layout
	stages, end := l.cut(c.horizon, within)
	changed := stages != l.stages || end != l.starts[l.stages]
	slides := l.grid == nil && l.shared == 0
	switch grows := stages > l.stages; {
	case math.IsInf(steps, 1) || grows && l.shared > 0:
		c.solver.Shift(c.problem.End + 1)
	case slides:
		c.solver.Shift(int(steps))
	case steps > 0 || changed:
		l.before = append(l.before[:0], l.starts...)
		if !grows {
			l.set(stages, end)
		}
		// The plant follows none of its scenarios. While their horizon recedes, their last
		// plans are a better start as they are than moved on along paths that it did not take.
		sources := l.moved(steps)
		if c.large != nil {
			c.large.Resample(sources)
		} else if c.local.ResampleFallback(sources); c.local.Warm && (l.shared == 0 || changed) {
			c.local.Resample(sources)
			c.recarry()
		}
	}
	if changed {
		c.layOut(stages, end)
	}
}

// layOut gives the solver a horizon of so many stages, of which the last ends at a step.
func (c *Controller) layOut(stages int, end float64) {
	l := &c.layout
	l.set(stages, end)
	c.solver.SetHorizon(l.total(stages))
	c.plant.mark(l)
	c.pushAll()
}
