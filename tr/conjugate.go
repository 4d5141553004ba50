package tr

import "math"

// conjugate takes Newton steps along a face by conjugate gradients on the scaled unknowns, cut off at
// the edge of the region and at negative curvature.
type conjugate struct {
	q *subproblem
	// applyOn multiplies by B. v is 0 off the free coordinates, and only they are read from dst.
	applyOn    func(dst, v []float64, free []int)
	iterations int
	tolerance  float64 // on the residual, relative to the first

	residual, search, product []float64
}

func newConjugate(q *subproblem, iterations int, tolerance float64, applyOn func(dst, v []float64, free []int)) conjugate {
	vector := func() []float64 { return make([]float64, len(q.scale)) }
	return conjugate{q, applyOn, iterations, tolerance, vector(), vector(), vector()}
}

func (c *conjugate) newton(direction []float64, on *face) {
	r, p, bp, metric := c.residual, c.search, c.product, c.q.metric
	clear(direction)
	clear(p)
	squares := 0.0
	for _, i := range on.free {
		r[i] = -on.at.gradient[i] - on.Slope[i]
		p[i] = metric[i] * r[i]
		squares += r[i] * p[i]
	}
	first := squares
	for k := 0; k < c.iterations && c.q.run.Interrupted() == Running; k++ {
		// A small residual can hide a long step along a flat direction, so a few
		// iterations are taken whatever the tolerance.
		const least, exact = 6, 1e-12
		if squares <= exact*exact*first || k >= min(least, len(on.free)) && squares <= c.tolerance*c.tolerance*first {
			return
		}
		c.q.run.Products++
		c.applyOn(bp, p, on.free)
		on.AddRadial(bp, p, on.at.z)
		bend := 0.0
		for _, i := range on.free {
			bp[i] += on.Curve[i] * p[i]
			bend += p[i] * bp[i]
		}
		length, room := squares/bend, c.room(direction, on)
		last := !(bend > 0) || length >= room
		if last {
			if length = room; math.IsInf(room, 1) {
				return
			}
		}
		next := 0.0
		for _, i := range on.free {
			direction[i] += length * p[i]
			r[i] -= length * bp[i]
			next += metric[i] * r[i] * r[i]
		}
		if last {
			return
		}
		for _, i := range on.free {
			p[i] = metric[i]*r[i] + next/squares*p[i]
		}
		squares = next
	}
}

// room is how far the search direction can go from the direction so far. A
// max-norm region clips the step later, so it allows up to its whole width.
func (c *conjugate) room(direction []float64, on *face) float64 {
	q, p := c.q, c.search
	if q.region == MaxNorm {
		room := math.Inf(1)
		for _, i := range on.free {
			if reach := 2*q.radius/q.scale[i] - math.Copysign(1, p[i])*direction[i]; reach < room*math.Abs(p[i]) {
				room = reach / math.Abs(p[i])
			}
		}
		return room
	}
	ss, sp, pp := 0.0, 0.0, 0.0
	for i, x := range q.here.x {
		s := on.at.z[i] - x + direction[i]
		ss, sp, pp = ss+s*s, sp+s*p[i], pp+p[i]*p[i]
	}
	return (math.Sqrt(sp*sp+pp*max(q.radius*q.radius-ss, 0)) - sp) / pp
}
