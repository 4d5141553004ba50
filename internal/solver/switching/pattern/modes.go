package pattern

import "math"

// clearModes leaves every variable undecided.
func (s *Search) clearModes() {
	clear(s.current)
	clear(s.counts)
	s.changes, s.charges = 0, 0
}

// assign gives the undecided variable i the mode m, and returns what that costs.
func (s *Search) assign(i int, m *mode) float64 {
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

func (s *Search) count(i int, m *mode, by int) {
	if m != s.start[i] {
		s.changes += by
	}
	if m.nonzero {
		for _, g := range s.rule[i].groups {
			s.counts[s.stage[i]*len(s.rules.groups)+g] += by
		}
	}
}

// neighbors returns the modes of variable i's input a stage before and after, or nil.
func (s *Search) neighbors(i int) (before, after *mode) {
	if next := i + 2*s.nu; next < len(s.line) {
		after = s.line[next]
	}
	return s.line[i], after
}

// charge returns the price of mode m at variable i, with its switches to decided neighbors.
func (s *Search) charge(i int, m *mode) float64 {
	sum := m.price
	if price := s.rule[i].SwitchPrice; price > 0 {
		before, after := s.neighbors(i)
		if before != nil && before.class != m.class {
			sum += price
		}
		if after != nil && after.class != m.class {
			sum += price
		}
	}
	return sum
}

// fits reports whether variable i has room for mode m within its bounds.
func (s *Search) fits(i int, m *mode) bool {
	lo, hi := s.domain(i, m)
	return roomy(lo, hi, m)
}

func roomy(lo, hi float64, m *mode) bool {
	return lo < hi || lo == hi && (lo != 0 || !m.nonzero)
}

// allows reports whether the undecided variable i may take mode m, given the
// modes that are decided.
func (s *Search) allows(i int, m *mode) bool {
	in := s.rule[i]
	if m != s.start[i] && s.changes >= s.p.MaxChanges {
		return false
	}
	if m.nonzero {
		for _, g := range in.groups {
			if s.counts[s.stage[i]*len(s.rules.groups)+g] >= s.rules.groups[g].Max {
				return false
			}
		}
	}
	if limits := &s.rules.Ranges[i-s.stage[i]*s.nu]; limits.Up <= math.MaxFloat64 || limits.Down >= -math.MaxFloat64 {
		// At the window's ends, the bounds see to this.
		if before := i - s.nu; before >= 0 && !reaches(s.current[before], m, limits) {
			return false
		}
		if after := i + s.nu; after < s.n && !reaches(m, s.current[after], limits) {
			return false
		}
	}
	return in.MinOn <= 1 && in.MinOff <= 1 || s.lasts(i, m)
}

// reaches reports whether one step can lead from mode a to mode b.
func reaches(a, b *mode, limits *Range) bool {
	slack := rounding * limits.Span
	return a == nil || b == nil || b.lo-a.hi <= limits.Up+slack && b.hi-a.lo >= limits.Down-slack
}

// lasts reports whether mode m at variable i leaves every finished run of on or
// off stages long enough: its own, and those that it ends on either side.
func (s *Search) lasts(i int, m *mode) bool {
	in, at := s.rule[i], i+s.nu
	length, closed := 1, true
	for _, step := range [...]int{-s.nu, s.nu} {
		same, ends := s.run(at, step, m.on, in.least(m.on))
		length, closed = length+same, closed && ends
		if same == 0 && ends {
			if other, ends := s.run(at, step, !m.on, in.least(!m.on)); ends && other < in.least(!m.on) {
				return false
			}
		}
	}
	return !closed || length >= in.least(m.on)
}

// run counts the stages next to position at of the line, in one direction, that
// are on (or off), until it has seen enough. It reports whether a switch ends them.
func (s *Search) run(at, step int, on bool, enough int) (length int, ends bool) {
	for at += step; at < len(s.line) && s.line[at] != nil; at += step {
		switch {
		case s.line[at].on != on:
			return length, true
		case at < s.nu:
			return length + s.age[at], true
		case length >= enough && length > 0:
			return length, false
		}
		length++
	}
	return length, false
}
