package interp

import (
	"cmp"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// An instruction is its opcode, the register of its result, and those of its operands. A register is an offset in bytes.
// These opcodes have no kernel.
const (
	opEnd    = 1<<16 + iota
	opSincos // the sine to the result, of the first operand, and the cosine to the second
	opCall   // plus an ir.Op: it has two operands, of which the second of a Fetch is its column
)

// Code is a loop as instructions on a file of registers. The file starts with the constants and the uniform
// values, a cell each. The registers of the body follow, which in a parallel loop are blocks.
type Code struct {
	ir.Loop
	constants     []float64
	setup, body   []uint32
	fixed         []transfers // the uniform cells
	spreads       []transfer  // from a uniform register, as an index, to a block
	loads, stores []transfers
	cells         int
}

// transfer moves a number, or a block, between a register and an offset into an array.
type transfer struct {
	register uint32
	offset   uintptr
}

// transfers is those of one array.
type transfers struct {
	array, step int
	list        []transfer
}

// compiler gives out the registers.
type compiler struct {
	*Code
	graph    *ir.Graph
	left     []int32  // reads of each node still to come
	uniform  []uint32 // the register of a uniform node, or 0
	place    []uint32 // the register of a node in the body, or 0
	free     []uint32
	partners map[ir.Ref]ir.Ref // the cosine for a sine of the same angle, and the reverse
}

// Compile returns the code of a graph that has only the operations of package expr, and multiply-adds.
func Compile(g *ir.Graph) *Code {
	g = normalize(g)
	c := compiler{
		Code:  &Code{Loop: g.Loop, constants: make([]float64, lanes)}, // register 0 stands for an operand that is not used
		graph: g, left: make([]int32, len(g.Nodes)), uniform: make([]uint32, len(g.Nodes)), place: make([]uint32, len(g.Nodes)),
	}
	for i, n := range g.Nodes {
		if n.Op == ir.Const {
			c.uniform[i], c.constants = uint32(8*len(c.constants)), append(c.constants, n.Value())
		}
	}
	c.cells = len(c.constants)
	var setup, body []tile
	for _, t := range cover(g) {
		if g.Nodes[t.result].Uniform {
			setup = append(setup, t)
			continue
		}
		body = append(body, t)
		for _, operand := range t.operands {
			c.left[operand]++
		}
	}
	for _, s := range g.Stores {
		c.left[s.Value]++ // and never read, since the stores come last
	}
	c.pairAngles(slices.Concat(setup, body))
	for _, t := range c.sorted(setup) {
		c.setup = c.emit(c.setup, t, c.fixedRegister, c.fixedRegister)
	}
	if !g.Parallel {
		body = c.sorted(body)
	}
	for _, t := range body {
		c.body = c.emit(c.body, t, c.read, c.take)
	}
	for _, s := range g.Stores {
		c.add(&c.stores, s.Cell, c.register(s.Value))
	}
	c.setup, c.body = append(c.setup, opEnd), append(c.body, opEnd)
	return c.Code
}

// sorted orders tiles, within a window, by depth and shape: neighbours then do not wait for each other, and come in runs.
func (c *compiler) sorted(tiles []tile) []tile {
	const window = 256
	depth := make([]int, len(c.graph.Nodes))
	for part := range slices.Chunk(tiles, window) {
		for _, t := range part {
			for _, operand := range t.operands {
				depth[t.result] = max(depth[t.result], depth[operand]+1)
			}
		}
		slices.SortStableFunc(part, func(a, b tile) int {
			return cmp.Or(cmp.Compare(depth[a.result], depth[b.result]), cmp.Compare(a.shape, b.shape))
		})
		for _, t := range part {
			depth[t.result] = 0
		}
	}
	return tiles
}

func (c *compiler) pairAngles(tiles []tile) {
	c.partners = map[ir.Ref]ir.Ref{}
	first := map[ir.Ref]ir.Ref{}
	for _, t := range tiles {
		if n := &c.graph.Nodes[t.result]; n.Op == ir.Sin || n.Op == ir.Cos {
			if other, ok := first[n.Args[0]]; ok {
				c.partners[other], c.partners[t.result] = t.result, other
			}
			first[n.Args[0]] = t.result
		}
	}
}

// emit appends the instruction of t, with the registers that read gives its operands and take its results.
func (c *compiler) emit(code []uint32, t tile, read, take func(ir.Ref) uint32) []uint32 {
	operands := make([]uint32, max(len(t.operands), 2))
	for i, operand := range t.operands {
		operands[i] = read(operand)
	}
	n := &c.graph.Nodes[t.result]
	partner, paired := c.partners[t.result]
	switch {
	case t.shape != "":
		return append(append(code, kernels[t.shape], take(t.result)), operands[:len(t.operands)]...)
	case paired && partner == 0: // it came with the other
		return code
	case paired:
		c.partners[partner] = 0
		sin, cos := take(t.result), take(partner)
		if n.Op == ir.Cos {
			sin, cos = cos, sin
		}
		return append(code, opSincos, sin, operands[0], cos)
	case n.Op == ir.Fetch:
		operands[1] = uint32(n.Index)
	}
	return append(code, opCall+uint32(n.Op), take(t.result), operands[0], operands[1])
}

func (c *compiler) grow(cells int) uint32 {
	c.cells += cells
	return uint32(8 * (c.cells - cells))
}

// fresh returns a register of the body that nothing has used.
func (c *compiler) fresh() uint32 {
	if c.Parallel {
		c.cells += -c.cells & (lanes - 1)
		return c.grow(lanes)
	}
	return c.grow(1)
}

func (c *compiler) add(all *[]transfers, cell ir.Cell, register uint32) {
	i := slices.IndexFunc(*all, func(t transfers) bool { return t.array == int(cell.Array) })
	if i < 0 {
		i, *all = len(*all), append(*all, transfers{array: int(cell.Array), step: c.Steps[cell.Array]})
	}
	(*all)[i].list = append((*all)[i].list, transfer{register, 8 * uintptr(cell.Index)})
}

// fixedRegister returns the register of a uniform node.
func (c *compiler) fixedRegister(r ir.Ref) uint32 {
	if c.uniform[r] == 0 {
		if c.uniform[r] = c.grow(1); c.graph.Nodes[r].Op == ir.Var {
			c.add(&c.fixed, c.graph.Nodes[r].Cell(), c.uniform[r])
		}
	}
	return c.uniform[r]
}

// register returns that of r in the body. At the first use of a cell or a uniform value, it has one filled.
func (c *compiler) register(r ir.Ref) uint32 {
	switch n := &c.graph.Nodes[r]; {
	case c.place[r] != 0:
	case n.Uniform && !c.Parallel:
		return c.fixedRegister(r)
	case n.Uniform:
		c.place[r] = c.fresh()
		c.spreads = append(c.spreads, transfer{c.place[r], uintptr(c.fixedRegister(r))})
	default:
		c.place[r] = c.fresh()
		c.add(&c.loads, n.Cell(), c.place[r])
	}
	return c.place[r]
}

// read is register, and frees it after its last use.
func (c *compiler) read(r ir.Ref) uint32 {
	register := c.register(r)
	if c.left[r]--; c.left[r] == 0 && !c.graph.Nodes[r].Uniform {
		c.free = append(c.free, register)
	}
	return register
}

func (c *compiler) take(r ir.Ref) uint32 {
	if last := len(c.free) - 1; last >= 0 {
		c.place[r], c.free = c.free[last], c.free[:last]
	} else {
		c.place[r] = c.fresh()
	}
	return c.place[r]
}
