package tr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/internal/optimize/solve"
)

// Solver solves one problem, again and again, without allocating. The data
// behind the problem's functions may change between solves. It serves one
// goroutine at a time.
type Solver struct {
	model  *model
	escape *escape // nil where there is no support to search

	start  []float64 // nil where the solver does not look back: see leavePlateau
	warm   bool
	radius float64
	first  float64 // the first stationarity
}

// Solve minimizes from start, which it moves into the domain of h and does not
// change; nil is all zeros. It uses nothing of earlier solves, and start may be
// an earlier result. Reaching a limit is a status, not an error, and the result
// is then the best point so far. An error wraps [ErrStart], or says that
// no step was finite.
func (s *Solver) Solve(ctx context.Context, start []float64) (Result, error) {
	s.warm = false
	return s.Resume(ctx, start)
}

// Resume is Solve with the curvature and the tolerance that the last solve
// ended with: a warm start, for a problem that has changed little.
func (s *Solver) Resume(ctx context.Context, start []float64) (Result, error) {
	if s.model == nil {
		return Result{Status: Failed}, errors.New("tr: a Solver must come from New or NewLeastSquares")
	}
	m := s.model
	if err := m.begin(ctx, start); err != nil {
		s.warm = false
		return Result{Status: Failed}, fmt.Errorf("tr: %w", err)
	}
	if copy(s.start, m.here.x); !s.warm || m.dense != nil {
		m.sub.curvature.start()
	} else {
		m.sub.curvature.moved(nil)
	}
	s.radius = cmp.Or(m.settings.Radius, m.firstRadius())
	if !s.warm || s.first == 0 {
		s.first = m.firstStationarity(s.radius)
	}
	s.warm = true

	status := s.descend()
	for status == Converged || status == Stalled {
		found, limit := m.leavePlateau(s.start, m.run.Tolerance(s.first))
		if !found && limit == Running && s.escape != nil {
			found, limit = s.escape.search(m.run.Tolerance(s.first))
		}
		if !found || limit != Running {
			status = cmp.Or(limit, status)
			break
		}
		s.radius = max(s.radius, m.firstRadius())
		status = s.descend()
	}
	m.record()
	if m.run.Status = status; status == Failed {
		s.warm = false
		return m.run.Result, errBreakdown
	}
	return m.run.Result, nil
}

// descend runs the loop to a stationary point. A stall may be the fault of what
// the model has learned, so it starts afresh for as long as that pays.
func (s *Solver) descend() Status {
	m := s.model
	status := s.loop()
	for stalledAt := math.Inf(1); status == Converged || status == Stalled; {
		previous, objective, stationarity := status, m.here.objective(), m.run.Stationarity
		if m.dense == nil || !m.dense.release() {
			_, learns := m.sub.curvature.(*quasiNewton)
			if status == Converged && (!learns || stationarity <= m.run.Tolerance(s.first)) || !(objective < stalledAt-1e-9*math.Abs(objective)) {
				break
			}
			stalledAt = objective
			m.sub.curvature.forget()
		}
		s.radius = m.firstRadius()
		if status = s.loop(); status == Stalled && m.here.objective() >= objective-1e-6*math.Abs(objective) {
			status, m.run.Stationarity = previous, stationarity
		}
	}
	return status
}

func (s *Solver) loop() Status {
	m := s.model
	// The model counts iterations across loops, and its one error goes with the status Failed.
	out, _ := m.loop(m.run.Tolerance(s.first), s.radius, math.MaxInt).Run(m)
	s.radius = out.Radius
	if out.Status != Converged && out.Status != Stalled {
		return out.Status
	}
	if m.cutShort {
		return m.run.Interrupted()
	}
	if out.Status == Stalled && m.resolved() {
		return Converged
	}
	return out.Status
}

func (m *model) loop(tolerance, radius float64, iterations int) Loop {
	// A quasi-Newton model learns from a poor step, and the paper's inner solvers keep the authors' rule.
	_, learns := m.sub.curvature.(*quasiNewton)
	return Loop{Absolute: tolerance, Radius: radius, MaxIterations: iterations, Cautious: !learns && m.settings.Inner == Subspace}
}

// begin evaluates the problem at the start.
func (m *model) begin(ctx context.Context, start []float64) error {
	if err := m.run.Begin(ctx, m.here.x, start, m.sub.h); err != nil {
		return err
	}
	m.evaluate(&m.here)
	if err := solve.CheckStart(m.here.smooth, nil); err != nil {
		return err
	}
	if !m.differentiate(&m.here) {
		return cmp.Or(solve.CheckStart(0, m.here.gradient), fmt.Errorf("%w: the Jacobian there is not finite", ErrStart))
	}
	m.slope, m.damping, m.cutShort = 0, 0, false
	m.record()
	return nil
}
