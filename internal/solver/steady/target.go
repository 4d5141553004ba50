package steady

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

const (
	// tieBreak is the share of its weight with which an input is drawn to its own
	// target. It only decides among inputs that serve the other targets equally.
	tieBreak    = 1e-8
	newtonSteps = 6
	settled     = 1e-9 // a relative change that ends the iteration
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
// It takes Newton steps, each with an active set for the limits. It keeps
// nothing from one solve to the next, and does not allocate.
type Solver struct {
	// Variables lists the states, the inputs and the chosen signals. The caller
	// fills in a Goal for each.
	Variables []model.Variable
	Goals     []Goal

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
}

// NewSolver returns a solver for m, in which the given signals have goals.
func NewSolver(m *model.Model, dt float64, signals []model.Variable) *Solver {
	s := &Solver{evaluator: m.NewEvaluator(), discrete: m.Discrete(), dt: dt}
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
	s.signals = make([]float64, len(m.Signals()))
	s.jacobian = make([]float64, max(s.states, len(s.signals))*(s.states+s.inputs))
	return s
}

// Parameters returns the model's parameters, for the caller to change.
func (s *Solver) Parameters() []float64 { return s.evaluator.Parameters() }

// Solve returns the steady inputs, which are finite and within their limits. It
// starts from the plant's state x and inputs u. The slice is the solver's.
func (s *Solver) Solve(t float64, x, u []float64) []float64 {
	clear(s.z)
	clear(s.side)
	copy(s.z, x)
	copy(s.z[s.states:], u)
	for j, g := range s.Goals {
		if j < s.states && g.Weight > 0 {
			s.z[j] = g.Target
		}
		s.z[j] = min(max(s.z[j], g.Min), g.Max)
	}
	for range newtonSteps {
		if !s.linearize(t) || !s.findStep() || s.move() {
			break
		}
	}
	return s.z[s.states : s.states+s.inputs]
}

// Point returns the states and then the inputs that the last Solve found.
func (s *Solver) Point() []float64 { return s.z[:s.states+s.inputs] }

// linearize reports false where the model has no value.
func (s *Solver) linearize(t float64) bool {
	n, width := len(s.z), s.states+s.inputs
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
	s.releaseIdle()
	return float.AllFinite(s.residual...)
}

// releaseIdle drops the equation of a state that nothing depends on and nobody
// cares about, like the distance run at a steady speed. It need not stand still.
func (s *Solver) releaseIdle() {
	n := len(s.z)
	for j, g := range s.Goals[:s.states] {
		idle := g.Weight == 0
		for i := range s.residual {
			idle = idle && s.slopes[i*n+j] == 0
		}
		if idle {
			s.residual[j] = 0
			clear(s.slopes[j*n : (j+1)*n])
		}
	}
}

func (s *Solver) weight(j int) float64 {
	if s.Variables[j].Kind == model.Input {
		return tieBreak * s.Goals[j].Weight
	}
	return s.Goals[j].Weight
}

// findStep solves the linearized problem, changing one held variable at a time.
func (s *Solver) findStep() bool {
	for range 3 * len(s.z) {
		s.solveHeld()
		if !float.AllFinite(s.step...) {
			return false
		}
		if !s.holdOne() && !s.releaseOne() {
			break
		}
	}
	return true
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
	done = true
	for j, g := range s.Goals {
		s.z[j] = min(max(s.z[j]+s.step[j], g.Min), g.Max)
		if s.Variables[j].Kind != model.Signal && math.Abs(s.step[j]) > settled*math.Abs(s.z[j]) {
			done = false
		}
	}
	return done
}
