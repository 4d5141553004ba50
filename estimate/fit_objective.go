package estimate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/replay"
	"github.com/proxmpc/proxmpc/model"
)

// fitObjective computes the smooth part of a fit's objective and its normal
// equations, one row at a time. Each goroutine has its own.
type fitObjective struct {
	*fitProblem
	ctx                      context.Context
	plainRunner, slopeRunner *replay.Runner
	roots                    []float64       // of the weight of each output
	room                     []float64       // for the lists of a course
	predictors               []*fitPredictor // with Predict: at the unknowns, then a small step along each
	gradient, matrix         []float64       // over vary, for one log

	fitStage
	tolerance float64
	scale     float64 // of the loss; 0 means squares
	budget    int     // of steps in one log, or 0 before there is any run to go by

	last      fitPoint // of the last call of cost
	linear    fitPoint // of the last call of normal
	breakdown error    // why the last NaN was returned
}

// fitStage makes a fit easier for a while, to lead it past local minima. The zero value is the real fit.
type fitStage struct {
	share  float64 // if not 0, only this share of each log's rows counts
	anchor int     // if not 0, measured states are set to their measurements once in so many rows
	steady bool    // the variances of a fit of predictions stay as they are
}

// fitPoint is what is known of the objective at one value of the unknowns.
type fitPoint struct {
	x, gradient, matrix []float64
	cost                float64
}

func (p *fitProblem) newObjective(ctx context.Context) *fitObjective {
	n := len(p.vary)
	o := &fitObjective{
		fitProblem: p, ctx: ctx, plainRunner: p.plain.NewRunner(), slopeRunner: p.sloped.NewRunner(),
		gradient: make([]float64, n), matrix: make([]float64, n*n), tolerance: fitTolerances[0],
	}
	for i := range p.outputs {
		o.roots = append(o.roots, math.Sqrt(p.weight(i)))
	}
	return o
}

// forget drops what is remembered, for when the objective has changed.
func (o *fitObjective) forget() { o.last.x, o.linear.x = o.last.x[:0], o.linear.x[:0] }

// course returns what drives the model along a log. It is valid until the next call.
func (o *fitObjective) course(l int, x []float64) replay.Course {
	c := o.fitProblem.course(l, x, &o.room)
	if c.Tolerance, c.Budget = o.tolerance, o.budget; c.Budget == 0 {
		c.Budget = int(min(2e6+500*float64(len(c.Time)), math.MaxInt32))
	}
	if o.share > 0 {
		c.End = c.First + int(math.Ceil(o.share*float64(c.End-c.First)))
	}
	return c
}

// residuals calls visit for each measurement of a log that counts, with the
// weighted residual, the root of its weight and the derivatives of the model's value.
func (o *fitObjective) residuals(r *replay.Runner, l int, x []float64, visit func(residual, root float64, slopes []float64)) error {
	measured := o.logs[l].measured
	return o.inLog(l, r.Run(o.ctx, o.course(l, x), func(row int, table []float64) {
		o.compare(table)
		width := len(table) / len(measured)
		for i, values := range measured {
			if values == nil || o.roots[i] == 0 || math.IsNaN(values[row]) {
				continue
			}
			cells := table[i*width:][:width]
			visit(o.roots[i]*(cells[0]-values[row]), o.roots[i], cells[1:])
			if v := o.outputs[i]; o.anchor > 0 && row%o.anchor == 0 && v.Kind == model.State {
				// No unknown affects the state from here on.
				cells := r.Table()
				for k := v.Index; k < len(cells); k += len(o.Start) {
					cells[k] = 0
				}
				cells[v.Index] = o.reading(i, values[row])
			}
		}
	}))
}

// inLog adds the name of a log to a breakdown.
func (o *fitObjective) inLog(l int, err error) error {
	if _, ok := errors.AsType[*replay.Breakdown](err); ok {
		return fmt.Errorf("%s: %w", o.logs[l].name, err)
	}
	return err
}

// loss returns rho(r), rho'(r)/r and the second derivative of rho.
func (o *fitObjective) loss(r float64) (value, weight, curvature float64) {
	switch s := o.scale; {
	case s == 0, o.Loss == Huber && math.Abs(r) <= s:
		return r * r / 2, 1, 1
	case o.Loss == Huber:
		return s * (math.Abs(r) - s/2), s / math.Abs(r), 0
	default:
		q := (r / s) * (r / s)
		return s * s / 2 * math.Log1p(q), 1 / (1 + q), (1 - q) / ((1 + q) * (1 + q))
	}
}

// cost returns the sum of the losses, or NaN where the model breaks down.
func (o *fitObjective) cost(x []float64) float64 {
	if slices.Equal(x, o.last.x) {
		return o.last.cost
	}
	var sum float64
	if o.Predict > 0 {
		sum = o.likelihood(x, nil, nil).cost()
	} else {
		sum = o.freeCost(x)
	}
	o.last.x, o.last.cost = append(o.last.x[:0], x...), sum
	return sum
}

func (o *fitObjective) freeCost(x []float64) (sum float64) {
	for l := range o.logs {
		o.breakdown = o.residuals(o.plainRunner, l, x, func(r, _ float64, _ []float64) {
			value, _, _ := o.loss(r)
			sum += value
		})
		if o.breakdown != nil {
			return math.NaN()
		}
	}
	return sum
}

// normal adds J'Wr to gradient and the upper triangle of J'WJ to matrix, where W
// is rho'(r)/r. It returns cost(x), so that the two agree to the last digit even
// where the derivatives needed shorter steps.
func (o *fitObjective) normal(gradient, matrix, x []float64) float64 {
	cost := o.cost(x)
	if math.IsNaN(cost) {
		return cost
	}
	var steps int
	if o.Predict > 0 {
		steps = o.likelihood(x, gradient, matrix).steps
	} else {
		steps = o.freeNormal(gradient, matrix, x)
	}
	if o.breakdown != nil {
		return math.NaN()
	}
	// A trial point that needs far more steps than this one is too far away to be worth them.
	o.budget = int(min(2e4+20*float64(steps), math.MaxInt32))
	p := &o.linear
	p.x, p.gradient, p.matrix, p.cost = append(p.x[:0], x...), append(p.gradient[:0], gradient...), append(p.matrix[:0], matrix...), cost
	return cost
}

// freeNormal is normal for a free run. It returns the most steps that a log took.
func (o *fitObjective) freeNormal(gradient, matrix, x []float64) (steps int) {
	size, n := len(x), len(o.vary)
	for l, log := range o.logs {
		clear(o.gradient)
		clear(o.matrix)
		if o.breakdown = o.residuals(o.slopeRunner, l, x, o.addRow); o.breakdown != nil {
			return 0
		}
		steps = max(steps, o.slopeRunner.Steps(), log.end-log.first)
		for j := range n {
			gradient[o.index(l, j)] += o.gradient[j]
			for k := j; k < n; k++ {
				matrix[o.index(l, j)*size+o.index(l, k)] += o.matrix[j*n+k]
			}
		}
	}
	return steps
}

func (o *fitObjective) addRow(residual, root float64, slopes []float64) {
	_, weight, _ := o.loss(residual)
	n := len(slopes)
	for j, slope := range slopes {
		o.gradient[j] += weight * root * slope * residual
		factor, row := weight*root*root*slope, o.matrix[j*n+j:][:n-j]
		for k, other := range slopes[j:] {
			row[k] += factor * other
		}
	}
}

// explain says why the cost at x is not finite.
func (o *fitObjective) explain(x []float64) error {
	if o.Predict > 0 && o.breakdown != nil {
		return o.breakdown
	}
	for l, log := range o.logs {
		var cause error
		err := o.plainRunner.Run(o.ctx, o.course(l, x), func(row int, values []float64) {
			for i, v := range values {
				if cause == nil && !(math.Abs(v) < 1e150 && (v > 0 || !o.logged[i])) && log.measured[i] != nil && fitPresent(log.measured[i][row]) {
					cause = fmt.Errorf("%s: %s is %g at t = %.6g", log.name, o.Model.Name(o.outputs[i]), v, log.time[row])
				}
			}
		})
		if cause != nil {
			return cause
		} else if err != nil {
			return fmt.Errorf("%s: %w", log.name, err)
		}
	}
	if o.breakdown != nil {
		return o.breakdown
	}
	return errors.New("the residuals or their derivatives overflow")
}

// robustScale returns the scale at which the loss keeps 95% of the efficiency of
// squares on normal noise, with the noise told from the median residual at x.
func (o *fitObjective) robustScale(x []float64) float64 {
	var sizes []float64
	for l := range o.logs {
		err := o.residuals(o.plainRunner, l, x, func(r, _ float64, _ []float64) {
			if r != 0 {
				sizes = append(sizes, math.Abs(r))
			}
		})
		if err != nil {
			return 0
		}
	}
	if slices.Sort(sizes); sizes == nil || math.IsNaN(sizes[0]) {
		return 0
	}
	const medianToDeviation = 1.4826
	return [...]float64{Huber: 1.345, Cauchy: 2.385}[o.Loss] * medianToDeviation * sizes[len(sizes)/2]
}
