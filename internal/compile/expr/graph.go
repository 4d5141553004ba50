package expr

import "math"

// Node names a value in a Graph.
type Node int32

// Every graph starts with these two constants, so the zero Node is the number 0.
const (
	Zero Node = iota
	One
)

// Def is the definition of a node.
type Def struct {
	Op      Op
	A, B, C Node    // the operands; unused ones are Zero
	Array   int32   // of a Var
	Index   int32   // of a Var
	Value   float64 // of a Const
}

// Graph is a set of expressions in which equal subexpressions are one node.
type Graph struct {
	defs  []Def
	known map[Def]Node
	nan   Node // NaN is not equal to itself, so the map cannot find it
}

// New returns a graph that holds only Zero and One.
func New() *Graph {
	g := &Graph{known: map[Def]Node{}}
	g.Const(0)
	g.Const(1)
	return g
}

// Len returns the number of nodes.
func (g *Graph) Len() int { return len(g.defs) }

// Def returns the definition of n.
func (g *Graph) Def(n Node) Def { return g.defs[n] }

func (g *Graph) intern(d Def) Node {
	n, ok := g.known[d]
	if !ok {
		n = Node(len(g.defs))
		g.defs = append(g.defs, d)
		g.known[d] = n
	}
	return n
}

// Const returns the node of a number.
func (g *Graph) Const(v float64) Node {
	if math.IsNaN(v) {
		if g.nan == Zero {
			g.nan = g.intern(Def{Value: v})
		}
		return g.nan
	}
	return g.intern(Def{Value: v})
}

// Var returns the node that reads one element of an array. What the arrays
// are is up to whoever runs the graph.
func (g *Graph) Var(array, index int) Node {
	return g.intern(Def{Op: Var, Array: int32(array), Index: int32(index)})
}

// Vars returns the nodes of the first n elements of an array.
func (g *Graph) Vars(array, n int) []Node {
	vars := make([]Node, n)
	for i := range vars {
		vars[i] = g.Var(array, i)
	}
	return vars
}

// Constant returns the value of n, if it is a number.
func (g *Graph) Constant(n Node) (float64, bool) {
	return g.defs[n].Value, g.defs[n].Op == Const
}

// Live reports, for each node, whether one of roots needs it.
func (g *Graph) Live(roots []Node) []bool {
	live := make([]bool, len(g.defs))
	for _, r := range roots {
		live[r] = true
	}
	for n := len(live) - 1; n > 0; n-- {
		if d := &g.defs[n]; live[n] && d.Op > Var {
			live[d.A], live[d.B], live[d.C] = true, true, true
		}
	}
	return live
}

// Depends reports, for each node, whether it uses a variable that chosen accepts.
func (g *Graph) Depends(chosen func(array, index int) bool) []bool {
	uses := make([]bool, len(g.defs))
	for n, d := range g.defs {
		if d.Op == Var {
			uses[n] = chosen(int(d.Array), int(d.Index))
		} else {
			uses[n] = uses[d.A] || uses[d.B] || uses[d.C]
		}
	}
	return uses
}

// Import copies roots from src, which may be g itself, with each variable
// replaced by the node of g that bind returns.
func (g *Graph) Import(src *Graph, roots []Node, bind func(array, index int) Node) []Node {
	return g.Rewrite(src, roots, func(n Node) (Node, bool) {
		if d := src.defs[n]; d.Op == Var {
			return bind(int(d.Array), int(d.Index)), true
		}
		return Zero, false
	})
}

// Rewrite copies roots from src, which may be g itself. Where replace gives a
// node of g for a node of src, that one is used. It must give one for every
// variable that should change.
func (g *Graph) Rewrite(src *Graph, roots []Node, replace func(Node) (Node, bool)) []Node {
	live := src.Live(roots)
	copies := make([]Node, len(live))
	for n := range live {
		if !live[n] {
			continue
		}
		d := src.defs[n]
		if r, ok := replace(Node(n)); ok {
			copies[n] = r
		} else if d.Op == Const {
			copies[n] = g.Const(d.Value)
		} else if d.Op == Var {
			copies[n] = g.intern(d)
		} else {
			copies[n] = g.Apply(d.Op, copies[d.A], copies[d.B], copies[d.C])
		}
	}
	return pick(copies, roots)
}

// Eval computes roots the slow, plain way.
func (g *Graph) Eval(roots []Node, read func(array, index int) float64) []float64 {
	live := g.Live(roots)
	values := make([]float64, len(live))
	for n, d := range g.defs {
		switch {
		case !live[n]:
		case d.Op == Const:
			values[n] = d.Value
		case d.Op == Var:
			values[n] = read(int(d.Array), int(d.Index))
		default:
			values[n] = d.Op.Eval(values[d.A], values[d.B], values[d.C])
		}
	}
	return pick(values, roots)
}

func pick[T any](all []T, nodes []Node) []T {
	out := make([]T, len(nodes))
	for i, n := range nodes {
		out[i] = all[n]
	}
	return out
}
