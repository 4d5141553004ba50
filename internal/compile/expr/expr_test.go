package expr

import (
	"math"
	"math/rand/v2"
	"testing"
)

func evalAt(g *Graph, x []float64, roots ...Node) []float64 {
	return g.Eval(roots, func(_, i int) float64 { return x[i] })
}

func near(got, want, tolerance float64) bool {
	return got == want || math.Abs(got-want) <= tolerance*(1+math.Abs(want)) && !math.IsInf(want, 0)
}

// drawn is a random formula as a node, and as a function that no rule has simplified.
type drawn struct {
	node  Node
	plain func(x []float64) float64
}

func draw(g *Graph, rng *rand.Rand, depth int) drawn {
	if depth == 0 || rng.IntN(6) == 0 {
		if i := rng.IntN(5); i < 3 {
			return drawn{g.Var(0, i), func(x []float64) float64 { return x[i] }}
		}
		v := []float64{0, 1, -1, 2, -2, 3, 0.5, -0.5, 1.5, -1.5, 0.3, -7}[rng.IntN(12)]
		return drawn{g.Const(v), func([]float64) float64 { return v }}
	}
	op := Neg + Op(rng.IntN(int(Select-Neg)+1))
	if rng.IntN(2) == 0 || op == Fetch || op == Call || op == Pack || op == Carry {
		op = []Op{Neg, Add, Sub, Mul, Div, Pow}[rng.IntN(6)]
	}
	zero := drawn{Zero, func([]float64) float64 { return 0 }}
	args := [3]drawn{zero, zero, zero}
	for i := range op.Arity() {
		args[i] = draw(g, rng, depth-1)
	}
	return drawn{g.Apply(op, args[0].node, args[1].node, args[2].node), func(x []float64) float64 {
		a, b, c := args[0].plain(x), args[1].plain(x), args[2].plain(x)
		// The rules hold for finite values, and do not keep the sign of a zero.
		v := op.Eval(a, b, c)
		if math.IsNaN(a+b+c) || math.Abs(v) > 1e4 || op == Atan2 && a == 0 {
			return math.NaN()
		}
		return v
	}}
}

func drawPoint(rng *rand.Rand) []float64 {
	return []float64{rng.NormFloat64(), rng.NormFloat64(), 0.1 + rng.Float64()}
}

func TestSimplifyingKeepsValues(t *testing.T) {
	rng, checked := rand.New(rand.NewPCG(1, 1)), 0
	for trial := range 20000 {
		g := New()
		f, x := draw(g, rng, 4), drawPoint(rng)
		if want := f.plain(x); !math.IsNaN(want) {
			checked++
			if got := evalAt(g, x, f.node)[0]; !near(got, want, 1e-9) {
				t.Fatalf("trial %d: got %v, want %v", trial, got, want)
			}
		}
	}
	if checked < 5000 {
		t.Errorf("only %d formulas were defined", checked)
	}
}

func TestDerivativesMatchDifferences(t *testing.T) {
	rng, checked := rand.New(rand.NewPCG(2, 2)), 0
	for trial := range 10000 {
		g := New()
		f, x, vars := draw(g, rng, 3), drawPoint(rng), g.Vars(0, 3)
		roots := []Node{f.node}
		forward := evalAt(g, x, g.Jacobian(roots, vars)[0]...)
		reverse := evalAt(g, x, g.Adjoint(roots, []Node{g.Const(2)}, vars)...)
		along := evalAt(g, x, g.Tangent(roots, vars, []Node{One, g.Const(-2), vars[0]})...)[0]
		var want [3]float64
		smooth := !math.IsNaN(f.plain(x))
		for j := range x {
			difference := func(h float64) float64 {
				up, down := [3]float64(x), [3]float64(x)
				up[j], down[j] = x[j]+h, x[j]-h
				return (f.plain(up[:]) - f.plain(down[:])) / (2 * h)
			}
			want[j] = difference(1e-6)
			smooth = smooth && near(difference(1e-5), want[j], 1e-7)
		}
		// A part that stays on a singularity has no slope by the chain rule, whatever differences say.
		if !smooth || math.IsNaN(forward[0]+forward[1]+forward[2]+reverse[0]+reverse[1]+reverse[2]) && singular(g, x, f.node) {
			continue
		}
		checked++
		for j := range x {
			if !near(forward[j], want[j], 1e-6) || !near(reverse[j]/2, want[j], 1e-6) {
				t.Fatalf("trial %d, variable %d: forward %v, reverse %v, differences %v", trial, j, forward[j], reverse[j]/2, want[j])
			}
		}
		if want := forward[0] - 2*forward[1] + x[0]*forward[2]; !near(along, want, 1e-9) {
			t.Fatalf("trial %d: tangent %v, want %v", trial, along, want)
		}
	}
	if checked < 5000 {
		t.Errorf("only %d formulas were smooth", checked)
	}
}

// singular reports whether some operation under root is where it has no derivative.
func singular(g *Graph, x []float64, root Node) bool {
	for n, live := range g.Live([]Node{root}) {
		d := g.Def(Node(n))
		a := evalAt(g, x, d.A)[0]
		if live && ((d.Op == Sqrt || d.Op == Pow) && a <= 0 || (d.Op == Asin || d.Op == Acos) && math.Abs(a) == 1) {
			return true
		}
	}
	return false
}

func TestSlopesStayFiniteWhereGuarded(t *testing.T) {
	g := New()
	x := g.Var(0, 0)
	positive, root := g.Binary(Less, Zero, x), g.Unary(Sqrt, x)
	for _, c := range []struct {
		name     string
		f        Node
		at, want float64
	}{
		{"sqrt(max(x, 0))", g.Unary(Sqrt, g.Binary(Max, x, Zero)), -1, 0},
		{"x sqrt(x^2)", g.Mul(x, g.Unary(Sqrt, g.Mul(x, x))), 0, 0},
		{"max(x, 0)^0.7", g.Binary(Pow, g.Binary(Max, x, Zero), g.Const(0.7)), -1, 0},
		{"x |x|^0.8", g.Mul(x, g.Binary(Pow, g.Unary(Abs, x), g.Const(0.8))), 0, 0},
		{"x^1.5", g.Binary(Pow, x, g.Const(1.5)), 0, 0},
		{"x^-1.5", g.Binary(Pow, x, g.Const(-1.5)), 1, -1.5},
		{"0^x", g.Binary(Pow, Zero, x), 2, 0},
		{"x sqrt(x) if x > 0, else x", g.Select(positive, g.Mul(x, root), x), -1, 1},
		{"sin(log(x)) if x > 0, else 3", g.Select(positive, g.Unary(Sin, g.Unary(Log, x)), g.Const(3)), -1, 0},
		{"max(sqrt(x), 1)", g.Binary(Max, root, One), 0, 0},
	} {
		roots, vars := []Node{c.f}, []Node{x}
		got := evalAt(g, []float64{c.at}, g.Jacobian(roots, vars)[0][0], g.Adjoint(roots, []Node{One}, vars)[0])
		if got[0] != c.want || got[1] != c.want {
			t.Errorf("slope of %s at %v: forward and reverse %v, want %v", c.name, c.at, got, c.want)
		}
	}
}

func TestEqualExpressionsAreOneNode(t *testing.T) {
	g := New()
	x, y := g.Var(0, 0), g.Var(0, 1)
	for i, pair := range [][2]Node{
		{g.Add(x, y), g.Add(y, x)},
		{g.Mul(g.Neg(x), g.Neg(y)), g.Mul(y, x)},
		{g.Binary(Pow, x, g.Const(2)), g.Mul(x, x)},
		{g.Const(math.NaN()), g.Div(Zero, Zero)},
		{g.Jacobian([]Node{g.Unary(Sin, x)}, []Node{y})[0][0], Zero},
	} {
		if pair[0] != pair[1] {
			t.Errorf("pair %d is two nodes", i)
		}
	}
}

func TestImportSubstitutes(t *testing.T) {
	src, g := New(), New()
	f := src.Sub(src.Unary(Exp, src.Var(0, 0)), src.Var(1, 0))
	copied := g.Import(src, []Node{f}, func(array, _ int) Node { return []Node{g.Mul(g.Var(0, 0), g.Var(0, 1)), One}[array] })[0]
	if got, want := evalAt(g, []float64{2, 3}, copied)[0], math.Exp(6)-1; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if uses := g.Depends(func(_, index int) bool { return index == 1 }); !uses[copied] || uses[g.Var(0, 0)] {
		t.Errorf("Depends gave %v", uses)
	}
}
