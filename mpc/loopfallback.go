package mpc

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/model"
)

// stepJitter is the share of a Dt by which a time may fall short of a step, and count as that step.
const stepJitter = 0.25

// fallback is what the plant gets for want of a new plan: the rest of the last good
// one, and then the safe inputs.
type fallback struct {
	T      float64   `json:"t"`      // of its step 0
	Steps  int       `json:"steps"`  // that it lasts; 0 before the first action
	Inputs []float64 `json:"inputs"` // step after step; the last hold to the end
	Acted  float64   `json:"acted"`  // the time of the last inputs that the plant is known to have got
	Safe   bool      `json:"safe,omitempty"`
}

func (f *fallback) copy(from *fallback) {
	inputs := append(f.Inputs[:0], from.Inputs...)
	*f = *from
	f.Inputs = inputs
}

// hold makes the fallback one set of inputs, from time t for so many steps.
func (f *fallback) hold(t float64, inputs []float64, steps int) {
	*f = fallback{T: t, Steps: steps, Inputs: append(f.Inputs[:0], inputs...), Acted: t}
}

// step returns the step in force at time t. It is Steps once the fallback has run out.
func (f *fallback) step(t, dt float64) int {
	return int(float.Clip(math.Floor((t-f.T)/dt+stepJitter), 0, float64(f.Steps)))
}

// row returns the n inputs of step k.
func (f *fallback) row(k, n int) []float64 { return f.Inputs[min(k*n, len(f.Inputs)-n):][:n] }

// keepPlan makes the action just decided, and its plan, the fallback. It reports
// false if the solver has no plan.
func (l *Loop) keepPlan() bool {
	c, f := l.control, &l.fallback
	plan, n := c.part(c.solver.Planned(), 0), len(c.inputs)
	if plan.Stages == 0 {
		return false
	}
	f.hold(l.time, c.inputs, 1)
	starts := c.layout.starts
	if f.Steps = int(math.Ceil(starts[plan.Stages] - earlyShare)); l.lookahead > 0 {
		f.Steps = min(f.Steps, l.lookahead+1)
	}
	f.Inputs = f.Inputs[:f.Steps*n]
	for i := range n {
		u, k := c.inputs[i], 0
		bound := c.variables[model.Input][i].rateLimit != open || c.config.Moves > 0
		if row := plan.Row(plan.inputs + i); !bound && c.layout.even() && float.Finite(linalg.Dot(row, row)) {
			for step, u := range row[1:f.Steps] {
				f.Inputs[(step+1)*n+i] = u
			}
			continue
		}
		for step := 1; step < f.Steps; step++ {
			if before := u; float64(step) >= starts[k+1] { // a new stage begins
				k++
				if u = plan.input(i, k); !float.Finite(u) {
					f.Steps = step
				} else if bound {
					u = c.withinRate(i, k, u, before)
				}
			}
			f.Inputs[step*n+i] = u
		}
	}
	f.Inputs = f.Inputs[:f.Steps*n]
	return true
}

// fallBack writes the fallback's inputs for time t, and reports whether they are the safe ones.
func (l *Loop) fallBack(u []float64, t float64) (safe bool) {
	f := &l.fallback
	k := f.step(t, l.control.config.Dt)
	if safe = k == f.Steps || f.Safe; safe {
		l.safeInputs(u, t)
	} else {
		copy(u, f.row(k, len(u)))
	}
	l.confine(u)
	return safe
}

// safeInputs writes the safe inputs, as they are configured.
func (l *Loop) safeInputs(u []float64, t float64) {
	if copy(u, l.safe) > 0 {
		return
	}
	for i := range u {
		u[i] = l.control.guess(i, t)
	}
	l.control.switching.settle(u)
}

// confine moves inputs into the limits, which may have changed since they were chosen.
func (l *Loop) confine(u []float64) {
	moved := false
	for i, value := range u {
		u[i] = l.control.variables[model.Input][i].hard.clamp(value)
		moved = moved || u[i] != value
	}
	if moved {
		l.control.switching.settle(u)
	}
}

// Next returns what the plant should do if no action follows the last one: apply
// next[k] from (k+1) Dt after it, hold the last inputs until the time expires, and
// then apply the safe ones. The slices are the loop's.
func (l *Loop) Next() (next [][]float64, expires float64) {
	if l.control == nil {
		return nil, math.NaN()
	}
	f, config := &l.fallback, &l.control.config
	n := len(l.inputs)
	next = l.next[:0]
	for k := f.step(f.Acted, config.Dt) + 1; k*n < len(f.Inputs) && len(next) < cap(next); k++ {
		next = next[:len(next)+1]
		u := next[len(next)-1]
		copy(u, f.row(k, n))
		l.confine(u)
	}
	return next, min(f.T+config.Delay+float64(f.Steps)*config.Dt, math.MaxFloat64)
}

// missedSteps returns the steps of the fallback, from first up to but not including
// end, that the plant took by itself before m.
func (l *Loop) missedSteps(m *Measurement) (first, end int) {
	f, dt := &l.fallback, l.control.config.Dt
	// A step that is due at about the time of m is m's own.
	until := m.T - dt*(0.5+stepJitter)
	if l.lookahead == 0 {
		until = min(until, l.told)
	}
	first, end = f.step(f.Acted, dt)+1, f.step(until, dt)+1
	if first >= end || m.Applied == nil {
		return first, end
	}
	// What the plant says that it holds shows whether it did as it was told.
	same := func(a, b float64) bool { return math.Abs(a-b) <= 1e-6*math.Abs(b) }
	if !slices.EqualFunc(m.Applied, l.missedInputs(end-1), same) {
		return first, first
	}
	return first, end
}

// missedInputs returns what a plant that is left alone applies in step k of the fallback.
func (l *Loop) missedInputs(k int) []float64 {
	if k < l.fallback.Steps {
		return l.fallback.row(k, len(l.inputs))
	}
	l.safeInputs(l.inputs, l.time)
	return l.inputs
}
