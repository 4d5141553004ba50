package tr_test

import (
	"errors"
	"math"
	"math/cmplx"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/paper"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/tr"
)

// analytic builds a problem from one residual of complex unknowns, whose
// derivatives a step along the imaginary axis gives to full precision.
func analytic(rows, size int, residual func(k int, x []complex128) complex128) tr.LeastSquares {
	z := make([]complex128, size)
	load := func(x []float64) {
		for i, v := range x {
			z[i] = complex(v, 0)
		}
	}
	return tr.LeastSquares{
		Size: size, Rows: rows,
		Residuals: func(dst, x []float64) {
			load(x)
			for k := range dst {
				dst[k] = real(residual(k, z))
			}
		},
		Jacobian: func(dst, x []float64) {
			for i := range size {
				load(x)
				z[i] += 1e-100i
				for k := range rows {
					dst[k*size+i] = 1e100 * imag(residual(k, z))
				}
			}
		},
	}
}

func c(v float64) complex128 { return complex(v, 0) }

type vector = []complex128

// The problems, the starts and the least sums of squares are those of Moré, Garbow and Hillstrom.
func TestStandardLeastSquares(t *testing.T) {
	meyer := []float64{34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872}
	for name, p := range map[string]struct {
		rows      int
		start     []float64
		least     float64
		jacobians int
		residual  func(k int, x vector) complex128
	}{
		"Rosenbrock": {2, []float64{-1.2, 1}, 0, 30, func(k int, x vector) complex128 { return vector{10 * (x[1] - x[0]*x[0]), 1 - x[0]}[k] }},
		"Freudenstein": {2, []float64{0.5, -2}, 48.98425368, 40, func(k int, x vector) complex128 {
			return x[0] + vector{-13 + ((5-x[1])*x[1]-2)*x[1], -29 + ((x[1]+1)*x[1]-14)*x[1]}[k]
		}},
		"Powell badly scaled": {2, []float64{0, 1}, 0, 80, func(k int, x vector) complex128 {
			return vector{1e4*x[0]*x[1] - 1, cmplx.Exp(-x[0]) + cmplx.Exp(-x[1]) - 1.0001}[k]
		}},
		"Brown badly scaled": {3, []float64{1, 1}, 0, 40, func(k int, x vector) complex128 { return vector{x[0] - 1e6, x[1] - 2e-6, x[0]*x[1] - 2}[k] }},
		"Jennrich": {10, []float64{0.3, 0.4}, 124.3621824, 40, func(k int, x vector) complex128 {
			i := c(float64(k + 1))
			return 2 + 2*i - cmplx.Exp(i*x[0]) - cmplx.Exp(i*x[1])
		}},
		"Meyer": {16, []float64{0.02, 4000, 250}, 87.94585517, 200, func(k int, x vector) complex128 {
			return x[0]*cmplx.Exp(x[1]/(c(float64(50+5*k))+x[2])) - c(meyer[k])
		}},
		"Box": {10, []float64{0, 10, 20}, 0, 20, func(k int, x vector) complex128 {
			s := c(-0.1 * float64(k+1))
			return cmplx.Exp(s*x[0]) - cmplx.Exp(s*x[1]) - x[2]*(cmplx.Exp(s)-cmplx.Exp(10*s))
		}},
		"Powell singular": {4, []float64{3, -1, 0, 1}, 0, 60, func(k int, x vector) complex128 {
			a, b := x[1]-2*x[2], x[0]-x[3]
			return vector{x[0] + 10*x[1], c(math.Sqrt(5)) * (x[2] - x[3]), a * a, c(math.Sqrt(10)) * b * b}[k]
		}},
		"Brown and Dennis": {20, []float64{25, 5, -5, -1}, 85822.20163, 40, func(k int, x vector) complex128 {
			s := float64(k+1) / 5
			a, b := x[0]+c(s)*x[1]-c(math.Exp(s)), x[2]+c(math.Sin(s))*x[3]-c(math.Cos(s))
			return a*a + b*b
		}},
	} {
		r, err := tr.MinimizeLeastSquares(t.Context(), analytic(p.rows, len(p.start), p.residual), p.start, tr.Settings{})
		t.Logf("%s: %v, %g, %d values, %d Jacobians", name, r.Status, 2*r.Objective, r.Evaluations, r.Gradients)
		if err != nil || r.Status != tr.Converged || math.Abs(2*r.Objective-p.least) > 1e-6*p.least+1e-15 || r.Gradients > p.jacobians {
			t.Errorf("%s: %+v, %v; want %g", name, r, err, p.least/2)
		}
	}
}

// decay fits x0 exp(-x1 s) + x2 to a curve that would like an offset below 0,
// with each unknown in its own unit.
func decay(units [3]float64) tr.LeastSquares {
	return analytic(30, 3, func(k int, x vector) complex128 {
		s := float64(k) / 10
		return x[0]/c(units[0])*cmplx.Exp(-x[1]/c(units[1])*c(s)) + x[2]/c(units[2]) - c(2*math.Exp(-1.3*s)-0.05+0.01*math.Sin(40*s))
	})
}

func TestUnitsOfTheUnknownsDoNotMatter(t *testing.T) {
	solve := func(units [3]float64) tr.Result {
		p := decay(units)
		p.Lower = []float64{0, 0, 0.01 * units[2]}
		return must(tr.MinimizeLeastSquares(t.Context(), p, units[:], tr.Settings{}))
	}
	plain, units := solve([3]float64{1, 1, 1}), [3]float64{3e9, 7e-8, 1e-3}
	scaled := solve(units)
	if scaled.Status != tr.Converged || math.Abs(scaled.Objective/plain.Objective-1) > 1e-8 || scaled.Gradients > plain.Gradients+1 {
		t.Errorf("scaled %+v, plain %+v", scaled, plain)
	}
	if scaled.X[2] != 0.01*units[2] {
		t.Errorf("the offset is %g, not exactly on its bound", scaled.X[2])
	}
}

func TestPoorFirstGuesses(t *testing.T) {
	p := decay([3]float64{1, 1, 1})
	want := must(tr.MinimizeLeastSquares(t.Context(), p, []float64{2, 1, 0}, tr.Settings{})).Objective
	for _, start := range [][]float64{{0, 0, 0}, {0, 1, 0}, {1, 1, 1e-30}, {1e-12, 1, 1}, {1e6, 1, 1}, {1, 30, 0}} {
		r := must(tr.MinimizeLeastSquares(t.Context(), p, start, tr.Settings{}))
		if r.Status != tr.Converged || r.Objective > want*(1+1e-6) {
			t.Errorf("from %v: %+v, want %g", start, r, want)
		}
	}
}

func TestUnknownsThatTheDataCannotTellApart(t *testing.T) {
	// Only x0 * x1 matters, and x2 not at all. The best line through 0 has the slope 31/14.
	p := analytic(3, 3, func(k int, x vector) complex128 { return x[0]*x[1]*c(float64(k+1)) - vector{2, 4, 7}[k] })
	r := must(tr.MinimizeLeastSquares(t.Context(), p, []float64{1, 1, 5}, tr.Settings{}))
	if r.Status != tr.Converged || math.Abs(r.X[0]*r.X[1]-31.0/14) > 1e-6 || math.Abs(r.X[0]-r.X[1]) > 0.01 || r.X[2] != 5 || r.Gradients > 10 {
		t.Errorf("%+v", r)
	}
	p.Regularizer = prox.L0{Weights: []float64{0, 0, 1e-3}}
	if r := must(tr.MinimizeLeastSquares(t.Context(), p, []float64{1, 1, 5}, tr.Settings{})); r.X[2] != 0 {
		t.Errorf("l0 kept an unknown with no effect: %+v", r)
	}
}

func TestTypicalSizesBoundTheStep(t *testing.T) {
	p := analytic(1, 1, func(_ int, x vector) complex128 { return x[0] - 100 })
	p.Typical = []float64{2}
	r := must(tr.MinimizeLeastSquares(t.Context(), p, nil, tr.Settings{Radius: 100, MaxIterations: 1}))
	if r.X[0] < 1 || r.X[0] > 2 {
		t.Errorf("the first step went to %g, want nearly 2", r.X[0])
	}
	if r := must(tr.MinimizeLeastSquares(t.Context(), p, nil, tr.Settings{})); math.Abs(r.X[0]-100) > 1e-9 {
		t.Errorf("%+v", r)
	}
}

func TestJacobianThatIsNotFiniteAtTheStart(t *testing.T) {
	p := decay([3]float64{1, 1, 1})
	p.Jacobian = func(dst, _ []float64) { dst[4] = math.Inf(1) }
	if _, err := tr.MinimizeLeastSquares(t.Context(), p, nil, tr.Settings{}); !errors.Is(err, tr.ErrStart) {
		t.Errorf("got %v", err)
	}
}

// The optimum on the true support, from the truth, is the reference. Any other
// support either pays 1 for a third term or cannot oscillate like the data.
func TestFitzHughNagumoSupport(t *testing.T) {
	const draws = 100
	found, jacobians := 0, []int{}
	for seed := range uint64(draws) {
		data := must(paper.NewFHN(seed))
		p := tr.LeastSquares{Rows: len(data.Data), Residuals: data.Residuals, Jacobian: data.Jacobian, Regularizer: prox.L0{Weight: 1}}
		r := must(tr.MinimizeLeastSquares(t.Context(), p, []float64{1, 1, 1, 1, 1}, tr.Settings{}))
		p.Regularizer = prox.Box{Lower: []float64{0, 0, 0, 0, 0}, Upper: []float64{0, 9, 9, 0, 0}}
		best := must(tr.MinimizeLeastSquares(t.Context(), p, paper.FHNTruth[:], tr.Settings{})).Objective + 2
		if r.Status == tr.Converged && r.X[0] == 0 && r.X[3] == 0 && r.X[4] == 0 && r.Objective <= best*(1+1e-6) {
			found++
		}
		jacobians = append(jacobians, r.Gradients)
	}
	slices.Sort(jacobians)
	t.Logf("found %d of %d, with a median of %d Jacobians and at most %d", found, draws, jacobians[draws/2], jacobians[draws-1])
	if found < 98 || jacobians[draws/2] > 40 {
		t.Error("want at least 98, with a median of at most 40")
	}
}
