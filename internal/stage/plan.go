package stage

import (
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// Trajectory is a view of outputs by stage, valid until the solver is next used.
type Trajectory struct {
	rows   []float64
	stride int
	// Stages is the number of stages with inputs.
	Stages int
}

// At returns output j at stage k.
func (t Trajectory) At(j, k int) float64 { return t.rows[j*t.stride+k] }

// First writes the inputs of stage 0.
func (s *Solver) First(u []float64) {
	for i := range u {
		at := i * s.stride
		u[i] = float.Clip(s.reference[s.nx*s.stride+at], s.lower.v[at], s.upper.v[at])
	}
}

// Feedback writes the inputs of stage 0 for a start at x, by the plan's gains.
func (s *Solver) Feedback(u, x []float64) {
	deviation := s.secant[0]
	for j, v := range x {
		deviation[j] = v - s.reference[j*s.stride]
	}
	for i := range u {
		u[i] = s.track(0, i, linalg.Dot(s.couplingRow(0, i), deviation[:s.nx+i]))
		deviation[s.nx+i] = u[i] - s.reference[(s.nx+i)*s.stride]
	}
}

// Gain writes the derivative of the inputs of stage 0 in the first columns
// states, as a row for each input.
func (s *Solver) Gain(dst []float64, columns int) {
	for i := range s.nu {
		at := i * s.stride
		row, give, lo, hi := s.couplingRow(0, i), s.give.v[at], s.lower.v[at], s.upper.v[at]
		if _, ok := held(modeAt(s.reference[s.nx*s.stride+at], s.inputs[i].l1, lo, hi), lo, hi); ok {
			give = 0
		}
		for j := range columns {
			sum := row[j]
			for l := range i {
				sum += row[s.nx+l] * dst[l*columns+j]
			}
			dst[i*columns+j] = 0 - give*sum
		}
	}
}

// Plan integrates the plan, and returns it with its objective. It changes
// nothing that a later solve reads.
func (s *Solver) Plan() (Trajectory, float64) {
	objective := s.simulate(s.trial).cost
	soft, _ := s.penalty(s.trial)
	return Trajectory{s.trial, s.stride, s.n}, objective + soft
}

// Reference returns the plan as the solver keeps it, at no cost. Its states may
// be off by the linearization of a last, negligible step. It has no stages if
// there is no plan.
func (s *Solver) Reference() Trajectory {
	if !s.warm {
		return Trajectory{}
	}
	return Trajectory{s.reference, s.stride, s.n}
}

// Load makes the plan the one that at gives: z[j] at stage k, for every stage
// of the horizon.
func (s *Solver) Load(at func(j, k int) float64) {
	s.forget()
	s.n = s.horizon
	for j := range s.nz {
		for k := range s.n + 1 {
			s.reference[j*s.stride+k] = at(j, k)
		}
	}
	s.column(s.start, s.reference, 0)
	copy(s.fallback, s.reference[s.nx*s.stride:])
	s.warm, s.gainless, s.hasFallback = true, true, true
	s.openBounds()
	s.admit()
}

// RestoreGains computes gains about a plan that was loaded without them.
func (s *Solver) RestoreGains() {
	s.gainless = false
	s.linearizeAtReference()
	s.classify(s.current)
	s.impose()
	if !s.solveLinear() {
		clear(s.give.v)
		clear(s.coupling)
	}
}

// linearizeAtReference makes the reference the current point, true trajectory or not.
func (s *Solver) linearizeAtReference() {
	copy(s.current, s.reference)
	s.signals.evaluate(s.current, s.n+1)
	s.here, s.taped, s.damping = s.evaluate(s.current), false, 0
	s.rangeScales()
	s.linearize()
}
