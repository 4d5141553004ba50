package ode

import "github.com/proxmpc/proxmpc/internal/linalg"

// Stage i of RK4 is at the fraction rk4Nodes[i] of the step, which it reaches
// along the slope of the stage before.
var (
	rk4Nodes   = [4]float64{0, 0.5, 0.5, 1}
	rk4Weights = [4]float64{1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}
)

// stepRK4 advances s.x by h, and records the four stages in points.
func (s *Stepper) stepRK4(points []float64, t, h float64, u []float64) {
	n := s.n
	x, slope, start := s.x[:n], s.slope[:n], points[:n]
	copy(start, x)
	point := start
	for i := range 3 {
		s.system.Derivative(slope, t+rk4Nodes[i]*h, point, u)
		point = points[(i+1)*n:][:n]
		reach, share := rk4Nodes[i+1]*h, rk4Weights[i]*h
		for j, k := range slope {
			point[j] = start[j] + reach*k
			x[j] += share * k
		}
	}
	s.system.Derivative(slope, t+h, point, u)
	share := rk4Weights[3] * h
	for j, k := range slope {
		x[j] += share * k
	}
}

// widestBlock is the most columns that go through a sparse Jacobian together. They then stay in the cache, and their memory is linear in the states.
const widestBlock = 64

// sensitivitiesRK4 takes the steps of the last advance again, with the derivatives of the state.
func (s *Stepper) sensitivitiesRK4(jac []float64, t, dt float64, u []float64) {
	g, h := &s.tangents, dt/float64(s.substeps)
	for first := 0; first < g.width; first += g.stride {
		g.start(first)
		for i := range s.substeps {
			s.tangentsRK4(s.points[4*s.n*i:], t+float64(i)*h, h, u)
		}
		g.copyTo(jac)
	}
}

func (s *Stepper) tangentsRK4(points []float64, t, h float64, u []float64) {
	g := &s.tangents
	start, point, slope := g.work[0], g.work[1], g.work[2]
	copy(start, g.state)
	for i, node := range rk4Nodes {
		copy(point, start)
		if i > 0 {
			linalg.Axpy(point, node*h, slope)
		}
		s.slopes.at(t+node*h, points[i*s.n:][:s.n], u)
		s.slopes.push(slope, point, g)
		linalg.Axpy(g.state, rk4Weights[i]*h, slope)
	}
}

// adjointRK4 sweeps back over the points of the last advance.
func (s *Stepper) adjointRK4(grad []float64, t, dt float64, u, weight []float64) {
	n, h := s.n, dt/float64(s.substeps)
	end, onSlope, onPoint := s.work[0], s.slope, s.work[1]
	copy(grad, weight)
	clear(grad[n:])
	for step := s.substeps - 1; step >= 0; step-- {
		copy(end, grad)
		clear(onSlope)
		for i := 3; i >= 0; i-- {
			linalg.Axpy(onSlope, rk4Weights[i]*h, end)
			s.slopes.at(t+float64(step)*h+rk4Nodes[i]*h, s.points[(4*step+i)*n:][:n], u)
			s.slopes.pull(onPoint, onSlope)
			linalg.Axpy(grad, 1, onPoint)
			for j := range onSlope {
				onSlope[j] = rk4Nodes[i] * h * onPoint[j]
			}
		}
	}
}
