package solvertest

import (
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/internal/solver/starts"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// Path is one way through the solver. With the purego tag, each runs on the interpreter.
type Path string

// The paths.
const (
	Compiled   Path = "compiled"    // the recursion too, if the plant is small
	Dense      Path = "dense"       // the dense recursion, factored for every step
	Kept       Path = "kept"        // the dense recursion, with steps on kept factors
	CalledStep Path = "called-step" // the step is a Go function, as under an implicit integrator
	Called     Path = "called"      // the signals are too, so kinks cannot be seen
)

// Paths lists them all.
var Paths = []Path{Compiled, Dense, Kept, CalledStep, Called}

// OnEachPath runs a subtest for each path.
func OnEachPath(t *testing.T, test func(t *testing.T, path Path)) {
	t.Helper()
	for _, path := range Paths {
		t.Run(string(path), func(t *testing.T) { test(t, path) })
	}
}

// Rig is a solver in a closed loop with its own model.
type Rig struct {
	*starts.Solver
	Case *Case
	T    float64
	X, U []float64

	plant *functions
}

// Rig puts the case on a path, with a controller's default settings and any changes to them.
func (c *Case) Rig(path Path, changes ...func(*sqp.Settings)) *Rig {
	m := c.Model()
	r := &Rig{Case: c, X: c.Start(), U: make([]float64, len(c.Inputs))}
	r.plant = &functions{rig: r, evaluator: m.NewEvaluator(), next: c.Start()}
	r.plant.stepper = c.stepper(r.plant.evaluator)
	settings := sqp.Settings{Tolerance: 1e-3, MaxIterations: 100, Exact: path == Dense}
	for _, change := range changes {
		change(&settings)
	}
	r.Solver = starts.New(r.definition(m, path), settings)
	r.Revise()
	return r
}

func (r *Rig) definition(m *model.Model, path Path) shoot.Definition {
	c, def, nx := r.Case, plant.Of(m), len(r.X)
	d := shoot.Definition{
		States: nx, Inputs: len(c.Inputs), Signals: len(c.Signals), Horizon: c.Horizon,
		Plant: r.plant, Discrete: c.Discrete, DataRows: 1, Dense: path == Dense || path == Kept,
	}
	if path != Called {
		d.SignalEquations = func(g *expr.Graph, z, data, _ []expr.Node) []expr.Node {
			return def.SignalNodes(g, data[0], z[:nx:nx], z[nx:], nil)
		}
	}
	if path != Called && path != CalledStep {
		d.StepEquations = func(g *expr.Graph, z, data, _ []expr.Node) []expr.Node {
			return def.Advance(g, 1, c.Dt, data[0], z[:nx:nx], z[nx:], nil)
		}
	}
	for j, v := range c.Outputs() {
		if nx <= j && j < nx+d.Inputs {
			d.Sparse = append(d.Sparse, v.L1 != 0)
		} else {
			d.Rows = append(d.Rows, ocp.Row{Output: j, Kind: ocp.Hard, First: first(m, v)})
		}
		if v.Soft != nil {
			d.Rows = append(d.Rows, ocp.Row{Output: j, Kind: ocp.Soft, First: first(m, v)})
		}
	}
	return d
}

// Revise gives the solver the numbers of the Case, which may have been changed.
func (r *Rig) Revise() {
	p := r.Problem
	row := func(block []float64, j int) []float64 { return p.Row(block, j, p.Horizon+1) }
	for j, v := range r.Case.Outputs() {
		j = r.Shooter.Output(j)
		ocp.Fill(row(p.Target, j), v.Target)
		ocp.Fill(row(p.Weight, j), v.Weight)
		ocp.Fill(row(p.Price, j), v.Price)
		row(p.Weight, j)[p.End], row(p.Price, j)[p.End] = v.Terminal, 0
		if i := j - p.States; 0 <= i && i < p.Driven {
			lower, upper := v.Hard.Ends()
			ocp.Fill(row(p.Lower, i), lower)
			ocp.Fill(row(p.Upper, i), upper)
			ocp.Fill(row(p.L1, i), v.L1)
			p.Guess[i] = max(lower, min(upper, v.Target))
		}
		for _, limit := range p.Rows {
			if limit.Output != j {
				continue
			}
			lower, upper := v.Hard.Ends()
			if limit.Kind == ocp.Soft {
				lower, upper = v.Soft.Ends()
				ocp.Fill(limit.Price, v.SoftPrice)
			}
			ocp.Fill(limit.Lower, lower)
			ocp.Fill(limit.Upper, upper)
		}
	}
	p.Revise()
	r.setTimes()
}

func (r *Rig) setTimes() {
	for k := range r.Problem.Horizon + 1 {
		r.Problem.Data[k] = r.time(k)
	}
}

func (r *Rig) time(k int) float64 { return r.T + float64(k)*r.Case.Dt }

// Decide plans from X, and sets U.
func (r *Rig) Decide() ocp.Result { return r.DecideBy(time.Time{}) }

// DecideBy is Decide with a deadline.
func (r *Rig) DecideBy(deadline time.Time) ocp.Result {
	r.setTimes()
	result := r.Solve(r.X, deadline)
	r.First(r.U)
	return result
}

// Advance applies U for one stage.
func (r *Rig) Advance() {
	r.plant.stepper.Step(r.X, r.T, r.Case.Dt, r.X, r.U)
	r.T += r.Case.Dt
	r.Shift(1)
}

// PlannedInputs returns the plan's inputs by stage, and the objective that the solver gives them.
func (r *Rig) PlannedInputs() (inputs [][]float64, objective float64) {
	plan, objective := r.Plan()
	for k := range plan.Stages {
		u := make([]float64, len(r.U))
		for i := range u {
			u[i] = plan.At(len(r.X)+i, k)
		}
		inputs = append(inputs, u)
	}
	return inputs, objective
}

// functions is the case as a [shoot.Plant].
type functions struct {
	rig       *Rig
	evaluator *model.Evaluator
	stepper   *ode.Stepper
	next      []float64
}

func (f *functions) split(z []float64) (x, u []float64) {
	return z[:len(f.next)], z[len(f.next):][:len(f.rig.U)]
}

func (f *functions) Step(k int, next, z []float64) {
	x, u := f.split(z)
	f.stepper.Step(next[:len(x)], f.rig.time(k), f.rig.Case.Dt, x, u)
}

func (f *functions) Linearize(k int, jacobian, z []float64) {
	x, u := f.split(z)
	f.stepper.Sensitivities(f.next, jacobian, f.rig.time(k), f.rig.Case.Dt, x, u)
}

func (f *functions) Adjoint(k int, gradient, z, weight []float64) {
	x, u := f.split(z)
	f.stepper.Adjoint(gradient, f.rig.time(k), f.rig.Case.Dt, x, u, weight)
}

func (f *functions) Signals(k int, dst, z []float64) {
	x, u := f.split(z)
	f.evaluator.Signals(dst, f.rig.time(k), x, u)
}

func (f *functions) LinearizeSignals(k int, jacobian, z []float64) {
	x, u := f.split(z)
	f.evaluator.SignalJacobian(jacobian, f.rig.time(k), x, u)
}
