package rules

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
)

// barelyOn is the size, in spans, of an input that has to be on and would
// rather be zero.
const barelyOn = 1e-9

// Rounding is how far, in spans, a change may pass its limit to reach a mode:
// 0.4 is a step of 0.1 from 0.3, whatever floating point says.
const Rounding = 1e-12

// projection is a step so short that a prox with it only projects on the domain.
const projection = 1e-100

// Admit moves a plan, stage after stage, to one that obeys the rules, and
// advances h to its end.
func (r *Rules) Admit(plan []float64, h History) {
	for n := len(r.Inputs); len(plan) >= n; plan = plan[n:] {
		r.Project(plan[:n], h)
		r.Advance(h, plan[:n])
	}
}

// Project moves the inputs of one stage to nearby ones that obey the rules, and
// leaves them alone if they do already. A value that is not finite is replaced
// by the previous one. Where the rules cannot all hold, as after a limit was
// moved, the limit on the rate gives way first, and next the least times and
// the counts of starts.
func (r *Rules) Project(u []float64, h History) {
	for _, g := range r.Groups {
		if g.Modes {
			r.elect(g, u, h)
		}
	}
	r.ProjectIdle(u, h)
	for _, g := range r.Groups {
		if g.Modes { // another group may have had the mode turned off
			r.elect(g, u, h)
		}
	}
}

// ProjectIdle is Project for inputs outside a plan, where no mode has to be on.
func (r *Rules) ProjectIdle(u []float64, h History) {
	for j := range r.Inputs {
		v := u[j]
		if v-v != 0 {
			if v = h.Previous[j]; v-v != 0 {
				v = 0
			}
		}
		u[j] = r.nearest(j, v, h)
	}
	for _, g := range r.Groups {
		r.thin(g, u, h)
	}
	for _, p := range r.Penalties {
		r.enter(p, u, h)
	}
}

// Reach returns the values that input j can take one stage after previous.
func (r *Rules) Reach(j int, previous float64) (lo, hi float64) {
	limits := &r.Ranges[j]
	lo, hi = previous+limits.Down, previous+limits.Up
	if r.Inputs[j].Levels != nil {
		return lo - Rounding*limits.Span, hi + Rounding*limits.Span
	}
	if lo-previous < limits.Down {
		lo = math.Nextafter(lo, hi)
	}
	if hi-previous > limits.Up {
		hi = math.Nextafter(hi, lo)
	}
	return lo, hi
}

// loss ranks the ways to move an input: by each field in turn.
type loss struct {
	barred   bool // by a limit or a group
	early    bool
	tooFast  float64
	distance float64
}

func (a loss) less(b loss) bool {
	if a.barred != b.barred {
		return b.barred
	}
	if a.early != b.early {
		return b.early
	}
	if a.tooFast != b.tooFast {
		return a.tooFast < b.tooFast
	}
	return a.distance < b.distance
}

// nearest returns the best value near v that input j's own rules allow.
func (r *Rules) nearest(j int, v float64, h History) float64 {
	in, limits := &r.Inputs[j], &r.Ranges[j]
	from, to := r.Reach(j, h.Previous[j])
	if from <= v && v <= to && limits.Lower <= v && v <= limits.Upper {
		if m := in.ModeOf(v); m != nil && r.Wait(j, v, h) == 0 {
			return v
		}
	}
	// Beyond the limits a huge value would be equally far from every mode.
	v = float.Clip(v, limits.Lower, limits.Upper)
	best, least, found := v, loss{}, false
	for i := range in.Modes {
		m := &in.Modes[i]
		lo, hi := max(m.Lo, limits.Lower), min(m.Hi, limits.Upper)
		if lo > hi {
			continue
		}
		z := float.Clip(float.Clip(v, from, to), lo, hi)
		if z == 0 && m.Nonzero && in.Switches {
			z = r.Nudge(j, max(lo, from), min(hi, to))
		}
		l := loss{early: r.Wait(j, z, h) > 0, tooFast: max(from-z, z-to), distance: math.Abs(z - v)}
		if l.tooFast <= Rounding*limits.Span {
			l.tooFast = 0
		}
		if !found || l.less(least) {
			best, least, found = z, l, true
		}
	}
	return best
}

// Nudge returns a value next to zero that counts as on, if [lo, hi] has one.
func (r *Rules) Nudge(j int, lo, hi float64) float64 {
	size := barelyOn * r.Ranges[j].Span
	if hi > 0 {
		return min(size, hi)
	}
	return min(max(-size, lo), 0)
}

// elect turns on the one input of g for which the whole group loses least.
func (r *Rules) elect(g Group, u []float64, h History) {
	best, least := -1, loss{}
	for _, j := range g.Inputs {
		on := r.running(j)
		if on == 0 {
			continue
		}
		l := r.lossOf(j, on, h)
		if l.distance = math.Abs(u[j]/on - 1); !(l.distance <= 1) {
			l.distance = 1
		}
		for _, i := range g.Inputs {
			if i != j {
				other := r.lossOf(i, 0, h)
				l.early, l.tooFast = l.early || other.early, l.tooFast+other.tooFast
				l.barred = l.barred || !r.canRest(i)
			}
		}
		l.barred = l.barred || r.crowds(j, g, u)
		if best < 0 || l.less(least) || l == least && h.Previous[j] != 0 {
			best, least = j, l
		}
	}
	for _, j := range g.Inputs {
		if u[j] = 0; j == best {
			u[j] = r.running(j)
		}
	}
}

// crowds reports whether input j of g would overfill another group by being on.
func (r *Rules) crowds(j int, g Group, u []float64) bool {
	for _, other := range r.Inputs[j].Groups {
		count := 1
		for _, i := range r.Groups[other].Inputs {
			if u[i] != 0 && !slices.Contains(g.Inputs, i) {
				count++
			}
		}
		if count > r.Groups[other].Max {
			return true
		}
	}
	return false
}

// lossOf returns how far the value v breaks input j's times and rates.
func (r *Rules) lossOf(j int, v float64, h History) loss {
	from, to := r.Reach(j, h.Previous[j])
	return loss{early: r.Wait(j, v, h) > 0, tooFast: max(from-v, v-to, 0) / r.Ranges[j].Span}
}

// thin sets the inputs of g that lose least by it to zero, until few enough are left.
func (r *Rules) thin(g Group, u []float64, h History) {
	excess := -g.Max
	for _, j := range g.Inputs {
		if u[j] != 0 {
			excess++
		}
	}
	for ; excess > 0; excess-- {
		best, least := -1, loss{}
		for _, j := range g.Inputs {
			if u[j] == 0 || !r.canRest(j) {
				continue
			}
			l := r.lossOf(j, 0, h)
			l.distance = math.Abs(u[j]) / r.Ranges[j].Span
			if best < 0 || l.less(least) {
				best, least = j, l
			}
		}
		if best < 0 {
			return
		}
		u[best] = 0
	}
}

// enter moves the inputs into the domain of p, keeping their modes and their
// rates where it can.
func (r *Rules) enter(p Penalty, u []float64, h History) {
	x := r.gather(p, u)
	if p.Operator.Value(x) < math.Inf(1) {
		return
	}
	n := len(x)
	moved, lower, upper := r.moved[:n], r.lower[:n], r.upper[:n]
	for _, slowly := range [...]bool{true, false} {
		for i, j := range p.Inputs {
			lower[i], upper[i] = r.Ranges[j].Lower, r.Ranges[j].Upper
			if m := r.Inputs[j].ModeOf(x[i]); m != nil {
				lower[i], upper[i] = max(lower[i], m.Lo), min(upper[i], m.Hi)
			}
			if from, to := r.Reach(j, h.Previous[j]); slowly {
				lower[i], upper[i] = max(lower[i], min(from, x[i])), min(upper[i], max(to, x[i]))
			}
		}
		if r.adopt(p, u, moved, x, lower, upper) {
			return
		}
	}
	// These modes have no point in the domain. The previous inputs had one, or
	// else the smallest inputs are the likeliest to.
	for _, fresh := range [...]bool{false, true} {
		for i, j := range p.Inputs {
			v := h.Previous[j]
			if fresh {
				v = 0
			}
			x[i] = r.nearest(j, v, h)
			lower[i], upper[i] = x[i], x[i]
		}
		if r.adopt(p, u, moved, x, lower, upper) {
			for _, g := range r.Groups {
				r.thin(g, u, h)
			}
			return
		}
	}
}

// adopt projects x on the domain of p within the bounds, and on success copies
// the result into u.
func (r *Rules) adopt(p Penalty, u, moved, x, lower, upper []float64) bool {
	if !p.Operator.Prox(moved, x, projection, lower, upper) {
		return false
	}
	for i, v := range moved {
		if !(lower[i] <= v && v <= upper[i]) {
			return false
		}
	}
	if !(p.Operator.Value(moved) < math.Inf(1)) {
		return false
	}
	for i, j := range p.Inputs {
		u[j] = moved[i]
	}
	return true
}
