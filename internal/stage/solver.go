package stage

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/tr"
)

// largestUnrolled is the most states plus inputs for which the Riccati
// recursion is compiled as scalar code. Past it, the dense kernels are faster.
const largestUnrolled = 10

// block is a run of rows in the solver's arena. Compiled programs address it by at.
type block struct {
	at int
	v  []float64
}

// Solver holds a problem's numbers, its plan and all working memory.
type Solver struct {
	problem        Problem
	nx, nu, nz, ny int // states, inputs, their sum, and all outputs
	horizon        int // the stages asked for
	n              int // the stages in use; fewer than horizon only while recovering
	stride         int // the length of a row
	width          int // nz, padded for the kernels

	outputs []output
	limited []int // the outputs, other than inputs, that have a limit
	inputs  []input
	weight  []float64 // rows, for each output
	target  []float64
	squares squares
	final   *finalCost

	current   []float64 // the iterate: a true trajectory
	trial     []float64
	reference []float64 // what the next rollout tracks; between solves, the plan

	fallback    []float64 // the inputs of the last good plan
	hasFallback bool

	arena        []float64
	data         block
	lower, upper block // the interval that a rollout holds each input in
	linear             // the linear-quadratic model and its solution

	dynamics dynamics
	signals  *signals
	bends    *bends
	riccati  riccati
	dense    *denseRiccati // riccati, if it is the dense one
	interior interior
	search   search   // nil without Rules
	model    tr.Model // the Solver itself, or its search

	iterate
	memory
	watch     watch
	start     []float64 // x[0]
	z, faultZ []float64
	secant    [3][]float64
	champion  champion
}

// New allocates a solver with no costs and no limits.
func New(p Problem) (*Solver, error) {
	s := &Solver{problem: p, nx: p.States, nu: p.Inputs, horizon: p.Horizon, n: p.Horizon}
	s.nz = s.nx + s.nu
	s.ny = s.nz + p.Signals
	s.width = roundUp(s.nz, program.Lanes)
	// An odd number of cache lines, so that a stage's column spreads over the cache.
	s.stride = (roundUp(p.Horizon+1, program.Lanes)/program.Lanes | 1) * program.Lanes
	s.allocate()
	s.watch.now = p.Now

	unrolled := program.Native() && s.nz <= largestUnrolled && p.Rules == nil
	s.signals = newSignals(s)
	s.bends = newBends(s)
	if unrolled {
		s.riccati = newUnrolled(s)
	} else {
		s.dense = newDense(s)
		s.riccati = s.dense
	}
	s.model = s
	if p.Rules != nil {
		s.search = newSearch(s, p.Rules)
		s.model = s.search
	}
	s.Reset()
	return s, nil
}

func (s *Solver) allocate() {
	rows := func(n int) []float64 { return linalg.Aligned(n * s.stride) }
	s.weight, s.target = rows(s.ny), rows(s.ny)
	s.current, s.trial, s.reference = rows(s.ny), rows(s.ny), rows(s.ny)
	s.fallback, s.path = rows(s.nu), rows(s.ny)

	perInput := []*block{&s.lower, &s.upper, &s.free, &s.fixed, &s.give, &s.pivot, &s.slope, &s.force, &s.landing}
	perOutput := []*block{&s.curvature, &s.gradient, &s.step}
	s.arena = rows(len(perInput)*s.nu + len(perOutput)*s.ny + s.problem.DataRows)
	used := 0
	carve := func(n int, blocks ...*block) {
		for _, b := range blocks {
			*b = block{used, s.arena[used : used+n*s.stride]}
			used += n * s.stride
		}
	}
	carve(s.nu, perInput...)
	carve(s.ny, perOutput...)
	carve(s.problem.DataRows, &s.data)
	s.coupling = linalg.Aligned(s.horizon * s.nu * s.width)

	s.champion.allocate(s)

	s.outputs, s.inputs = make([]output, s.ny), make([]input, s.nu)
	for j := range s.outputs {
		o := &s.outputs[j]
		o.min, o.max, o.first = math.Inf(-1), math.Inf(1), 1
		if j >= s.nx && (j < s.nz || s.problem.UsesInput != nil && s.problem.UsesInput[j-s.nz]) {
			o.first = 0
		}
		o.mode = make([]mode, s.horizon+1)
		o.multiplier, o.charge = make([]float64, s.horizon+1), make([]float64, s.horizon+1)
	}
	for i, weight := range s.problem.L1 {
		s.inputs[i].l1 = weight
	}
	s.limited = make([]int, 0, s.ny)
	s.interior.allocate(s)
	s.squares.allocate(s)
	s.start, s.z, s.faultZ = make([]float64, s.nx), make([]float64, s.width), make([]float64, s.nz)
	for i := range s.secant {
		s.secant[i] = make([]float64, s.ny)
	}
}

// Reset forgets the plan and all that was learned from it, and keeps the settings.
func (s *Solver) Reset() {
	s.forget()
	s.watch.reset()
	s.hasFallback = false
	if s.search != nil {
		s.search.reset()
	}
}

// forget makes the next solve a cold one.
func (s *Solver) forget() {
	s.memory = memory{mismatch: usualMismatch, radius: math.Inf(1)}
	clear(s.give.v)
	clear(s.coupling)
	clear(s.force.v)
	for j := range s.outputs {
		s.outputs[j].release()
	}
	for i := range s.inputs {
		s.inputs[i].pivots = 0
	}
}

// row returns the first n entries of row j.
func (s *Solver) row(rows []float64, j, n int) []float64 {
	return rows[j*s.stride:][:n]
}

// column gathers stage k of the first len(dst) rows.
func (s *Solver) column(dst, rows []float64, k int) []float64 {
	for j := range dst {
		dst[j] = rows[j*s.stride+k]
	}
	return dst
}

// setColumn is the inverse of column, from row first on.
func (s *Solver) setColumn(rows []float64, first, k int, src []float64) {
	for j, v := range src {
		rows[(first+j)*s.stride+k] = v
	}
}

// couplingRow returns the part of input i's row of the Hessian at stage k that
// lies left of the diagonal: its coupling to the state and the earlier inputs.
func (s *Solver) couplingRow(k, i int) []float64 {
	return s.coupling[(k*s.nu+i)*s.width:][:s.nx+i]
}

func roundUp(n, multiple int) int { return (n + multiple - 1) / multiple * multiple }

// larger is max without its care for NaN and the sign of zero, which is slow.
func larger(a, b float64) float64 {
	if b > a {
		return b
	}
	return a
}

func fill(dst []float64, v float64) {
	for ; len(dst) >= 4; dst = dst[4:] {
		dst[0], dst[1], dst[2], dst[3] = v, v, v, v
	}
	for i := range dst {
		dst[i] = v
	}
}
