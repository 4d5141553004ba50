package tr

import (
	"errors"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"gonum.org/v1/gonum/floats"
)

var errBreakdown = errors.New("tr: no step is finite: the problem has no minimum, or its HessianProduct or custom prox is at fault")

// iterate is a point with what the problem says of it.
type iterate struct {
	x, gradient     []float64
	matrix          []float64 // J'J, in least squares
	smooth, penalty float64
}

func newIterate(n, cells int) iterate {
	return iterate{x: make([]float64, n), gradient: make([]float64, n), matrix: make([]float64, cells)}
}

func (at *iterate) objective() float64 { return at.smooth + at.penalty }

func (at *iterate) set(from *iterate) {
	copy(at.x, from.x)
	copy(at.gradient, from.gradient)
	copy(at.matrix, from.matrix)
	at.smooth, at.penalty = from.smooth, from.penalty
}

// innerSolver lowers the subproblem's value from p, in place.
type innerSolver interface {
	minimize(p *point)
}

// model is the [Model] behind a [Solver]: a quadratic for f, plus h itself.
type model struct {
	settings Settings
	run      solve.Run
	value    func(x []float64) float64
	derive   func(at *iterate) bool
	smooth   bool // h is 0 within the bounds

	here, trial iterate
	sub         *subproblem
	inner       innerSolver
	dense       *gaussNewton // nil outside least squares

	step, cauchy *point
	slope        float64 // sqrt(xi/nu)
	damping      float64 // the last that a step needed
	limit        Status  // the limit that forbade the last trial
	cutShort     bool    // the inner solver was interrupted
	exploring    bool    // here is a candidate support, not the best point
}

// Propose takes the paper's two phases: one proximal-gradient step, which
// measures stationarity, and then the inner solver's step, which gains at least as much.
func (m *model) Propose(radius, tolerance float64) (Proposal, error) {
	p := Proposal{Objective: m.here.objective()}
	radius = min(radius, 1e150)
	m.cutShort = false
	switch {
	case radius < 1e-150: // no step is left, which says nothing of stationarity
		p.Stationarity = max(m.run.Stationarity, math.Nextafter(tolerance, math.Inf(1)))
		return p, nil
	case m.smooth && m.proposeSmooth(radius, tolerance):
		p.Stationarity = m.slope
	case !m.takeCauchyStep(radius):
		return p, errBreakdown
	case m.dense != nil:
		m.solveDense(radius)
		p.Stationarity = m.dense.stationarity(-m.step.value, m.slope)
	default:
		if m.slope <= tolerance {
			m.slope = max(m.slope, m.sub.lostSlope())
		}
		if p.Stationarity = m.slope; m.slope > tolerance {
			m.step.set(m.cauchy)
			m.inner.minimize(m.step)
		}
	}
	if m.dense != nil && m.run.Interrupted() != Running {
		m.cutShort = true
	}
	m.run.Stationarity = p.Stationarity
	p.Predicted, p.Length = -m.step.value, m.length(m.step.z)
	return p, nil
}

// proposeSmooth is the short way for h = 0 and L-BFGS: the model's minimizer,
// cut back to the region. It declines if that passes a bound, or gains too
// little beside a gradient step.
func (m *model) proposeSmooth(radius, tolerance float64) bool {
	const share = 1e-3
	b, ok := m.sub.curvature.(*quasiNewton)
	if !ok || b.inverse == nil || m.settings.Inner != Subspace {
		return false
	}
	x, g, z := m.here.x, m.here.gradient, m.step.z
	slope := norm(g)
	if slope <= tolerance {
		m.slope = slope
		return true
	}
	m.run.Products++
	b.applyInverse(z, g)
	length, steepest := largest(z), slope
	if b.scaled {
		length = largest(floats.MulTo(b.room, m.sub.scale, z))
		steepest = norm(floats.DivTo(b.room, g, m.sub.scale))
	} else if m.settings.Region == TwoNorm {
		length = norm(z)
	}
	t := min(1, radius/length)
	gain := (t - t*t/2) * floats.Dot(g, z)
	if !float.Finite(gain) || gain <= 0 || t < 1 && gain < share*steepest*min(radius, steepest/b.Scale()) {
		return false
	}
	for i := range z {
		if z[i] = x[i] - t*z[i]; z[i] < m.sub.least[i] || z[i] > m.sub.most[i] {
			return false
		}
	}
	if m.slope, m.step.value = slope, -gain; floats.Equal(z, x) {
		m.step.value = 0
	}
	return true
}

// takeCauchyStep sets up the subproblem, takes the paper's step s_1 and
// measures the slope. It fails if no step is finite.
func (m *model) takeCauchyStep(radius float64) bool {
	const margin = 0.99 // nu |B|
	q, c := m.sub, m.cauchy
	damped := m.dense != nil && m.settings.Region == TwoNorm
	if q.confine(m.settings.Region, radius); damped {
		q.confine(MaxNorm, math.Inf(1))
	}
	q.nu = margin / q.curvature.bound()
	for try, broke := 0, false; try < 200; try++ {
		if !q.proxStep(c, m.here.x, m.here.gradient, q.nu) {
			q.nu, broke = q.nu/16, true
			continue
		}
		length, linear := q.distance(c.z, TwoNorm), q.linearGain(c.z)
		switch {
		case broke && length == 0:
			return false
		case damped && length > radius:
			q.nu *= max(0.9*radius/length, 1e-3)
		case !(c.value+linear <= length*length/(2*q.nu)+1e-9*math.Abs(linear)): // the bound on |B| was too low
			q.nu /= 2
		default:
			if !q.frozen(radius) { // a coordinate that cannot move may still want to
				m.slope = 0
			}
			m.slope = max(m.slope, math.Sqrt(max(linear, 0)/q.nu))
			if length > 0 && m.length(c.z) > 0.99*radius {
				// A small region makes xi small at any point; the gain per length is not fooled.
				m.slope = max(m.slope, linear/length)
			}
			return true
		}
	}
	return false
}

// length is the size of the step to z in the norm of the region.
func (m *model) length(z []float64) float64 { return m.sub.distance(z, m.settings.Region) }

// Try evaluates the step. The gradient is taken here too, if the step is going
// to stand, so that one which is not finite, or is on a plateau, can still reject it.
func (m *model) Try() float64 {
	if m.limit = m.run.Exhausted(); m.limit != Running {
		return math.NaN()
	}
	m.run.Iterations++
	copy(m.trial.x, m.step.z)
	objective := m.evaluate(&m.trial)
	if accepts(m.here.objective(), objective, -m.step.value) && (!m.differentiate(&m.trial) || m.dense != nil && m.dense.plateau(&m.trial)) {
		return math.NaN()
	}
	return objective
}

// Judge moves to an accepted step and learns from it.
func (m *model) Judge(accepted bool, _ float64) Status {
	if m.limit != Running {
		return m.limit
	}
	if accepted {
		m.advance()
	}
	if b, ok := m.sub.curvature.(*quasiNewton); ok && !m.exploring {
		b.review()
	}
	return m.run.Report()
}

// advance makes the trial point the current one.
func (m *model) advance() {
	m.here, m.trial = m.trial, m.here
	m.sub.curvature.moved(&m.trial)
	m.record()
}

func (m *model) record() {
	if !m.exploring {
		m.run.Record(m.here.x, m.here.smooth, m.here.penalty)
	}
}

func (m *model) evaluate(at *iterate) float64 {
	m.run.Evaluations++
	at.smooth, at.penalty = m.value(at.x), m.sub.h.Value(at.x)
	return at.objective()
}

func (m *model) differentiate(at *iterate) bool {
	m.run.Gradients++
	return m.derive(at) && float.FirstNotFinite(at.gradient) < 0
}

func (m *model) firstRadius() float64 {
	if m.dense != nil {
		return m.dense.firstRadius()
	}
	if b, ok := m.sub.curvature.(*quasiNewton); ok {
		return b.firstRadius()
	}
	return max(1, largest(m.here.x))
}

func (m *model) firstStationarity(radius float64) float64 {
	if m.dense != nil {
		if m.settings.Relative == 0 {
			return 1
		}
		p, _ := m.Propose(radius, 0)
		return p.Stationarity
	}
	m.takeCauchyStep(radius) // a failure comes up again in Propose
	return max(m.slope, m.sub.lostSlope())
}

// resolved reports whether a stall is only the end of what rounding can show.
func (m *model) resolved() bool {
	if m.dense != nil {
		return m.dense.resolved(m.slope)
	}
	q, slope := m.sub, m.slope
	if b, ok := q.curvature.(*quasiNewton); ok && b.scaled && m.takeCauchyStep(m.firstRadius()) {
		slope = max(m.slope, q.lostSlope()) // the short way measures it in the user's units
	}
	return solve.Stall{
		F: m.value, H: q.h, X: m.here.x, Gradient: m.here.gradient,
		Objective: m.here.objective(), Stationarity: slope, Step: 1 / q.curvature.bound(), Size: norm(floats.MulTo(q.work, q.scale, m.here.x)),
		Trial: m.trial.x, Metric: m.trial.gradient,
	}.Resolved(&m.run)
}

// norm is the 2-norm, by the quick way unless that leaves the range of a float.
func norm(v []float64) float64 {
	if squares := floats.Dot(v, v); squares > 1e-280 && squares < 1e280 {
		return math.Sqrt(squares)
	}
	return floats.Norm(v, 2)
}

// largest is the max-norm.
func largest(v []float64) (size float64) {
	for _, x := range v {
		if x = math.Abs(x); x > size {
			size = x
		}
	}
	return size
}
