package sqp

import (
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// Corners are first rounded over firstRounding of their travel, which then falls by roundingRatio.
	firstRounding = 0.1
	roundingRatio = 5
	// They are suspected after cornerRejections rejected steps in a descent, and then for cornerSolves solves.
	cornerRejections = 4
	cornerSolves     = 8
)

// snagged reports whether the descent may be zigzagging across a kink that is not lifted.
func (s *Solver) snagged() bool {
	if !s.watching || s.rejected < cornerRejections && s.slow < mostSlow {
		return false
	}
	s.watching, s.snag = false, s.Shooter.Round(s.Current, firstRounding)
	s.Shooter.Round(nil, 0)
	return s.snag
}

// descendRounded solves a sequence of problems in which the corners are rounded ever less, until
// what that changes is within the tolerance. The plan is then rolled out on the equations as written.
func (s *Solver) descendRounded(tolerance float64, iterations int) ocp.Result {
	last := max(tolerance, 1e-6)
	if s.QP.Set.Engaged(s.Problem) {
		last = min(last, Feasibility)
	}
	result, near := ocp.Result{Status: ocp.Deadline, Residuals: ocp.Unmeasured}, true
	for share := firstRounding; near && s.Watch.Require(deadline.Rollout, deadline.Rollout); share = max(last, share/roundingRatio) {
		near = s.Shooter.Round(s.Current, share)
		if !s.Begin() {
			break
		}
		if near {
			s.newton = max(s.newton, 1) // the roundings' curvature is what holds a plan on a kink
		}
		spent := result.Iterations
		aim := tolerance
		if near && share > last {
			aim = max(tolerance, s.Tolerance)
		}
		result = s.descend(aim, iterations-spent, false)
		if result.Iterations += spent; share == last || result.Status != ocp.Converged && result.Status != ocp.Infeasible {
			break
		}
	}
	if s.Shooter.Round(nil, 0); near {
		s.cornered = cornerSolves
	}
	if !s.Begin() {
		result.Status = ocp.Failed
		return result
	}
	s.pending = false
	copy(s.Reference, s.Current)
	if breach, _ := s.Breach(); result.Status == ocp.Converged && breach.Cause != ocp.NoFault {
		result.Status, result.Fault = ocp.Stalled, breach
	}
	return result
}
