package dual_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/dual"
)

// The problem is convex, so it is enough that each multiplier is a slope of its limit's price at the solution.
func TestSolutionsMeetTheOptimalityConditions(t *testing.T) {
	const most = 40
	pieces := map[penalty.Piece]int{}
	for seed := range uint64(300) {
		r, s := rand.New(rand.NewPCG(seed, 1)), dual.New(most)
		size := 1 + r.IntN(25) // so that there are often more limits than unknowns
		normals, columns := make([]float64, size*s.Stride()), [][]float64{}
		for len(s.Limits) < most {
			first := len(s.Limits)
			for c := first; c < min(most, first+1+r.IntN(20)); c++ {
				column := make([]float64, size)
				for i := range column {
					column[i] = r.NormFloat64()
				}
				if c > 0 && r.IntN(6) == 0 {
					floats.ScaleTo(column, r.NormFloat64(), columns[r.IntN(c)])
				}
				for i, v := range column {
					normals[i*s.Stride()+c] = v
				}
				lower := r.NormFloat64()
				ends := [][2]float64{{lower, lower + r.Float64()}, {lower, lower}, {lower, math.Inf(1)}, {math.Inf(-1), lower}}[r.IntN(4)]
				columns = append(columns, column)
				s.Limits = append(s.Limits, dual.Limit{Value: r.NormFloat64(), Lower: ends[0], Upper: ends[1], Price: math.Exp(2 * r.NormFloat64()), Tolerance: 1e-10})
			}
			if s.Relate(first, normals, size); s.Solve(2000) < 0 {
				t.Fatalf("seed %d: it did not finish", seed)
			}
			w := make([]float64, size)
			for c, l := range s.Limits {
				floats.AddScaled(w, -l.Multiplier, columns[c])
			}
			for c, l := range s.Limits {
				const slack = 1e-7
				v, m := l.Value+floats.Dot(w, columns[c]), l.Multiplier
				if math.Abs(m) > l.Price+slack || m > slack && v < l.Upper-slack || m < -slack && v > l.Lower+slack ||
					v > l.Upper+slack && m < l.Price-slack || v < l.Lower-slack && m > slack-l.Price {
					t.Fatalf("seed %d: limit %d ends at %g, as %+v", seed, c, v, l)
				}
				pieces[l.Piece]++
			}
		}
	}
	if len(pieces) != 5 {
		t.Errorf("the cases reach only the pieces %v", pieces)
	}
}

func TestLimitsWithNoPriceThatContradictEachOtherDoNotFinish(t *testing.T) {
	s := dual.New(2)
	s.Limits = append(s.Limits, dual.Limit{Lower: 1, Upper: 2, Price: math.Inf(1)}, dual.Limit{Lower: -2, Upper: -1, Price: math.Inf(1)})
	normals := make([]float64, s.Stride())
	normals[0], normals[1] = 1, 1
	if s.Relate(0, normals, 1); s.Solve(100) >= 0 {
		t.Errorf("got %+v", s.Limits)
	}
}
