package native

import (
	"encoding/binary"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// The targets of amd64. Both need FMA, and AVX512 needs the F, DQ and VL parts.
var (
	AVX2 = &Target{
		name: "avx2", registers: 16, lanes: 4, constantCells: 4, features: ir.Features{Ordered: true, Reduce: true},
		encode: func(r *routine) []byte { return (&x86{}).routine(r) },
		folds: func(op ir.Op, arg int, p place, vector bool) bool {
			return x86Folds(op, arg) && (p.wide || !vector && !bitwise(op))
		},
	}
	AVX512 = &Target{
		name: "avx512", registers: 32, lanes: 8, constantCells: 1, features: ir.Features{Ordered: true, Reduce: true, Estimate: true},
		encode: func(r *routine) []byte { return (&x86{evex: true}).routine(r) },
		folds:  func(op ir.Op, arg int, _ place, _ bool) bool { return x86Folds(op, arg) },
	}
)

func x86Folds(op ir.Op, arg int) bool {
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

var x86Bases = [...]byte{8, 9, 10, 11, 3, 13, 15, 12, scratchArray: rsi}

// x86 encodes instructions.
type x86 struct {
	code   []byte
	evex   bool
	vector bool   // the block is in full vectors
	packed bool   // the instruction has more than one lane
	tested uint64 // the register that the flags are about, as a bit, and bit 32 if about both its lanes
}

func (x *x86) bytes(b ...byte) { x.code = append(x.code, b...) }
func (x *x86) int32(v int)     { x.code = binary.LittleEndian.AppendUint32(x.code, uint32(v)) }

// general encodes a 64-bit instruction on two general registers.
func (x *x86) general(opcode, reg, rm byte) {
	x.bytes(0x48|reg>>3<<2|rm>>3, opcode, 0xc0|reg&7<<3|rm&7)
}

func (x *x86) addImmediate(reg byte, v int) {
	x.general(0x81, 0, reg)
	x.int32(v)
}

// branch compares the iterations left with floor, and encodes a conditional jump to target.
func (x *x86) branch(floor int, condition byte, target int) {
	x.general(0x83, 7, rcx)
	x.bytes(byte(floor), 0x0f, condition)
	x.int32(target - len(x.code) - 4)
}

// routine takes its arguments in RDI, RSI, RCX and RDX.
func (x *x86) routine(r *routine) []byte {
	const jumpIfGreater, jumpUnlessGreater = 0x8f, 0x8e
	x.addImmediate(rsi, scratchBias)
	for a, step := range r.Steps {
		if !r.used[a] {
			continue
		}
		base := x86Bases[a]
		x.bytes(0x48|base>>3<<2, 0x8b, 0x80|base&7<<3|rdi) // MOV base, [RDI+24a]
		x.int32(24 * a)
		if step != 0 {
			x.general(0x69, rax, rdx) // IMUL RAX, RDX, 8*step
			x.int32(8 * step)
			x.general(0x03, base, rax) // ADD base, RAX
		}
	}
	x.block(r.setup)
	for i := range r.loops {
		l := &r.loops[i]
		x.vector = l.vector
		x.branch(l.floor, jumpUnlessGreater, 0)
		skip := len(x.code)
		x.block(l.before)
		top := len(x.code)
		x.block(l.body)
		for a, step := range r.Steps {
			if r.used[a] && step != 0 {
				x.addImmediate(x86Bases[a], r.advance(a, l))
			}
		}
		x.addImmediate(rcx, -l.stride)
		x.branch(l.floor, jumpIfGreater, top)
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

var x86Opcodes = [ir.Ops]byte{
	ir.Sqrt: 0x51, ir.Add: 0x58, ir.Mul: 0x59, ir.Sub: 0x5c, ir.Lower: 0x5d, ir.Div: 0x5e, ir.Higher: 0x5f,
	ir.And: 0x54, ir.AndNot: 0x55, ir.Or: 0x56, ir.Xor: 0x57, ir.AddBits: 0xd4, ir.SubBits: 0xfb,
	ir.MulAdd: 0x98, ir.MulSub: 0x9a, ir.NegMulAdd: 0x9c, // the packed 132 forms
}

func packed(opcode byte) form { return form{opcode: opcode, table: 1, prefix: 1} }

// arithmetic returns the packed or the scalar form, as the instruction needs.
func (x *x86) arithmetic(opcode byte) form {
	if x.packed {
		return packed(opcode)
	}
	return form{opcode: opcode, table: 1, prefix: 3, single: true}
}

func (x *x86) block(code []instruction) {
	x.tested = 0
	for _, in := range code {
		x.instruction(in)
	}
}

func (x *x86) instruction(in instruction) {
	x.packed = x.vector || in.pair
	if in.op != opStore && x.tested>>in.dst&1 != 0 {
		x.tested = 0
	}
	a, b := in.src[0], in.src[1]
	if a == inMemory && in.op.Commutes() {
		a, b = b, a
	}
	switch in.op {
	case opLoad, opMove:
		x.move(in.dst, a, in.place)
	case opStore:
		x.encode(x.arithmetic(0x11), a, 0, inMemory, in.place)
	case ir.Sqrt:
		merged := a // the scalar form takes its upper half from a second source
		if x.packed {
			merged = 0
		}
		x.encode(x.arithmetic(x86Opcodes[in.op]), in.dst, merged, a, in.place)
	case ir.Estimate:
		x.encode(form{opcode: 0x4c, table: 2, prefix: 1, evexOnly: true}, in.dst, 0, a, in.place) // VRCP14PD
	case ir.Floor:
		f, merged := form{opcode: 0x0b, table: 3, prefix: 1, single: true}, a // VROUNDSD
		if x.packed {
			f, merged = form{opcode: 0x09, table: 3, prefix: 1}, 0 // VROUNDPD
		}
		x.encode(f, in.dst, merged, a, in.place)
		x.bytes(9) // downwards, with no exception
	case ir.Gather:
		x.gather(in)
	case ir.Shuffle:
		x.encode(packed(0xc6), in.dst, a, b, in.place) // VSHUFPD
		x.bytes(in.immediate)
	case ir.MulAdd, ir.MulSub, ir.NegMulAdd:
		x.fused(in)
	case ir.Reduce:
		x.reduce(in)
	case ir.Below, ir.Differs:
		x.compare(in, a, b)
	case ir.Blend:
		x.blend(in)
	case ir.ShiftLeft:
		x.encode(packed(0x73), 6, in.dst, a, in.place)
		x.bytes(in.immediate)
	case ir.ShiftRight:
		x.encode(packed(0x73), 2, in.dst, a, in.place)
		x.bytes(in.immediate)
	case ir.And, ir.AndNot, ir.Or, ir.Xor, ir.AddBits, ir.SubBits:
		x.encode(packed(x86Opcodes[in.op]), in.dst, a, b, in.place)
	default:
		x.encode(x.arithmetic(x86Opcodes[in.op]), in.dst, a, b, in.place)
	}
}

func (x *x86) move(dst, src register, p place) {
	switch {
	case src != inMemory:
		x.encode(packed(0x28), dst, 0, src, p) // VMOVAPD
	case x.vector && !p.wide:
		x.encode(form{opcode: 0x19, table: 2, prefix: 1, single: true}, dst, 0, src, p) // VBROADCASTSD
	case x.packed && !p.wide:
		x.encode(form{opcode: 0x12, table: 1, prefix: 3, single: true}, dst, 0, src, p) // VMOVDDUP
	default:
		x.encode(x.arithmetic(0x10), dst, 0, src, p) // VMOVUPD or VMOVSD
	}
}

// overwrite returns which of three sources is in the destination, copying one there if none is.
func (x *x86) overwrite(in *instruction) int {
	i := slices.Index(in.src[:], in.dst)
	if i < 0 {
		i = max(0, slices.Index(in.src[:], inMemory))
		x.move(in.dst, in.src[i], in.place)
		in.src[i] = in.dst
	}
	return i
}

func (x *x86) fused(in instruction) {
	f := form{opcode: x86Opcodes[in.op], table: 2, prefix: 1, w: 1, single: !x.packed}
	if f.single {
		f.opcode++
	}
	var second, third register
	switch i := x.overwrite(&in); {
	case i == 2: // 231: dst is the addend
		f.opcode += 0x20
		second, third = max(in.src[0], in.src[1]), min(in.src[0], in.src[1])
	case in.src[2] == inMemory: // 213: the addend comes last
		f.opcode += 0x10
		second, third = in.src[1-i], inMemory
	default: // 132: the other factor comes last
		second, third = in.src[2], in.src[1-i]
	}
	x.encode(f, in.dst, second, third, in.place)
}

// reduce jumps over a multiply-add whose first factor is 0.
func (x *x86) reduce(in instruction) {
	if in.src[2] != in.dst {
		x.move(in.dst, in.src[2], in.place)
	}
	n := in.src[0]
	subject := uint64(1) << n
	if in.pair {
		subject |= 1 << 32
	}
	switch {
	case x.tested == subject:
	case !in.pair:
		x.encode(form{opcode: 0x7e, table: 1, prefix: 1, w: 1}, n, 0, rax, in.place) // VMOVQ
		x.general(0x85, rax, rax)                                                    // TEST
	case n < 16:
		x.vex(form{opcode: 0x17, table: 2, prefix: 1}, n, 0, n, in.place) // VPTEST
	default:
		x.encode(form{opcode: 0x27, table: 2, prefix: 1}, k1, n, n, in.place) // VPTESTMQ
		x.bytes(0xc5, 0xf9, 0x98, 0xc9)                                       // KORTESTB K1, K1
	}
	x.tested = subject
	x.bytes(0x74, 0) // JZ
	from := len(x.code)
	in.op, in.src[2] = ir.MulAdd, in.dst
	x.fused(in)
	x.code[from-1] = byte(len(x.code) - from)
}

// gather goes lane by lane through the instruction's place. The processor's own
// gather is no faster, and needs two more registers.
func (x *x86) gather(in instruction) {
	x.encode(x.arithmetic(0x11), in.src[0], 0, inMemory, in.place)
	lanes := 1
	if x.vector {
		if lanes = 4; x.evex {
			lanes = 8
		}
	}
	for lane := in.place; lanes > 0; lanes, lane.Index = lanes-1, lane.Index+1 {
		x.bytes(0x48, 0x8b) // MOV RAX, lane
		x.operands(rax, inMemory, lane, 1)
		x.bytes(0x48, 0x8b, 0x00, 0x48, 0x89) // MOV RAX, [RAX]; MOV lane, RAX
		x.operands(rax, inMemory, lane, 1)
	}
	x.move(in.dst, inMemory, in.place)
}

func (x *x86) compare(in instruction, a, b register) {
	predicate := byte(0x11) // less, and false for NaN
	if in.op == ir.Differs {
		predicate = 0x04 // not equal, and true for NaN
	}
	f := x.arithmetic(0xc2)
	if !x.evex || !x.vector && max(in.dst, a, b) < 16 && (!x.packed || b != inMemory) {
		x.vex(f, in.dst, a, b, in.place)
		x.bytes(predicate)
		return
	}
	// Under EVEX the result goes to a mask register, and VPMOVM2Q brings it back.
	f.evexOnly = true
	x.encode(f, k1, a, b, in.place)
	x.bytes(predicate)
	x.encode(form{opcode: 0x38, table: 2, prefix: 2, evexOnly: true}, in.dst, 0, k1, place{})
}

func (x *x86) blend(in instruction) {
	if !x.evex {
		x.vex(form{opcode: 0x4b, table: 3, prefix: 1}, in.dst, in.src[2], in.src[1], in.place) // VBLENDVPD
		x.bytes(byte(in.src[0]) << 4)
		return
	}
	// VPTERNLOGQ takes a truth table, in which its operands stand for these columns.
	i := x.overwrite(&in)
	j, k := (i+1)%3, (i+2)%3
	var column [3]byte
	column[i], column[j], column[k] = 0xf0, 0xcc, 0xaa
	x.encode(form{opcode: 0x25, table: 3, prefix: 1, evexOnly: true}, in.dst, in.src[j], in.src[k], in.place)
	x.bytes(column[0]&column[1] | ^column[0]&column[2])
}

func x86Address(p place) (base byte, offset int) {
	if offset = 8 * int(p.Index); p.Array == scratchArray {
		offset -= scratchBias
	}
	return x86Bases[p.Array], offset
}

// short reports whether offset fits in one byte that counts in units.
func short(offset, unit int) bool { return offset%unit == 0 && offset/unit == int(int8(offset/unit)) }

// encode uses VEX or EVEX, whichever is possible and shorter. An unused second operand is 0.
func (x *x86) encode(f form, reg, second, rm register, p place) {
	base, offset := x86Address(p)
	memory := rm == inMemory
	broadcast := memory && !f.single && !p.wide
	unit := 8
	if memory && !f.single && p.wide {
		if unit = 16; x.vector {
			unit = 64
		}
	}
	needed := f.evexOnly || x.vector || broadcast || max(reg, second, rm) >= 16
	if !x.evex || !needed && (!memory || short(offset, 1) || !short(offset, unit)) {
		x.vex(f, reg, second, rm, p)
		return
	}
	r, v, b := byte(reg), byte(second), byte(rm)
	if memory {
		b = base
	}
	last := ^v >> 4 & 1 << 3
	if x.vector {
		last |= 0x40
	}
	if broadcast {
		last |= 0x10
	}
	x.bytes(0x62, ^(r>>3&1<<7|b>>4&1<<6|b>>3&1<<5|r>>4&1<<4)&0xf0|f.table, 0x84|^v&15<<3|f.prefix, last, f.opcode)
	x.operands(r, rm, p, unit)
}

func (x *x86) vex(f form, reg, second, rm register, p place) {
	r, b := byte(reg), byte(rm)
	if rm == inMemory {
		b = x86Bases[p.Array]
	}
	last := ^byte(second)&15<<3 | f.prefix
	if x.vector {
		last |= 4
	}
	if f.table == 1 && f.w == 0 && b < 8 {
		x.bytes(0xc5, ^r>>3&1<<7|last, f.opcode)
	} else {
		x.bytes(0xc4, ^(r>>3<<7|b>>3<<5)&0xe0|f.table, f.w<<7|last, f.opcode)
	}
	x.operands(r, rm, p, 1)
}

// operands encodes the ModRM byte and what follows it.
func (x *x86) operands(reg byte, rm register, p place, unit int) {
	if rm != inMemory {
		x.bytes(0xc0 | reg&7<<3 | byte(rm)&7)
		return
	}
	base, offset := x86Address(p)
	mode := byte(0x80)
	if short(offset, unit) {
		mode = 0x40
	}
	x.bytes(mode | reg&7<<3 | base&7)
	if base&7 == 4 {
		x.bytes(0x24) // R12 needs a SIB byte
	}
	if mode == 0x40 {
		x.bytes(byte(offset / unit))
	} else {
		x.int32(offset)
	}
}
