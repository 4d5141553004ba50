package shoot

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// Up to largestSparse states and inputs, the step's Jacobian is kept sparse, for a compiled recursion.
// So it is up to twice as many, if it has at most two entries a column. Otherwise the dense kernels are faster.
const largestSparse = 10

// Plant is the dynamics and the signals as Go functions. In each method k is the
// stage, and z is the state followed by the inputs. Jacobians are row-major,
// with a column for each entry of z. Signals are also asked for at the last
// stage, with the inputs of the one before.
type Plant interface {
	Step(k int, next, z []float64)
	Linearize(k int, jacobian, z []float64)
	// Adjoint sets gradient to weight times the Jacobian of the step.
	Adjoint(k int, gradient, z, weight []float64)
	Signals(k int, dst, z []float64)
	LinearizeSignals(k int, jacobian, z []float64)
}

// Equations writes a function of the Plant into a graph, so that it can be
// compiled. data is the stage's column of the problem's Data.
type Equations func(g *expr.Graph, z, data, constants []expr.Node) []expr.Node

// Definition is the fixed part of a problem.
type Definition struct {
	States, Inputs, Signals int
	Horizon                 int // the most stages
	Plant                   Plant

	// StepEquations and SignalEquations are optional, and replace the Plant's functions.
	StepEquations, SignalEquations Equations
	Discrete                       bool // the step is the plant's own map, not an integrator's
	Generated                      bool // the Plant's step and its derivatives are generated Go
	DataRows                       int
	Constants                      []float64 // read afresh by each solve

	// Rows gives the Output, Kind and First of each row. Outputs are numbered here as
	// if no kink were lifted; [Shooter.Output] gives their numbers in the problem.
	Rows []ocp.Row
	// Sparse marks the inputs that may have an l1 price. It may be nil.
	Sparse []bool
	// Dense asks for dense Jacobians, whatever the plant's size.
	Dense bool
	// MatrixFree offers the step's derivatives through Adjoint alone, so that memory is linear in the states.
	MatrixFree bool
}

// Shooter holds a problem, and its derivatives at the point last given to Linearize.
type Shooter struct {
	Problem *ocp.Problem
	Linear  *ocp.Linearization
	Structure

	plant     Plant
	dynamics  dynamics
	signals   signals
	curvature curvature
	corners   corners
	secants   secants
	z         []float64 // as the Plant has it, with no lifted input
}

// dynamics integrates and differentiates the step over the horizon.
type dynamics interface {
	rollout(y, reference []float64, policy *ocp.Policy)
	// prepare must precede linearize and adjoint at a new trajectory.
	prepare(y []float64)
	linearize(y []float64)
	adjoint(y []float64, k int, gradient, costate []float64)
}

// New compiles a definition, and makes its problem, with no costs and open limits.
func New(d Definition) *Shooter {
	e := newEquations(&d)
	s := &Shooter{plant: d.Plant, z: make([]float64, d.States+d.Inputs)}
	shape := ocp.NewShape(d.States, d.Inputs, d.Signals, len(e.kinks), d.Horizon)
	p := ocp.NewProblem(shape, d.Rows, d.DataRows+len(e.corners))
	s.Problem, p.Constants = p, d.Constants
	copy(p.Sparse, d.Sparse)
	for i := range d.Rows {
		p.Rows[i].Output = s.Output(d.Rows[i].Output)
	}

	s.Linear = &ocp.Linearization{Shape: &p.Shape}
	// Generated Go beats the interpreter, but has no lifted kinks.
	generated := d.Generated && !program.Native() && !e.liftsStep
	compile := e.step != nil && !generated
	small := p.Size <= largestSparse || compile && p.Size <= 2*largestSparse && len(e.SparseJacobian(e.liftedStep, e.z)) <= 2*p.Size
	sparse := (compile || program.Native()) && small && !d.Dense && !d.MatrixFree
	if !sparse && !d.MatrixFree {
		s.Linear.Dense = linalg.Aligned(p.Horizon * p.States * p.Width)
	}
	if compile {
		s.dynamics = newCompiled(s, e, sparse)
	} else {
		s.dynamics = newCalled(s, sparse)
	}
	s.Structure = e.structure(&p.Shape)
	s.signals.build(s, e)
	if !d.MatrixFree {
		s.curvature.build(s, e, compile)
		s.corners.build(p, e, d.DataRows)
	}
	s.secants.allocate(&p.Shape)
	return s
}

// Output returns the problem's number for an output of the Definition.
func (s *Shooter) Output(j int) int {
	if j >= len(s.z) {
		return j + s.Problem.Lifted()
	}
	return j
}

// Rollout fills the trajectory y, from its first state, by tracking a reference.
func (s *Shooter) Rollout(y, reference []float64, policy *ocp.Policy) {
	s.dynamics.rollout(y, reference, policy)
	s.Complete(y)
}

// Complete fills in the signals and the lifted inputs of y, from its states and driven inputs.
func (s *Shooter) Complete(y []float64) {
	p := s.Problem
	for j := p.States; j < len(s.z); j++ {
		y[j*p.Stride+p.N] = y[j*p.Stride+p.N-1]
	}
	s.signals.evaluate(y)
}

// Prepare linearizes the signals at y, and readies the step for Adjoint or Linearize there.
func (s *Shooter) Prepare(y []float64) {
	s.dynamics.prepare(y)
	s.signals.linearize(y)
}

// Linearize stores the step's Jacobians at y. It must follow Prepare.
func (s *Shooter) Linearize(y []float64) { s.dynamics.linearize(y) }

// Adjoint sets gradient to costate times the step's Jacobian at stage k of y,
// without forming that. It must follow Prepare, and needs dense Jacobians.
func (s *Shooter) Adjoint(y []float64, k int, gradient, costate []float64) {
	s.dynamics.adjoint(y, k, gradient, costate)
}

// Plant returns the Definition's functions.
func (s *Shooter) Plant() Plant { return s.plant }

// point gathers stage k of y for the Plant.
func (s *Shooter) point(y []float64, k int) []float64 { return s.Problem.Column(s.z, y, k) }
