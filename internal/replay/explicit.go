package replay

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// The Dormand-Prince 5(4) pair. Each stage is a share of the step and weights on
// the slopes before it. The last stage is at the result, so its slope is the next step's first.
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
	faultWeights = []float64{71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40}
)

// explicit is the memory of a Dormand-Prince step.
type explicit struct {
	slopes   [len(stages) + 1][]float64
	point    []float64       // of the last stage but one
	unrolled *program.Runner // nil if the step is not one program
	work     []float64       // the step's size, then fault, point and slopes[5]
}

func (r *Runner) allocateExplicit(cells int) {
	e := &r.explicit
	for i := range e.slopes {
		e.slopes[i] = make([]float64, cells)
	}
	e.work = make([]float64, 1+3*cells)
	r.fault, e.point, e.slopes[5] = e.work[1:][:cells], e.work[1+cells:][:cells], e.work[1+2*cells:]
	if r.step != nil {
		e.unrolled = r.step.NewRunner()
	}
}

// The arrays of an unrolled step, after the table, the held array and the result.
const (
	firstSlopeArray = resultArray + 1 + iota
	lastSlopeArray
	workArray
)

// compileStep unrolls all the stages into one program. rates is the rate of the table.
func compileStep(g *expr.Graph, rates []expr.Node) *program.Program {
	n, h := len(rates), g.Var(workArray, 0)
	slopes := [][]expr.Node{g.Vars(firstSlopeArray, n)}
	combine := func(from []expr.Node, weights []float64) []expr.Node {
		for k, weight := range weights {
			for i, slope := range slopes[k] {
				from[i] = g.MulAdd(g.Mul(h, g.Const(weight)), slope, from[i])
			}
		}
		return from
	}
	var before, point []expr.Node
	for _, stage := range stages {
		before, point = point, combine(g.Vars(tableArray, n), stage.weights)
		slopes = append(slopes, g.Import(g, rates, func(array, index int) expr.Node {
			if array == tableArray {
				return point[index]
			} else if index == 0 {
				return g.MulAdd(g.Const(stage.share), h, g.Var(heldArray, 0))
			}
			return g.Var(array, index)
		}))
	}
	spec := program.Spec{Steps: make([]int, workArray+1)}
	store(&spec, resultArray, 0, point)
	store(&spec, lastSlopeArray, 0, slopes[6])
	store(&spec, workArray, 1, combine(make([]expr.Node, n), faultWeights))
	store(&spec, workArray, 1+n, before)
	store(&spec, workArray, 1+2*n, slopes[5])
	return program.Compile(g, spec)
}

// explicitStep tries a step of h from the table into next. It returns the excess
// of its error, and the factor by which the step should change.
func (r *Runner) explicitStep(t, h, span float64) (excess, factor float64) {
	e := &r.explicit
	if e.unrolled != nil && !r.singular {
		r.held[0], e.work[0] = r.origin+t, h
		e.unrolled.Run(1, r.table, r.held, r.next, e.slopes[0], e.slopes[6], e.work)
	} else {
		for k, stage := range stages {
			point := e.point
			if k == len(stages)-1 {
				point = r.next
			}
			copy(point, r.table)
			e.addSlopes(point, h, stage.weights)
			r.rate(e.slopes[k+1], t+stage.share*h, point)
		}
		clear(r.fault)
		e.addSlopes(r.fault, h, faultWeights)
	}
	if excess = r.excess(); excess <= 1 {
		r.weigh(h < span/explicitSteps && r.atStabilityLimit(h))
		e.slopes[0], e.slopes[6] = e.slopes[6], e.slopes[0]
	}
	return excess, stepFactor(excess, 5)
}

func (e *explicit) addSlopes(dst []float64, h float64, weights []float64) {
	for k, weight := range weights {
		linalg.Axpy(dst, h*weight, e.slopes[k])
	}
}

// explicitSteps is about how many explicit steps cost as much as an implicit one.
const explicitSteps = 8

// atStabilityLimit estimates h*|lambda| from the last two stages, which are at
// the same time. The method is stable up to about 3.3, and accurate far below.
func (r *Runner) atStabilityLimit(h float64) bool {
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

// maxGrowth bounds the ratio of a step to the one before.
const maxGrowth = 5

// stepFactor returns the change of step that would bring an error of the given order a little under its limit.
func stepFactor(excess float64, order int) float64 {
	const safety = 0.85
	if excess < 1e-6 {
		return maxGrowth
	}
	if !float.Finite(excess) {
		return 0
	}
	// A float's bits are nearly its logarithm, which gives excess^(-1/order) to 7%.
	const one = 1023 << 52
	root := math.Float64frombits(uint64(one - (int64(math.Float64bits(excess))-one)/int64(order)))
	return min(maxGrowth, safety*root)
}
