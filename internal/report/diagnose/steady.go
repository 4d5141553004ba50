package diagnose

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/solver/steady"
	"github.com/proxmpc/proxmpc/model"
)

// Target is a wanted value of a state or a signal.
type Target struct {
	model.Variable
	Value, Weight float64
}

// Rest is the point of rest that comes closest to some targets.
type Rest struct {
	Point
	Values []float64 // of the targets' variables
	Steady bool      // false: no point of rest was found
	miss   float64   // the weighted distance from the targets
}

// Hold is what it takes to hold a plant at its targets.
type Hold struct {
	Free    Rest // with any input
	Limited Rest // with the inputs in their limits
	// Blocked reports whether the limits keep the plant away from targets that it would otherwise come closer to.
	Blocked bool
}

// NewHold looks for the plant's points of rest at time t, with the given parameters. It reports false if it finds
// none even without limits.
func NewHold(p Plant, t float64, parameters []float64, targets []Target) (Hold, bool) {
	nx := len(p.Start.X)
	if nx+len(p.Start.U) > maxSolveStates || len(targets) == 0 {
		return Hold{}, false
	}
	s := newRestSearch(p, t, parameters, targets)
	free := s.solve(s.guess)
	hold := Hold{Free: free, Limited: free}
	if !free.Steady {
		return hold, false
	}
	inside := true
	for j, u := range free.U {
		inside = inside && p.Lower[j] <= u && u <= p.Upper[j]
	}
	if inside {
		return hold, true
	}

	// Targets that are rounded, or more than the inputs can meet, leave a miss that is no fault of the limits.
	tolerated := 1.1*free.miss + 1e-3
	for j := range p.Start.U {
		s.Goals[nx+j].Min, s.Goals[nx+j].Max = p.Lower[j], p.Upper[j]
	}
	hold.Limited = s.solve(free.Point)
	for try, random := 0, seeded(); ; try++ {
		if hold.Blocked = !hold.Limited.Steady || hold.Limited.miss > tolerated; !hold.Blocked || try == 3 {
			return hold, true
		}
		for j := range p.Start.U {
			s.guess.U[j] = p.randomInput(random, j, 1)
		}
		if other := s.solve(s.guess); other.Steady && (!hold.Limited.Steady || other.miss < hold.Limited.miss) {
			hold.Limited = other
		}
	}
}

// restSearch asks the steady-state solver for the targets, with far more patience than a control step has.
type restSearch struct {
	*steady.Solver
	targets []Target
	guess   Point
	scale   float64 // of a miss
}

func newRestSearch(p Plant, t float64, parameters []float64, targets []Target) *restSearch {
	var signals []model.Variable
	for _, target := range targets {
		if target.Kind == model.Signal {
			signals = append(signals, target.Variable)
		}
	}
	s := &restSearch{Solver: steady.NewSolver(p.Model, 1, signals), targets: targets, guess: Point{t, slices.Clone(p.Start.X), slices.Clone(p.Start.U)}}
	s.MaxSteps = 60
	copy(s.Parameters(), parameters)
	for j := range s.Goals {
		s.Goals[j] = steady.Goal{Min: math.Inf(-1), Max: math.Inf(1)}
	}
	for _, target := range targets {
		goal := &s.Goals[slices.Index(s.Variables, target.Variable)]
		goal.Target, goal.Weight = target.Value, target.Weight
		reach := math.Abs(target.Value)
		if target.Kind == model.State {
			reach = max(reach, math.Abs(p.Start.X[target.Index]))
		}
		s.scale = max(s.scale, math.Sqrt(target.Weight)*size(reach))
	}
	// Round numbers are where derivatives vanish or blow up.
	random := seeded()
	for j, x := range s.guess.X {
		s.guess.X[j] += 1e-3 * size(x) * (1 + random.Float64())
	}
	for j := range s.guess.U {
		s.guess.U[j] += 1e-3 * p.inputScale(j) * (1 + random.Float64())
	}
	return s
}

func (s *restSearch) solve(from Point) Rest {
	s.Solve(from.T, from.X, from.U)
	z := slices.Clone(s.Point())
	rest := Rest{Point: Point{T: from.T, X: z[:len(from.X)], U: z[len(from.X):]}, Steady: s.Rests()}
	for _, target := range s.targets {
		value := s.Value(target.Variable)
		rest.Values = append(rest.Values, value)
		rest.miss = math.Hypot(rest.miss, math.Sqrt(target.Weight)*(value-target.Value)/size(s.scale))
	}
	return rest
}
