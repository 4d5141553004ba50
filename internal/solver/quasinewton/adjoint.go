package quasinewton

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// scaleSamples is the number of sweeps that measure the inputs' scales.
const scaleSamples = 4

// adjoint is the room of a backward sweep.
type adjoint struct {
	seed, curvature  []float64 // blocks of derivatives in the outputs
	costate, next    []float64 // after a sweep, costate starts with the gradient in x[0]
	sample           []float64 // a block of inputs
	diagonal         []float64 // of the Hessian, likewise
	scales, smallest []float64 // for each input: the root of its mean there, and its least that is not 0
	fault            ocp.Fault // where the last sweep broke down
}

func newAdjoint(p *ocp.Problem) adjoint {
	return adjoint{
		seed: p.NewRows(p.Outputs), curvature: p.NewRows(p.Outputs), sample: p.NewRows(p.Inputs),
		costate: linalg.Aligned(p.Width), next: linalg.Aligned(p.Width), diagonal: p.NewRows(p.Inputs),
		scales: make([]float64, p.Inputs), smallest: make([]float64, p.Inputs),
	}
}

// prepare must precede the sweeps along a new trajectory.
func (s *Solver) prepare(y []float64) {
	s.Shooter.Prepare(y)
	s.watch.Done(deadline.Linearize)
}

// sweep sets gradient to that of the seed times the outputs, in the inputs, and reports whether it is finite.
func (s *Solver) sweep(gradient, y []float64) bool {
	p, a, linear := s.Problem, &s.adjoint, s.Shooter.Linear
	defer s.watch.Done(deadline.Sweep)
	clear(gradient)
	clear(a.costate)
	linear.AddGradient(a.costate, a.seed, p.N)
	for k := p.N - 1; k >= 0; k-- {
		s.Shooter.Adjoint(y, k, a.next, a.costate)
		a.costate, a.next = a.next, a.costate
		linear.AddGradient(a.costate, a.seed, k)
		p.SetColumn(gradient, 0, k, a.costate[p.States:p.Size])
		// Nothing depends on the slopes in the first state, so those may be infinite.
		if used := a.costate[:p.Size]; k > 0 && !float.Finite(linalg.Dot(used, used)) || !float.AllFinite(used[p.States:]...) {
			a.fault = ocp.Fault{Cause: ocp.NoDerivative, Output: max(0, float.FirstNotFinite(used)), Stage: k}
			return false
		}
	}
	return true
}

// differentiate sets gradient to that of the merit function's smooth part at y.
func (s *Solver) differentiate(gradient, y []float64) bool {
	s.Problem.Expand(s.adjoint.curvature, s.adjoint.seed, y)
	s.addForces(s.adjoint.seed, y)
	return s.sweep(gradient, y)
}

// measureScales estimates the diagonal of the Gauss-Newton Hessian J' W J, as the mean square
// of J' sqrt(W) times random signs. Its root, averaged over the stages, is each input's scale.
// Short of time, it makes do with fewer samples.
func (s *Solver) measureScales() {
	p, a := s.Problem, &s.adjoint
	p.Expand(a.curvature, a.seed, s.current)
	for j := 0; j < p.States && p.Final != nil; j++ {
		a.curvature[j*p.Stride+p.N] += 2 * math.Abs(p.Final.Matrix[j*p.States+j])
	}
	clear(a.diagonal)
	random, samples := signs(1), 0
	for ; samples == 0 || samples < scaleSamples && s.watch.Affords(2*scaleSamples, deadline.Sweep); samples++ {
		for at, w := range a.curvature {
			a.seed[at] = random.next() * math.Sqrt(w)
		}
		s.sweep(a.sample, s.current)
		for at, slope := range a.sample {
			a.diagonal[at] += slope * slope
		}
	}
	for i := range p.Inputs {
		sum, least := 0.0, math.Inf(1)
		for _, squares := range p.Row(a.diagonal, i, p.N) {
			if sum += squares; squares > 0 {
				least = min(least, squares)
			}
		}
		a.scales[i], a.smallest[i] = math.Sqrt(sum/float64(samples*p.N)), least/float64(samples)
		if !float.Finite(least) { // no square depends on it
			a.smallest[i] = 1
		}
	}
	s.sub.rescale(a.scales)
	s.scaled = true
}

// Growth returns by how much the plant amplifies a disturbance over the horizon, if it stays
// at z. It is the growth of a random costate over a second horizon, after a first has let the
// fastest modes take over, so the states' units hardly matter. It is NaN if the model has no
// derivatives there. It drops the plan.
func (s *Solver) Growth(z []float64) float64 {
	p, a := s.Problem, &s.adjoint
	s.Discard()
	p.Prepare(p.End)
	for j, v := range z {
		ocp.Fill(p.Row(s.trial, j, p.N+1), v)
	}
	s.prepare(s.trial)
	random := signs(1)
	for j := range p.States {
		a.costate[j] = random.next()
	}
	var sizes [2]float64
	for pass := range sizes {
		for k := p.N - 1; k >= 0; k-- {
			s.Shooter.Adjoint(s.trial, k, a.next, a.costate)
			a.costate, a.next = a.next, a.costate
		}
		sizes[pass] = math.Sqrt(linalg.Dot(a.costate[:p.States], a.costate))
	}
	if sizes[0] == 0 {
		return 0
	}
	return sizes[1] / sizes[0]
}

// signs is a fixed sequence of 1 and -1 that looks random.
type signs uint64

func (r *signs) next() float64 {
	*r = *r*6364136223846793005 + 1442695040888963407
	return float64(int(*r>>63)*2 - 1)
}
