package quasinewton

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"gonum.org/v1/gonum/floats"
)

const (
	// A difference of gradients is taken over travelShare of an input's travel, and
	// at least valueShare of its value, which rounding could not resolve.
	travelShare = 1e-5
	valueShare  = 1e-8
	// A row of the gain is solved until the residual's square is down to gainShare, in at most mostProducts products with the Hessian.
	gainShare    = 1e-7
	mostProducts = 100
)

// gain is the derivative of the first inputs in the first state. It is no by-product
// of a solve, so it is computed only when it is asked for.
type gain struct {
	known         bool
	rows          []float64 // one for each input
	kept          []float64 // a trajectory
	base, costate []float64 // the gradient in the inputs, and in the first state, at the plan
	deviation     []float64
}

func newGain(p *ocp.Problem) gain {
	return gain{
		rows: make([]float64, p.Inputs*p.States), kept: p.NewRows(p.Outputs), base: p.NewRows(p.Inputs),
		costate: make([]float64, p.States), deviation: make([]float64, p.States),
	}
}

// RestoreGains does nothing: a loaded plan's gain is computed when it is first needed, as any other's is.
func (*Solver) RestoreGains() {}

// PrepareGain computes the plan's gain now, so that Feedback is one product. The deadline is
// none, or that of the solve just made. Rows that it leaves no time for are 0.
// It changes no plan of a later solve.
//
// With H the Hessian in the free inputs, row i is -v' d(gradient)/dx, where H v is input i's
// unit vector. By symmetry that is the change of the first costate along v.
func (s *Solver) PrepareGain(by time.Time) {
	p, g, q := s.Problem, &s.gain, &s.sub
	if g.known {
		return
	}
	g.known = true
	if clear(g.rows); !by.IsZero() && !s.watch.Require(deadline.Rollout, deadline.Linearize, deadline.Sweep) {
		return
	}
	s.watch.Start(by)
	defer s.watch.Stop()
	p.Prepare(p.N)
	if clear(q.search); !s.warm || !s.gradientAlong(g.base, q.search, 0) {
		return
	}
	copy(g.costate, s.adjoint.costate)
	q.confine(p.InputRows(s.current), math.Inf(1))
	for i := range p.Inputs {
		if q.face(); q.free[i*p.Stride] == 0 {
			continue
		}
		clear(q.residual)
		q.residual[i*p.Stride] = 1
		q.conjugate(mostProducts, gainShare, s.hessianTimes)
		step, row := s.differenceStep(q.direction), g.rows[i*p.States:][:p.States]
		if !s.gradientAlong(q.work, q.direction, step) {
			continue
		}
		floats.SubTo(row, g.costate, s.adjoint.costate[:p.States])
		if floats.Scale(1/step, row); !float.AllFinite(row...) {
			clear(row)
		}
	}
}

// hessianTimes sets dst to the Hessian at the plan times v, by a difference of gradients.
func (s *Solver) hessianTimes(dst, v []float64) bool {
	step := s.differenceStep(v)
	if !s.gradientAlong(dst, v, step) {
		return false
	}
	floats.Sub(dst, s.gain.base)
	floats.Scale(1/step, dst)
	return true
}

// differenceStep returns the multiple of v over which to take a difference.
func (s *Solver) differenceStep(v []float64) float64 {
	p, reach, length := s.Problem, 0.0, 0.0
	for i := range p.Inputs {
		j, scale := p.States+i, s.sub.scale[i*p.Stride]
		travel := ocp.Larger(s.gauge.moved[j], p.Range(s.current, j))
		reach = max(reach, scale*travelShare*travel, scale*valueShare*ocp.Largest(p.Row(s.current, j, p.N)))
		length = max(length, scale*ocp.Largest(p.Row(v, i, p.N)))
	}
	return max(reach, valueShare) / length // a plan at rest has no scale of its own
}

// gradientAlong sets dst to the gradient at the plan's inputs plus step times v.
func (s *Solver) gradientAlong(dst, v []float64, step float64) bool {
	p := s.Problem
	if !float.Finite(step) || !s.watch.Require(deadline.Rollout, deadline.Linearize, deadline.Sweep) {
		return false
	}
	floats.AddScaledTo(p.InputRows(s.trial), p.InputRows(s.current), step, v)
	s.rollout(s.trial)
	s.prepare(s.trial)
	return s.differentiate(dst, s.trial)
}

// Feedback writes the inputs of stage 0 for a start at x, by the plan's gain.
func (s *Solver) Feedback(u, x []float64) {
	p, g := s.Problem, &s.gain
	s.PrepareGain(time.Time{})
	floats.SubTo(g.deviation, x, s.start)
	s.First(u)
	for i := range u {
		u[i] = float.Clip(u[i]+linalg.Dot(g.deviation, g.rows[i*p.States:]), p.Lower[i*p.Stride], p.Upper[i*p.Stride])
	}
}

// Gain writes the derivative of the inputs of stage 0 in the first columns states, as a row for each input.
func (s *Solver) Gain(dst []float64, columns int) {
	s.PrepareGain(time.Time{})
	for i := range s.Problem.Inputs {
		copy(dst[i*columns:][:columns], s.gain.rows[i*s.Problem.States:])
	}
}
