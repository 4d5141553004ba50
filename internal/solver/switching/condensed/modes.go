package condensed

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// clearModes leaves every variable undecided.
func (s *Search) clearModes() {
	clear(s.current)
	clear(s.counts)
	s.charges = 0
}

// assign gives the undecided variable i the mode m, and returns what that costs.
func (s *Search) assign(i int, m *rules.Mode) float64 {
	s.current[i] = m
	s.count(i, m, 1)
	return s.charge(i, m)
}

// unassign undoes assign, and returns the same cost.
func (s *Search) unassign(i int) float64 {
	m := s.current[i]
	s.current[i] = nil
	s.count(i, m, -1)
	return s.charge(i, m)
}

func (s *Search) count(i int, m *rules.Mode, by int) {
	if m.Nonzero {
		for _, g := range s.rule[i].Groups {
			s.counts[s.stage[i]*len(s.rules.Groups)+g] += by
		}
	}
}

// neighbors returns the modes of variable i's input a stage before and after, or nil.
func (s *Search) neighbors(i int) (before, after *rules.Mode) {
	if next := i + 2*s.nu; next < len(s.line) {
		after = s.line[next]
	}
	return s.line[i], after
}

// charge returns the price of mode m at variable i, with its switches to decided neighbors.
func (s *Search) charge(i int, m *rules.Mode) float64 {
	sum := m.Price
	if in := s.rule[i]; in.Switches {
		before, after := s.neighbors(i)
		sum += switchPrice(in, before, m) + switchPrice(in, m, after)
	}
	return sum
}

// switchPrice returns what going from mode a to mode b costs, if both are decided.
func switchPrice(in *rules.Rule, a, b *rules.Mode) float64 {
	switch {
	case a == nil || b == nil || a.Class == b.Class:
		return 0
	case b.On && !a.On:
		return in.SwitchPrice + in.StartPrice
	}
	return in.SwitchPrice
}

// fits reports whether variable i has room for mode m within its bounds.
func (s *Search) fits(i int, m *rules.Mode) bool {
	lo, hi := s.domain(i, m)
	return roomy(lo, hi, m)
}

func roomy(lo, hi float64, m *rules.Mode) bool {
	return lo < hi || lo == hi && (lo != 0 || !m.Nonzero)
}

// allows reports whether the undecided variable i may take mode m, given the
// modes that are decided.
func (s *Search) allows(i int, m *rules.Mode) bool {
	in := s.rule[i]
	for _, g := range in.Groups {
		group, count := &s.rules.Groups[g], s.counts[s.stage[i]*len(s.rules.Groups)+g]
		if m.Nonzero && count >= group.Max || !m.Nonzero && group.Modes && count == 0 && s.lastOf(group, i) {
			return false
		}
	}
	if limits := &s.rules.Ranges[i-s.stage[i]*s.nu]; limits.Up <= math.MaxFloat64 || limits.Down >= -math.MaxFloat64 {
		// At the first stage, the bounds see to this.
		if before := i - s.nu; before >= 0 && !reaches(s.current[before], m, limits) {
			return false
		}
		if after := i + s.nu; after < s.n && !reaches(m, s.current[after], limits) {
			return false
		}
	}
	if !in.Timed() {
		return true
	}
	s.current[i] = m
	allowed := s.lasts(i, false) && (in.MinStay <= 1 || s.lasts(i, true)) && (in.Within == 0 || s.rationed(i%s.nu))
	s.current[i] = nil
	return allowed
}

// lastOf reports whether variable i is the only one of a group that is undecided at its stage.
func (s *Search) lastOf(group *rules.Group, i int) bool {
	for _, j := range group.Inputs {
		if other := s.stage[i]*s.nu + j; other != i && s.current[other] == nil {
			return false
		}
	}
	return true
}

// reaches reports whether one step can lead from mode a to mode b.
func reaches(a, b *rules.Mode, limits *rules.Range) bool {
	slack := rules.Rounding * limits.Span
	return a == nil || b == nil || b.Lo-a.Hi <= limits.Up+slack && b.Hi-a.Lo >= limits.Down-slack
}

// lasts reports whether the runs that variable i is in, or ends on either side, are
// long enough or may yet become so. They are runs of one class, or else of on or off.
func (s *Search) lasts(i int, byClass bool) bool {
	for at := i; at <= i+2*s.nu && at < len(s.line); at += s.nu {
		if s.line[at] != nil && s.short(at, byClass) {
			return false
		}
	}
	return true
}

// short reports whether switches cut short the run through position at of the line.
func (s *Search) short(at int, byClass bool) bool {
	j, m := at%s.nu, s.line[at]
	in := s.rule[j]
	least, owed := in.Least(m.On), s.phases[j].Lock
	if byClass {
		least, owed = in.MinStay, s.phases[j].Stay
	}
	same := func(at int) bool {
		other := s.line[at]
		return other != nil && other.On == m.On && (!byClass || other.Class == m.Class)
	}
	first, end := at, at+s.nu
	for end < len(s.line) && same(end) {
		end += s.nu
	}
	if end >= len(s.line) || s.line[end] == nil {
		return false
	}
	for first >= s.nu && same(first-s.nu) {
		first -= s.nu
	}
	if first < s.nu { // it began before the horizon
		return end/s.nu-1 < int(owed)
	}
	return s.line[first-s.nu] != nil && (end-first)/s.nu < least
}

// rationed reports whether the decided starts of input j are few enough.
func (s *Search) rationed(j int) bool {
	in, starts := s.rule[j], s.starts[:0]
	_, _, past := in.Clocks(s.p.Before)
	for at := len(past) - 1; at >= 0; at-- {
		starts = append(starts, -int(past[at]))
	}
	for i := j; i < s.n; i += s.nu {
		if before, m := s.line[i], s.current[i]; before != nil && m != nil && m.On && !before.On {
			starts = append(starts, s.stage[i])
			if s.stage[i]-starts[len(starts)-1-in.MaxStarts] < in.Within {
				return false
			}
		}
	}
	return true
}
