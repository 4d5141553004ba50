package ocp

import "github.com/proxmpc/proxmpc/internal/linalg"

// Policy is the feedback law about a plan. Each input takes a proximal step on
// the cost to go, given the state and the inputs before it. Inside its limits
// that is the Riccati gain. An input that the plan holds on a limit or at zero
// stays there until the pull on it exceeds its multiplier, so an unstable plant is
// never left without feedback.
type Policy struct {
	*Shape
	// Inverse is 1 over the curvature of the cost to go in each input, or 0 for no
	// feedback. Multiplier is that cost's slope at the plan. Both are parts of Rows.
	Inverse, Multiplier []float64
	Rows                []float64
	Couplings           []float64 // see Coupling
}

// NewPolicy returns a policy with no feedback.
func NewPolicy(s *Shape) *Policy {
	p := &Policy{Shape: s, Rows: s.NewRows(2 * s.Inputs), Couplings: linalg.Aligned((s.Horizon + 1) * s.Inputs * s.Width)}
	p.Inverse, p.Multiplier = p.Rows[:s.Inputs*s.Stride], p.Rows[s.Inputs*s.Stride:]
	return p
}

// Coupling returns the part of input i's row of the Hessian at stage k that lies
// left of the diagonal: its coupling to the state and the earlier inputs.
func (p *Policy) Coupling(k, i int) []float64 {
	return p.Couplings[(k*p.Inputs+i)*p.Width:][:p.States+i]
}

// Stage returns all the couplings of stage k.
func (p *Policy) Stage(k int) []float64 {
	size := p.Inputs * p.Width
	return p.Couplings[k*size:][:size]
}

// Clear removes all feedback.
func (p *Policy) Clear() {
	clear(p.Rows)
	clear(p.Couplings)
}

// Set makes p a copy of other.
func (p *Policy) Set(other *Policy) {
	copy(p.Rows, other.Rows)
	copy(p.Couplings, other.Couplings)
}

// Track sets the driven inputs in z, for its state at stage k, by the policy
// about the plan in reference. deviation is scratch of the length of z.
func (p *Policy) Track(problem *Problem, reference []float64, k int, z, deviation []float64) {
	for j := range p.States + p.Driven {
		planned := reference[j*p.Stride+k]
		if i := j - p.States; i >= 0 {
			at := i*p.Stride + k
			h, slope := problem.Regularizer(at), 0.0
			if p.Inverse[at] != 0 {
				slope = h.Holding(planned, p.Multiplier[at]) + linalg.Dot(p.Coupling(k, i), deviation)
			}
			z[j] = h.Prox(planned, slope, p.Inverse[at])
		}
		deviation[j] = z[j] - planned
	}
}
