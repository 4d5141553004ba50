package penalty

import "math"

type modes struct{ of []int }

// Modes returns the constraint that one of the coordinates of is 1, and the others are 0.
func Modes(of []int) Term { return modes{of} }

func (modes) convex() bool { return false }

func (m modes) value(x []float64) float64 {
	count := 0
	for _, i := range m.of {
		if x[i] == 1 {
			count++
		} else if x[i] != 0 {
			return math.Inf(1)
		}
	}
	if count != 1 {
		return math.Inf(1)
	}
	return 0
}

// prox turns on the entry that gains most by it, or the one that cannot be 0.
func (m modes) prox(dst []float64, p *query) bool {
	best, most, forced := -1, math.Inf(-1), 0
	for _, i := range m.of {
		gain := (p.q[i] - 0.5) / p.metric[i]
		if p.lower[i] > 0 || p.upper[i] < 0 {
			forced, gain = forced+1, math.Inf(1)
		}
		if p.lower[i] <= 1 && 1 <= p.upper[i] && (best < 0 || gain > most) {
			best, most = i, gain
		}
		dst[i] = 0
	}
	if best < 0 {
		return false
	}
	dst[best] = 1
	return forced == 0 || forced == 1 && math.IsInf(most, 1)
}

func (m modes) face(f *Face, x, _ []float64) {
	for _, i := range m.of {
		f.Lower[i], f.Upper[i] = x[i], x[i]
	}
}
