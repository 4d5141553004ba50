package transport

import (
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
)

const (
	// A blind plant whose period is at least slowPeriod does not wait for the next step
	// once a reading comes. It waits only gatherFor, for the other sensors.
	slowPeriod = 5 * time.Second
	gatherFor  = time.Second
	// leastShift is a change of the clock that no delay of a step explains.
	leastShift = time.Minute
)

// keepTime steps a plant that has sensors on the service's own clock, until the tenure ends.
func (p *plant) keepTime(r *rig) {
	p.tick(r, time.Now())
	go p.obey(r) // a forecast's clock times need that first step
	var early <-chan time.Time
	for hastened, due := false, (time.Time{}); ; {
		p.mu.Lock()
		clock, blind := p.clock(), p.inbox.summary().Status == mpc.Blind.String()
		p.mu.Unlock()
		if due.IsZero() {
			due = clock.Last(time.Now()).Add(clock.Period)
		}
		fresh := r.fresh
		if !blind || hastened || clock.Period < slowPeriod {
			fresh = nil
		}
		select {
		case <-r.stop:
			return
		case <-r.reloaded:
			if time.Until(due) > 0 {
				due = time.Time{}
			}
			p.commandAnyway(r)
		case <-fresh:
			early, hastened = time.After(gatherFor), true
		case <-early:
			if now := time.Now(); now.Before(due) {
				p.tick(r, now)
			}
		case <-time.After(time.Until(due)):
			if now := time.Now(); now.Round(0).Sub(due).Abs() >= clock.Period { // after a pause, or a change of the clock
				due = clock.Last(now)
			}
			p.tick(r, due)
			hastened, early, due = false, nil, time.Time{}
		}
	}
}

func (s *setup) clock() devices.Clock {
	return devices.Clock{Period: s.settings.Period, Dt: s.config.Control.Dt}
}

// tick takes the step that is due at now, with the readings since the last.
func (p *plant) tick(r *rig, now time.Time) {
	select {
	case <-r.fresh:
	default:
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if early, last := r.readings.Take(now, p.settings.Period); len(p.settings.Sensors) > 0 && p.service.leased() {
		p.followClock(now)
		p.stepWith(r, early, last)
	}
}

// commandAnyway gives the actuators the inputs in force, if no action has since the
// plant was taken or its file reloaded.
func (p *plant) commandAnyway(r *rig) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.commanded != p.setup {
		p.command(p.loop.Inputs())
	}
}

// stepWith gives an estimator each reading at its own time, and then takes the step.
// With no estimator, the newest readings are the state.
func (p *plant) stepWith(r *rig, early []devices.Moment, last devices.Moment) {
	clock, newest := p.clock(), map[string]float64{}
	t := clock.At(last.At)
	for _, m := range early {
		if maps.Copy(newest, m.Values); p.loop.Filter() == nil {
			continue
		}
		s := p.sampleOf(t-clock.Span(last.At.Sub(m.At)), m)
		if err := p.loop.Observe(p.admit(s)); !errors.Is(err, mpc.ErrRefused) {
			p.notePredictionErrors(r.predictionErrors)
			p.record(s, m.At, p.loop.Inputs(), "reading")
		}
	}
	if maps.Copy(newest, last.Values); p.loop.Filter() == nil {
		last.Values = newest
	}
	if p.inbox.offer(p.sampleOf(t, last), p.service.link()) == nil {
		p.drain()
		p.notePredictionErrors(r.predictionErrors)
		p.tracer.show(p.sampleOf(t, devices.Moment{Values: newest}))
	}
}

// sampleOf turns a moment into a measurement at time t.
func (p *plant) sampleOf(t float64, m devices.Moment) *wire.Sample {
	s := &wire.Sample{T: t, Values: make([]float64, len(p.channels)), Present: make([]bool, len(p.channels))}
	for i, name := range p.channels {
		s.Values[i], s.Present[i] = m.Values[name]
	}
	s.Applied = p.appliedBy(t, m.Held)
	return s
}

// appliedBy returns the inputs as the actuators held them, or nil if the loop expects just those.
func (p *plant) appliedBy(t float64, held map[string]float64) []float64 {
	expected := p.loop.Inputs()
	if p.shadow != nil {
		expected = p.shadow.applied(p.setup, t)
	}
	applied := slices.Clone(expected)
	for _, a := range p.settings.Actuators {
		if u, known := held[a.Name]; known {
			applied[slices.Index(p.inputs, a.Name)] = u
		}
	}
	if p.shadow == nil && slices.Equal(applied, expected) {
		return nil
	}
	return applied
}

// followClock moves the loop's time, if the last step would have another time now: after
// a change to or from summer time, or of the file's dt or period.
func (p *plant) followClock(now time.Time) {
	t, started := p.loop.Time()
	if !started || p.heard.IsZero() {
		return
	}
	clock := p.clock()
	if by := clock.At(p.heard.In(time.FixedZone(now.Zone()))) - t; math.Abs(by) > clock.Span(leastShift) && p.loop.ShiftClock(by) == nil {
		p.service.log.Info("the plant's time follows the clock", "plant", p.name, "by", by)
	}
}
