// Package machine is the form in which package native hands code to the encoder
// of an architecture: operations on registers, in loops.
package machine

import "github.com/proxmpc/proxmpc/internal/compile/ir"

// Target is a set of instructions.
type Target struct {
	Name      string
	Registers int
	Lanes     int // of a vector
	// ConstantCells is how many times a constant is repeated in memory, so that a
	// vector instruction can take it from there.
	ConstantCells int
	// Folds reports whether an instruction can take its operand number arg straight from memory.
	Folds func(op ir.Op, arg int, p Place, vector bool) bool
	// Accumulates is set if a vector multiply-add can overwrite only its addend.
	Accumulates bool
	Features    ir.Features
	Encode      func(*Routine) []byte
}

// ScratchArray is the number under which the scratch memory follows the caller's arrays.
const ScratchArray = 8

// Place is where in memory a value is.
type Place struct {
	ir.Cell
	Wide bool // it fills a vector; otherwise it is one number, for all lanes
}

// The operations that move values.
const (
	Load  = ir.Ops + iota // the place to Dst
	Store                 // Src[0] to the place
	Move                  // Src[0] to Dst
)

// Register is the number of a vector register.
type Register int8

// InMemory stands for the place of an instruction, as one of its sources.
const InMemory Register = -1

// Instruction is an operation on registers. Where the processor overwrites a
// source and Dst is none of them, the encoder adds the copy.
type Instruction struct {
	Op        ir.Op
	Dst       Register
	Src       [3]Register
	Pair      bool // it works on two lanes, in a loop of scalars
	Immediate uint8
	Place     Place  // for an ir.Gather, one that it may work in
	Value     ir.Ref // the node that is at the place
}

// Loop is repeated while more than Floor iterations are left, and does Stride of them at a time.
type Loop struct {
	Before, Body  []Instruction
	Vector        bool
	Stride, Floor int
	Spills        int // cells of scratch
	Cycles        float64
}

// Routine is a whole program, ready to be encoded. It is called with the
// address of the arrays' slice headers, that of the scratch memory, the number
// of iterations, and the k of the first.
type Routine struct {
	ir.Loop
	Used  [ScratchArray]bool
	Setup []Instruction
	Loops []Loop
}

// Advance returns how many bytes further an array is after a pass through l.
func (r *Routine) Advance(array int, l *Loop) int {
	if r.Backward {
		return -8 * r.Steps[array] * l.Stride
	}
	return 8 * r.Steps[array] * l.Stride
}
