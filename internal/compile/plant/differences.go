package plant

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

const (
	// relativeStep is the cube root of the machine's precision, which balances
	// rounding against the truncation error of a central difference.
	relativeStep = 6e-6

	// A variable below this size may be a small quantity or an ordinary one near
	// zero. Only trying several steps tells which.
	ordinarySize = 0.1
	ladderRatio  = 16
	ladderRungs  = 10
	agreement    = 1e-6
)

// differences finds the derivatives that a plant's code does not give.
type differences struct {
	f       Func
	t       float64
	x, u, p []float64

	center, above, below []float64
	coarse, fine, gap    []float64
	given                []float64
}

func newDifferences(rows, states, inputs int) *differences {
	vector := func() []float64 { return make([]float64, rows) }
	return &differences{
		x: make([]float64, states), u: make([]float64, inputs),
		center: vector(), above: vector(), below: vector(),
		coarse: vector(), fine: vector(), gap: vector(),
		given: make([]float64, rows*(states+inputs)),
	}
}

// jacobian writes the derivatives of f by x, u and p[vary]. Those by x and u
// come from slopes, if it is not nil.
func (d *differences) jacobian(dst []float64, f, slopes Func, t float64, x, u, p []float64, vary []int) {
	d.f, d.t, d.p = f, t, p
	copy(d.x, x)
	copy(d.u, u)
	known := len(x) + len(u)
	width := known + len(vary)
	if slopes != nil {
		clear(d.given)
		slopes(d.given, t, x, u, p)
		for i := range d.center {
			copy(dst[i*width:], d.given[i*known:][:known])
		}
	} else {
		for j := range x {
			d.column(dst[j:], width, &d.x[j])
		}
		for j := range u {
			d.column(dst[len(x)+j:], width, &d.u[j])
		}
	}
	for j, k := range vary {
		d.column(dst[known+j:], width, &p[k])
	}
}

// column writes the derivatives by *v to every stride-th cell of dst. For a
// small *v, each row takes the step that best agrees with the next shorter one.
func (d *differences) column(dst []float64, stride int, v *float64) {
	size := math.Abs(*v)
	step := relativeStep
	if size >= ordinarySize {
		step *= size
	}
	d.quotient(d.coarse, v, step)
	for i, slope := range d.coarse {
		dst[i*stride], d.gap[i] = slope, math.Inf(1)
	}
	open := size < ordinarySize
	for rung := 0; open && rung < ladderRungs && step > relativeStep*size/ladderRatio; rung++ {
		step /= ladderRatio
		d.quotient(d.fine, v, step)
		open = false
		for i, fine := range d.fine {
			coarse := d.coarse[i]
			if d.gap[i] <= agreement {
				continue
			}
			if fine == 0 { // no dependence, or the step is lost in rounding
				d.gap[i] = 0
				continue
			}
			if gap := math.Abs(coarse-fine) / max(math.Abs(coarse), math.Abs(fine)); gap < d.gap[i] {
				dst[i*stride], d.gap[i] = coarse, gap
			}
			open = open || d.gap[i] > agreement
		}
		d.coarse, d.fine = d.fine, d.coarse
	}
}

// quotient writes central differences, or one-sided ones at the edge of the domain.
func (d *differences) quotient(dst []float64, v *float64, step float64) {
	at := *v
	high, low := at+step, at-step
	*v = high
	d.f(d.above, d.t, d.x, d.u, d.p)
	*v = low
	d.f(d.below, d.t, d.x, d.u, d.p)
	*v = at
	centered := false
	for i := range dst {
		dst[i] = (d.above[i] - d.below[i]) / (high - low)
		if float.Finite(dst[i]) {
			continue
		}
		if !centered {
			d.f(d.center, d.t, d.x, d.u, d.p)
			centered = true
		}
		if float.Finite(d.above[i]) {
			dst[i] = (d.above[i] - d.center[i]) / (high - at)
		} else {
			dst[i] = (d.center[i] - d.below[i]) / (at - low)
		}
	}
}
