package program

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// apply computes op on each pair of a and b, on every back end, in scalars and in vectors.
func apply(op expr.Op, a, b []float64, check func(backend Backend, i int, got float64)) {
	g := expr.New()
	second := expr.Zero
	if op.Arity() == 2 {
		second = g.Var(1, 0)
	}
	spec := Spec{Steps: []int{1, 1, 1}, Stores: []Store{{2, 0, g.Binary(op, g.Var(0, 0), second)}}}
	padding := make([]float64, Lanes)
	for _, backend := range Backends() {
		for _, spec.Parallel = range []bool{false, true} {
			out := make([]float64, len(a)+Lanes)
			backend.Compile(g, spec).NewRunner().Run(len(a), append(a, padding...), append(b, padding...), out)
			for i := range a {
				check(backend, i, out[i])
			}
		}
	}
}

func ulps(got, want float64) float64 {
	if got == want || math.IsNaN(got) && math.IsNaN(want) {
		return 0
	}
	size := math.Abs(want)
	if e := math.Abs(got-want) / (size - math.Nextafter(size, -1)); !math.IsNaN(e) {
		return e
	}
	return math.Inf(1)
}

// The oracle works in 256 bits, since package math is itself off by many units in places.
func long(x float64) *big.Float      { return new(big.Float).SetPrec(256).SetFloat64(x) }
func add(a, b *big.Float) *big.Float { return long(0).Add(a, b) }
func sub(a, b *big.Float) *big.Float { return long(0).Sub(a, b) }
func mul(a, b *big.Float) *big.Float { return long(0).Mul(a, b) }
func quo(a, b *big.Float) *big.Float { return long(0).Quo(a, b) }

// longWave returns cosh x and sinh x if sign is 1, and cos x and sin x if it is
// -1, from the series of a small part of x and the formulas for doubling.
func longWave(x *big.Float, sign float64) (even, odd *big.Float) {
	halvings := max(0, x.MantExp(nil)+8)
	x = long(0).SetMantExp(x, -halvings)
	even, odd = long(1), x
	for k, term := 2.0, x; k < 20; k += 2 {
		term = quo(mul(term, x), long(sign*k))
		even = add(even, term)
		term = quo(mul(term, x), long(k+1))
		odd = add(odd, term)
	}
	for range halvings {
		even, odd = add(mul(even, even), mul(long(sign), mul(odd, odd))), mul(long(2), mul(even, odd))
	}
	return even, odd
}

func longExp(x *big.Float) *big.Float {
	if x.Sign() < 0 {
		return quo(long(1), longExp(sub(long(0), x)))
	}
	return add(longWave(x, 1))
}

// longLog and longAngle improve a guess by Newton's method.
func longLog(x float64) *big.Float {
	m, e := math.Frexp(x)
	y := long(math.Log(m) + float64(e)*math.Ln2)
	for range 2 {
		y = add(y, sub(quo(long(x), longExp(y)), long(1)))
	}
	return y
}

func longAngle(y, x *big.Float) *big.Float {
	roundedY, _ := y.Float64()
	roundedX, _ := x.Float64()
	guess := long(math.Atan2(roundedY, roundedX))
	cos, sin := longWave(guess, -1)
	return add(guess, quo(sub(mul(y, cos), mul(x, sin)), add(mul(x, cos), mul(y, sin))))
}

func exact(op expr.Op, a, b float64) float64 {
	x := long(a)
	other := func() *big.Float { return long(0).Sqrt(sub(long(1), mul(x, x))) }
	var y *big.Float
	switch op {
	case expr.Sin, expr.Cos, expr.Tan:
		cos, sin := longWave(x, -1)
		y = map[expr.Op]*big.Float{expr.Sin: sin, expr.Cos: cos, expr.Tan: quo(sin, cos)}[op]
	case expr.Sinh, expr.Cosh, expr.Tanh:
		cosh, sinh := longWave(x, 1)
		y = map[expr.Op]*big.Float{expr.Sinh: sinh, expr.Cosh: cosh, expr.Tanh: quo(sinh, cosh)}[op]
	case expr.Exp:
		y = longExp(x)
	case expr.Log:
		y = longLog(a)
	case expr.Pow:
		y = longExp(mul(long(b), longLog(a)))
	case expr.Asin:
		y = longAngle(x, other())
	case expr.Acos:
		y = longAngle(other(), x)
	case expr.Atan:
		y = longAngle(x, long(1))
	case expr.Atan2:
		y = longAngle(x, long(b))
	}
	rounded, _ := y.Float64()
	return rounded
}

func TestInlinedFunctionsAreAccurate(t *testing.T) {
	if !Native() {
		t.Skip("the interpreter calls package math")
	}
	rng := rand.New(rand.NewPCG(1, 2))
	within := func(size float64) float64 { return size * (2*rng.Float64() - 1) }
	spread := func(size float64) float64 { // near 1, near size, or of any magnitude below it
		return []float64{within(min(size, 2)), within(size), within(size) * math.Exp2(-60*rng.Float64())}[rng.IntN(3)]
	}
	one := func(size float64) func() (a, b float64) { return func() (a, b float64) { return spread(size), 0 } }
	angle := func() (a, b float64) {
		return []float64{spread(ir.LargestAngle), within(20), math.Round(within(1000)) * math.Pi / 2}[rng.IntN(3)], 0
	}
	positive := func() float64 { return math.Exp2(spread(1048)-25*float64(rng.IntN(2))) / 2 }
	power := func(size float64) func() (a, b float64) {
		return func() (a, b float64) {
			a = min(positive(), 1e300)
			return a, within(size) / max(1e-9, math.Abs(math.Log(a)))
		}
	}
	for _, c := range []struct {
		name  string
		op    expr.Op
		draw  func() (a, b float64)
		limit float64
	}{
		{"sin", expr.Sin, angle, 2}, {"cos", expr.Cos, angle, 2}, {"tan", expr.Tan, angle, 4},
		{"asin", expr.Asin, one(1), 3}, {"acos", expr.Acos, one(1), 3}, {"atan", expr.Atan, one(1e6), 3},
		{"sinh", expr.Sinh, one(712), 3}, {"cosh", expr.Cosh, one(712), 2}, {"tanh", expr.Tanh, one(25), 3},
		{"exp", expr.Exp, one(750), 3},
		{"log", expr.Log, func() (a, b float64) { return min(positive(), math.MaxFloat64), 0 }, 2},
		{"atan2", expr.Atan2, func() (a, b float64) { return spread(10), spread(10) }, 3},
		{"pow", expr.Pow, power(40), 4}, {"pow near overflow", expr.Pow, power(700), 24},
	} {
		const samples = 1000
		a, b, want := make([]float64, samples), make([]float64, samples), make([]float64, samples)
		for i := range a {
			a[i], b[i] = c.draw()
			want[i] = exact(c.op, a[i], b[i])
		}
		worst := 0.0
		apply(c.op, a, b, func(backend Backend, i int, got float64) {
			if backend == (Backend{}) {
				return
			}
			e := ulps(got, want[i])
			if worst = max(worst, e); e > c.limit {
				t.Fatalf("%v: %s(%v, %v) = %v, want %v: off by %v units", backend, c.name, a[i], b[i], got, want[i], e)
			}
		})
		t.Logf("%s: off by at most %v units in the last place", c.name, worst)
	}
}

func TestSpecialValues(t *testing.T) {
	var values, a, b []float64
	for _, v := range []float64{
		0, 5e-324, 1e-310, 1e-200, 0.5, 1, 1.5, 2, 3, 4, 709.7, 709.8, 710.4, 710.5, 745, 746, 1e5 + 1,
		1<<52 - 0.5, 1<<52 + 1, 1 << 53, 1<<53 + 2, 1e200, 1.5e308, math.MaxFloat64, math.Inf(1), math.NaN(),
	} {
		values = append(values, v, -v)
	}
	for _, x := range values {
		for _, y := range values {
			a, b = append(a, x), append(b, y)
		}
	}
	for op := expr.Neg; op <= expr.Mod; op++ {
		if op == expr.Fetch || op == expr.Call {
			continue
		}
		apply(op, a, b, func(backend Backend, i int, got float64) {
			x, y := a[i], b[i]
			want, size := op.Eval(x, y, 0), math.Abs(x)
			subnormal := size > 0 && size < 0x1p-1022
			switch { // where package math is known to go wrong, or the back ends to differ from it
			case backend == Backend{}:
			case op >= expr.Sin && op <= expr.Tan && size > ir.LargestAngle:
				want = math.NaN()
			case (op == expr.Exp || op == expr.Sinh || op == expr.Cosh) && size > 709 && size < 750, op == expr.Log && subnormal && x > 0:
				want = exact(op, x, 0)
			case op == expr.Pow && subnormal && math.Abs(y) < 2 && y != 0 && !math.IsNaN(want):
				want = math.Copysign(exact(op, size, y), want)
			case op == expr.Atan2 && x/y == 0 && x != 0:
				want = math.Copysign(want, x)
			}
			limit := 4.0
			if op == expr.Pow {
				limit = 1000 // of math.Pow, which squares over and over
			}
			if ulps(got, want) > limit {
				t.Fatalf("%v: operation %d of (%v, %v) = %v, want %v", backend, op, x, y, got, want)
			}
		})
	}
}

// exp(a/x) with a uniform a has a path of its own, which starts from an estimate of 1/x.
func TestRatesAreAccurate(t *testing.T) {
	g, rng := expr.New(), rand.New(rand.NewPCG(3, 4))
	spec := Spec{Steps: []int{0, 1, 1}, Stores: []Store{{2, 0, g.Unary(expr.Exp, g.Div(g.Var(0, 0), g.Var(1, 0)))}}}
	const energy = -8750
	x := []float64{0, math.Inf(1), math.Inf(-1), math.NaN(), 1e-300, -1e-300, 1e300, -1e300}
	for len(x) < 1000 {
		x = append(x, energy/(750*(2*rng.Float64()-1)))
	}
	want := make([]float64, len(x))
	for i := range x {
		if want[i] = math.Exp(energy / x[i]); math.Abs(energy/x[i]) < 800 {
			want[i] = exact(expr.Exp, energy/x[i], 0)
		}
	}
	for _, backend := range Backends()[1:] {
		for _, spec.Parallel = range []bool{false, true} {
			got := make([]float64, len(x))
			backend.Compile(g, spec).NewRunner().Run(len(x), []float64{energy}, x, got)
			for i := range x {
				if ulps(got[i], want[i]) > 4 {
					t.Fatalf("%v: exp(%v/%v) = %v, want %v", backend, energy, x[i], got[i], want[i])
				}
			}
		}
	}
}
