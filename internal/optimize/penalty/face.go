package penalty

import "math"

// Face describes h near a point, on the piece where it is smooth. Coordinate i
// may move between Lower[i] and Upper[i], which are equal at a kink or a jump.
type Face struct {
	Lower, Upper []float64
	Slope        []float64 // the gradient of h
	Curve        []float64 // the diagonal part of its Hessian
	// Curved says that h is not quadratic on the face, so one Newton step does not finish.
	Curved bool

	radial []radial
}

// radial is the part weight * x x' of a Hessian, on some coordinates.
type radial struct {
	of     []int
	weight float64
}

// NewFace returns room for a face of s.
func (s *Sum) NewFace() *Face {
	n := len(s.lower)
	return &Face{
		Lower: make([]float64, n), Upper: make([]float64, n),
		Slope: make([]float64, n), Curve: make([]float64, n),
		radial: make([]radial, 0, len(s.terms)),
	}
}

// Face fills f for the point x, where the smooth part has the given gradient.
// The box is left to the caller.
func (s *Sum) Face(f *Face, x, gradient []float64) {
	for i := range x {
		f.Lower[i], f.Upper[i], f.Slope[i], f.Curve[i] = math.Inf(-1), math.Inf(1), 0, 0
	}
	f.radial, f.Curved = f.radial[:0], false
	for _, t := range s.terms {
		t.face(f, x, gradient)
	}
}

// AddRadial adds to dst the product of v with the part of the Hessian at x
// that is not in Curve.
func (f *Face) AddRadial(dst, v, x []float64) {
	for _, r := range f.radial {
		along := 0.0
		for _, i := range r.of {
			along += x[i] * v[i]
		}
		for _, i := range r.of {
			dst[i] += r.weight * along * x[i]
		}
	}
}

// Retract brings x, which moved along a face, back into every ball, without
// leaving the box.
func (s *Sum) Retract(x, lower, upper []float64) {
	for _, t := range s.terms {
		if b, ok := t.(*ball); ok && b.value(x) > 0 {
			copy(s.work.q, x)
			s.ask = query{q: s.work.q, metric: s.ones, lower: lower, upper: upper}
			b.prox(x, &s.ask)
		}
	}
}

// Jumps lists the values on neighbouring faces that each coordinate of x could
// take: a drop to zero, an add, the next level. Coordinate i can go to first[i]
// and to second[i], either of which may be NaN for none. An add lands near wanted[i].
func (s *Sum) Jumps(first, second, x, wanted []float64) {
	for i := range x {
		first[i], second[i] = math.NaN(), math.NaN()
	}
	for _, t := range s.terms {
		switch t := t.(type) {
		case *separable:
			for k, i := range t.of {
				if t.weights[k] > 0 {
					first[i], second[i] = t.shape.jumps(x[i], wanted[i], t.weights[k])
				}
			}
		case *cardinality:
			for _, i := range t.of {
				first[i], second[i] = toggle(x[i], wanted[i])
			}
		}
	}
}

// Each sets dst[i] to the part of h that depends on x[i] alone.
func (s *Sum) Each(dst, x []float64) {
	clear(dst)
	for _, t := range s.terms {
		if t, ok := t.(*separable); ok {
			for k, i := range t.of {
				dst[i] = t.shape.value(x[i], t.weights[k])
			}
		}
	}
}

// Level gives the coordinates of each user-written term the largest of their
// scales, because its prox takes one step length for them all.
func (s *Sum) Level(scale []float64) {
	for _, t := range s.terms {
		if t, ok := t.(*custom); ok {
			largest := 0.0
			for _, i := range t.of {
				largest = max(largest, scale[i])
			}
			for _, i := range t.of {
				scale[i] = largest
			}
		}
	}
}

// Observe tells the user-written terms that x is the prox of q, which gives
// them a subgradient there: their only source of a slope.
func (s *Sum) Observe(x, q []float64, step float64, metric []float64) {
	for _, t := range s.terms {
		if t, ok := t.(*custom); ok {
			for k, i := range t.of {
				t.slope[k] = (q[i] - x[i]) / (step * metric[i])
			}
		}
	}
}
