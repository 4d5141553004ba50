package mpc

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// largestCompiledStep bounds the nodes of an integrator step that is unrolled.
const largestCompiledStep = 400_000

// none marks an index that is absent.
const none = -1

// derived is one of the solver's signals: the model's signal, or else the sum of
// some inputs, or else z[plus] - z[minus].
type derived struct {
	signal, plus, minus int
	sum                 []int
}

// stagePlant is the model as the solver sees it. Its z is the model's states,
// then the previous value of each input whose rate matters, then the inputs.
// Data row 0 is the time, and the rest are the outside signals.
type stagePlant struct {
	def        *plant.Def
	evaluator  *model.Evaluator
	stepper    *ode.Stepper
	inspector  *plant.Inspector
	dt         float64
	substeps   int
	nx, nu     int
	remembered []int // inputs
	derived    []derived
	outside    []int     // parameters
	parameters []float64 // the evaluator's
	data       [][]float64

	next, jacobian, values, slopes, gradient []float64
}

func newStagePlant(cfg Config) (*stagePlant, error) {
	m := cfg.Model
	p := &stagePlant{
		def: plant.Of(m), evaluator: m.NewEvaluator(), dt: cfg.Dt, substeps: cfg.Substeps,
		nx: len(m.States()), nu: len(m.Inputs()),
	}
	p.parameters, p.inspector = p.evaluator.Parameters(), p.def.NewInspector()
	size, signals := p.nx+p.nu, len(m.Signals())
	p.next, p.jacobian = make([]float64, p.nx), make([]float64, p.nx*size)
	p.values, p.slopes = make([]float64, signals), make([]float64, signals*size)
	p.gradient = make([]float64, size)
	var err error
	p.stepper, err = ode.NewStepper(p.evaluator, cfg.Integrator, cfg.Substeps)
	return p, err
}

// states returns the number of the solver's states.
func (p *stagePlant) states() int { return p.nx + len(p.remembered) }

// size returns the length of z.
func (p *stagePlant) size() int { return p.states() + p.nu }

// definition returns the solver's problem, without its rows.
func (p *stagePlant) definition(cfg Config) shoot.Definition {
	problem := shoot.Definition{
		States: p.states(), Inputs: p.nu, Signals: len(p.derived), Horizon: cfg.Horizon,
		Plant: p, DataRows: 1 + len(p.outside), Constants: p.parameters, Discrete: cfg.Model.Discrete(),
	}
	linear := !slices.ContainsFunc(p.derived, func(d derived) bool { return d.signal != none })
	if linear || p.def.Symbolic() {
		problem.SignalEquations = p.signalEquations
	}
	if p.def.Symbolic() && cfg.Integrator != ode.Implicit && p.def.Spec().Graph.Len() <= largestCompiledStep/(4*p.substeps) {
		problem.StepEquations, problem.Generated = p.stepEquations, p.def.Unrolls(p.substeps)
	}
	return problem
}

// parameterNodes returns the parameters, with the outside signals read from data.
func (p *stagePlant) parameterNodes(data, constants []expr.Node) []expr.Node {
	for row, i := range p.outside {
		constants[i] = data[1+row]
	}
	return constants
}

func (p *stagePlant) stepEquations(g *expr.Graph, z, data, constants []expr.Node) []expr.Node {
	u := z[p.states():]
	next := p.def.Advance(g, p.substeps, p.dt, data[0], z[:p.nx:p.nx], u, p.parameterNodes(data, constants))
	for _, i := range p.remembered {
		next = append(next, u[i])
	}
	return next
}

func (p *stagePlant) signalEquations(g *expr.Graph, z, data, constants []expr.Node) []expr.Node {
	var signals []expr.Node
	if p.def.Symbolic() {
		signals = p.def.SignalNodes(g, data[0], z[:p.nx], z[p.states():], p.parameterNodes(data, constants))
	}
	nodes := make([]expr.Node, len(p.derived))
	for l, d := range p.derived {
		switch {
		case d.signal != none:
			nodes[l] = signals[d.signal]
		case d.sum != nil:
			for _, i := range d.sum {
				nodes[l] = g.Add(nodes[l], z[p.states()+i])
			}
		default:
			nodes[l] = g.Sub(z[d.plus], z[d.minus])
		}
	}
	return nodes
}

// enter sets the outside signals of stage k, and splits z into the model's arguments.
func (p *stagePlant) enter(k int, z []float64) (t float64, x, u []float64) {
	for row, i := range p.outside {
		p.parameters[i] = p.data[1+row][k]
	}
	return p.data[0][k], z[:p.nx], z[p.states():][:p.nu]
}

// widen copies derivatives by the model's states and inputs into a row by z.
func (p *stagePlant) widen(dst, src []float64) {
	copy(dst, src[:p.nx])
	clear(dst[p.nx:p.states()])
	copy(dst[p.states():], src[p.nx:p.nx+p.nu])
}

func (p *stagePlant) Step(k int, next, z []float64) {
	t, x, u := p.enter(k, z)
	p.stepper.Step(next[:p.nx], t, p.dt, x, u)
	for m, i := range p.remembered {
		next[p.nx+m] = u[i]
	}
}

func (p *stagePlant) Linearize(k int, jacobian, z []float64) {
	t, x, u := p.enter(k, z)
	size := p.size()
	p.stepper.Sensitivities(p.next, p.jacobian, t, p.dt, x, u)
	for j := range p.nx {
		p.widen(jacobian[j*size:], p.jacobian[j*(p.nx+p.nu):])
	}
	for m, i := range p.remembered {
		row := jacobian[(p.nx+m)*size:][:size]
		clear(row)
		row[p.states()+i] = 1
	}
}

func (p *stagePlant) Adjoint(k int, gradient, z, weight []float64) {
	t, x, u := p.enter(k, z)
	p.stepper.Adjoint(p.gradient, t, p.dt, x, u, weight[:p.nx])
	p.widen(gradient, p.gradient)
	for m, i := range p.remembered {
		gradient[p.states()+i] += weight[p.nx+m]
	}
}

func (p *stagePlant) Signals(k int, dst, z []float64) {
	if t, x, u := p.enter(k, z); len(p.values) > 0 {
		p.evaluator.Signals(p.values, t, x, u)
	}
	for l, d := range p.derived {
		switch {
		case d.signal != none:
			dst[l] = p.values[d.signal]
		case d.sum != nil:
			dst[l] = 0
			for _, i := range d.sum {
				dst[l] += z[p.states()+i]
			}
		default:
			dst[l] = z[d.plus] - z[d.minus]
		}
	}
}

func (p *stagePlant) LinearizeSignals(k int, jacobian, z []float64) {
	if t, x, u := p.enter(k, z); len(p.values) > 0 {
		p.evaluator.SignalJacobian(p.slopes, t, x, u)
	}
	for l, d := range p.derived {
		row := jacobian[l*p.size():][:p.size()]
		if d.signal != none {
			p.widen(row, p.slopes[d.signal*(p.nx+p.nu):])
			continue
		}
		clear(row)
		for _, i := range d.sum {
			row[p.states()+i] = 1
		}
		if d.sum == nil {
			row[d.plus], row[d.minus] = 1, -1
		}
	}
}
