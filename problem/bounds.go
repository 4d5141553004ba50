package problem

import "github.com/proxmpc/proxmpc/model"

// Bounds restrict what an operator's request may ask for, by the variable's
// name. A name that is left out is not restricted. A forecast's values are
// bounded as the target or the parameter is.
type Bounds struct {
	Targets    map[string]Range
	Parameters map[string]Range
	Weights    map[string]Range // each of a variable's weights
	Limits     map[string]Range // both ends
	Inputs     map[string]Range // in manual mode
}

// Range is the values from Min to Max. An infinity leaves a side open.
type Range struct{ Min, Max float64 }

func (r *reader) bounds(n *node) Bounds {
	s := r.section(n, "service.bounds")
	defer s.done()
	ranges := func(key string, kinds ...model.Kind) (named map[string]Range) {
		for _, p := range r.pairs(s.get(key)) {
			_, ok := r.variable(p.Key, kinds...)
			if low, high := r.interval(p.Value); ok {
				if named == nil {
					named = map[string]Range{}
				}
				named[p.Key.Text] = Range{low, high}
			}
		}
		return named
	}
	tracked := []model.Kind{model.State, model.Input, model.Signal}
	return Bounds{
		Targets: ranges("targets", tracked...), Parameters: ranges("parameters", model.Param),
		Weights: ranges("weights", tracked...), Limits: ranges("limits", tracked...), Inputs: ranges("inputs", model.Input),
	}
}
