package lq

import "math"

// Measure sets Scale, Movable and Swing. The caller has set the Scale of each
// input to its span, and marked the continuous ones as Movable. prices is what
// the rules charge for a switch, typically.
func (m *Model) Measure(prices float64) {
	nx, nz := m.States, m.States+m.Inputs
	reach, next := m.reach[:m.Outputs*m.Width], m.reach[m.Outputs*m.Width:]
	m.measureReach(reach)
	// This ends once the inputs have reached every state: going on would make the
	// scales of an unstable plant grow without end.
	clear(m.Scale[:nx])
	clear(m.Movable[:nx])
	for grew := true; grew; {
		grew = false
		for j := range nx {
			var movable bool
			next[j], movable = m.spread(m.Row(reach, j), j)
			grew = grew || movable && !m.Movable[j]
			m.Movable[j] = m.Movable[j] || movable
		}
		for j, scale := range next[:nx] {
			if scale > m.Scale[j] {
				grew = grew || m.Scale[j] == 0
				m.Scale[j] = scale
			}
		}
	}
	for j := nz; j < m.Outputs; j++ {
		m.Scale[j], m.Movable[j] = m.spread(m.Row(reach, j), j)
	}

	m.Swing = 0
	for k := range m.Stages {
		s := &m.Stages[k]
		for j, scale := range m.Scale {
			m.Swing += scale * (math.Abs(s.Slope[j]) + scale*s.Weight[j])
		}
		for j := 0; j < nx && k == len(m.Stages)-1; j++ {
			m.Swing += m.Scale[j] * (math.Abs(s.Ahead[j]) + m.Scale[j]*s.Ahead[(1+j)*m.Width+j]/2)
		}
	}
	m.Swing = m.Swing/float64(len(m.Stages)) + prices
	for i, weight := range m.L1 {
		m.Swing += weight * m.Scale[nx+i]
	}
	if m.Swing > 0 {
		return
	}
	for j, scale := range m.Scale {
		m.Swing += scale * (m.Stages[0].Price[j] + scale*m.Stages[0].Square[j])
	}
	if !(m.Swing > 0) { // nothing costs anything, so any unit will do
		m.Swing = 1
	}
}

// measureReach writes the usual size of each entry of the Jacobian: its largest, but
// not far above its largest in either half of the horizon, unless that is 0. One stage at which the
// plant is nearly singular, as an empty tank is, then decides nothing.
func (m *Model) measureReach(reach []float64) {
	most, half := [2][]float64{reach, m.late}, len(m.Stages)/2
	clear(reach)
	clear(m.late)
	for k := range m.Stages {
		largest, jacobian := most[min(k/max(half, 1), 1)], m.Stages[k].Jacobian
		if from := (m.States + m.Inputs) * m.Width; !m.Thorough && k%4 != 1 && k != len(m.Stages)-1 { // a sample will do for the step, but a signal may count at one stage only
			largest, jacobian = largest[from:], jacobian[from:]
		}
		for at, a := range jacobian[:len(largest)] {
			if a = math.Abs(a); a > largest[at] {
				largest[at] = a
			}
		}
	}
	for at, late := range m.late {
		if early := reach[at]; early > 0 && late > 0 {
			reach[at] = min(max(early, late), 100*min(early, late))
		} else {
			reach[at] += late
		}
	}
}

// spread returns the most that one entry of z, other than self, moves an output,
// and whether a continuous input has a part in that.
func (m *Model) spread(reach []float64, self int) (scale float64, movable bool) {
	for l, a := range reach {
		if l != self && a > 0 {
			scale, movable = max(scale, a*m.Scale[l]), movable || m.Movable[l]
		}
	}
	return scale, movable
}

// Excess returns how far the value y of output j is past its limit, or 0.
func (s *Stage) Excess(j int, y float64) float64 { return max(s.Lower[j]-y, y-s.Upper[j], 0) }

// Limited reports whether output j has a limit.
func (s *Stage) Limited(j int) bool {
	return s.Lower[j] >= -math.MaxFloat64 || s.Upper[j] <= math.MaxFloat64
}

// Limited reports whether output j has a limit at some stage.
func (m *Model) Limited(j int) bool {
	for k := len(m.Stages) - 1; k >= 0; k-- {
		if m.Stages[k].Limited(j) {
			return true
		}
	}
	return false
}

// Extent is a size above zero for output j: its Scale, or else how near it comes to a limit.
func (m *Model) Extent(j int) float64 {
	if m.Scale[j] > 0 {
		return m.Scale[j]
	}
	extent := math.Inf(1)
	for k := range m.Stages {
		s := &m.Stages[k]
		for _, limit := range [...]float64{s.Lower[j], s.Upper[j]} {
			if gap := math.Abs(s.Value[j] - limit); gap > 0 {
				extent = min(extent, gap)
			}
		}
	}
	if extent > math.MaxFloat64 {
		return 1
	}
	return extent
}

// Stake returns what the inputs could gain of the cost, at the most or so. A term
// that they cannot move adds nothing, and one far from its target adds no more than
// they can take off it.
func (m *Model) Stake() (sum float64) {
	stages := float64(len(m.Stages))
	for k := range m.Stages {
		s := &m.Stages[k]
		for j, scale := range m.Scale {
			slope := math.Abs(s.Slope[j])
			if s.Weight[j] > 0 {
				scale = min(scale*stages, slope/(4*s.Weight[j]))
			}
			if sum += slope * scale; m.Soft[j] {
				excess := min(s.Excess(j, s.Value[j]), m.Scale[j]*stages)
				sum += excess * (s.Price[j] + excess*s.Square[j])
			}
		}
		for i, weight := range m.L1 {
			sum += weight * math.Abs(s.Value[m.States+i])
		}
	}
	return sum + 1e-9*m.Swing
}
