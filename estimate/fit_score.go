package estimate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/model"
)

// Score says how well a model follows some logs. Weights play no part in it.
type Score struct {
	RMSE         float64 // the root of the mean squared residual, over all measurements
	Measurements int
	Columns      []ColumnScore
	// Residuals holds model - measurement at the rows of each log that count. Like the
	// figures above, they are in logarithms where those are compared.
	Residuals []Log
	// Curves holds the model's values along each log. Where rows are few, it has
	// more times than the log, so that it can be drawn.
	Curves []Log
}

// ColumnScore is the score of one state or signal.
type ColumnScore struct {
	Name         string
	Measurements int
	RMSE         float64
	// Explained is 1 - (sum of squared residuals)/(sum of squares about the column's
	// mean): 1 is perfect, and 0 no better than a constant. It is NaN for a constant column.
	Explained float64
	// Autocorrelation is that of each residual with the next. Noise gives about 0,
	// and a model that misses part of the motion gives nearly 1.
	Autocorrelation float64
}

// CrossValidate scores the fitted parameters on logs that they were not fitted to.
// Another experiment starts elsewhere, so the first values of the states that
// are unknown or measured, and the unknowns of EachRun, are fitted to each of these
// logs. The errors are those of [Fit].
func (r *FitResult) CrossValidate(ctx context.Context, logs ...Log) (Score, error) {
	if r.problem == nil {
		return Score{}, errNoFit
	}
	p := r.problem.withLogs(logs, r.Parameters())
	if p.faults != nil {
		return Score{}, errors.Join(p.faults...)
	}
	p.Regularizers, p.Starts, p.Progress, p.LossScale, p.Unknowns = nil, 1, nil, r.LossScale, nil
	var unknowns []model.Variable
	for _, name := range slices.Concat(p.EachRun, p.Model.States()) {
		v, _ := p.Model.Lookup(name)
		u := FitUnknown{Name: name}
		if k := r.problem.unknown(name); k >= 0 {
			u = r.problem.Unknowns[k]
		} else if !slices.Contains(p.outputs, v) {
			continue
		}
		if !slices.Contains(unknowns, v) {
			p.Unknowns, unknowns = append(p.Unknowns, u), append(unknowns, v)
		}
		for l := range p.logs {
			if first := p.firstMeasurement(&p.logs[l], v); fitPresent(first) {
				p.logs[l].start[v.Index] = first
			}
		}
	}
	p.arrange(unknowns)
	p.layOutUnknowns()
	p.compile()
	p.keepVariances(r.problem, r.x)
	if p.vary == nil {
		o := p.newObjective(ctx)
		o.tolerance = fitTolerances[1]
		return o.score(p.guess, p.Predict > 0, nil)
	}
	s := fitSearch{fitProblem: p}
	best, err := s.run(ctx)
	if err != nil {
		return Score{}, err
	}
	return s.objective.score(best.x, p.Predict > 0, nil)
}

var errNoFit = errors.New("estimate: a FitResult must come from Fit")

// withLogs returns a problem like p for other logs, with no rows held out and no unknowns arranged.
func (p *fitProblem) withLogs(logs []Log, parameters []model.Parameter) *fitProblem {
	other := &fitProblem{FitConfig: p.FitConfig, weights: p.weights}
	other.Holdout = nil
	for _, parameter := range parameters {
		other.values = append(other.values, parameter.Value)
	}
	other.addLogs(logs)
	return other
}

// scoreHoldout lets the fitted runs go on to the end of the held-out span.
func (o *fitObjective) scoreHoldout(x []float64) (*Score, error) {
	logs := slices.Clone(o.source)
	for l, log := range o.logs {
		from := log.time[log.first]
		logs[l].Span = &Span{from, max(from, o.Holdout.To)}
	}
	p := o.withLogs(logs, o.Model.Parameters())
	if p.faults != nil {
		return nil, errors.Join(p.faults...)
	}
	for l := range p.logs {
		p.logs[l].start = o.logs[l].start
	}
	p.vary, p.shared, p.parameters, p.position, p.delays = o.vary, o.shared, o.parameters, o.position, o.delays
	p.layOutUnknowns()
	p.compile()
	p.keepVariances(o.fitProblem, x)
	copy(p.guess, x[:p.size()])
	longer := p.newObjective(o.ctx)
	longer.tolerance = o.tolerance
	score, err := longer.score(p.guess, p.Predict > 0, o.Holdout)
	if err == nil && score.Measurements == 0 {
		err = fmt.Errorf("no measurement lies between t = %g and t = %g, from the start of the fit on", o.Holdout.From, o.Holdout.To)
	}
	return &score, err
}

// score compares the free run, or the predictions, with the measurements in a span.
func (o *fitObjective) score(x []float64, predicted bool, within *Span) (Score, error) {
	var score Score
	o.budget = 0
	firsts := make([]int, len(o.logs))
	for l, log := range o.logs {
		first, end := within.rows(log.time)
		first = min(max(first, log.first), log.end)
		firsts[l], end = first, max(first, min(end, log.end))
		curve, err := o.curve(l, x, first, end, 1, predicted)
		if err != nil {
			return Score{}, o.inLog(l, err)
		}
		residuals := Log{Name: log.name, Time: log.time[first:end]}
		for i, c := range curve.Columns {
			if log.measured[i] != nil {
				c.Values = slices.Clone(c.Values)
				for row, v := range log.measured[i][first:end] {
					if o.logged[i] {
						c.Values[row] = math.Log(c.Values[row])
					}
					c.Values[row] -= v
				}
				residuals.Columns = append(residuals.Columns, c)
			}
		}
		const smooth = 1000 // points
		if pieces := smooth / max(1, end-first); pieces > 1 && !o.Model.Discrete() && !predicted {
			// Other steps may meet a breakdown that the fit's did not, and then the rows will do.
			if finer, err := o.curve(l, x, first, end, pieces, false); err == nil {
				curve = finer
			}
		}
		score.Residuals, score.Curves = append(score.Residuals, residuals), append(score.Curves, curve)
	}
	for i := range o.outputs {
		if c := o.scoreColumn(i, score.Residuals, firsts); c.Measurements > 0 {
			score.Columns, score.Measurements = append(score.Columns, c), score.Measurements+c.Measurements
			score.RMSE += c.RMSE * c.RMSE * float64(c.Measurements)
		}
	}
	score.RMSE = math.Sqrt(score.RMSE / float64(score.Measurements))
	return score, nil
}

// curve returns the outputs over some rows of a log, with the time between rows cut into equal pieces.
func (o *fitObjective) curve(l int, x []float64, first, end, pieces int, predicted bool) (Log, error) {
	course, points := o.course(l, x), (end-first)*pieces
	curve := Log{Name: o.logs[l].name, Time: make([]float64, 0, points)}
	for _, v := range o.outputs {
		curve.Columns = append(curve.Columns, Column{Name: o.Model.Name(v), Values: make([]float64, 0, points)})
	}
	var predictor *fitPredictor
	if predicted {
		predictor = o.predictor(0, l, x)
	} else {
		o.plainRunner.Begin(course)
	}
	for row := course.First; row < end; row++ {
		for piece := 0; piece < pieces && (piece == 0 || first <= row && row+1 < end); piece++ {
			t := course.Time[row]
			if piece > 0 {
				t += (course.Time[row+1] - t) * float64(piece) / float64(pieces)
			}
			values, err := o.outputsAt(predictor, row, t)
			if err != nil {
				return Log{}, err
			} else if row < first {
				continue
			}
			curve.Time = append(curve.Time, t)
			for i, v := range values {
				curve.Columns[i].Values = append(curve.Columns[i].Values, v)
			}
		}
	}
	return curve, nil
}

// outputsAt moves a predictor on, or the free run if that is nil.
func (o *fitObjective) outputsAt(predictor *fitPredictor, row int, t float64) ([]float64, error) {
	if predictor != nil {
		return predictor.predictions, predictor.step(o.ctx, row)
	}
	err := o.plainRunner.Reach(o.ctx, t)
	return o.plainRunner.Read(row), err
}

func (o *fitObjective) scoreColumn(output int, residuals []Log, firsts []int) ColumnScore {
	name := o.Model.Name(o.outputs[output])
	var count, mean, spread, squares, lagged float64
	for l, log := range o.logs {
		k := slices.IndexFunc(residuals[l].Columns, func(c Column) bool { return c.Name == name })
		if k < 0 {
			continue
		}
		previous := 0.0
		for row, v := range log.measured[output][firsts[l]:][:len(residuals[l].Time)] {
			if math.IsNaN(v) {
				continue
			}
			r, change := residuals[l].Columns[k].Values[row], v-mean
			count++
			mean += change / count
			spread += change * (v - mean) // Welford's update
			squares, lagged, previous = squares+r*r, lagged+r*previous, r
		}
	}
	c := ColumnScore{Name: name, Measurements: int(count), RMSE: math.Sqrt(squares / count), Explained: math.NaN()}
	if spread > 0 {
		c.Explained = 1 - squares/spread
	}
	if squares > 0 {
		c.Autocorrelation = lagged / squares
	}
	return c
}
