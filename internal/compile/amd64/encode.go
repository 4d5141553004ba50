// Package amd64 encodes instructions for AVX2 and AVX-512.
package amd64

import (
	"encoding/binary"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
)

// The targets of amd64. Both need FMA, and AVX512 needs the F, DQ and VL parts.
var (
	AVX2 = &machine.Target{
		Name: "avx2", Registers: 16, Lanes: 4, ConstantCells: 4, Features: ir.Features{Ordered: true, Reduce: true},
		Encode: func(r *machine.Routine) []byte { return (&encoder{}).routine(r) },
		Folds: func(op ir.Op, arg int, p machine.Place, vector bool) bool {
			return folds(op, arg) && (p.Wide || !vector && !bitwise(op))
		},
	}
	AVX512 = &machine.Target{
		Name: "avx512", Registers: 32, Lanes: 8, ConstantCells: 1, Features: ir.Features{Ordered: true, Reduce: true, Estimate: true},
		Encode: func(r *machine.Routine) []byte { return (&encoder{evex: true}).routine(r) },
		Folds:  func(op ir.Op, arg int, _ machine.Place, _ bool) bool { return folds(op, arg) },
	}
)

func folds(op ir.Op, arg int) bool {
	return op != ir.Blend && op != ir.Shuffle && op != ir.Gather && (arg > 0 || op.Commutes())
}

// bitwise operations have no scalar form.
func bitwise(op ir.Op) bool { return op == ir.Blend || op >= ir.And && op < ir.Ops }

// The general registers. RSP, RBP and R14 are Go's, and are left alone.
const (
	rax, rcx, rdx, rsi, rdi = 0, 1, 2, 6, 7
	// scratchBias is how far into the scratch memory RSI points, since short offsets have a sign.
	scratchBias = 1024
)

// k1 is the one mask register in use.
const k1 = 1

var bases = [...]byte{8, 9, 10, 11, 3, 13, 15, 12, machine.ScratchArray: rsi}

// encoder encodes instructions.
type encoder struct {
	code   []byte
	evex   bool
	vector bool   // the block is in full vectors
	packed bool   // the instruction has more than one lane
	tested uint64 // the register that the flags are about, as a bit, and bit 32 if about both its lanes
}

func (x *encoder) bytes(b ...byte) { x.code = append(x.code, b...) }
func (x *encoder) int32(v int)     { x.code = binary.LittleEndian.AppendUint32(x.code, uint32(v)) }

// general encodes a 64-bit instruction on two general registers.
func (x *encoder) general(opcode, reg, rm byte) {
	x.bytes(0x48|reg>>3<<2|rm>>3, opcode, 0xc0|reg&7<<3|rm&7)
}

func (x *encoder) addImmediate(reg byte, v int) {
	x.general(0x81, 0, reg)
	x.int32(v)
}

// branch compares the iterations left with floor, and encodes a conditional jump to target.
func (x *encoder) branch(floor int, condition byte, target int) {
	x.general(0x83, 7, rcx)
	x.bytes(byte(floor), 0x0f, condition)
	x.int32(target - len(x.code) - 4)
}

// routine takes its arguments in RDI, RSI, RCX and RDX.
func (x *encoder) routine(r *machine.Routine) []byte {
	const jumpIfGreater, jumpUnlessGreater = 0x8f, 0x8e
	x.addImmediate(rsi, scratchBias)
	for a, step := range r.Steps {
		if !r.Used[a] {
			continue
		}
		base := bases[a]
		x.bytes(0x48|base>>3<<2, 0x8b, 0x80|base&7<<3|rdi) // MOV base, [RDI+24a]
		x.int32(24 * a)
		if step != 0 {
			x.general(0x69, rax, rdx) // IMUL RAX, RDX, 8*step
			x.int32(8 * step)
			x.general(0x03, base, rax) // ADD base, RAX
		}
	}
	x.block(r.Setup)
	for i := range r.Loops {
		l := &r.Loops[i]
		x.vector = l.Vector
		x.branch(l.Floor, jumpUnlessGreater, 0)
		skip := len(x.code)
		x.block(l.Before)
		top := len(x.code)
		x.block(l.Body)
		for a, step := range r.Steps {
			if r.Used[a] && step != 0 {
				x.addImmediate(bases[a], r.Advance(a, l))
			}
		}
		x.addImmediate(rcx, -l.Stride)
		x.branch(l.Floor, jumpIfGreater, top)
		binary.LittleEndian.PutUint32(x.code[skip-4:], uint32(len(x.code)-skip))
	}
	if x.vector {
		x.bytes(0xc5, 0xf8, 0x77) // VZEROUPPER
	}
	x.bytes(0xc3) // RET
	return x.code
}

// form is a vector instruction without its operands.
type form struct {
	opcode   byte
	table    byte // 1, 2 and 3 are 0F, 0F38 and 0F3A
	prefix   byte // 1, 2 and 3 are 66, F3 and F2
	w        byte // the W bit under VEX; under EVEX it is always set
	single   bool // it reads one number from memory, whatever its length
	evexOnly bool
}

var opcodes = [ir.Ops]byte{
	ir.Sqrt: 0x51, ir.Add: 0x58, ir.Mul: 0x59, ir.Sub: 0x5c, ir.Lower: 0x5d, ir.Div: 0x5e, ir.Higher: 0x5f,
	ir.And: 0x54, ir.AndNot: 0x55, ir.Or: 0x56, ir.Xor: 0x57, ir.AddBits: 0xd4, ir.SubBits: 0xfb,
	ir.MulAdd: 0x98, ir.MulSub: 0x9a, ir.NegMulAdd: 0x9c, // the packed 132 forms
}

func packed(opcode byte) form { return form{opcode: opcode, table: 1, prefix: 1} }

// arithmetic returns the packed or the scalar form, as the instruction needs.
func (x *encoder) arithmetic(opcode byte) form {
	if x.packed {
		return packed(opcode)
	}
	return form{opcode: opcode, table: 1, prefix: 3, single: true}
}

func (x *encoder) block(code []machine.Instruction) {
	x.tested = 0
	for _, in := range code {
		x.instruction(in)
	}
}

func (x *encoder) instruction(in machine.Instruction) {
	x.packed = x.vector || in.Pair
	if in.Op != machine.Store && x.tested>>in.Dst&1 != 0 {
		x.tested = 0
	}
	a, b := in.Src[0], in.Src[1]
	if a == machine.InMemory && in.Op.Commutes() {
		a, b = b, a
	}
	switch in.Op {
	case machine.Load, machine.Move:
		x.move(in.Dst, a, in.Place)
	case machine.Store:
		x.encode(x.arithmetic(0x11), a, 0, machine.InMemory, in.Place)
	case ir.Sqrt:
		merged := a // the scalar form takes its upper half from a second source
		if x.packed {
			merged = 0
		}
		x.encode(x.arithmetic(opcodes[in.Op]), in.Dst, merged, a, in.Place)
	case ir.Estimate:
		x.encode(form{opcode: 0x4c, table: 2, prefix: 1, evexOnly: true}, in.Dst, 0, a, in.Place) // VRCP14PD
	case ir.Floor:
		f, merged := form{opcode: 0x0b, table: 3, prefix: 1, single: true}, a // VROUNDSD
		if x.packed {
			f, merged = form{opcode: 0x09, table: 3, prefix: 1}, 0 // VROUNDPD
		}
		x.encode(f, in.Dst, merged, a, in.Place)
		x.bytes(9) // downwards, with no exception
	case ir.Gather:
		x.gather(in)
	case ir.Shuffle:
		x.encode(packed(0xc6), in.Dst, a, b, in.Place) // VSHUFPD
		x.bytes(in.Immediate)
	case ir.MulAdd, ir.MulSub, ir.NegMulAdd:
		x.fused(in)
	case ir.Reduce:
		x.reduce(in)
	case ir.Below, ir.Differs:
		x.compare(in, a, b)
	case ir.Blend:
		x.blend(in)
	case ir.ShiftLeft:
		x.encode(packed(0x73), 6, in.Dst, a, in.Place)
		x.bytes(in.Immediate)
	case ir.ShiftRight:
		x.encode(packed(0x73), 2, in.Dst, a, in.Place)
		x.bytes(in.Immediate)
	case ir.And, ir.AndNot, ir.Or, ir.Xor, ir.AddBits, ir.SubBits:
		x.encode(packed(opcodes[in.Op]), in.Dst, a, b, in.Place)
	default:
		x.encode(x.arithmetic(opcodes[in.Op]), in.Dst, a, b, in.Place)
	}
}

func (x *encoder) move(dst, src machine.Register, p machine.Place) {
	switch {
	case src != machine.InMemory:
		x.encode(packed(0x28), dst, 0, src, p) // VMOVAPD
	case x.vector && !p.Wide:
		x.encode(form{opcode: 0x19, table: 2, prefix: 1, single: true}, dst, 0, src, p) // VBROADCASTSD
	case x.packed && !p.Wide:
		x.encode(form{opcode: 0x12, table: 1, prefix: 3, single: true}, dst, 0, src, p) // VMOVDDUP
	default:
		x.encode(x.arithmetic(0x10), dst, 0, src, p) // VMOVUPD or VMOVSD
	}
}

// overwrite returns which of three sources is in the destination, copying one there if none is.
func (x *encoder) overwrite(in *machine.Instruction) int {
	i := slices.Index(in.Src[:], in.Dst)
	if i < 0 {
		i = max(0, slices.Index(in.Src[:], machine.InMemory))
		x.move(in.Dst, in.Src[i], in.Place)
		in.Src[i] = in.Dst
	}
	return i
}

func (x *encoder) fused(in machine.Instruction) {
	f := form{opcode: opcodes[in.Op], table: 2, prefix: 1, w: 1, single: !x.packed}
	if f.single {
		f.opcode++
	}
	var second, third machine.Register
	switch i := x.overwrite(&in); {
	case i == 2: // 231: dst is the addend
		f.opcode += 0x20
		second, third = max(in.Src[0], in.Src[1]), min(in.Src[0], in.Src[1])
	case in.Src[2] == machine.InMemory: // 213: the addend comes last
		f.opcode += 0x10
		second, third = in.Src[1-i], machine.InMemory
	default: // 132: the other factor comes last
		second, third = in.Src[2], in.Src[1-i]
	}
	x.encode(f, in.Dst, second, third, in.Place)
}

// reduce jumps over a multiply-add whose first factor is 0.
func (x *encoder) reduce(in machine.Instruction) {
	if in.Src[2] != in.Dst {
		x.move(in.Dst, in.Src[2], in.Place)
	}
	n := in.Src[0]
	subject := uint64(1) << n
	if in.Pair {
		subject |= 1 << 32
	}
	switch {
	case x.tested == subject:
	case !in.Pair:
		x.encode(form{opcode: 0x7e, table: 1, prefix: 1, w: 1}, n, 0, rax, in.Place) // VMOVQ
		x.general(0x85, rax, rax)                                                    // TEST
	case n < 16:
		x.vex(form{opcode: 0x17, table: 2, prefix: 1}, n, 0, n, in.Place) // VPTEST
	default:
		x.encode(form{opcode: 0x27, table: 2, prefix: 1}, k1, n, n, in.Place) // VPTESTMQ
		x.bytes(0xc5, 0xf9, 0x98, 0xc9)                                       // KORTESTB K1, K1
	}
	x.tested = subject
	x.bytes(0x74, 0) // JZ
	from := len(x.code)
	in.Op, in.Src[2] = ir.MulAdd, in.Dst
	x.fused(in)
	x.code[from-1] = byte(len(x.code) - from)
}

// gather goes lane by lane through the instruction's place. The processor's own
// gather is no faster, and needs two more registers.
func (x *encoder) gather(in machine.Instruction) {
	x.encode(x.arithmetic(0x11), in.Src[0], 0, machine.InMemory, in.Place)
	lanes := 1
	if x.vector {
		if lanes = 4; x.evex {
			lanes = 8
		}
	}
	for lane := in.Place; lanes > 0; lanes, lane.Index = lanes-1, lane.Index+1 {
		x.bytes(0x48, 0x8b) // MOV RAX, lane
		x.operands(rax, machine.InMemory, lane, 1)
		x.bytes(0x48, 0x8b, 0x00, 0x48, 0x89) // MOV RAX, [RAX]; MOV lane, RAX
		x.operands(rax, machine.InMemory, lane, 1)
	}
	x.move(in.Dst, machine.InMemory, in.Place)
}

func (x *encoder) compare(in machine.Instruction, a, b machine.Register) {
	predicate := byte(0x11) // less, and false for NaN
	if in.Op == ir.Differs {
		predicate = 0x04 // not equal, and true for NaN
	}
	f := x.arithmetic(0xc2)
	if !x.evex || !x.vector && max(in.Dst, a, b) < 16 && (!x.packed || b != machine.InMemory) {
		x.vex(f, in.Dst, a, b, in.Place)
		x.bytes(predicate)
		return
	}
	// Under EVEX the result goes to a mask register, and VPMOVM2Q brings it back.
	f.evexOnly = true
	x.encode(f, k1, a, b, in.Place)
	x.bytes(predicate)
	x.encode(form{opcode: 0x38, table: 2, prefix: 2, evexOnly: true}, in.Dst, 0, k1, machine.Place{})
}

func (x *encoder) blend(in machine.Instruction) {
	if !x.evex {
		x.vex(form{opcode: 0x4b, table: 3, prefix: 1}, in.Dst, in.Src[2], in.Src[1], in.Place) // VBLENDVPD
		x.bytes(byte(in.Src[0]) << 4)
		return
	}
	// VPTERNLOGQ takes a truth table, in which its operands stand for these columns.
	i := x.overwrite(&in)
	j, k := (i+1)%3, (i+2)%3
	var column [3]byte
	column[i], column[j], column[k] = 0xf0, 0xcc, 0xaa
	x.encode(form{opcode: 0x25, table: 3, prefix: 1, evexOnly: true}, in.Dst, in.Src[j], in.Src[k], in.Place)
	x.bytes(column[0]&column[1] | ^column[0]&column[2])
}
