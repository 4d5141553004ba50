package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// A descent is unbounded once its steps have grown by mostDecades powers of ten, or if it ends unconverged while
// they are still growing, after fewestDecades. One step counts for at most stepDecades, since the one before
// it may have been noise.
const (
	mostDecades   = 24
	fewestDecades = 12
	stepDecades   = 3
)

// flight watches the steps of an input grow on a side where it has no limit. A model
// with some curvature bounds each step, so the subproblem alone would not notice.
type flight struct {
	fault   ocp.Fault // names the input
	decades float64
	growing bool // in the last step
}

// follow notes an accepted step, before the gauge records it.
func (f *flight) follow(g *gauge, from, to []float64) {
	p, most, fault := g.p, 1.0, ocp.Fault{}
	for i := range p.Driven {
		j := p.States + i
		before, moved := p.Row(from, j, p.N), g.moved[j]
		for k, u := range p.Row(to, j, p.N) {
			if du := u - before[k]; math.Abs(du) > most*moved && moved > 0 && p.Open(i*p.Stride+k, du) {
				most, fault = math.Abs(du)/moved, ocp.Fault{Cause: ocp.Runaway, Output: j, Stage: k, Amount: math.Copysign(1, du)}
			}
		}
	}
	if f.growing = most > 1; f.growing {
		f.fault, f.decades = fault, f.decades+min(stepDecades, math.Log10(most))
	}
}

// endless reports whether a descent that has ended was running away.
func (f *flight) endless(converged bool) bool {
	return f.decades >= mostDecades || f.decades >= fewestDecades && f.growing && !converged
}
