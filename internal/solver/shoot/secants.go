package shoot

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// secants stands in for derivatives that are not finite, as the root of an empty tank's is not.
type secants struct{ base, moved, slopes []float64 }

func (c *secants) allocate(s *ocp.Shape) {
	c.base, c.moved, c.slopes = make([]float64, s.Outputs), make([]float64, s.Outputs), make([]float64, s.Outputs)
}

// Repair replaces each derivative at y that is not finite by a secant. It returns
// the first such place, or no fault if there is none.
func (s *Shooter) Repair(y []float64) (fault ocp.Fault) {
	p, outer := s.Problem, s.Linear.Outer
	for k := 0; k <= p.N && (k > 0 || !s.Linear.Finite()); k++ {
		for j := range p.Size {
			measured := false
			mend := func(slot *float64, output int) {
				if slot == nil || float.Finite(*slot) {
					return
				}
				if !measured {
					s.measureSecants(y, k, j)
				}
				if fault.Cause == ocp.NoFault {
					fault = ocp.Fault{Cause: ocp.NoDerivative, Output: output, Stage: k}
				}
				*slot, measured = s.secants.slopes[output], true
			}
			for i := 0; i < p.States && k < p.N; i++ {
				mend(s.Linear.Slot(k, i, j), i)
			}
			for l, row := range outer.Of {
				for _, e := range row {
					if e.Column == j && e.At >= 0 {
						mend(&outer.Values[e.At+k], p.Size+l)
					}
				}
			}
		}
	}
	return fault
}

// measureSecants finds the slopes in z[j] of the step and the signals at stage k,
// over the shortest distance and on the first side at which they are finite. If
// there is none, they are 0.
func (s *Shooter) measureSecants(y []float64, k, j int) {
	p, c, z := s.Problem, &s.secants, s.point(y, k)
	evaluate := func(dst []float64) {
		if clear(dst); k < p.N {
			s.plant.Step(k, dst[:p.States], z)
		}
		if signals := p.Signals - p.Lifted(); signals > 0 {
			s.plant.Signals(k, dst[p.Size:][:signals], z)
		}
	}
	if j < len(z) {
		evaluate(c.base)
		origin, distance := z[j], p.Range(y, j)
		if weight, _ := p.Totals(j); weight > 0 {
			distance = ocp.Larger(distance, math.Abs(origin-p.Target[j*p.Stride+k]))
		}
		if distance == 0 {
			distance = 1
		}
		for _, share := range [...]float64{1e-3, -1e-3, 0.03, -0.03, 0.3, -0.3, 1, -1} {
			z[j] = origin + share*distance
			evaluate(c.moved)
			sum := 0.0
			for i := range c.slopes {
				c.slopes[i] = (c.moved[i] - c.base[i]) / (share * distance)
				sum += c.slopes[i]
			}
			if float.Finite(sum) {
				return
			}
		}
	}
	clear(c.slopes)
}
