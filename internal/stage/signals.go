package stage

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// entry is one entry of a Jacobian that is not zero by structure.
type entry struct {
	column int
	at     int     // where its row of values starts, or -1 if it is a number
	number float64 // its value then
}

// entries is a sparse Jacobian at every stage.
type entries struct {
	of   [][]entry // by row of the Jacobian
	rows []float64
}

func (e *entries) value(en entry, k int) float64 {
	if en.at < 0 {
		return en.number
	}
	return e.rows[en.at+k]
}

// matrix returns the Jacobian as nodes that read it from array.
func (e *entries) matrix(b builder, array int) [][]expr.Node {
	m := make([][]expr.Node, len(e.of))
	for i, row := range e.of {
		m[i] = make([]expr.Node, b.s.nz)
		for _, en := range row {
			m[i][en.column] = b.Const(en.number)
			if en.at >= 0 {
				m[i][en.column] = b.Var(array, en.at)
			}
		}
	}
	return m
}

// fullEntries returns a Jacobian of unknown structure, stored in row-major order.
func fullEntries(s *Solver, rows int) *entries {
	e := &entries{of: make([][]entry, rows), rows: linalg.Aligned(rows * s.nz * s.stride)}
	for i := range e.of {
		for j := range s.nz {
			e.of[i] = append(e.of[i], entry{column: j, at: (i*s.nz + j) * s.stride})
		}
	}
	return e
}

// sparseEntries lays out a Jacobian, and returns the nodes that fill its rows.
func sparseEntries(b builder, jacobian [][]expr.Node) (*entries, []expr.Node) {
	e := &entries{of: make([][]entry, len(jacobian))}
	var values []expr.Node
	for i, row := range jacobian {
		for j, n := range row {
			if number, ok := b.Constant(n); !ok || !float.Finite(number) {
				e.of[i] = append(e.of[i], entry{column: j, at: len(values) * b.s.stride})
				values = append(values, n)
			} else if number != 0 {
				e.of[i] = append(e.of[i], entry{column: j, at: -1, number: number})
			}
		}
	}
	e.rows = linalg.Aligned(len(values) * b.s.stride)
	return e, values
}

// signals evaluates and differentiates the signals at every stage.
type signals struct {
	s              *Solver
	jacobian       *entries
	values, slopes *program.Runner // nil if the Plant's functions are used
	scratch        []float64
}

func newSignals(s *Solver) *signals {
	g := &signals{s: s}
	if s.problem.SignalEquations == nil || s.problem.Signals == 0 {
		g.jacobian, g.scratch = fullEntries(s, s.problem.Signals), make([]float64, s.problem.Signals*s.nz)
		return g
	}
	b := s.builder()
	z := b.point()
	values := b.apply(s.problem.SignalEquations, z)
	var slopes []expr.Node
	g.jacobian, slopes = sparseEntries(b, b.Jacobian(values, z))
	g.values = b.sweep(values)
	if len(slopes) > 0 {
		g.slopes = b.sweep(slopes)
	}
	return g
}

// evaluate fills the signals of y at its first n stages.
func (g *signals) evaluate(y []float64, n int) {
	s := g.s
	if g.values != nil {
		g.values.Run(n, y, s.arena, s.problem.Constants, y[s.nz*s.stride:])
		return
	}
	for k := 0; k < n && s.ny > s.nz; k++ {
		values := g.scratch[:s.ny-s.nz]
		s.problem.Plant.Signals(k, values, s.column(s.z[:s.nz], y, k))
		s.setColumn(y, s.nz, k, values)
	}
}

func (g *signals) linearize() {
	s := g.s
	if g.slopes != nil {
		g.slopes.Run(s.n+1, s.current, s.arena, s.problem.Constants, g.jacobian.rows)
	}
	for k := 0; k <= s.n && len(g.scratch) > 0; k++ {
		s.problem.Plant.LinearizeSignals(k, g.scratch, s.column(s.z[:s.nz], s.current, k))
		s.setColumn(g.jacobian.rows, 0, k, g.scratch)
	}
}
