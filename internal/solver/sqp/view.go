package sqp

import "github.com/proxmpc/proxmpc/internal/solver/ocp"

// View returns a block of outputs as a Trajectory, over the stages in use.
func View(shape *ocp.Shape, y []float64) Trajectory { return Trajectory{y, shape.Stride, shape.N} }

// RowMultiplier returns what a row holds back at stage k, positive on the upper side, and whether the plan passes it.
func (s *Solver) RowMultiplier(row, k int) (multiplier float64, yields bool) {
	limit := &s.QP.Set.Rows[row]
	if !limit.Engaged {
		return 0, false
	}
	return limit.Multiplier[k], limit.Yields(k)
}
