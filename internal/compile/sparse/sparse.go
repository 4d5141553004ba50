// Package sparse writes the LU factorization of a sparse matrix into an expression
// graph, where it costs only the operations that the zeros leave.
//
// Pivots are the diagonal entries, in an order that keeps the fill low. That suits
// I - h*J in a step whose error is checked: a poor pivot leads to a shorter step,
// and a short enough step has none.
package sparse

import (
	"maps"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Entry is an entry of a matrix that may not be zero.
type Entry struct {
	Row, Column int
	Value       expr.Node
}

// Factors is an LU factorization.
type Factors struct {
	// Values is what the factors hold. A caller that stores them may put their variables in their place.
	Values []expr.Node
	pivots []pivot
}

// pivot is a step of elimination. Its values are the reciprocal of the pivot,
// the multipliers of the rows below, and the rest of its own row over the pivot.
type pivot struct {
	index, values int
	below, right  []int
}

// Factor eliminates an n x n matrix. It returns nil if that takes more than limit products.
func Factor(g *expr.Graph, n int, entries []Entry, limit int) *Factors {
	// What is left to eliminate, by row and by column, and without the diagonal.
	rows, columns, diagonal := make([]map[int]expr.Node, n), make([]map[int]bool, n), make([]expr.Node, n)
	for i := range n {
		rows[i], columns[i] = map[int]expr.Node{}, map[int]bool{}
	}
	add := func(i, j int, value expr.Node) {
		if i == j {
			diagonal[i] = g.Add(diagonal[i], value)
		} else {
			rows[i][j], columns[j][i] = g.Add(rows[i][j], value), true
		}
	}
	for _, e := range entries {
		add(e.Row, e.Column, e.Value)
	}
	f, depth := &Factors{}, make([]int, n)
	for range n {
		k, products := cheapest(rows, columns, depth)
		if limit -= products; limit < 0 {
			return nil
		}
		p := pivot{k, len(f.Values), slices.Sorted(maps.Keys(columns[k])), slices.Sorted(maps.Keys(rows[k]))}
		inverse := g.Div(expr.One, diagonal[k])
		f.pivots, f.Values = append(f.pivots, p), append(f.Values, inverse)
		for _, i := range p.below {
			multiplier := g.Mul(rows[i][k], inverse)
			for _, j := range p.right {
				add(i, j, g.Neg(g.Mul(multiplier, rows[k][j])))
			}
			f.Values, depth[i] = append(f.Values, multiplier), max(depth[i], depth[k]+1)
			delete(rows[i], k)
		}
		for _, j := range p.right {
			f.Values = append(f.Values, g.Mul(rows[k][j], inverse))
			delete(columns[j], k)
		}
		rows[k] = nil
	}
	return f
}

// cheapest returns the pivot that takes the fewest products (Markowitz). Of equals it
// takes the one that waits for the fewest steps, so a chain is eliminated from both ends at once.
func cheapest(rows []map[int]expr.Node, columns []map[int]bool, depth []int) (best, products int) {
	best = -1
	for k, row := range rows {
		if count := len(row) * len(columns[k]); row != nil && (best < 0 || count < products || count == products && depth[k] < depth[best]) {
			best, products = k, count
		}
	}
	return best, products
}

// Reciprocals returns that of each pivot, for a caller that wants to know how good they are.
func (f *Factors) Reciprocals() (nodes []expr.Node) {
	for _, p := range f.pivots {
		nodes = append(nodes, f.Values[p.values])
	}
	return nodes
}

// Solve returns the solution for the right-hand side b.
func (f *Factors) Solve(g *expr.Graph, b []expr.Node) []expr.Node {
	x := slices.Clone(b)
	for _, p := range f.pivots {
		for c, i := range p.below {
			x[i] = g.Sub(x[i], g.Mul(f.Values[p.values+1+c], x[p.index]))
		}
	}
	for _, p := range slices.Backward(f.pivots) {
		sum := g.Mul(f.Values[p.values], x[p.index])
		for c, j := range p.right {
			sum = g.Sub(sum, g.Mul(f.Values[p.values+1+len(p.below)+c], x[j]))
		}
		x[p.index] = sum
	}
	return x
}
