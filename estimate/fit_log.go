package estimate

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/replay"
	"github.com/proxmpc/proxmpc/model"
)

// fitLog is a checked Log, with its columns in the order of the problem.
type fitLog struct {
	name       string
	time       []float64
	first, end int // of the rows to fit
	inputs     []replay.Input
	measured   [][]float64 // by output, as compared; nil if this log lacks it, and NaN in rows that are not fitted
	start      []float64
}

func fitPresent(v float64) bool { return !math.IsNaN(v) }

func (p *fitProblem) addLogs(logs []Log) {
	if len(logs) == 0 {
		p.faults = append(p.faults, errors.New("estimate: there is no log"))
	}
	p.source, p.logs = logs, make([]fitLog, len(logs))
	for l, log := range logs {
		p.logs[l] = fitLog{name: cmp.Or(log.Name, fmt.Sprint("log ", l+1)), time: log.Time}
		if err := p.addLog(&p.logs[l], log); err != nil {
			p.faults = append(p.faults, fmt.Errorf("%s: %w", p.logs[l].name, err))
		}
	}
	for l := range p.logs {
		log := &p.logs[l]
		log.measured = append(log.measured, make([][]float64, len(p.outputs)-len(log.measured))...)
	}
	if p.faults != nil {
		return
	}
	p.countMeasurements()
	if p.Dt == 0 && (p.Model.Discrete() || p.Predict > 0) {
		p.Dt = p.medianGap()
	}
	if p.Model.Discrete() {
		p.checkPeriod()
	}
	if p.size() > 4*maxFitUnknowns {
		p.faultf("Unknowns", -1, "with those of every log there are %d unknowns, and a fit takes at most %d", p.size(), 4*maxFitUnknowns)
	}
	for i, r := range p.blocks {
		if len(logs) > 1 && slices.Max(r.Of) >= p.shared {
			p.faultf("Regularizers", i, "a regularizer on a first state, or on an unknown of each run, needs a fit of one log")
		}
	}
}

func (p *fitProblem) addLog(log *fitLog, from Log) error {
	if len(log.time) == 0 {
		return errors.New("there are no rows")
	}
	for row, t := range log.time {
		if math.IsNaN(t) || fitInfinite(t) || row > 0 && t < log.time[row-1] {
			return fmt.Errorf("the time of row %d, %g, is not finite or runs backwards", row+1, t)
		}
	}
	if log.first, log.end = from.Span.rows(log.time); log.first >= log.end {
		return fmt.Errorf("no row lies between t = %g and t = %g: its times run from %g to %g", from.Span.From, from.Span.To, log.time[0], log.time[len(log.time)-1])
	}
	inputs, columns := p.Model.Inputs(), from.Columns
	log.inputs = make([]replay.Input, len(inputs))
	for i, c := range columns {
		if slices.ContainsFunc(columns[:i], func(other Column) bool { return other.Name == c.Name }) {
			return fmt.Errorf("there are two columns for %s", c.Name)
		}
		if err := p.addColumn(log, c); err != nil {
			return err
		}
	}
	for i, input := range log.inputs {
		if input.Values == nil {
			return fmt.Errorf("there are no values of the input %s", inputs[i])
		}
	}
	counts := false
	for i, values := range log.measured {
		counts = counts || values != nil && p.used[i]
	}
	if !counts {
		return errors.New("there is no measurement of a state or a signal with a weight above 0, in the rows to fit")
	}
	log.start = slices.Clone(p.Start)
	for i, v := range log.start {
		if math.IsNaN(v) {
			state := model.Variable{Kind: model.State, Index: i}
			if log.start[i] = p.firstMeasurement(log, state); math.IsNaN(log.start[i]) {
				log.start[i] = 0
			}
		}
	}
	return nil
}

func (p *fitProblem) addColumn(log *fitLog, c Column) error {
	v, err := p.Model.Lookup(c.Name)
	first := slices.IndexFunc(c.Values, fitPresent)
	switch {
	case err != nil:
		return err
	case v.Kind == model.Param:
		return fmt.Errorf("%s is a parameter: make it an input if a column gives it", c.Name)
	case len(c.Values) != len(log.time):
		return fmt.Errorf("%s has %d values for %d rows", c.Name, len(c.Values), len(log.time))
	case slices.ContainsFunc(c.Values, fitInfinite):
		return fmt.Errorf("%s is infinite in row %d", c.Name, slices.IndexFunc(c.Values, fitInfinite)+1)
	case first < 0:
	case v.Kind == model.Input:
		log.inputs[v.Index] = p.input(c, c.Values[first])
	default:
		return p.addMeasurements(log, v, c)
	}
	return nil
}

// rows returns the first row within s, and the row after the last. Nil is all time.
func (s *Span) rows(time []float64) (first, end int) {
	if s == nil {
		return 0, len(time)
	}
	return sort.SearchFloat64s(time, s.From), sort.Search(len(time), func(row int) bool { return !(time[row] <= s.To) })
}

func (p *fitProblem) input(c Column, first float64) replay.Input {
	timing := p.timing(c.Name)
	input := replay.Input{Values: c.Values, Between: replay.Between(timing.Between), Before: first, Delay: timing.Delay}
	if timing.Before != nil {
		input.Before = *timing.Before
	}
	if v, err := p.Model.Lookup(timing.DelayParameter); err == nil && v.Kind == model.Param {
		input.Delay = p.values[v.Index]
	}
	return input
}

func (p *fitProblem) addMeasurements(log *fitLog, v model.Variable, c Column) error {
	values, logged := c.Values, slices.Contains(p.Logarithms, c.Name)
	if logged || p.Holdout != nil || log.end-log.first < len(values) {
		values = slices.Clone(values)
		float.Spoil(values[:log.first], values[log.end:])
	}
	if first, end := p.Holdout.rows(log.time); p.Holdout != nil {
		float.Spoil(values[first:end])
	}
	for row := 0; logged && row < len(values); row++ {
		if values[row] <= 0 {
			return fmt.Errorf("%s is %g at t = %g, and has no logarithm: leave that reading out, or compare the values themselves", c.Name, values[row], log.time[row])
		}
		values[row] = math.Log(values[row])
	}
	if !slices.ContainsFunc(values, fitPresent) {
		return nil
	}
	if !slices.Contains(p.outputs, v) {
		p.outputs, p.logged = append(p.outputs, v), append(p.logged, logged)
		p.used = append(p.used, p.weight(len(p.used)) > 0)
	}
	log.measured = append(log.measured, make([][]float64, len(p.outputs)-len(log.measured))...)
	log.measured[slices.Index(p.outputs, v)] = values
	return nil
}

// reading undoes the logarithm, if an output has one.
func (p *fitProblem) reading(output int, compared float64) float64 {
	if p.logged[output] {
		return math.Exp(compared)
	}
	return compared
}

func (p *fitProblem) countMeasurements() {
	for _, log := range p.logs {
		for i, values := range log.measured {
			weight := p.weight(i)
			for _, v := range values {
				if weight > 0 && fitPresent(v) {
					p.count, p.energy = p.count+1, p.energy+weight*v*v
				}
			}
		}
	}
}

// weight returns the weight of an output.
func (p *fitProblem) weight(output int) float64 {
	if w, ok := p.weights[p.outputs[output]]; ok {
		return w
	}
	return 1
}

// firstMeasurement returns NaN if the log has none of v.
func (p *fitProblem) firstMeasurement(log *fitLog, v model.Variable) float64 {
	i := slices.Index(p.outputs, v)
	if i < 0 || i >= len(log.measured) || log.measured[i] == nil {
		return math.NaN()
	}
	return p.reading(i, log.measured[i][slices.IndexFunc(log.measured[i], fitPresent)])
}

// medianGap returns the median time between the rows to fit, or 0 if they all have one time.
func (p *fitProblem) medianGap() float64 {
	var gaps []float64
	for _, log := range p.logs {
		for row := log.first + 1; row < log.end; row++ {
			if gap := log.time[row] - log.time[row-1]; gap > 0 {
				gaps = append(gaps, gap)
			}
		}
	}
	if slices.Sort(gaps); gaps == nil {
		return 0
	}
	return gaps[(len(gaps)-1)/2]
}

// checkPeriod checks the rows against the time step of a discrete model.
func (p *fitProblem) checkPeriod() {
	const jitter = 0.3
	for _, log := range p.logs {
		for row := log.first; row+1 < log.end; row++ {
			t := log.time[row+1]
			if steps := (t - log.time[row]) / p.Dt; steps > 0 && math.Abs(steps-max(1, math.Round(steps))) > jitter {
				p.faults = append(p.faults, fmt.Errorf("%s: the rows at t = %g and t = %g are not a whole number of the discrete model's steps of %g apart",
					log.name, log.time[row], t, p.Dt))
				break
			}
		}
	}
}
