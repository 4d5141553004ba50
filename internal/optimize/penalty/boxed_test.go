package penalty_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/prox"
)

func TestBoxedAbsIsTheProxOfL1InABox(t *testing.T) {
	r, inf := rand.New(rand.NewPCG(1, 1)), math.Inf(1)
	for range 2000 {
		box := [][2]float64{{-1, 1}, {0, 2}, {-2, 0}, {0.5, 1}, {-1, -0.5}, {0.3, 0.3}, {-inf, inf}}[r.IntN(7)]
		h := penalty.BoxedAbs{Weight: float64(r.IntN(3)), Lower: box[0], Upper: box[1]}
		operator, err := prox.New(prox.L1{Weight: h.Weight}, 1)
		if err != nil {
			t.Fatal(err)
		}
		x, slope, step := max(h.Lower, min(h.Upper, float64(r.IntN(3))*r.NormFloat64())), 2*r.NormFloat64(), 0.1+r.Float64()
		want := []float64{0}
		operator.Prox(want, []float64{x - step*slope}, step, box[:1], box[1:])
		if got := h.Prox(x, slope, step); math.Abs(got-want[0]) > 1e-14 {
			t.Fatalf("%+v: Prox(%v, %v, %v) is %v, want %v", h, x, slope, step, got, want[0])
		}

		// The holding slope keeps x in place, and none that is nearer to slope does.
		holding := h.Holding(x, slope)
		if h.Prox(x, holding, step) != x || holding != slope && h.Prox(x, holding+1e-3*(slope-holding), step) == x {
			t.Fatalf("%+v: Holding(%v, %v) is %v", h, x, slope, holding)
		}
		corner := x == h.Lower || x == h.Upper || x == 0 && h.Weight > 0
		if point, held := h.Face(x).Held(h.Lower, h.Upper); held != corner || held && point != x {
			t.Fatalf("%+v: the face of %v is held at %v, %t", h, x, point, held)
		}
	}
}
