package ir

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Import copies roots from src, which has no calls. The node of each variable is the one that variable gives.
func (g *Graph) Import(src *expr.Graph, roots []expr.Node, variable func(array, index int) Node) []Ref {
	moved := make([]Ref, src.Len())
	for i, live := range src.Live(roots) {
		switch d := src.Def(expr.Node(i)); {
		case !live:
		case d.Op == expr.Const:
			moved[i] = g.Const(d.Value)
		case d.Op == expr.Var:
			moved[i] = g.Put(variable(int(d.Array), int(d.Index)))
		case d.Op == expr.Fetch:
			column := src.Column(expr.Node(i))
			if !slices.Contains(g.Columns, column) {
				g.Columns = append(g.Columns, column)
			}
			moved[i] = g.Put(Node{Op: Fetch, Args: [3]Ref{moved[d.A]}, Index: int32(slices.Index(g.Columns, column))})
		case d.Op == expr.Carry:
			moved[i] = moved[d.A]
		default:
			moved[i] = g.Apply(Op(d.Op), moved[d.A], moved[d.B], moved[d.C])
		}
	}
	refs := make([]Ref, len(roots))
	for i, root := range roots {
		refs[i] = moved[root]
	}
	return refs
}

// Regroup is [Arrange] for a graph that stays one of package expr, as when it is to
// be written as Go. What depends only on the arrays that are fixed counts as uniform.
func Regroup(g *expr.Graph, roots []expr.Node, style Style, fixed func(array int) bool) []expr.Node {
	body := New(Loop{}, g.Len())
	for i, r := range body.Import(g, roots, func(array, index int) Node {
		return Node{Op: Var, Array: uint8(array), Index: int32(index), Uniform: fixed(array)}
	}) {
		body.Stores = append(body.Stores, Store{Cell{Index: int32(i)}, r})
	}
	body = Arrange(body, style)
	moved := make([]expr.Node, len(body.Nodes))
	for i, uses := range body.Uses() {
		n := &body.Nodes[i]
		a, b, c := moved[n.Args[0]], moved[n.Args[1]], moved[n.Args[2]]
		switch {
		case uses == 0:
		case n.Op == Const:
			moved[i] = g.Const(n.Value())
		case n.Op == Var:
			moved[i] = g.Var(int(n.Array), int(n.Index))
		case n.Op == Fetch:
			moved[i] = g.Fetch(body.Columns[n.Index], a)
		case n.Op == MulAdd:
			moved[i] = g.MulAdd(a, b, c)
		case n.Op == MulSub:
			moved[i] = g.Sub(g.Mul(a, b), c)
		case n.Op == NegMulAdd:
			moved[i] = g.Sub(c, g.Mul(a, b))
		default:
			moved[i] = g.Apply(expr.Op(n.Op), a, b, c)
		}
	}
	regrouped := make([]expr.Node, len(roots))
	for i, s := range body.Stores {
		regrouped[i] = moved[s.Value]
	}
	return regrouped
}
