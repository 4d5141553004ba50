package mpc

import (
	"encoding/json"
	"fmt"
	"slices"
)

// loopVersion is the version of savedLoop. Later code must read every earlier one.
const loopVersion = 1

type savedLoop struct {
	Version int `json:"version"`
	// What the numbers belong to. The controller and the filter add their own names.
	Channels   []string `json:"channels"`
	Estimates  bool     `json:"estimates"`
	OffsetFree bool     `json:"offset_free"`

	Started  bool                    `json:"started"`
	Time     float64                 `json:"t"`
	State    []float64               `json:"state"`
	Outside  map[string]float64      `json:"outside,omitempty"`
	Manual   []float64               `json:"manual,omitempty"`
	Stopped  *float64                `json:"stopped,omitempty"`
	Dt       float64                 `json:"dt,omitempty"`
	Fallback *fallback               `json:"fallback,omitempty"`
	Sensors  []sensorRecord          `json:"sensors,omitempty"`
	Recent   [][offsetMemory]float64 `json:"recent_disturbances,omitempty"`

	Controller json.RawMessage `json:"controller"`
	Filter     json.RawMessage `json:"filter,omitempty"`
}

// MarshalJSON saves the estimate, the changed settings, the mode and the plan
// together, in a versioned format that every later release reads.
func (l *Loop) MarshalJSON() (data []byte, err error) {
	if l.control == nil {
		return nil, errUnbuilt
	}
	saved := savedLoop{
		Version: loopVersion, Channels: l.channels, Estimates: l.estimates, OffsetFree: l.offset != nil,
		Started: l.started, Time: l.time, State: l.state, Outside: map[string]float64{}, Dt: l.control.config.Dt,
	}
	if l.started {
		saved.Sensors = l.watch.records
	}
	if l.fallback.Steps > 0 {
		saved.Fallback = &l.fallback
	}
	if l.clock.stopped != never {
		saved.Stopped = &l.clock.stopped
	}
	for _, r := range l.outside {
		if r.present {
			saved.Outside[r.of.name] = r.value
		}
	}
	if l.isManual {
		saved.Manual = l.manual
	}
	if l.offset != nil && !l.estimates {
		saved.Recent = l.offset.recent
	}
	if saved.Controller, err = l.control.MarshalJSON(); err != nil {
		return nil, err
	}
	if l.filter != nil {
		if saved.Filter, err = l.filter.MarshalJSON(); err != nil {
			return nil, err
		}
	}
	return json.Marshal(saved)
}

// UnmarshalJSON restores what MarshalJSON saved, into a loop from [NewLoop] with
// the same states, inputs, channels and learned parameters. The numbers in its
// configuration may differ; [Loop.Adopt] allows more. After an error, which is
// [ErrRefused], nothing has changed.
func (l *Loop) UnmarshalJSON(data []byte) error {
	saved, control, err := l.decode(data)
	if err == nil && l.onlyDisturbancesDiffer(saved) {
		_, err = l.Adopt(data)
		return err
	}
	if err == nil {
		err = l.checkSaved(saved, control)
	}
	if err != nil {
		return err
	}
	// The filter restores all or nothing, and the rest is already checked.
	if l.filter != nil {
		if err := l.filter.UnmarshalJSON(saved.Filter); err != nil {
			return fmt.Errorf("%w: the saved loop does not fit: %w", ErrRefused, err)
		}
	}
	if saved.Dt != l.control.config.Dt {
		saved.Fallback = nil
	}
	l.restore(saved, control)
	return nil
}

// restore takes over all of a saved loop that fits, but its filter.
func (l *Loop) restore(saved *savedLoop, control *savedController) {
	l.control.restore(control)
	l.started, l.time, l.told, l.sound = saved.Started, saved.Time, never, true
	l.clock.forget()
	if l.clock.stopped = never; saved.Stopped != nil {
		l.clock.stopped = *saved.Stopped
	}
	copy(l.state, saved.State)
	for i := range l.outside {
		r := &l.outside[i]
		r.value, r.present = saved.Outside[r.of.name]
	}
	if l.isManual, l.manual = len(saved.Manual) > 0, append(l.manual[:0], saved.Manual...); l.isManual && l.forbidden(l.manual) >= 0 {
		l.control.switching.settle(l.manual)
	}
	if l.offset != nil {
		l.offset.resume(l.control)
		copy(l.offset.recent, saved.Recent)
	}
	l.watch.begin(l.time)
	for i := range l.watch.records {
		l.watch.records[i].Seen = l.started
	}
	if copy(l.watch.records, saved.Sensors); l.started {
		l.assess()
	}
	l.restoreFallback(saved.Fallback)
}

// restoreFallback takes over a fallback, or else makes one of the restored plan.
func (l *Loop) restoreFallback(saved *fallback) {
	c := l.control
	if saved != nil {
		l.fallback.copy(saved)
		return
	}
	l.fallback.hold(0, nil, 0)
	if copy(c.inputs, c.previous); c.hasPrevious && !l.keepPlan() {
		l.fallback.hold(l.time, c.previous, 1+l.lookahead)
	}
}

// decode reads a saved loop, and checks all of it but the filter against its own names.
func (l *Loop) decode(data []byte) (*savedLoop, *savedController, error) {
	if l.control == nil {
		return nil, nil, refusal("saved state can be restored only into a loop made by NewLoop")
	}
	var saved savedLoop
	var control savedController
	err := json.Unmarshal(data, &saved)
	if saved.Version != loopVersion && (err == nil || saved.Version > 0) {
		return nil, nil, refusal("the saved loop has version %d, and this release reads version %d", saved.Version, loopVersion)
	}
	if err == nil {
		err = json.Unmarshal(saved.Controller, &control)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: the saved loop is unreadable: %w", ErrRefused, err)
	}
	if err := control.check(); err != nil {
		return nil, nil, err
	}
	n, f := len(control.Inputs), saved.Fallback
	if len(saved.State) != len(control.States) || saved.Manual != nil && len(saved.Manual) != n ||
		saved.Sensors != nil && len(saved.Sensors) != len(saved.Channels) ||
		f != nil && (len(f.Inputs) == 0 || len(f.Inputs)%n != 0 || f.Steps < len(f.Inputs)/n) {
		return nil, nil, refusal("the saved loop has a vector of the wrong length")
	}
	return &saved, &control, nil
}

// checkSaved refuses a saved loop that has other names than this one.
func (l *Loop) checkSaved(saved *savedLoop, control *savedController) error {
	switch {
	case saved.Estimates != l.estimates:
		return refusal("only one of the saved loop and this one has an estimator")
	case saved.OffsetFree != (l.offset != nil):
		return refusal("only one of the saved loop and this one is offset-free")
	}
	if err := l.control.checkSaved(control); err != nil {
		return err
	}
	if !slices.Equal(saved.Channels, l.channels) {
		return refusal("the saved loop has the channels %q, and this one has %q", saved.Channels, l.channels)
	}
	return nil
}

// onlyDisturbancesDiffer reports whether a saved loop learned what this one does, but had
// its disturbances in other equations. That is the loop's own choice, and not the caller's.
func (l *Loop) onlyDisturbancesDiffer(saved *savedLoop) bool {
	var filter struct{ States, Learned []string }
	if l.offset == nil || !saved.OffsetFree || json.Unmarshal(saved.Filter, &filter) != nil {
		return false
	}
	own := l.learnedNames()
	chosen := len(own) - len(l.offset.disturbances)
	return len(own) == len(filter.Learned) && slices.Equal(own[:chosen], filter.Learned[:chosen]) && !slices.Equal(own, filter.Learned) &&
		slices.Equal(saved.Channels, l.channels) && slices.Equal(filter.States, l.control.config.Model.States())
}
