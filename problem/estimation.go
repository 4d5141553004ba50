package problem

import (
	"math"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

func (r *reader) estimation(n *node) (*estimate.Config, []mpc.Sensor) {
	if n == nil {
		return nil, nil
	}
	s := r.section(n, "estimation")
	c := &estimate.Config{}
	measured := r.mark("estimate", "Measured", -1, s.need("measured"))
	sensors := namedEntries(measured) // after an error too, so that the rest of the file can refer to them
	if measured != nil && measured.Kind != yamltree.Null &&
		r.is(measured, yamltree.Map, "each name with the standard deviation of its noise, such as `{level: 0.1}`") {
		sensors = measured.Pairs
	}
	var watched []mpc.Sensor
	for _, p := range sensors {
		channel, sensor := r.channel(p)
		if _, ok := r.variable(p.Key, model.State, model.Signal); ok {
			r.mark("estimate", "Measured", len(c.Measured), p.Key)
			if c.Measured = append(c.Measured, channel); sensor != (mpc.Sensor{Name: sensor.Name}) {
				watched = append(watched, sensor)
			}
		}
	}
	c.Learn = r.unknowns("Learn", namedEntries(s.get("learn")), model.Param)
	c.States = r.unknowns("States", namedEntries(s.get("states")), model.State)
	for _, p := range namedEntries(s.get("learn")) {
		if r.isOutside(p.Key.Text) {
			r.errorf(p.Key, "%s is an outside signal, so it cannot be learned as well", quote(p.Key.Text))
		}
	}

	// A guess of 0 is outside many models' domains, so any start that the file gives is a better one.
	c.Start = make([]float64, r.states)
	for _, start := range []*node{r.root.Get("fit", "start"), r.root.Get("simulation", "start"), s.get("start")} {
		r.overwrite(c.Start, start, model.State)
	}

	methods := []estimate.Method{estimate.Kalman, estimate.MovingHorizon}
	c.Method = methods[r.choice(s.get("method"), methods[0].String(), methods[1].String())]
	c.Window = r.count(r.mark("estimate", "Window", -1, s.get("window")), 0, 1, maxCount)
	if gate, ok := r.extended(s.get("gate")); ok {
		if c.Gate = gate; gate < 1 {
			r.errorf(s.get("gate"), "`gate` must be at least 1 standard deviation, or .inf to take every measurement, but is %g", gate)
		}
	}
	s.done()
	return c, watched
}

// channel reads an entry of `measured`: a noise, or a map that has one.
func (r *reader) channel(p yamltree.Pair) (estimate.Channel, mpc.Sensor) {
	channel, sensor := estimate.Channel{Name: p.Key.Text}, mpc.Sensor{Name: p.Key.Text}
	if p.Value == nil || p.Value.Kind != yamltree.Map {
		channel.Noise = r.positive(p.Value, 1)
		return channel, sensor
	}
	s := r.section(p.Value, "the sensor of "+quote(p.Key.Text))
	defer s.done()
	channel.Noise, channel.Period = r.positive(s.need("noise"), 1), r.positive(s.get("period"), 0)
	sensor.Min, sensor.Max = r.valid(s.get("valid"))
	sensor.MaxAge = r.positive(s.get("max_age"), 0)
	return channel, sensor
}

// valid reads the range of a sensor's good readings. Two zeros mean that there is none.
func (r *reader) valid(n *node) (low, high float64) {
	if n == nil {
		return 0, 0
	}
	if low, high = r.interval(n); low == high {
		r.errorf(n, "`valid` leaves no room for a reading")
	}
	if low < high {
		return low, high
	}
	return 0, 0
}

func (r *reader) unknowns(field string, entries []yamltree.Pair, kind model.Kind) []estimate.Unknown {
	var unknowns []estimate.Unknown
	for _, p := range entries {
		r.variable(p.Key, kind)
		s := r.section(p.Value, "the estimate of "+quote(p.Key.Text))
		u := estimate.Unknown{Name: p.Key.Text, Spread: r.positive(s.get("spread"), 0), Drift: r.nonnegative(s.get("drift"), 0)}
		u.NoDrift = u.Drift == 0 && s.get("drift") != nil
		if u.Min, u.Max = r.interval(s.get("limits")); u.Min == u.Max {
			r.errorf(s.get("limits"), "the limits of %s leave no room to estimate it", quote(u.Name))
			u.Min, u.Max = math.Inf(-1), math.Inf(1)
		}
		s.done()
		r.mark("estimate", field, len(unknowns), p.Key)
		unknowns = append(unknowns, u)
	}
	return unknowns
}
