package stage

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// direct computes the whole step at the current point, and aims the reference at its end.
func (s *Solver) direct() outcome {
	s.negligible = s.tolerance*s.here.size + s.noise()
	// Far from any plan, the first guess at which inputs are held is not worth keeping.
	if !s.distrust && (s.warm || s.kept || s.lastGain > 0) && s.keepable() && s.directKept() {
		return settled
	}
	if !s.linearized && s.watch.require(linearizePiece, passPiece) {
		s.linearize()
	}
	if !s.watch.require(passPiece) {
		return late
	}
	result := s.minimize()
	if result == broken && s.repair() {
		s.classify(s.current)
		s.releaseLimits()
		result = s.minimize()
	}
	if s.kept = result != broken && s.wary == 0 && s.keepable(); result == broken {
		return result
	}
	s.hurried, s.stale = result == hurried, false
	s.scaleInputs(!s.engaged())
	s.setCharges()
	s.adopt(exactStep)
	if s.gain < -s.negligible && !s.hurried { // the model was not minimized
		s.directGradient()
	}
	return settled
}

func (s *Solver) linearize() {
	s.dynamics.linearize()
	s.signals.linearize()
	s.bends.update()
	s.linearized = true
	s.watch.done(linearizePiece)
}

// directKept tries for a step from stored factors, renewing them if they are stale.
func (s *Solver) directKept() bool {
	// Short of time to renew stale factors and use them, an exact step renews them too.
	if s.stale && !s.renewable() && s.watch.fits(linearizePiece, passPiece) || !s.watch.require(sweepPiece) {
		return false
	}
	if s.kept && (!s.stale || !s.renewable()) {
		s.gain = s.sweep()
		s.stale = s.stale || s.lastGain > 0 && s.gain > larger(s.negligible, keptProgress*s.lastGain)
	}
	renewable := s.renewable()
	if !s.kept && !renewable {
		return false
	}
	if !s.kept || s.stale && renewable {
		if s.renewals++; s.renewals > mostRenewals {
			if s.distrust = true; s.warm {
				s.wary = warySolves
			}
			return false
		}
		s.linearize()
		s.impose()
		s.riccati.factor()
		s.watch.done(passPiece)
		s.scaleInputs(!s.engaged())
		s.kept, s.stale = true, false
		s.gain = s.sweep()
	}
	if !float.Finite(s.gain) {
		s.kept = false
		s.classify(s.current)
		return false
	}
	s.hurried = false
	s.adopt(keptStep)
	return true
}

// renewable reports whether there is time for new factors, and for a step from them.
func (s *Solver) renewable() bool {
	return s.watch.fits(linearizePiece, passPiece, sweepPiece, rolloutPiece)
}

// adopt makes what is in step the step to propose.
func (s *Solver) adopt(k kind) {
	s.kind, s.length, s.bend = k, 0, s.bends.ofStep()
	for i, in := range s.inputs {
		most := 0.0
		for _, du := range s.row(s.step.v, s.nx+i, s.n) {
			most = larger(most, math.Abs(du))
		}
		s.length = larger(s.length, most/in.scale)
	}
	soft, hard := s.penalty(s.current)
	s.merit = s.here.cost + soft + hard
	// A limit that cannot hold is charged so much that a share of it would hide all else.
	s.negligible += s.tolerance * (soft + hard/100)
	s.gain = s.predict(1)
}

// predict aims the reference at a share of the step, and returns the model's gain there.
func (s *Solver) predict(share float64) float64 {
	if copy(s.reference, s.current); s.kind != keptStep {
		linalg.Axpy(s.reference, share, s.step.v)
	}
	for i := range s.inputs {
		s.aimInput(i, share)
	}
	if s.kind == keptStep {
		return share * (2 - share) * s.gain
	}
	soft, hard := s.penalty(s.reference)
	return s.merit - (s.evaluate(s.reference).cost + soft + hard + share*share*s.bend)
}

// aimInput sets the reference of input i. A whole step ends exactly on its limits and zeros.
func (s *Solver) aimInput(i int, share float64) {
	n := s.n
	reference, landing := s.row(s.reference, s.nx+i, n+1), s.row(s.landing.v, i, n)
	copy(reference, landing)
	if share < 1 {
		for k, u := range s.row(s.current, s.nx+i, n) {
			reference[k] = u + share*(landing[k]-u)
		}
	}
	reference[n] = reference[n-1]
}
