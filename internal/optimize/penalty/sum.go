package penalty

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Term is one regularizer on some of the coordinates. Its methods take whole
// vectors, and read and write only their own coordinates.
type Term interface {
	value(x []float64) float64
	prox(dst []float64, p *query) bool
	face(f *Face, x, gradient []float64)
	convex() bool
}

// query asks for the minimizer over lower <= x <= upper of
//
//	sum of (x_i - q_i)^2 / (2 metric_i) + step * h(x).
type query struct {
	q, metric, lower, upper []float64
	step                    float64
}

// Sum is a box plus terms on disjoint coordinates. It owns scratch space, so
// it serves one goroutine.
type Sum struct {
	lower, upper []float64
	terms        []Term
	ones         []float64
	shifted      []float64
	work         query
	ask          query
}

// NewSum returns the zero function of n coordinates.
func NewSum(n int) *Sum {
	return &Sum{
		lower: filled(n, math.Inf(-1)), upper: filled(n, math.Inf(1)),
		ones: filled(n, 1), shifted: make([]float64, n),
		work: query{q: make([]float64, n), lower: make([]float64, n), upper: make([]float64, n)},
	}
}

// Bounds returns the box, which a builder may narrow.
func (s *Sum) Bounds() (lower, upper []float64) { return s.lower, s.upper }

// Add adds a term whose coordinates no other term has.
func (s *Sum) Add(t Term) { s.terms = append(s.terms, t) }

// Convex reports whether the sum is known to be convex.
func (s *Sum) Convex() bool {
	for _, t := range s.terms {
		if !t.convex() {
			return false
		}
	}
	return true
}

// OnlyBounds reports whether the sum is zero throughout its box.
func (s *Sum) OnlyBounds() bool { return len(s.terms) == 0 }

// Value returns h(x), which is +Inf outside the domain.
func (s *Sum) Value(x []float64) float64 {
	for i, lower := range s.lower {
		if !(lower <= x[i] && x[i] <= s.upper[i]) {
			return math.Inf(1)
		}
	}
	total := 0.0
	for _, t := range s.terms {
		total += t.value(x)
	}
	return total
}

// Change returns h(to) - h(from) for two points inside the box. It subtracts
// coordinate by coordinate where it can, so a tiny change is not lost in a large h.
func (s *Sum) Change(from, to []float64) float64 {
	total := 0.0
	for _, t := range s.terms {
		if t, ok := t.(*separable); ok {
			total += t.change(from, to)
			continue
		}
		total += t.value(to) - t.value(from)
	}
	return total
}

// Prox sets dst to the minimizer over lower <= x <= upper of
// sum of (x_i - q_i)^2 / (2 metric_i) + step * h(x), and reports whether there
// is one. A nil metric is all ones, a nil bound is absent, and dst may be q.
func (s *Sum) Prox(dst, q []float64, step float64, metric, lower, upper []float64) bool {
	p := &s.ask
	*p = query{q: q, metric: metric, lower: s.lower, upper: s.upper, step: step}
	if metric == nil {
		p.metric = s.ones
	}
	if &dst[0] == &q[0] {
		p.q = s.work.q
		copy(p.q, q)
	}
	if lower != nil {
		p.lower = s.work.lower
		for i, own := range s.lower {
			p.lower[i] = float.Clip(lower[i], own, math.Inf(1))
		}
	}
	if upper != nil {
		p.upper = s.work.upper
		for i, own := range s.upper {
			p.upper[i] = float.Clip(upper[i], math.Inf(-1), own)
		}
	}
	found := true
	for i, lower := range p.lower {
		dst[i] = float.Clip(p.q[i], lower, p.upper[i])
		if !(lower <= p.upper[i]) {
			found = false
		}
	}
	for _, t := range s.terms {
		found = found && t.prox(dst, p)
	}
	return found
}

// ProxInBall is Prox with |x - center| <= radius added, for a convex sum and a
// center in the domain. With the ball's multiplier written as 1/share - 1, the
// answer is the plain prox of center + share (q - center) with the step
// share * step, and its distance from the center grows with share. For the l1
// norm, distance = radius is the paper's scalar equation, with eta = radius/share.
func (s *Sum) ProxInBall(dst, q []float64, step float64, center []float64, radius float64, lower, upper []float64) bool {
	copy(s.work.q, q)
	found := true
	excess := func(share float64) float64 {
		for i, c := range center {
			s.shifted[i] = c + share*(s.work.q[i]-c)
		}
		found = s.Prox(dst, s.shifted, share*step, nil, lower, upper)
		squares := 0.0
		for i, c := range center {
			squares += (dst[i] - c) * (dst[i] - c)
		}
		return math.Sqrt(squares) - radius
	}
	far := excess(1)
	if far <= 0 || !found {
		return found
	}
	near := excess(0)
	if near > 0 {
		return false
	}
	excess(root(excess, 0, 1, near, far))
	return found
}

// Project moves x to a nearest point of the domain, if it is outside, and
// reports whether it is inside afterwards.
func (s *Sum) Project(x []float64) bool {
	inside := func() bool { return s.Value(x) < math.Inf(1) }
	return inside() || s.Prox(x, x, 0, nil, nil, nil) && inside()
}

// root finds where f crosses zero, given f(a) = fa <= 0 < fb = f(b), by false
// position with the Illinois correction. It returns a point where f <= 0.
func root(f func(float64) float64, a, b, fa, fb float64) float64 {
	side := 0
	for i := 0; i < 200 && fa < 0 && math.Abs(b-a) > 0x1p-50*math.Abs(a); i++ {
		c := a + (b-a)*(fa/(fa-fb))
		if i%4 == 3 || !((c-a)*(b-c) > 0) {
			c = (a + b) / 2
		}
		if fc := f(c); fc <= 0 {
			if a, fa = c, fc; side < 0 {
				fb /= 2
			}
			side = -1
		} else {
			if b, fb = c, fc; side > 0 {
				fa /= 2
			}
			side = 1
		}
	}
	return a
}

func filled(n int, value float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = value
	}
	return v
}
