package rules

import (
	"math"
	"slices"
)

// Input holds the rules of one input. The zero value is a continuous input.
// Off is zero, or the level nearest to zero, and a start is a change from off to on.
type Input struct {
	Levels      []float64   // the values it may take; nil allows any
	Box         *[2]float64 // an interval that it stays in, whatever its limits; or nil
	DeadZone    float64     // it is zero, or at least this in size
	L0, L1      float64     // the prices of not being zero, and of a unit of size
	SwitchPrice float64     // the price of a change of level, or between zero and nonzero
	StartPrice  float64
	// The fewest stages that it stays on, off, and at any one level.
	MinOn, MinOff, MinStay int
	// Any run of Within stages has at most MaxStarts starts. A Within of 0 is no limit.
	MaxStarts, Within int
}

// Mode is one interval that an input may lie in.
type Mode struct {
	Lo, Hi  float64
	Price   float64
	Class   int  // going from one class to another is a switch
	On      bool // for least times and starts
	Nonzero bool // for groups
}

// Rule is an Input with its modes worked out.
type Rule struct {
	Input
	Modes     []Mode
	Groups    []int // those that count it
	Off       float64
	Switches  bool // a switch has a price, or is not always allowed
	Penalized bool // a Penalty covers it

	clock int // where its clocks start in a History
}

func (in *Rule) listModes() {
	if in.Levels == nil || len(in.Levels) == 2 { // on and off are all that it can stay at
		in.MinOn, in.MinOff, in.MinStay = max(in.MinOn, in.MinStay), max(in.MinOff, in.MinStay), 0
	}
	if 2*in.MaxStarts >= in.Within && in.MaxStarts > 0 { // starts are at least two stages apart
		in.MaxStarts, in.Within = 0, 0
	}
	in.Switches = in.SwitchPrice > 0 || in.StartPrice > 0 || in.Timed()
	inf := math.Inf(1)
	active := func(lo, hi float64) Mode {
		return Mode{Lo: lo, Hi: hi, Price: in.L0, Class: 1, On: true, Nonzero: true}
	}
	switch {
	case in.Levels != nil:
		in.listLevels()
	case in.DeadZone > 0:
		in.Modes = []Mode{active(-inf, -in.DeadZone), {}, active(in.DeadZone, inf)}
	case in.L0 > 0 || in.Switches || in.Groups != nil:
		in.Modes = []Mode{{}, active(-inf, inf)}
	default:
		in.Modes = []Mode{active(-inf, inf)}
	}
	if box := in.Box; box != nil {
		for i := range in.Modes {
			m := &in.Modes[i]
			m.Lo, m.Hi = max(m.Lo, box[0]), min(m.Hi, box[1])
		}
		in.Modes = slices.DeleteFunc(in.Modes, func(m Mode) bool { return m.Lo > m.Hi })
	}
}

func (in *Rule) listLevels() {
	levels := slices.Clone(in.Levels)
	slices.Sort(levels)
	levels = slices.Compact(levels)
	in.Levels = slices.DeleteFunc(levels, func(v float64) bool { return v != 0 && math.Abs(v) < in.DeadZone })
	in.Off = math.Inf(1)
	for _, v := range in.Levels {
		if math.Abs(v) < math.Abs(in.Off) {
			in.Off = v
		}
	}
	for _, v := range in.Levels {
		in.Modes = append(in.Modes, in.ModeAt(v))
	}
}

// Timed reports whether the input's past can forbid a switch.
func (in *Rule) Timed() bool { return max(in.MinOn, in.MinOff, in.MinStay) > 1 || in.Within > 0 }

// ModeAt returns a mode that holds the value v alone, allowed or not.
func (in *Rule) ModeAt(v float64) Mode {
	m := Mode{Lo: v, Hi: v, On: v != in.Off, Nonzero: v != 0}
	if m.Nonzero {
		m.Price, m.Class = in.L0, 1
	}
	if in.Levels != nil {
		m.Class = slices.Index(in.Levels, v)
	}
	return m
}

// ModeOf returns the first mode that holds v, or nil.
func (in *Rule) ModeOf(v float64) *Mode {
	for i := range in.Modes {
		if m := &in.Modes[i]; m.Lo <= v && v <= m.Hi {
			return m
		}
	}
	return nil
}

// Least returns the fewest stages that the input stays on, or off.
func (in *Rule) Least(on bool) int {
	if on {
		return in.MinOn
	}
	return in.MinOff
}

// Switched reports whether going from the value previous to v is a switch.
func (in *Rule) Switched(v, previous float64) bool {
	return v != previous && (in.Levels != nil || v == 0 || previous == 0)
}

// Started reports whether going from the value previous to v is a start.
func (in *Rule) Started(v, previous float64) bool { return previous == in.Off && v != in.Off }

// charge returns what the value v costs after previous, but for its l1 price.
func (in *Rule) charge(v, previous float64) (sum float64) {
	if v != 0 {
		sum = in.L0
	}
	if in.Switched(v, previous) {
		sum += in.SwitchPrice
	}
	if in.Started(v, previous) {
		sum += in.StartPrice
	}
	return sum
}
