package penalty

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Shape is a function of one coordinate, with a weight w > 0.
type Shape interface {
	value(x, w float64) float64
	// prox minimizes (x - q)^2 / 2 + t * value(x, w) over [lower, upper].
	prox(q, t, w, lower, upper float64) (x float64, found bool)
	// piece returns the interval about x on which the function is smooth, and its derivatives at x.
	piece(x, w float64) (lower, upper, slope, curve float64)
	jumps(x, wanted, w float64) (first, second float64)
}

type separable struct {
	of      []int
	weights []float64
	shape   Shape
}

// Separable returns the sum of a shape over the coordinates of.
func Separable(of []int, weights []float64, shape Shape) Term {
	return &separable{of, weights, shape}
}

func (s *separable) convex() bool { return s.shape == Abs{} }

func (s *separable) value(x []float64) float64 {
	total := 0.0
	for k, i := range s.of {
		total += s.shape.value(x[i], s.weights[k])
	}
	return total
}

func (s *separable) change(from, to []float64) float64 {
	total := 0.0
	for k, i := range s.of {
		switch w := s.weights[k]; {
		case from[i] == to[i]:
		case s.convex():
			total += w * (math.Abs(to[i]) - math.Abs(from[i]))
		default:
			total += s.shape.value(to[i], w) - s.shape.value(from[i], w)
		}
	}
	return total
}

func (s *separable) prox(dst []float64, p *query) bool {
	for k, i := range s.of {
		if w := s.weights[k]; w > 0 {
			x, found := s.shape.prox(p.q[i], p.step*p.metric[i], w, p.lower[i], p.upper[i])
			if !found {
				return false
			}
			if dst[i] = x; x == 0 {
				dst[i] = 0 // never -0
			}
		}
	}
	return true
}

func (s *separable) face(f *Face, x, _ []float64) {
	for k, i := range s.of {
		if w := s.weights[k]; w > 0 {
			f.Lower[i], f.Upper[i], f.Slope[i], f.Curve[i] = s.shape.piece(x[i], w)
		}
	}
	switch s.shape.(type) {
	case Root, Folded:
		f.Curved = true
	}
}

// best keeps the cheapest of the points offered to it; of equals, the first.
type best struct {
	q, lower, upper float64
	x, cost         float64
	found           bool
}

func (b *best) offer(x, penalty float64) {
	cost := (x-b.q)*(x-b.q)/2 + penalty
	if b.lower <= x && x <= b.upper && !math.IsInf(x, 0) && (!b.found || cost < b.cost) {
		b.x, b.cost, b.found = x, cost, true
	}
}

// halfLine is the side of zero that x is on, or zero alone.
func halfLine(x float64) (lower, upper, sign float64) {
	switch {
	case x > 0:
		return 0, math.Inf(1), 1
	case x < 0:
		return math.Inf(-1), 0, -1
	}
	return 0, 0, 0
}

// wholeLine lets a nonzero x go anywhere, and holds a zero.
func wholeLine(x float64) (lower, upper float64) {
	if x == 0 {
		return 0, 0
	}
	return math.Inf(-1), math.Inf(1)
}

func toggle(x, wanted float64) (first, second float64) {
	if x != 0 {
		return 0, math.NaN()
	}
	return wanted, math.NaN()
}

// Abs is w |x|.
type Abs struct{}

func (Abs) value(x, w float64) float64 { return w * math.Abs(x) }

func (Abs) prox(q, t, w, lower, upper float64) (float64, bool) {
	return BoxedAbs{w, lower, upper}.Prox(q, 0, t), true
}

func (Abs) piece(x, w float64) (lower, upper, slope, curve float64) {
	lower, upper, sign := halfLine(x)
	return lower, upper, sign * w, 0
}

func (Abs) jumps(_, _, _ float64) (first, second float64) { return math.NaN(), math.NaN() }

// Count is w where x is not 0.
type Count struct{}

func (Count) value(x, w float64) float64 {
	if x == 0 {
		return 0
	}
	return w
}

func (Count) prox(q, t, w, lower, upper float64) (float64, bool) {
	x := float.Clip(q, lower, upper)
	if lower <= 0 && 0 <= upper && x*(q-x/2) <= t*w {
		return 0, true
	}
	return x, true
}

func (Count) piece(x, _ float64) (lower, upper, slope, curve float64) {
	lower, upper = wholeLine(x)
	return lower, upper, 0, 0
}

func (Count) jumps(x, wanted, _ float64) (first, second float64) { return toggle(x, wanted) }

// Root is w sqrt|x|.
type Root struct{}

func (Root) value(x, w float64) float64 { return w * math.Sqrt(math.Abs(x)) }

func (r Root) prox(q, t, w, lower, upper float64) (float64, bool) {
	b := best{q: q, lower: lower, upper: upper}
	for _, x := range [...]float64{0, lower, upper} {
		b.offer(x, t*r.value(x, w))
	}
	// The one local minimum away from zero solves a cubic in sqrt|x|.
	third := math.Abs(q) / 3
	if c := t * w / (4 * third * math.Sqrt(third)); c <= 1 {
		x := q
		if c > 0 {
			x = 2 * q / 3 * (1 + math.Cos(2*(math.Pi-math.Acos(c))/3))
		}
		b.offer(x, t*r.value(x, w))
	}
	return b.x, b.found
}

func (Root) piece(x, w float64) (lower, upper, slope, curve float64) {
	if x == 0 {
		return 0, 0, 0, 0
	}
	lower, upper, sign := halfLine(x)
	slope = sign * w / (2 * math.Sqrt(math.Abs(x)))
	return lower, upper, slope, -slope / (2 * x)
}

func (Root) jumps(x, wanted, _ float64) (first, second float64) { return toggle(x, wanted) }

// Folded has slope w up to |x| = Bend*w, and from there a slope that falls
// evenly to 0 at |x| = Flat*w. MCP has Bend 0, and SCAD has Bend 1.
type Folded struct{ Bend, Flat float64 }

func (f Folded) value(x, w float64) float64 {
	size := min(math.Abs(x), f.Flat*w)
	past := max(size-f.Bend*w, 0)
	return w*size - past*past/(2*(f.Flat-f.Bend))
}

func (f Folded) prox(q, t, w, lower, upper float64) (float64, bool) {
	b := best{q: q, lower: lower, upper: upper}
	size, span := math.Abs(q), f.Flat-f.Bend
	// The stationary point of each quadratic piece, held to that piece.
	linear := float.Clip(size-t*w, 0, f.Bend*w)
	bent := f.Bend * w
	if t < span {
		bent = float.Clip((size*span-t*f.Flat*w)/(span-t), f.Bend*w, f.Flat*w)
	}
	for _, x := range [...]float64{
		0, math.Copysign(linear, q), math.Copysign(bent, q), math.Copysign(max(size, f.Flat*w), q), lower, upper,
	} {
		b.offer(x, t*f.value(x, w))
	}
	return b.x, b.found
}

func (f Folded) piece(x, w float64) (lower, upper, slope, curve float64) {
	lower, upper, sign := halfLine(x)
	switch size, span := math.Abs(x), f.Flat-f.Bend; {
	case size <= f.Bend*w:
		slope = sign * w
	case size < f.Flat*w:
		slope, curve = sign*(f.Flat*w-size)/span, -1/span
	}
	return lower, upper, slope, curve
}

func (Folded) jumps(x, wanted, _ float64) (first, second float64) { return toggle(x, wanted) }

// Levels allows only its values, which are sorted.
type Levels struct{ Values []float64 }

func (l *Levels) value(x, _ float64) float64 {
	if _, found := slices.BinarySearch(l.Values, x); found {
		return 0
	}
	return math.Inf(1)
}

func (l *Levels) prox(q, _, _, lower, upper float64) (float64, bool) {
	inside := float.Clip(q, lower, upper)
	b := best{q: inside, lower: lower, upper: upper}
	k, _ := slices.BinarySearch(l.Values, inside)
	for _, x := range l.Values[max(k-1, 0):min(k+1, len(l.Values))] {
		b.offer(x, 0)
	}
	return b.x, b.found
}

func (*Levels) piece(x, _ float64) (lower, upper, slope, curve float64) { return x, x, 0, 0 }

func (l *Levels) jumps(x, _, _ float64) (first, second float64) {
	first, second = math.NaN(), math.NaN()
	k, _ := slices.BinarySearch(l.Values, x)
	if k > 0 {
		first = l.Values[k-1]
	}
	if k+1 < len(l.Values) {
		second = l.Values[k+1]
	}
	return first, second
}

// Gap allows 0 and |x| >= w.
type Gap struct{}

func (Gap) value(x, w float64) float64 {
	if x == 0 || math.Abs(x) >= w {
		return 0
	}
	return math.Inf(1)
}

func (Gap) prox(q, _, w, lower, upper float64) (float64, bool) {
	inside := float.Clip(q, lower, upper)
	b := best{q: inside, lower: lower, upper: upper}
	b.offer(0, 0)
	b.offer(max(inside, w), 0)
	b.offer(min(inside, -w), 0)
	return b.x, b.found
}

func (Gap) piece(x, w float64) (lower, upper, slope, curve float64) {
	lower, upper, sign := halfLine(x)
	return lower + sign*w, upper + sign*w, 0, 0
}

func (Gap) jumps(x, wanted, w float64) (first, second float64) {
	if x != 0 {
		return 0, math.Copysign(w, -x)
	}
	return max(wanted, w), min(wanted, -w)
}
