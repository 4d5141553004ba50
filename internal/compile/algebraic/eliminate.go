package algebraic

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// solver returns the solution of a linear system for a right-hand side.
type solver func(right []expr.Node) []expr.Node

// factor writes the factorization of a square matrix into the block's graph, or returns nil if that takes
// more nodes than the limit. If forgiving, a pivot of 0 makes its part of the solution 0 and not infinite.
func factor(l *local, matrix [][]expr.Node, forgiving bool, limit int) solver {
	g := l.g
	divide := func(a, pivot expr.Node) expr.Node {
		if forgiving {
			return g.Mul(a, g.Select(pivot, g.Div(expr.One, pivot), expr.Zero))
		}
		return g.Div(a, pivot)
	}
	if len(matrix) == 2 { // Cramer's rule needs no choice of pivot, and at this size is as accurate
		cross := func(a, b, c, d expr.Node) expr.Node { return g.Sub(g.Mul(a, d), g.Mul(b, c)) }
		a, b, c, d := matrix[0][0], matrix[0][1], matrix[1][0], matrix[1][1]
		determinant := cross(a, b, c, d)
		return func(r []expr.Node) []expr.Node {
			return []expr.Node{divide(cross(r[0], b, r[1], d), determinant), divide(cross(a, r[0], c, r[1]), determinant)}
		}
	}
	e := &elimination{local: l, divide: divide}
	for i, row := range matrix {
		e.rows, e.openRows, e.openColumns = append(e.rows, slices.Clone(row)), append(e.openRows, i), append(e.openColumns, i)
	}
	for limit += g.Len(); len(e.openRows) > 0; {
		if e.eliminate(e.sparsestColumn()); g.Len() > limit {
			return nil
		}
	}
	return e.solve
}

// elimination is Gauss's method on expressions.
type elimination struct {
	*local
	divide                func(a, pivot expr.Node) expr.Node
	rows                  [][]expr.Node
	openRows, openColumns []int
	moves                 []move   // what was done to the rows, to be done to a right-hand side
	pivots                [][2]int // row and column
}

// move takes factor times one row from another, or exchanges the two where swap is not 0.
type move struct {
	from, to     int
	factor, swap expr.Node
}

func (m move) apply(g *expr.Graph, from, to *expr.Node) {
	*from, *to = g.Select(m.swap, *to, *from), g.Select(m.swap, *from, *to)
	*to = g.Sub(*to, g.Mul(m.factor, *from))
}

func (e *elimination) do(m move) {
	e.moves = append(e.moves, m)
	for _, j := range e.openColumns {
		m.apply(e.g, &e.rows[m.from][j], &e.rows[m.to][j])
	}
}

// sparsestColumn returns the open column with the fewest entries, which makes the least fill.
func (e *elimination) sparsestColumn() int {
	counts := make([]int, len(e.rows))
	for _, i := range e.openRows {
		for j, entry := range e.rows[i] {
			if entry != expr.Zero {
				counts[j]++
			}
		}
	}
	return slices.MinFunc(e.openColumns, func(a, b int) int { return counts[a] - counts[b] })
}

func (e *elimination) eliminate(column int) {
	row := e.choosePivot(column)
	e.pivots = append(e.pivots, [2]int{row, column})
	e.openRows = slices.DeleteFunc(e.openRows, func(i int) bool { return i == row })
	e.openColumns = slices.DeleteFunc(e.openColumns, func(j int) bool { return j == column })
	for _, i := range e.openRows {
		if entry := e.rows[i][column]; entry != expr.Zero {
			e.rows[i][column] = expr.Zero
			e.do(move{from: row, to: i, factor: e.divide(entry, e.rows[row][column])})
		}
	}
}

// choosePivot returns a row whose entry can always serve, as the diagonal of a mass matrix can. If there is
// none, it has the largest entry brought to one row as the model runs.
func (e *elimination) choosePivot(column int) int {
	var rows []int
	var entries []expr.Node
	for _, i := range e.openRows {
		if entry := e.rows[i][column]; entry != expr.Zero {
			rows, entries = append(rows, i), append(entries, entry)
		}
	}
	if rows == nil {
		return e.openRows[0]
	}
	if diagonal := slices.Index(rows, column); diagonal > 0 {
		rows[0], rows[diagonal] = rows[diagonal], rows[0]
	}
	for _, i := range rows {
		if len(rows) == 1 || e.samples.dependable(e.rows[i][column], entries) {
			return i
		}
	}
	size := func(i int) expr.Node { return e.g.Unary(expr.Abs, e.rows[i][column]) }
	for _, i := range rows[1:] {
		e.do(move{from: rows[0], to: i, swap: e.g.Binary(expr.Less, size(rows[0]), size(i))})
	}
	return rows[0]
}

func (e *elimination) solve(right []expr.Node) []expr.Node {
	g := e.g
	right = slices.Clone(right)
	for _, m := range e.moves {
		m.apply(g, &right[m.from], &right[m.to])
	}
	solution := make([]expr.Node, len(right)) // those still to come are Zero, and drop out
	for _, pivot := range slices.Backward(e.pivots) {
		row, sum := e.rows[pivot[0]], right[pivot[0]]
		for j, entry := range row {
			if entry != expr.Zero {
				sum = g.Sub(sum, g.Mul(entry, solution[j]))
			}
		}
		solution[pivot[1]] = e.divide(sum, row[pivot[1]])
	}
	return solution
}
