package mpc

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/linalg"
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
// then the previous value of each input whose rate matters, then with scenarios
// the first state and the shared inputs, then the inputs. Data row 0 is the time,
// and the next are the parameters that differ from stage to stage.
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

	shared  int // stages whose inputs are carried
	longest int // the most steps in a stage
	// Further rows of data, or none: each stage's length in steps, and its role among scenarios.
	lengthRow, roleRow   int
	wide, chain, product []float64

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

// adapt makes room for what a layout needs. The search for switching inputs takes whole steps only.
func (p *stagePlant) adapt(cfg Config, l *layout, switches bool) {
	p.shared, p.longest, p.lengthRow, p.roleRow = l.shared, 1, none, none
	if l.grid != nil {
		p.longest = slices.Max(l.grid)
	}
	if p.longest > 1 || cfg.Until != 0 && !switches && !cfg.Model.Discrete() {
		p.lengthRow = p.dataRows()
	}
	if p.shared > 0 {
		p.roleRow, p.wide = p.dataRows(), make([]float64, p.nu*(2*p.nx+p.nu))
	}
	if p.repeats() > 1 {
		p.chain, p.product = make([]float64, len(p.jacobian)), make([]float64, len(p.jacobian))
	}
}

func (p *stagePlant) dataRows() int { return 1 + max(len(p.outside), p.lengthRow, p.roleRow) }

// repeats returns the most times that a stage applies the stepper.
func (p *stagePlant) repeats() int {
	if p.def.Spec().Discrete {
		return p.longest
	}
	return 1
}

// span returns how many times stage k applies the stepper, and for how long each time.
func (p *stagePlant) span(k int) (times int, dt float64) {
	switch {
	case p.lengthRow == none:
		return 1, p.dt
	case p.repeats() > 1:
		return int(p.data[p.lengthRow][k]), p.dt
	}
	return 1, p.dt * p.data[p.lengthRow][k]
}

// states returns the number of the solver's states.
func (p *stagePlant) states() int {
	if p.shared > 0 {
		return p.slot(p.shared)
	}
	return p.origin()
}

// size returns the length of z.
func (p *stagePlant) size() int { return p.states() + p.nu }

// definition returns the solver's problem, without its rows.
func (p *stagePlant) definition(cfg Config) shoot.Definition {
	problem := shoot.Definition{
		States: p.states(), Inputs: p.nu, Signals: len(p.derived), Horizon: cfg.Horizon,
		Plant: p, DataRows: p.dataRows(), Constants: p.parameters, Discrete: cfg.Model.Discrete(),
	}
	linear := !slices.ContainsFunc(p.derived, func(d derived) bool { return d.signal != none })
	if linear || p.def.Symbolic() {
		problem.SignalEquations = p.signalEquations
	}
	if p.def.Symbolic() && cfg.Integrator != ode.Implicit && p.def.Spec().Graph.Len() <= largestCompiledStep/(4*p.substeps*p.repeats()) {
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
	t, x, u, parameters := data[0], z[:p.nx:p.nx], p.actingNodes(g, z, data), p.parameterNodes(data, constants)
	switch {
	case p.lengthRow == none:
		x = p.def.Advance(g, p.substeps, p.dt, t, x, u, parameters)
	case p.repeats() > 1:
		x = p.def.Dynamics(g, t, x, u, parameters)
		for step := 1; step < p.repeats(); step++ {
			needed := g.Binary(expr.Max, g.Sub(data[p.lengthRow], g.Const(float64(step))), expr.Zero)
			for j, next := range p.def.Dynamics(g, g.Add(t, g.Const(float64(step)*p.dt)), x, u, parameters) {
				x[j] = g.Select(needed, next, x[j])
			}
		}
	default:
		h := g.Mul(data[p.lengthRow], g.Const(p.dt/float64(p.substeps)))
		for step := range p.substeps {
			x = p.def.RK4(g, h, g.MulAdd(g.Const(float64(step)), h, t), x, u, parameters)
		}
	}
	return p.copyNodes(g, x, u, z, data)
}

func (p *stagePlant) signalEquations(g *expr.Graph, z, data, constants []expr.Node) []expr.Node {
	var signals []expr.Node
	if p.def.Symbolic() {
		signals = p.def.SignalNodes(g, data[0], z[:p.nx], p.actingNodes(g, z, data), p.parameterNodes(data, constants))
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
	return p.data[0][k], z[:p.nx], z[p.acting(k):][:p.nu]
}

// widen copies derivatives by the model's states and inputs into a row by z, at stage k.
func (p *stagePlant) widen(k int, dst, src []float64) {
	copy(dst, src[:p.nx])
	clear(dst[p.nx:p.size()])
	copy(dst[p.acting(k):], src[p.nx:p.nx+p.nu])
}

func (p *stagePlant) Step(k int, next, z []float64) {
	t, x, u := p.enter(k, z)
	times, dt := p.span(k)
	for step := 0; step < times && p.integrated(k) > 0; step++ {
		p.stepper.Step(next[:p.nx], t+float64(step)*dt, dt, x, u)
		x = next[:p.nx]
	}
	for j := p.integrated(k); j < p.states(); j++ {
		next[j] = z[p.source(k, j)]
	}
}

// sensitivities sets jacobian to the model's over stage k.
func (p *stagePlant) sensitivities(k int, z []float64) {
	t, x, u := p.enter(k, z)
	times, dt := p.span(k)
	p.stepper.Sensitivities(p.next, p.jacobian, t, dt, x, u)
	for step, width := 1, p.nx+p.nu; step < times; step++ {
		x = p.gradient[:copy(p.gradient, p.next)]
		p.stepper.Sensitivities(p.next, p.chain, t+float64(step)*dt, dt, x, u)
		copy(p.product, p.chain)
		for i := range p.nx {
			row := p.product[i*width:][:width]
			clear(row[:p.nx])
			for j, slope := range p.chain[i*width:][:p.nx] {
				linalg.Axpy(row, slope, p.jacobian[j*width:][:width])
			}
		}
		p.jacobian, p.product = p.product, p.jacobian
	}
}

func (p *stagePlant) Linearize(k int, jacobian, z []float64) {
	size, integrated := p.size(), p.integrated(k)
	if integrated > 0 {
		p.sensitivities(k, z)
	}
	for j := range integrated {
		p.widen(k, jacobian[j*size:], p.jacobian[j*(p.nx+p.nu):])
	}
	for j := integrated; j < p.states(); j++ {
		row := jacobian[j*size:][:size]
		clear(row)
		row[p.source(k, j)] = 1
	}
}

func (p *stagePlant) Adjoint(k int, gradient, z, weight []float64) {
	switch times, dt := p.span(k); {
	case p.integrated(k) == 0:
		clear(p.gradient)
	case times == 1:
		t, x, u := p.enter(k, z)
		p.stepper.Adjoint(p.gradient, t, dt, x, u, weight[:p.nx])
	default:
		p.sensitivities(k, z)
		clear(p.gradient)
		for j, w := range weight[:p.nx] {
			linalg.Axpy(p.gradient, w, p.jacobian[j*len(p.gradient):][:len(p.gradient)])
		}
	}
	p.widen(k, gradient, p.gradient)
	for j := p.integrated(k); j < p.states(); j++ {
		gradient[p.source(k, j)] += weight[j]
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
			p.widen(k, row, p.slopes[d.signal*(p.nx+p.nu):])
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
