// Package arm64 encodes instructions for NEON.
package arm64

import (
	"encoding/binary"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
)

// NEON is the target of arm64.
var NEON = &machine.Target{
	Name: "neon", Registers: 32, Lanes: 2, ConstantCells: 2, Accumulates: true,
	Folds:  func(ir.Op, int, machine.Place, bool) bool { return false },
	Encode: func(r *machine.Routine) []byte { return new(encoder).routine(r) },
}

// The general registers. Go's own, from R18 up, are left alone.
const (
	headers, scratch, count, first = 0, 1, 2, 3
	arrays                         = 4  // and the seven after it
	temporary                      = 16 // and the one after it
)

// encoder encodes instructions.
type encoder struct {
	code   []byte
	vector bool
}

// word encodes an instruction with the usual fields Rd, Rn and Rm.
func (e *encoder) word(opcode, d, n, m uint32) {
	e.code = binary.LittleEndian.AppendUint32(e.code, opcode|m<<16|n<<5|d)
}

// number puts v, which has at most 32 bits, in the temporary register.
func (e *encoder) number(v int) {
	e.word(0xd2800000, temporary, uint32(v)&0xffff, 0) // MOVZ
	if v > 0xffff {
		e.word(0xf2a00000, temporary, uint32(v)>>16, 0) // MOVK, LSL 16
	}
}

// add sets general register d to n+v.
func (e *encoder) add(d, n uint32, v int) {
	var subtract uint32
	if v < 0 {
		subtract, v = 1<<30, -v
	}
	if v >= 1<<24 {
		e.number(v)
		e.word(0x8b000000|subtract, d, n, temporary)
		return
	}
	if high := uint32(v >> 12); high != 0 {
		e.word(0x91400000|subtract|high<<10, d, n, 0)
		n = d
	}
	if low := uint32(v & 0xfff); low != 0 || n != d {
		e.word(0x91000000|subtract|low<<10, d, n, 0)
	}
}

// jump returns a B instruction. A conditional branch would not reach across a large body.
func jump(from, to int) uint32 { return 0x14000000 | uint32((to-from)/4)&(1<<26-1) }

func (e *encoder) routine(r *machine.Routine) []byte {
	for a, step := range r.Steps {
		if !r.Used[a] {
			continue
		}
		base := uint32(arrays + a)
		e.word(0xf9400000|uint32(3*a)<<10, base, headers, 0) // LDR
		if step != 0 {
			e.number(8 * step)
			e.word(0x9b000000|base<<10, base, first, temporary) // MADD
		}
	}
	e.block(r.Setup, false)
	for i := range r.Loops {
		l := &r.Loops[i]
		e.block(l.Before, l.Vector)
		enter := len(e.code)
		e.word(0, 0, 0, 0) // a jump to the test, filled in below
		e.block(l.Body, l.Vector)
		for a, step := range r.Steps {
			if r.Used[a] && step != 0 {
				e.add(uint32(arrays+a), uint32(arrays+a), r.Advance(a, l))
			}
		}
		e.add(count, count, -l.Stride)
		binary.LittleEndian.PutUint32(e.code[enter:], jump(enter, len(e.code)))
		e.word(0xf100001f|uint32(l.Floor)<<10, 0, count, 0) // CMP
		e.word(0x5400004d, 0, 0, 0)                         // B.LE past the next
		e.word(jump(len(e.code), enter+4), 0, 0, 0)
	}
	e.word(0xd65f03c0, 0, 0, 0) // RET
	return e.code
}

// opcodes holds the scalar and the vector form of each operation.
var opcodes = [ir.Ops][2]uint32{
	ir.Add: {0x1e602800, 0x4e60d400}, ir.Sub: {0x1e603800, 0x4ee0d400},
	ir.Mul: {0x1e600800, 0x6e60dc00}, ir.Div: {0x1e601800, 0x6e60fc00},
	ir.Lower: {0x1e605800, 0x4ee0f400}, ir.Higher: {0x1e604800, 0x4e60f400},
	ir.Sqrt:   {0x1e61c000, 0x6ee1f800},
	ir.Floor:  {0x1e654000, 0x4e619800}, // FRINTM
	ir.MulAdd: {0x1f400000, 0x4e60cc00}, ir.NegMulAdd: {0x1f408000, 0x4ee0cc00}, ir.MulSub: {0x1f608000, 0x4e60cc00},
	ir.Below:   {0x7ee0e400, 0x6ee0e400}, // FCMGT
	ir.Differs: {0x5e60e400, 0x4e60e400}, // FCMEQ
	ir.And:     {0x0e201c00, 0x4e201c00}, ir.AndNot: {0x0e601c00, 0x4e601c00},
	ir.Or: {0x0ea01c00, 0x4ea01c00}, ir.Xor: {0x2e201c00, 0x6e201c00},
	ir.AddBits: {0x5ee08400, 0x4ee08400}, ir.SubBits: {0x7ee08400, 0x6ee08400},
	ir.ShiftLeft: {0x5f005400, 0x4f005400}, ir.ShiftRight: {0x7f000400, 0x6f000400},
}

func (e *encoder) block(code []machine.Instruction, vector bool) {
	for _, in := range code {
		e.vector = vector || in.Pair
		switch in.Op {
		case machine.Load:
			e.transfer(true, uint32(in.Dst), in.Place)
		case machine.Store:
			e.transfer(false, uint32(in.Src[0]), in.Place)
		case machine.Move:
			e.move(uint32(in.Dst), uint32(in.Src[0]))
		default:
			e.operation(in)
		}
	}
}

func (e *encoder) move(d, n uint32) {
	if d != n {
		e.word(opcodes[ir.Or][1], d, n, n)
	}
}

func (e *encoder) operation(in machine.Instruction) {
	d, a, b, c := uint32(in.Dst), uint32(in.Src[0]), uint32(in.Src[1]), uint32(in.Src[2])
	opcode, full := opcodes[in.Op][0], uint32(0)
	if e.vector {
		opcode, full = opcodes[in.Op][1], 1<<30
	}
	switch in.Op {
	case ir.MulAdd, ir.NegMulAdd, ir.MulSub:
		switch {
		case !e.vector:
			opcode |= c << 10
		case in.Op == ir.MulSub:
			e.word(0x6ee0f800, d, c, 0) // FNEG
		default:
			e.move(d, c)
		}
		e.word(opcode, d, a, b)
	case ir.Blend:
		switch d {
		case b:
			e.word(0x2ee01c00|full, d, c, a) // BIF
		case c:
			e.word(0x2ea01c00|full, d, b, a) // BIT
		default:
			e.move(d, a)
			e.word(0x2e601c00|full, d, b, c) // BSL
		}
	case ir.Below, ir.AndNot:
		e.word(opcode, d, b, a)
	case ir.Differs:
		e.word(opcode, d, a, b)
		e.word(0x2e205800|full, d, d, 0) // NOT
	case ir.ShiftLeft:
		e.word(opcode, d, a, 64+uint32(in.Immediate))
	case ir.ShiftRight:
		e.word(opcode, d, a, 128-uint32(in.Immediate))
	case ir.Shuffle:
		e.shuffle(d, a, b, in.Immediate)
	case ir.Gather:
		e.word(0x4e083c00, temporary, a, 0) // UMOV from lane 0
		if e.vector {
			e.word(0x4e183c00, temporary+1, a, 0) // UMOV from lane 1
		}
		e.word(0xfd400000, d, temporary, 0) // LDR
		if e.vector {
			e.word(0x4d408400, d, temporary+1, 0) // LD1 to lane 1
		}
	case ir.Sqrt, ir.Floor:
		e.word(opcode, d, a, 0)
	default:
		e.word(opcode, d, a, b)
	}
}

func (e *encoder) shuffle(d, a, b uint32, lanes uint8) {
	switch {
	case lanes == 0:
		e.word(0x4ec03800, d, a, b) // ZIP1
	case lanes == 3:
		e.word(0x4ec07800, d, a, b) // ZIP2
	case lanes == 1:
		e.word(0x6e004000, d, a, b) // EXT by 8 bytes
	case d == b:
		e.word(0x6e080400, d, a, 0) // INS lane 0
	default:
		e.move(d, a)
		e.word(0x6e184400, d, b, 0) // INS lane 1
	}
}

// transfer loads or stores register t.
func (e *encoder) transfer(load bool, t uint32, p machine.Place) {
	base, offset := uint32(arrays+p.Array), 8*int(p.Index)
	if p.Array == machine.ScratchArray {
		base = scratch
	}
	opcode, size := uint32(0xfd000000), 8 // STR D
	if e.vector && p.Wide {
		opcode, size = 0x3d800000, 16 // STR Q
	}
	if load {
		opcode |= 1 << 22
	}
	if offset%size != 0 || offset/size >= 1<<12 {
		near := offset & 0xfff
		if near%size != 0 {
			near = 0
		}
		e.add(temporary, base, offset-near)
		base, offset = temporary, near
	}
	e.word(opcode|uint32(offset/size)<<10, t, base, 0)
	if e.vector && !p.Wide {
		e.word(0x4e080400, t, t, 0) // DUP
	}
}
