package shoot

import "github.com/proxmpc/proxmpc/internal/solver/ocp"

// called is dynamics by the Plant's own functions.
type called struct {
	s                       *Shooter
	matrix, deviation, next []float64
}

func newCalled(s *Shooter, sparse bool) *called {
	p, size := s.Problem, len(s.z)
	if sparse {
		s.Linear.Sparse = ocp.FullJacobian(&p.Shape, p.States, size)
	}
	c := &called{s: s, deviation: make([]float64, size), next: make([]float64, p.States)}
	if sparse || s.Linear.Dense != nil {
		c.matrix = make([]float64, p.States*size)
	}
	return c
}

func (c *called) rollout(y, reference []float64, policy *ocp.Policy) {
	p, z := c.s.Problem, c.s.point(y, 0)
	for k := range p.N {
		policy.Track(p, reference, k, z, c.deviation)
		p.SetColumn(y, p.States, k, z[p.States:])
		c.s.plant.Step(k, c.next, z)
		p.SetColumn(y, 0, k+1, c.next)
		copy(z, c.next)
	}
}

func (c *called) prepare([]float64) {}

func (c *called) linearize(y []float64) {
	s, size := c.s, len(c.s.z)
	p := s.Problem
	for k := range p.N {
		s.plant.Linearize(k, c.matrix, s.point(y, k))
		if s.Linear.Sparse != nil {
			p.SetColumn(s.Linear.Sparse.Values, 0, k, c.matrix)
			continue
		}
		for i := range p.States {
			copy(s.Linear.Matrix(k)[i*p.Width:], c.matrix[i*size:][:size])
		}
	}
}

func (c *called) adjoint(y []float64, k int, gradient, costate []float64) {
	s := c.s
	s.plant.Adjoint(k, gradient[:len(s.z)], s.point(y, k), costate[:s.Problem.States])
}
