package mpc

import (
	"cmp"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/model"
)

// outsideSteps is the longest gap in which the filter follows a moving outside
// signal step by step, and for which a missing state is predicted. It bounds the work of catching up.
const outsideSteps = 1000

func (m *Measurement) has(channel int) bool {
	return channel < len(m.Values) && (m.Present == nil || m.Present[channel])
}

// hasAll reports whether a screened measurement has its first so many channels.
func (m *Measurement) hasAll(channels int) bool { return !slices.Contains(m.Present[:channels], false) }

// usable reports whether m can be taken in, and if not sets the error.
func (l *Loop) usable(m *Measurement) bool {
	refuse := func(reason, name string) bool {
		if l.err = (stepError{kind: ErrRefused, reason: reason}); name != "" {
			l.err.fault = Fault{Cause: BadMeasurement, Name: name}
		}
		return false
	}
	switch {
	case !float.Finite(m.T):
		return refuse("the time is not finite", "")
	case len(m.Values) != l.sensed && len(m.Values) != len(l.channels):
		return refuse("the measurement needs one value for each channel", "")
	case m.Present != nil && len(m.Present) != len(m.Values):
		return refuse("Present needs one entry for each value", "")
	case m.Applied != nil && len(m.Applied) != len(l.inputs):
		return refuse("Applied needs one value for each input", "")
	}
	for i, v := range m.Values {
		if m.has(i) && !float.Finite(v) || !m.has(i) && i < l.sensed && !l.estimates && !l.watch.listed[i] {
			return refuse("", l.channels[i])
		}
	}
	for i, u := range m.Applied {
		if !float.Finite(u) {
			return refuse("", l.control.variables[model.Input][i].name)
		}
	}
	return true
}

// observe brings the state up to a usable measurement. If the estimator fails,
// it sets the error and reports false; the state is finite all the same.
func (l *Loop) observe(m *Measurement) (sound bool) {
	c := l.control
	if !l.started {
		l.started, l.time = true, m.T
		l.watch.begin(m.T)
		c.bindInputs(m.T)
	}
	l.watch.screen(m)
	elapsed := m.T - l.time
	err := l.catchUp(m)
	l.readOutside(m)
	if l.filter != nil {
		l.shareParameters(m.T)
	}
	if l.estimates {
		if failure := l.filter.UpdateBy(deadline.Half(c.now, m.Deadline), m.Values[:l.sensed], m.Present[:l.sensed]); err == nil {
			err = failure
		}
		l.adoptEstimate()
	} else {
		l.readStates(m, elapsed, err == nil)
		err = nil // that filter only finds disturbances
	}
	l.judgeReadings(m)
	l.assess()
	if l.sound = err == nil; !l.sound {
		l.err = stepError{kind: ErrFailed, reason: err.Error()}
	}
	return l.sound
}

// readStates takes the states from m, for a loop with no estimator.
func (l *Loop) readStates(m *Measurement, elapsed float64, predicted bool) {
	for j := range l.state {
		if m.has(j) {
			l.state[j] = m.Values[j]
		}
	}
	if l.offset != nil && m.hasAll(l.sensed) {
		l.offset.compare(l, elapsed, predicted)
	}
}

// catchUp carries the loop to the time of m, through the steps in which the plant
// fell back by itself. It returns the filter's first failure.
func (l *Loop) catchUp(m *Measurement) (err error) {
	c, f := l.control, &l.fallback
	first, end := l.missedSteps(m)
	applied := m.Applied
	if first < end {
		applied = nil // it is only the last of them
	}
	for k := first; k < end; k++ {
		f.Acted = max(f.T+float64(k)*c.config.Dt, l.time)
		err = cmp.Or(err, l.predict(m, f.Acted, nil))
		c.send(f.Acted, l.missedInputs(k))
	}
	// With a delay, what the plant holds now is older than the last action.
	if applied != nil && (c.config.Delay == 0 || !c.hasPrevious) {
		_ = c.SetApplied(applied) // usable has checked it
	}
	return cmp.Or(err, l.predict(m, m.T, applied))
}

// predict carries the loop to a time no later than m's, under the inputs as they
// reached the plant and the outside signals as they were.
func (l *Loop) predict(m *Measurement, until float64, applied []float64) (err error) {
	c, dt := l.control, l.control.config.Dt
	if !l.estimates && !m.hasAll(l.sensed) {
		copy(c.start, l.state)
		x := c.start[:len(l.state)]
		if c.predict(x, max(l.time, until-outsideSteps*dt), until); float.AllFinite(x...) {
			copy(l.state, x)
		}
	}
	for from, last := l.time, l.filter == nil; !last; {
		to := until
		if from < to {
			to = c.sent.Stretch(from, to)
		}
		if len(l.outside) > 0 && to-from > 1.5*dt && until-l.time <= outsideSteps*dt && from+dt > from {
			to = from + dt
		}
		copy(c.sent.Acting, applied)
		l.shareParameters(from)
		err = cmp.Or(err, l.filter.Predict(to, c.sent.Acting))
		from, last = to, to == until
	}
	l.time = until
	return err
}

// readOutside takes the outside signals from m. The controller holds a measured
// value over its horizon, unless it has a path or a forecast that says more.
func (l *Loop) readOutside(m *Measurement) {
	for i := range l.outside {
		r := &l.outside[i]
		if r.present, r.value = m.has(l.sensed+i), 0; !r.present {
			continue
		}
		r.value = m.Values[l.sensed+i]
		v := r.of
		foreseen := v.forecast.exists() && m.T < v.forecast.end(l.control.config.Dt)
		if !foreseen && (v.path == nil || v.overridden) {
			_ = l.control.setValue(v, r.value) // usable has checked it
		}
	}
}

// shareParameters gives the filter the parameters that it does not learn, as
// they are from time t on. It refuses one that is not finite, and keeps the
// last; the controller reports that fault.
func (l *Loop) shareParameters(t float64) {
	for _, v := range l.known {
		value := v.at(t, l.control.config.Dt)
		for _, r := range l.outside {
			if r.of == v && r.present {
				value = r.value
			}
		}
		if value != l.filter.Value(v.id) {
			_ = l.filter.SetParameter(v.id, value)
		}
	}
}

// adoptEstimate takes the state from the filter, and gives the controller what
// it has learned.
func (l *Loop) adoptEstimate() {
	if l.estimates {
		copy(l.state, l.filter.State())
	}
	for _, id := range l.filter.Learned() {
		if v, value := l.control.find(id), l.filter.Value(id); value != v.value {
			_ = l.control.setValue(v, value) // an estimate is always finite
		}
	}
}
