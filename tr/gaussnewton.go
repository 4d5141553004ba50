package tr

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"gonum.org/v1/gonum/floats"
)

// leastDamping, beside a scaled J'J with a diagonal of at most 1, keeps a step
// out of the directions that only rounding can see.
const leastDamping = 1e-13

// mostKept bounds D_i over the norm of its column, while doubling the unknown would still
// move the residuals by their own size. It has lost no effect then, but only grown.
const mostKept = 3

// gaussNewton is the curvature J'J, and the scaling D that it suggests.
//
// D_i is the norm of column i of J. It falls no faster than the residuals do, so
// an unknown that loses its effect cannot run away. It also has a floor, which
// holds an unknown with little effect to steps of about its own size.
type gaussNewton struct {
	m *model

	history []float64 // D without the floor
	guess   []float64 // |x| at the start
	first   []float64 // the diagonal of J'J there
	typical []float64 // the problem's own sizes for the floor, or 0
	floored []bool    // which floors follow the unknown's size
	level   float64   // |r| where history was last updated
	misses  int       // steps in a row that J'J misjudged
	size    float64   // the bound on the scaled J'J

	factor, unit, column, change []float64
}

func newGaussNewton(m *model, typical []float64) *gaussNewton {
	n := len(m.here.x)
	vector := func() []float64 { return make([]float64, n) }
	b := &gaussNewton{
		m: m, history: vector(), guess: vector(), first: vector(), typical: vector(), floored: make([]bool, n),
		factor: make([]float64, n*n), unit: vector(), column: vector(), change: vector(),
	}
	copy(b.typical, typical)
	return b
}

func (b *gaussNewton) bound() float64         { return b.size }
func (b *gaussNewton) diagonal(i int) float64 { return b.m.here.matrix[i*len(b.unit)+i] }

func (b *gaussNewton) apply(dst, v []float64) {
	clear(dst)
	for i, weight := range v {
		if weight != 0 {
			floats.AddScaled(dst, weight, b.m.here.matrix[i*len(v):][:len(v)])
		}
	}
}

// residual is |r|.
func (b *gaussNewton) residual() float64 { return math.Sqrt(2 * math.Abs(b.m.here.smooth)) }

func (b *gaussNewton) start() {
	for i, x := range b.m.here.x {
		b.guess[i], b.floored[i] = math.Abs(x), x != 0 && b.typical[i] == 0
		b.first[i] = b.diagonal(i)
	}
	b.forget()
}

func (b *gaussNewton) forget() {
	b.misses = 0
	clear(b.history)
	b.moved(nil)
}

func (b *gaussNewton) moved(from *iterate) {
	q, x, residual := b.m.sub, b.m.here.x, b.residual()
	decay := 1.0
	if residual < b.level {
		decay = residual / b.level
	}
	b.level = residual
	for i := range x {
		column := math.Sqrt(max(b.diagonal(i), 0))
		if b.history[i] = max(decay*b.history[i], column); column*math.Abs(x[i]) > residual {
			b.history[i] = min(b.history[i], mostKept*column)
		}
		d := b.history[i]
		if b.typical[i] > 0 {
			d = max(d, residual/b.typical[i])
		} else if b.floored[i] {
			d = max(d, residual/max(b.guess[i], math.Abs(x[i])))
		}
		if d == 0 { // the unknown has no effect, so h alone may move it
			d = 1e-3 * residual / max(1, math.Abs(x[i]))
		}
		q.scale[i] = float.Clip(d, 1e-100, 1e150)
	}
	if q.h.Level(q.scale); from != nil {
		b.correct(from)
	}
	squares := 0.0
	for i, d := range q.scale {
		q.metric[i] = 1 / (d * d)
		for j, entry := range b.m.here.matrix[i*len(x):][:len(x)] {
			entry /= d * q.scale[j]
			squares += entry * entry
		}
	}
	b.size = max(math.Sqrt(squares), 1e-6)
}

// plateau reports whether a step leaves residuals that no unknown affects any more, as when an
// exponential underflows. Such a point may be lower, but it only looks stationary, and no slope leads back.
func (b *gaussNewton) plateau(to *iterate) bool {
	const vanished = 1e-16 // of J'J, as a share of the cost
	n, here := len(b.unit), &b.m.here
	if to.smooth == 0 || to.penalty < here.penalty {
		return false
	}
	alive := false
	for i := range n {
		if to.matrix[i*n+i]/to.smooth > vanished*b.diagonal(i)/here.smooth {
			return false
		}
		alive = alive || b.diagonal(i) > 0
	}
	return alive
}

// release lifts the floor of one unknown that it holds back so much that the
// stopping rule cannot see its slope, and reports whether there was one. The
// smallest goes first: a tiny guess is often a stand-in for 0.
func (b *gaussNewton) release() bool {
	least := -1
	for i, d := range b.history {
		if b.floored[i] && d > 0 && b.m.sub.scale[i] > 100*d && (least < 0 || b.guess[i] < b.guess[least]) {
			least = i
		}
	}
	if least >= 0 {
		b.floored[least] = false
		b.moved(nil)
	}
	return least >= 0
}

// reach is the change of the residuals that would come of doubling x, where no
// entry counts for less than a share of its first guess. That guess counts with
// no more effect than it had: an unknown may have shrunk because its effect grew.
func (b *gaussNewton) reach(share float64) float64 {
	squares := 0.0
	for i, x := range b.m.here.x {
		least := share * b.guess[i]
		squares += max(b.diagonal(i)*x*x, min(b.diagonal(i), b.first[i])*least*least)
	}
	return math.Sqrt(squares)
}

// correct is Fletcher and Xu's hybrid method. Where the residuals stay large,
// J'J misses part of the curvature and convergence is only linear. So after a run
// of small gains along steps that J'J misjudged, the last matrix is kept, with a BFGS update.
func (b *gaussNewton) correct(from *iterate) {
	const smallGain, misjudged, patience = 0.01, 0.3, 4
	run := b.misses
	b.misses = 0
	here, n := &b.m.here, len(b.unit)
	if math.Abs(from.smooth-here.smooth) > smallGain*here.smooth || from.penalty-here.penalty > smallGain*here.smooth {
		return
	}
	s, bs, y := floats.SubTo(b.m.sub.work, here.x, from.x), b.column, b.change
	sy := floats.Dot(s, floats.SubTo(y, here.gradient, from.gradient))
	b.apply(bs, s)
	if miss := sy/floats.Dot(s, bs) - 1; !(sy > 0 && math.Abs(miss) > misjudged) {
		return
	}
	if b.misses = run + 1; b.misses < patience {
		return
	}
	for i := range bs {
		bs[i] = floats.Dot(from.matrix[i*n:][:n], s)
	}
	sbs := floats.Dot(s, bs)
	if !(sy < 1e3*sbs && sbs < 1e3*sy) {
		return
	}
	for i := range n {
		for j := range n {
			here.matrix[i*n+j] = from.matrix[i*n+j] + y[i]*y[j]/sy - bs[i]*bs[j]/sbs
		}
	}
}

func (b *gaussNewton) firstRadius() float64 {
	const share = 0.2 // a bolder first step more often lands in a far, poor minimum
	radius := share * b.reach(0)
	if radius < 1e-3*b.residual() {
		radius = b.residual()
	}
	if radius == 0 {
		return 1
	}
	return radius
}

// stationarity is the root of the share of the cost that the step would remove.
// The slope keeps a collapsed region from passing for convergence, and the
// reach gives a fit with no residual something to be relative to.
func (b *gaussNewton) stationarity(gain, slope float64) float64 {
	measure := max(math.Sqrt(2*max(gain, 0)), 0.01*slope)
	if measure == 0 {
		return 0
	}
	return measure / (b.residual() + 1e-9*b.reach(1))
}

// resolved reports whether the slope is within the noise of residuals that are computed to about 8 digits.
func (b *gaussNewton) resolved(slope float64) bool {
	return slope <= 1e-8*b.reach(0) || slope <= 1e-6*math.Sqrt(math.Abs(b.m.here.objective()))
}

// newton solves on the face by Cholesky. If the matrix is not positive definite,
// it leaves out the concave part of h, and then adds damping until it is.
func (b *gaussNewton) newton(direction []float64, on *face) {
	q, k := b.m.sub, len(on.free)
	clear(direction)
	for extra := 0.0; !b.factorize(on, extra); extra = max(100*extra, leastDamping) {
		if extra > 1e6 {
			return
		}
	}
	y := b.column[:k]
	for r, i := range on.free {
		row := b.factor[r*k:][:r+1]
		y[r] = (-(on.at.gradient[i]+on.Slope[i])/q.scale[i] - floats.Dot(row[:r], y[:r])) / row[r]
	}
	for r := k - 1; r >= 0; r-- {
		row := b.factor[r*k:][:r+1]
		y[r] /= row[r]
		floats.AddScaled(y[:r], -y[r], row[:r])
		direction[on.free[r]] = y[r] / q.scale[on.free[r]]
	}
}

// factorize finds the lower Cholesky factor of the scaled Hessian on the face.
func (b *gaussNewton) factorize(on *face, extra float64) bool {
	q, n, k := b.m.sub, len(b.unit), len(on.free)
	for r, i := range on.free {
		source := b.m.here.matrix[i*n:][:n]
		if on.Curved {
			copy(b.column, source)
			source = b.column
			b.unit[i] = 1
			on.AddRadial(source, b.unit, on.at.z)
			b.unit[i] = 0
		}
		row := b.factor[r*k:][:r+1]
		for c, j := range on.free[:r] {
			above := b.factor[c*k:][:c+1]
			row[c] = (source[j]/(q.scale[i]*q.scale[j]) - floats.Dot(row[:c], above[:c])) / above[c]
		}
		curve := on.Curve[i]
		if extra > 0 {
			curve = max(curve, 0)
		}
		diagonal := (source[i]+curve)*q.metric[i] + q.damping + extra
		pivot := diagonal - floats.Dot(row[:r], row[:r])
		if !(pivot > 1e-14*math.Abs(diagonal)) {
			return false
		}
		row[r] = math.Sqrt(pivot)
	}
	return true
}
