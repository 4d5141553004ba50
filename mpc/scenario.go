package mpc

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/model"
)

// Scenario is one of the plants that a robust controller plans for at once.
type Scenario struct {
	// Parameters has the values that set this plant apart. The others are the controller's.
	Parameters []model.Parameter
	// Probability weighs its objective. The scenarios that have none share what the others leave of 1.
	Probability float64
}

// scenario is a Scenario as a controller uses it.
type scenario struct {
	index       int // in the Config
	probability float64
	values      []float64 // by parameter; NaN for the controller's
	distance    float64   // from the model's values
}

// probabilities returns the sum of those given, and how many scenarios have none.
func probabilities(scenarios []Scenario) (sum float64, missing int) {
	for _, s := range scenarios {
		if sum += s.Probability; s.Probability == 0 {
			missing++
		}
	}
	return sum, missing
}

// newScenarios returns the configured scenarios, or else the model as the only one. The
// first is the most probable, and among equals the nearest to the model.
func newScenarios(cfg Config) []scenario {
	given := cfg.Scenarios
	if len(given) == 0 {
		given = []Scenario{{}}
	}
	sum, missing := probabilities(given)
	nominal, all, best := cfg.Model.Parameters(), make([]scenario, len(given)), 0
	for i, from := range given {
		s := scenario{index: i, probability: from.Probability, values: slices.Repeat([]float64{math.NaN()}, len(nominal))}
		if missing == 0 {
			s.probability /= sum
		} else if s.probability == 0 {
			s.probability = (1 - sum) / float64(missing)
		}
		for _, p := range from.Parameters {
			id, _ := cfg.Model.Lookup(p.Name) // Validate has found it
			if s.values[id.Index] = p.Value; p.Value != nominal[id.Index].Value {
				s.distance += math.Abs(p.Value-nominal[id.Index].Value) / (math.Abs(p.Value) + math.Abs(nominal[id.Index].Value))
			}
		}
		if all[i] = s; s.probability > all[best].probability || s.probability == all[best].probability && s.distance < all[best].distance {
			best = i
		}
	}
	all[0], all[best] = all[best], all[0]
	return all
}

// ScenarioPlan is [Controller.Plan] for one of the [Config]'s Scenarios. Its Objective is
// still the expectation over all. It is empty if there is no such scenario.
func (c *Controller) ScenarioPlan(index int) Plan {
	for segment, s := range c.scenarios {
		if s.index == index {
			return c.planOf(segment)
		}
	}
	return Plan{Dt: c.plan.Dt}
}

// planned is one scenario's part of a trajectory of the solver.
type planned struct {
	sqp.Trajectory
	layout        *layout
	inputs, first int // where its inputs and its stages begin
}

func (c *Controller) part(t sqp.Trajectory, segment int) planned {
	first := c.layout.first(segment)
	t.Stages = max(0, min(t.Stages-first, c.layout.stages))
	return planned{t, &c.layout, c.plant.states(), first}
}

func (p *planned) state(j, k int) float64 { return p.At(j, p.first+k) }

func (p *planned) input(i, k int) float64 {
	if k < p.layout.shared {
		return p.At(p.inputs+i, k)
	}
	return p.At(p.inputs+i, p.first+k)
}

// recarry makes the states that a plan with scenarios carries along agree with its first
// state and its shared inputs, after those have moved.
func (c *Controller) recarry() {
	if c.layout.shared == 0 {
		return
	}
	l, p, y := &c.layout, c.plant, c.local.Reference
	row := func(j int) []float64 { return c.problem.Row(y, j, l.total(l.stages)+1) }
	for j := range p.nx {
		ocp.Fill(row(p.origin()+j), row(j)[0])
	}
	for k := range l.shared {
		for i := range p.nu {
			carried := row(p.slot(k) + i)
			if clear(carried); k < l.stages {
				ocp.Fill(carried[k+1:], row(p.states() + i)[k])
			}
		}
	}
}
