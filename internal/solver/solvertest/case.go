package solvertest

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// Interval is a lower and an upper end, or nil for no limit.
type Interval []float64

// Ends returns the ends, which are infinite where there is no limit.
func (i Interval) Ends() (lower, upper float64) {
	if i == nil {
		return math.Inf(-1), math.Inf(1)
	}
	return i[0], i[1]
}

// Excess returns how far v is outside.
func (i Interval) Excess(v float64) float64 {
	lower, upper := i.Ends()
	return max(0, lower-v, v-upper)
}

// Variable is a state, an input or a signal, with its costs and limits.
type Variable struct {
	Name, Equation string
	Start          float64 // of a state

	Target, Weight, Terminal, Price, L1 float64
	Hard, Soft                          Interval
	SoftPrice                           float64
}

// Case is a control problem.
type Case struct {
	Name                    string
	States, Inputs, Signals []Variable
	Horizon                 int
	Dt                      float64
	Discrete                bool // or else the step is one of RK4
}

// Outputs returns the states, the inputs and the signals, in that order.
func (c *Case) Outputs() (all []*Variable) {
	for _, list := range [][]Variable{c.States, c.Inputs, c.Signals} {
		for i := range list {
			all = append(all, &list[i])
		}
	}
	return all
}

// Clone returns a copy that can be changed.
func (c *Case) Clone() *Case {
	d := *c
	d.States, d.Inputs, d.Signals = slices.Clone(c.States), slices.Clone(c.Inputs), slices.Clone(c.Signals)
	for _, v := range d.Outputs() {
		v.Hard, v.Soft = slices.Clone(v.Hard), slices.Clone(v.Soft)
	}
	return &d
}

// Start returns the first state.
func (c *Case) Start() (x []float64) {
	for _, v := range c.States {
		x = append(x, v.Start)
	}
	return x
}

// Kinked reports whether an equation has an abs, a max or a min.
func (c *Case) Kinked() bool {
	return slices.ContainsFunc(c.Outputs(), func(v *Variable) bool {
		return strings.Contains(v.Equation, "abs(") || strings.Contains(v.Equation, "max(") || strings.Contains(v.Equation, "min(")
	})
}

// Model parses the equations.
func (c *Case) Model() *model.Model {
	e := model.Equations{Discrete: c.Discrete}
	for _, v := range c.States {
		e.Dynamics = append(e.Dynamics, model.Equation{Name: v.Name, Expression: v.Equation})
	}
	for _, v := range c.Inputs {
		e.Inputs = append(e.Inputs, v.Name)
	}
	for _, v := range c.Signals {
		e.Signals = append(e.Signals, model.Equation{Name: v.Name, Expression: v.Equation})
	}
	return must(model.Parse(e))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// first returns the first stage at which the limits of v hold.
func first(m *model.Model, v *Variable) int {
	if m.UsesInput(must(m.Lookup(v.Name))) {
		return 0
	}
	return 1
}

func (c *Case) stepper(e *model.Evaluator) *ode.Stepper {
	if c.Discrete {
		return must(ode.NewStepper(e, ode.Discrete, 1))
	}
	return must(ode.NewStepper(e, ode.RK4, 1))
}

// Score is what a plan comes to.
type Score struct {
	Objective float64
	Gross     float64 // the sum of the sizes of the objective's terms
	Violation float64 // the most by which a hard limit is passed
}

// Score simulates the plant from x at time t, under inputs by stage.
func (c *Case) Score(t float64, x []float64, inputs [][]float64) (s Score) {
	m := c.Model()
	e, signals := m.NewEvaluator(), make([]float64, len(c.Signals))
	stepper, outputs := c.stepper(e), c.Outputs()
	x = slices.Clone(x)
	add := func(term float64) { s.Objective, s.Gross = s.Objective+term, s.Gross+math.Abs(term) }
	for k := 0; k <= c.Horizon; k++ {
		now, u := t+float64(k)*c.Dt, inputs[min(k, c.Horizon-1)]
		e.Signals(signals, now, x, u)
		for j, y := range slices.Concat(x, u, signals) {
			v := outputs[j]
			if miss := y - v.Target; k < c.Horizon {
				add(v.Weight*miss*miss + v.L1*math.Abs(y))
				add(v.Price * y)
			} else {
				add(v.Terminal * miss * miss)
			}
			if from := first(m, v); from <= k && k < from+c.Horizon {
				add(v.SoftPrice * v.Soft.Excess(y))
				s.Violation = max(s.Violation, v.Hard.Excess(y))
			}
		}
		stepper.Step(x, now, c.Dt, x, u)
	}
	return s
}

// String returns the case as a problem file, for `controller plan`.
func (c *Case) String() string {
	table := func(list []*Variable, entry func(v *Variable) string) string {
		var entries []string
		for _, v := range list {
			if text := entry(v); text != "" {
				entries = append(entries, text)
			}
		}
		return strings.NewReplacer("+Inf", ".inf", "-Inf", "-.inf").Replace(strings.Join(entries, ", "))
	}
	when := func(present bool, format string, args ...any) string {
		if !present {
			return ""
		}
		return fmt.Sprintf(format, args...)
	}
	all, nx, size := c.Outputs(), len(c.States), len(c.States)+len(c.Inputs)
	equation := func(v *Variable) string { return fmt.Sprintf("%s: %q", v.Name, v.Equation) }
	return fmt.Sprintf("name: %s\ndiscrete: %t\ninputs: [%s]\nsignals: {%s}\ndynamics: {%s}\ncontrol:\n  dt: %v\n  horizon: %d\n"+
		"  cost: {%s}\n  limits: {%s}\n  soft_limits: {%s}\n  regularizers: [%s]\nsimulation: {steps: 1, start: {%s}}\n",
		c.Name, c.Discrete, table(all[nx:size], func(v *Variable) string { return v.Name }),
		table(all[size:], equation), table(all[:nx], equation), c.Dt, c.Horizon,
		table(all, func(v *Variable) string {
			return when(v.Target != 0 || v.Weight != 0 || v.Terminal != 0 || v.Price != 0,
				"%s: {target: %v, weight: %v, terminal: %v, price: %v}", v.Name, v.Target, v.Weight, v.Terminal, v.Price)
		}),
		table(all, func(v *Variable) string {
			lower, upper := v.Hard.Ends()
			return when(v.Hard != nil, "%s: [%v, %v]", v.Name, lower, upper)
		}),
		table(all, func(v *Variable) string {
			lower, upper := v.Soft.Ends()
			return when(v.Soft != nil, "%s: {min: %v, max: %v, price: %v}", v.Name, lower, upper, v.SoftPrice)
		}),
		table(all, func(v *Variable) string { return when(v.L1 != 0, "{kind: l1, of: [%s], weight: %v}", v.Name, v.L1) }),
		table(all[:nx], func(v *Variable) string { return fmt.Sprintf("%s: %v", v.Name, v.Start) }))
}
