package devices

import (
	"maps"
	"sync"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
)

// momentsInAPeriod bounds the work of a step, however fast the sensors are.
const momentsInAPeriod = 8

// Moment is what came from the sensors at about one time.
type Moment struct {
	At     time.Time
	Values map[string]float64 // by sensor
	// Held is what the actuators held up to then, as far as that is known.
	Held map[string]float64
}

// Readings gathers what sensors and actuators say between two steps. Its zero
// value is ready, and it is safe for concurrent use.
type Readings struct {
	mu       sync.Mutex
	moments  []Moment
	held     map[string]float64
	reported map[string]bool   // the actuators whose own word counts, and not the commands
	stamps   map[string]string // of each sensor's last reading
}

// Sensor returns the handler of a sensor's messages. It calls fresh after each reading.
func (r *Readings) Sensor(d *problem.Device, period time.Duration, tally *Tally, fresh func()) func(Message) {
	return func(m Message) {
		value, err := Decode(d, m.Payload)
		stamp := ""
		if d.Stamp != "" && err == nil {
			stamp, err = scalar(m.Payload, d.Stamp)
		}
		switch {
		case err != nil:
			tally.Unreadable(Address(d), err)
		case r.repeats(d.Name, stamp) || m.Replayed:
			tally.add(func(n *wire.Devices) { n.Replayed++ })
		default:
			r.read(time.Now(), period, d.Name, value)
			tally.add(func(n *wire.Devices) { n.Readings++ })
			fresh()
		}
	}
}

// Feedback returns the handler of an actuator's reports. A retained one counts, since
// it says how the actuator stands.
func (r *Readings) Feedback(d *problem.Device, period time.Duration, tally *Tally) func(Message) {
	return func(m Message) {
		if value, err := Decode(d, m.Payload); err != nil {
			tally.Unreadable(Address(d), err)
		} else {
			r.report(time.Now(), period, d.Name, value)
		}
	}
}

// lock makes the maps of a zero Readings too.
func (r *Readings) lock() {
	if r.mu.Lock(); r.held == nil {
		r.held, r.reported, r.stamps = map[string]float64{}, map[string]bool{}, map[string]string{}
	}
}

func (r *Readings) repeats(name, stamp string) bool {
	r.lock()
	defer r.mu.Unlock()
	last := r.stamps[name]
	r.stamps[name] = stamp
	return stamp != "" && stamp == last
}

// moment returns the one that the time now belongs to. The caller holds mu.
func (r *Readings) moment(now time.Time, period time.Duration) *Moment {
	n := len(r.moments)
	if n == 0 || now.Sub(r.moments[n-1].At) >= period/momentsInAPeriod {
		if n == 4*momentsInAPeriod { // steps are not keeping up
			r.moments = r.moments[1:]
		}
		r.moments = append(r.moments, Moment{now, map[string]float64{}, maps.Clone(r.held)})
	}
	return &r.moments[len(r.moments)-1]
}

func (r *Readings) read(now time.Time, period time.Duration, name string, value float64) {
	r.lock()
	defer r.mu.Unlock()
	r.moment(now, period).Values[name] = value
}

func (r *Readings) report(now time.Time, period time.Duration, name string, value float64) {
	r.lock()
	defer r.mu.Unlock()
	if old, known := r.held[name]; !known || old != value {
		r.moment(now, period)
	}
	r.held[name], r.reported[name] = value, true
}

// Sent notes a command that has left. It stands for an actuator that has never reported.
func (r *Readings) Sent(name string, value float64) {
	r.lock()
	defer r.mu.Unlock()
	if !r.reported[name] {
		r.held[name] = value
	}
}

// Distrust has the commands stand for an actuator again, since it no longer reports.
func (r *Readings) Distrust(name string) {
	r.lock()
	defer r.mu.Unlock()
	delete(r.reported, name)
}

// Held returns what the actuators hold now, as far as that is known.
func (r *Readings) Held() map[string]float64 {
	r.lock()
	defer r.mu.Unlock()
	return maps.Clone(r.held)
}

// Take returns each moment since the last call once, and then that of the step at now.
// What came just before the step, or since, counts as at that time.
func (r *Readings) Take(now time.Time, period time.Duration) (early []Moment, last Moment) {
	r.lock()
	defer r.mu.Unlock()
	early, r.moments = r.moments, nil
	last = Moment{now, map[string]float64{}, maps.Clone(r.held)}
	for i, m := range early {
		if now.Sub(m.At) < period/momentsInAPeriod {
			for _, late := range early[i:] {
				maps.Copy(last.Values, late.Values)
			}
			last.Held = m.Held
			return early[:i], last
		}
	}
	return early, last
}
