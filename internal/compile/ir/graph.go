package ir

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Ref names a node of a Graph. The zero Ref is the number 0.
type Ref int32

// Op is the operation of a node.
type Op uint8

// The operations of package expr, with the same meaning.
const (
	Const    = Op(expr.Const)
	Var      = Op(expr.Var)
	Neg      = Op(expr.Neg)
	Abs      = Op(expr.Abs)
	Sqrt     = Op(expr.Sqrt)
	Sin      = Op(expr.Sin)
	Cos      = Op(expr.Cos)
	Tan      = Op(expr.Tan)
	Asin     = Op(expr.Asin)
	Acos     = Op(expr.Acos)
	Atan     = Op(expr.Atan)
	Sinh     = Op(expr.Sinh)
	Cosh     = Op(expr.Cosh)
	Tanh     = Op(expr.Tanh)
	Exp      = Op(expr.Exp)
	Log      = Op(expr.Log)
	Wrap     = Op(expr.Wrap)
	Fetch    = Op(expr.Fetch) // from the column that Index names
	Add      = Op(expr.Add)
	Sub      = Op(expr.Sub)
	Mul      = Op(expr.Mul)
	Div      = Op(expr.Div)
	Pow      = Op(expr.Pow)
	Atan2    = Op(expr.Atan2)
	Min      = Op(expr.Min)
	Max      = Op(expr.Max)
	Less     = Op(expr.Less)
	Quotient = Op(expr.Quotient)
	Mod      = Op(expr.Mod)
	Select   = Op(expr.Select)
)

// The operations that processors add. Those from Reduce on come only from
// [Inline] and [Pair]. A mask has all its bits set where it holds, and none elsewhere.
const (
	MulAdd    Op = Select + 1 + iota // a*b + c
	MulSub                           // a*b - c
	NegMulAdd                        // c - a*b
	// Reduce is MulAdd for an a that is often 0. It branches on that, and a
	// processor that predicts the branch has c without waiting for a.
	Reduce
	Blend      // b where the mask a holds, else c
	Below      // the mask of a < b
	Differs    // the mask of a != b, which holds for NaN
	Lower      // the lesser; NaN if b is, and either operand if only a is
	Higher     // the greater, likewise
	Estimate   // of 1/a, to 14 bits
	Floor      // the whole number at or below a
	Gather     // the number at the address that the bits of a are
	And        // of the bits
	AndNot     // ^a & b
	Or         // of the bits
	Xor        // of the bits
	AddBits    // as 64-bit integers
	SubBits    // as 64-bit integers
	ShiftLeft  // the bits of a, by Index
	ShiftRight // the bits of a, by Index, filling with zeros
	Shuffle    // the lane of a that bit 0 of Index names, then the lane of b that bit 1 names
	Ops        // the number of operations
)

// Arity returns the number of operands that op takes.
func (op Op) Arity() int {
	switch {
	case op <= Select:
		return expr.Op(op).Arity()
	case op <= Blend:
		return 3
	case op == Estimate, op == Floor, op == Gather, op == ShiftLeft, op == ShiftRight:
		return 1
	}
	return 2
}

// Commutes reports whether the first two operands of op may change places.
func (op Op) Commutes() bool {
	switch op {
	case Add, Mul, MulAdd, MulSub, NegMulAdd, Differs, And, Or, Xor, AddBits:
		return true
	}
	return false
}

// Node is one operation.
type Node struct {
	Op      Op
	Uniform bool   // the same in every iteration of a run
	Pair    bool   // it has two lanes, and a leaf is in both; a scalar operation sees only the first
	Carried bool   // of a Var: the iteration before stored it
	Array   uint8  // of a Var
	Index   int32  // of a Var, a Fetch, a shift or a Shuffle
	Args    [3]Ref // unused ones are 0
	Bits    uint64 // of a Const
}

// Operands returns the arguments in use.
func (n *Node) Operands() []Ref { return n.Args[:n.Op.Arity()] }

// Value returns the number that a Const stands for.
func (n *Node) Value() float64 { return math.Float64frombits(n.Bits) }

// Cell is an element of an array in iteration 0.
type Cell struct {
	Array uint8
	Index int32
}

// Cell returns the element that a Var reads.
func (n *Node) Cell() Cell { return Cell{n.Array, n.Index} }

// Store writes a value to a cell.
type Store struct {
	Cell
	Value Ref
}

// Loop says how the iterations of a run go through the arrays.
type Loop struct {
	Steps              []int
	Parallel, Backward bool
	Columns            []*expr.Column // that the body fetches from
}

// Source returns the cell that the iteration before must store for c to hold its value.
func (l Loop) Source(c Cell) Cell {
	if l.Backward {
		return Cell{c.Array, c.Index - int32(l.Steps[c.Array])}
	}
	return Cell{c.Array, c.Index + int32(l.Steps[c.Array])}
}

// Graph is the body of a loop. Operands come before the nodes that use them,
// equal nodes are one, and no two stores share a cell.
type Graph struct {
	Loop
	Nodes   []Node
	Stores  []Store
	arrival []int32
	table   []Ref // open addressing, holding Ref+1: several times faster than a map of Node
}

// New returns a graph that holds only the number 0, with room for size nodes.
func New(loop Loop, size int) *Graph {
	g := &Graph{Loop: loop, Nodes: make([]Node, 0, size), arrival: make([]int32, 0, size)}
	g.rehash(size)
	g.Const(0)
	return g
}

func (g *Graph) rehash(nodes int) {
	size := 64
	for size < 3*nodes {
		size *= 2
	}
	g.table = make([]Ref, size)
	for i := range g.Nodes {
		*g.slot(&g.Nodes[i]) = Ref(i + 1)
	}
}

func (g *Graph) slot(n *Node) *Ref {
	const odd = 0x9e3779b97f4a7c15
	h := (n.Bits ^ n.Bits>>32 ^ uint64(n.Op)<<40 ^ uint64(n.Array)<<48 ^ uint64(n.Index)) * odd
	for _, a := range n.Args {
		h = (h ^ h>>32 ^ uint64(a)) * odd
	}
	for i := h >> 32; ; i++ {
		if s := &g.table[i&uint64(len(g.table)-1)]; *s == 0 || g.Nodes[*s-1] == *n {
			return s
		}
	}
}

// Put returns the node equal to n, adding it if it is new. It sets Uniform for
// all but a Var.
func (g *Graph) Put(n Node) Ref {
	if n.Op != Var {
		n.Uniform = true
		for _, a := range n.Operands() {
			n.Uniform = n.Uniform && g.Nodes[a].Uniform
		}
	}
	if n.Op.Commutes() && n.Args[0] > n.Args[1] {
		n.Args[0], n.Args[1] = n.Args[1], n.Args[0]
	}
	if 2*len(g.Nodes) >= len(g.table) {
		g.rehash(len(g.Nodes))
	}
	s := g.slot(&n)
	if *s == 0 {
		g.Nodes, g.arrival = append(g.Nodes, n), append(g.arrival, g.arrivalOf(&n))
		*s = Ref(len(g.Nodes))
	}
	return *s - 1
}

// Const returns the node of a number.
func (g *Graph) Const(v float64) Ref { return g.Bits(math.Float64bits(v)) }

// Bits returns the constant with the given bits.
func (g *Graph) Bits(bits uint64) Ref { return g.Put(Node{Bits: bits}) }

// Apply returns the node of op on its operands.
func (g *Graph) Apply(op Op, args ...Ref) Ref {
	n := Node{Op: op}
	copy(n.Args[:], args)
	return g.Put(n)
}

// Uses counts, for each node, the stores and the needed nodes that use it.
func (g *Graph) Uses() []int32 {
	uses := make([]int32, len(g.Nodes))
	for _, s := range g.Stores {
		uses[s.Value]++
	}
	for i := len(uses) - 1; i > 0; i-- {
		if uses[i] > 0 {
			for _, a := range g.Nodes[i].Operands() {
				uses[a]++
			}
		}
	}
	return uses
}

// Rebuild fills out with what translate makes of each needed node of g. The
// node it is given has its operands already translated.
func (g *Graph) Rebuild(out *Graph, translate func(old Ref, n Node) Ref) *Graph {
	moved := make([]Ref, len(g.Nodes))
	for i, uses := range g.Uses() {
		if uses > 0 {
			n := g.Nodes[i]
			for j, a := range n.Operands() {
				n.Args[j] = moved[a]
			}
			moved[i] = translate(Ref(i), n)
		}
	}
	for _, s := range g.Stores {
		out.Stores = append(out.Stores, Store{s.Cell, moved[s.Value]})
	}
	return out
}
