package barrier_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/barrier"
)

// Each output minimizes (x - target)^2/2 under one inequality, which has a closed form. There are several batches of them.
func TestIterationsReachTheClosedForms(t *testing.T) {
	const n = 200
	for _, rigid := range []bool{true, false} {
		r, s := rand.New(rand.NewPCG(1, 1)), barrier.New(n, rigid)
		x, target, want, pieces := make([]float64, n), make([]float64, n), make([]float64, n), make([]penalty.Piece, n)
		for i := range n {
			site, bound, price := barrier.Site{At: i, Move: 1}, r.NormFloat64(), math.Inf(1)
			if target[i] = bound + float64(r.IntN(9)-4) + 0.5; !rigid && i%4 > 0 {
				price, site.Curve = 2, float64(i%4/3)
			}
			over := target[i] - bound
			if i%4 == 1 && !rigid {
				s.AddAbsolute(site, -bound, price, 10)
			} else {
				s.Add(site, 1, -bound, price, 10)
			}
			switch {
			case over > price:
				want[i], pieces[i] = bound+(over-price)/(1+site.Curve), penalty.Above
			case over > 0:
				want[i], pieces[i] = bound, penalty.AtUpper
			case i%4 != 1 || rigid:
				want[i] = target[i]
			case over < -price:
				want[i], pieces[i] = target[i]+price, penalty.Below
			default:
				want[i], pieces[i] = bound, penalty.AtLower
			}
		}
		curvature, step := make([]float64, n), make([]float64, n)
		direct := func() float64 {
			clear(step)
			s.Pull(step)
			for i := range step {
				step[i] = (target[i] - x[i] - step[i]) / (1 + curvature[i])
			}
			return s.Follow(step)
		}
		gap, _ := s.Advance(0)
		for iteration := 0; gap > 1e-9 && iteration < 40; iteration++ {
			clear(curvature)
			s.Weigh(curvature, math.Inf(1))
			s.Correct(0.1*gap/s.Pairs, min(1, direct()))
			length := min(1, 0.99*direct())
			foretold := gap + s.GapChange(length)
			if gap, _ = s.Advance(length); math.Abs(gap-foretold) > 1e-9*gap {
				t.Fatalf("the gap is %g, and was to be %g", gap, foretold)
			}
			for i := range x {
				x[i] += length * step[i]
			}
		}
		for i := range n {
			if v := s.Verdict(i); !(math.Abs(x[i]-want[i]) < 1e-8 && math.Abs(v.Multiplier-target[i]+want[i]) < 1e-8) || v.Piece != pieces[i] {
				t.Fatalf("output %d is %g, with %+v; want %g on piece %d", i, x[i], v, want[i], pieces[i])
			}
		}
	}
}
