package sim

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

const maxListed = 100 // failures of each kind

// score builds a Result step by step, without allocating.
type score struct {
	Result
	loop  *mpc.Loop
	plant *Plant
	judge *mpc.Controller // with the true parameters; nil if the loop's has them

	followed []followed // by series
	limits   []watched

	x, previous []float64 // the state when the step began, and the inputs before it
	parameters  []float64 // the true ones then
	after       []float64 // and after it
	acted       int       // the steps in which the loop did
}

// followed is where a series gets its values.
type followed struct {
	model.Variable
	channel int // or -1
}

// watched is a limit, and how it has been passed.
type watched struct {
	mpc.Limit
	of        model.Variable
	usesInput bool
	breach    BrokenLimit
}

func newScore(c *Config, loop *mpc.Loop, p *Plant) (*score, error) {
	s := &score{
		Result: Result{Name: c.Name, Engine: loop.Controller().Engine()}, loop: loop, plant: p,
		x: slices.Clone(p.x), previous: slices.Clone(p.idle), parameters: slices.Clone(p.defaults), after: slices.Clone(p.defaults),
	}
	names := traced(c, p)
	if err := c.checkRun(len(names)); err != nil {
		return nil, err
	}
	s.Trace = &Trace{
		T: make([]float64, c.Steps), Micros: make([]float64, c.Steps),
		Iterations: make([]int, c.Steps), Status: make([]mpc.Status, c.Steps), allSignals: c.AllSignals,
	}
	for _, name := range names {
		s.addSeries(c, name)
	}
	for _, limit := range c.Loop.Control.Limits {
		v := p.variable(limit.Name)
		s.limits = append(s.limits, watched{limit, v, p.model.UsesInput(v), BrokenLimit{Name: limit.Name, Soft: limit.Soft()}})
	}
	var err error
	if mistaken := len(c.Parameters)+len(c.Noise) > 0 || c.Loop.Estimate != nil; mistaken && len(p.signals) > 0 {
		s.judge, err = mpc.New(c.Loop.Control)
	}
	return s, err
}

// traced returns the names of the series.
func traced(c *Config, p *Plant) []string {
	used := slices.Clone(p.channels)
	for _, cost := range c.Loop.Control.Costs {
		used = append(used, cost.Name)
	}
	for _, limit := range c.Loop.Control.Limits {
		used = append(used, limit.Name)
	}
	for _, q := range c.Parameters {
		used = append(used, q.Name)
	}
	if c.Loop.Estimate != nil {
		for _, u := range c.Loop.Estimate.Learn {
			used = append(used, u.Name)
		}
	}
	optional := p.model.Signals()
	if c.AllSignals {
		used = append(used, optional...)
	}
	for _, q := range p.model.Parameters() {
		optional = append(optional, q.Name)
	}
	optional = slices.DeleteFunc(optional, func(name string) bool { return !slices.Contains(used, name) })
	return slices.Concat(p.model.States(), p.model.Inputs(), optional)
}

func (s *score) addSeries(c *Config, name string) {
	rowIf := func(wanted bool) []float64 {
		if !wanted {
			return nil
		}
		return make([]float64, c.Steps)
	}
	p, filter := s.plant, s.loop.Filter()
	v, channel := p.variable(name), slices.Index(p.channels, name)
	weight, terminal, _ := s.loop.Controller().Weights(v)
	series := Series{
		Name: name, Kind: v.Kind, Values: rowIf(true), Min: math.Inf(-1), Max: math.Inf(1),
		Target:   rowIf(weight > 0 || terminal > 0),
		Estimate: rowIf(filter != nil && (v.Kind == model.State || v.Kind == model.Signal || slices.Contains(filter.Learned(), v))),
		Measured: rowIf(channel >= 0 && p.fitted[channel] && (filter != nil || p.noise[channel] > 0 || p.drop > 0)),
	}
	for _, limit := range c.Loop.Control.Limits {
		if limit.Name == name {
			series.Min, series.Max = max(series.Min, limit.Min), min(series.Max, limit.Max)
		}
	}
	s.Trace.Series, s.followed = append(s.Trace.Series, series), append(s.followed, followed{v, channel})
}

// noteTrouble records a step that failed, or could not keep its limits.
func (s *score) noteTrouble(k int, action mpc.Action, err error, heap *heapCounter) {
	list := &s.Infeasible
	if err != nil {
		list = &s.Failures
		s.FailedSteps++
	}
	if len(*list) == maxListed {
		return
	}
	heap.pause()
	defer heap.resume()
	message := action.Fault.String()
	if err != nil && (message == "" || action.Fault.Cause == mpc.LimitPassed) {
		message = err.Error()
	}
	*list = append(*list, Failure{k, action.Status, message})
}

// noteDecision records the loop's side of step k, before the plant moves.
func (s *score) noteDecision(k int, m mpc.Measurement, action mpc.Action, acted bool) {
	controller, trace := s.loop.Controller(), s.Trace
	trace.T[k], trace.Iterations[k], trace.Status[k] = m.T, action.Iterations, action.Status
	if acted {
		if s.acted == 0 {
			s.FirstObjective = controller.Plan().Objective
		}
		s.acted++
		s.MeanIterations += float64(action.Iterations)
	}
	for i, v := range s.followed {
		series := &trace.Series[i]
		if series.Target != nil {
			series.Target[k] = controller.Target(v.Variable, m.T)
		}
		if series.Estimate != nil {
			series.Estimate[k] = s.loop.Filter().Value(v.Variable)
		}
		if series.Measured != nil {
			if series.Measured[k] = m.Values[v.channel]; !m.Present[v.channel] {
				series.Measured[k] = math.NaN()
			}
		}
	}
	copy(s.x, s.plant.x)
	copy(s.parameters, s.plant.evaluator.Parameters())
}

// noteOutcome records the plant's side of step k, after it has moved. It reports
// false if the step has no finite cost.
func (s *score) noteOutcome(k int) bool {
	p, t := s.plant, s.Trace.T[k]
	parameters := p.evaluator.Parameters()
	copy(s.after, parameters)
	copy(parameters, s.parameters)
	p.evaluator.Signals(p.signals, t, s.x, p.applied)
	for i, v := range s.followed {
		s.Trace.Series[i].Values[k] = p.value(v.Variable, s.x, p.applied)
	}
	cost := s.Cost + s.stageCost(t)
	if !float.Finite(cost) {
		return false
	}
	s.Cost, s.Steps = cost, k+1
	s.checkLimits(k, s.x, true)

	copy(parameters, s.after)
	p.evaluator.Signals(p.signals, p.Time(), p.reached, p.applied)
	s.checkLimits(k, p.reached, false)
	copy(s.previous, p.applied)
	return true
}

// stageCost prices the step with the true signals. The loop's controller has
// others wherever its parameters are not the plant's.
func (s *score) stageCost(t float64) float64 {
	if s.judge == nil {
		return s.loop.Controller().StageCost(t, s.x, s.plant.applied, s.previous)
	}
	for i, value := range s.parameters {
		if s.judge.SetParameter(model.Variable{Kind: model.Param, Index: i}, value) != nil {
			return math.NaN()
		}
	}
	return s.judge.StageCost(t, s.x, s.plant.applied, s.previous)
}

// checkLimits looks at the limits on what uses an input, or at the others.
func (s *score) checkLimits(k int, x []float64, usesInput bool) {
	for i := range s.limits {
		l := &s.limits[i]
		if l.usesInput != usesInput {
			continue
		}
		z := s.plant.value(l.of, x, s.plant.applied)
		amount := min(max(l.Min-z, z-l.Max), math.MaxFloat64)
		if !(amount > 0) {
			continue
		}
		if l.breach.Steps++; l.breach.Steps == 1 {
			l.breach.FirstStep = k
		}
		if amount > l.breach.Amount {
			l.breach.WorstStep, l.breach.Amount = k, amount
		}
	}
}

// finish returns the result of the steps completed, or nil if there are none.
func (s *score) finish() *Result {
	if s.Steps == 0 {
		return nil
	}
	s.Trace.cut(s.Steps)
	result := s.Result
	for _, l := range s.limits {
		if l.breach.Steps > 0 {
			result.BrokenLimits, result.Violation = append(result.BrokenLimits, l.breach), max(result.Violation, l.breach.Amount)
		}
	}
	result.Statuses = map[mpc.Status]int{}
	for _, status := range s.Trace.Status {
		result.Statuses[status]++
	}
	result.MeanIterations /= float64(max(s.acted, 1))
	result.SolveMicros = summarize(s.Trace.Micros)
	if first := slices.IndexFunc(s.Trace.Micros, float.Finite); first >= 0 {
		result.FirstMicros, result.WarmMicros = s.Trace.Micros[first], summarize(s.Trace.Micros[first+1:])
	}
	return &result
}
