package ocp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Blame returns the first place at which y or its cost is not finite, and writes that stage's states and driven inputs to z.
func (p *Problem) Blame(y, z []float64) Fault {
	largest, fault := 0.0, Fault{Cause: NotFinite}
	for k := 0; k <= p.N; k++ {
		for j := range p.Outputs - p.Lifted() {
			at := j*p.Stride + k
			size := math.Abs(y[at] - p.Target[at])
			if size <= largest || j >= p.States+p.Driven && j < p.Size {
				continue
			}
			largest, fault.Output, fault.Stage = size, j, k
			if j < p.States && k > 0 && !float.Finite(y[at]) {
				fault.Stage-- // the step from there broke down
			}
			p.Column(z, y, fault.Stage)
			if !float.Finite(size * size) {
				return fault
			}
		}
	}
	return fault
}
