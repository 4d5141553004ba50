package stage

import "github.com/proxmpc/proxmpc/internal/linalg"

// dynamics integrates and differentiates the plant over the horizon.
type dynamics interface {
	// rollout fills the states and inputs of y, from its first state, by
	// tracking the reference with the feedback policy.
	rollout(y []float64, n int)
	// linearize stores the Jacobians at the current point, where the Riccati
	// recursion reads them.
	linearize()
	// prepareAdjoint must precede the calls of adjoint at a new current point.
	prepareAdjoint()
	adjoint(k int, gradient, weight []float64)
}

// called is dynamics by the Plant's own functions.
type called struct {
	s                 *Solver
	jacobian          *entries // where the Jacobians go, unless the recursion is dense
	matrix, deviation []float64
	next              []float64
}

func newCalled(s *Solver, jacobian *entries) *called {
	return &called{
		s: s, jacobian: jacobian,
		matrix: make([]float64, s.nx*s.nz), deviation: make([]float64, s.nz), next: make([]float64, s.nx),
	}
}

func (c *called) rollout(y []float64, n int) {
	s := c.s
	z := s.z[:s.nz]
	s.column(z[:s.nx], y, 0)
	for k := range n {
		for j := range s.nx {
			c.deviation[j] = z[j] - s.reference[j*s.stride+k]
		}
		for i := range s.nu {
			j := s.nx + i
			u := s.track(k, i, linalg.Dot(s.couplingRow(k, i), c.deviation[:j]))
			z[j], y[j*s.stride+k], c.deviation[j] = u, u, u-s.reference[j*s.stride+k]
		}
		s.problem.Plant.Step(k, c.next, z)
		for j, v := range c.next {
			z[j], y[j*s.stride+k+1] = v, v
		}
	}
}

func (c *called) linearize() {
	s := c.s
	for k := range s.n {
		s.problem.Plant.Linearize(k, c.matrix, s.column(s.z[:s.nz], s.current, k))
		if c.jacobian != nil {
			s.setColumn(c.jacobian.rows, 0, k, c.matrix)
			continue
		}
		dst := s.dense.jacobianAt(k)
		for i := range s.nx {
			copy(dst[i*s.width:], c.matrix[i*s.nz:][:s.nz])
		}
	}
}

func (c *called) prepareAdjoint() {}

func (c *called) adjoint(k int, gradient, weight []float64) {
	s := c.s
	s.problem.Plant.Adjoint(k, gradient[:s.nz], s.column(s.z[:s.nz], s.current, k), weight[:s.nx])
}

// simulate makes y the true trajectory that tracks the reference from the
// start, and returns its worth.
func (s *Solver) simulate(y []float64) worth {
	s.setColumn(y, 0, 0, s.start)
	s.dynamics.rollout(y, s.n)
	for j := s.nx; j < s.nz; j++ {
		y[j*s.stride+s.n] = y[j*s.stride+s.n-1]
	}
	s.signals.evaluate(y, s.n+1)
	w := s.evaluate(y)
	for _, j := range s.limited {
		if j >= s.nz {
			for _, v := range s.limitRow(y, j) {
				w.cost += v - v // a limit that cannot be evaluated does not hold
			}
		}
	}
	s.watch.done(rolloutPiece)
	return w
}
