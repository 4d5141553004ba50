package gosource

import (
	"fmt"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/model"
)

const (
	// The compiler moves an array of more cells than this to the heap.
	largestLocal = 16 << 10

	// Tangents go through the stages in blocks of at most this many columns.
	widestBlock = 16
)

// entry is a cell of the Jacobian that is not zero: a number, or plus or minus
// one of the distinct slopes that a stage computes.
type entry struct {
	row, column int
	value       float64
	slope       int // -1 for a number
}

// stages is one evaluation of the dynamics, taken apart for the loops of RK4.
type stages struct {
	*stepping
	rates, slopes, fixed []expr.Node
	entries              []entry
	given                map[expr.Node]string
}

// writeStages writes the chosen functions as loops. It reports false, and
// writes nothing, if their arrays would not fit on the stack.
func (s *stepping) writeStages(step, sensitivities, adjoint bool) bool {
	st := newStages(s)
	if max(len(st.slopes), len(st.fixed), s.substeps*len(s.x)) > largestLocal {
		return false
	}
	if step {
		s.openStep()
		s.line(stepLoop)
	}
	if sensitivities {
		s.openSensitivities()
		s.line(sensitivitiesLoop)
	}
	if adjoint {
		s.openAdjoint()
		s.line(adjointLoop)
	}
	st.writeFixed()
	if step || adjoint {
		s.line(substepCode)
		st.writeRates("rates writes the dynamics to k.", "rates(k *vector", nil)
	}
	if sensitivities || adjoint {
		s.line(linearizeCode, len(st.slopes))
		st.writeRates("ratesAndSlopes also writes the distinct entries of their Jacobian to j.", "ratesAndSlopes(k *vector, j *slopes", st.slopes)
	}
	if sensitivities {
		st.writePush()
	}
	if adjoint {
		st.writePull()
	}
	return true
}

func newStages(s *stepping) *stages {
	g := s.newGraph()
	n, by := len(s.x), s.arguments()
	rates := tune(g, s.def.Dynamics(g, s.t, s.x, s.u, s.p))
	roots := tune(g, slices.Concat(rates, slices.Concat(g.Jacobian(rates, by)...)))
	st := &stages{stepping: s, rates: roots[:n], given: map[expr.Node]string{}}
	places := map[expr.Node]int{}
	for i, node := range roots[n:] {
		e := entry{row: i / len(by), column: i % len(by), value: 1, slope: -1}
		if d := g.Def(node); d.Op == expr.Neg {
			e.value, node = -1, d.A
		}
		if v, ok := g.Constant(node); ok {
			e.value *= v
		} else if e.slope, ok = places[node]; !ok {
			e.slope, places[node], st.slopes = len(st.slopes), len(st.slopes), append(st.slopes, node)
		}
		if e.value != 0 {
			st.entries = append(st.entries, e)
		}
	}
	st.fixed = fixedParts(g, slices.Concat(st.rates, st.slopes))
	for i, node := range st.fixed {
		st.given[node] = fmt.Sprintf("c[%d]", i)
	}
	return st
}

func (s *stages) writeFixed() {
	s.line(vectorCode)
	s.line("\n// fixed holds what depends only on the inputs and the parameters.\ntype fixed [%d]float64", len(s.fixed))
	s.line("\nfunc (c *fixed) set(u *[NumInputs]float64, p *[NumParams]float64) {")
	s.assign(cells("c", s.fixed), nil)
	s.line("}")
}

func (s *stages) writeRates(comment, signature string, slopes []expr.Node) {
	s.line("\n// %s\nfunc (c *fixed) %s, t float64, x *vector) {", comment, signature)
	s.assign(append(s.vector("k", model.State, s.rates, false), cells("j", slopes)...), s.given)
	s.line("}")
}

// sum returns the Go for a sum of entries times operands.
func (s *stages) sum(entries []entry, slope string, operand func(entry) string) string {
	var b strings.Builder
	for i, e := range entries {
		switch {
		case e.value < 0:
			b.WriteString(" - ")
			e.value = -e.value
		case i > 0:
			b.WriteString(" + ")
		}
		if i%4 == 0 && i > 0 {
			b.WriteString("\n")
		}
		if e.slope >= 0 {
			fmt.Fprintf(&b, slope+"*", e.slope)
		} else if e.value != 1 {
			b.WriteString(s.number(e.value).text + "*")
		}
		b.WriteString(operand(e))
	}
	if len(entries) == 0 {
		return "0.0"
	}
	return b.String()
}

// grouped returns the entries of each of n rows or columns.
func (s *stages) grouped(n int, key func(entry) int) [][]entry {
	groups := make([][]entry, n)
	for _, e := range s.entries {
		groups[key(e)] = append(groups[key(e)], e)
	}
	return groups
}

func (s *stages) writePush() {
	n, width := len(s.x), len(s.x)+len(s.u)
	blocks := (width + widestBlock - 1) / widestBlock
	s.line(pushHead, (width+blocks-1)/blocks)
	for i, row := range s.grouped(n, func(e entry) int { return e.row }) {
		// Slopes in locals stay in registers over the loop.
		loaded := map[int]bool{-1: true}
		var locals, sources []string
		for _, e := range row {
			if !loaded[e.slope] {
				loaded[e.slope] = true
				locals, sources = append(locals, fmt.Sprint("j", e.slope)), append(sources, fmt.Sprintf("j[%d]", e.slope))
			}
		}
		if locals == nil {
			s.line("for l := range lanes {")
		} else {
			s.line("for l, %s := 0, %s; l < lanes; l++ {", strings.Join(locals, ", "), strings.Join(sources, ", "))
		}
		s.line("k := %s", s.sum(row, "j%d", func(e entry) string {
			if e.column < n {
				return fmt.Sprintf("dx[%d][l]", e.column)
			}
			return fmt.Sprintf("du[%d][l]", e.column-n)
		}))
		s.line("sum[%d][l] += share*k\nnext[%[1]d][l] = start[%[1]d][l] + reach*k\n}", i)
	}
	s.line("}")
}

func (s *stages) writePull() {
	s.line("\n// pull writes the transpose of the Jacobian times w to g.")
	s.line("func (j *slopes) pull(g *[NumStates + NumInputs]float64, w *vector) {")
	for i, column := range s.grouped(len(s.x)+len(s.u), func(e entry) int { return e.column }) {
		s.line("g[%d] = %s", i, s.sum(column, "j[%d]", func(e entry) string { return fmt.Sprintf("w[%d]", e.row) }))
	}
	s.line("}")
}
