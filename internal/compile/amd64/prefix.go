package amd64

import "github.com/proxmpc/proxmpc/internal/compile/machine"

func address(p machine.Place) (base byte, offset int) {
	if offset = 8 * int(p.Index); p.Array == machine.ScratchArray {
		offset -= scratchBias
	}
	return bases[p.Array], offset
}

// short reports whether offset fits in one byte that counts in units.
func short(offset, unit int) bool { return offset%unit == 0 && offset/unit == int(int8(offset/unit)) }

// encode uses VEX or EVEX, whichever is possible and shorter. An unused second operand is 0.
func (x *encoder) encode(f form, reg, second, rm machine.Register, p machine.Place) {
	base, offset := address(p)
	memory := rm == machine.InMemory
	broadcast := memory && !f.single && !p.Wide
	unit := 8
	if memory && !f.single && p.Wide {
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

func (x *encoder) vex(f form, reg, second, rm machine.Register, p machine.Place) {
	r, b := byte(reg), byte(rm)
	if rm == machine.InMemory {
		b = bases[p.Array]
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
func (x *encoder) operands(reg byte, rm machine.Register, p machine.Place, unit int) {
	if rm != machine.InMemory {
		x.bytes(0xc0 | reg&7<<3 | byte(rm)&7)
		return
	}
	base, offset := address(p)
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
