package native

import "github.com/proxmpc/proxmpc/internal/compile/ir"

// Target is a set of instructions.
type Target struct {
	name      string
	registers int
	lanes     int // of a vector
	// constantCells is how many times a constant is repeated in memory, so that a
	// vector instruction can take it from there.
	constantCells int
	// folds reports whether an instruction can take its operand number arg straight from memory.
	folds func(op ir.Op, arg int, p place, vector bool) bool
	// accumulates is set if a vector multiply-add can overwrite only its addend.
	accumulates bool
	features    ir.Features
	encode      func(*routine) []byte
}

func (t *Target) String() string { return t.name }

// scratchArray is the number under which the scratch memory follows the caller's arrays.
const scratchArray = 8

// place is where in memory a value is.
type place struct {
	ir.Cell
	wide bool // it fills a vector; otherwise it is one number, for all lanes
}

// The operations that move values.
const (
	opLoad  = ir.Ops + iota // the place to dst
	opStore                 // src[0] to the place
	opMove                  // src[0] to dst
)

type register int8

// inMemory stands for the place of an instruction, as one of its sources.
const inMemory register = -1

// instruction is an operation on registers. Where the processor overwrites a
// source and dst is none of them, the encoder adds the copy.
type instruction struct {
	op        ir.Op
	dst       register
	src       [3]register
	pair      bool // it works on two lanes, in a loop of scalars
	immediate uint8
	place     place
	value     ir.Ref // the node that is at the place
}

// loop is repeated while more than floor iterations are left, and does stride of them at a time.
type loop struct {
	before, body  []instruction
	vector        bool
	stride, floor int
	spills        int // cells of scratch
	cycles        float64
}

// routine is a whole program, ready to be encoded. It is called with the
// address of the arrays' slice headers, that of the scratch memory, the number
// of iterations, and the k of the first.
type routine struct {
	ir.Loop
	used  [scratchArray]bool
	setup []instruction
	loops []loop
}

// advance returns how many bytes further an array is after a pass through l.
func (r *routine) advance(array int, l *loop) int {
	if r.Backward {
		return -8 * r.Steps[array] * l.stride
	}
	return 8 * r.Steps[array] * l.stride
}
