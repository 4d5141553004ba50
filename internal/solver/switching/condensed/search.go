package condensed

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// Row is a limit on a linear function of the variables.
type Row struct {
	Gradient     []float64 // those past its end count as zero
	Value        float64   // at the problem's point
	Lower, Upper float64
	Price        float64 // of a unit of violation; finite
}

// Problem asks for the inputs u of all stages that minimize
//
//	g'(u - point) + (u - point)'H(u - point)/2 + the rules' costs + the rows' prices.
//
// The variables are in order of stage, then of input.
type Problem struct {
	Hessian  []float64 // positive semidefinite
	Stride   int       // from one row of Hessian to the next
	Gradient []float64
	Point    []float64 // obeys the rules, as Admit leaves it
	Rows     []Row
	Before   rules.History

	Tolerance float64 // a gain not worth looking for
	Margin    float64 // patterns this close to the best are kept as runners-up
	// Budget bounds the work on patterns, in units of about one scalar operation.
	// The point's own pattern is always solved.
	Budget int
	// Restart asks for a search from the relaxed solution too, where there are rows,
	// which may leave no way between patterns, and too many patterns to cover them all.
	Restart bool
	// Deepen has that search look near the relaxed solution's value first, and further
	// by degrees. It finds a good pattern late, but does not lose itself under a bad choice.
	Deepen bool
	Stop   func() bool // optional; polled, and true ends the search
}

// Result says how a search went.
type Result struct {
	Candidates int  // at least 1
	Proven     bool // no better pattern exists
	Work       int
}

// MaxCandidates is the most patterns that a search keeps.
const MaxCandidates = 8

// candidate is a pattern with its solution.
type candidate struct {
	objective float64
	modes     []*rules.Mode
	point     []float64
}

// Search solves Problems under one set of Rules.
type Search struct {
	rules *rules.Rules
	p     *Problem
	qp    convex
	n, nu int

	// Of each variable. Its scaled value is its value over scale, a power of two.
	rule         []*rules.Rule
	stage        []int
	scale        []float64
	inverse      []float64 // 1/scale
	kinks        []float64 // the l1 price, scaled
	constrained  []bool    // other variables' modes can forbid some of its own
	curvature    []float64 // added to H's diagonal, scaled
	lower, upper []float64 // scaled
	start        []*rules.Mode
	current      []*rules.Mode // the horizon's part of line; nil is undecided

	rows     []*Row        // those that can be broken
	line     []*rules.Mode // the stage before the horizon, and then its own
	fixed    []rules.Mode  // backs the modes of the stage before
	phases   []rules.Phase // before the horizon
	bits     []float64     // of each input: log2 of the patterns that it adds at a stage, roughly
	starts   []int         // scratch
	counts   []int         // of nonzero modes, by stage and cardinality limit
	baseline float64       // the objective at the point
	charges  float64       // the prices of the current modes and their switches

	best     []candidate // in rising order of objective
	open     []int
	moves    []move
	options  []option
	first    []int // where each variable's options start
	limit    int   // the work at which the present phase ends
	nextPoll int
	stopped  bool
	ceiling  float64 // of that search
	byGap    bool    // branch on what the relaxed solution leaves furthest from a mode

	history rules.History
	step    []float64
}

// New returns a search for at most so many stages. Of the rows that can be
// broken, it heeds so many.
func New(r *rules.Rules, stages, rows int) *Search {
	nu := len(r.Inputs)
	n := stages * nu
	floats := func() []float64 { return make([]float64, n) }
	s := &Search{
		rules: r, nu: nu,
		qp:   newConvex(2*n+rows, n+3),
		rule: make([]*rules.Rule, n), stage: make([]int, n),
		scale: floats(), curvature: floats(), lower: floats(), upper: floats(), step: floats(),
		inverse: floats(), kinks: floats(), constrained: make([]bool, n),
		rows:  make([]*Row, 0, rows),
		start: make([]*rules.Mode, n),
		line:  make([]*rules.Mode, n+nu), fixed: make([]rules.Mode, nu),
		phases: make([]rules.Phase, nu), counts: make([]int, stages*len(r.Groups)),
		best: make([]candidate, MaxCandidates),
		open: make([]int, 0, n), moves: make([]move, 0, maxMoves),
		options: make([]option, 0, n*maxOptions), first: make([]int, n+1),
		history: r.NewHistory(),
	}
	for i := range n {
		s.rule[i], s.stage[i] = &r.Inputs[i%nu], i/nu
	}
	for i := range s.best {
		s.best[i] = candidate{modes: make([]*rules.Mode, n), point: floats()}
	}
	past := 0
	for j := range r.Inputs {
		s.bits, past = append(s.bits, bitsOf(&r.Inputs[j])), max(past, r.Inputs[j].MaxStarts)
	}
	s.starts = make([]int, 0, past+stages)
	return s
}

// bitsOf allows for least times, which leave fewer patterns, and for few of many
// levels being in question.
func bitsOf(in *rules.Rule) float64 {
	bits := math.Log2(float64(min(len(in.Modes), 4)))
	if in.Levels == nil || len(in.Modes) == 2 {
		return min(bits, 1.3) / math.Pow(float64(max(in.MinOn, 1)+max(in.MinOff, 1))/2, 0.6)
	}
	return bits
}

// Solve searches p, which must stay as it is while the candidates are read. On a
// model that is not finite or not convex, the one candidate is the point itself.
func (s *Search) Solve(p *Problem) Result {
	s.p, s.n = p, len(p.Point)
	s.qp.work, s.nextPoll, s.stopped = 0, 0, false
	s.best = s.best[:0]
	proven := false
	if s.read() && s.load(s.start) {
		s.record(s.qp.value)
		proven = s.explore()
	}
	if len(s.best) == 0 {
		s.best = s.best[:1]
		copy(s.best[0].point, p.Point)
		copy(s.best[0].modes, s.start)
	}
	return Result{Candidates: len(s.best), Proven: proven, Work: s.qp.work}
}

// The log2 of the most patterns that branch and bound takes on whole, and of so few
// that a descent before it saves less than it costs.
const wholeBits, fewBits = 26, 14

// explore spends the budget, and reports whether it has covered every pattern.
func (s *Search) explore() bool {
	bits := s.gather(0, s.n, -1, math.Inf(1))
	if bits == 0 {
		return true
	}
	budget := s.qp.work + s.p.Budget
	if s.limit = budget - s.p.Budget/2; bits > fewBits {
		s.descend()
	}
	if bits <= wholeBits {
		s.limit = budget - s.p.Budget/4
		if s.branchOpen(); !s.spent() {
			return true
		}
	}
	if s.limit = budget - s.p.Budget/4; s.p.Restart && len(s.rows) > 0 && !s.spent() {
		s.gather(0, s.n, -1, math.Inf(1))
		s.byGap = true
		s.branchOpen()
		if s.byGap = false; !s.spent() {
			return true
		}
	}
	s.limit = budget
	s.roam()
	return false
}

// spent reports whether the present phase has to end.
func (s *Search) spent() bool {
	const pollWork = 4000
	if s.p.Stop != nil && s.qp.work >= s.nextPoll && !s.stopped {
		s.nextPoll, s.stopped = s.qp.work+pollWork, s.p.Stop()
	}
	return s.stopped || s.qp.work >= s.limit
}

// cutoff is the objective from which a pattern is of no interest.
func (s *Search) cutoff() float64 {
	if len(s.best) == 0 {
		return math.Inf(1)
	}
	if s.byGap {
		return min(s.best[0].objective-s.p.Tolerance, s.ceiling)
	}
	limit := s.best[0].objective + s.p.Margin
	if len(s.best) == MaxCandidates {
		limit = min(limit, s.best[MaxCandidates-1].objective)
	}
	return limit - s.p.Tolerance
}

// record ranks the current pattern, which is solved and has the given value
// before its charges, among the candidates.
func (s *Search) record(value float64) {
	objective := value + s.charges
	if !(objective < s.cutoff()) {
		return
	}
	rank := 0
	for i := range s.best {
		if slices.Equal(s.best[i].modes[:s.n], s.current) {
			return
		}
		if s.best[i].objective <= objective+s.p.Tolerance {
			rank = i + 1
		}
	}
	last := min(len(s.best), MaxCandidates-1)
	rank = min(rank, last)
	s.best = s.best[:last+1]
	c := s.best[last]
	copy(s.best[rank+1:], s.best[rank:last])
	c.objective = objective
	copy(c.modes, s.current)
	s.extract(c.point)
	s.best[rank] = c
	for last > 0 && s.best[last].objective > s.best[0].objective+s.p.Margin {
		s.best, last = s.best[:last], last-1
	}
	s.qp.work += 4 * s.n
}

// extract sets dst to the convex problem's solution.
func (s *Search) extract(dst []float64) {
	for i, m := range s.current {
		if m.Lo == m.Hi {
			dst[i] = m.Lo + 0
			continue
		}
		y, _ := s.qp.at(i)
		lo, hi := s.qp.lo[i], s.qp.hi[i]
		if y = float.Clip(y, lo, hi); y == 0 && m.Nonzero && s.rule[i].Switches {
			dst[i] = s.rules.Nudge(i%s.nu, lo*s.scale[i], hi*s.scale[i])
			continue
		}
		dst[i] = y*s.scale[i] + 0 // adding zero clears the sign of a zero
	}
}

// Candidate sets dst to the inputs of the pattern of some rank, the best being 0.
// They obey the rules exactly. It returns what the model gains by them, which for
// a runner-up may be negative.
func (s *Search) Candidate(dst []float64, rank int) (gain float64) {
	c, dst := &s.best[rank], dst[:s.n]
	copy(dst, c.point)
	s.approach(dst, c.modes)
	s.history.Set(s.p.Before)
	s.rules.Admit(dst, s.history)
	if gain = s.baseline - s.evaluate(dst); math.IsNaN(gain) {
		return 0
	}
	return gain
}

// approach mends rounding errors in u from the last stage back, so that none of
// them puts the next stage's mode out of reach.
func (s *Search) approach(u []float64, modes []*rules.Mode) {
	for i := s.n - s.nu - 1; i >= 0; i-- {
		if modes[i] != nil && s.rated(i) {
			limits, next := &s.rules.Ranges[i%s.nu], u[i+s.nu]
			lo, hi := s.domain(i, modes[i])
			u[i] = float.Clip(float.Clip(u[i], next-limits.Up, next-limits.Down), lo*s.scale[i], hi*s.scale[i])
		}
	}
}

// evaluate returns the problem's objective at u, from its own data.
func (s *Search) evaluate(u []float64) float64 {
	p, step := s.p, s.step[:s.n]
	for i := range step {
		step[i] = u[i] - p.Point[i]
	}
	sum := 0.0
	for i, d := range step {
		if d != 0 {
			sum += d * (p.Gradient[i] + 0.5*linalg.Dot(p.Hessian[i*p.Stride:][:s.n], step))
		}
	}
	for i := range p.Rows {
		row := &p.Rows[i]
		y := row.Value + linalg.Dot(row.Gradient, step[:len(row.Gradient)])
		sum += row.Price * math.Abs(y-float.Clip(y, row.Lower, row.Upper))
	}
	previous := p.Before.Previous
	for k := 0; k < s.n; k += s.nu {
		sum += s.rules.Cost(u[k:k+s.nu], previous)
		previous = u[k : k+s.nu]
	}
	s.qp.work += (s.n + len(p.Rows)) * (8 + s.n/8)
	return sum
}
