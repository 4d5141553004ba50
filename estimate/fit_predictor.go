package estimate

import (
	"context"
	"math"

	"github.com/proxmpc/proxmpc/internal/replay"
)

// fitBelief is a state that moves along a log, with its covariance.
type fitBelief struct {
	runner     *replay.Runner // with derivatives by the state at the last row
	covariance []float64
	outputs    []float64 // at the row: each, as compared, then its slopes by the state
}

// fitPredictor predicts the measurements of a log from those before them.
//
// Its filter is an extended Kalman filter. To predict further than one row, a second
// belief runs on with no corrections, and starts again from the filter every Predict rows.
type fitPredictor struct {
	*fitProblem
	log            *fitLog
	filter, ahead  fitBelief
	noise, drift   []float64 // variances: by output, and by state in one Dt
	uncorrected    int       // measured rows since ahead started
	predictions    []float64 // by output
	errors, widths []float64 // by output: prediction - measurement, or NaN, and its variance

	work, gain, shift []float64
}

func (p *fitProblem) newPredictor() *fitPredictor {
	n, m := len(p.Start), len(p.outputs)
	vector := func(n int) []float64 { return make([]float64, n) }
	f := &fitPredictor{
		fitProblem: p, filter: fitBelief{runner: p.sloped.NewRunner(), covariance: vector(n * n)},
		noise: vector(m), drift: vector(n), predictions: vector(m), errors: vector(m), widths: vector(m),
		work: vector(n * n), gain: vector(n), shift: vector(n),
	}
	if p.Predict > 1 {
		f.ahead = fitBelief{runner: p.sloped.NewRunner(), covariance: vector(n * n)}
	}
	return f
}

// predictor returns the kth predictor, at the start of a log.
func (o *fitObjective) predictor(k, l int, x []float64) *fitPredictor {
	for len(o.predictors) <= k {
		o.predictors = append(o.predictors, o.newPredictor())
	}
	f, m := o.predictors[k], len(o.outputs)
	for i, z := range x[o.size():] {
		if variance := o.variances[i] * math.Exp(z); i < m {
			f.noise[i] = variance
		} else {
			f.drift[i-m] = variance
		}
	}
	f.log, f.uncorrected = &o.logs[l], 0
	// The first state is one step's drift in doubt. With no doubt, a first state
	// that is fitted to its measurement would make a noise of 0 infinitely likely.
	for _, b := range []*fitBelief{&f.filter, &f.ahead}[:min(2, o.Predict)] {
		b.runner.Begin(o.course(l, x))
		clear(b.covariance)
		f.spread(b, 1)
	}
	return f
}

// step moves to a row, predicts its measurements, and then takes them in.
func (f *fitPredictor) step(ctx context.Context, row int) error {
	if err := f.advance(ctx, &f.filter, row); err != nil {
		return err
	}
	if f.Predict == 1 {
		f.weigh(&f.filter, row, true, true)
		return nil
	}
	if err := f.advance(ctx, &f.ahead, row); err != nil {
		return err
	}
	f.weigh(&f.filter, row, true, false)
	if f.weigh(&f.ahead, row, false, true) {
		f.uncorrected++
	}
	if f.uncorrected == f.Predict {
		f.uncorrected = 0
		copy(f.ahead.runner.Table(), f.filter.runner.Table())
		copy(f.ahead.covariance, f.filter.covariance)
	}
	return nil
}

// advance is the filter's prediction step: P becomes F P F' + Q.
func (f *fitPredictor) advance(ctx context.Context, b *fitBelief, row int) error {
	time, n := f.log.time, len(f.drift)
	if row > f.log.first && time[row] > time[row-1] {
		if err := b.runner.Reach(ctx, time[row]); err != nil {
			return err
		}
		transposed := b.runner.Table()[n:] // F' by rows
		transposedProduct(f.work, b.covariance, transposed, n)
		transposedProduct(b.covariance, transposed, f.work, n)
		clear(transposed)
		for i := range n {
			transposed[i*n+i] = 1
		}
		f.spread(b, (time[row]-time[row-1])/f.Dt)
	}
	b.outputs = b.runner.Read(row)
	f.compare(b.outputs)
	return nil
}

// transposedProduct sets c to a'b.
func transposedProduct(c, a, b []float64, n int) {
	clear(c)
	for k := range n {
		for i, weight := range a[k*n:][:n] {
			for j, v := range b[k*n:][:n] {
				c[i*n+j] += weight * v
			}
		}
	}
}

// spread adds the drift of some steps to a covariance, and keeps it symmetric.
func (f *fitPredictor) spread(b *fitBelief, steps float64) {
	n := len(f.drift)
	for i, variance := range f.drift {
		b.covariance[i*n+i] += steps * variance
		for j := range i {
			b.covariance[j*n+i] = b.covariance[i*n+j]
		}
	}
}

// weigh goes through the measurements of a row, and reports whether there were any.
// It may correct the belief by each in turn, and may record how each was predicted.
func (f *fitPredictor) weigh(b *fitBelief, row int, correct, record bool) (measured bool) {
	n := len(f.drift)
	clear(f.shift)
	for i, values := range f.log.measured {
		value, slopes := b.outputs[i*(1+n)], b.outputs[i*(1+n)+1:][:n]
		miss, width := math.NaN(), f.noise[i]
		if f.counts(values, i, row) {
			measured, miss = true, value-values[row]
			for j, slope := range slopes {
				sum := 0.0
				for k, entry := range b.covariance[j*n:][:n] {
					sum += entry * slopes[k]
				}
				f.gain[j], miss, width = sum, miss+slope*f.shift[j], width+slope*sum
			}
			for j := 0; correct && j < n; j++ {
				share := f.gain[j] / width
				f.shift[j] -= share * miss
				for k, other := range f.gain {
					b.covariance[j*n+k] -= share * other
				}
			}
		}
		if record {
			f.predictions[i], f.errors[i], f.widths[i] = f.reading(i, value), miss, width
		}
	}
	if correct && measured {
		x := b.runner.Table()
		for j, shift := range f.shift {
			x[j] += shift
		}
	}
	return measured
}

// counts reports whether a column, that of output i, has a measurement to fit in a row.
func (f *fitPredictor) counts(values []float64, i, row int) bool {
	return values != nil && fitPresent(values[row]) && f.used[i]
}
