package native

import (
	"runtime"
	"unsafe"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// workPerCall is about how many instructions run between two chances for the
// runtime to stop the goroutine, which it cannot do inside generated code.
const workPerCall = 200_000

// Code is machine code in executable memory, which is freed with it.
type Code struct {
	entry     uintptr
	columns   []*expr.Column // whose addresses are among the constants
	constants []float64
	cells     int
	chunk     int // iterations in one call: a multiple of every stride
}

func newCode(text []byte, columns []*expr.Column, constants []float64, cells, bodySize int) (*Code, error) {
	memory, err := mapExecutable(text)
	if err != nil {
		return nil, err
	}
	c := &Code{entry: uintptr(unsafe.Pointer(&memory[0])), columns: columns, constants: constants, cells: cells}
	c.chunk = max(16, workPerCall/(bodySize+1)&^15)
	runtime.AddCleanup(c, unmap, memory)
	return c, nil
}

// NewScratch returns the memory that Run works in, aligned to a cache line.
func (c *Code) NewScratch() []float64 {
	scratch := make([]float64, c.cells+16)
	scratch = scratch[-uintptr(unsafe.Pointer(&scratch[0]))%64/8:]
	copy(scratch, c.constants)
	return scratch
}

// Run does n > 0 iterations. The caller has checked the number and the lengths of the arrays.
func (c *Code) Run(scratch []float64, n int, backward bool, arrays [][]float64) {
	if n > c.chunk {
		c.runLong(scratch, n, backward, arrays)
		return
	}
	first := 0
	if backward {
		first = n - 1
	}
	call(c.entry, unsafe.SliceData(arrays), unsafe.SliceData(scratch), n, first)
	runtime.KeepAlive(c)
}

func (c *Code) runLong(scratch []float64, n int, backward bool, arrays [][]float64) {
	for done := 0; done < n; done += c.chunk {
		first := done
		if backward {
			first = n - 1 - done
		}
		c.runChunk(scratch, min(c.chunk, n-done), first, arrays)
	}
}

// runChunk is a function of its own because its entry is where the runtime can stop the goroutine.
//
//go:noinline
func (c *Code) runChunk(scratch []float64, n, first int, arrays [][]float64) {
	call(c.entry, unsafe.SliceData(arrays), unsafe.SliceData(scratch), n, first)
	runtime.KeepAlive(c)
}
