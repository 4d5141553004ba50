package penalty

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// ballSlack is the share of its radius by which rounding may put a point outside a ball.
const ballSlack = 1e-12

func normOf(x []float64, of []int) float64 {
	squares := 0.0
	for _, i := range of {
		squares += x[i] * x[i]
	}
	return math.Sqrt(squares)
}

// shrink solves the query with (1/share - 1) |x|^2 / (2 unit) in place of h,
// and returns |x|. It runs from the point of the box nearest 0, at share 0, to
// the one nearest q, at share 1. Groups and balls differ only in the share they pick.
func shrink(dst []float64, p *query, of []int, share, unit float64) float64 {
	for _, i := range of {
		x := 0.0
		if share > 0 {
			x = p.q[i] * (share / (share + (1-share)*p.metric[i]/unit))
		}
		dst[i] = float.Clip(x, p.lower[i], p.upper[i])
	}
	return normOf(dst, of)
}

type group struct {
	of     []int
	weight float64
}

// Group returns weight times the 2-norm of the coordinates of.
func Group(of []int, weight float64) Term { return &group{of, weight} }

func (*group) convex() bool { return true }

func (g *group) value(x []float64) float64 { return g.weight * normOf(x, g.of) }

// prox finds the multiplier mu = (1/share - 1)/unit with mu |x| = step * weight.
func (g *group) prox(dst []float64, p *query) bool {
	w, unit := p.step*g.weight, p.metric[g.of[0]]
	if w == 0 {
		return true
	}
	pull := math.Inf(1) // the limit of mu |x| as mu grows
	if shrink(dst, p, g.of, 0, unit) == 0 {
		pull = 0
		for _, i := range g.of {
			if q := p.q[i]; float.Clip(q, p.lower[i], p.upper[i]) != 0 {
				pull += q * q / (p.metric[i] * p.metric[i])
			}
		}
		if pull = math.Sqrt(pull); pull <= w {
			return true
		}
	}
	shortfall := func(share float64) float64 {
		return w - (1-share)/(share*unit)*shrink(dst, p, g.of, share, unit)
	}
	// With equal steps and no bound in the way, the share is known.
	if share := 1 - w/pull; share < 1 && math.Abs(shortfall(share)) <= 1e-14*w {
		return true
	}
	shrink(dst, p, g.of, root(shortfall, 0, 1, w-pull, w), unit)
	return true
}

func (g *group) face(f *Face, x, _ []float64) {
	norm := normOf(x, g.of)
	if norm == 0 {
		for _, i := range g.of {
			f.Lower[i], f.Upper[i] = 0, 0
		}
		return
	}
	for _, i := range g.of {
		f.Slope[i], f.Curve[i] = g.weight*x[i]/norm, g.weight/norm
	}
	f.radial = append(f.radial, radial{g.of, -g.weight / (norm * norm * norm)})
	f.Curved = true
}

type ball struct {
	of     []int
	radius float64
}

// Ball returns the constraint that the 2-norm of the coordinates of is at most radius.
func Ball(of []int, radius float64) Term { return &ball{of, radius} }

func (*ball) convex() bool { return true }

func (b *ball) value(x []float64) float64 {
	if normOf(x, b.of) <= b.radius*(1+ballSlack) {
		return 0
	}
	return math.Inf(1)
}

func (b *ball) prox(dst []float64, p *query) bool {
	excess := func(share float64) float64 { return shrink(dst, p, b.of, share, p.metric[b.of[0]]) - b.radius }
	far := excess(1)
	if far <= 0 {
		return true
	}
	near := excess(0)
	if near > 0 {
		return near <= ballSlack*b.radius
	}
	excess(root(excess, 0, 1, near, far))
	return true
}

// face treats a point that presses on the sphere through its Lagrangian, with
// a stiff spring along the radius that keeps a step tangent.
func (b *ball) face(f *Face, x, gradient []float64) {
	const stiffness = 1e6
	f.Curved = true
	norm, press := normOf(x, b.of), 0.0
	for _, i := range b.of {
		press -= gradient[i] * x[i]
	}
	if norm < b.radius*(1-1e-9) || press <= 0 {
		return
	}
	multiplier := press / (norm * norm)
	for _, i := range b.of {
		f.Slope[i], f.Curve[i] = multiplier*x[i], multiplier
	}
	f.radial = append(f.radial, radial{b.of, stiffness * multiplier / (norm * norm)})
}

type cardinality struct {
	of   []int
	kept []entry // a heap, with the least gain on top
}

type entry struct {
	index int
	gain  float64
}

// Cardinality returns the constraint that at most limit of the coordinates of are not 0.
func Cardinality(of []int, limit int) Term {
	return &cardinality{of, make([]entry, min(limit, len(of)))}
}

func (*cardinality) convex() bool { return false }

func (c *cardinality) value(x []float64) float64 {
	count := 0
	for _, i := range c.of {
		if x[i] != 0 {
			count++
		}
	}
	if count > len(c.kept) {
		return math.Inf(1)
	}
	return 0
}

// prox ranks the entries by what keeping each one gains over 0. Inside a box
// that is not the order of their sizes.
func (c *cardinality) prox(dst []float64, p *query) bool {
	for k := range c.kept {
		c.kept[k] = entry{index: -1}
	}
	forced := 0
	for _, i := range c.of {
		x := dst[i]
		gain := x * (p.q[i] - x/2) / p.metric[i]
		if p.lower[i] > 0 || p.upper[i] < 0 {
			forced++
			gain = math.Inf(1)
		}
		dst[i] = 0
		if len(c.kept) > 0 && gain > c.kept[0].gain {
			c.replaceLeast(entry{i, gain})
		}
	}
	for _, e := range c.kept {
		if i := e.index; i >= 0 {
			dst[i] = float.Clip(p.q[i], p.lower[i], p.upper[i])
		}
	}
	return forced <= len(c.kept)
}

func (c *cardinality) replaceLeast(e entry) {
	at := 0
	for child := 1; child < len(c.kept); child = 2*at + 1 {
		if child+1 < len(c.kept) && c.kept[child+1].gain < c.kept[child].gain {
			child++
		}
		if e.gain <= c.kept[child].gain {
			break
		}
		c.kept[at], at = c.kept[child], child
	}
	c.kept[at] = e
}

func (c *cardinality) face(f *Face, x, _ []float64) {
	for _, i := range c.of {
		f.Lower[i], f.Upper[i] = wholeLine(x[i])
	}
}

// ProxFunc is a user's prox inside a box.
type ProxFunc = func(dst, q []float64, step float64, lower, upper []float64) bool

type custom struct {
	of                        []int
	valueFunc                 func(x []float64) float64
	proxFunc                  ProxFunc
	isConvex                  bool
	x, q, lower, upper, slope []float64
}

// Custom returns a user's regularizer of the coordinates of.
func Custom(of []int, value func(x []float64) float64, prox ProxFunc, convex bool) Term {
	vector := func() []float64 { return make([]float64, len(of)) }
	return &custom{of, value, prox, convex, vector(), vector(), vector(), vector(), vector()}
}

func (c *custom) convex() bool { return c.isConvex }

func (c *custom) value(x []float64) float64 {
	for k, i := range c.of {
		c.x[k] = x[i]
	}
	return c.valueFunc(c.x)
}

func (c *custom) prox(dst []float64, p *query) bool {
	for k, i := range c.of {
		c.q[k], c.lower[k], c.upper[k] = p.q[i], p.lower[i], p.upper[i]
	}
	const leastStep = 1e-100 // stands for a projection, without a division by zero
	found := c.proxFunc(c.x, c.q, max(p.step*p.metric[c.of[0]], leastStep), c.lower, c.upper)
	for k, i := range c.of {
		dst[i] = float.Clip(c.x[k], c.lower[k], c.upper[k])
	}
	return found
}

// face guesses that the only kink is at zero. The solvers check each step against the value.
func (c *custom) face(f *Face, x, _ []float64) {
	for k, i := range c.of {
		f.Lower[i], f.Upper[i], _ = halfLine(x[i])
		f.Slope[i] = c.slope[k]
	}
}
