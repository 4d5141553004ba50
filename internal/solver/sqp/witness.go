package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// A witness speaks for witnessLife solves, and for steps up to witnessReach times as long as its own.
	witnessLife  = 16
	witnessReach = 2
	// witnessMargin multiplies the error that it foretells.
	witnessMargin = 4
)

// witness is a recent step that was rolled out. The error of the linearization
// grows with the square of a step, so it bounds that of steps like it.
type witness struct {
	moves, firstMoves   []float64 // the most that the step moved each entry of z; and each input at stage 0
	errors, firstErrors []float64 // the most by which each row missed its forecast; and at its first stage
}

func newWitness(p *ocp.Problem) witness {
	vector := func(n int) []float64 { return make([]float64, n) }
	return witness{vector(p.Size), vector(p.Inputs), vector(len(p.Rows)), vector(len(p.Rows))}
}

// testify makes the step from the iterate to the reference the witness. trial is what came of it.
func (s *Solver) testify(trial []float64) {
	p, w := s.Problem, &s.witness
	for j := range w.moves {
		w.moves[j] = ocp.Largest(p.Row(s.Model.Step, j, p.N+1))
	}
	for i := range w.firstMoves {
		w.firstMoves[i] = math.Abs(s.Model.Step[(p.States+i)*p.Stride])
	}
	for _, i := range p.Live {
		r := &p.Rows[i]
		at := r.Output*p.Stride + r.First
		w.errors[i], w.firstErrors[i] = p.Distance(r.Output, trial, s.Reference), math.Abs(trial[at]-s.Reference[at])
	}
	s.witnessed = witnessLife
}

// likeness returns how many times the witness's error the step's is taken to be: along the plan, and at its first stage.
func (s *Solver) likeness() (plan, first float64) {
	p, w := s.Problem, &s.witness
	for j, move := range w.moves {
		plan = ocp.Larger(plan, ocp.Largest(p.Row(s.Model.Step, j, p.N+1))/move)
	}
	if s.witnessed == 0 || s.kind != exactStep || plan > witnessReach {
		return math.Inf(1), math.Inf(1)
	}
	for i, move := range w.firstMoves {
		first = ocp.Larger(first, math.Abs(s.Model.Step[(p.States+i)*p.Stride])/move)
	}
	return plan * max(1, witnessMargin*plan), first * max(1, witnessMargin*first)
}

// vouches reports whether row i will hold after the step, if its errors are so many times the witness's.
func (s *Solver) vouches(i int, plan, first float64) bool {
	p, w, r := s.Problem, &s.witness, &s.Problem.Rows[i]
	travel, _ := s.travel(i, r.First)
	y, allowed := s.Reference[r.Output*p.Stride+r.First], aimShare*Feasibility*travel
	beyond := ocp.Larger(y-r.Upper[r.First], r.Lower[r.First]-y)
	return p.Beyond(r, s.Reference)+plan*w.errors[i] <= allowed &&
		ocp.Smaller(0, beyond)+ocp.Smaller(plan*w.errors[i], first*w.firstErrors[i]) <= firstShare*Feasibility*travel
}
