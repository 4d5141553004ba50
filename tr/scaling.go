package tr

import (
	"cmp"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"gonum.org/v1/gonum/floats"
)

// A quasi-Newton operator starts from a multiple of the identity, and cannot learn
// curvatures that lie many orders of magnitude apart. So the unknowns are scaled when
// the sizes of the start suggest that, and whenever the solve stalls or drags.
const (
	unlike      = 30  // a ratio of sizes or scales from which scaling pays
	maxMeasured = 100 // the most unknowns whose curvatures are measured, at a value of f each
)

// spread is the ratio of the largest entry of v to the smallest that is not 0.
func spread(v []float64) float64 {
	least := math.Inf(1)
	for _, x := range v {
		if x != 0 {
			least = min(least, math.Abs(x))
		}
	}
	return largest(v) / least
}

// mayScale is false for the paper's inner solvers and for a 2-norm region, which keep the identity.
func (b *quasiNewton) mayScale() bool {
	return b.m.settings.Inner == Subspace && b.m.settings.Region == MaxNorm
}

// rescale starts the operator afresh, with a measured D or else the identity.
func (b *quasiNewton) rescale(measure bool) {
	if d := b.residual; measure && b.mayScale() {
		b.measure(d)
		b.adopt(d)
	} else {
		b.adopt(nil)
	}
}

// adopt makes D proportional to d, unless that is nearly the identity, and starts the operator afresh.
func (b *quasiNewton) adopt(d []float64) {
	q, top := b.m.sub, largest(d)
	b.scaled, b.age = spread(d) > unlike, 0
	for i := range q.scale {
		// With D at most 1, the measure of stationarity is at least that in the user's units.
		if q.scale[i] = 1; b.scaled {
			q.scale[i] = max(d[i]/top, 1e-100)
		}
		q.metric[i] = 1 / (q.scale[i] * q.scale[i])
	}
	b.reset()
}

// measure sets d to the roots of the second derivatives of f, with a floor that holds
// an unknown with little effect to steps of about its own size. Many unknowns get only the floor.
func (b *quasiNewton) measure(d []float64) {
	m := b.m
	x, g, gain := m.here.x, m.here.gradient, 0.0
	size := func(i int) float64 {
		if x[i] == 0 {
			return max(1, largest(x))
		}
		return math.Abs(x[i])
	}
	copy(m.trial.x, x)
	for i := range d {
		if d[i] = 0; len(d) <= maxMeasured {
			d[i] = math.Sqrt(b.curvatureAlong(i, size(i)))
		}
		if d[i] > 0 {
			gain = max(gain, min(math.Abs(g[i])/d[i], math.Sqrt(math.Abs(g[i])*size(i))))
		}
	}
	for i := range d {
		d[i] = float.Clip(max(d[i], cmp.Or(gain, 1)/size(i)), 1e-150, 1e150)
	}
	m.sub.h.Level(d)
}

// curvatureAlong returns the size of the second derivative by one unknown, or 0 if rounding hides it.
func (b *quasiNewton) curvatureAlong(i int, size float64) float64 {
	m, x := b.m, b.m.here.x[i]
	defer func() { m.trial.x[i] = x }()
	for _, share := range [...]float64{1e-4, 1e-1} {
		if m.trial.x[i] = x + share*size; m.trial.x[i] > m.sub.most[i] {
			m.trial.x[i] = max(x-share*size, m.sub.least[i])
		}
		move := m.trial.x[i] - x
		if move == 0 || m.run.Exhausted() != Running {
			break
		}
		m.run.Evaluations++
		bend := math.Abs(m.value(m.trial.x) - m.here.smooth - move*m.here.gradient[i])
		if second := 2 * bend / (move * move); bend > 1e-13*math.Abs(m.here.smooth) && float.Finite(second) {
			return second
		}
	}
	return 0
}

// review scales anew if many steps have passed, and the curvatures have changed much since D was set.
func (b *quasiNewton) review() {
	n, d := len(b.room), b.residual
	if n > maxMeasured || b.age < 50+10*n || !b.mayScale() {
		return
	}
	b.age = 0
	if b.measure(d); spread(floats.DivTo(b.room, d, b.m.sub.scale)) > unlike {
		b.adopt(d)
	}
}

// firstRadius is the size of the scaled start.
func (b *quasiNewton) firstRadius() float64 {
	if !b.scaled {
		return max(1, largest(b.m.here.x))
	}
	return cmp.Or(largest(floats.MulTo(b.room, b.m.sub.scale, b.m.here.x)), 1)
}
