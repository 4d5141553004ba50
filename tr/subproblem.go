package tr

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
)

// curvature is the model's Hessian B at the current point.
type curvature interface {
	apply(dst, v []float64)
	// newton sets direction to the minimizer of the model along a face.
	newton(direction []float64, on *face)
	// bound estimates the norm of the scaled B from above.
	bound() float64
	// diagonal estimates the entries B_ii.
	diagonal(i int) float64

	start()              // a solve begins
	moved(from *iterate) // the point changed; from is nil if it was no step
	forget()             // what was learned led to a stall
}

// subproblem is the minimization over z, within the region, of
//
//	g's + s'(B + damping D^2)s / 2 + h(z) - h(x),  s = z - x.
//
// It works on z, not s, so that zeros, levels and bounds are exact. The
// diagonal D scales the unknowns: the region bounds D s.
type subproblem struct {
	h         *penalty.Sum
	run       *solve.Run
	here      *iterate
	curvature curvature

	scale, metric []float64 // D and 1/D^2
	damping       float64
	nu            float64 // a step length that is safe without damping

	least, most  []float64 // the bounds, narrowed while a candidate support is held
	lower, upper []float64 // those, cut to a max-norm region
	region       Region
	radius       float64

	shape *penalty.Face
	work  []float64
}

// point is a z with the subproblem's value and the gradient of its quadratic part.
type point struct {
	z, gradient []float64
	value       float64
}

func newPoint(n int) *point { return &point{z: make([]float64, n), gradient: make([]float64, n)} }

func (p *point) set(from *point) {
	copy(p.z, from.z)
	copy(p.gradient, from.gradient)
	p.value = from.value
}

func (p *point) swap(other *point) { *p, *other = *other, *p }

func newSubproblem(n int, h *penalty.Sum, run *solve.Run, here *iterate) *subproblem {
	lower, upper := h.Bounds()
	return &subproblem{
		h: h, run: run, here: here, scale: slices.Repeat([]float64{1}, n), metric: slices.Repeat([]float64{1}, n),
		least: slices.Clone(lower), most: slices.Clone(upper),
		lower: make([]float64, n), upper: make([]float64, n), work: make([]float64, n), shape: h.NewFace(),
	}
}

// confine sets the region, with no damping.
func (q *subproblem) confine(region Region, radius float64) {
	q.region, q.radius, q.damping = region, radius, 0
	for i, x := range q.here.x {
		reach := radius / q.scale[i]
		q.lower[i], q.upper[i] = float.Clip(x-reach, q.least[i], x), float.Clip(x+reach, x, q.most[i])
	}
}

// origin sets p to the current point.
func (q *subproblem) origin(p *point) {
	copy(p.z, q.here.x)
	copy(p.gradient, q.here.gradient)
	p.value = 0
}

// safeStep is a proximal-gradient step length that cannot raise the value.
func (q *subproblem) safeStep() float64 { return 1 / (1/q.nu + q.damping) }

// evaluate fills in p from p.z.
func (q *subproblem) evaluate(p *point) {
	q.quadratic(p)
	if p.value += q.h.Change(q.here.x, p.z); !float.Finite(p.value) {
		p.value = math.Inf(1)
	}
}

// quadratic is evaluate without h.
func (q *subproblem) quadratic(p *point) {
	step := q.work
	for i, x := range q.here.x {
		step[i] = p.z[i] - x
	}
	q.run.Products++
	q.curvature.apply(p.gradient, step)
	value := 0.0
	for i, g := range q.here.gradient {
		bend := p.gradient[i] + q.damping*q.scale[i]*q.scale[i]*step[i]
		p.gradient[i] = g + bend
		value += step[i] * (g + bend/2)
	}
	p.value = value
}

// prox is the exact prox of h within the region.
func (q *subproblem) prox(dst, target []float64, step float64, metric []float64) bool {
	q.run.Prox++
	if q.region == TwoNorm {
		return q.h.ProxInBall(dst, target, step, q.here.x, q.radius, q.lower, q.upper)
	}
	return q.h.Prox(dst, target, step, metric, q.lower, q.upper)
}

// proxStep sets to to the proximal-gradient step from z, and reports whether it is finite.
func (q *subproblem) proxStep(to *point, z, gradient []float64, step float64) bool {
	target := q.work
	for i, g := range gradient {
		target[i] = z[i] - step*q.metric[i]*g
	}
	if to.value = math.Inf(1); !q.prox(to.z, target, step, q.metric) {
		return false
	}
	q.h.Observe(to.z, target, step, q.metric)
	q.evaluate(to)
	return to.value < math.Inf(1)
}

// linearGain is xi: what z gains on the linear model of f, plus h.
func (q *subproblem) linearGain(z []float64) float64 {
	gain := -q.h.Change(q.here.x, z)
	for i, g := range q.here.gradient {
		gain -= g * (z[i] - q.here.x[i])
	}
	return gain
}

// lostSlope is the scaled norm of the gradient of f + h over the free coordinates that
// a step of length nu moves by little more than their rounding.
func (q *subproblem) lostSlope() float64 {
	x, f := q.here.x, q.shape
	q.h.Face(f, x, q.here.gradient)
	for i, g := range q.here.gradient {
		free := max(f.Lower[i], q.least[i]) < x[i] && x[i] < min(f.Upper[i], q.most[i])
		if q.work[i] = g + f.Slope[i]; !free || q.nu*q.metric[i]*math.Abs(q.work[i]) > 0x1p-50*math.Abs(x[i]) {
			q.work[i] = 0
		}
		q.work[i] /= q.scale[i]
	}
	return norm(q.work)
}

// distance is the norm of D (z - x).
func (q *subproblem) distance(z []float64, region Region) float64 {
	for i, x := range q.here.x {
		q.work[i] = q.scale[i] * (z[i] - x)
	}
	if region == TwoNorm {
		return norm(q.work)
	}
	return largest(q.work)
}

// frozen reports whether the radius is near the rounding of some coordinate.
func (q *subproblem) frozen(radius float64) bool {
	for i, x := range q.here.x {
		if radius <= 0x1p-40*math.Abs(x)*q.scale[i] {
			return true
		}
	}
	return false
}
