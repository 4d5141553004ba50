package switching

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
)

// splitting is the state of the alternating direction method of multipliers, for
// regularizers known only by their prox. The local solver takes everything else,
// each prox takes a copy z of its inputs, and a quadratic of weight rho ties the two.
// All but rho are laid out as a block of inputs.
type splitting struct {
	rho            []float64 // by penalty
	z, multiplier  []float64
	weight, target []float64 // the problem's own
	stake          float64
	q, moved       []float64 // scratch for one prox
	lower, upper   []float64
}

func newSplitting(p *ocp.Problem, penalties int) splitting {
	vector := func() []float64 { return make([]float64, p.Driven) }
	return splitting{
		rho: make([]float64, penalties), z: p.NewRows(p.Driven), multiplier: p.NewRows(p.Driven),
		weight: p.NewRows(p.Driven), target: p.NewRows(p.Driven), q: vector(), moved: vector(), lower: vector(), upper: vector(),
	}
}

const (
	// A small rho converges fastest where a penalty is convex, and hops between
	// supports where it is not. So it doubles whenever patience iterations fail to halve the residual.
	patience = 6
	// splitsEach is how many iterations of the method count as one of the local solver.
	splitsEach = 4
	// overRelaxation is the usual acceleration of the method.
	overRelaxation = 1.5
)

// split is the local solver's Descend, with the penalties. It leaves the plan in the reference, but for shrink.
func (s *Solver) split(iterations int) ocp.Result {
	p, w := s.Problem, &s.splitting
	size := p.Driven * p.Stride
	weight, target := p.Weight[p.States*p.Stride:][:size], p.Target[p.States*p.Stride:][:size]
	s.linearize(s.Shooter, s.Current, nil)
	s.chooseRho()
	copy(w.weight, weight)
	copy(w.target, target)
	copy(w.z, p.InputRows(s.Reference))

	result := ocp.Result{Status: ocp.IterationLimit}
	goal, waited := math.Inf(1), 0
	for n := 0; n < splitsEach*iterations && result.Status == ocp.IterationLimit; n++ {
		s.tie(weight, target, waited == 0)
		if !s.Begin() {
			result.Status = ocp.Failed
			break
		}
		step := s.Descend(s.tolerance, trialIterations)
		residual := s.proximate()
		result.Fault, result.Residuals, result.Iterations = step.Fault, step.Residuals, 1+n/splitsEach
		if step.Status == ocp.Failed || step.Status == ocp.Deadline || step.Status == ocp.Unbounded || residual <= s.splitTolerance() {
			result.Status = step.Status
		}
		if waited++; residual < goal {
			goal, waited = residual/2, 1
		} else if waited > patience {
			for at := range w.rho {
				w.rho[at] *= 2
			}
			goal, waited = 2*residual, 0
		}
	}
	copy(weight, w.weight)
	copy(target, w.target)
	s.revise()
	return result
}

// splitTolerance returns the residual at which the method stops. Under hard limits it is
// far smaller: the plan is made of the copies, which hold them only as nearly as they agree.
func (s *Solver) splitTolerance() float64 {
	if s.QP.Set.Engaged(s.Problem) {
		return 1e-10 * s.model.Swing
	}
	return 1e-2 * s.tolerance * s.splitting.stake
}

func (s *Solver) revise() {
	s.Problem.Revise()
	s.Problem.Prepare(s.Problem.N)
	s.QP.Scales.Expire()
}

// chooseRho takes each penalty's from the curvature that its inputs meet when later ones respond.
func (s *Solver) chooseRho() {
	m := s.model
	m.Respond(lq.Caution{})
	s.splitting.stake = m.Stake() + 1e-3*m.Swing
	for at, penalty := range s.rules.Penalties {
		sum := 0.0
		for _, i := range penalty.Inputs {
			j := m.States + i
			curvature := m.Row(m.Stages[len(m.Stages)/2].Hessian, i)[j]
			sum += math.Log(max(curvature, 0.1*m.Swing/(m.Extent(j)*m.Extent(j))))
		}
		s.splitting.rho[at] = math.Exp(sum / float64(len(penalty.Inputs)))
	}
}

// tie adds the quadratic about z, shifted by the multipliers, to the inputs' own cost.
func (s *Solver) tie(weight, target []float64, reweigh bool) {
	p, w := s.Problem, &s.splitting
	for at, penalty := range s.rules.Penalties {
		rho := w.rho[at]
		for _, i := range penalty.Inputs {
			for k := i * p.Stride; k < i*p.Stride+p.N; k++ {
				weight[k] = w.weight[k] + rho/2
				target[k] = (w.weight[k]*w.target[k] + (rho*w.z[k]-w.multiplier[k])/2) / weight[k]
			}
		}
	}
	if reweigh {
		s.revise()
	}
}

// proximate updates z and the multipliers from the reference. It returns the residual, in units of the objective.
func (s *Solver) proximate() (residual float64) {
	p, w := s.Problem, &s.splitting
	x := p.InputRows(s.Reference)
	for index, penalty := range s.rules.Penalties {
		rho := w.rho[index]
		for k := range p.N {
			for l, i := range penalty.Inputs {
				at := i*p.Stride + k
				w.q[l] = w.z[at] + overRelaxation*(x[at]-w.z[at]) + w.multiplier[at]/rho
			}
			if !s.prox(index, k) {
				continue
			}
			for l, i := range penalty.Inputs {
				at, z := i*p.Stride+k, w.moved[l]
				residual += rho * ((x[at]-z)*(x[at]-z) + (z-w.z[at])*(z-w.z[at]))
				w.z[at], w.multiplier[at] = z, rho*(w.q[l]-z)
			}
		}
	}
	return residual
}

// shrink moves the inputs u of stage k through the proxes, as the method's last iteration
// did. In a rollout, feedback then still gets through once it outgrows a prox's threshold.
func (s *Solver) shrink(u []float64, k int) {
	p, w := s.Problem, &s.splitting
	for index, penalty := range s.rules.Penalties {
		for l, i := range penalty.Inputs {
			w.q[l] = u[i] + w.multiplier[i*p.Stride+k]/w.rho[index]
		}
		if s.prox(index, k) {
			for l, i := range penalty.Inputs {
				u[i] = w.moved[l]
			}
		}
	}
}

// prox sets moved to the prox of a penalty at q, within the bounds of stage k. It reports whether there is one.
func (s *Solver) prox(index, k int) bool {
	p, w, penalty := s.Problem, &s.splitting, &s.rules.Penalties[index]
	for l, i := range penalty.Inputs {
		w.lower[l], w.upper[l] = p.Lower[i*p.Stride+k], p.Upper[i*p.Stride+k]
	}
	n := len(penalty.Inputs)
	return penalty.Operator.Prox(w.moved[:n], w.q[:n], 1/w.rho[index], w.lower[:n], w.upper[:n])
}
