package diagnose

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/tr"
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
	Steady bool      // false: the plant cannot rest at all, and this is the nearest that it comes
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
	s, guess := newRestSearch(p, t, parameters, targets)
	free := s.solve(guess, nil, nil)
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
	lower := append(slices.Repeat([]float64{math.Inf(-1)}, nx), p.Lower...)
	upper := append(slices.Repeat([]float64{math.Inf(1)}, nx), p.Upper...)
	hold.Limited = s.solve(slices.Concat(free.X, free.U), lower, upper)
	for try, random := 0, seeded(); ; try++ {
		if hold.Blocked = !hold.Limited.Steady || hold.Limited.miss > tolerated; !hold.Blocked || try == 3 {
			return hold, true
		}
		for j := range p.Start.U {
			guess[nx+j] = p.randomInput(random, j, 1)
		}
		if other := s.solve(guess, lower, upper); other.Steady && (!hold.Limited.Steady || other.miss < hold.Limited.miss) {
			hold.Limited = other
		}
	}
}

// restSearch minimizes |penalty * rates|^2 + |misses|^2 over the state and the input, as the penalty grows.
type restSearch struct {
	e       *model.Evaluator
	t       float64
	targets []Target
	nx      int
	next    bool // the dynamics give the next state

	scales, rateScales, weights []float64
	penalty                     float64

	values, jacobian []float64 // of the dynamics, then of the signals
	residuals, rows  []float64 // of the rates, then of the targets
}

func newRestSearch(p Plant, t float64, parameters []float64, targets []Target) (s *restSearch, guess []float64) {
	nx, width := len(p.Start.X), len(p.Start.X)+len(p.Start.U)
	outputs := nx + len(p.Model.Signals())
	s = &restSearch{e: p.Model.NewEvaluator(), t: t, targets: targets, nx: nx, next: p.Model.Discrete(), penalty: 1,
		rateScales: slices.Repeat([]float64{1}, nx), weights: slices.Repeat([]float64{1}, len(targets)),
		values: make([]float64, outputs), jacobian: make([]float64, outputs*width),
		residuals: make([]float64, nx+len(targets)), rows: make([]float64, (nx+len(targets))*width)}
	copy(s.e.Parameters(), parameters)

	guess = slices.Concat(p.Start.X, p.Start.U)
	for _, target := range targets {
		if target.Kind == model.State {
			guess[target.Index] = target.Value
		}
	}
	random := seeded()
	for i := range guess {
		if i < nx {
			s.scales = append(s.scales, size(max(math.Abs(guess[i]), math.Abs(p.Start.X[i]))))
		} else {
			s.scales = append(s.scales, p.inputScale(i-nx))
		}
		// Round numbers are where derivatives vanish or blow up.
		guess[i] += 1e-3 * s.scales[i] * (1 + random.Float64())
	}

	// Measure each rate by how much the variables move it, and the misses by the one that counts most.
	s.evaluate(guess, true)
	moved := func(row int) float64 {
		return floats.Norm(floats.MulTo(make([]float64, width), s.rows[row*width:][:width], s.scales), 2)
	}
	for i := range nx {
		s.rateScales[i] = size(moved(i))
	}
	largest := 0.0
	for k, target := range targets {
		s.weights[k] = math.Sqrt(target.Weight)
		largest = max(largest, s.weights[k]*moved(nx+k))
	}
	floats.Scale(1/size(largest), s.weights)
	return s, guess
}

// evaluate sets the residuals at z, and their rows if asked, and returns half the sum of squares.
func (s *restSearch) evaluate(z []float64, rows bool) float64 {
	nx, width := s.nx, len(z)
	x, u := z[:nx], z[nx:]
	s.e.Derivative(s.values[:nx], s.t, x, u)
	s.e.Signals(s.values[nx:], s.t, x, u)
	if rows {
		s.e.Jacobian(s.jacobian[:nx*width], s.t, x, u)
		s.e.SignalJacobian(s.jacobian[nx*width:], s.t, x, u)
	}
	for i := range nx {
		row := s.rows[i*width:][:width]
		s.residuals[i] = s.values[i]
		copy(row, s.jacobian[i*width:])
		if s.next {
			s.residuals[i] -= x[i]
			row[i]--
		}
		s.residuals[i] *= s.penalty / s.rateScales[i]
		floats.Scale(s.penalty/s.rateScales[i], row)
	}
	for k, target := range s.targets {
		row := s.rows[(nx+k)*width:][:width]
		if target.Kind == model.State {
			clear(row)
			row[target.Index] = 1
		} else {
			copy(row, s.jacobian[(nx+target.Index)*width:])
		}
		s.residuals[nx+k] = s.weights[k] * (s.valueOf(target, x) - target.Value)
		floats.Scale(s.weights[k], row)
	}
	return floats.Dot(s.residuals, s.residuals) / 2
}

func (s *restSearch) valueOf(target Target, x []float64) float64 {
	if target.Kind == model.State {
		return x[target.Index]
	}
	return s.values[s.nx+target.Index]
}

func (s *restSearch) solve(guess, lower, upper []float64) Rest {
	z := slices.Clone(guess)
	solver, err := tr.NewLeastSquares(tr.LeastSquares{
		Size: len(z), Lower: lower, Upper: upper,
		Cost: func(z []float64) float64 { return s.evaluate(z, false) },
		Normal: func(gradient, matrix, z []float64) float64 {
			cost := s.evaluate(z, true)
			for i, residual := range s.residuals {
				tr.AddRow(gradient, matrix, s.rows[i*len(z):][:len(z)], residual)
			}
			return cost
		},
	}, tr.Settings{MaxIterations: 60})
	if err != nil {
		return Rest{}
	}
	for _, s.penalty = range []float64{1, 30, 1e3, 3e4} {
		result, err := solver.Solve(context.Background(), z)
		if err != nil {
			break
		}
		copy(z, result.X)
	}
	s.penalty = 1
	s.evaluate(z, false)
	rest := Rest{Point: Point{T: s.t, X: z[:s.nx], U: z[s.nx:]}, miss: floats.Norm(s.residuals[s.nx:], 2)}
	rest.Steady = floats.Norm(s.residuals[:s.nx], 2) < 1e-6 && float.AllFinite(rest.miss)
	for _, target := range s.targets {
		rest.Values = append(rest.Values, s.valueOf(target, rest.X))
	}
	return rest
}
