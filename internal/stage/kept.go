package stage

import "github.com/proxmpc/proxmpc/internal/linalg"

// keepable reports whether a step can come from an adjoint sweep, which knows
// of limits on inputs only.
func (s *Solver) keepable() bool {
	if s.dense == nil || s.bends.active || s.search != nil {
		return false
	}
	for _, j := range s.limited {
		if amount, _ := s.worst(s.current, j); amount > 0 || s.outputs[j].engaged {
			return false
		}
	}
	return true
}

// sweep computes a step from the exact gradient and the stored pivots and
// couplings, and returns its predicted gain. Each input takes its proximal step
// in turn, last first, and passes what is left of its slope to the ones before.
// The step holds only these moves: the rollout's feedback adds the rest.
func (s *Solver) sweep() (gain float64) {
	d := s.dense
	s.expandAll()
	s.signals.linearize()
	s.dynamics.prepareAdjoint()
	d.slopeLast()
	for k := s.n - 1; k >= 0; k-- {
		s.dynamics.adjoint(k, d.next, d.q)
		d.q, d.next = d.next, d.q
		d.addStageGradient(d.q[:s.nz], k)
		for i := s.nu - 1; i >= 0; i-- {
			gain += s.relax(k, i, d.q[s.nx+i])
			linalg.Axpy(d.q[:s.nx+i], s.step.v[(s.nx+i)*s.stride+k], s.couplingRow(k, i))
		}
		for i := 1; i < s.nu; i++ { // an input follows the moves of the earlier ones
			follow := 0.0
			for l, v := range s.couplingRow(k, i)[s.nx:] {
				follow += v * s.step.v[(s.nx+l)*s.stride+k]
			}
			if at, j := i*s.stride+k, s.nx+i; follow != 0 {
				u := s.current[j*s.stride+k]
				s.landing.v[at] = respond(u, s.slope.v[at]+follow, s.give.v[at], s.inputs[i].l1, s.lower.v[at], s.upper.v[at])
				s.step.v[j*s.stride+k] = s.landing.v[at] - u
			}
		}
	}
	s.watch.done(sweepPiece)
	return gain
}

// relax gives input i its proximal step at stage k, and returns the gain.
func (s *Solver) relax(k, i int, slope float64) float64 {
	at, j := i*s.stride+k, s.nx+i
	u, pivot, l1 := s.current[j*s.stride+k], s.pivot.v[at], s.inputs[i].l1
	lo, hi := s.lower.v[at], s.upper.v[at]
	v := respond(u, slope, s.give.v[at], l1, lo, hi)
	du := v - u
	s.outputs[j].mode[k], s.landing.v[at], s.step.v[j*s.stride+k] = modeAt(v, l1, lo, hi), v, du
	s.slope.v[at], s.force.v[at] = slope, slope+pivot*du
	return l1*(larger(u, -u)-larger(v, -v)) - du*(slope+pivot*du/2)
}
