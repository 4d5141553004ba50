package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// Trajectory is a view of outputs by stage, valid until the solver is next used.
type Trajectory struct {
	rows   []float64
	stride int
	// Stages is the number of stages with inputs.
	Stages int
}

// View returns a block of outputs as a Trajectory, over the stages in use.
func View(shape *ocp.Shape, y []float64) Trajectory { return Trajectory{y, shape.Stride, shape.N} }

// Row returns output j at each stage, the last one included.
func (t Trajectory) Row(j int) []float64 { return t.rows[j*t.stride:][:t.Stages+1] }

// At returns output j at stage k.
func (t Trajectory) At(j, k int) float64 { return t.rows[j*t.stride+k] }

// Plan integrates the plan, and returns it with its objective. It changes nothing that a later solve reads.
func (s *Solver) Plan() (Trajectory, float64) {
	s.Problem.Prepare(s.Problem.N)
	y, objective := s.Probe()
	return Trajectory{y, s.Problem.Stride, s.Problem.N}, objective
}

// Planned returns the plan as the solver keeps it, at no cost. Its states may be off by
// the linearization of a last, negligible step. It has no stages if there is no plan.
func (s *Solver) Planned() Trajectory {
	if !s.Warm {
		return Trajectory{}
	}
	return Trajectory{s.Reference, s.Problem.Stride, s.Problem.N}
}

// First writes the inputs of stage 0.
func (s *Solver) First(u []float64) {
	p := s.Problem
	for i := range u {
		at := i * p.Stride
		u[i] = float.Clip(p.InputRows(s.Reference)[at], p.Lower[at], p.Upper[at])
	}
}

// Feedback writes the inputs of stage 0 for a start at x, by the plan's policy.
func (s *Solver) Feedback(u, x []float64) {
	copy(s.z, x)
	s.Model.Policy.Track(s.Problem, s.Reference, 0, s.z, s.deviation)
	copy(u, s.z[s.Problem.States:])
}

// Gain writes the derivative of the inputs of stage 0 in the first columns states, as a row for each input.
func (s *Solver) Gain(dst []float64, columns int) {
	p, policy := s.Problem, s.Model.Policy
	for i := range p.Driven {
		at := i * p.Stride
		row, inverse := policy.Coupling(0, i), policy.Inverse[at]
		if _, held := p.Regularizer(at).Face(p.InputRows(s.Reference)[at]).Held(0, 0); held {
			inverse = 0
		}
		for j := range columns {
			sum := row[j]
			for l := range i {
				sum += row[p.States+l] * dst[l*columns+j]
			}
			dst[i*columns+j] = 0 - inverse*sum
		}
	}
}

// Load makes the plan the one that at gives: z[j] at stage k, for every stage of the horizon.
func (s *Solver) Load(at func(j, k int) float64) {
	p := s.Problem
	s.Forget()
	p.Prepare(p.End)
	for j := range p.States + p.Driven {
		for k := range p.N + 1 {
			s.Reference[j*p.Stride+k] = at(j, k)
		}
	}
	p.Column(s.Start, s.Reference, 0)
	s.Warm, s.gainless = true, true
}

// RestoreGains computes the feedback about a loaded plan now, and not in the next solve.
func (s *Solver) RestoreGains() {
	if s.gainless {
		s.restorePolicy()
	}
}

// Hold makes the reference stay at the start, under constant inputs and with no feedback.
func (s *Solver) Hold(u []float64) {
	p := s.Problem
	s.Model.Policy.Clear()
	s.QP.Reset()
	s.kinks.reset()
	s.factors.valid, s.midway, s.gainless, s.radius, s.newton, s.shy = false, false, false, math.Inf(1), 0, 0
	for j, x := range s.Start {
		ocp.Fill(p.Row(s.Reference, j, p.End+1), x)
	}
	for i := range p.Inputs {
		row := p.Row(s.Reference, p.States+i, p.End+1)
		if clear(row); i < p.Driven {
			for k := range row {
				at := i*p.Stride + min(k, p.End-1)
				row[k] = float.Clip(u[i], p.Lower[at], p.Upper[at])
			}
		}
	}
}

// slide moves the plan on by some stages, and repeats its last one.
func (s *Solver) slide(stages int) {
	p, policy := s.Problem, s.Model.Policy
	n := p.End
	states, driven := p.States*p.Stride, p.Driven*p.Stride
	p.SlideRows(s.Reference[:states], n+1, stages)
	p.SlideRows(s.Reference[states:][:driven], n, stages)
	p.SlideRows(policy.Multiplier[:driven], n, stages)
	for i := range p.Inputs {
		count := p.Stages(i) - p.N + n
		if ocp.Slide(s.QP.Set.Inputs[i*p.Stride:][:count], stages); i < p.Driven {
			s.Reference[states+i*p.Stride+n] = s.Reference[states+i*p.Stride+n-1]
			continue
		}
		ocp.Slide(p.Row(s.Reference, p.States+i, count), stages)
		ocp.Slide(p.Row(policy.Multiplier, i, count), stages)
		ocp.Slide(s.kinks.pinned[i*p.Stride:][:count], stages)
		ocp.Slide(p.Row(policy.Inverse, i, n), stages)
	}
	// Kept factors stay in place: they depend on the distance to the end of the
	// horizon more than on the trajectory.
	if size := p.Inputs * p.Width; !s.factors.valid && stages < n {
		p.SlideRows(policy.Inverse[:driven], n, stages)
		copy(policy.Couplings, policy.Couplings[stages*size:n*size])
		for k := n - stages; k < n-1; k++ {
			copy(policy.Stage(k), policy.Stage(n-1))
		}
	}
	for _, i := range p.Live {
		if r, limit := &p.Rows[i], &s.QP.Set.Rows[i]; limit.Engaged {
			ocp.Slide(limit.Piece[r.First:r.End(n)], stages)
			ocp.Slide(limit.Multiplier[r.First:r.End(n)], stages)
		}
	}
}

// Source says where in a plan a stage of another one comes from.
type Source struct {
	State    int     // the stage whose state it has,
	Share    float64 // moved this share of the way to the next one's
	Input    int     // the stage whose inputs it has
	Feedback int     // the stage whose gains it has
}

// Resample is Shift for stages that are not all alike. It makes a plan with a stage for each
// source, the end included. No source may lie before its own stage.
func (s *Solver) Resample(sources []Source) {
	p, policy := s.Problem, s.Model.Policy
	for j := range p.States {
		row := p.Row(s.Reference, j, p.End+1)
		for k, from := range sources {
			x := row[from.State]
			if from.Share > 0 {
				x += from.Share * (row[from.State+1] - x)
			}
			row[k] = x
		}
	}
	for k, from := range sources {
		for i := range p.Inputs {
			at, inputs := i*p.Stride, p.InputRows(s.Reference)
			inputs[at+k], policy.Multiplier[at+k] = inputs[at+from.Input], policy.Multiplier[at+from.Input]
			s.QP.Set.Inputs[at+k], policy.Inverse[at+k] = s.QP.Set.Inputs[at+from.Input], policy.Inverse[at+from.Feedback]
			if i >= p.Driven {
				s.kinks.pinned[at+k] = s.kinks.pinned[at+from.Input]
			}
		}
		copy(policy.Stage(k), policy.Stage(from.Feedback))
	}
	for _, i := range p.Live {
		r, limit := &p.Rows[i], &s.QP.Set.Rows[i]
		for k := r.First; k < r.End(len(sources)-1) && limit.Engaged; k++ {
			from := sources[k-r.First].Input + r.First
			limit.Piece[k], limit.Multiplier[k] = limit.Piece[from], limit.Multiplier[from]
		}
	}
}

// Extend makes a plan of from stages one of to. A longer one holds the last state, with the last input and its feedback.
func (s *Solver) Extend(from, to int) {
	p, policy := s.Problem, s.Model.Policy
	for j := 0; j < p.States && from < to; j++ {
		x := p.Row(s.Reference, j, to+1)
		ocp.Fill(x[from+1:], x[from])
	}
	for i := 0; i < p.Inputs && from < to; i++ {
		for _, block := range [...][]float64{p.InputRows(s.Reference), policy.Multiplier, policy.Inverse} {
			row := p.Row(block, i, to)
			ocp.Fill(row[from:], row[from-1])
		}
	}
	for k := from; k < to; k++ {
		copy(policy.Stage(k), policy.Stage(k-1))
	}
	for i := range p.Rows {
		s.QP.Set.Rows[i].Release(min(from, to) + p.Rows[i].First)
	}
	s.factors.valid, s.midway = false, false
	if s.Shooter.Affine { // or else the steps will show whether they are out of date
		s.QP.Scales.Expire()
	}
}
