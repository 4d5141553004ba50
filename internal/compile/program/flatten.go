package program

import (
	"cmp"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// Instructions that only the interpreter has.
const (
	opStore  = ir.Blend + iota // register c to cell b of array a
	opSpread                   // scalar register a to every lane
	opSincos                   // the sine of a to dst, and its cosine to c
)

// The registers that every file starts with.
const zero, one, minusOne = 0, 8, 16

// instruction names registers by their offset in bytes. An ir.Var loads cell b of array a.
type instruction struct {
	op           ir.Op
	dst, a, b, c uint32
}

// transfer moves a number between a register and a cell.
type transfer struct{ register, array, index uint32 }

// interpreter is a loop as flat lists of instructions on a file of registers.
// The file starts with the constants and the uniform values, a cell each. The
// registers of the body follow, and in a Parallel program hold sweepLanes cells.
type interpreter struct {
	ir.Loop
	constants   []float64
	setup, body []instruction
	// A sequential body leaves these to loops of their own, which need no dispatch.
	loads, stores []transfer
	cells         int
}

// flattener gives out the registers of an interpreter.
type flattener struct {
	*interpreter
	graph   *ir.Graph
	left    []int32  // uses of each node still to come
	scalar  []uint32 // the register of a uniform node
	place   []uint32 // the register of a node in the body, or 0
	free    []uint32
	partner map[ir.Ref]ir.Ref // the cosine for a sine of the same angle, and the reverse
}

func newInterpreter(g *ir.Graph) *interpreter {
	f := flattener{
		interpreter: &interpreter{Loop: g.Loop, constants: []float64{0, 1, -1}},
		graph:       g, left: g.Uses(),
		scalar: make([]uint32, len(g.Nodes)), place: make([]uint32, len(g.Nodes)),
	}
	needed := slices.Clone(f.left)
	f.pairAngles()
	for i, n := range g.Nodes {
		if needed[i] > 0 && n.Op == ir.Const {
			f.scalar[i] = uint32(8 * len(f.constants))
			f.constants = append(f.constants, n.Value())
		}
	}
	f.cells = len(f.constants)
	for i, n := range g.Nodes {
		if needed[i] > 0 && n.Op != ir.Const && n.Uniform {
			f.scalar[i] = f.grow(1)
			in := instruction{n.Op, f.scalar[i], f.scalar[n.Args[0]], f.scalar[n.Args[1]], f.scalar[n.Args[2]]}
			if n.Op == ir.Var {
				in.a, in.b = uint32(n.Array), uint32(n.Index)
			}
			if n.Op == ir.Fetch {
				in.c = uint32(n.Index)
			}
			f.setup = append(f.setup, in)
			for _, a := range n.Operands() {
				f.left[a]--
			}
		}
	}
	for _, r := range f.order() {
		f.compute(r)
	}
	// Every load comes before the first store.
	for _, s := range g.Stores {
		f.operand(s.Value)
	}
	for _, s := range g.Stores {
		if g.Parallel {
			f.body = append(f.body, instruction{op: opStore, a: uint32(s.Array), b: uint32(s.Index), c: f.operand(s.Value)})
		} else {
			f.stores = append(f.stores, transfer{f.operand(s.Value), uint32(s.Array), uint32(s.Index)})
		}
	}
	return f.interpreter
}

// order returns the operations of the body. Within a window, a sequential one
// takes them by depth and kind: neighbours then do not wait for each other, and
// the jump that dispatches them is easier to predict.
func (f *flattener) order() []ir.Ref {
	const window = 128
	g := f.graph
	order := slices.DeleteFunc(g.Edges().Operations, func(r ir.Ref) bool { return g.Nodes[r].Uniform })
	if g.Parallel {
		return order
	}
	depth := make([]int, len(g.Nodes))
	for part := range slices.Chunk(order, window) {
		for _, r := range part {
			for _, a := range g.Nodes[r].Operands() {
				depth[r] = max(depth[r], depth[a]+1)
			}
		}
		slices.SortStableFunc(part, func(a, b ir.Ref) int {
			return cmp.Or(cmp.Compare(depth[a], depth[b]), cmp.Compare(g.Nodes[a].Op, g.Nodes[b].Op))
		})
		for _, r := range part {
			depth[r] = 0
		}
	}
	return order
}

func (f *flattener) pairAngles() {
	f.partner = map[ir.Ref]ir.Ref{}
	first := map[ir.Ref]ir.Ref{}
	for i, n := range f.graph.Nodes {
		if f.left[i] == 0 || n.Op != ir.Sin && n.Op != ir.Cos {
			continue
		}
		if other, ok := first[n.Args[0]]; ok {
			f.partner[other], f.partner[ir.Ref(i)] = ir.Ref(i), other
		}
		first[n.Args[0]] = ir.Ref(i)
	}
}

func (f *flattener) grow(cells int) uint32 {
	f.cells += cells
	return uint32(8 * (f.cells - cells))
}

func (f *flattener) take(r ir.Ref) uint32 {
	switch last := len(f.free) - 1; {
	case last >= 0:
		f.place[r], f.free = f.free[last], f.free[:last]
	case f.Parallel:
		f.place[r] = f.grow(sweepLanes)
	default:
		f.place[r] = f.grow(1)
	}
	return f.place[r]
}

// operand returns the register of r in the body, filling it at the first use.
func (f *flattener) operand(r ir.Ref) uint32 {
	switch n := &f.graph.Nodes[r]; {
	case f.place[r] != 0:
	case n.Uniform && !f.Parallel:
		return f.scalar[r]
	case n.Uniform:
		f.body = append(f.body, instruction{op: opSpread, dst: f.take(r), a: f.scalar[r]})
	case !f.Parallel:
		f.place[r] = f.grow(1)
		f.loads = append(f.loads, transfer{f.place[r], uint32(n.Array), uint32(n.Index)})
	default:
		f.body = append(f.body, instruction{op: ir.Var, dst: f.take(r), a: uint32(n.Array), b: uint32(n.Index)})
	}
	return f.place[r]
}

func (f *flattener) compute(r ir.Ref) {
	n := &f.graph.Nodes[r]
	var args [3]uint32
	for j, a := range n.Operands() {
		args[j] = f.operand(a)
	}
	for _, a := range n.Operands() {
		if f.left[a]--; f.left[a] == 0 && f.place[a] != 0 {
			f.free = append(f.free, f.place[a])
		}
	}
	if f.place[r] != 0 {
		return // it came with its partner
	}
	in := instruction{n.Op, f.take(r), args[0], args[1], args[2]}
	if n.Op == ir.Fetch {
		in.c = uint32(n.Index)
	}
	if other, ok := f.partner[r]; ok {
		in.op, in.c = opSincos, f.take(other)
		if n.Op == ir.Cos {
			in.dst, in.c = in.c, in.dst
		}
	}
	if !f.Parallel {
		in = f.asMulAdd(in, n)
	}
	f.body = append(f.body, in)
}

// asMulAdd rewrites what it can as a*b + c, which needs no dispatch.
func (f *flattener) asMulAdd(in instruction, n *ir.Node) instruction {
	negated := func(register uint32) uint32 {
		f.setup = append(f.setup, instruction{op: ir.Neg, dst: f.grow(1), a: register})
		return f.setup[len(f.setup)-1].dst
	}
	uniform := func(arg int) bool { return f.graph.Nodes[n.Args[arg]].Uniform }
	switch {
	case in.op == ir.Add:
		in.b, in.c = one, in.b
	case in.op == ir.Sub:
		in.a, in.c = minusOne, in.a
	case in.op == ir.Mul:
		in.c = zero
	case in.op == ir.Neg:
		in.b, in.c = minusOne, zero
	case in.op == ir.NegMulAdd && uniform(0):
		in.a = negated(in.a)
	case in.op == ir.NegMulAdd && uniform(1):
		in.b = negated(in.b)
	default:
		return in
	}
	in.op = ir.MulAdd
	return in
}

func (m *interpreter) newScratch() []float64 {
	// An unused operand is register 0, which a sweep takes to be as wide as any.
	scratch := make([]float64, max(m.cells, sweepLanes))
	copy(scratch, m.constants)
	return scratch
}
