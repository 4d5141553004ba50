package ode

import "slices"

// The most steps that a memo holds, and the most cells in all.
const memoSteps, memoCells = 256, 1 << 18

// memo keeps the stages of recent implicit steps. An optimizer differentiates
// the steps that it has just taken, and need not solve them again. Each entry
// holds all that its step depends on, so results are the same with or without it.
type memo struct {
	times []float64
	cells []float64 // for each step: its length, x, u, the parameters, and its stages
	size  int
	last  int // the entry last found
	next  int // the entry to give up next
}

func newMemo(size int) memo {
	steps := min(memoSteps, 1+memoCells/size)
	return memo{times: make([]float64, 0, steps), cells: make([]float64, steps*size), size: size}
}

// find returns the entry for a time, or nil. There is one at most, and steps come in order, forward or back.
func (m *memo) find(t float64) []float64 {
	i := max(m.last-1, 0)
	if i >= len(m.times) || m.times[i] != t {
		if i = m.last + 1; i >= len(m.times) || m.times[i] != t {
			i = slices.Index(m.times, t)
		}
	}
	if i < 0 {
		return nil
	}
	m.last = i
	return m.cells[i*m.size:][:m.size]
}

// recall fills in the stages of a step, if it has them.
func (m *memo) recall(points []float64, t, h float64, x, u, parameters []float64) bool {
	entry := m.find(t)
	if entry == nil || entry[0] != h {
		return false
	}
	entry = entry[1:]
	for _, part := range [...][]float64{x, u, parameters} {
		if !slices.Equal(entry[:len(part)], part) {
			return false
		}
		entry = entry[len(part):]
	}
	copy(points, entry)
	return true
}

func (m *memo) keep(points []float64, t, h float64, x, u, parameters []float64) {
	entry := m.find(t)
	if entry == nil {
		m.last, m.next = m.next, (m.next+1)%cap(m.times)
		m.times = m.times[:max(len(m.times), m.last+1)]
		m.times[m.last], entry = t, m.cells[m.last*m.size:]
	}
	entry[0], entry = h, entry[1:]
	for _, part := range [...][]float64{x, u, parameters, points} {
		entry = entry[copy(entry, part):]
	}
}
