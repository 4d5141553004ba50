package estimate

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// Limits on the size of a fit, far above real use.
const (
	maxFitUnknowns   = 500
	maxFitStarts     = 100_000
	maxFitCells      = 20_000 // states times unknowns
	maxPredictStates = 40
)

func (p *fitProblem) faultf(field string, index int, format string, args ...any) {
	p.faults = append(p.faults, configError(field, index, fmt.Sprintf(format, args...)))
}

// Validate reports what is wrong with c, as far as that can be told without a log.
// The error is [*model.ConfigError] values joined.
func (c FitConfig) Validate() error {
	p := &fitProblem{FitConfig: c}
	p.checkConfig()
	return errors.Join(p.faults...)
}

func (p *fitProblem) checkConfig() {
	if p.Model == nil {
		p.faultf("Model", -1, "there is no model")
		return
	}
	for _, parameter := range p.Model.Parameters() {
		p.values = append(p.values, parameter.Value)
	}
	states := len(p.Model.States())
	if p.Start == nil {
		p.Start = slices.Repeat([]float64{math.NaN()}, states)
	}
	if len(p.Start) != states {
		p.faultf("Start", -1, "there are %d values for %d states", len(p.Start), states)
	} else if i := slices.IndexFunc(p.Start, fitInfinite); i >= 0 {
		p.faultf("Start", i, "the first value of %s is not finite", p.Model.States()[i])
	}
	if p.Loss > Cauchy {
		p.faultf("Loss", -1, "there is no loss number %d", p.Loss)
	}
	if !(p.LossScale >= 0) || fitInfinite(p.LossScale) {
		p.faultf("LossScale", -1, "the scale must be finite and not negative, not %g", p.LossScale)
	}
	if !(p.Dt >= 0) || fitInfinite(p.Dt) {
		p.faultf("Dt", -1, "the time step must be finite and not negative, not %g", p.Dt)
	}
	if p.Starts < 0 || p.Starts > maxFitStarts {
		p.faultf("Starts", -1, "the number of starts must be from 1 to %d, not %d", maxFitStarts, p.Starts)
	}
	if p.MaxIterations < 0 {
		p.faultf("MaxIterations", -1, "the number of iterations must not be negative")
	}
	p.checkPredict()
	p.checkWeights()
	for i, name := range p.Logarithms {
		p.lookup("Logarithms", i, name, model.State, model.Signal)
	}
	if h := p.Holdout; h != nil && !(h.From <= h.To) {
		p.faultf("Holdout", -1, "no time lies between %g and %g", h.From, h.To)
	}
	if p.checkUnknowns() {
		p.checkInputs()
		p.checkRegularizers()
	}
}

func (p *fitProblem) checkPredict() {
	switch {
	case p.Predict < 0:
		p.faultf("Predict", -1, "the number of rows to predict must not be negative")
	case p.Predict > 0 && p.Loss != Squares:
		p.faultf("Predict", -1, "a fit of predictions takes no robust loss: leave out one of the two")
	case p.Predict > 0 && len(p.Start) > maxPredictStates:
		p.faultf("Predict", -1, "a fit of predictions takes at most %d states", maxPredictStates)
	}
}

func fitInfinite(v float64) bool { return math.IsInf(v, 0) }

// lookup finds a name of one of two kinds.
func (p *fitProblem) lookup(field string, index int, name string, a, b model.Kind) (model.Variable, bool) {
	v, err := p.Model.Lookup(name)
	if err != nil {
		p.faultf(field, index, "%v", err)
	} else if v.Kind != a && v.Kind != b {
		p.faultf(field, index, "the %s %s is not a %s or a %s", v.Kind, name, a, b)
	}
	return v, v.Kind == a || v.Kind == b
}

func (p *fitProblem) checkWeights() {
	p.weights = map[model.Variable]float64{}
	for i, w := range p.Weights {
		v, ok := p.lookup("Weights", i, w.Name, model.State, model.Signal)
		if _, twice := p.weights[v]; ok && twice {
			p.faultf("Weights", i, "%s has two weights", w.Name)
		} else if !(w.Value >= 0) || fitInfinite(w.Value) {
			p.faultf("Weights", i, "the weight of %s must be finite and not negative, not %g", w.Name, w.Value)
		}
		p.weights[v] = w.Value
	}
}

func (p *fitProblem) checkUnknowns() bool {
	before, n := len(p.faults), len(p.Unknowns)
	if n == 0 {
		p.faultf("Unknowns", -1, "there is nothing to fit: name a parameter or a state")
	} else if n > maxFitUnknowns || n*len(p.Model.States()) > maxFitCells {
		p.faultf("Unknowns", -1, "a fit takes at most %d unknowns, and at most %d unknowns times states", maxFitUnknowns, maxFitCells)
		return false
	}
	var all []model.Variable
	for i, u := range p.Unknowns {
		v, _ := p.Model.Lookup(u.Name)
		if u.Name != p.trialDelay || u.Name == "" {
			var ok bool
			if v, ok = p.lookup("Unknowns", i, u.Name, model.Param, model.State); ok && slices.Contains(all, v) {
				p.faultf("Unknowns", i, "%s is named twice", u.Name)
			}
		}
		if !(u.Min <= u.Max) || math.IsInf(u.Min, 1) || math.IsInf(u.Max, -1) {
			p.faultf("Unknowns", i, "no value of %s lies between %g and %g", u.Name, u.Min, u.Max)
		}
		all = append(all, v)
	}
	for i, name := range p.EachRun {
		if p.unknown(name) < 0 {
			p.faultf("EachRun", i, "%s is not one of the unknowns", name)
		}
	}
	p.arrange(all)
	return len(p.faults) == before
}

// unknown returns the index in Unknowns of a name, or -1.
func (p *fitProblem) unknown(name string) int {
	return slices.IndexFunc(p.Unknowns, func(u FitUnknown) bool { return u.Name == name })
}

func (p *fitProblem) checkInputs() {
	for i, input := range p.Inputs {
		if v, err := p.Model.Lookup(input.Name); err != nil || v.Kind != model.Input {
			p.faultf("Inputs", i, "%s is not an input", input.Name)
		} else if slices.ContainsFunc(p.Inputs[:i], func(other FitInput) bool { return other.Name == input.Name }) {
			p.faultf("Inputs", i, "%s is named twice", input.Name)
		}
		if input.Between > BetweenNext {
			p.faultf("Inputs", i, "there is no way between readings number %d", input.Between)
		}
		if input.Before != nil && !float.Finite(*input.Before) {
			p.faultf("Inputs", i, "the value of %s before its first reading is not finite", input.Name)
		}
		p.checkDelay(i, input)
	}
}

func (p *fitProblem) checkDelay(i int, input FitInput) {
	name, delay := input.DelayParameter, input.Delay
	if name != "" && name != p.trialDelay {
		v, err := p.Model.Lookup(name)
		if err != nil || v.Kind != model.Param || delay != 0 {
			p.faultf("Inputs", i, "the dead time of %s must be either a number or a parameter", input.Name)
			return
		}
		delay = p.values[v.Index]
	}
	if k := p.unknown(name); k >= 0 {
		if _, upper := p.Unknowns[k].limits(); !(upper > 0) {
			p.faultf("Inputs", i, "the limits of %s allow no dead time above 0", name)
		} else if p.Model.Discrete() && input.Between != BetweenLinear {
			p.faultf("Inputs", i, "in a discrete model, an unknown dead time needs `between: linear`, which shares %s between two steps", input.Name)
		}
	} else if !(delay >= 0) || fitInfinite(delay) {
		p.faultf("Inputs", i, "the dead time of %s must be finite and not negative, not %g", input.Name, delay)
	}
}

// limits returns those of an unknown, with an open side infinite.
func (u FitUnknown) limits() (lower, upper float64) {
	if u.Min == 0 && u.Max == 0 {
		return math.Inf(-1), math.Inf(1)
	}
	return u.Min, u.Max
}

func (p *fitProblem) checkRegularizers() {
	n := len(p.vary)
	lower, upper := make([]float64, n), make([]float64, n)
	for k, u := range p.Unknowns {
		lower[p.position[k]], upper[p.position[k]] = u.limits()
	}
	for i, r := range p.Regularizers {
		before, block := len(p.faults), prox.Block{Kind: r.Kind}
		if len(r.Of) == 0 || r.Kind == nil {
			p.faultf("Regularizers", i, "a regularizer needs a kind and at least one unknown")
		}
		for _, name := range r.Of {
			if k := p.unknown(name); k >= 0 {
				block.Of = append(block.Of, p.position[k])
			} else {
				p.faultf("Regularizers", i, "%s is not one of the unknowns", name)
			}
		}
		if len(p.faults) > before {
			continue
		}
		if h, err := prox.New(append(p.blocks, block), n); err != nil {
			p.faultf("Regularizers", i, "%v", err)
		} else if !h.Prox(make([]float64, n), make([]float64, n), 0, lower, upper) {
			p.faultf("Regularizers", i, "it allows no values within the limits of the unknowns")
		} else {
			p.blocks = append(p.blocks, block)
		}
	}
}
