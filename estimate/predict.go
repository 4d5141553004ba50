package estimate

import (
	"math"

	"github.com/proxmpc/proxmpc/model"
)

const (
	maxSteps = 1000 // in one call of Predict
	jitter   = 0.05 // the share by which a step may be longer than Dt
	// maxRetreats bounds the returns to the last sound estimate, which may itself
	// be well on the way to a breakdown.
	maxRetreats = 2
)

// Predict carries the estimate to time t, with the inputs held since the last
// time. The first call only sets the clock. Where the inputs changed between
// two measurements, call it once for each stretch.
//
// The work is bounded: of a gap longer than 1000 Dt only the end is simulated,
// and the next measurements are taken at face value.
//
// The error is ErrRefused or ErrFailed.
func (f *Filter) Predict(t float64, inputs []float64) error {
	if f.system == nil {
		return errUnbuilt
	}
	switch {
	case len(inputs) != f.inputs:
		return errSize
	case !isNumber(t) || !areNumbers(inputs):
		return errNotFinite
	case f.now.Started && t < f.now.Time:
		return errBackwards
	}
	copy(f.now.Inputs, inputs)
	if !f.now.Started {
		f.now.Started, f.now.Time, f.now.Clock = true, t, t
		return nil
	}
	f.now.Time = t
	steps, dt := f.divide(t)
	for range steps {
		if err := f.advance(dt); err != nil {
			f.now.Clock = t
			return err
		}
	}
	if !f.model.Discrete() {
		f.now.Clock = t
	}
	return nil
}

// divide cuts the time up to t into equal steps, and skips what is too long ago.
func (f *Filter) divide(t float64) (steps int, dt float64) {
	gap := t - f.now.Clock
	count := gap / f.dt
	switch {
	case count > maxSteps:
		f.now.Clock = t - maxSteps*f.dt
		// The gap may be no more than a clock that was set, so parameters stay as they were learned.
		f.drifts(f.noise, min(count-maxSteps, maxSteps*maxSteps))
		clear(f.noise[f.states:])
		f.widen(f.noise)
		f.listen()
		f.shadow.Left = 0
		return maxSteps, f.dt
	case f.model.Discrete():
		return int(math.Round(count)), f.dt
	case gap == 0:
		return 0, 0
	}
	count = max(1, math.Ceil(count/(1+jitter)))
	return int(count), gap / count
}

// advance takes one step.
func (f *Filter) advance(dt float64) error {
	f.advanceShadow(dt)
	f.window.begin()
	f.step(f.next, &f.slopes, f.now.Clock, dt, f.now.Mean, f.now.Inputs)
	if !areNumbers(f.next) {
		f.retreat(dt)
		return errDynamics
	}
	copy(f.now.Sound, f.now.Mean)
	copy(f.now.Mean, f.next)
	f.drifts(f.noise, dt/f.dt)
	f.root.spread(&f.slopes, f.noise)
	if f.overflowed() {
		return errOverflow
	}
	f.now.Clock += dt
	f.window.push(dt, f.noise)
	f.confine()
	return nil
}

// retreat leaves an estimate at which the model breaks down, for the last sound
// one or else the first guess. If the model fails there too, the estimate is
// not to blame, and what has been learned is kept.
func (f *Filter) retreat(dt float64) {
	works := func(z []float64) bool {
		f.step(f.next, nil, f.now.Clock, dt, z, f.now.Inputs)
		return areNumbers(f.next)
	}
	if f.now.Retreats < maxRetreats && works(f.now.Sound) {
		copy(f.now.Mean, f.next)
		f.now.Retreats++
	} else if works(f.guess) {
		f.startAgain(f.size)
	}
	f.listen()
}

// overflowed starts over if the estimate or its variance is no longer finite.
func (f *Filter) overflowed() bool {
	if areNumbers(f.now.Mean) && isNumber(inner(f.root.s, f.root.s)) {
		return false
	}
	f.startAgain(f.size)
	return true
}

// listen has the filter take its next measurements at face value.
func (f *Filter) listen() {
	for c, s := range f.sensors {
		f.now.Fresh[c] = s.Kind == model.State
		f.now.Streak[c], f.now.SetAside[c] = patience, 0
	}
	f.window.clear()
}

// widen adds independent errors with these deviations to the estimate.
func (f *Filter) widen(deviations []float64) {
	if inner(deviations, deviations) > 0 {
		f.root.spread(nil, deviations)
		f.window.clear()
	}
}

// confine moves the estimate within its limits. An unknown that is moved takes
// those that are correlated with it along, which is the most likely such move.
func (f *Filter) confine() {
	z := f.now.Mean
	for j, u := range f.unknowns {
		move := min(max(z[j], u.Min), u.Max) - z[j]
		if move == 0 {
			continue
		}
		if variance := inner(f.root.row(j), f.root.row(j)); variance > 0 {
			for i := range z {
				z[i] += move * (inner(f.root.row(i), f.root.row(j)) / variance)
			}
		}
	}
	f.clip(z)
}

func (f *Filter) clip(z []float64) {
	for j, u := range f.unknowns {
		z[j] = min(max(z[j], u.Min), u.Max)
	}
}
