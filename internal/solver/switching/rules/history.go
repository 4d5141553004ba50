package rules

// Settled is the age of a switch that was long ago.
const Settled = 1 << 30

// The clocks of one input, in stages before the present one.
const (
	ageClock    = iota // since it last went on or off
	stayClock          // since its last switch
	startClocks        // since each of its last MaxStarts starts, the latest first
)

// History is what the rules remember of the stages before one.
type History struct {
	Previous []float64 // the inputs of the stage before
	Clocks   []int32   // of the inputs that are timed
}

// NewHistory returns the history of inputs that have long been zero.
func (r *Rules) NewHistory() History {
	h := History{Previous: make([]float64, len(r.Inputs)), Clocks: make([]int32, r.clocks)}
	h.Settle(nil)
	return h
}

// Settle makes h the history of inputs that have long been u.
func (h History) Settle(u []float64) {
	copy(h.Previous, u)
	for i := range h.Clocks {
		h.Clocks[i] = Settled
	}
}

// Set copies from into h.
func (h History) Set(from History) {
	copy(h.Previous, from.Previous)
	copy(h.Clocks, from.Clocks)
}

// Clocks returns how many stages ago a timed input last went on or off, last
// switched, and made each of its last starts. The caller may set them.
func (in *Rule) Clocks(h History) (age, stay *int32, starts []int32) {
	c := h.Clocks[in.clock:][:startClocks+in.MaxStarts]
	return &c[ageClock], &c[stayClock], c[startClocks:]
}

// Advance adds a stage with the inputs u to h.
func (r *Rules) Advance(h History, u []float64) {
	for j, v := range u {
		previous := h.Previous[j]
		if h.Previous[j] = v; v == previous || !r.Inputs[j].Timed() {
			continue
		}
		in := &r.Inputs[j]
		age, stay, starts := in.Clocks(h)
		if (v == in.Off) != (previous == in.Off) {
			*age = 0
		}
		if in.Switched(v, previous) {
			*stay = 0
		}
		if len(starts) > 0 && in.Started(v, previous) {
			copy(starts[1:], starts)
			starts[0] = 0
		}
	}
	for i, c := range h.Clocks {
		h.Clocks[i] = min(c+1, Settled)
	}
}

// Wait returns for how many more stages the least times and the count of starts
// keep input j from going to the value v.
func (r *Rules) Wait(j int, v float64, h History) int {
	in, previous := &r.Inputs[j], h.Previous[j]
	if !in.Timed() || !in.Switched(v, previous) {
		return 0
	}
	age, stay, starts := in.Clocks(h)
	wait := in.MinStay - int(*stay)
	if was := previous != in.Off; was != (v != in.Off) {
		wait = max(wait, in.Least(was)-int(*age))
	}
	if in.Within > 0 && in.Started(v, previous) {
		if len(starts) == 0 {
			return Settled
		}
		wait = max(wait, in.Within-int(starts[len(starts)-1]))
	}
	return max(wait, 0)
}

// Phase is what the stages to come need to know of one input's past, apart from
// its starts and its rate.
type Phase struct {
	Class      int32
	On         bool
	Lock, Stay int32 // the stages for which it must yet stay on or off, and in its class
}

// Phase returns the phase of input j after h.
func (r *Rules) Phase(j int, h History) Phase {
	in := &r.Inputs[j]
	m := in.ModeAt(h.Previous[j])
	p := Phase{Class: int32(m.Class), On: m.On}
	if in.Timed() {
		age, stay, _ := in.Clocks(h)
		p.Stay = max(int32(in.MinStay)-*stay, 0)
		p.Lock = max(int32(in.Least(m.On))-*age, p.Stay)
	}
	return p
}

// Held returns for how many more stages an input in phase p must stay just where it is.
func (in *Rule) Held(p Phase) int {
	if !p.On || len(in.Levels) == 2 {
		return int(p.Lock)
	}
	return int(p.Stay)
}

// Next returns the phase after one more stage in mode m, and what the stage is
// charged, but for its l1 price. It reports whether the least times allow it.
func (in *Rule) Next(p Phase, m *Mode) (next Phase, charge float64, allowed bool) {
	next, charge, allowed = Phase{int32(m.Class), m.On, p.Lock, p.Stay}, m.Price, true
	if next.Class != p.Class {
		charge, allowed, next.Stay = charge+in.SwitchPrice, p.Stay == 0, int32(in.MinStay)
		if m.On != p.On {
			allowed, next.Lock = p.Lock == 0, int32(in.Least(m.On))
			if m.On {
				charge += in.StartPrice
			}
		}
	}
	next.Stay = max(next.Stay-1, 0)
	next.Lock = max(next.Lock-1, next.Stay)
	return next, charge, allowed
}
