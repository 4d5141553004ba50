package mpc

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/model"
)

// Adopt is [Loop.UnmarshalJSON] for state that was saved under any other
// configuration, as before an edit of the problem file. The mode, the settings, the
// estimate and the learned parameters are matched by name. Manual mode always stays,
// and an input that is new to it gets its safe value.
//
// lost has a sentence for each setting that this loop has no place for. The error
// is [ErrRefused] if the data is damaged or from a later release, and then nothing
// has changed.
func (l *Loop) Adopt(data []byte) (lost []string, err error) {
	saved, control, err := l.decode(data)
	if err != nil {
		return nil, err
	}
	var filter struct{ Learned []string }
	if saved.Filter != nil {
		if err := json.Unmarshal(saved.Filter, &filter); err != nil {
			return nil, fmt.Errorf("%w: the saved loop is unreadable: %w", ErrRefused, err)
		}
	}
	switch {
	case l.filter == nil:
	case saved.Filter == nil || saved.Estimates != l.estimates: // exact states and estimated ones do not mix
		l.filter.Reset()
	default:
		if err := l.filter.Adopt(saved.Filter); err != nil {
			return nil, err
		}
	}
	l.dropEstimated(control, saved.Channels, filter.Learned)
	lost = append(l.fitSettings(control), l.fitInputs(saved, control)...)
	l.fitStates(saved, control)
	if !slices.Equal(filter.Learned, l.learnedNames()) {
		saved.Recent = nil
	}
	l.restore(saved, control)
	if l.filter != nil {
		l.seedFilter(filter.Learned)
	}
	return lost, nil
}

func (l *Loop) learnedNames() (names []string) {
	for _, v := range l.learned() {
		names = append(names, l.control.find(v).name)
	}
	return names
}

// dropEstimated removes the values that came from the estimator or from a measurement,
// where they no longer do. No operator set them, so the configuration's hold again.
func (l *Loop) dropEstimated(control *savedController, channels, learned []string) {
	still := slices.Concat(l.channels, l.learnedNames())
	for _, name := range slices.Concat(channels, learned) {
		s, saved := control.Settings[name]
		id, err := l.control.config.Model.Lookup(name)
		if !saved || slices.Contains(still, name) || slices.Contains(control.States, name) || err == nil && id.Kind != model.Param {
			continue
		}
		s.Value = nil
		control.Settings[name] = s
	}
}

// fitSettings removes the settings that the controller would refuse, and describes them.
func (l *Loop) fitSettings(control *savedController) (lost []string) {
	c := l.control
	if control.Horizon != 0 && c.checkHorizon(control.Horizon) != nil {
		lost = append(lost, fmt.Sprintf("the horizon of %d is dropped: it is longer than the configured one", control.Horizon))
		control.Horizon = 0
	}
	for _, name := range slices.Sorted(maps.Keys(control.Settings)) {
		s := control.Settings[name]
		id, missing := c.config.Model.Lookup(name)
		fits := func(what string, part savedSetting) bool {
			why := "the model has no such name now"
			if part == (savedSetting{}) {
				return true
			}
			if missing == nil {
				err := c.checkSetting(c.find(id), part)
				if err == nil {
					return true
				}
				why = strings.TrimPrefix(err.Error(), ErrRefused.Error()+": ")
			}
			lost = append(lost, fmt.Sprintf("the %s of `%s` is dropped: %s", what, name, why))
			return false
		}
		if !fits("value or target", savedSetting{Value: s.Value}) {
			s.Value = nil
		}
		if !fits("weighting", savedSetting{Weights: s.Weights, Unset: s.Unset}) {
			s.Weights, s.Unset = nil, [3]bool{}
		}
		if !fits("limit", savedSetting{Limits: s.Limits}) {
			s.Limits = nil
		}
		if !fits("forecast", savedSetting{Forecast: s.Forecast}) {
			s.Forecast = nil
		}
		control.Settings[name] = s
	}
	return lost
}

// rename returns the values that had the old names, under the new ones. A name that
// is new gets its entry of defaults.
func rename[T any](values []T, old, names []string, defaults []T) []T {
	if values == nil {
		return nil
	}
	renamed := slices.Clone(defaults)
	for i, name := range names {
		if k := slices.Index(old, name); k >= 0 {
			renamed[i] = values[k]
		}
	}
	return renamed
}

// fitInputs puts the saved inputs in this model's order.
func (l *Loop) fitInputs(saved *savedLoop, control *savedController) (lost []string) {
	old, names := control.Inputs, l.control.config.Model.Inputs()
	if saved.Dt != 0 && saved.Dt != l.control.config.Dt {
		saved.Fallback, control.Plan = nil, nil
	}
	if slices.Equal(old, names) {
		return nil
	}
	safe := make([]float64, len(names))
	l.safeInputs(safe, saved.Time)
	for k, u := range saved.Manual {
		if !slices.Contains(names, old[k]) {
			lost = append(lost, fmt.Sprintf("the manual input `%s` = %g is dropped: the model has no such input now", old[k], u))
		}
	}
	saved.Manual, control.Previous = rename(saved.Manual, old, names, safe), rename(control.Previous, old, names, safe)
	for i, sent := range control.Sent {
		control.Sent[i].Values = rename(sent.Values, old, names, safe)
	}
	saved.Fallback, control.Pace, control.Switches, control.Plan = nil, nil, nil, nil
	return lost
}

// fitStates puts the saved states and channels in this loop's order.
func (l *Loop) fitStates(saved *savedLoop, control *savedController) {
	unread := slices.Repeat([]sensorRecord{{Read: saved.Time, Good: saved.Time}}, len(l.channels))
	saved.Sensors = rename(saved.Sensors, saved.Channels, l.channels, unread)
	old, names := control.States, l.control.config.Model.States()
	if !slices.Equal(old, names) {
		saved.State = rename(saved.State, old, names, make([]float64, len(names)))
		control.State, control.Plan = nil, nil
	}
}

// seedFilter gives the filter the time if it has none, and starts each parameter
// that was not learned before from the value that an operator gave it.
func (l *Loop) seedFilter(learned []string) {
	if _, started := l.filter.Time(); l.started && !started {
		_ = l.filter.Predict(l.time, l.control.sent.Acting) // the first call only sets the clock
	}
	for _, id := range l.filter.Learned() {
		if v := l.control.find(id); v.overridden && !slices.Contains(learned, v.name) {
			_ = l.filter.SetParameter(id, v.value) // outside its limits, the first guess stays
		}
	}
	l.adoptEstimate()
}
