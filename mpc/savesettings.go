package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// savedSetting is what was set about one variable at run time.
type savedSetting struct {
	Value   *float64    `json:"value,omitempty"`
	Weights *[3]float64 `json:"weights,omitempty"`
	// Unset marks the weights that follow the configuration.
	Unset    [3]bool        `json:"unset,omitzero"`
	Limits   *[2]*float64   `json:"limits,omitempty"` // null is an open side
	Forecast *savedForecast `json:"forecast,omitempty"`
}

// savedForecast has either offsets from T, or values that are Dt apart. With
// neither, they are the controller's Dt apart.
type savedForecast struct {
	T       float64   `json:"t"`
	Values  []float64 `json:"values"`
	Offsets []float64 `json:"offsets,omitempty"`
	Dt      float64   `json:"dt,omitempty"`
}

func (v *variable) save(dt float64) (s savedSetting) {
	if v.overridden {
		s.Value = &v.value
	}
	if v.ownWeights != [3]bool{} {
		s.Weights = new(v.weights.list())
		for k, own := range v.ownWeights {
			s.Unset[k] = !own
		}
	}
	if limits := v.changeable(); v.ownLimits {
		s.Limits = new([2]*float64)
		for side, end := range [...]*float64{&limits.min, &limits.max} {
			if float.Finite(*end) {
				s.Limits[side] = end
			}
		}
	}
	if f := &v.forecast; f.exists() {
		if s.Forecast = (&savedForecast{T: f.start, Values: f.values, Offsets: f.offsets}); len(f.offsets) == 0 {
			s.Forecast.Dt = dt
		}
	}
	return s
}

func (s savedSetting) limits() interval {
	limits := open
	for side, end := range [...]*float64{&limits.min, &limits.max} {
		if s.Limits[side] != nil {
			*end = *s.Limits[side]
		}
	}
	return limits
}

func (s savedSetting) weights(configured weights) weights {
	w := *s.Weights
	for k, value := range configured.list() {
		if s.Unset[k] {
			w[k] = value
		}
	}
	return weights{w[0], w[1], w[2]}
}

// offsets returns the forecast's offsets for a controller with the step dt.
func (f *savedForecast) offsets(dt float64) []float64 {
	if f.Dt == 0 || f.Dt == dt {
		return f.Offsets
	}
	offsets := make([]float64, len(f.Values))
	for k := range offsets {
		offsets[k] = float64(k) * f.Dt
	}
	return offsets
}

func (c *Controller) checkSetting(v *variable, s savedSetting) (err error) {
	if s.Weights != nil || s.Limits != nil && !v.softened() || s.Value != nil && v.id.Kind != model.Param {
		_, err = c.tracked(v.id)
	}
	if err == nil && s.Weights != nil {
		err = c.checkWeights(v, s.weights(v.configured.weights))
	}
	if err == nil && s.Limits != nil {
		err = c.checkLimits(v, s.limits())
	}
	if f := s.Forecast; err == nil && f != nil {
		if _, err = c.foreseen(v.id); err == nil {
			err = c.checkForecast(v.name, f.T, f.offsets(c.config.Dt), f.Values)
		}
	}
	return err
}

func (c *Controller) restoreSettings(saved *savedController) {
	for kind := range c.variables {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			before := v.setting
			if v.restore(saved.Settings[v.name], c.config.Dt); v.setting != before {
				c.push(v)
			}
		}
	}
	if c.resetUntil(); saved.Until != nil {
		if c.until, c.ownUntil = *saved.Until, true; c.until == math.MaxFloat64 {
			c.until = math.Inf(1)
		}
	}
	horizon := saved.Horizon
	if horizon == 0 {
		horizon = c.config.Horizon
	}
	if horizon != c.horizon {
		c.setHorizon(horizon)
	}
}

func (v *variable) restore(s savedSetting, dt float64) {
	v.setting, v.stale = v.configured, true
	if s.Value != nil {
		v.value, v.overridden = *s.Value, true
	}
	if s.Weights != nil {
		v.weights = s.weights(v.configured.weights)
		for k, unset := range s.Unset {
			v.ownWeights[k] = !unset
		}
	}
	if s.Limits != nil {
		*v.changeable(), v.ownLimits = s.limits(), true
	}
	if v.forecast.remove(); s.Forecast != nil {
		v.forecast.set(s.Forecast.T, s.Forecast.offsets(dt), s.Forecast.Values)
		v.forecast.onNewClock = false
	}
}
