package estimate

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/replay"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// fitProblem is a checked FitConfig with its logs. Nothing changes it during a fit.
//
// The vector of unknowns holds the parameters that the logs share, then the own
// parameters and first states of each log in turn, then any variances.
type fitProblem struct {
	FitConfig
	trialDelay string // an input whose name, among Unknowns, stands for its dead time

	vary               []model.Variable // the shared parameters, a log's own, then the unknown states
	shared, parameters int              // where the first two of these end
	position           []int            // in vary, of each of Unknowns
	values             []float64        // of all the model's parameters
	delays             map[int]int      // by input: the position of its dead time, if that is unknown
	variances          []float64        // with Predict, the first guesses: by output, then by state

	guess, lower, upper []float64
	blocks              prox.Blocks

	source  []Log
	logs    []fitLog
	outputs []model.Variable // what any log measures
	logged  []bool           // by output: whether its logarithm is compared
	used    []bool           // by output: whether its weight is above 0
	weights map[model.Variable]float64
	count   int     // of the measurements with a weight above 0
	energy  float64 // their weighted sum of squares

	// The model with no derivatives, and with them: by the unknowns, or with Predict by all first states.
	plain, sloped *replay.Plant
	faults        []error
}

// prepare checks the configuration and the logs, and makes the problem ready to solve.
func (p *fitProblem) prepare(logs []Log) error {
	if p.checkConfig(); p.faults == nil {
		p.addLogs(logs)
	}
	if p.faults != nil {
		return errors.Join(p.faults...)
	}
	p.Starts, p.MaxIterations = max(1, p.Starts), cmp.Or(p.MaxIterations, 1000)
	p.layOutUnknowns()
	p.compile()
	return nil
}

// arrange puts the variables of Unknowns in the order of vary.
func (p *fitProblem) arrange(unknowns []model.Variable) {
	var shared, own, states []model.Variable
	for k, v := range unknowns {
		switch {
		case v.Kind == model.State:
			states = append(states, v)
		case slices.Contains(p.EachRun, p.Unknowns[k].Name):
			own = append(own, v)
		default:
			shared = append(shared, v)
		}
	}
	p.vary, p.shared, p.parameters = slices.Concat(shared, own, states), len(shared), len(shared)+len(own)
	for _, v := range unknowns {
		p.position = append(p.position, slices.Index(p.vary, v))
	}
	p.delays = map[int]int{}
	for i, name := range p.Model.Inputs() {
		if k := p.unknown(p.timing(name).DelayParameter); k >= 0 {
			p.delays[i] = p.position[k]
		}
	}
}

// timing returns how an input acts.
func (p *fitProblem) timing(input string) FitInput {
	if i := slices.IndexFunc(p.Inputs, func(other FitInput) bool { return other.Name == input }); i >= 0 {
		return p.Inputs[i]
	}
	return FitInput{Name: input}
}

// isDelay reports whether vary[j] is a dead time.
func (p *fitProblem) isDelay(j int) bool {
	return slices.Contains(slices.Collect(maps.Values(p.delays)), j)
}

func (p *fitProblem) compile() {
	const long = 2000 // measurements
	spec := replay.Spec{
		Model: p.Model, Parameters: p.values, Vary: p.vary, Delays: p.delays, Outputs: p.outputs,
		Faint: p.Logarithms != nil, Long: p.count*max(1, p.Starts) >= long || p.Predict > 0,
	}
	p.plain = replay.Compile(spec)
	if spec.Directions = len(p.vary); p.Predict > 0 {
		spec.Vary, spec.Directions = slices.Clone(p.vary[:p.parameters]), len(p.Start)
		for i := range p.Start {
			spec.Vary = append(spec.Vary, model.Variable{Kind: model.State, Index: i})
		}
	}
	p.sloped = replay.Compile(spec)
}

// size returns how many unknowns there are, variances aside.
func (p *fitProblem) size() int { return p.index(len(p.logs), p.shared) }

// index returns the place in the vector of unknowns that vary[j] has in a log.
func (p *fitProblem) index(log, j int) int {
	if j < p.shared {
		return j
	}
	return j + log*(len(p.vary)-p.shared)
}

func (p *fitProblem) layOutUnknowns() {
	n := p.size()
	p.guess, p.lower, p.upper = make([]float64, n), make([]float64, n), make([]float64, n)
	for k, u := range p.Unknowns {
		u.Min, u.Max = u.limits()
		j := p.position[k]
		if p.isDelay(j) {
			u.Min = max(u.Min, 0)
		}
		for l, log := range p.logs {
			var guess float64
			if v := p.vary[j]; v.Kind == model.Param {
				guess = p.values[v.Index]
			} else if first := p.firstMeasurement(&log, v); l > 0 && !math.IsNaN(first) {
				guess = first // Start was written with the first log in mind
			} else if v.Kind == model.State {
				guess = log.start[v.Index]
			}
			i := p.index(l, j)
			p.guess[i], p.lower[i], p.upper[i] = min(max(guess, u.Min), u.Max), u.Min, u.Max
		}
	}
	for k := 0; p.Predict > 0 && k < len(p.outputs)+len(p.Start); k++ {
		p.guess, p.lower, p.upper = append(p.guess, 0), append(p.lower, -varianceRange), append(p.upper, varianceRange)
	}
}

// course returns what drives the model along a log. It keeps its lists in room, which it may replace.
func (p *fitProblem) course(l int, x []float64, room *[]float64) replay.Course {
	log := &p.logs[l]
	lists := append((*room)[:0], log.start...)
	for j, v := range p.vary {
		if value := x[p.index(l, j)]; v.Kind == model.State {
			lists[v.Index] = value
		} else {
			lists = append(lists, value)
		}
	}
	*room = lists
	return replay.Course{
		Time: log.time, First: log.first, End: log.end, Inputs: log.inputs, Period: p.Dt,
		Start: lists[:len(log.start)], Values: lists[len(log.start):],
	}
}

// compare turns the outputs whose logarithms are fitted into those, with their derivatives.
func (p *fitProblem) compare(table []float64) {
	if p.Logarithms == nil {
		return
	}
	width := len(table) / len(p.outputs)
	for i, logged := range p.logged {
		if cells := table[i*width:][:width]; logged {
			for j := range cells[1:] {
				cells[1+j] /= cells[0]
			}
			cells[0] = math.Log(cells[0])
		}
	}
}
