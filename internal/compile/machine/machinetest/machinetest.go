// Package machinetest writes instructions briefly, for the tests of the encoders.
package machinetest

import (
	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
)

// Instruction is a machine.Instruction in the making.
type Instruction machine.Instruction

// Op returns an operation on registers.
func Op(op ir.Op, dst machine.Register, sources ...machine.Register) Instruction {
	in := Instruction{Op: op, Dst: dst}
	copy(in.Src[:], sources)
	return in
}

// At gives it a place.
func (in Instruction) At(array uint8, index int32, wide bool) Instruction {
	in.Place = machine.Place{Cell: ir.Cell{Array: array, Index: index}, Wide: wide}
	return in
}

// By gives it an immediate.
func (in Instruction) By(immediate uint8) Instruction {
	in.Immediate = immediate
	return in
}

// Paired makes it work on two lanes.
func (in Instruction) Paired() Instruction {
	in.Pair = true
	return in
}
