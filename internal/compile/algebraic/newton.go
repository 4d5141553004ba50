package algebraic

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
)

const (
	// A correction this small, relative to its unknown, leaves an error of its square.
	lastCorrection = 1e-8
	// A residual within this share of the terms that make it up is rounding.
	rounding = 16 * 0x1p-52
	// An unknown that has fallen to this share of its start is 0: a multiple root there is reached only by halves.
	negligible = 1e-16

	evaluationsPerStart = 200
	shrink              = 0.25 // of a step that did not help
)

// offsets are the starts, from the guess, in units of its size or of 1. The first fails where the slope
// is 0 or not defined, as for flow*abs(flow) or log(c) at 0.
var offsets = [...]float64{0, 1, 1e-3, -1, 1e3, -1e-3, 1e-6, -1e3}

// newton is the routine that finds a block's root. It always starts from the guess, so the
// root is a function of the arguments alone, and nothing needs saving.
type newton struct {
	guesses []float64
	// Both programs take the unknowns, the arguments and their own results.
	iterate *program.Program // corrections, residuals, and each residual's share of those corrections
	noise   *program.Program // the size of what is summed in each residual
}

func newNewton(l *local, jacobian [][]expr.Node, corrections []expr.Node) *newton {
	g := l.g
	compile := func(lists ...[]expr.Node) *program.Program {
		spec := program.Spec{Steps: make([]int, 3)}
		for _, list := range lists {
			for _, n := range list {
				spec.Stores = append(spec.Stores, program.Store{Array: 2, Index: len(spec.Stores), Value: n})
			}
		}
		return program.Compile(g, spec)
	}
	abs := func(n expr.Node) expr.Node { return g.Unary(expr.Abs, n) }
	scales := make([]expr.Node, len(jacobian))
	for i, row := range jacobian {
		for j, slope := range row {
			if slope != expr.Zero {
				scales[i] = g.MulAdd(abs(slope), g.Add(abs(l.unknowns[j]), abs(corrections[j])), scales[i])
			}
		}
	}
	return &newton{l.guesses, compile(corrections, l.residuals, scales), compile(g.Rounding(l.residuals))}
}

func (n *newton) Results() int { return len(n.guesses) }

func (n *newton) NewFunc() func(results, arguments []float64) {
	size := len(n.guesses)
	s := &search{
		guesses: n.guesses, iterate: n.iterate.NewRunner(), noise: n.noise.NewRunner(),
		here: make([]float64, 3*size), there: make([]float64, 3*size),
		trial: make([]float64, size), floor: make([]float64, size), terms: make([]float64, size),
	}
	return s.run
}

// search is the state of one goroutine's calls.
type search struct {
	guesses        []float64
	iterate, noise *program.Runner
	here, there    []float64 // the results of iterate, at the point and at the trial
	trial          []float64
	floor, terms   []float64
}

func (s *search) run(z, arguments []float64) {
	for _, offset := range offsets {
		for j, guess := range s.guesses {
			z[j] = guess
			if offset != 0 { // unequal, since a difference of two unknowns may be what has no slope
				z[j] += offset * max(math.Abs(guess), 1) * (1 + float64(j)/math.Pi/float64(len(z)))
			}
			s.floor[j] = negligible * math.Abs(z[j])
		}
		if s.descend(z, arguments) {
			return
		}
		if offset != 0 && slices.ContainsFunc(arguments, math.IsNaN) {
			break // as along the rest of a trajectory that has broken down
		}
	}
	float.Spoil(z)
}

// descend takes damped steps from z, and reports whether they reached a root.
func (s *search) descend(z, arguments []float64) bool {
	n := len(z)
	s.iterate.Run(1, z, arguments, s.here)
	damping := 1.0
	for range evaluationsPerStart {
		corrections, residuals, scales := s.here[:n], s.here[n:2*n], s.here[2*n:3*n]
		settled, moves := true, false
		for j, c := range corrections {
			s.trial[j] = z[j] - damping*c
			// A correction of 0 may only mean a pivot of 0, so the residual must agree.
			small := math.Abs(c) <= lastCorrection*math.Abs(z[j])+s.floor[j]
			settled = settled && small && (math.Abs(residuals[j]) <= lastCorrection*scales[j] || math.Abs(z[j]) <= s.floor[j] && c != 0)
			moves = moves || s.trial[j] != z[j]
		}
		switch {
		case settled && damping == 1 && float.AllFinite(scales...):
			copy(z, s.trial)
			return true
		case !moves || !float.AllFinite(corrections...):
			return s.onlyRounding(z, arguments)
		}
		s.iterate.Run(1, s.trial, arguments, s.there)
		if s.improves(n, damping) {
			copy(z, s.trial)
			s.here, s.there, damping = s.there, s.here, 1
			continue
		}
		if damping == 1 && s.onlyRounding(z, arguments) {
			return true
		}
		damping *= shrink
	}
	return false
}

// improves reports whether the residuals at the trial are enough smaller. Each is measured against
// its own scale, so the units of the equations do not matter.
func (s *search) improves(n int, damping float64) bool {
	var before, after float64
	for i := n; i < 2*n; i++ {
		old, now, scale := s.here[i], s.there[i], s.here[n+i]
		if !float.Finite(now) {
			return false
		}
		if scale > 0 {
			old, now = old/scale, now/scale
			before, after = before+old*old, after+now*now
		}
	}
	return after < (1-damping/10)*before
}

func (s *search) onlyRounding(z, arguments []float64) bool {
	s.noise.Run(1, z, arguments, s.terms)
	for i, size := range s.terms {
		if residual := s.here[len(z)+i]; residual != 0 && !(math.Abs(residual) <= rounding*size && float.Finite(size)) {
			return false
		}
	}
	return true
}
