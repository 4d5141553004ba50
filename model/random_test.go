package model

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

// randomText is an expression, and what it means as plain Go. Its index names are those of env, which are all from 1 to 3.
type randomText struct {
	text  string
	value func(x []float64, env []int) float64
}

func drawText(rng *rand.Rand, depth, indices int) randomText {
	if depth == 0 {
		k, c := rng.IntN(indices), rng.NormFloat64()
		return []randomText{
			{fmt.Sprintf("x[i%d]", k), func(x []float64, env []int) float64 { return x[env[k]-1] }},
			{fmt.Sprintf("x[n + 1 - i%d]", k), func(x []float64, env []int) float64 { return x[3-env[k]] }},
			{fmt.Sprintf("if(i%d < n, x[i%[1]d + 1], %v)", k, c), func(x []float64, env []int) float64 { return append(x[:3:3], c)[env[k]] }},
			{fmt.Sprintf("(%v*i%d)", c, k), func(_ []float64, env []int) float64 { return c * float64(env[k]) }},
		}[rng.IntN(4)]
	}
	if rng.IntN(5) == 0 {
		k, term := rng.IntN(indices), drawText(rng, depth-1, indices+1)
		return randomText{fmt.Sprintf("sum(i%d=i%d+1..n, %s)", indices, k, term.text), func(x []float64, env []int) (sum float64) {
			for i := env[k] + 1; i <= 3; i++ {
				sum += term.value(x, append(env[:indices:indices], i))
			}
			return sum
		}}
	}
	pick := func(test bool, yes, no float64) float64 { return map[bool]float64{true: yes, false: no}[test] }
	// The odd constants keep the arguments off the jumps, where rounding decides.
	form := []struct {
		text  string
		value func(a, b, c float64) float64
	}{
		{"(A - B*C)", func(a, b, c float64) float64 { return a - b*c }},
		{"if(A >= B + 0.123, C, -A)", func(a, b, c float64) float64 { return pick(a >= b+0.123, c, -a) }},
		{"if(A > 0.123, log10(A), C)", func(a, _, c float64) float64 { return pick(a > 0.123, math.Log10(a), c) }},
		{"(A + 0.123 <= B)", func(a, b, _ float64) float64 { return pick(a+0.123 <= b, 1, 0) }},
		{"clip(A, -1, B)", func(a, b, _ float64) float64 { return min(max(a, -1), b) }},
		{"floor((A + 0.123)/0.7)", func(a, _, _ float64) float64 { return math.Floor((a + 0.123) / 0.7) }},
		{"mod(A + 0.317, -1.3)", func(a, _, _ float64) float64 { return math.Mod(math.Mod(a+0.317, 1.3)-1.3, 1.3) }},
		{"wrap(3*A)*sign(B + 0.123)", func(a, b, _ float64) float64 { return math.Remainder(3*a, 2*math.Pi) * math.Copysign(1, b+0.123) }},
		{"ramp(A)", func(a, _, _ float64) float64 { return 2 * min(max(a, -1), 1) }},
	}[rng.IntN(9)]
	a, b, c := drawText(rng, depth-1, indices), drawText(rng, rng.IntN(depth), indices), drawText(rng, 0, indices)
	return randomText{strings.NewReplacer("A", a.text, "B", b.text, "C", c.text).Replace(form.text), func(x []float64, env []int) float64 {
		return form.value(a.value(x, env), b.value(x, env), c.value(x, env))
	}}
}

func TestRandomTextsMeanWhatTheySay(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 150 {
		f := drawText(rng, 1+rng.IntN(4), 1)
		m := mustParse(t, Equations{
			Parameters: []Parameter{{"n", 3}}, Dynamics: []Equation{{"x[i0=1..n]", f.text}},
			Tables: []Table{{Name: "ramp", At: [][]float64{{-1, 0.5, 1}}, Values: []float64{-2, 1, 2}}},
		})
		x, got := []float64{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}, make([]float64, 3)
		m.NewEvaluator().Derivative(got, 0, x, nil)
		for i := range got {
			if want := f.value(x, []int{i + 1}); !(math.Abs(got[i]-want) < 1e-10) {
				t.Fatalf("%s at %v, element %d: got %v, want %v", f.text, x, i+1, got[i], want)
			}
		}
	}
}
