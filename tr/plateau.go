package tr

import "math"

// A step may carry an unknown to where it has no effect, as when an exponential underflows. The
// gradient vanishes there, though the point is no minimum, and no local test can tell. But the
// unknown had an effect where it came from, so the solver looks back that way before it stops.
const (
	glance     = 0.01 // the share of the way back within which a minimum shows its rise
	bisections = 30
	levelShare = 1e-12 // of the objective: a smaller rise is rounding
	lowerShare = 1e-9  // and a smaller fall is not worth going on for
)

// leavePlateau looks for a lower point between here and the start, one unknown at a time. It
// reports whether it moved to one, and any limit that kept it from going there. Without
// J'J to go by, each unknown that has moved costs a value of f.
func (m *model) leavePlateau(start []float64, tolerance float64) (found bool, limit Status) {
	objective := m.here.objective()
	level := levelShare * math.Abs(objective)
	for i, from := range start {
		way := from - m.here.x[i]
		if move := glance * way; move == 0 || m.dense != nil && m.dense.diagonal(i)*move*move > level {
			continue
		}
		to, lowest := m.lookBack(i, way, level)
		slight := lowerShare * math.Abs(objective)
		if m.dense == nil { // the tolerance is a slope, and allows for this much
			slight += tolerance * math.Abs(to-m.here.x[i])
		}
		if !(lowest < objective-slight) {
			continue
		}
		if limit = m.run.Exhausted(); limit != Running {
			return false, limit
		}
		m.run.Iterations++
		if m.trial.x[i] = to; m.evaluate(&m.trial) < objective && m.differentiate(&m.trial) {
			m.advance()
			m.sub.curvature.forget()
			return true, m.run.Report()
		}
	}
	return false, Running
}

// lookBack bisects for the place where the objective begins to rise, as unknown i goes
// back along its way. It returns the lowest point that it met.
func (m *model) lookBack(i int, way, level float64) (to, lowest float64) {
	copy(m.trial.x, m.here.x)
	to, lowest = m.here.x[i], m.here.objective()
	near, far, share := 0.0, 1.0, glance
	for k := 0; k <= bisections && m.run.Exhausted() == Running; k++ {
		m.trial.x[i] = m.here.x[i] + share*way
		switch objective := m.evaluate(&m.trial); {
		case objective < lowest && !math.IsInf(objective, 0):
			near, to, lowest = share, m.trial.x[i], objective
		case math.Abs(objective-lowest) <= level:
			near = share
		case k == 0, m.dense != nil && objective-lowest <= m.dense.diagonal(i)*share*way*share*way: // the rise of a minimum
			return to, lowest
		default:
			far = share
		}
		if share = (near + far) / 2; k == 0 {
			share = 1 // an unknown that has barely moved needs no more than this
		} else if near == 1 {
			break
		}
	}
	return to, lowest
}
