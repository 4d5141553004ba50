package penalty

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestFaceAgainstFiniteDifferences(t *testing.T) {
	const step = 1e-4
	of, weights := []int{0, 1, 2}, []float64{0.5, 1, 0.8}
	random := rand.New(rand.NewPCG(1, 5))
	for _, term := range []Term{
		Separable(of, weights, Abs{}), Separable(of, weights, Count{}), Separable(of, weights, Root{}),
		Separable(of, weights, Folded{Flat: 3}), Separable(of, weights, Folded{Bend: 1, Flat: 3.7}), Group(of, 0.7),
	} {
		h := NewSum(3)
		h.Add(term)
		face := h.NewFace()
		for range 50 {
			x, v, product := make([]float64, 3), make([]float64, 3), make([]float64, 3)
			for i := range x {
				x[i], v[i] = math.Copysign(0.1+4*random.Float64(), random.NormFloat64()), random.NormFloat64()
			}
			h.Face(face, x, nil)
			face.AddRadial(product, v, x)
			ahead, behind := slices.Clone(x), slices.Clone(x)
			slope, curve := 0.0, 0.0
			for i := range x {
				ahead[i], behind[i] = x[i]+step*v[i], x[i]-step*v[i]
				slope += face.Slope[i] * v[i]
				curve += v[i] * (face.Curve[i]*v[i] + product[i])
			}
			up, down := h.Change(x, ahead), h.Change(x, behind)
			if math.Abs((up-down)/(2*step)-slope) > 1e-5 || math.Abs((up+down)/(step*step)-curve) > 1e-4 {
				t.Fatalf("%+v at %v along %v: slope %g, curvature %g", term, x, v, slope, curve)
			}
		}
	}
}
