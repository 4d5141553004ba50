package interp

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// longestShape is the most steps that any kernel has.
const longestShape = 4

// tile is one instruction: the node that it computes, and what it reads. One with no shape is a call of a function.
type tile struct {
	result   ir.Ref
	shape    string
	operands []ir.Ref
}

// step is a way to see a node as letters that act on one of its operands, the running value.
type step struct {
	letters  string
	from     ir.Ref
	operands []ir.Ref
}

// normalize moves signs into uniform values, which leaves fewer shapes and longer runs of each.
func normalize(g *ir.Graph) *ir.Graph {
	out := ir.New(g.Loop, len(g.Nodes))
	negated := func(r ir.Ref) ir.Ref {
		if n := out.Nodes[r]; n.Op == ir.Const {
			return out.Const(-n.Value())
		}
		return out.Apply(ir.Mul, r, out.Const(-1))
	}
	return g.Rebuild(out, func(_ ir.Ref, n ir.Node) ir.Ref {
		a, b, c := n.Args[0], n.Args[1], n.Args[2]
		switch {
		case n.Op == ir.Neg:
			return negated(a)
		case n.Uniform:
		case n.Op == ir.NegMulAdd && out.Nodes[a].Uniform:
			return out.Apply(ir.MulAdd, negated(a), b, c)
		case n.Op == ir.NegMulAdd && out.Nodes[b].Uniform:
			return out.Apply(ir.MulAdd, a, negated(b), c)
		case n.Op == ir.MulSub && out.Nodes[c].Uniform:
			return out.Apply(ir.MulAdd, a, b, negated(c))
		}
		return out.Put(n)
	})
}

// tiler covers a graph with tiles.
type tiler struct {
	*ir.Graph
	uses []int32
}

// steps lists the ways to see r. The first is a kernel by itself.
func (t tiler) steps(r ir.Ref) []step {
	n := &t.Nodes[r]
	a, b, c := n.Args[0], n.Args[1], n.Args[2]
	one := func(letters string, from ir.Ref, operands ...ir.Ref) step { return step{letters, from, operands} }
	switch n.Op {
	case ir.Add:
		return []step{one("+", a, b), one("+", b, a)}
	case ir.Sub:
		return []step{one("-", a, b), one("R", b, a)}
	case ir.Mul:
		return []step{one("*", a, b), one("*", b, a)}
	case ir.MulAdd:
		return []step{one("P", c, a, b), one("A", a, b, c), one("A", b, a, c)}
	case ir.NegMulAdd:
		return []step{one("N", c, a, b), one("S", a, b, c), one("S", b, a, c)}
	case ir.MulSub:
		return []step{one("M", c, a, b)}
	case ir.Select:
		if test := &t.Nodes[a]; test.Op == ir.Less && test.Uniform == n.Uniform {
			return []step{one("L", test.Args[0], test.Args[1], b, c)}
		}
	}
	if letter := plainLetters[n.Op]; letter != "" {
		return []step{one(letter, a, n.Operands()[1:]...)}
	}
	return nil
}

var plainLetters = [ir.Ops]string{ir.Div: "/", ir.Abs: "a", ir.Sqrt: "q", ir.Min: "m", ir.Max: "x", ir.Less: "<", ir.Select: "?"}

// longest returns the longest chain that ends in r and then has the steps of tail, if there is a kernel for any.
func (t tiler) longest(r ir.Ref, tail tile) (best tile) {
	for _, s := range t.steps(r) {
		chain := tile{tail.result, s.letters + tail.shape, slices.Concat(s.operands, tail.operands)}
		if _, ok := kernels[chain.shape]; ok && len(chain.shape) > len(best.shape) {
			best = tile{chain.result, chain.shape, slices.Concat([]ir.Ref{s.from}, chain.operands)}
		}
		if t.uses[s.from] == 1 && t.Nodes[s.from].Uniform == t.Nodes[r].Uniform && len(chain.shape) < longestShape {
			if deeper := t.longest(s.from, chain); len(deeper.shape) > len(best.shape) {
				best = deeper
			}
		}
	}
	return best
}

// cover returns the tiles that the stores of g need, each after those that it reads.
func cover(g *ir.Graph) (tiles []tile) {
	t, needed := tiler{g, g.Uses()}, make([]bool, len(g.Nodes))
	for _, s := range g.Stores {
		needed[s.Value] = true
	}
	for r := ir.Ref(len(g.Nodes) - 1); r > 0; r-- {
		if !needed[r] || !g.Computed(r) {
			continue
		}
		best := t.longest(r, tile{result: r})
		if best.shape == "" {
			best = tile{result: r, operands: g.Nodes[r].Operands()}
		}
		for _, operand := range best.operands {
			needed[operand] = true
		}
		tiles = append(tiles, best)
	}
	slices.Reverse(tiles)
	return tiles
}
