package adaptive

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// The Dormand-Prince 5(4) pair, with Shampine's interpolant of order 4. Each stage is
// a share of the step and weights on the slopes before it. The last stage is at the
// result, so its slope is the next step's first.
var (
	stages = [...]struct {
		share   float64
		weights []float64
	}{
		{1.0 / 5, []float64{1.0 / 5}},
		{3.0 / 10, []float64{3.0 / 40, 9.0 / 40}},
		{4.0 / 5, []float64{44.0 / 45, -56.0 / 15, 32.0 / 9}},
		{8.0 / 9, []float64{19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729}},
		{1, []float64{9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656}},
		{1, []float64{35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}},
	}
	faultWeights   = []float64{71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40}
	quarticWeights = []float64{
		-12715105075.0 / 11282082432, 0, 87487479700.0 / 32700410799, -10690763975.0 / 1880347072,
		701980252875.0 / 199316789632, -1453857185.0 / 822651844, 69997945.0 / 29380423,
	}
)

// explicit is the memory of a Dormand-Prince step.
type explicit struct {
	slopes [len(stages) + 1][]float64
	point  []float64 // of the last stage but one
	work   []float64 // the step's size, then the fault, point and slopes[5]
}

// allocate returns the place of a step's fault.
func (e *explicit) allocate(cells int) (fault []float64) {
	for i := range e.slopes {
		e.slopes[i] = make([]float64, cells)
	}
	e.work = make([]float64, 1+3*cells)
	e.point, e.slopes[5] = e.work[1+cells:][:cells], e.work[1+2*cells:]
	return e.work[1:][:cells]
}

// Unroll writes all the stages of an explicit step into a graph, for [System.Unrolled].
// The step's size h is the first cell of work, and the result work holds the cells after it.
func Unroll(g *expr.Graph, t, h expr.Node, table, first []expr.Node, rate func(t expr.Node, table []expr.Node) []expr.Node) (next, last, work []expr.Node) {
	slopes := [][]expr.Node{first}
	combine := func(from []expr.Node, weights []float64) []expr.Node {
		sum := make([]expr.Node, len(table))
		copy(sum, from)
		for k, weight := range weights {
			for i, slope := range slopes[k] {
				sum[i] = g.MulAdd(g.Mul(h, g.Const(weight)), slope, sum[i])
			}
		}
		return sum
	}
	var before []expr.Node
	for _, stage := range stages {
		before, next = next, combine(table, stage.weights)
		slopes = append(slopes, rate(g.MulAdd(g.Const(stage.share), h, t), next))
	}
	return next, slopes[6], append(append(combine(nil, faultWeights), before...), slopes[5]...)
}

// explicitStep tries a step of h from the table into next. It returns the excess
// of its error, and the factor by which the step should change.
func (r *Integrator) explicitStep(h, span float64) (excess, factor float64) {
	e, first := &r.explicit, r.Slope()
	if r.Unrolled != nil && !r.singular {
		e.work[0] = h
		r.Unrolled(r.Now, r.Table, r.next, first, e.slopes[6], e.work)
	} else {
		for k, stage := range stages {
			point := e.point
			if k == len(stages)-1 {
				point = r.next
			}
			copy(point, r.Table)
			e.addSlopes(point, h, stage.weights)
			r.rate(e.slopes[k+1], r.Now+stage.share*h, point)
		}
		clear(r.fault)
		e.addSlopes(r.fault, h, faultWeights)
	}
	if excess = r.excess(); excess <= 1 {
		r.weigh(h < span/explicitSteps && r.atStabilityLimit(h))
		e.turn()
	}
	return excess, stepFactor(excess, 5)
}

// turn exchanges the first slope and the last.
func (e *explicit) turn() { e.slopes[0], e.slopes[6] = e.slopes[6], e.slopes[0] }

func (e *explicit) addSlopes(dst []float64, h float64, weights []float64) {
	for k, weight := range weights {
		linalg.Axpy(dst, h*weight, e.slopes[k])
	}
}

// Interpolate writes the table at a time within the last step, which was explicit and not unrolled.
func (r *Integrator) Interpolate(dst []float64, t float64) {
	e, h := &r.explicit, r.taken
	e.turn()
	clear(dst)
	e.addSlopes(dst, h, quarticWeights)
	rest := (r.Now - t) / h
	for i, quartic := range dst {
		change := r.Table[i] - r.next[i]
		bend := h*e.slopes[0][i] - change
		twist := change - h*e.slopes[6][i] - bend
		dst[i] = r.next[i] + (1-rest)*(change+rest*(bend+(1-rest)*(twist+rest*quartic)))
	}
	e.turn()
}

// explicitSteps is about how many explicit steps cost as much as an implicit one.
const explicitSteps = 8

// atStabilityLimit estimates h*|lambda| from the last two stages, which are at
// the same time. The method is stable up to about 3.3, and accurate far below.
func (r *Integrator) atStabilityLimit(h float64) bool {
	e := &r.explicit
	var slopes, points float64
	for i, peak := range r.peak {
		if peak > 0 {
			a, b := (e.slopes[6][i]-e.slopes[5][i])/peak, (r.next[i]-e.point[i])/peak
			slopes, points = slopes+a*a, points+b*b
		}
	}
	return h*h*slopes > points
}
