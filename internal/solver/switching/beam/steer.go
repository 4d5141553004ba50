package beam

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// steer sets the inputs that lo and hi leave free: by the guide's feedback, and
// then each in turn to its best value that holds the stage's limits.
func (s *Search) steer() {
	m, stage, nx := s.model, s.stage, s.nx
	guide := stage.Value[nx:]
	for j, x := range s.now.state[s.node*nx:][:nx] {
		s.d[j] = x - stage.State[j]
	}
	for _, i := range m.Order[:s.to] {
		s.lo[i], s.hi[i] = s.chosen[i].lo, s.chosen[i].hi
	}
	for _, i := range m.Order[s.to:] {
		s.lo[i], s.hi[i] = math.Inf(1), math.Inf(-1)
		for _, o := range s.options[i] {
			s.lo[i], s.hi[i] = min(s.lo[i], o.lo), max(s.hi[i], o.hi)
		}
	}
	free := 0
	for _, i := range m.Order {
		if s.u[i] = s.lo[i]; s.lo[i] < s.hi[i] {
			s.u[i] = float.Clip(guide[i]+linalg.Dot(m.Row(stage.Gain, i), s.d), s.lo[i], s.hi[i])
			free++
		}
		s.d[nx+i] = s.u[i] - guide[i]
	}
	sweeps := min(free, 2)
	if s.to < s.nu { // these values only rank the child, and are not kept
		sweeps = min(free, 1)
	}
	for range sweeps {
		for _, i := range m.Order {
			if s.lo[i] < s.hi[i] {
				s.u[i] = s.minimize(i)
				s.d[nx+i] = s.u[i] - guide[i]
			}
		}
	}
	for i, u := range s.u {
		if u == 0 && s.lo[i] < s.hi[i] && s.rules.Inputs[i].Switches {
			s.u[i] = s.rules.Nudge(i, s.lo[i], s.hi[i])
		} else if math.IsNaN(u) { // must not spread to the next child
			s.d[nx+i] = 0
		}
	}
}

// minimize returns the best value of input i, with the others as they are.
func (s *Search) minimize(i int) float64 {
	m, stage, j := s.model, s.stage, s.nx+i
	row, u := m.Row(stage.Hessian, i), s.u[i]
	best := u
	if curvature := row[j]; curvature > 0 {
		best -= (stage.Gradient[i] + linalg.Dot(row, s.d)) / curvature
		best -= float.Clip(best, -m.L1[i]/curvature, m.L1[i]/curvature)
	}
	for _, l := range s.limited {
		if a := stage.Jacobian[l*m.Width+j]; a != 0 {
			y := stage.Value[l] + linalg.Dot(m.Row(stage.Jacobian, l), s.d) + a*(best-u)
			best += (float.Clip(y, stage.Lower[l], stage.Upper[l]) - y) / a
		}
	}
	return float.Clip(best, s.lo[i], s.hi[i])
}
