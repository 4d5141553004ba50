package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// Sensor says when the readings of one of a [Loop]'s channels cannot be trusted.
// A state that has one may be absent from a measurement even if there is no
// estimator: the model then carries it on.
type Sensor struct {
	Name string
	// A reading outside [Min, Max] counts as missing. Two zeros take every reading.
	Min, Max float64
	// MaxAge, unless it is 0, is the time without a good reading after which the
	// loop gives the safe inputs, until there is one again. With +Inf it does so only
	// until the first reading of any sensor.
	MaxAge float64
}

// SensorHealth is how one channel's readings have been.
type SensorHealth struct {
	Name string
	// Cause is NoFault, SensorMissing, SensorInvalid or SensorStuck.
	Cause Cause
	// Age is the time since its last good reading, or else since the first measurement.
	Age float64
	// Expired says that this channel makes the loop [Blind].
	Expired bool
}

const (
	// A sensor is missing after so many of its usual intervals, and stuck after so many outliers in a row.
	missingIntervals = 3
	stuckOutliers    = 3
	// A reading that jumps by so many standard deviations and then repeats to the
	// last digit is an error code. A coarse sensor's steps are far smaller.
	wildDeviations = 30
)

// sensorRecord is the past of one channel.
type sensorRecord struct {
	Seen     bool    `json:"seen"`
	Read     float64 `json:"read"`  // the time of the last valid reading
	Good     float64 `json:"good"`  // and of the last that was no outlier
	Usual    float64 `json:"usual"` // the time between readings
	Value    float64 `json:"value"`
	Invalid  bool    `json:"invalid,omitempty"`
	Outliers int     `json:"outliers,omitempty"`
	Wild     bool    `json:"wild,omitempty"` // Value came by a wild jump
}

// watch follows the health of the channels.
type watch struct {
	sensors []Sensor // by channel, with open ranges as infinities
	listed  []bool   // the configuration has a Sensor for it
	records []sensorRecord
	health  []SensorHealth
	present []bool // which values of the measurement in hand are used
}

func newWatch(channels []string, sensors []Sensor) watch {
	n := len(channels)
	w := watch{make([]Sensor, n), make([]bool, n), make([]sensorRecord, n), make([]SensorHealth, n), make([]bool, n)}
	for i, name := range channels {
		for _, s := range sensors {
			if s.Name == name {
				w.sensors[i], w.listed[i] = s, true
			}
		}
		if s := &w.sensors[i]; s.Min == 0 && s.Max == 0 {
			s.Min, s.Max = math.Inf(-1), math.Inf(1)
		}
		w.health[i].Name = name
	}
	return w
}

// begin starts every channel's age at time t.
func (w *watch) begin(t float64) {
	for i := range w.records {
		w.records[i] = sensorRecord{Read: t, Good: t}
		w.health[i] = SensorHealth{Name: w.health[i].Name}
	}
}

func (w *watch) setClock(from, to float64) {
	for i := range w.records {
		r := &w.records[i]
		r.Read, r.Good = max(r.Read-from+to, never), max(r.Good-from+to, never)
	}
}

// screen takes the readings that are not to be used out of m.
func (w *watch) screen(m *Measurement) {
	for i, v := range m.Values {
		s, r := &w.sensors[i], &w.records[i]
		if w.present[i] = m.has(i); !w.present[i] {
			continue
		}
		if r.Invalid = v < s.Min || v > s.Max; r.Invalid {
			w.present[i] = false
			continue
		}
		if gap := m.T - r.Read; r.Seen && r.Usual == 0 {
			r.Usual = min(gap, math.MaxFloat64)
		} else if r.Seen && gap > 0 {
			r.Usual += (min(gap, 4*r.Usual) - r.Usual) / 4 // an outage is not the new habit
		}
		r.Seen, r.Read, r.Wild, r.Value = true, m.T, r.Wild && v == r.Value, v
		if r.Wild && s.MaxAge > 0 && float.Finite(s.MaxAge) {
			// The filter would soon believe it. Only a MaxAge makes it safe to go on without.
			w.present[i], r.Outliers = false, min(r.Outliers+1, stuckOutliers)
		}
	}
	m.Present = w.present[:len(m.Values)]
}

// judgeReadings records which readings of m were good, once the filter has seen them.
func (l *Loop) judgeReadings(m *Measurement) {
	for i, used := range m.Present {
		r, outlier := &l.watch.records[i], false
		if !used {
			continue
		}
		if l.estimates && i < l.sensed {
			in := l.filter.Innovations()[i]
			outlier = in.Outlier
			r.Wild = r.Wild || in.Rejected && r.Outliers == 0 && math.Abs(in.Error) > wildDeviations*in.Deviation
		}
		if r.Outliers = min(r.Outliers+1, stuckOutliers); !outlier && !r.Wild {
			r.Outliers, r.Good = 0, m.T
		}
	}
}

// assess sets the channels' health at the loop's time.
func (l *Loop) assess() {
	w, dt := &l.watch, l.control.config.Dt
	unseen := 0
	for _, r := range w.records[:l.sensed] {
		if !r.Seen {
			unseen++
		}
	}
	for i := range w.records {
		r, h, maxAge := &w.records[i], &w.health[i], w.sensors[i].MaxAge
		if i >= l.sensed && !w.listed[i] { // an outside signal need not be measured
			continue
		}
		h.Age, h.Cause = l.time-r.Good, NoFault
		h.Expired = maxAge > 0 && h.Age > 0 && h.Age >= maxAge-timeSlack*dt
		if i < l.sensed && !r.Seen { // a plan from a mere guess of the state
			h.Expired = h.Expired || !l.estimates || maxAge > 0 && unseen == l.sensed
		}
		switch {
		case r.Invalid:
			h.Cause = SensorInvalid
		case l.time-r.Read > missingIntervals*max(dt, r.Usual):
			h.Cause = SensorMissing
		case r.Outliers == stuckOutliers || h.Expired && r.Outliers > 0:
			h.Cause = SensorStuck
		case h.Expired:
			h.Cause = SensorMissing
		}
	}
}

// worst returns the fault of the channel that is in most trouble, and whether it has expired.
func (w *watch) worst() (fault Fault, expired bool) {
	for i := range w.health {
		if h := &w.health[i]; h.Cause != NoFault && !expired && (h.Expired || fault.Cause == NoFault) {
			fault, expired = Fault{Cause: h.Cause, Name: h.Name, Amount: h.Age}, h.Expired
		}
	}
	return fault, expired
}

// Health returns how each of [Loop.Channels] stood at the last measurement. The
// slice is the loop's: do not change it.
func (l *Loop) Health() []SensorHealth { return l.watch.health }
