package gosource

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Longer sums and products than this are regrouped in parts.
const mostOperands = 64

// balancer regroups sums and products so that what is known early is combined
// first. A step of a small plant is one chain of dependent operations, and its
// time is that chain's length: u + I + x - x*x*x/3 waits for three operations
// as (u + I + x) - (x*x)*(x/3), and for up to five as written.
type balancer struct {
	g     *expr.Graph
	ready []int // for each node, the length of the chain that it waits for; 0 if it is fixed
}

type operand struct {
	node     expr.Node
	negative bool
}

// tune returns roots in the form that runs fastest.
func tune(g *expr.Graph, roots []expr.Node) []expr.Node {
	roots = hoist(g, roots)
	live, b := g.Live(roots), balancer{g: g}
	uses := make([]int, len(live))
	for _, r := range roots {
		uses[r]++
	}
	for n := range live {
		if d := g.Def(expr.Node(n)); live[n] {
			uses[d.A]++
			uses[d.B]++
			uses[d.C]++
		}
	}
	// A node's operands stay apart until it is needed whole.
	operands := make([][]operand, len(live))
	whole := func(n expr.Node) expr.Node {
		operands[n] = []operand{{node: b.combine(family(g.Def(n).Op), operands[n])}}
		return operands[n][0].node
	}
	for i := range live {
		if !live[i] {
			continue
		}
		n, d := expr.Node(i), g.Def(expr.Node(i))
		parts := func(of expr.Node) []operand {
			if uses[of] > 1 || family(g.Def(of).Op) != family(d.Op) || len(operands[of]) > mostOperands {
				whole(of)
			}
			return operands[of]
		}
		switch {
		case d.Op <= expr.Var:
			operands[n] = []operand{{node: n}}
		case d.Op == expr.Add, d.Op == expr.Sub, d.Op == expr.Mul:
			operands[n] = slices.Clone(parts(d.A))
			for _, o := range parts(d.B) {
				operands[n] = append(operands[n], operand{o.node, o.negative != (d.Op == expr.Sub)})
			}
		default:
			operands[n] = []operand{{node: g.Copy(g, n, whole(d.A), whole(d.B), whole(d.C))}}
		}
		if uses[n] > 1 {
			whole(n) // now, so that the code keeps the order of evaluation
		}
	}
	for i, r := range roots {
		roots[i] = whole(r)
	}
	return roots
}

func family(op expr.Op) expr.Op {
	if op == expr.Sub {
		return expr.Add
	}
	return op
}

// combine joins the two earliest operands until one is left.
func (b *balancer) combine(op expr.Op, operands []operand) expr.Node {
	nodes := make([]expr.Node, len(operands))
	for i, o := range operands {
		if nodes[i] = o.node; o.negative {
			nodes[i] = b.g.Neg(o.node)
		}
	}
	for len(nodes) > 1 {
		b.catchUp()
		slices.SortStableFunc(nodes, func(p, q expr.Node) int { return b.ready[p] - b.ready[q] })
		nodes[1] = b.g.Binary(op, nodes[0], nodes[1])
		nodes = nodes[1:]
	}
	return nodes[0]
}

// catchUp extends ready to the nodes that have been added to the graph.
func (b *balancer) catchUp() {
	for n := len(b.ready); n < b.g.Len(); n++ {
		d := b.g.Def(expr.Node(n))
		b.ready = append(b.ready, 0)
		if d.Op == expr.Var && d.Array <= weightArray {
			b.ready[n] = 1
		} else if latest := max(b.ready[d.A], b.ready[d.B], b.ready[d.C]); latest > 0 {
			b.ready[n] = latest + latency(d.Op)
		}
	}
}

// latency is rough, in units of one addition.
func latency(op expr.Op) int {
	switch op {
	case expr.Neg:
		return 0
	case expr.Add, expr.Sub, expr.Mul, expr.Abs, expr.Min, expr.Max, expr.Less, expr.Select:
		return 1
	case expr.Div, expr.Sqrt:
		return 5
	}
	return 15
}
