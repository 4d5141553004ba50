package riccati_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

func stationaryValue(jacobian, cost []float64, n, m int) (value []float64, steps int) {
	s := riccati.NewStationary(n, m)
	copy(s.Jacobian, jacobian)
	copy(s.Cost, cost)
	for s.Start(); !s.Step(); {
		steps++
	}
	return s.Value, steps
}

// Odd trials give the inputs no weight at all, and the states are in units from 1e-4 to 1e4.
func TestStationaryIsTheLimitOfThePlainRecursion(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(rows, columns int) *mat.Dense {
		d := mat.NewDense(rows, columns, nil)
		d.Apply(func(int, int, float64) float64 { return random.NormFloat64() / math.Sqrt(float64(rows)) }, d)
		return d
	}
	for trial := range 60 {
		n := 2 + random.IntN(9)
		m := 1 + random.IntN(min(n-1, 3))
		jacobian, root := draw(n, n+m), draw(n+m, n+m)
		if trial%2 == 1 {
			root.Slice(0, n+m, n, n+m).(*mat.Dense).Zero()
		}
		var cost, h, gain mat.Dense
		cost.Mul(root.T(), root)
		want := mat.DenseCopyOf(cost.Slice(0, n, 0, n))
		for range 500 {
			h.Product(jacobian.T(), want, jacobian)
			h.Add(&h, &cost)
			if err := gain.Solve(h.Slice(n, n+m, n, n+m), h.Slice(n, n+m, 0, n)); err != nil {
				t.Fatal(err)
			}
			want.Mul(h.Slice(0, n, n, n+m), &gain)
			want.Apply(func(i, j int, v float64) float64 { return h.At(i, j) - v }, want)
			want.Add(want, mat.DenseCopyOf(want.T()))
			want.Scale(0.5, want)
		}

		units := make([]float64, n+m)
		for j := range units {
			units[j] = math.Pow(10, float64(random.IntN(9)-4))
		}
		jacobian.Apply(func(i, j int, v float64) float64 { return v * units[i] / units[j] }, jacobian)
		cost.Apply(func(i, j int, v float64) float64 { return v / units[i] / units[j] }, &cost)
		got, _ := stationaryValue(jacobian.RawMatrix().Data, cost.RawMatrix().Data, n, m)
		for k, v := range got {
			if i, j := k/n, k%n; !(math.Abs(v*units[i]*units[j]-want.At(i, j)) <= 1e-7*mat.Max(want)) {
				t.Fatalf("trial %d: entry (%d, %d) is %g, want %g", trial, i, j, v*units[i]*units[j], want.At(i, j))
			}
		}
	}
}

func TestStationaryClosedForms(t *testing.T) {
	// An integrator whose optimal loop takes a thousand stages to respond: p^2 b^2 = 1 + p b^2.
	const b = 1e-3
	if got, steps := stationaryValue([]float64{1, b}, []float64{1, 0, 0, 1}, 1, 1); math.Abs(got[0]/(0.5+math.Sqrt(0.25+1/(b*b)))-1) > 1e-9 || steps > 16 {
		t.Errorf("the slow plant has %v after %d steps", got, steps)
	}
	if got, _ := stationaryValue([]float64{0.5, 0}, []float64{1, 0, 0, 0}, 1, 1); math.Abs(got[0]-4.0/3) > 1e-12 {
		t.Errorf("the plant with a useless input has %v", got)
	}
	if got, _ := stationaryValue([]float64{2, 0}, []float64{1, 0, 0, 1}, 1, 1); got[0] != 0 {
		t.Errorf("the plant that cannot be stabilized has %v", got)
	}
}
