package estimate

import (
	"cmp"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/model"
)

// varianceRange bounds the logarithm of a variance over its first guess, which is what the search varies.
const varianceRange = 14

// fitLikelihood sums the errors e of predictions, and their variances S.
//
// Scaling all variances alike changes no prediction, so the likeliest scale is known:
// it is the mean of e^2/S. At that scale the likelihood falls as the cost rises,
// which is half the sum of e^2/S, times the geometric mean of S.
type fitLikelihood struct {
	count, squares, logs float64 // the sums of 1, e^2/S and log S
	steps                int     // the most that a log took
}

func (s fitLikelihood) scale() float64 { return s.squares / s.count }
func (s fitLikelihood) cost() float64  { return s.squares / 2 * math.Exp(s.logs/s.count) }

// fitScoring sums the derivatives of e and of log S, for Fisher's method of scoring.
type fitScoring struct {
	pull, widening         []float64 // the sums of (e de - e^2/2 dlogS)/S, and of dlogS
	errorMatrix, logMatrix []float64 // the sums of de de'/S, and of dlogS dlogS'

	places       []int     // of the unknowns that matter to the present log
	steps        []float64 // of their differences
	errors, logs []float64 // de and dlogS
}

// likelihood runs the predictions at x. If gradient is not nil, it sets that and the upper
// triangle of matrix, by differences of predictors that run side by side, so that no row is stored.
// A breakdown leaves NaN.
func (o *fitObjective) likelihood(x, gradient, matrix []float64) (sums fitLikelihood) {
	var d fitScoring
	if n := len(x); gradient != nil {
		d = fitScoring{pull: gradient, widening: make([]float64, n), errorMatrix: matrix, logMatrix: make([]float64, n*n)}
	}
	o.breakdown = nil
	for l := range o.logs {
		base := o.predictor(0, l, x)
		if gradient != nil {
			o.perturb(&d, l, x)
		}
		predictors, course := o.predictors[:1+len(d.places)], o.course(l, x)
		for row := course.First; row < course.End; row++ {
			for _, f := range predictors {
				if err := f.step(o.ctx, row); err != nil {
					o.breakdown = o.inLog(l, err)
					return fitLikelihood{squares: math.NaN()}
				}
			}
			for i, values := range base.log.measured {
				if e, width := base.errors[i], base.widths[i]; base.counts(values, i, row) {
					sums.count, sums.squares, sums.logs = sums.count+1, sums.squares+e*e/width, sums.logs+math.Log(width)
					d.add(predictors, i)
				}
			}
		}
		sums.steps = max(sums.steps, base.filter.runner.Steps(), course.End-course.First)
	}
	mean, half := math.Exp(sums.logs/sums.count), sums.scale()/2
	for i := range gradient {
		gradient[i] = mean * (gradient[i] + half*d.widening[i])
	}
	for k := range matrix {
		matrix[k] = mean * (matrix[k] + half*d.logMatrix[k])
	}
	return sums
}

// perturb starts a predictor for each unknown that matters to a log, a small step along it.
func (o *fitObjective) perturb(d *fitScoring, l int, x []float64) {
	d.places, d.steps = d.places[:0], d.steps[:0]
	for j := range o.vary {
		d.places = append(d.places, o.index(l, j))
	}
	for i := o.size(); i < len(x) && !o.steady; i++ {
		if o.lower[i] < o.upper[i] {
			d.places = append(d.places, i)
		}
	}
	moved := slices.Clone(x)
	for k, i := range d.places {
		size := 1.0
		if i < o.size() {
			size = max(math.Abs(x[i]), 1e-2*cmp.Or(math.Abs(o.guess[i]), min(1, o.upper[i]-o.lower[i]), 1))
		}
		if moved[i] += 1e-6 * size; moved[i] > o.upper[i] {
			moved[i] = x[i] - 1e-6*size
		}
		o.predictor(1+k, l, moved)
		d.steps, moved[i] = append(d.steps, moved[i]-x[i]), x[i]
	}
	d.errors, d.logs = make([]float64, len(d.places)), make([]float64, len(d.places))
}

// add takes in the prediction of one output.
func (d *fitScoring) add(predictors []*fitPredictor, output int) {
	e, width, n := predictors[0].errors[output], predictors[0].widths[output], len(d.pull)
	for k, step := range d.steps {
		f := predictors[1+k]
		d.errors[k], d.logs[k] = (f.errors[output]-e)/step, (f.widths[output]/width-1)/step
	}
	for k, i := range d.places {
		de, dlog := d.errors[k]/width, d.logs[k]
		d.pull[i] += e*de - e*e/width/2*dlog
		d.widening[i] += dlog
		for m := k; m < len(d.places); m++ {
			d.errorMatrix[i*n+d.places[m]] += de * d.errors[m]
			d.logMatrix[i*n+d.places[m]] += dlog * d.logs[m]
		}
	}
}

// guessVariances returns first guesses that do not depend on units. The noise of a
// measurement is what its second differences show, and the drift of a state is the
// change in it that soon moves a measurement by as much.
func (o *fitObjective) guessVariances() []float64 {
	m, n := len(o.outputs), len(o.Start)
	variances := make([]float64, m+n)
	for i := range m {
		var sum, count float64
		for _, log := range o.logs {
			older, old := math.NaN(), math.NaN()
			for _, v := range log.measured[i] {
				if bend := v - 2*old + older; fitPresent(bend) {
					sum, count = sum+bend*bend/6, count+1
				}
				if fitPresent(v) {
					older, old = old, v
				}
			}
		}
		variances[i] = cmp.Or(sum/max(1, count), 1)
	}
	reach, r := make([]float64, n), o.slopeRunner // reach is 1/variance
	for l := range o.logs {
		course, soon := o.course(l, o.guess), n+10
		r.Begin(course)
		for row := course.First; row < course.End && (row < course.First+soon || slices.Contains(reach, 0)) && r.Reach(o.ctx, course.Time[row]) == nil; row++ {
			table := r.Read(row)
			o.compare(table)
			for k, slope := range table {
				if i, j := k/(1+n), k%(1+n)-1; j >= 0 && o.used[i] && isNumber(slope) && (row < course.First+soon || reach[j] == 0) {
					reach[j] = max(reach[j], slope*slope/variances[i])
				}
			}
		}
	}
	for j, v := range reach {
		if v > 0 {
			variances[m+j] = 1 / v
		}
	}
	return variances
}

// keepVariances fixes the variances at those that another problem has at x.
func (p *fitProblem) keepVariances(other *fitProblem, x []float64) {
	if p.Predict == 0 {
		return
	}
	found := slices.Clone(other.variances)
	for k, z := range x[other.size():] {
		found[k] *= math.Exp(z)
	}
	for i, v := range p.outputs {
		k := slices.Index(other.outputs, v)
		p.variances, p.used[i] = append(p.variances, found[max(k, 0)]), p.used[i] && k >= 0
	}
	p.variances = append(p.variances, found[len(other.outputs):]...)
	clear(p.lower[p.size():])
	clear(p.upper[p.size():])
}

// deviations returns the noise and the drift at x.
func (o *fitObjective) deviations(x []float64) (noise, drift []Deviation) {
	scale, f := o.likelihood(x, nil, nil).scale(), o.predictors[0]
	for i, v := range o.outputs {
		if o.used[i] {
			noise = append(noise, Deviation{o.Model.Name(v), math.Sqrt(scale * f.noise[i])})
		}
	}
	for i, variance := range f.drift {
		drift = append(drift, Deviation{o.Model.Name(model.Variable{Kind: model.State, Index: i}), math.Sqrt(scale * variance)})
	}
	return noise, drift
}
