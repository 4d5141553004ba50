package expr

import (
	"math"
	"slices"
)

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
	Array   int32   // of a Var; the column of a Fetch; the routine of a Call
	Index   int32   // of a Var; the result of a Call
	Value   float64 // of a Const
}

// Graph is a set of expressions in which equal subexpressions are one node.
type Graph struct {
	defs     []Def
	table    []Node // open addressing, holding Node+1: a tenth of the memory of a map
	columns  []*Column
	routines []Routine
}

// New returns a graph that holds only Zero and One.
func New() *Graph {
	g := &Graph{table: make([]Node, 64)}
	g.intern(Def{})
	g.Const(1)
	return g
}

// Len returns the number of nodes.
func (g *Graph) Len() int { return len(g.defs) }

// Def returns the definition of n.
func (g *Graph) Def(n Node) Def { return g.defs[n] }

func (g *Graph) intern(d Def) Node {
	if 2*len(g.defs) >= len(g.table) {
		g.table = make([]Node, 2*len(g.table))
		for n := range g.defs {
			*g.slot(&g.defs[n]) = Node(n + 1)
		}
	}
	s := g.slot(&d)
	if *s == 0 {
		if len(g.defs) == cap(g.defs) {
			g.defs = slices.Grow(g.defs, len(g.defs)) // append's own smaller steps copy five times as much
		}
		g.defs = append(g.defs, d)
		*s = Node(len(g.defs))
	}
	return *s - 1
}

// slot returns the cell of the table that holds d, or else the one that should.
func (g *Graph) slot(d *Def) *Node {
	const odd = 0x9e3779b97f4a7c15
	bits := math.Float64bits(d.Value)
	h := (bits ^ bits>>32 ^ uint64(d.Op)<<56 ^ uint64(d.Array)<<32 ^ uint64(d.Index)) * odd
	h = (h ^ h>>32 ^ uint64(d.A)<<32 ^ uint64(d.B)) * odd
	h = (h ^ h>>32 ^ uint64(d.C)) * odd
	for i := h >> 32; ; i++ {
		s := &g.table[i&uint64(len(g.table)-1)]
		if *s == 0 {
			return s
		}
		if e := &g.defs[*s-1]; e.A == d.A && e.B == d.B && e.Op == d.Op && e.C == d.C &&
			e.Array == d.Array && e.Index == d.Index && math.Float64bits(e.Value) == bits {
			return s
		}
	}
}

// Const returns the node of a number.
func (g *Graph) Const(v float64) Node {
	switch {
	case v == 0:
		return Zero
	case math.IsNaN(v):
		v = math.NaN()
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
		} else {
			copies[n] = g.Copy(src, Node(n), copies[d.A], copies[d.B], copies[d.C])
		}
	}
	return pick(copies, roots)
}

// Copy returns the node of g that does what n does in src, to the operands a, b and c.
func (g *Graph) Copy(src *Graph, n, a, b, c Node) Node {
	switch d := src.defs[n]; d.Op {
	case Const, Var:
		return g.intern(d)
	case Fetch:
		return g.Fetch(src.Column(n), a)
	case Call:
		return g.intern(Def{Op: Call, A: a, Array: enroll(&g.routines, src.Routine(n)), Index: d.Index})
	case Pack:
		return g.intern(Def{Op: Pack, A: a, B: b})
	default:
		return g.Apply(d.Op, a, b, c)
	}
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
		case d.Op == Fetch:
			values[n] = g.Column(Node(n)).At(values[d.A])
		case d.Op == Call:
			routine := g.Routine(Node(n))
			results := make([]float64, routine.Results())
			routine.NewFunc()(results, pick(values, g.Arguments(Node(n))))
			values[n] = results[d.Index]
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
