package tr

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/prox"
)

// Minimize solves p once from start. A Size of 0 is taken from start.
func Minimize(ctx context.Context, p Problem, start []float64, settings Settings) (Result, error) {
	p.Size = cmp.Or(p.Size, len(start))
	s, err := New(p, settings)
	if err != nil {
		return Result{Status: Failed}, err
	}
	return s.Solve(ctx, start)
}

// MinimizeLeastSquares solves p once from start. A Size of 0 is taken from start.
func MinimizeLeastSquares(ctx context.Context, p LeastSquares, start []float64, settings Settings) (Result, error) {
	p.Size = cmp.Or(p.Size, len(start))
	s, err := NewLeastSquares(p, settings)
	if err != nil {
		return Result{Status: Failed}, err
	}
	return s.Solve(ctx, start)
}

// New checks the problem and the settings, and allocates all that a solve
// needs. The error may wrap [prox.ErrNoExactProx] or [prox.ErrEmptyDomain].
func New(p Problem, settings Settings) (*Solver, error) {
	if p.Func == nil || p.Grad == nil {
		return nil, errors.New("tr: the problem needs both Func and Grad")
	}
	h, err := solve.Penalty(p.Regularizer, p.Size, p.Lower, p.Upper)
	if err := errors.Join(err, settings.check()); err != nil {
		return nil, fmt.Errorf("tr: %w", err)
	}
	if settings.Region == TwoNorm && !h.Convex() {
		return nil, fmt.Errorf("tr: a 2-norm region with a nonconvex regularizer: %w; use MaxNorm", prox.ErrNoExactProx)
	}
	settings.Region = cmp.Or(settings.Region, MaxNorm)
	m := newModel(p.Size, 0, h, settings)
	m.value = p.Func
	m.derive = func(at *iterate) bool {
		p.Grad(at.gradient, at.x)
		return true
	}
	if p.HessianProduct != nil && settings.Curvature == DefaultCurvature {
		m.sub.curvature = newUserHessian(m, p.HessianProduct)
	} else if m.sub.curvature, err = newQuasiNewton(m, settings.Curvature, cmp.Or(settings.Memory, 10)); err != nil {
		return nil, fmt.Errorf("tr: %w", err)
	}
	return newSolver(m)
}

// NewLeastSquares is [New] with the Gauss-Newton model J'J.
func NewLeastSquares(p LeastSquares, settings Settings) (*Solver, error) {
	h, err := solve.Penalty(p.Regularizer, p.Size, p.Lower, p.Upper)
	if err := errors.Join(err, p.check(), settings.check()); err != nil {
		return nil, fmt.Errorf("tr: %w", err)
	}
	if settings.Curvature != DefaultCurvature {
		return nil, errors.New("tr: least squares has its own curvature; leave Curvature unset")
	}
	if settings.Region == DefaultRegion {
		if settings.Region = MaxNorm; settings.Inner == Subspace {
			settings.Region = TwoNorm
		}
	}
	if settings.Absolute == 0 && settings.Relative == 0 {
		settings.Absolute = 1e-5
	}
	if p.Cost == nil {
		p.Cost, p.Normal = p.fromRows()
	}
	m := newModel(p.Size, p.Size*p.Size, h, settings)
	m.value = p.Cost
	m.derive = func(at *iterate) bool {
		clear(at.gradient)
		clear(at.matrix)
		cost := p.Normal(at.gradient, at.matrix, at.x)
		mirror(at.matrix, p.Size)
		return float.Finite(cost) && float.FirstNotFinite(at.matrix) < 0
	}
	m.dense = newGaussNewton(m, p.Typical)
	m.sub.curvature = m.dense
	return newSolver(m)
}

func (p LeastSquares) check() error {
	const maxSize, maxCells = 10000, 1<<31 - 1
	byRows := p.Residuals != nil && p.Jacobian != nil && p.Cost == nil && p.Normal == nil
	summed := p.Cost != nil && p.Normal != nil && p.Residuals == nil && p.Jacobian == nil
	switch {
	case !byRows && !summed:
		return errors.New("the problem needs either Residuals and Jacobian, or Cost and Normal")
	case p.Size > maxSize:
		return fmt.Errorf("%d unknowns are too many for a dense J'J; use a Problem with a HessianProduct", p.Size)
	case byRows && p.Rows < 1:
		return fmt.Errorf("the problem's Rows is %d; it must be at least 1", p.Rows)
	case byRows && p.Rows > maxCells/max(p.Size, 1):
		return fmt.Errorf("a Jacobian of %d by %d is too large to store; use Cost and Normal", p.Rows, p.Size)
	case p.Typical != nil && len(p.Typical) != p.Size:
		return fmt.Errorf("%d typical sizes for %d unknowns", len(p.Typical), p.Size)
	}
	for i, size := range p.Typical {
		if err := solve.CheckSize(fmt.Sprintf("Typical[%d]", i), size); err != nil {
			return err
		}
	}
	return nil
}

func (s Settings) limits() (solve.Limits, error) {
	limits := solve.Limits{
		Absolute: s.Absolute, Relative: s.Relative, Default: 1e-8, MaxIterations: s.MaxIterations,
		MaxEvaluations: s.MaxEvaluations, MaxGradients: s.MaxGradients, MaxTime: s.MaxTime, Callback: s.Callback,
	}
	err := limits.Check()
	return limits, err
}

func (s Settings) check() error {
	switch {
	case s.Curvature > LSR1:
		return fmt.Errorf("there is no Curvature %d", s.Curvature)
	case s.Inner > R2:
		return fmt.Errorf("there is no Inner %d", s.Inner)
	case s.Region > TwoNorm:
		return fmt.Errorf("there is no Region %d", s.Region)
	}
	_, err := s.limits()
	return errors.Join(err, solve.CheckSize("Radius", s.Radius), solve.CheckSize("Memory", float64(s.Memory)))
}

// newModel allocates a model of n unknowns whose iterates each hold a matrix of so many cells.
func newModel(n, cells int, h *penalty.Sum, settings Settings) *model {
	m := &model{settings: settings, here: newIterate(n, cells), trial: newIterate(n, cells), smooth: h.OnlyBounds()}
	m.run.Limits, _ = settings.limits() // checked by the caller
	m.sub = newSubproblem(n, h, &m.run, &m.here)
	m.step, m.cauchy = newPoint(n), newPoint(n)
	return m
}

func newSolver(m *model) (*Solver, error) {
	s := &Solver{model: m}
	switch m.settings.Inner {
	case Subspace:
		inner := newSubspace(m.sub)
		if m.inner = inner; m.dense != nil || len(m.here.x) <= maxMeasured {
			s.start = make([]float64, len(m.here.x))
		}
		if !m.sub.h.Convex() {
			s.escape = newEscape(m, inner)
		}
	case ProximalGradient:
		m.inner = &proximalGradient{m.sub, newPoint(len(m.here.x))}
	case R2:
		inner, err := newInnerR2(m.sub)
		if err != nil {
			return nil, err
		}
		m.inner = inner
	}
	return s, nil
}
