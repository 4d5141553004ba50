package linalg

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestReductionsMatchASortedList(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	for n := 1; n < 40; n++ {
		// Guards on both sides would win any reduction that read them.
		guarded := func(guard float64) []float64 {
			all := slices.Repeat([]float64{guard}, n+8)
			for i := range n {
				all[4+i] = r.NormFloat64()
			}
			return all[4 : 4+n]
		}
		y, step, lower, upper := guarded(1e9), guarded(1e9), guarded(1e9), guarded(-1e9)
		lower[r.IntN(n)] = math.Inf(-1)
		if n > 1 {
			y[r.IntN(n)] = math.NaN()
		}
		var values, distances []float64
		for i, v := range y {
			if !math.IsNaN(v) {
				values, distances = append(values, v), append(distances, v-upper[i]+step[i], lower[i]-v-step[i])
			}
		}
		if least, most := Extremes(y); least != slices.Min(values) || most != slices.Max(values) {
			t.Errorf("the extremes of %v are not %g and %g", y, least, most)
		}
		if got, want := Beyond(y, step, lower, upper), slices.Max(distances); got != want {
			t.Errorf("with %d values, Beyond is %g, want %g", n, got, want)
		}
	}
}
