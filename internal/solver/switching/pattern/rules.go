package pattern

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Input holds the rules of one input. The zero value is a continuous input.
type Input struct {
	Levels      []float64   // the values it may take; nil allows any
	Box         *[2]float64 // an interval that it stays in, whatever its limits; or nil
	DeadZone    float64     // it is zero, or at least this in size
	L0, L1      float64     // the prices of not being zero, and of a unit of size
	SwitchPrice float64     // the price of a change of level, or between zero and nonzero
	// MinOn and MinOff are the fewest stages that it stays on, or off. Off is
	// zero, or the level nearest to zero.
	MinOn, MinOff int
}

// Cardinality lets at most Max of some inputs differ from zero at each stage.
type Cardinality struct {
	Inputs []int
	Max    int
}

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

// mode is one interval that an input may lie in.
type mode struct {
	lo, hi  float64
	price   float64
	class   int  // going from one class to another is a switch
	on      bool // for the least on and off times
	nonzero bool // for the cardinality limits
}

// rule is an Input with its modes worked out.
type rule struct {
	Input
	modes    []mode // in rising order
	groups   []int  // the cardinality limits that count it
	off      float64
	bits     float64 // log2 of the patterns that it adds at a stage, roughly
	switches bool    // a switch has a price or a least time
	general  bool    // a Penalty covers it
}

// Rules holds everything that is asked of the inputs at a stage.
type Rules struct {
	// Ranges may be changed between calls.
	Ranges []Range

	inputs    []rule
	groups    []Cardinality
	penalties []Penalty
	memory    int // the longest least time

	point, moved, lower, upper []float64 // scratch for one penalty
}

// NewRules returns the rules of the inputs, with every limit open. The caller
// has checked that the indices are in range and that no price is negative.
func NewRules(inputs []Input, groups []Cardinality, penalties []Penalty) *Rules {
	r := &Rules{Ranges: make([]Range, len(inputs)), inputs: make([]rule, len(inputs)), penalties: penalties}
	for _, g := range groups {
		if g.Max >= len(g.Inputs) {
			continue
		}
		for _, j := range g.Inputs {
			r.inputs[j].groups = append(r.inputs[j].groups, len(r.groups))
		}
		r.groups = append(r.groups, g)
	}
	for _, p := range penalties {
		for _, j := range p.Inputs {
			r.inputs[j].general = true
		}
	}
	inf := math.Inf(1)
	for j, in := range inputs {
		r.Ranges[j] = Range{Lower: -inf, Upper: inf, Down: -inf, Up: inf, Span: 1}
		r.inputs[j].Input = in
		r.inputs[j].listModes()
		r.memory = max(r.memory, in.MinOn, in.MinOff)
	}
	scratch := func() []float64 { return make([]float64, len(inputs)) }
	r.point, r.moved, r.lower, r.upper = scratch(), scratch(), scratch(), scratch()
	return r
}

func (in *rule) listModes() {
	in.switches = in.SwitchPrice > 0 || in.MinOn > 1 || in.MinOff > 1
	inf := math.Inf(1)
	active := func(lo, hi float64) mode {
		return mode{lo: lo, hi: hi, price: in.L0, class: 1, on: true, nonzero: true}
	}
	switch {
	case in.Levels != nil:
		in.listLevels()
	case in.DeadZone > 0:
		in.modes = []mode{active(-inf, -in.DeadZone), {}, active(in.DeadZone, inf)}
	case in.L0 > 0 || in.switches || in.groups != nil:
		in.modes = []mode{{}, active(-inf, inf)}
	default:
		in.modes = []mode{active(-inf, inf)}
	}
	if box := in.Box; box != nil {
		for i := range in.modes {
			m := &in.modes[i]
			m.lo, m.hi = max(m.lo, box[0]), min(m.hi, box[1])
		}
		in.modes = slices.DeleteFunc(in.modes, func(m mode) bool { return m.lo > m.hi })
	}
	// Least times leave fewer patterns, and among many levels few are in question.
	in.bits = math.Log2(float64(min(len(in.modes), 4)))
	if in.Levels == nil || len(in.modes) == 2 {
		in.bits = min(in.bits, 1.3) / math.Pow(float64(max(in.MinOn, 1)+max(in.MinOff, 1))/2, 0.6)
	}
}

func (in *rule) listLevels() {
	levels := slices.Clone(in.Levels)
	slices.Sort(levels)
	levels = slices.Compact(levels)
	in.Levels = slices.DeleteFunc(levels, func(v float64) bool { return v != 0 && math.Abs(v) < in.DeadZone })
	in.off = math.Inf(1)
	for _, v := range in.Levels {
		if math.Abs(v) < math.Abs(in.off) {
			in.off = v
		}
	}
	for _, v := range in.Levels {
		in.modes = append(in.modes, in.modeAt(v))
	}
}

// modeAt returns a mode that holds the value v alone, allowed or not.
func (in *rule) modeAt(v float64) mode {
	m := mode{lo: v, hi: v, on: v != in.off, nonzero: v != 0}
	if m.nonzero {
		m.price, m.class = in.L0, 1
	}
	if in.Levels != nil {
		m.class = slices.Index(in.Levels, v)
	}
	return m
}

// modeOf returns the mode that holds v, or nil.
func (in *rule) modeOf(v float64) *mode {
	for i := range in.modes {
		if m := &in.modes[i]; m.lo <= v && v <= m.hi {
			return m
		}
	}
	return nil
}

// least is the fewest stages that the input stays on, or off.
func (in *rule) least(on bool) int {
	if on {
		return in.MinOn
	}
	return in.MinOff
}

// Memory returns the longest least on or off time.
func (r *Rules) Memory() int { return r.memory }

// Discrete reports whether every input is confined to levels.
func (r *Rules) Discrete() bool {
	for j := range r.inputs {
		if r.inputs[j].Levels == nil {
			return false
		}
	}
	return true
}

// Cost returns what the regularizers and the switches of one stage cost. A
// broken rule adds nothing, so that an input applied by hand can be priced too.
func (r *Rules) Cost(u, previous []float64) float64 {
	sum := r.Charges(u, previous)
	for j := range r.inputs {
		sum += r.inputs[j].L1 * math.Abs(u[j])
	}
	return sum
}

// Charges is Cost without the l1 prices.
func (r *Rules) Charges(u, previous []float64) float64 {
	sum := 0.0
	for j := range r.inputs {
		in, v := &r.inputs[j], u[j]
		if v != 0 {
			sum += in.L0
		}
		if in.SwitchPrice > 0 && v != previous[j] && (in.Levels != nil || v == 0 || previous[j] == 0) {
			sum += in.SwitchPrice
		}
	}
	for _, p := range r.penalties {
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
	in := &r.inputs[j]
	m := in.modeOf(v)
	if in.Levels != nil || m == nil || v == 0 && in.general {
		return v, v
	}
	lo, hi = max(m.lo, r.Ranges[j].Lower), min(m.hi, r.Ranges[j].Upper)
	if edge := barelyOn * r.Ranges[j].Span; in.switches && v > 0 {
		lo = max(lo, min(v, edge))
	} else if in.switches && v < 0 {
		hi = min(hi, max(v, -edge))
	}
	return lo, hi
}

// Hull returns the least interval that holds every value allowed to input j.
func (r *Rules) Hull(j int) (lo, hi float64) {
	limits := &r.Ranges[j]
	lo, hi = math.Inf(1), math.Inf(-1)
	for _, m := range r.inputs[j].modes {
		if from, to := max(m.lo, limits.Lower), min(m.hi, limits.Upper); from <= to {
			lo, hi = min(lo, from), max(hi, to)
		}
	}
	return lo, hi
}

// Stuck returns an input to which the ranges leave no allowed value, or -1.
func (r *Rules) Stuck() int {
	for j := range r.inputs {
		if lo, hi := r.Hull(j); lo > hi {
			return j
		}
	}
	for _, g := range r.groups {
		forced := 0
		for _, j := range g.Inputs {
			if !r.canRest(j) {
				if forced++; forced > g.Max {
					return j
				}
			}
		}
	}
	for _, p := range r.penalties {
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
	return r.Ranges[j].Lower <= 0 && r.Ranges[j].Upper >= 0 && r.inputs[j].modeOf(0) != nil
}

// On reports whether input j counts as on at the value v.
func (r *Rules) On(j int, v float64) bool { return v != r.inputs[j].off }

// Penalized reports whether a Penalty covers input j.
func (r *Rules) Penalized(j int) bool { return r.inputs[j].general }

// Input returns the rules of input j.
func (r *Rules) Input(j int) *Input { return &r.inputs[j].Input }
