package estimate

import (
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

const (
	pathTolerance  = 1e-5
	pathIterations = 20
)

// path finds the most likely course of the unknowns through a window, as a
// control problem whose inputs w are the random pushes on them:
//
//	minimize sum of |w[k]|^2 + sum of ((reading - measurement) / noise)^2
//	where z[1] = prior + root w[0], and z[k+1] = step(z[k]) + noise[k] w[k].
//
// Stage k+1 is node k, so stage 0 only frees the start, and its cost is the
// arrival cost. Every term is in standard deviations, and none has a unit.
type path struct {
	*window
	size      int
	solver    *sqp.Solver
	equations *equations             // nil if the solver calls the methods below
	guess     func(j, k int) float64 // p.lastSolution, bound once

	arrival []float64
}

func newPath(w *window, c Config) *path {
	f := w.filter
	n, channels := f.size, len(f.sensors)
	p := &path{window: w, size: n, arrival: make([]float64, n)}
	p.guess = p.lastSolution
	d := shoot.Definition{States: n, Inputs: n, Signals: channels, Horizon: cap(w.nodes), Plant: p}
	for j := range n {
		d.Rows = append(d.Rows, ocp.Row{Output: j, Kind: ocp.Hard, First: 1})
	}
	p.equations = newEquations(f, c, &d)
	p.solver = sqp.New(d, sqp.Settings{Tolerance: pathTolerance, MaxIterations: pathIterations, Now: c.Now})
	problem := p.solver.Problem
	for j, u := range f.unknowns {
		ocp.Fill(problem.Rows[j].Lower, u.Min)
		ocp.Fill(problem.Rows[j].Upper, u.Max)
	}
	for c := range channels {
		ocp.Fill(problem.Row(problem.Weight, p.solver.Shooter.Output(2*n+c), problem.Stride), 1)
	}
	return p
}

// solve sets the filter's estimate to the end of the path. If there is no path,
// the Kalman filter's estimate stands.
func (p *path) solve(deadline time.Time) {
	f, n := p.filter, p.size
	result := p.search(deadline)
	copy(f.evaluator.Parameters(), f.now.Parameters)

	found := p.solver.Planned()
	usable := result.Status != ocp.Failed && found.Stages == len(p.nodes)
	for k := 0; usable && k < len(p.nodes); k++ {
		node := &p.nodes[k]
		for j := range n {
			node.Path[j], node.Push[j] = found.At(j, k+1), found.At(n+j, k)
		}
		usable = areNumbers(node.Path) && areNumbers(node.Push)
		f.clip(node.Path)
	}
	switch {
	case result.Status == ocp.Deadline && usable:
		// An unfinished path is only the next one's guess. The Kalman filter's estimate is better.
	case usable:
		copy(f.now.Mean, p.last().Path)
	default:
		p.clear()
	}
}

// search descends from the last solution. It tries no other starts: the most likely path of all may be
// a wild one that happens to explain what the model lacks.
func (p *path) search(deadline time.Time) ocp.Result {
	s, n, stages := p.solver, p.size, len(p.nodes)
	if problem := s.Problem; problem.End != stages || problem.Weight[n*problem.Stride] == 0 {
		for j := n; j < 2*n; j++ {
			pushes := problem.Row(problem.Weight, j, stages+1)
			ocp.Fill(pushes, 1)
			pushes[stages] = 0
		}
		problem.End = stages
		problem.Revise()
	}
	p.equations.load(s.Problem, p.nodes)
	p.findArrival()
	s.Load(p.guess)
	s.Arm(p.nodes[0].Prior, deadline)
	defer s.Watch.Stop()
	if s.Watch.Expired() {
		return ocp.Result{Status: ocp.Deadline}
	}
	if !s.Begin() {
		return ocp.Result{Status: ocp.Failed}
	}
	return s.Descend(pathTolerance, pathIterations)
}

// findArrival sets the push that takes the oldest node's prior to the last
// solution there, by forward substitution.
func (p *path) findArrival() {
	first, n := &p.nodes[0], p.size
	for j := range n {
		row := first.Root[j*n:][:j+1]
		if p.arrival[j] = (first.Path[j] - first.Prior[j] - inner(row[:j], p.arrival)) / row[j]; !isNumber(p.arrival[j]) {
			p.arrival[j] = 0
		}
	}
}

// lastSolution returns entry j of (z, w) at stage k.
func (p *path) lastSolution(j, k int) float64 {
	switch {
	case j < p.size && k == 0:
		return p.nodes[0].Prior[j]
	case j < p.size:
		return p.nodes[k-1].Path[j]
	case k == 0:
		return p.arrival[j-p.size]
	}
	return p.nodes[min(k, len(p.nodes)-1)].Push[j-p.size]
}

// step is the model's step from node k-1 to node k.
func (p *path) step(k int, next []float64, slopes *transition, z []float64) {
	f, to := p.filter, &p.nodes[k]
	copy(f.evaluator.Parameters(), to.Step.Parameters)
	f.step(next, slopes, p.nodes[k-1].Time, to.Dt, z[:p.size], to.Step.Inputs)
}

// Step implements shoot.Plant.
func (p *path) Step(k int, next, z []float64) {
	n, to := p.size, &p.nodes[k]
	if k == 0 {
		for j := range n {
			next[j] = to.Prior[j] + inner(to.Root[j*n:][:n], z[n:])
		}
		return
	}
	p.step(k, next, nil, z)
	for j, noise := range to.Noise {
		next[j] += noise * z[n+j]
	}
}

// Linearize implements shoot.Plant.
func (p *path) Linearize(k int, jacobian, z []float64) {
	f, n, to := p.filter, p.size, &p.nodes[k]
	clear(jacobian[:2*n*n])
	if k > 0 {
		p.step(k, f.next, &f.slopes, z)
	}
	for j := range n {
		row := jacobian[2*n*j:][:2*n]
		switch {
		case k == 0:
			copy(row[n:], to.Root[j*n:])
		case j < f.states:
			copy(row[:n], f.slopes.row(j))
			row[n+j] = to.Noise[j]
		default:
			row[j], row[n+j] = 1, to.Noise[j]
		}
	}
}

// Adjoint implements shoot.Plant.
func (p *path) Adjoint(k int, gradient, z, weight []float64) {
	f, n, to := p.filter, p.size, &p.nodes[k]
	if clear(gradient); k == 0 {
		for j, w := range weight {
			addScaled(gradient[n:], w, to.Root[j*n:])
		}
		return
	}
	copy(f.evaluator.Parameters(), to.Step.Parameters)
	f.pull(gradient[:n], weight, p.nodes[k-1].Time, to.Dt, z[:n], to.Step.Inputs)
	for j, w := range weight {
		gradient[n+j] = w * to.Noise[j]
	}
}

// read is what the sensors would show at node k-1, which it returns.
func (p *path) read(k int, slopes, z []float64) *node {
	f, at := p.filter, &p.nodes[k-1]
	copy(f.evaluator.Parameters(), at.Read.Parameters)
	f.read(f.predicted, slopes, at.Time, z[:p.size], at.Read.Inputs)
	return at
}

// Signals implements shoot.Plant. They are the channels' errors over their noise.
func (p *path) Signals(k int, dst, z []float64) {
	clear(dst)
	if k == 0 {
		return
	}
	at := p.read(k, nil, z)
	for c, weight := range at.Weights {
		if weight != 0 {
			dst[c] = -weight * p.filter.sensors[c].miss(at.Values[c], p.filter.predicted[c])
		}
	}
}

// LinearizeSignals implements shoot.Plant.
func (p *path) LinearizeSignals(k int, jacobian, z []float64) {
	clear(jacobian)
	if k == 0 {
		return
	}
	n, slopes := p.size, p.filter.readings
	for c, weight := range p.read(k, slopes, z).Weights {
		addScaled(jacobian[2*n*c:][:n], weight, slopes[n*c:])
	}
}
