package mpc

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
	"github.com/proxmpc/proxmpc/model"
)

// modeSum is a signal whose limit makes modes of some on/off inputs, as `a + b + c`
// in [1, 1] does. They are modes for as long as it has that limit.
type modeSum struct {
	signal int
	limit  interval
	inputs []int
}

// findModeSums returns the sums among the hard limits.
func findModeSums(cfg Config, inputs []rules.Input) (sums []modeSum) {
	def := plant.Of(cfg.Model)
	for _, l := range cfg.Limits {
		id, err := cfg.Model.Lookup(l.Name)
		if err != nil || id.Kind != model.Signal || l.Soft() || l.Min != l.Max || !def.Symbolic() {
			continue
		}
		if of := addends(def, id.Index, inputs, l.Min); len(of) > 1 {
			sums = append(sums, modeSum{id.Index, interval{l.Min, l.Max}, of})
		}
	}
	return sums
}

// addends returns the inputs of a signal, if it is affine in on/off inputs alone,
// and any one of them takes it to the given value.
func addends(def *plant.Def, signal int, inputs []rules.Input, value float64) (of []int) {
	const inputArray, otherArray = 0, 1
	g, spec := expr.New(), def.Spec()
	u, other := g.Vars(inputArray, len(inputs)), g.Vars(otherArray, 1+len(spec.States)+len(spec.Parameters))
	root := def.SignalNodes(g, other[0], other[1:][:len(spec.States)], u, other[1+len(spec.States):])[signal:][:1]
	if g.Depends(func(array, _ int) bool { return array == otherArray })[root[0]] {
		return nil
	}
	wanted := value - g.Eval(root, func(int, int) float64 { return 0 })[0]
	for i, derivative := range g.Jacobian(root, u)[0] {
		slope, fixed := g.Constant(derivative)
		if fixed && slope == 0 {
			continue
		}
		levels := inputs[i].Levels
		if !fixed || len(levels) != 2 || !slices.Contains(levels, 0) || !(math.Abs(slope*(levels[0]+levels[1])/wanted-1) < 1e-9) {
			return nil
		}
		of = append(of, i)
	}
	return of
}
