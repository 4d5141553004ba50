package sqp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	// epsilon is the share of a value that rounding may have changed, in a rollout.
	epsilon = 1e-14
	// What steps have moved fades by moveFade in each solve that tries one, and a row's travel by travelFade.
	moveFade   = 0.99
	travelFade = 0.9
	// A priced output is seldom all of its travel from where it should be, so its stake is pricedShare of that.
	pricedShare = 0.25
	// A row's travel is at least restShare of its usual move, and at most mostMoves of them.
	restShare = 1e-2
	mostMoves = 10
	// A move is wild if it is wildRatio times what the plan travels, and what the inputs' moves would do there.
	wildRatio = 1e3
)

// gauge holds the scales that residuals are measured in. Each comes from differences
// along a trajectory or between two, so none depends on an origin or a constant.
type gauge struct {
	p *ocp.Problem

	moved   []float64 // for each output, the most that accepted steps have moved it
	faded   bool      // in this solve
	longest []float64 // for each input, the longest step of this run, which is the trust region's unit
	travels []float64 // for each row, the recent travel of its output

	squares, spare []float64 // each output's weighted squares at the iterate
	rounding       []float64 // the error that each output takes from the others, if measured
	ranges, sizes  []float64

	stake      float64 // what the inputs can change of the objective
	peak       float64 // its recent peak, at the end of a solve
	priced     float64 // the part of that which has no curvature of its own
	noise      float64 // the gain below which rounding decides
	negligible float64
	first      float64 // the last step's move of the first inputs, over its tolerance
}

func newGauge(p *ocp.Problem) gauge {
	vector := func(n int) []float64 { return make([]float64, n) }
	return gauge{
		p: p, moved: vector(p.Outputs), longest: vector(p.Inputs), travels: vector(len(p.Rows)),
		squares: vector(p.Outputs), spare: vector(p.Outputs), rounding: vector(p.Outputs), ranges: vector(p.Size), sizes: vector(p.Size),
	}
}

func (g *gauge) reset() {
	g.stake, g.peak = 0, 0
	clear(g.moved)
	clear(g.travels)
	clear(g.rounding)
}

// age carries the scales into a new solve.
func (g *gauge) age() {
	g.faded, g.peak = false, ocp.Larger(moveFade*g.peak, g.stake)
	clear(g.rounding)
	for _, i := range g.p.Live {
		g.travels[i] *= travelFade
	}
}

// record notes an accepted step between two trajectories.
func (g *gauge) record(from, to []float64) {
	p := g.p
	for j, most := range g.moved {
		if !g.faded {
			most *= moveFade
		}
		g.moved[j] = ocp.Larger(most, p.Distance(j, from, to))
	}
	g.faded = true
}

// deflate takes wild moves out of the scales, and reports whether there were any. Steps may lead through
// trajectories that blow up, or start from one. Beside those moves, any gain and any violation would look slight.
func (s *Solver) deflate() bool {
	p, g, usual := s.Problem, &s.gauge, s.QP.Scales.Move
	moves := 0.0 // of the inputs, in usual ones
	for i := range p.Driven {
		if j, at := p.States+i, i*p.Stride+p.N-1; usual[j] > 0 {
			moves = ocp.Larger(moves, ocp.Smaller(g.moved[j], p.Upper[at]-p.Lower[at])/usual[j])
		}
	}
	wild := false
	for j := 0; j < p.States+p.Driven && moves > 0 && !wild; j++ {
		wild = g.moved[j] > wildRatio*moves*usual[j] && g.moved[j] > wildRatio*p.Range(s.Current, j)
	}
	if !wild {
		return false
	}
	for j, moved := range g.moved {
		g.moved[j] = ocp.Smaller(moved, ocp.Larger(moves*usual[j], p.Range(s.Current, j)))
	}
	clear(g.travels)
	clear(g.longest)
	g.stake, g.peak = 0, 0
	s.point, s.last = point{}, lastStep{}
	s.QP.Scales.Expire()
	return true
}

// error returns what rounding may have done to output j of y.
func (g *gauge) error(y []float64, j int) float64 {
	p := g.p
	return g.rounding[j] + epsilon*(ocp.Larger(math.Abs(y[j*p.Stride]), math.Abs(y[j*p.Stride+p.N-1]))+g.moved[j])
}

// measureRounding finds the error that each output takes from the values that it is computed from.
func (g *gauge) measureRounding(y []float64, l *ocp.Linearization) {
	p := g.p
	for j := range g.sizes {
		g.sizes[j] = epsilon * ocp.Largest(p.Row(y, j, p.N+1))
	}
	for j := range g.rounding {
		g.rounding[j] = ocp.Larger(ocp.Larger(0, l.Gross(j, 0, g.sizes)), l.Gross(j, p.N-1, g.sizes))
		if math.IsInf(g.rounding[j], 0) {
			g.rounding[j] = 0
		}
	}
}

// weigh finds the stake and the noise at the iterate. Each term's stake is what it would
// change by if its output moved as far as steps have moved it, and no more than it can lose.
func (s *Solver) weigh() {
	p, g, y := s.Problem, &s.gauge, s.Current
	g.stake, g.priced, g.noise = 0, 0, 1e-200+s.QP.Scales.Floor()
	for j, moved := range g.moved {
		weight, price := p.Totals(j)
		if weight+price == 0 || !s.Shooter.Reachable[j] {
			continue
		}
		slope, e := 2*math.Sqrt(weight*g.squares[j]), g.error(y, j)
		g.stake += ocp.Smaller(g.squares[j], slope*moved)
		if price > 0 {
			g.priced += pricedShare * price * ocp.Smaller(moved, ocp.Larger(1e-3*moved, p.Range(y, j)))
		}
		if g.noise += 1e4 * weight * e * e; moved > 0 {
			g.noise += (slope + price) * e
		}
	}
	if p.Final != nil {
		stake, noise := 0.0, 0.0
		for j, slope := range p.FinalSlopes(y) {
			slope, e := math.Abs(slope), g.error(y, j)
			if stake += slope * g.moved[j]; s.Shooter.Reachable[j] {
				noise += slope*e + 1e4*p.Final.Matrix[j*p.States+j]*e*e
			}
		}
		g.stake, g.noise = g.stake+ocp.Smaller(math.Abs(p.FinalCost(y)), stake), g.noise+noise
	}
	for i, sparse := range p.Sparse {
		if j := p.States + i; sparse {
			slope := p.L1[i*p.Stride] * float64(p.N)
			g.stake += ocp.Smaller(p.L1Cost(y, i), slope*g.moved[j])
			g.noise += slope * g.error(y, j)
		}
	}
	for _, i := range p.Live {
		if s.QP.Set.Rows[i].Engaged {
			s.weighRow(i)
		}
	}
	if s.kind == exactStep && s.QP.Interior() { // no step may have moved anything yet
		g.stake += slightShare * s.QP.Scales.Weakest()
	}
	g.stake += g.priced
	g.negligible = s.tolerance*g.stake + g.noise
}

// yieldShare is the part of a hard row's price that counts towards the stake, where the least violation is
// only approached step by step. All of it would hide the cost.
const yieldShare = 1e-2

func (s *Solver) weighRow(i int) {
	p, g := s.Problem, &s.gauge
	r, limit, penalty := &p.Rows[i], &s.QP.Set.Rows[i], s.merit.rows[i].at
	moved, forces := g.moved[r.Output], 0.0
	y := p.Row(s.Current, r.Output, r.End(p.N))
	if r.Kind == ocp.Gap && s.kind == exactStep { // a step that stretches it promises a gain that no trajectory has
		for k, step := range p.Row(s.Model.Step, r.Output, len(y)) {
			g.noise += 2 * math.Abs(limit.Multiplier[k]) * ocp.Smaller(r.Excess(k, y[k]+step), Feasibility*s.QP.Scales.Move[r.Output])
		}
	}
	if r.Kind == ocp.Gap || moved == 0 {
		return
	}
	for k, multiplier := range limit.Multiplier[:len(y)] {
		switch {
		case multiplier == 0:
		case r.Kind == ocp.Soft:
			excess := r.Excess(k, y[k])
			force := r.Price[k] + r.Weight[k]*excess
			if forces += force; limit.Yields(k) {
				g.stake += force * ocp.Smaller(excess, moved)
			}
		default:
			if forces += penalty[k]; limit.Yields(k) && !s.Shooter.Affine {
				g.stake += yieldShare * penalty[k] * ocp.Smaller(r.Excess(k, y[k]), moved)
			}
		}
	}
	g.noise += forces * g.error(s.Current, r.Output)
	if s.QP.Scales.Known() { // so that a problem whose cost can reach 0, or that has none, has a stake
		g.stake += slightShare * s.QP.Scales.Force(r) * ocp.Smaller(moved, s.QP.Scales.Move[r.Output])
	}
}

// travel returns the scale of row i at stage k, and the error that rounding leaves in it. The
// scale is how far its output would travel if the variables that it is made of did not cancel.
func (s *Solver) travel(i, k int) (travel, rounding float64) {
	p, g, j := s.Problem, &s.gauge, s.Problem.Rows[i].Output
	if !s.ranged {
		for l := range g.ranges {
			g.ranges[l] = p.Range(s.Current, l)
			g.sizes[l] = epsilon * (math.Abs(s.Current[l*p.Stride]) + g.ranges[l] + g.moved[l])
		}
		s.ranged = true
	}
	if travel = s.Model.Gross(j, k, g.ranges); !(travel < math.MaxFloat64) {
		return p.Range(s.Current, j), g.error(s.Current, j)
	}
	// A plan at rest does not travel, and the subproblem holds a row only to a share of its usual move.
	travel = s.withinReach(j, ocp.Larger(travel, restShare*s.QP.Scales.Move[j]))
	rounding = s.Model.Gross(j, k, g.sizes)
	if j < p.States && s.Shooter.Nonlinear[j] { // a slope near a pole says nothing of how far it can go
		travel = min(travel, 100*(g.ranges[j]+g.moved[j])+math.Abs(s.Current[j*p.Stride+k]))
		rounding = ocp.Smaller(Feasibility*travel/100, rounding)
	}
	return travel, 10 * (rounding + epsilon*math.Abs(s.Current[j*p.Stride+k]))
}

// withinReach bounds a travel of output j by what the inputs can do to it. Otherwise
// one wild measurement would make any violation look slight, then and for long after.
func (s *Solver) withinReach(j int, travel float64) float64 {
	if move := s.QP.Scales.Move[j]; move > 0 {
		return ocp.Smaller(travel, mostMoves*ocp.Larger(move, s.gauge.moved[j]))
	}
	return travel
}

// Stake returns what the inputs can change of the objective, as last weighed, and
// a change that is too small to matter.
func (s *Solver) Stake() (stake, negligible float64) { return s.gauge.stake, s.gauge.negligible }

// Squares returns the weighted squares of each output at the iterate.
func (s *Solver) Squares() []float64 { return s.gauge.squares }

// Noise returns the change of the objective below which rounding decides, as last weighed.
func (s *Solver) Noise() float64 { return s.gauge.noise }

// UsualMove returns the order of magnitude of a step in output j.
func (s *Solver) UsualMove(j int) float64 {
	s.Linearize()
	s.QP.Scales.Measure(s.Current)
	return s.QP.Scales.Move[j]
}

// Moved returns the most that recent steps have moved output j.
func (s *Solver) Moved(j int) float64 { return s.gauge.moved[j] }

// ForgetMoves drops the scales that steps have given so far.
func (s *Solver) ForgetMoves() { clear(s.gauge.moved) }
