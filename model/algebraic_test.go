package model

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

// equations makes entries of lines such as "x: 1 - x".
func equations(lines ...string) (list []Equation) {
	for _, line := range lines {
		name, text, _ := strings.Cut(line, ": ")
		list = append(list, Equation{name, text})
	}
	return list
}

// stepAndDerivatives returns, from one engine, a step of a model with one state and one input, and its first and second derivatives.
func stepAndDerivatives(m *Model, backend program.Backend, parallel bool) func(x, u float64) []float64 {
	g := expr.New()
	z := []expr.Node{g.Var(0, 0), g.Var(0, program.Lanes)}
	roots := m.def().Advance(g, 1, 0.01, expr.Zero, z[:1], z[1:], nil)
	gradient := g.Adjoint(roots, []expr.Node{expr.One}, z)
	roots = slices.Concat(roots, g.Jacobian(roots, z)[0], gradient, slices.Concat(g.Jacobian(gradient, z)...))
	spec := program.Spec{Steps: []int{1, 1}, Parallel: parallel}
	for i, root := range roots {
		spec.Stores = append(spec.Stores, program.Store{Array: 1, Index: i * program.Lanes, Value: root})
	}
	runner := backend.Compile(g, spec).NewRunner()
	return func(x, u float64) (results []float64) {
		in, out := make([]float64, 2*program.Lanes), make([]float64, len(roots)*program.Lanes)
		in[1], in[program.Lanes+1] = x, u
		runner.Run(2, in, out)
		for i := range roots {
			results = append(results, out[i*program.Lanes+1])
		}
		return results
	}
}

func TestAlgebraicUnknownsMatchTheirClosedForms(t *testing.T) {
	for closed, algebraic := range map[string][]Equation{
		"log(1 + 3*u*x)":          equations("z: exp(z) = 1 + 3*u*x"),
		"sqrt(x*u)":               equations("z: z*abs(z) = x*u"),
		"exp(x - u)":              equations("z: log(z) + u = x"),
		"(x + u)^2":               equations("z: sqrt(z) = x + u"),
		"0.026*log(1 + 1e12*x*u)": equations("z: 1e-12*(exp(z/0.026) - 1) = x*u"),
		"log(1 + 1e-9*x)*1e9*u":   equations("z: z = 1e9*w*u", "w: exp(w) - 1 = 1e-9*x"),
		"tan(0.4*x)*u + 30":       equations("z: atan((z - 30)/u) = 0.4*x"),
		"x*cos(u) + sin(u)":       equations("z: cos(u)*z - sin(u)*w = x", "w: sin(u)*z + cos(u)*w = 1"),
		"log((x + u + 4)/2)":      equations("z: 1e9*(exp(z) + w^3) = 1e9*(x + 4)", "w: 1e-9*(exp(z) - w^3) = 1e-9*u"),
		"log(x + log(2 + u))":     equations("z: exp(w) = 2 + u", "w: exp(z) = twice - w + x"),
		"if(x > 1, x/u, x/2)":     equations("z: if(x > 1, u*z, 2*z) = x"),
	} {
		e := Equations{Inputs: []string{"u"}, Algebraic: algebraic, Dynamics: equations("x: z")}
		if len(algebraic) > 1 {
			e.Signals = equations("twice: 2*w")
		}
		m, twin := mustParse(t, e), mustParse(t, Equations{Inputs: e.Inputs, Dynamics: equations("x: " + closed)})
		for i, backend := range program.Backends() {
			solved, written := stepAndDerivatives(m, backend, i%2 == 0), stepAndDerivatives(twin, backend, false)
			for _, at := range [][2]float64{{0.3, 0.7}, {2.5, 1}, {1.5, math.Pi / 2}} {
				got, want := solved(at[0], at[1]), written(at[0], at[1])
				tolerance := 1e-11
				if strings.Contains(closed, "1e-9") {
					tolerance = 1e-7 // all that the closed form itself has
				}
				if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) <= tolerance*(1+math.Abs(b)) }) {
					t.Errorf("%s on %v at %v:\n got %v\nwant %v", closed, backend, at, got, want)
				}
			}
		}
		evaluator, dst, x := m.NewEvaluator(), make([]float64, 2), []float64{0.3}
		if n := testenv.Allocations(nil, func() { evaluator.Jacobian(dst, 0, x, x) }); n != 0 {
			t.Errorf("%s: an evaluation allocates", closed)
		}
	}
}

func TestRootsAtTheEdges(t *testing.T) {
	for _, c := range []struct {
		equation       string
		guess, x, want float64
	}{
		{"z^2 = x", 1, 4, 2}, {"z^2 = x", -1, 4, -2}, {"z^2 = x", 0, -1, math.NaN()}, {"z^2 = x", 1, -1e-6, math.NaN()},
		{"z*abs(z) = x", 0, 0, 0}, {"z*abs(z) = x", 1, 0, 0}, {"z*abs(z) = x", 0, -9, -3}, {"z^3 = x", 0, 1e30, 1e10},
		{"exp(z) = x", 0, -1, math.NaN()}, {"exp(z) = x", 0, math.NaN(), math.NaN()}, {"tanh(z) = x", 0, 2, math.NaN()},
		{"z + sign(z) = x", 0, 3, 2}, {"z + sign(z) = x", 0, 0.5, math.NaN()}, {"max(z - 5, 0) = x", 0, 2, 7},
		{"sqrt(z) + 1 = x", 0, 0.5, math.NaN()}, {"exp(z) = x", 0, 1e-20, math.Log(1e-20)},
	} {
		m := mustParse(t, Equations{Algebraic: equations("z: " + c.equation), Guesses: []Parameter{{"z", c.guess}}, Dynamics: equations("x: z")})
		got, slope := make([]float64, 1), make([]float64, 1)
		m.NewEvaluator().Derivative(got, 0, []float64{c.x}, nil)
		m.NewEvaluator().Jacobian(slope, 0, []float64{c.x}, nil)
		if math.IsNaN(got[0]) != math.IsNaN(c.want) || math.Abs(got[0]-c.want) > 1e-14*(1+math.Abs(c.want)) || !math.IsNaN(c.want) && math.IsNaN(slope[0]-slope[0]) {
			t.Errorf("%s from %v at %v: got %v with a slope of %v, want %v", c.equation, c.guess, c.x, got[0], slope[0], c.want)
		}
	}
}

// Each entry of the matrix is a state, and many are 0, so no choice of pivots serves for all.
func TestLinearSystemsPivotAsTheyRun(t *testing.T) {
	const n = 5
	m := mustParse(t, Equations{
		Algebraic: equations("z[i=1..5]: sum(j=1..5, A[i, j]*z[j]) = i"),
		Dynamics:  equations("A[1..5, 1..5]: 0"),
	})
	if m.spec().Graph.Calls() {
		t.Error("a linear system iterates")
	}
	rng, e := rand.New(rand.NewPCG(1, 1)), m.NewEvaluator()
	for range 200 {
		a, got := make([]float64, n*n), make([]float64, n)
		for i, j := range rng.Perm(n) {
			a[i*n+j] = 3
			a[i*n+rng.IntN(n)] += rng.Float64()
		}
		var want mat.VecDense
		if err := want.SolveVec(mat.NewDense(n, n, a), mat.NewVecDense(n, []float64{1, 2, 3, 4, 5})); err != nil {
			t.Fatal(err)
		}
		if e.Signals(got, 0, a, nil); !mat.EqualApprox(mat.NewVecDense(n, got), &want, 1e-13) {
			t.Fatalf("got %v, want %v", got, want.RawVector().Data)
		}
	}
}

func TestAMassMatrixCostsNoMoreThanCramersRule(t *testing.T) {
	shared := equations("m12: 0.15*cos(a)", "m13: 0.05*cos(b)", "m23: 0.025*cos(a - b)", "r1: u + v^2*sin(a)", "r2: sin(a)", "r3: sin(b)")
	e := Equations{Parameters: []Parameter{{"m1", 1}, {"m2", 0.07}, {"m3", 0.017}}, Inputs: []string{"u"}, Dynamics: equations("v: p", "a: q", "b: r")}
	solved, written := e, e
	solved.Signals, solved.Algebraic = shared, equations("p: m1*p + m12*q + m13*r = r1", "q: m12*p + m2*q + m23*r = r2", "r: m13*p + m23*q + m3*r = r3")
	written.Signals = slices.Concat(shared, equations("c11: m2*m3 - m23^2", "c12: m13*m23 - m12*m3", "c13: m12*m23 - m13*m2",
		"c22: m1*m3 - m13^2", "c23: m12*m13 - m1*m23", "c33: m1*m2 - m12^2", "det: m1*c11 + m12*c12 + m13*c13",
		"p: (c11*r1 + c12*r2 + c13*r3)/det", "q: (c12*r1 + c22*r2 + c23*r3)/det", "r: (c13*r1 + c23*r2 + c33*r3)/det"))
	if got, want := mustParse(t, solved).spec().Graph.Len(), mustParse(t, written).spec().Graph.Len(); got > want {
		t.Errorf("%d nodes, against %d by hand", got, want)
	}
}

func TestALongChainOfNonlinearEquations(t *testing.T) {
	m := mustParse(t, Equations{
		Parameters: []Parameter{{"n", 200}},
		Algebraic:  equations("z[i=1..n]: if(i > 1, z[i-1], x) - 2*z[i] + if(i < n, z[i+1], 0) = z[i]^3/n"),
		Dynamics:   equations("x: z[1]"),
	})
	z := make([]float64, 202)
	z[0] = 5
	m.NewEvaluator().Signals(z[1:], 0, []float64{z[0]}, nil)
	for i := 1; i <= 200; i++ {
		if residual := z[i-1] - 2*z[i] + z[i+1] - z[i]*z[i]*z[i]/200; !(math.Abs(residual) < 1e-13) {
			t.Fatalf("equation %d is off by %v", i, residual)
		}
	}
}

func TestAlgebraicFaults(t *testing.T) {
	for want, algebraic := range map[string][]Equation{
		"the equation of `force` does not determine any algebraic unknown": equations("force: x^2 = 1"),
		"the equations of `a` and `c` have only `a` to solve for":          equations("a: a = x", "b: b + c = 1", "c: a^2 = 2"),
		"the equations of `a` and `b` are singular":                        equations("a: a + x*b = 1", "b: 0.1*a/x + 0.1*b = x", "c: c = a"),
		"the equations of `p` and `q` are singular":                        equations("p: exp(p + q) = x", "q: p + q = 1"),
		"an equation needs two sides":                                      equations("a: x + 1"),
		"an equation has one `=`":                                          equations("a: a = x = 1"),
		"`z[7]` and 143 more must be solved together":                      equations("z[i=1..150]: sum(j=1..150, z[j]*sin(i*j*j)) = x"),
	} {
		if _, err := Parse(Equations{Algebraic: algebraic, Dynamics: equations("x: 1")}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
