package estimate

import (
	"math"

	"github.com/proxmpc/proxmpc/model"
)

// The derived settings all rest on one scale. The resolution of an unknown is
// the change in it that moves a measurement by one standard deviation of its
// noise within the next few steps. It has the unknown's own unit, so settings
// in proportion to it give the same filter in any units.
const (
	lookahead  = 10 // steps within which a change must show; more in a large model
	probeEvery = 10 // updates between two looks at the resolutions

	// An unknown that takes long to show has a resolution far beyond any change that it could
	// undergo. Its size comes from a look that is farLook times as long, within maxLook steps.
	farLook = 10
	maxLook = 1000

	// An error that comes suddenly cannot be due to a state that takes long to show. To blame it on
	// one takes a change so large that a nonlinear model is thrown off for good. So a hidden state takes
	// the blame only in proportion to how much of it shows within promptSteps.
	promptSteps = 2
	fullPrompt  = 2.0 / 3 // of the largest such share: a state that has this takes the whole blame
	leastPrompt = 0.4     // for its first guess, which may be wrong however deep the state lies

	spreadResolutions = 100 // an unknown's size is this many resolutions
	spreadShare       = 0.5 // a parameter's first guess is off by that, or by this share of itself
	stateResolutions  = 10  // and a state's by this many: with more, noise throws a nonlinear model far off

	driftResolutions = 0.2  // an unknown drifts by this many resolutions in a step
	driftShare       = 0.01 // but at most this share of the unknown's size

	// The derived drifts are multiplied by a boost, which rises while the mean
	// squared prediction error is above expectedMiss times its variance.
	expectedMiss = 1.5
	boostRate    = 0.02
	maxBoost     = 1e9
	// An error below tinyMiss is rare unless the boost is far too high.
	tinyMiss  = 1e-4
	boostFall = 0.7

	// Errors that keep their sign mean that something unmeasured lags. Its derived
	// drift is then multiplied by a haste too, up to hastyResolutions.
	trendRate        = 0.1
	expectedTrend    = 3
	hastyResolutions = 2
	maxHaste         = 1e3
)

// tuning is what a filter has found out about the scales of its unknowns.
type tuning struct {
	// Reach is 1/resolution, and 0 for an unknown that has never shown.
	Reach []float64 `json:"reach"`
	Peak  []float64 `json:"peak"` // the largest reach so far
	Size  []float64 `json:"size"` // the most that it has been, or seemed able to be, from its origin
	// Prompt is the share of its reach that a hidden state has within promptSteps, beside
	// the others' and at most 1. It is 1 for the other unknowns.
	Prompt []float64 `json:"prompt"`
	Boost  float64   `json:"boost"`
	Haste  float64   `json:"haste"`
	Trend  []float64 `json:"trend"` // by channel: the running mean of its errors, in deviations
	Age    int       `json:"age"`   // updates since the last probe
}

func newTuning(unknowns, channels int) tuning {
	vector := func() []float64 { return make([]float64, unknowns) }
	return tuning{Reach: vector(), Peak: vector(), Size: vector(), Prompt: vector(), Trend: make([]float64, channels)}
}

func (t *tuning) set(from *tuning) {
	copy(t.Reach, from.Reach)
	copy(t.Peak, from.Peak)
	copy(t.Size, from.Size)
	copy(t.Prompt, from.Prompt)
	copy(t.Trend, from.Trend)
	t.Boost, t.Haste, t.Age = from.Boost, from.Haste, from.Age
}

// probe renews the resolutions from the model, linearized at the estimate. An
// unknown that shows for the first time gets its derived spread.
func (f *Filter) probe() {
	f.step(f.next, &f.slopes, f.now.Clock, f.dt, f.now.Mean, f.now.Inputs)
	f.read(f.predicted, f.readings, f.now.Time, f.now.Mean, f.now.Inputs)
	// What has not shown in so many steps never will.
	steps, lookedFar := max(lookahead, f.size-len(f.sensors)+1), false
	f.look(f.found, steps)
	f.findPrompt()
	clear(f.noise)
	for j, reach := range f.found {
		if reach == 0 || !isNumber(reach) {
			continue
		}
		first := f.now.Peak[j] == 0
		f.now.Peak[j] = max(f.now.Peak[j], reach)
		// A reach fades slowly and not for good, or the drift would grow
		// without bound while the plant rests where the unknown is hidden.
		f.now.Reach[j] = max(reach, 0.7*f.now.Reach[j], 1e-3*f.now.Peak[j])
		if !first || f.firstSpread(j) > 0 || f.channel[j] {
			continue
		}
		if !lookedFar {
			f.look(f.far, max(steps, min(farLook*steps, maxLook)))
			lookedFar = true
		}
		size, spread := f.firstScales(j, steps)
		f.noise[j], size = min(spread, f.room(j)), min(size, f.room(j))
		f.now.Size[j] = max(f.now.Size[j], size)
	}
	f.widen(f.noise)
}

// firstScales derives the size and the spread of unknown j, whose reach has been found in so many steps.
func (f *Filter) firstScales(j, steps int) (size, spread float64) {
	reach, far := f.found[j], f.far[j]
	if !isNumber(far) {
		far = reach
	}
	if size = spreadResolutions / far; j < f.states {
		return size, min(stateResolutions/reach, size) * max(f.now.Prompt[j], leastPrompt)
	}
	// A parameter's effect builds up, so the far look understates it. That look counts only
	// for one that shows more slowly than a force does in a position.
	early := float64(promptSteps) / float64(steps)
	size = max(size, spreadResolutions/reach*min(1, f.soon[j]/reach/(early*early)))
	return size, size
}

// findPrompt sets Prompt, given the reaches that have been found.
func (f *Filter) findPrompt() {
	prompt, most := f.now.Prompt, 0.0
	f.look(f.soon, promptSteps)
	for j := range f.states {
		if prompt[j] = f.soon[j] / f.found[j]; !f.channel[j] && prompt[j] > most {
			most = prompt[j]
		}
	}
	for j := range prompt {
		if prompt[j] /= fullPrompt * most; j >= f.states || f.channel[j] || !(prompt[j] < 1) {
			prompt[j] = 1
		}
	}
}

// look sets found to each unknown's reach within so many steps.
func (f *Filter) look(found []float64, steps int) {
	clear(found)
	for c, s := range f.sensors {
		f.follow(found, f.readings[c*f.size:][:f.size], s.Noise, steps)
	}
	for _, s := range f.sensors {
		if s.Kind == model.State {
			found[s.Index] = 1 / s.Noise
		}
	}
}

// follow raises found to the largest effect of each unknown on one channel,
// h F^k / noise, over the steps. The growth of an unstable plant is divided
// out: it magnifies every unknown alike, and says nothing about their scales.
func (f *Filter) follow(found, h []float64, noise float64, steps int) {
	g, next := f.phi, f.next
	copy(g, h)
	for range steps + 1 {
		growth := math.Inf(1)
		for j, direct := range h[:f.states] {
			if direct != 0 {
				growth = min(growth, math.Abs(g[j]/direct))
			}
		}
		if !(growth > 1) || !isNumber(growth) {
			growth = 1
		}
		scale := 1 / growth / noise
		for j, effect := range g {
			if reach := math.Abs(effect) * scale; reach > found[j] {
				found[j] = reach
			}
		}
		clear(next[:f.states])
		copy(next[f.states:], g[f.states:])
		for i, weight := range g[:f.states] {
			if weight != 0 {
				f.slopes.addRow(next, weight, i)
			}
		}
		g, next = next, g
	}
}

// firstSpread is the spread of unknown j's first guess, or 0 where it must be
// derived from the resolution.
func (f *Filter) firstSpread(j int) float64 {
	if given := f.unknowns[j].Spread; given > 0 || j < f.states {
		return given
	}
	return min(spreadShare*math.Abs(f.guess[j]), f.room(j))
}

// room is the largest spread that makes sense for unknown j.
func (f *Filter) room(j int) float64 { return (f.unknowns[j].Max - f.unknowns[j].Min) / 2 }

// origin is what unknown j's size is measured from. A state's zero means nothing, as
// with degrees or map coordinates, and a parameter's value is the best hint of its scale.
func (f *Filter) origin(j int) float64 {
	if j < f.states {
		return f.guess[j]
	}
	return 0
}

// resolved returns count resolutions of unknown j. One that barely shows has a
// resolution far beyond any change that it could really undergo, so the result
// is at most the given share of its size.
func (f *Filter) resolved(j int, count, share float64) float64 {
	if f.now.Reach[j] == 0 {
		return 0
	}
	change := count / f.now.Reach[j]
	if size := f.now.Size[j]; size > 0 && !f.channel[j] {
		change = min(change, share*size)
	}
	return change
}

// drifts sets dst to the deviation that each unknown gains in so many steps.
func (f *Filter) drifts(dst []float64, steps float64) {
	for j, u := range f.unknowns {
		drift := u.Drift
		if drift == 0 && !u.NoDrift {
			haste := f.haste(j)
			drift = (1 + (f.now.Boost-1)*f.now.Prompt[j]) * f.resolved(j, min(haste*driftResolutions, hastyResolutions), haste*driftShare)
		}
		dst[j] = drift * math.Sqrt(steps)
	}
}

// haste is the factor on unknown j's derived drift. A parameter that the user
// chose to learn is a likelier cause of an error than a hidden state's equation,
// which would otherwise soak the error up and leave the parameter behind.
func (f *Filter) haste(j int) float64 {
	switch {
	case f.channel[j]:
		return 1
	case j >= f.states:
		return f.now.Haste
	case len(f.learned) > 0:
		return math.Cbrt(f.now.Haste) / 2
	}
	return math.Sqrt(f.now.Haste)
}

// doubt widens each unknown by as much as would explain a prediction error of
// so many noise deviations. The next measurements then tell which one moved.
func (f *Filter) doubt(deviations float64) {
	for j, u := range f.unknowns {
		f.noise[j] = 0
		if j < f.states || !u.NoDrift {
			f.noise[j] = f.now.Prompt[j] * f.resolved(j, deviations, spreadShare*f.now.Boost)
		}
	}
	f.widen(f.noise)
}

// adapt learns from the errors of an update. None counts for more than one on
// the default gate.
func (f *Filter) adapt() {
	var miss, trend, count float64
	for c, in := range f.innovations {
		if !in.Present || in.Rejected {
			continue
		}
		distance := min(max(in.Error/in.Deviation, -defaultGate), defaultGate)
		mean := &f.now.Trend[c]
		*mean += trendRate * (distance - *mean)
		miss, trend, count = miss+distance*distance, max(trend, *mean**mean), count+1
	}
	for j, v := range f.now.Mean {
		f.now.Size[j] = max(f.now.Size[j], math.Abs(v-f.origin(j)))
	}
	if count == 0 {
		return
	}
	raise := func(factor, excess float64) float64 {
		return min(max(factor*math.Exp(boostRate*excess), 1), maxBoost)
	}
	if miss/count < tinyMiss {
		f.now.Boost *= boostFall
	}
	f.now.Boost = raise(f.now.Boost, miss/count-expectedMiss)
	// The running mean of white errors has the variance rate / (2 - rate).
	f.now.Haste = min(raise(f.now.Haste, min(trend*(2-trendRate)/trendRate, defaultGate*defaultGate)-expectedTrend), maxHaste)
}
