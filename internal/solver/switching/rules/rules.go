package rules

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Group lets at most Max of some inputs differ from zero at each stage.
type Group struct {
	Inputs []int
	Max    int
	// Modes asks for exactly one, of inputs that have levels. Max is then 1.
	Modes bool
}

// Lift makes the group ask nothing.
func (g *Group) Lift() { g.Max, g.Modes = len(g.Inputs), false }

// Operator is a regularizer known only by its value and its prox.
type Operator interface {
	// Value is +Inf outside the regularizer's domain.
	Value(x []float64) float64
	// Prox sets dst to a minimizer of Value(x) + |x-q|^2/(2 step) within the
	// bounds, and reports whether there is one.
	Prox(dst, q []float64, step float64, lower, upper []float64) bool
}

// Penalty applies an Operator to some inputs at each stage.
type Penalty struct {
	Inputs   []int
	Operator Operator
}

// Range holds the limits of one input.
type Range struct {
	Lower, Upper float64
	Down, Up     float64 // the least and the most change per stage
	Span         float64 // a typical size, above zero
}

// Rules holds everything that is asked of the inputs at a stage. Between calls,
// the Ranges may be changed, and so may what a group asks of its inputs.
type Rules struct {
	Inputs    []Rule
	Ranges    []Range
	Groups    []Group
	Penalties []Penalty

	clocks                     int       // the length of a History's
	point, moved, lower, upper []float64 // scratch for one penalty
}

// New returns the rules of the inputs, with every limit open. The caller
// has checked that the indices are in range and that no price is negative.
func New(inputs []Input, groups []Group, penalties []Penalty) *Rules {
	r := &Rules{Ranges: make([]Range, len(inputs)), Inputs: make([]Rule, len(inputs)), Penalties: penalties}
	for _, g := range groups {
		if g.Max >= len(g.Inputs) && !g.Modes {
			continue
		}
		for _, j := range g.Inputs {
			r.Inputs[j].Groups = append(r.Inputs[j].Groups, len(r.Groups))
		}
		r.Groups = append(r.Groups, g)
	}
	for _, p := range penalties {
		for _, j := range p.Inputs {
			r.Inputs[j].Penalized = true
		}
	}
	inf := math.Inf(1)
	for j := range inputs {
		in := &r.Inputs[j]
		r.Ranges[j] = Range{Lower: -inf, Upper: inf, Down: -inf, Up: inf, Span: 1}
		in.Input, in.clock = inputs[j], r.clocks
		if in.listModes(); in.Timed() {
			r.clocks += startClocks + in.MaxStarts
		}
	}
	scratch := func() []float64 { return make([]float64, len(inputs)) }
	r.point, r.moved, r.lower, r.upper = scratch(), scratch(), scratch(), scratch()
	return r
}

// Discrete reports whether every input is confined to levels.
func (r *Rules) Discrete() bool {
	for j := range r.Inputs {
		if r.Inputs[j].Levels == nil {
			return false
		}
	}
	return true
}

// Cost returns what the regularizers and the switches of one stage cost. A
// broken rule adds nothing, so that an input applied by hand can be priced too.
func (r *Rules) Cost(u, previous []float64) float64 {
	sum := r.Charges(u, previous)
	for j := range r.Inputs {
		sum += r.Inputs[j].L1 * math.Abs(u[j])
	}
	return sum
}

// Charges is Cost without the l1 prices.
func (r *Rules) Charges(u, previous []float64) float64 {
	sum := 0.0
	for j := range r.Inputs {
		sum += r.Inputs[j].charge(u[j], previous[j])
	}
	for _, p := range r.Penalties {
		if v := p.Operator.Value(r.gather(p, u)); v < math.Inf(1) {
			sum += v
		}
	}
	return sum
}

// gather copies the inputs that p covers into scratch.
func (r *Rules) gather(p Penalty, u []float64) []float64 {
	x := r.point[:len(p.Inputs)]
	for i, j := range p.Inputs {
		x[i] = u[j]
	}
	return x
}

// Room returns the interval through which input j can move from the value v with
// no change of mode. It takes no account of rates or penalties.
func (r *Rules) Room(j int, v float64) (lo, hi float64) {
	in := &r.Inputs[j]
	if in.Levels != nil {
		return v, v
	}
	m := in.ModeOf(v)
	if m == nil {
		return v, v
	}
	lo, hi = max(m.Lo, r.Ranges[j].Lower), min(m.Hi, r.Ranges[j].Upper)
	if edge := barelyOn * r.Ranges[j].Span; in.Switches && v > 0 {
		lo = max(lo, min(v, edge))
	} else if in.Switches && v < 0 {
		hi = min(hi, max(v, -edge))
	}
	return lo, hi
}

// Hull returns the least interval that holds every value allowed to input j.
func (r *Rules) Hull(j int) (lo, hi float64) {
	limits := &r.Ranges[j]
	lo, hi = math.Inf(1), math.Inf(-1)
	for _, m := range r.Inputs[j].Modes {
		if from, to := max(m.Lo, limits.Lower), min(m.Hi, limits.Upper); from <= to {
			lo, hi = min(lo, from), max(hi, to)
		}
	}
	return lo, hi
}

// Stuck returns an input to which the ranges leave no allowed value, or -1.
func (r *Rules) Stuck() int {
	for j := range r.Inputs {
		if lo, hi := r.Hull(j); lo > hi {
			return j
		}
	}
	for _, g := range r.Groups {
		forced, able := 0, false
		for _, j := range g.Inputs {
			if !r.canRest(j) {
				if forced++; forced > g.Max {
					return j
				}
			}
			able = able || r.running(j) != 0
		}
		if g.Modes && !able {
			return g.Inputs[0]
		}
	}
	for _, p := range r.Penalties {
		n := len(p.Inputs)
		for i, j := range p.Inputs {
			r.lower[i], r.upper[i] = r.Hull(j)
			r.point[i] = float.Clip(0, r.lower[i], r.upper[i])
		}
		if !p.Operator.Prox(r.moved[:n], r.point[:n], projection, r.lower[:n], r.upper[:n]) {
			return p.Inputs[0]
		}
	}
	return -1
}

// canRest reports whether input j may be zero.
func (r *Rules) canRest(j int) bool {
	return r.Ranges[j].Lower <= 0 && r.Ranges[j].Upper >= 0 && r.Inputs[j].ModeOf(0) != nil
}

// running returns the value at which input j, one of some modes, is on. It is
// zero if the limits allow none.
func (r *Rules) running(j int) float64 {
	lo, hi := r.Hull(j)
	if hi != 0 {
		return hi
	}
	return lo
}
