package quasinewton

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/lbfgs"
	"gonum.org/v1/gonum/floats"
)

const (
	pairs = 24 // that L-BFGS keeps
	// A step takes at most mostFaces faces, and no more once one adds less than settledShare of the gain.
	mostFaces    = 8
	settledShare = 1e-3
	// Newton's step is solved until the residual's square is down to newtonShare.
	newtonShare  = 1e-4
	mostHalvings = 60
	// Powell's damping keeps dampedShare of the model's curvature along a step that showed none.
	dampedShare = 0.2
	// Scales that are within scaleDrift of the last ones are not worth the loss of the pairs.
	scaleDrift = 2
)

// subproblem is the minimization over the inputs z of
//
//	g's + s'D B D s / 2 + h(z) - h(u),  s = z - u,  |D s| <= radius in the max-norm,
//
// where D is the inputs' scales. It works on z, so that limits and zeros are met exactly.
// Its vectors are blocks of inputs.
type subproblem struct {
	p       *ocp.Problem
	hessian *lbfgs.BFGS // B
	scale   []float64   // D
	flat    float64     // the least curvature that a step has met, over D^2

	u, g  []float64
	h     []penalty.BoxedAbs // cut to the region
	point []float64          // z
	slope []float64          // of the quadratic, at z
	value float64

	next, nextSlope                   []float64
	free                              []float64 // 1 on the face of z, and 0 where it is held
	direction, residual, search, work []float64
}

func newSubproblem(p *ocp.Problem) subproblem {
	q := subproblem{p: p, h: make([]penalty.BoxedAbs, p.Inputs*p.Stride)}
	q.hessian, _ = lbfgs.NewBFGS(len(q.h), pairs) // both sizes are valid
	for _, v := range []*[]float64{&q.scale, &q.point, &q.slope, &q.next, &q.nextSlope, &q.free, &q.direction, &q.residual, &q.search, &q.work} {
		*v = p.NewRows(p.Inputs)
	}
	return q
}

// reset forgets the scales too.
func (q *subproblem) reset() {
	ocp.Fill(q.scale, 1)
	q.forget()
}

// forget drops the curvature that was learned.
func (q *subproblem) forget() {
	q.hessian.Reset(1)
	q.flat = math.Inf(1)
}

// rescale takes a scale for each input. One that was not found stays as it is, and is left to the pairs to mend.
func (q *subproblem) rescale(scales []float64) {
	for i, scale := range scales {
		row := q.p.Row(q.scale, i, q.p.Stride)
		if scale > 0 && float.Finite(scale) && (q.hessian.Len() == 0 || max(scale/row[0], row[0]/scale) > scaleDrift) {
			ocp.Fill(row, scale)
			q.forget()
		}
	}
}

// learn updates B for a step between two sets of inputs, with their gradients.
func (q *subproblem) learn(from, to, before, after []float64) {
	s, y := q.search, q.residual
	clear(s)
	clear(y)
	for i := range q.p.Inputs {
		for at := i * q.p.Stride; at < i*q.p.Stride+q.p.N; at++ {
			s[at], y[at] = (to[at]-from[at])*q.scale[at], (after[at]-before[at])/q.scale[at]
		}
	}
	sy := linalg.Dot(s, y)
	if q.flat = ocp.Smaller(q.flat, max(sy, 0)/linalg.Dot(s, s)); q.hessian.Update(s, y) {
		return
	}
	// BFGS cannot hold the pair, and skipping it would repeat the same short step.
	q.hessian.Apply(y, s)
	floats.Scale(dampedShare, y)
	q.hessian.Update(s, y)
}

// apply sets dst to D B D v.
func (q *subproblem) apply(dst, v []float64) {
	q.hessian.Apply(dst, floats.MulTo(dst, q.scale, v))
	floats.Mul(dst, q.scale)
}

// precondition sets dst to the inverse of D B D times v, on the face.
func (q *subproblem) precondition(dst, v []float64) {
	q.hessian.ApplyInverse(dst, floats.DivTo(dst, v, q.scale))
	floats.Div(dst, q.scale)
	floats.Mul(dst, q.free)
}

// solve leaves the step's end in point, and returns its gain and its length. Each proximal-gradient
// step finds a face, on which Newton's step follows; the first is the paper's s_1.
func (q *subproblem) solve(u, g []float64, radius float64) (gain, length float64) {
	q.confine(u, radius)
	q.g, q.value = g, 0
	copy(q.slope, g)
	for range mostFaces {
		before := q.value
		if !q.proximalStep() {
			break
		}
		if q.newtonStep(); before-q.value <= -settledShare*q.value {
			break
		}
	}
	for at, z := range q.point {
		length = ocp.Larger(length, math.Abs(z-u[at])*q.scale[at])
	}
	return -q.value, length
}

// confine puts z at u, and sets the region about it.
func (q *subproblem) confine(u []float64, radius float64) {
	q.u = u
	copy(q.point, u)
	for at := range q.h {
		h, reach := q.p.Regularizer(at), radius/q.scale[at]
		if h.Lower, h.Upper = ocp.Larger(h.Lower, u[at]-reach), ocp.Smaller(h.Upper, u[at]+reach); at%q.p.Stride >= q.p.N {
			h = penalty.BoxedAbs{Lower: u[at], Upper: u[at]}
		}
		q.h[at] = h
	}
}

// improve moves z to next, if the value is lower there by more than least.
func (q *subproblem) improve(least float64) bool {
	step := floats.SubTo(q.work, q.next, q.u)
	q.apply(q.nextSlope, step)
	value := linalg.Dot(step, q.g) + linalg.Dot(step, q.nextSlope)/2
	for at := range q.h {
		value += q.h[at].Weight * (math.Abs(q.next[at]) - math.Abs(q.u[at]))
	}
	if !(value < q.value-least) {
		return false
	}
	floats.Add(q.nextSlope, q.g)
	q.point, q.next, q.slope, q.nextSlope, q.value = q.next, q.point, q.nextSlope, q.slope, value
	return true
}

// proximalStep takes a proximal-gradient step, as long as the curvature along it allows. It reports whether z moved.
func (q *subproblem) proximalStep() bool {
	for nu, try := 1/q.hessian.Scale(), 0; try < mostHalvings; nu, try = nu/4, try+1 {
		squares := 0.0
		for at, z := range q.point {
			d := q.scale[at]
			q.next[at] = q.h[at].Prox(z, q.slope[at], nu/(d*d))
			squares += (q.next[at] - z) * d * (q.next[at] - z) * d
		}
		if squares == 0 || q.improve(squares/(4*nu)) {
			return squares > 0
		}
	}
	return false
}

// face marks the inputs that are free at z, and sets the residual to minus the slope along them.
func (q *subproblem) face() {
	for at, z := range q.point {
		h := q.h[at]
		q.free[at], q.residual[at] = 0, 0
		if _, held := h.Face(z).Held(0, 0); !held {
			q.free[at], q.residual[at] = 1, -q.slope[at]-math.Copysign(h.Weight, z)
		}
	}
}

// newtonStep goes towards the minimizer on the face of z, and stops each input at the face's edge.
func (q *subproblem) newtonStep() {
	q.face()
	q.conjugate(2*pairs+1, newtonShare, func(dst, v []float64) bool {
		q.apply(dst, v)
		return true
	})
	for share := 1.0; share > settledShare; share /= 2 {
		for at, z := range q.point {
			h := &q.h[at]
			if q.next[at] = float.Clip(z+share*q.direction[at], h.Lower, h.Upper); h.Weight != 0 && z*q.next[at] < 0 {
				q.next[at] = 0
			}
		}
		if q.improve(0) {
			return
		}
	}
}

// conjugate solves H direction = residual on the face, by conjugate gradients with B as the
// preconditioner, until a share of the residual's square is left. times sets dst to H v, or reports that it cannot.
func (q *subproblem) conjugate(iterations int, share float64, times func(dst, v []float64) bool) {
	clear(q.direction)
	q.precondition(q.search, q.residual)
	size := linalg.Dot(q.search, q.residual)
	for enough := share * size; iterations > 0 && size > enough && times(q.work, q.search); iterations-- {
		floats.Mul(q.work, q.free)
		curvature := linalg.Dot(q.search, q.work)
		if !(curvature > 0) {
			return
		}
		linalg.Axpy(q.direction, size/curvature, q.search)
		linalg.Axpy(q.residual, -size/curvature, q.work)
		q.precondition(q.work, q.residual)
		before := size
		size = linalg.Dot(q.work, q.residual)
		floats.AddScaledTo(q.search, q.work, size/before, q.search)
	}
}
