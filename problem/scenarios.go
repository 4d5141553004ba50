package problem

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// maxScenarioValues bounds the scenarios times the parameters that they give.
const maxScenarioValues = 100_000

// scenarios reads the keys of robust control.
func (r *reader) scenarios(c *mpc.Config, s *section) {
	n, shared := r.mark("mpc", "Scenarios", -1, s.get("scenarios")), r.mark("mpc", "SharedSteps", -1, s.get("shared_steps"))
	c.SharedSteps = r.count(shared, 0, 1, maxHorizon)
	switch {
	case n == nil || n.Kind == yamltree.Null:
		if shared != nil {
			r.errorf(s.n.Key("shared_steps"), "`shared_steps` has no effect without `scenarios`; add those, or remove it")
		}
	case n.Kind == yamltree.List:
		c.Scenarios = r.listedScenarios(n)
	case r.is(n, yamltree.Map, "a map such as `{gain: [0.8, 1, 1.2]}`, or a list of maps"):
		c.Scenarios = r.combinedScenarios(n)
	}
}

func (r *reader) listedScenarios(n *node) (all []mpc.Scenario) {
	if len(n.Items) > mpc.MaxScenarios {
		r.errorf(n, "there can be at most %d scenarios, not %d", mpc.MaxScenarios, len(n.Items))
		return nil
	}
	for i, item := range n.Items {
		var s mpc.Scenario
		for _, p := range r.pairs(r.mark("mpc", "Scenarios", i, item)) {
			if p.Key.Text == "probability" && r.variables["probability"].Kind != model.Param {
				s.Probability = r.bounded(p.Value, 0, "above 0 and at most 1", func(v float64) bool { return 0 < v && v <= 1 })
			} else if _, ok := r.variable(p.Key, model.Param); ok {
				s.Parameters = append(s.Parameters, model.Parameter{Name: p.Key.Text, Value: r.number(p.Value, 0)})
			}
		}
		all = append(all, s)
	}
	return all
}

// combinedScenarios returns every combination of the values. The last parameter's change fastest.
func (r *reader) combinedScenarios(n *node) []mpc.Scenario {
	if len(n.Pairs) == 0 {
		return nil
	}
	all := []mpc.Scenario{{}}
	for _, p := range n.Pairs {
		_, known := r.variable(p.Key, model.Param)
		if !r.is(p.Value, yamltree.List, "a list of its values, such as `[0.8, 1, 1.2]`") || !known {
			continue
		}
		values := r.numbers(p.Value, r.number)
		switch count := len(all) * len(values); {
		case count == 0:
			r.errorf(p.Value, "%s needs at least one value", quote(p.Key.Text))
			continue
		case count > mpc.MaxScenarios:
			r.errorf(p.Key, "with %s there are %d combinations, and there can be at most %d scenarios; list the ones that matter, each as a map", quote(p.Key.Text), count, mpc.MaxScenarios)
			return nil
		case count*len(n.Pairs) > maxScenarioValues:
			r.errorf(p.Key, "the scenarios can give at most %d values in all; vary fewer parameters", maxScenarioValues)
			return nil
		}
		var more []mpc.Scenario
		for _, s := range all {
			for _, value := range values {
				more = append(more, mpc.Scenario{Parameters: append(slices.Clip(s.Parameters), model.Parameter{Name: p.Key.Text, Value: value})})
			}
		}
		all = more
	}
	return all
}
