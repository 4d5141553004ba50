package program

import (
	"fmt"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/interp"
	"github.com/proxmpc/proxmpc/internal/compile/native"
)

// Program is a compiled loop. It is read-only, so goroutines may share it.
type Program struct {
	extents  []extent
	padding  int // the bits that round the last iteration up
	backward bool
	code     *native.Code
	portable *interp.Code // where there is no code
	phased   *phased      // in place of both, if the graph calls routines
}

// Compile returns the program that computes s.Stores. It neither changes nor
// keeps g. It panics if s breaks the rules of Spec, which is the caller's bug.
func Compile(g *expr.Graph, s Spec) *Program {
	all := Backends()
	if g.Calls() {
		return all[len(all)-1].Compile(g, s) // routines have no digest
	}
	return shared(g, s, func() *Program { return all[len(all)-1].Compile(g, s) })
}

// Runner is a program with the scratch memory to run it, for one goroutine at a time.
type Runner struct {
	program Program
	scratch []float64
	source  *Program // keeps it open to sharing
	phases  *phasedRun
}

// NewRunner allocates what a run needs.
func (p *Program) NewRunner() *Runner {
	r := &Runner{program: *p, source: p}
	switch {
	case p.code != nil:
		r.scratch = p.code.NewScratch()
	case p.portable != nil:
		r.scratch = p.portable.NewScratch()
	default:
		r.phases = p.phased.newRun()
	}
	return r
}

// Run does iterations 0 to n-1, without allocating. It panics, before it writes
// anything, if an array is missing or too short.
func (r *Runner) Run(n int, arrays ...[]float64) {
	p := &r.program
	if n <= 0 {
		return
	}
	if len(arrays) != len(p.extents) {
		panic(fmt.Sprintf("program: got %d arrays, want %d", len(arrays), len(p.extents)))
	}
	// The bound, which no real array reaches, keeps the product from overflowing.
	last := min(int64(n-1)|int64(p.padding), 1<<32)
	for a, e := range p.extents {
		if need := e.cells + last*e.step; int64(len(arrays[a])) < need {
			panic(fmt.Sprintf("program: array %d has %d cells, but %d iterations need %d", a, len(arrays[a]), n, need))
		}
	}
	switch {
	case p.code != nil:
		p.code.Run(r.scratch, n, p.backward, arrays)
	case p.portable != nil:
		p.portable.Run(r.scratch, n, arrays)
	default:
		r.phases.run(n, p.backward, arrays)
	}
}
