package tr_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/tr"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/optimize/functions"
)

type function interface {
	Func(x []float64) float64
	Grad(dst, x []float64)
}

type standardProblem struct {
	function
	start   []float64
	minimum float64
}

func (p standardProblem) name() string {
	return fmt.Sprintf("%T", p.function)[len("functions."):] + fmt.Sprint("/", len(p.start))
}

// The starts and the minima are those of Moré, Garbow and Hillstrom, and two far starts.
// Those of BiggsEXP5, BiggsEXP6 and Trigonometric are the local minima that descent leads to.
var standard = []standardProblem{
	{functions.Beale{}, []float64{1, 1}, 0},
	{functions.BiggsEXP2{}, []float64{1, 2}, 0},
	{functions.BiggsEXP3{}, []float64{1, 2, 1}, 0},
	{functions.BiggsEXP4{}, []float64{1, 2, 1, 1}, 0},
	{functions.BiggsEXP5{}, []float64{1, 2, 1, 1, 1}, 2.64999e-3},
	{functions.BiggsEXP6{}, []float64{1, 2, 1, 1, 1, 1}, 5.65565e-3},
	{functions.Box3D{}, []float64{0, 10, 20}, 0},
	{functions.BrownAndDennis{}, []float64{25, 5, -5, -1}, 85822.2},
	{functions.BrownBadlyScaled{}, []float64{1, 1}, 0},
	{functions.ExtendedPowellSingular{}, []float64{3, -1, 0, 1, 3, -1, 0, 1}, 0},
	{functions.ExtendedRosenbrock{}, []float64{-1.2, 1}, 0},
	{functions.ExtendedRosenbrock{}, []float64{-120, 100, 50}, 0},
	{functions.ExtendedRosenbrock{}, []float64{1e4, 1e4}, 0},
	{functions.Gaussian{}, []float64{0.4, 1, 0}, 1.12793e-8},
	{functions.GulfResearchAndDevelopment{}, []float64{5, 2.5, 0.15}, 0},
	{functions.HelicalValley{}, []float64{-1, 0, 0}, 0},
	{functions.PenaltyI{}, []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10}, 7.08765e-5},
	{functions.PenaltyII{}, slices.Repeat([]float64{0.5}, 4), 9.37629e-6},
	{functions.PenaltyII{}, slices.Repeat([]float64{0.5}, 10), 2.93660e-4},
	{functions.PowellBadlyScaled{}, []float64{0, 1}, 0},
	{functions.Sphere{}, []float64{1, 2, 3, 4, 5}, 0},
	{functions.Trigonometric{}, slices.Repeat([]float64{0.1}, 10), 2.79506e-5},
	{functions.VariablyDimensioned{}, []float64{0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0}, 0},
	{functions.Watson{}, make([]float64, 6), 2.28767e-3},
	{functions.Watson{}, make([]float64, 9), 1.39976e-6},
	{functions.Wood{}, []float64{-3, -1, -3, -1}, 0},
}

func TestStandardProblems(t *testing.T) {
	for name, settings := range map[string]tr.Settings{
		"defaults": {},
		"2-norm":   {Region: tr.TwoNorm},
		"sr1":      {Curvature: tr.LSR1},
		"hessian":  {},
		"bounds":   {},
		"faint l1": {},
	} {
		for _, p := range standard {
			problem := optimize.Problem{Func: p.Func, Grad: p.Grad}
			if name == "hessian" {
				exact, ok := p.function.(interface {
					Hess(*mat.SymDense, []float64)
				})
				if !ok {
					continue
				}
				problem.Hess = exact.Hess
			}
			converted := tr.FromGonum(problem, len(p.start))
			switch name {
			case "bounds":
				converted.Upper = slices.Repeat([]float64{1e9}, len(p.start))
			case "faint l1": // rules out the short way for h = 0
				converted.Regularizer = prox.L1{Weight: 1e-16}
			}
			r, err := tr.Minimize(t.Context(), converted, p.start, settings)
			if p.name() == "PowellBadlyScaled/2" && (name == "sr1" || name == "faint l1") && err == nil && (r.Status == tr.Stalled || r.Status == tr.IterationLimit) {
				continue // a condition number of 1e17 is past any product with B, and the status says so
			}
			if err != nil || r.Status != tr.Converged || r.Objective > p.minimum*(1+1e-4)+1e-8 {
				t.Errorf("%s %s: %v at %g, want %g (%v)", name, p.name(), r.Status, r.Objective, p.minimum, err)
			}
			if name == "defaults" && r.Evaluations > 2*r.Gradients+40*len(p.start) {
				t.Errorf("%s: %d values of f for %d gradients", p.name(), r.Evaluations, r.Gradients)
			}
		}
	}
}

func TestUnitsOfTheObjectiveDoNotMatter(t *testing.T) {
	for _, unit := range []float64{1e-12, 1e-4, 1e6, 1e14} {
		f := functions.ExtendedRosenbrock{}
		r, err := tr.Minimize(t.Context(), tr.Problem{
			Func: func(x []float64) float64 { return unit * (1 + f.Func(x)) },
			Grad: func(dst, x []float64) {
				f.Grad(dst, x)
				dst[0], dst[1] = unit*dst[0], unit*dst[1]
			},
		}, []float64{-1.2, 1}, tr.Settings{})
		if err != nil || r.Status != tr.Converged || math.Abs(r.X[0]-1) > 1e-3 || r.Gradients > 80 {
			t.Errorf("unit %g: %+v, %v", unit, r, err)
		}
	}
}

func TestGonumProblemWithoutGradient(t *testing.T) {
	r, err := tr.Minimize(t.Context(), tr.FromGonum(optimize.Problem{Func: functions.Beale{}.Func}, 2), []float64{1, 1}, tr.Settings{})
	if err != nil || math.Hypot(r.X[0]-3, r.X[1]-0.5) > 1e-5 {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestCheckGradient(t *testing.T) {
	for _, p := range standard {
		x := slices.Clone(p.start)
		for i := range x {
			x[i] += 0.1 * math.Sin(float64(i+1))
		}
		if err := tr.CheckGradient(tr.Problem{Func: p.Func, Grad: p.Grad}, x); err != nil {
			t.Errorf("%s: %v", p.name(), err)
		}
		wrong := func(dst, x []float64) {
			p.Grad(dst, x)
			dst[0] *= 1.01
		}
		if tr.CheckGradient(tr.Problem{Func: p.Func, Grad: wrong}, x) == nil {
			t.Errorf("%s: an error of 1%% passed", p.name())
		}
	}
	// At a minimum the gradient is 0 and no relative test applies.
	f := functions.ExtendedRosenbrock{}
	if err := tr.CheckGradient(tr.Problem{Func: f.Func, Grad: f.Grad}, []float64{1, 1}); err != nil {
		t.Error(err)
	}
}

// BenchmarkSmooth sets the defaults beside gonum's L-BFGS, with the same memory.
// Both stop at a gradient of 1e-6: ours in the 2-norm, gonum's in the looser max-norm.
func BenchmarkSmooth(b *testing.B) {
	long := standardProblem{functions.ExtendedRosenbrock{}, slices.Repeat([]float64{2}, 1000), 0}
	for name, problems := range map[string][]standardProblem{"standard": standard, "rosenbrock1000": {long}} {
		measure := func(solver string, solve func(k int) (values, gradients int, f float64)) {
			b.Run(name+"/"+solver, func(b *testing.B) {
				b.ReportAllocs()
				var values, gradients, solved int
				for b.Loop() {
					values, gradients, solved = 0, 0, 0
					for k, p := range problems {
						v, g, f := solve(k)
						if values, gradients = values+v, gradients+g; f <= p.minimum*(1+1e-4)+1e-8 {
							solved++
						}
					}
				}
				b.ReportMetric(float64(values), "values")
				b.ReportMetric(float64(gradients), "gradients")
				b.ReportMetric(float64(solved), "solved")
			})
		}
		var solvers []*tr.Solver
		for _, p := range problems {
			solvers = append(solvers, must(tr.New(tr.Problem{Size: len(p.start), Func: p.Func, Grad: p.Grad}, tr.Settings{Absolute: 1e-6})))
		}
		measure("tr", func(k int) (int, int, float64) {
			r := must(solvers[k].Solve(b.Context(), problems[k].start))
			return r.Evaluations, r.Gradients, r.Objective
		})
		measure("gonum", func(k int) (int, int, float64) {
			p := problems[k]
			settings := &optimize.Settings{GradientThreshold: 1e-6, Converger: optimize.NeverTerminate{}, MajorIterations: 10000}
			// A line search that ends in rounding is an error there, but still has a result.
			r, _ := optimize.Minimize(optimize.Problem{Func: p.Func, Grad: p.Grad}, p.start, settings, &optimize.LBFGS{Store: 10})
			return r.FuncEvaluations, r.GradEvaluations, r.F
		})
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestBadScalingIsNotTakenForConvergence(t *testing.T) {
	f := functions.PowellBadlyScaled{}
	for _, curvature := range []tr.Curvature{tr.LBFGS, tr.LSR1} {
		for _, h := range []prox.Regularizer{nil, prox.L1{Weight: 1e-16}, prox.L0{Weight: 1e-16}, prox.MCP{Weight: 1e-16}, prox.Ball{Radius: 100}} {
			settings := tr.Settings{Curvature: curvature}
			r := must(tr.Minimize(t.Context(), tr.Problem{Func: f.Func, Grad: f.Grad, Regularizer: h}, []float64{0, 1}, settings))
			if t.Logf("curvature %d, %T: %v at %g", curvature, h, r.Status, r.Objective); r.Status == tr.Converged && r.Objective > 1e-8 {
				t.Errorf("curvature %d, %T: converged at %g, and the least is 0", curvature, h, r.Objective)
			}
		}
	}
}
