package replay

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/adaptive"
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/compile/sparse"
)

// stiffPrograms is the linear algebra of implicit steps, on the entries of the Jacobian that are not always 0.
type stiffPrograms struct {
	states, factors int
	entries         []sparse.Entry
	take            *program.Program
	factor, solve   *program.Program // nil if the factors fill in, and a dense matrix serves better
}

func compileStiff(g *expr.Graph, rates, x []expr.Node) *stiffPrograms {
	s := &stiffPrograms{states: len(x)}
	var values []expr.Node
	for i, row := range g.Jacobian(rates, x) {
		for j, node := range row {
			if node != expr.Zero {
				s.entries, values = append(s.entries, sparse.Entry{Row: i, Column: j}), append(values, node)
			}
		}
	}
	s.take = compileResult(g, values)

	// Factoring reads the entries, then h. Solving reads the factors, and goes through the columns of a table.
	g = expr.New()
	h := g.Var(0, len(values))
	var shifted []sparse.Entry
	for k, e := range s.entries {
		shifted = append(shifted, sparse.Entry{Row: e.Row, Column: e.Column, Value: g.Neg(g.Mul(h, g.Var(0, k)))})
	}
	for i := range x {
		shifted = append(shifted, sparse.Entry{Row: i, Column: i, Value: expr.One})
	}
	const productsPerState = 150
	if lu := sparse.Factor(g, len(x), shifted, productsPerState*len(x)); lu != nil {
		factor, solve := program.Spec{Steps: []int{0, 0}}, program.Spec{Steps: []int{0, 0}}
		store(&factor, 1, 0, lu.Values)
		s.factors, lu.Values = len(lu.Values), g.Vars(0, len(lu.Values))
		store(&solve, 1, 0, lu.Solve(g, g.Vars(1, len(x))))
		s.factor, s.solve = program.Compile(g, factor), program.Compile(g, solve)
	}
	return s
}

func (s *stiffPrograms) newJacobian(held []float64) adaptive.Jacobian {
	j := &sparseJacobian{stiffPrograms: s, held: held, values: make([]float64, len(s.entries)+1), taker: s.take.NewRunner()}
	if s.factor == nil {
		return adaptive.Dense(s.states, s.states, func(dst []float64, t float64, x []float64) {
			j.Take(t, x)
			for k, e := range s.entries {
				dst[e.Row*s.states+e.Column] = j.values[k]
			}
		})
	}
	j.lu, j.sums, j.factorer, j.solver = make([]float64, s.factors), make([]float64, s.states), s.factor.NewRunner(), s.solve.NewRunner()
	return j
}

// sparseJacobian runs stiffPrograms.
type sparseJacobian struct {
	*stiffPrograms
	held, values, lu, sums  []float64
	taker, factorer, solver *program.Runner
}

func (j *sparseJacobian) Take(t float64, x []float64) {
	j.held[elapsedCell] = t
	j.taker.Run(1, x, j.held, j.values)
	adaptive.ZeroSingular(j.values)
}

func (j *sparseJacobian) Factor(h float64) {
	j.values[len(j.entries)] = h
	j.factorer.Run(1, j.values, j.lu)
}

func (j *sparseJacobian) Solve(columns []float64) {
	for ; len(columns) > 0; columns = columns[j.states:] {
		j.solver.Run(1, j.lu, columns)
	}
}

func (j *sparseJacobian) Fastest(sizes []float64) (rate float64) {
	clear(j.sums)
	for k, e := range j.entries {
		if e.Row == e.Column {
			j.sums[e.Row] += math.Abs(j.values[k])
		} else if sizes[e.Row] > 0 {
			j.sums[e.Row] += math.Abs(j.values[k]) * sizes[e.Column] / sizes[e.Row]
		}
		rate = max(rate, j.sums[e.Row])
	}
	return rate
}
