package steady

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

const (
	// tieBreak is the share of its weight with which an input is drawn to its own
	// target. It only decides among inputs that serve the other targets equally.
	tieBreak = 1e-8
	// The search ends at a step that is settledShare of the first, or lost in rounding.
	settledShare  = 1e-7
	roundingShare = 1e-13
	// restingShare is what may be left of the terms of an equation at rest.
	restingShare = 1e-6
	// mostHalvings bounds the retreat from a point where the model has no value.
	mostHalvings = 10
)

// Goal is what is asked of one variable.
type Goal struct {
	Target, Weight float64
	Min, Max       float64
	Slope          float64 // of a state's target, in a unit of time
}

// Solver finds the steady state that is nearest the targets, within the limits:
//
//	minimize sum of weight (z - target)^2 over states and signals, where f(x, u) = 0.
//
// It takes Newton steps, each with an active set for the limits, and damps them
// while they fail to shrink. It keeps nothing from one solve to the next, and does
// not allocate.
type Solver struct {
	// Variables lists the states, the inputs and the chosen signals. The caller
	// fills in a Goal for each.
	Variables []model.Variable
	Goals     []Goal
	// MaxSteps bounds the Newton steps. The default suits a search in every control step.
	MaxSteps int

	evaluator      *model.Evaluator
	discrete       bool
	dt             float64
	states, inputs int

	z        []float64 // by variable
	side     []int8    // by variable: held at its Min (-1), its Max (1), or free
	residual []float64 // by equation: one for each state, then each signal
	slopes   []float64 // equations x variables
	step     []float64 // the change of z, then the equations' multipliers
	system   square

	signals, jacobian []float64

	t           float64
	start       []float64 // the plant's states and inputs
	roles       []role    // by state
	steps       int
	changes     int     // of the active set, in this step
	first, last float64 // the lengths of steps, in the balanced system's units
	damping     float64
}

// role is how a state takes part.
type role uint8

const (
	resting  role = iota
	constant      // nothing moves it, so it stays where it is
	idle          // nothing depends on it and nobody cares, so it need not stand still
)

// NewSolver returns a solver for m, in which the given signals have goals.
func NewSolver(m *model.Model, dt float64, signals []model.Variable) *Solver {
	s := &Solver{evaluator: m.NewEvaluator(), discrete: m.Discrete(), dt: dt, MaxSteps: 8}
	s.states, s.inputs = s.evaluator.Size()
	for i := range s.states {
		s.Variables = append(s.Variables, model.Variable{Kind: model.State, Index: i})
	}
	for i := range s.inputs {
		s.Variables = append(s.Variables, model.Variable{Kind: model.Input, Index: i})
	}
	s.Variables = append(s.Variables, signals...)
	n, equations := len(s.Variables), s.states+len(signals)
	s.Goals, s.z, s.side = make([]Goal, n), make([]float64, n), make([]int8, n)
	s.residual, s.slopes = make([]float64, equations), make([]float64, equations*n)
	s.step, s.system = make([]float64, n+equations), newSquare(n+equations)
	s.start, s.roles = make([]float64, s.states+s.inputs), make([]role, s.states)
	s.signals = make([]float64, len(m.Signals()))
	s.jacobian = make([]float64, max(s.states, len(s.signals))*max(2, s.states+s.inputs))
	return s
}

// Parameters returns the model's parameters, for the caller to change.
func (s *Solver) Parameters() []float64 { return s.evaluator.Parameters() }

// Solve returns the steady inputs, which are finite and within their limits. It
// starts from the plant's state x and inputs u. The slice is the solver's.
func (s *Solver) Solve(t float64, x, u []float64) []float64 {
	s.Start(t, x, u)
	for done := false; !done; {
		done = s.Step()
	}
	return s.z[s.states : s.states+s.inputs]
}

// Start begins a search that Step carries out.
func (s *Solver) Start(t float64, x, u []float64) {
	s.t, s.steps, s.changes, s.damping = t, 0, 0, 1
	clear(s.z)
	clear(s.side)
	copy(s.start, x)
	copy(s.start[s.states:], u)
	copy(s.z, s.start)
	// A constant's equation has no slope here, nor where the search begins.
	s.evaluator.Jacobian(s.jacobian, t, x, u)
	for j := range s.roles {
		if s.roles[j] = resting; s.isFlat(j) {
			s.roles[j] = constant
		}
	}
	for j, g := range s.Goals {
		if j < s.states && g.Weight > 0 {
			s.z[j] = g.Target
		}
		s.z[j] = min(max(s.z[j], g.Min), g.Max)
	}
}

// isFlat reports whether nothing changes the rate of state j, by the last Jacobian.
func (s *Solver) isFlat(j int) bool {
	width := s.states + s.inputs
	for k, slope := range s.jacobian[j*width:][:width] {
		if s.discrete && k == j {
			slope--
		}
		if slope != 0 {
			return false
		}
	}
	return true
}

// Step solves one linear system, and reports whether the search is over.
func (s *Solver) Step() (done bool) {
	if s.changes == 0 && !s.linearize() && !s.retreat() {
		return true
	}
	if s.solveHeld(); !float.AllFinite(s.step...) {
		return true
	}
	if s.changes++; s.changes < 3*len(s.z) && (s.holdOne() || s.releaseOne()) {
		return false
	}
	s.steps, s.changes = s.steps+1, 0
	return s.move() || s.steps >= s.MaxSteps
}

// retreat takes back more and more of the last step, until the model has a value.
func (s *Solver) retreat() bool {
	for k := 0; s.steps > 0 && k < mostHalvings; k++ {
		for j := range s.z {
			s.step[j] /= 2
			s.z[j] -= s.step[j]
		}
		if s.linearize() {
			return true
		}
	}
	return false
}

// Point returns the states and then the inputs that the last search found.
func (s *Solver) Point() []float64 { return s.z[:s.states+s.inputs] }

// Value returns what it found for one of the Variables.
func (s *Solver) Value(v model.Variable) float64 { return s.z[slices.Index(s.Variables, v)] }

// Apart reports whether state j was left out of the rest: nothing moves it, or nothing depends on it.
func (s *Solver) Apart(j int) bool { return s.roles[j] != resting }

// Rests reports whether the plant stands still at the point found.
func (s *Solver) Rests() bool {
	if !s.linearize() {
		return false
	}
	n := len(s.z)
	for i, residual := range s.residual[:s.states] {
		terms := 0.0
		for j, v := range s.start {
			terms += math.Abs(s.slopes[i*n+j]) * (math.Abs(s.z[j]) + math.Abs(v))
		}
		if math.Abs(residual) > restingShare*terms {
			return false
		}
	}
	return true
}

// Holds reports whether the point found also serves at time t and the plant's state
// x, if the goals and the parameters are the same.
func (s *Solver) Holds(t float64, x []float64) bool {
	for j, role := range s.roles {
		if role == constant && x[j] != s.start[j] {
			return false
		}
	}
	same := func(evaluate func(dst []float64, t float64, x, u []float64), n int) bool {
		then, now, z := s.jacobian[:n], s.jacobian[n:2*n], s.Point()
		evaluate(then, s.t, z[:s.states], z[s.states:])
		evaluate(now, t, z[:s.states], z[s.states:])
		return slices.Equal(then, now)
	}
	return same(s.evaluator.Derivative, s.states) && (len(s.z) == len(s.start) || same(s.evaluator.Signals, len(s.signals)))
}

// linearize reports false where the model has no value.
func (s *Solver) linearize() bool {
	n, width, t := len(s.z), s.states+s.inputs, s.t
	x, u := s.z[:s.states], s.z[s.states:width]
	clear(s.slopes)
	s.evaluator.Derivative(s.residual[:s.states], t, x, u)
	s.evaluator.Jacobian(s.jacobian, t, x, u)
	for i := range s.states {
		copy(s.slopes[i*n:], s.jacobian[i*width:][:width])
		if s.discrete {
			s.residual[i] -= x[i] + s.Goals[i].Slope*s.dt
			s.slopes[i*n+i]--
		} else {
			s.residual[i] -= s.Goals[i].Slope
		}
		if s.roles[i] != constant || !s.isFlat(i) {
			s.roles[i] = resting
		}
	}
	if n > width {
		s.evaluator.Signals(s.signals, t, x, u)
		s.evaluator.SignalJacobian(s.jacobian, t, x, u)
	}
	for j := width; j < n; j++ {
		i, signal := j-s.inputs, s.Variables[j].Index
		s.residual[i] = s.signals[signal] - s.z[j]
		copy(s.slopes[i*n:], s.jacobian[signal*width:][:width])
		s.slopes[i*n+j] = -1
	}
	for k, v := range s.slopes {
		if !float.AllFinite(v) {
			s.slopes[k] = 0
		}
	}
	s.setApart()
	return float.AllFinite(s.residual...)
}

// setApart replaces the equation of a constant by its present value, and drops that
// of an idle state, like the distance run at a steady speed.
func (s *Solver) setApart() {
	n := len(s.z)
	for j, g := range s.Goals[:s.states] {
		unused := g.Weight == 0
		for i := 0; unused && i < len(s.residual); i++ {
			unused = s.slopes[i*n+j] == 0
		}
		if unused {
			s.roles[j], s.residual[j] = idle, 0
			clear(s.slopes[j*n : (j+1)*n])
		} else if s.roles[j] == constant {
			s.slopes[j*n+j], s.residual[j] = 1, s.z[j]-min(max(s.start[j], g.Min), g.Max)
		}
	}
}

func (s *Solver) weight(j int) float64 {
	if s.Variables[j].Kind == model.Input {
		return tieBreak * s.Goals[j].Weight
	}
	return s.Goals[j].Weight
}

// solveHeld solves [W J'; J 0] (step, multipliers) = (W (target - z), -residual)
// for the variables that are free.
func (s *Solver) solveHeld() {
	n, size, a, b := len(s.z), len(s.step), s.system.a, s.system.b
	clear(a)
	for i, r := range s.residual {
		b[n+i] = -r
	}
	for j, g := range s.Goals {
		b[j] = 0
		if s.side[j] == 0 {
			a[j*size+j], b[j] = s.weight(j), s.weight(j)*(g.Target-s.z[j])
		}
		for i := range s.residual {
			if slope := s.slopes[i*n+j]; s.side[j] == 0 {
				a[j*size+n+i], a[(n+i)*size+j] = slope, slope
			} else {
				b[n+i] -= slope * s.toLimit(j)
			}
		}
	}
	s.system.solve(s.step)
	for j, side := range s.side {
		if side != 0 {
			s.step[j] = s.toLimit(j)
		}
	}
}

func (s *Solver) toLimit(j int) float64 {
	if s.side[j] < 0 {
		return s.Goals[j].Min - s.z[j]
	}
	return s.Goals[j].Max - s.z[j]
}

// holdOne holds the variable whose limit the step meets first.
func (s *Solver) holdOne() bool {
	first, side, share := -1, int8(0), math.Inf(1)
	for j, g := range s.Goals {
		next := s.z[j] + s.step[j]
		if s.side[j] != 0 || g.Min <= next && next <= g.Max {
			continue
		}
		if reached := (min(max(next, g.Min), g.Max) - s.z[j]) / s.step[j]; reached < share {
			first, side, share = j, int8(math.Copysign(1, s.step[j])), reached
		}
	}
	if first >= 0 {
		s.side[first] = side
	}
	return first >= 0
}

// releaseOne frees a held variable that would rather be inside its limits.
func (s *Solver) releaseOne() bool {
	n := len(s.z)
	for j, g := range s.Goals {
		if s.side[j] == 0 || g.Min == g.Max {
			continue
		}
		pull := s.weight(j) * (s.z[j] + s.step[j] - g.Target)
		for i, multiplier := range s.step[n:] {
			pull += multiplier * s.slopes[i*n+j]
		}
		if pull*float64(s.side[j]) > 0 {
			s.side[j] = 0
			return true
		}
	}
	return false
}

// move takes the step, and reports whether it changed next to nothing.
func (s *Solver) move() (done bool) {
	var length, size float64
	for j, unit := range s.system.columns[:len(s.start)] {
		length, size = max(length, math.Abs(s.step[j]/unit)), max(size, math.Abs(s.z[j]/unit))
	}
	switch {
	case s.steps == 1:
		s.first = length
	case length < s.last || s.steps == 2: // the first step often leaves as much to do
		s.damping = min(2*s.damping, 1)
	default:
		s.damping /= 2
	}
	s.last = length
	for j, g := range s.Goals {
		next := min(max(s.z[j]+s.damping*s.step[j], g.Min), g.Max)
		s.z[j], s.step[j] = next, next-s.z[j]
	}
	return length <= settledShare*s.first+roundingShare*size
}
