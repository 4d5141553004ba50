package tr_test

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/paper"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/tr"
	"gonum.org/v1/gonum/floats"
)

// fixedPointGap is how far a short proximal-gradient step moves x, per unit of step.
func fixedPointGap(p *regression, h prox.Regularizer, x []float64) float64 {
	const step = 1e-4
	z := make([]float64, len(x))
	p.gradient(z, x)
	floats.AddScaledTo(z, x, -step, z)
	must(prox.New(h, len(x))).Prox(z, z, step, nil, nil)
	return floats.Distance(z, x, 2) / step
}

func TestEveryCombination(t *testing.T) {
	p := newRegression(1, 24, 8, 3, 0.5, 0.3)
	start := slices.Repeat([]float64{0.3}, 8)
	for name, h := range regularizers(8) {
		op, least := must(prox.New(h, 8)), math.NaN()
		for _, model := range models {
			for _, inner := range []tr.Inner{tr.Subspace, tr.ProximalGradient, tr.R2} {
				for _, region := range []tr.Region{tr.MaxNorm, tr.TwoNorm} {
					label := fmt.Sprintf("%s, %s, inner %d, region %d", name, model, inner, region)
					s, err := p.solver(model, h, tr.Settings{Inner: inner, Region: region, Absolute: 1e-5})
					if refused := region == tr.TwoNorm && !op.Convex() && model != "gauss-newton"; refused || err != nil {
						if !refused || !errors.Is(err, prox.ErrNoExactProx) {
							t.Errorf("%s: %v", label, err)
						}
						continue
					}
					first := must(s.Solve(t.Context(), start))
					var r tr.Result
					if n := testenv.Allocations(nil, func() { r, _ = s.Solve(t.Context(), start) }); n > 0 {
						t.Errorf("%s: %v allocations", label, n)
					}
					if r.Objective != first.Objective || r.Prox != first.Prox {
						t.Errorf("%s: the solves differ: %+v, then %+v", label, first, r)
					}
					if gap := fixedPointGap(p, h, r.X); r.Status != tr.Converged || gap > 0.01 || r.Objective != p.value(r.X)+op.Value(r.X) {
						t.Errorf("%s: a gap of %g at %+v", label, gap, r)
					}
					if op.Convex() && math.Abs(r.Objective/least-1) > 1e-6 {
						t.Errorf("%s: %v, where another solver found %v", label, r.Objective, least)
					}
					least = r.Objective
				}
			}
		}
	}
}

// The paper's step assumption: the model gains at least a share of xi, the gain of
// one proximal-gradient step on its own upper model. Here the share is 1. With
// the ratio test, each accepted step then gains eta_1 * xi on the problem.
func TestSufficientDecrease(t *testing.T) {
	const size, eta = 8, 1.2e-4
	checked := 0
	for seed := range uint64(4) {
		p := newRegression(seed, 30, size, 3, 0.7, 1)
		for name, h := range regularizers(size) {
			op := must(prox.New(h, size))
			for _, model := range models {
				for _, inner := range []tr.Inner{tr.Subspace, tr.ProximalGradient, tr.R2} {
					if name == "none" || inner == tr.Subspace && !op.Convex() {
						continue // the steps for h = 0, and between supports, have no nu
					}
					p.logistic = model != "gauss-newton"
					x, objective := make([]float64, size), p.value(make([]float64, size))
					var s *tr.Solver
					var scale []float64
					s = must(p.solver(model, h, tr.Settings{Inner: inner, Region: tr.MaxNorm, Radius: 0.4, MaxIterations: 6, Callback: func(r tr.Result) bool {
						nu, radius, predicted := s.LastStep()
						if scale != nil && r.Objective < objective {
							xi := cauchyGain(p, op, x, scale, nu, radius)
							if checked++; predicted < xi-1e-9 || objective-r.Objective < eta*xi-1e-12 {
								t.Errorf("%s, %s, inner %d: xi %g, predicted %g, gained %g", name, model, inner, xi, predicted, objective-r.Objective)
							}
						}
						x, scale, objective = slices.Clone(r.X), slices.Clone(s.Scale()), r.Objective
						return true
					}}))
					must(s.Solve(t.Context(), nil))
				}
			}
		}
	}
	if checked < 1000 {
		t.Errorf("only %d steps were checked", checked)
	}
}

func cauchyGain(p *regression, h *prox.Operator, x, scale []float64, nu, radius float64) float64 {
	n := len(x)
	g, z, steps, lower, upper := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n)
	p.gradient(g, x)
	for i, d := range scale {
		steps[i], lower[i], upper[i] = nu/(d*d), x[i]-radius/d, x[i]+radius/d
		z[i] = x[i] - steps[i]*g[i]
	}
	h.ProxScaled(z, z, steps, lower, upper)
	xi := h.Value(x) - h.Value(z)
	for i := range z {
		s := z[i] - x[i]
		xi -= g[i]*s + s*s/(2*steps[i])
	}
	return xi
}

func TestSupportsAgainstEnumeration(t *testing.T) {
	const size, draws, weight = 8, 30, 0.5
	found := map[string]int{}
	for seed := range uint64(draws) {
		p := newRegression(seed, 20, size, 3, 0.85, float64(seed%3))
		dense := paper.BPDN{A: p.a, B: p.b}
		l0, three := math.Inf(1), math.Inf(1)
		for set := range uint(1 << size) {
			pattern := make([]float64, size)
			for i := range pattern {
				pattern[i] = float64(set >> i & 1)
			}
			f := must(dense.Best(pattern))
			if l0 = min(l0, f+weight*float64(bits.OnesCount(set))); bits.OnesCount(set) <= 3 {
				three = min(three, f)
			}
		}
		for name, s := range map[string]struct {
			model string
			inner tr.Inner
		}{"least squares": {"gauss-newton", tr.Subspace}, "default": {"lbfgs", tr.Subspace}, "paper": {"lbfgs", tr.ProximalGradient}} {
			for best, h := range map[float64]prox.Regularizer{l0: prox.L0{Weight: weight}, three: prox.Cardinality{Max: 3}} {
				if must(must(p.solver(s.model, h, tr.Settings{Inner: s.inner, MaxIterations: 300})).Solve(t.Context(), nil)).Objective <= best*(1+1e-6) {
					found[name]++
				}
			}
		}
	}
	t.Logf("of %d: %v", 2*draws, found)
	if found["least squares"] < 2*draws-1 || found["default"] < 2*found["paper"] {
		t.Errorf("too few global optima of %d: %v", 2*draws, found)
	}
}

func TestSparseRecovery(t *testing.T) {
	for seed := range uint64(12) {
		nonzeros := 3 + int(seed)
		p := paper.NewBPDN(seed, 20*nonzeros, 50*nonzeros, nonzeros)
		best := must(p.Best(p.Truth))
		for _, h := range []prox.Regularizer{prox.L0{Weight: p.Weight()}, prox.Cardinality{Max: nonzeros}} {
			r := must(tr.Minimize(t.Context(), tr.Problem{Size: len(p.Truth), Func: p.Func, Grad: p.Grad, Regularizer: h}, nil, tr.Settings{}))
			if r.Status != tr.Converged || math.Abs(r.Smooth/best-1) > 1e-6 || r.Gradients > 20 {
				t.Errorf("seed %d, %T: %v with f = %g after %d gradients, want %g", seed, h, r.Status, r.Smooth, r.Gradients, best)
			}
		}
	}
}

// spikes is the deblurring of a signal that is 1 at every thousandth place.
func spikes(size int, h prox.Regularizer) tr.Problem {
	residual := make([]float64, size+1)
	return tr.Problem{
		Size: size, Regularizer: h,
		Func: func(x []float64) float64 {
			before := 0.0
			for i, v := range x {
				if i%1000 == 500 {
					v--
				}
				residual[i], before = v+before/2, v
			}
			return floats.Dot(residual, residual) / 2
		},
		Grad: func(dst, _ []float64) { floats.AddScaledTo(dst, residual[:size], 0.5, residual[1:]) },
	}
}

func TestMillionVariables(t *testing.T) {
	const size, weight = 1_000_000, 0.1
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r := must(tr.Minimize(t.Context(), spikes(size, prox.L1{Weight: weight}), nil, tr.Settings{}))
	runtime.ReadMemStats(&after)
	vectors := float64(after.TotalAlloc-before.TotalAlloc) / (8 * size)
	t.Logf("%.1f vectors, %d gradients", vectors, r.Gradients)
	if r.Status != tr.Converged || vectors > 75 {
		t.Errorf("%v, in the memory of %.1f vectors", r.Status, vectors)
	}
	for i, v := range r.X {
		// A column's squared norm is 1.25, so each spike shrinks by weight/1.25.
		if spike := i%1000 == 500; spike && math.Abs(v-(1-weight/1.25)) > 1e-6 || !spike && v != 0 {
			t.Fatalf("x[%d] = %g", i, v)
		}
	}
}

// BenchmarkSparse shows time and memory growing in step with the size.
func BenchmarkSparse(b *testing.B) {
	for _, h := range []prox.Regularizer{prox.L1{Weight: 0.1}, prox.L0{Weight: 0.1}} {
		for _, size := range []int{1e4, 1e5, 1e6} {
			b.Run(fmt.Sprintf("%T/%d", h, size), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					r := must(tr.Minimize(b.Context(), spikes(size, h), nil, tr.Settings{}))
					b.ReportMetric(float64(r.Gradients), "gradients")
					b.ReportMetric(1000*r.Objective/float64(size), "objective/spike")
				}
			})
		}
	}
}

// The defaults must reach a fixed point, and say so, whatever the shape of the data.
func TestDefaultsOnOtherProblems(t *testing.T) {
	for _, c := range []struct {
		rows, size           int
		correlation, decades float64
		logistic             bool
	}{{30, 60, 0.7, 0, false}, {40, 12, 0.5, 2, false}, {150, 16, 0.5, 1, true}} {
		all := regularizers(c.size)
		for seed := range uint64(6) {
			p := newRegression(seed, c.rows, c.size, 3, c.correlation, c.decades)
			p.logistic = c.logistic
			for _, name := range []string{"l1", "groups", "box", "ball", "custom", "lhalf", "cardinality"} {
				r := must(tr.Minimize(t.Context(), p.problem(all[name]), nil, tr.Settings{}))
				if gap := fixedPointGap(p, all[name], r.X); r.Status != tr.Converged || gap > 1e-3 {
					t.Errorf("%+v, seed %d, %s: %v with a gap of %g after %d gradients", c, seed, name, r.Status, gap, r.Gradients)
				}
			}
		}
	}
}
