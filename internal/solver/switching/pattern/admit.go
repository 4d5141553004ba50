package pattern

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Settled is the age of an input that may switch at once.
const Settled = 1 << 30

// barelyOn is the size, in spans, of an input that has to be on and would
// rather be zero.
const barelyOn = 1e-9

// rounding is how far, in spans, a change may pass its limit to reach a mode:
// 0.4 is a step of 0.1 from 0.3, whatever floating point says.
const rounding = 1e-12

// projection is a step so short that a prox with it only projects on the domain.
const projection = 1e-100

// History is what the rules remember of the stages before one.
type History struct {
	Previous []float64 // the inputs of the stage before
	Age      []int     // for how many stages each has been on, or off
}

// NewHistory returns the history of inputs that have long been zero.
func (r *Rules) NewHistory() History {
	h := History{Previous: make([]float64, len(r.inputs)), Age: make([]int, len(r.inputs))}
	h.Settle()
	return h
}

// Settle lets every input switch at once.
func (h History) Settle() {
	for j := range h.Age {
		h.Age[j] = Settled
	}
}

// Set copies from into h.
func (h History) Set(from History) {
	copy(h.Previous, from.Previous)
	copy(h.Age, from.Age)
}

// Advance adds a stage with the inputs u to h.
func (r *Rules) Advance(h History, u []float64) {
	for j := range r.inputs {
		if off := r.inputs[j].off; (u[j] == off) != (h.Previous[j] == off) {
			h.Age[j] = 0
		}
		h.Age[j], h.Previous[j] = min(h.Age[j]+1, Settled), u[j]
	}
}

// Admit moves a plan, stage after stage, to one that obeys the rules, and
// advances h to its end.
func (r *Rules) Admit(plan []float64, h History) {
	for n := len(r.inputs); len(plan) >= n; plan = plan[n:] {
		r.Project(plan[:n], h)
		r.Advance(h, plan[:n])
	}
}

// Project moves the inputs of one stage to nearby ones that obey the rules, and
// leaves them alone if they do already. A value that is not finite is replaced
// by the previous one. Where the rules cannot all hold, as after a limit was
// moved, the limit on the rate gives way first and the least times next.
func (r *Rules) Project(u []float64, h History) {
	for j := range r.inputs {
		v := u[j]
		if v-v != 0 {
			if v = h.Previous[j]; v-v != 0 {
				v = 0
			}
		}
		u[j] = r.nearest(j, v, h)
	}
	for _, g := range r.groups {
		r.thin(g, u, h)
	}
	for _, p := range r.penalties {
		r.enter(p, u, h)
	}
}

// reach returns the values that input j can take one stage after previous.
func (r *Rules) reach(j int, previous float64) (lo, hi float64) {
	limits := &r.Ranges[j]
	lo, hi = previous+limits.Down, previous+limits.Up
	if r.inputs[j].Levels != nil {
		return lo - rounding*limits.Span, hi + rounding*limits.Span
	}
	if lo-previous < limits.Down {
		lo = math.Nextafter(lo, hi)
	}
	if hi-previous > limits.Up {
		hi = math.Nextafter(hi, lo)
	}
	return lo, hi
}

// early reports whether going on, or off, would cut input j's least time short.
func (r *Rules) early(j int, on bool, h History) bool {
	in := &r.inputs[j]
	was := h.Previous[j] != in.off
	return on != was && h.Age[j] < in.least(was)
}

// loss ranks the ways to move an input: by each field in turn.
type loss struct {
	early    bool
	tooFast  float64
	distance float64
}

func (a loss) less(b loss) bool {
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
	in, limits := &r.inputs[j], &r.Ranges[j]
	from, to := r.reach(j, h.Previous[j])
	if from <= v && v <= to && limits.Lower <= v && v <= limits.Upper {
		if m := in.modeOf(v); m != nil && !r.early(j, m.on, h) {
			return v
		}
	}
	// Beyond the limits a huge value would be equally far from every mode.
	v = float.Clip(v, limits.Lower, limits.Upper)
	best, least, found := v, loss{}, false
	for i := range in.modes {
		m := &in.modes[i]
		lo, hi := max(m.lo, limits.Lower), min(m.hi, limits.Upper)
		if lo > hi {
			continue
		}
		z := float.Clip(float.Clip(v, from, to), lo, hi)
		if z == 0 && m.nonzero && in.switches {
			z = r.nudge(j, max(lo, from), min(hi, to))
		}
		l := loss{r.early(j, z != in.off, h), max(from-z, z-to), math.Abs(z - v)}
		if l.tooFast <= rounding*limits.Span {
			l.tooFast = 0
		}
		if !found || l.less(least) {
			best, least, found = z, l, true
		}
	}
	return best
}

// nudge returns a value next to zero that counts as on, if [lo, hi] has one.
func (r *Rules) nudge(j int, lo, hi float64) float64 {
	size := barelyOn * r.Ranges[j].Span
	if hi > 0 {
		return min(size, hi)
	}
	return min(max(-size, lo), 0)
}

// thin sets the inputs of g that lose least by it to zero, until few enough are left.
func (r *Rules) thin(g Cardinality, u []float64, h History) {
	excess := -g.Max
	for _, j := range g.Inputs {
		if u[j] != 0 {
			excess++
		}
	}
	for ; excess > 0; excess-- {
		best, least := -1, loss{}
		for _, j := range g.Inputs {
			limits := &r.Ranges[j]
			if u[j] == 0 || !r.canRest(j) {
				continue
			}
			from, to := r.reach(j, h.Previous[j])
			l := loss{r.early(j, false, h), max(from, -to, 0) / limits.Span, math.Abs(u[j]) / limits.Span}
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
			if m := r.inputs[j].modeOf(x[i]); m != nil {
				lower[i], upper[i] = max(lower[i], m.lo), min(upper[i], m.hi)
			}
			if from, to := r.reach(j, h.Previous[j]); slowly {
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
			for _, g := range r.groups {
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
