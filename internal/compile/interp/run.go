package interp

import (
	"math"
	"unsafe"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// lanes is how many iterations of a parallel loop share an instruction.
const lanes = 8

// The compiler made every offset, and the caller has checked the arrays, so nothing here needs a check.

func word(pc unsafe.Pointer, i int) uint32 { return *(*uint32)(unsafe.Add(pc, 4*i)) }

func scalar(pc, file unsafe.Pointer, i int) *float64 {
	return (*float64)(unsafe.Add(file, *(*uint32)(unsafe.Add(pc, 4*i))))
}

func block(pc, file unsafe.Pointer, i int) *[lanes]float64 {
	return (*[lanes]float64)(unsafe.Add(file, *(*uint32)(unsafe.Add(pc, 4*i))))
}

func choose(condition bool, yes, no float64) float64 {
	if condition {
		return yes
	}
	return no
}

// NewScratch returns the memory that Run works in.
func (c *Code) NewScratch() []float64 {
	scratch := linalg.Aligned(c.cells)
	copy(scratch, c.constants)
	return scratch
}

// Run does n > 0 iterations. The caller has checked the number and the lengths of the arrays.
func (c *Code) Run(scratch []float64, n int, arrays [][]float64) {
	file := unsafe.Pointer(&scratch[0])
	load[float64](c.fixed, file, arrays, 0)
	if len(c.setup) > 1 {
		c.execute(c.setup, file, 1)
	}
	if c.Parallel {
		for _, t := range c.spreads {
			v, to := *(*float64)(unsafe.Add(file, t.offset)), (*[lanes]float64)(unsafe.Add(file, t.register))
			to[0], to[1], to[2], to[3], to[4], to[5], to[6], to[7] = v, v, v, v, v, v, v, v
		}
		for k := 0; k < n; k += lanes {
			load[[lanes]float64](c.loads, file, arrays, k)
			c.execute(c.body, file, min(lanes, max(n-k, 2)))
			store[[lanes]float64](c.stores, file, arrays, k)
		}
		return
	}
	for k := range n {
		if c.Backward {
			k = n - 1 - k
		}
		load[float64](c.loads, file, arrays, k)
		c.execute(c.body, file, 1)
		store[float64](c.stores, file, arrays, k)
	}
}

func load[T float64 | [lanes]float64](all []transfers, file unsafe.Pointer, arrays [][]float64, k int) {
	for i := range all {
		start := unsafe.Pointer(&arrays[all[i].array][k*all[i].step])
		for _, t := range all[i].list {
			*(*T)(unsafe.Add(file, t.register)) = *(*T)(unsafe.Add(start, t.offset))
		}
	}
}

func store[T float64 | [lanes]float64](all []transfers, file unsafe.Pointer, arrays [][]float64, k int) {
	for i := range all {
		start := unsafe.Pointer(&arrays[all[i].array][k*all[i].step])
		for _, t := range all[i].list {
			*(*T)(unsafe.Add(start, t.offset)) = *(*T)(unsafe.Add(file, t.register))
		}
	}
}

// execute runs code on scalars if width is 1, and else on blocks of which so many lanes matter.
// It makes the calls itself, so that the kernels can keep their state in registers.
func (c *Code) execute(code []uint32, file unsafe.Pointer, width int) {
	for pc := unsafe.Pointer(&code[0]); ; pc = unsafe.Add(pc, 16) {
		switch {
		case word(pc, 0) >= opEnd:
		case width == 1:
			pc = scalars(pc, file)
		default:
			pc = blocks(pc, file)
		}
		opcode := word(pc, 0)
		if opcode == opEnd {
			return
		}
		to, a := unsafe.Slice(scalar(pc, file, 1), width), unsafe.Slice(scalar(pc, file, 2), width)
		switch opcode {
		case opSincos:
			cos := unsafe.Slice(scalar(pc, file, 3), width)
			for l, x := range a {
				to[l], cos[l] = ir.Sincos(x)
			}
		case opCall + uint32(ir.Exp):
			for l, x := range a {
				to[l] = math.Exp(x)
			}
		case opCall + uint32(ir.Fetch):
			for l, x := range a {
				to[l] = c.Columns[word(pc, 3)].At(x)
			}
		default:
			b := unsafe.Slice(scalar(pc, file, 3), width)
			for l, x := range a {
				to[l] = expr.Op(opcode-opCall).Eval(x, b[l], 0)
			}
		}
	}
}
