package ir

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestSincosMatchesPackageMath(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 100000 {
		x := rng.NormFloat64() * math.Exp2(float64(rng.IntN(40)-15))
		sin, cos := Sincos(x)
		if !(math.Abs(sin-math.Sin(x)) <= 4e-16*min(1, math.Abs(x)) && math.Abs(cos-math.Cos(x)) <= 4e-16) {
			t.Fatalf("at %v: got %v and %v, want %v and %v", x, sin, cos, math.Sin(x), math.Cos(x))
		}
	}
	if sin, cos := Sincos(math.Inf(1)); !math.IsNaN(sin) || !math.IsNaN(cos) {
		t.Errorf("at infinity: got %v and %v", sin, cos)
	}
}
