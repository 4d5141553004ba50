package mpc

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// maxForecast is the most values that a forecast holds, unless two horizons are more. A week has 10,080 minutes.
const maxForecast = 20_000

// forecast is a series of values, each of which holds from its time on.
type forecast struct {
	start   float64
	values  []float64
	offsets []float64 // from start; empty if the values are Dt apart

	// When a plant's clock restarts, the forecast may move with it.
	startBefore float64 // the last such move
	onNewClock  bool    // it was set after the loop restarted
}

func (f *forecast) exists() bool { return len(f.values) > 0 }

func (f *forecast) remove() { f.values, f.offsets = f.values[:0], f.offsets[:0] }

func (f *forecast) set(start float64, offsets, values []float64) {
	*f = forecast{start, append(f.values[:0], values...), append(f.offsets[:0], offsets...), start, true}
}

// at returns the value at time t, and false before the forecast begins.
func (f *forecast) at(t, dt float64) (float64, bool) {
	offset := t - f.start + timeSlack*dt
	if !f.exists() || !(offset >= 0) {
		return 0, false
	}
	if len(f.offsets) == 0 {
		return f.values[int(min(offset/dt, float64(len(f.values)-1)))], true
	}
	k, exact := slices.BinarySearch(f.offsets, offset)
	if !exact {
		k--
	}
	return f.values[k], true
}

// end returns when the last value has had as long as the one before it.
func (f *forecast) end(dt float64) float64 {
	if n := len(f.offsets); n > 1 {
		return f.start + 2*f.offsets[n-1] - f.offsets[n-2]
	}
	return f.start + float64(len(f.values))*dt
}

// SetForecast gives the target of v, or the value of an [Outside] parameter, at
// the times t, t+Dt, and so on. The last value holds from then on, and an empty
// forecast removes the one before. It takes up to 20,000 values, or two horizons if
// that is more. It allocates only for more than 256, two horizons and any earlier forecast of v.
func (c *Controller) SetForecast(v model.Variable, t float64, values []float64) error {
	target, err := c.foreseen(v)
	if err == nil {
		err = c.checkForecast(target.name, t, nil, values)
	}
	if err != nil {
		return err
	}
	target.forecast.set(t, nil, values)
	target.stale, c.revised = true, true
	return nil
}

// SetForecastAt is [Controller.SetForecast] for values at any rising times. Each
// holds from its time until the next. It allocates.
func (c *Controller) SetForecastAt(v model.Variable, times, values []float64) error {
	if len(times) != len(values) {
		return refusal("a forecast needs one time for each value, but has %d times and %d values", len(times), len(values))
	}
	if len(times) == 0 {
		return c.SetForecast(v, 0, nil)
	}
	offsets := make([]float64, len(times))
	for k, t := range times {
		offsets[k] = t - times[0]
	}
	target, err := c.foreseen(v)
	if err == nil {
		err = c.checkForecast(target.name, times[0], offsets, values)
	}
	if err != nil {
		return err
	}
	target.forecast.set(times[0], offsets, values)
	target.stale, c.revised = true, true
	return nil
}

// ForecastSpan returns when the forecast of v begins and when it runs out, and whether
// there is one. It runs out when its last value has had as long as the one before.
func (c *Controller) ForecastSpan(v model.Variable) (from, until float64, ok bool) {
	if found := c.find(v); found != nil && found.forecast.exists() {
		return found.forecast.start, found.forecast.end(c.config.Dt), true
	}
	return 0, 0, false
}

// foreseen returns the variable id, if it can have a forecast.
func (c *Controller) foreseen(id model.Variable) (*variable, error) {
	v := c.find(id)
	if v == nil || id.Kind != model.Param {
		return c.tracked(id)
	}
	if v.dataRow == none {
		return nil, refusal("the parameter `%s` takes a forecast only if it is configured as an outside signal", v.name)
	}
	return v, nil
}

func (c *Controller) checkForecast(name string, start float64, offsets, values []float64) error {
	switch most := max(maxForecast, 2*(c.config.Steps()+1)); {
	case len(values) > most:
		return refusal("a forecast of `%s` holds at most %d values, not %d", name, most, len(values))
	case !float.Finite(start):
		return refusal("the forecast of `%s` must start at a finite time", name)
	case len(offsets) > 0 && (len(offsets) != len(values) || offsets[0] != 0):
		return refusal("the times in the forecast of `%s` do not fit its values", name)
	}
	for k, value := range values {
		if !float.Finite(value) {
			return refusal("value %d in the forecast of `%s` is %g", k, name, value)
		}
	}
	for k := 1; k < len(offsets); k++ {
		if !float.Finite(offsets[k]) || offsets[k] <= offsets[k-1] {
			return refusal("the times in the forecast of `%s` must be finite and rise, but %g follows %g", name, start+offsets[k], start+offsets[k-1])
		}
	}
	return nil
}

// moveForecasts follows a clock that was set back, and now reads to where it would
// have read from. A forecast that begins after that was made for the old clock.
func (c *Controller) moveForecasts(from, to float64) {
	for _, v := range c.scheduled {
		f := &v.forecast
		if f.startBefore = f.start; f.exists() && !f.onNewClock && f.start > to {
			f.start, v.stale, c.revised = f.start-from+to, true, true
		}
	}
}

// unmoveForecasts takes the last move back.
func (c *Controller) unmoveForecasts() {
	for _, v := range c.scheduled {
		v.forecast.start, v.stale, c.revised = v.forecast.startBefore, true, true
	}
}

// ageForecasts marks every forecast as made for a clock that has now stopped.
func (c *Controller) ageForecasts() {
	for _, v := range c.scheduled {
		v.forecast.onNewClock = false
	}
}
