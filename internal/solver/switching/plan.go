package switching

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

const (
	// settleShare scales the local solver's tolerance: a small gain can be all that
	// tells two quite different patterns apart.
	settleShare = 0.1
	// A candidate gets trialIterations of the local solver, and the rest only if it wins.
	trialIterations = 8
	// strictness is the share of its scale by which a plan may pass a limit that no continuous input moves.
	strictness = 1e-9
)

// plan is a true trajectory that obeys the rules.
type plan struct {
	y         []float64
	inputs    []float64 // stage by stage
	charges   float64   // what the rules add to the problem's objective; NaN if it broke down
	violation float64   // the sum of the excesses over hard limits, in scales
	worst     float64   // the largest of them
	checked   bool      // the local solver has found it to hold the limits
	result    ocp.Result
}

func newPlan(p *ocp.Problem) plan {
	return plan{y: p.NewRows(p.Outputs), inputs: make([]float64, p.Horizon*p.Driven)}
}

func (c *plan) broken() bool { return math.IsNaN(c.charges) }

// gather copies the inputs of y, stage by stage.
func (s *Solver) gather(inputs, y []float64) []float64 {
	p := s.Problem
	for i := range p.Driven {
		for k, u := range p.Row(y, p.States+i, p.N) {
			inputs[k*p.Driven+i] = u
		}
	}
	return inputs[:p.N*p.Driven]
}

// scatter is the inverse of gather.
func (s *Solver) scatter(y, inputs []float64) {
	p := s.Problem
	for i := range p.Driven {
		row := p.Row(y, p.States+i, p.N)
		for k := range row {
			row[k] = inputs[k*p.Driven+i]
		}
	}
}

// admit moves the reference's inputs to nearby ones that obey the rules, and confines each to its mode.
func (s *Solver) admit() {
	inputs := s.gather(s.candidate.inputs, s.Reference)
	s.history.Set(s.History)
	s.rules.Admit(inputs, s.history)
	s.scatter(s.Reference, inputs)
	s.confine(s.Problem.N)
}

// confine narrows the bounds of so many stages to the modes of the reference.
func (s *Solver) confine(stages int) {
	p := s.Problem
	s.loose = false
	for i := range p.Driven {
		lower, upper, u := p.Row(p.Lower, i, stages), p.Row(p.Upper, i, stages), p.Row(s.Reference, p.States+i, stages)
		if s.rules.Inputs[i].Levels != nil {
			copy(lower, u)
			copy(upper, u)
			continue
		}
		r := &s.rules.Ranges[i]
		rated := float.Finite(r.Down) || float.Finite(r.Up)
		from, to := math.Inf(-1), math.Inf(1) // from where the next stage's mode is in reach
		for k := stages - 1; k >= 0; k-- {
			lo, hi := s.rules.Room(i, u[k])
			if previous := s.History.Previous[i]; rated {
				if k == 0 {
					from, to = max(from, previous+r.Down), min(to, previous+r.Up)
				}
				lo, hi = max(lo, min(from, u[k])), min(hi, max(to, u[k]))
				from, to = lo-r.Up, hi-r.Down
			}
			lower[k], upper[k], s.loose = lo, hi, s.loose || lo < hi
		}
	}
}

// hold is confine for a finished plan, whose zeros under a penalty stay too. release undoes it.
func (s *Solver) hold(stages int) {
	p := s.Problem
	copy(s.bounds, p.Bounds)
	s.confine(stages)
	for _, penalty := range s.rules.Penalties {
		for _, i := range penalty.Inputs {
			for at := i * p.Stride; at < i*p.Stride+stages; at++ {
				if p.InputRows(s.Reference)[at] == 0 {
					p.Lower[at], p.Upper[at] = 0, 0
				}
			}
		}
	}
}

// release gives the problem its own bounds again.
func (s *Solver) release() { copy(s.Problem.Bounds, s.bounds) }

// settle has the local solver optimize what the reference's pattern leaves free, and
// makes the result the candidate. The reference has been admitted.
func (s *Solver) settle(iterations int) {
	result, split := ocp.Result{Status: ocp.Converged}, false
	switch {
	case !s.loose:
		s.Model.Policy.Clear()
		s.QP.Set.Release()
	case !s.Begin():
	case len(s.rules.Penalties) > 0:
		result, split = s.split(iterations), true
	default:
		result = s.Descend(s.tolerance, iterations)
	}
	s.iterations += max(result.Iterations, 1)
	s.roll(split)
	s.candidate.result, s.candidate.checked = result, s.loose && !split && result.Status == ocp.Converged
}

// roll makes the rollout of the reference the candidate. Bounds alone mostly keep it
// to the rules. From the first stage at which they do not, it is mended. With
// shrink, every stage goes through the proxes.
func (s *Solver) roll(shrink bool) {
	p, c := s.Problem, &s.candidate
	y, objective := s.Probe()
	copy(c.y, y)
	inputs := s.gather(c.inputs, y)
	s.history.Set(s.History)
	c.charges, c.result, c.checked = 0, ocp.Result{}, false
	mending := shrink
	for k := range p.N {
		u, z := inputs[k*p.Driven:][:p.Driven], s.z[:p.States+p.Driven]
		if mending {
			s.Model.Policy.Track(p, s.Reference, k, p.Column(z, c.y, k), s.deviation)
			if copy(u, z[p.States:]); shrink {
				s.shrink(u, k)
			}
		}
		if s.loose {
			copy(z[p.States:], u)
			s.rules.Project(u, s.history)
			mending = mending || !slices.Equal(u, z[p.States:])
		}
		if mending {
			p.SetColumn(c.y, p.States, k, u)
			s.Shooter.Plant().Step(k, s.deviation[:p.States], p.Column(z, c.y, k))
			p.SetColumn(c.y, 0, k+1, s.deviation[:p.States])
		}
		c.charges += s.rules.Charges(u, s.history.Previous)
		s.rules.Advance(s.history, u)
	}
	if mending {
		s.Shooter.Complete(c.y)
		objective = p.Change(c.y, c.y)
	}
	if !float.Finite(objective) {
		c.charges = math.NaN()
	}
}

// judge measures a plan's violation, and names its worst part. The model has been measured.
func (s *Solver) judge(c *plan) (fault ocp.Fault) {
	p := s.Problem
	if c.violation, c.worst = 0, 0; c.broken() {
		c.violation = math.Inf(1)
		return fault
	}
	for j, from := range s.model.sources {
		if !s.binds(from) {
			continue
		}
		r := &p.Rows[from.row]
		amount, stage := p.Worst(r, c.y)
		if amount == 0 {
			continue
		}
		allowed, scale := s.allowance(j, c.y), s.model.Extent(j)
		if s.model.Movable[j] && c.result.Status != ocp.Infeasible {
			if allowed += sqp.Feasibility * p.Range(c.y, r.Output); c.checked { // by the local solver, which knows its travel better
				allowed += sqp.Feasibility * scale
			}
		}
		c.violation += s.excess(j, c.y, allowed)
		if amount > allowed && amount/scale > c.worst {
			c.worst, fault = amount/scale, ocp.Fault{Cause: ocp.LimitPassed, Output: r.Output, Stage: stage, Amount: amount}
		}
	}
	return fault
}

// binds reports whether an output of the model has a hard limit.
func (s *Solver) binds(from source) bool {
	return from.row >= 0 && s.Problem.Rows[from.row].Binding() && slices.Contains(s.Problem.Live, from.row)
}

// excess sums, in scales, the amounts above allowed by which the model's output j passes its limit in y.
func (s *Solver) excess(j int, y []float64, allowed float64) (sum float64) {
	p := s.Problem
	r := &p.Rows[s.model.sources[j].row]
	for k, v := range p.Row(y, r.Output, r.End(p.N)) {
		if excess := r.Excess(k, v); k >= r.First && excess > allowed {
			sum += excess / s.model.Extent(j)
		}
	}
	return sum
}

// allowance returns by how much rounding may carry the model's output j past a limit, near the trajectory y.
func (s *Solver) allowance(j int, y []float64) float64 {
	travel := s.Problem.Range(y, s.model.sources[j].output)
	return strictness*ocp.Smaller(s.model.Scale[j], travel) + 1e-13*math.Abs(s.model.Stages[0].Value[j])
}

// gain returns by how much the candidate costs less than the incumbent. It is
// infinite if they pass the hard limits by different amounts.
func (s *Solver) gain() float64 {
	c, best := &s.candidate, &s.incumbent
	switch s.judge(c); {
	case c.broken() || c.violation > best.violation*(1+1e-6):
		return math.Inf(-1)
	case c.violation < best.violation*(1-1e-6):
		return math.Inf(1)
	}
	return best.charges - c.charges - s.Problem.Change(best.y, c.y)
}

// adopt makes the candidate the incumbent.
func (s *Solver) adopt() {
	s.incumbent, s.candidate = s.candidate, s.incumbent
	if s.away, s.wins = false, s.wins+1; !s.discrete {
		s.Save(s.snapshot)
	}
}

// try settles the admitted reference, and adopts it if it gains. It returns the gain.
func (s *Solver) try() float64 {
	if s.away = true; s.doomed() {
		return math.Inf(-1)
	}
	s.settle(trialIterations)
	gain := s.gain()
	if s.candidate.result.Status == ocp.IterationLimit && (gain > 0 || s.candidate.violation > 0) {
		s.settle(s.MaxIterations)
		gain = s.gain()
	}
	if gain > s.negligible() || gain > -s.negligible() && s.incumbent.result.Status != ocp.Converged {
		s.adopt()
	}
	return gain
}

// doomed reports whether the reference's pattern loses whatever the continuous inputs do: it passes
// limits that they do not move by more than the incumbent passes all. Only an affine model can show that.
func (s *Solver) doomed() bool {
	if !s.loose || !s.measured || !s.model.Thorough {
		return false
	}
	var y []float64
	violation := 0.0
	for j, from := range s.model.sources {
		if s.binds(from) && !s.model.Movable[j] {
			if y == nil {
				y, _ = s.Probe()
			}
			violation += s.excess(j, y, s.allowance(j, y))
		}
	}
	return violation > s.incumbent.violation*(1+1e-6)
}

// negligible returns the gain that is no reason to change plans.
func (s *Solver) negligible() float64 { return 1e-7 * s.model.Swing }

// recall gives the local solver the incumbent again.
func (s *Solver) recall() {
	if s.away && !s.discrete {
		s.Restore(s.snapshot)
	}
	s.away = false
	copy(s.Reference, s.incumbent.y)
}

// isNew reports whether the pattern of some inputs has yet to be tried in this solve, and notes it.
func (s *Solver) isNew(inputs []float64) bool {
	nu, hash := s.Problem.Driven, uint64(0)
	for i := range nu {
		in := &s.rules.Inputs[i]
		for at := i; at < len(inputs) && len(in.Modes) > 1; at += nu {
			mode := 0
			for mode < len(in.Modes) && !(in.Modes[mode].Lo <= inputs[at] && inputs[at] <= in.Modes[mode].Hi) {
				mode++
			}
			hash = (hash ^ hash>>29 + uint64(mode) + 1) * 0x9e3779b97f4a7c15
		}
	}
	if slices.Contains(s.tried, hash) {
		return false
	}
	if len(s.tried) < cap(s.tried) {
		s.tried = append(s.tried, hash)
	}
	return true
}
