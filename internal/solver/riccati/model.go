package riccati

import (
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// leastPivot keeps an input that affects nothing from dividing 0 by 0.
	leastPivot = 1e-150
	// With a Hessian, a pivot below definiteShare of the input's own curvature counts as not positive.
	definiteShare = 1e-3
)

// Model is a linear-quadratic problem in the step of a trajectory, and its
// solution. The first state does not move. The cost is
//
//	sum over outputs and stages of Gradient*step + Curvature*step^2/2
//
// plus step' Hessian step/2 at each stage, and step' Final step at the last.
type Model struct {
	*ocp.Linearization
	Curvature, Gradient []float64 // a row for each output
	Free                []float64 // a row for each input: 1 where it may move, or 0
	Fixed               []float64 // the step of an input that may not
	Final               []float64 // a matrix over the states, or nil

	Policy *ocp.Policy // Factor writes its Inverse and Couplings, and Solve its Multiplier
	Pivot  []float64   // the curvature in an input, with the later free ones minimized out
	Slope  []float64   // the slope in an input, before earlier steps move it
	Step   []float64   // the solution
	// Costate is, after Sweep, the slope in each state of the cost to go from the next stage.
	Costate []float64
	// Factorings counts the changes that Factor has been told of.
	Factorings int

	arena     []float64 // holds all the rows above, for the compiled recursion
	recursion recursion
	normals   []float64 // scratch
}

type recursion interface {
	factor(changed int)
	sweep()
	solve()
}

// New returns a model of the plant whose derivatives are in l. Its recursion is compiled if they are sparse.
func New(l *ocp.Linearization) *Model {
	m := &Model{Linearization: l, Policy: ocp.NewPolicy(l.Shape), arena: l.NewRows(3*l.Outputs + 4*l.Inputs + l.States)}
	rest := m.arena
	carve := func(count int, blocks ...*[]float64) {
		for _, b := range blocks {
			*b, rest = rest[:count*l.Stride], rest[count*l.Stride:]
		}
	}
	carve(l.Outputs, &m.Curvature, &m.Gradient, &m.Step)
	carve(l.Inputs, &m.Free, &m.Fixed, &m.Pivot, &m.Slope)
	carve(l.States, &m.Costate)
	if l.Sparse != nil {
		m.recursion = newCompiled(m)
	} else {
		m.recursion, m.normals = newDense(m), linalg.Aligned(MostNormals*(2*l.Width+l.Inputs))
	}
	return m
}

// Factor must follow a change of the Jacobians, the curvature or Free. No stage
// after changed may differ from the last time; N is always right, and -1 says that
// none does. The compiled recursion factors in the sweep of the next Solve.
func (m *Model) Factor(changed int) {
	if changed >= 0 {
		m.recursion.factor(changed)
		m.Factorings++
	}
}

// Sweep finds Slope and Costate under the policy as it stands, which need not be this model's.
func (m *Model) Sweep() { m.recursion.sweep() }

// Solve minimizes the model, and reports whether the result is finite.
func (m *Model) Solve() bool {
	m.recursion.solve()
	sum := 0.0
	for j := range m.States {
		sum += m.Step[j*m.Stride+m.N]
	}
	for i := range m.Inputs {
		sum += m.Policy.Multiplier[i*m.Stride] + m.Policy.Multiplier[i*m.Stride+m.N-1] + m.Step[(m.States+i)*m.Stride]
	}
	return float.Finite(sum)
}

// pivotShare returns the least share of an input's own curvature that its pivot is
// taken to be. A convex model can add to it only, so less is rounding.
func (m *Model) pivotShare() float64 {
	if m.Hessian.Used > 0 {
		return definiteShare
	}
	return 1
}

// Indefinite returns the last free input whose pivot was not positive in the last
// Solve, and its stage. If there is one, the step is not a minimizer.
func (m *Model) Indefinite() (input, stage int, found bool) {
	stage = -1
	for i := 0; i < m.Inputs && m.Hessian.Used > 0; i++ {
		pivot, free, own := m.Row(m.Pivot, i, m.N+1), m.Row(m.Free, i, m.N+1), m.Row(m.Curvature, m.States+i, m.N+1)
		stages := m.Stages(i)
		if least, _ := linalg.Extremes(pivot[:stages]); least >= definiteShare*ocp.Largest(own[:stages]) {
			continue
		}
		for k := m.N; k >= max(stage, 0); k-- {
			if pivot[k] < definiteShare*own[k] && free[k] != 0 {
				input, stage = i, k
				break
			}
		}
	}
	return input, stage, stage >= 0
}

// AddCurvatureTimes adds to Gradient the model's second derivative times a step.
func (m *Model) AddCurvatureTimes(step []float64) {
	gradient := m.Gradient[:len(step)]
	for at, curvature := range m.Curvature[:len(step)] {
		gradient[at] += curvature * step[at]
	}
	m.AddHessianTimes(gradient, step)
	for i := 0; i < m.States && m.Final != nil; i++ {
		for j, v := range m.Final[i*m.States:][:m.States] {
			gradient[i*m.Stride+m.N] += 2 * v * step[j*m.Stride+m.N]
		}
	}
}
