package mpc

import (
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/transit"
)

const (
	// A gap of more than leapSteps may be a wild timestamp, so the loop keeps a way back.
	leapSteps = 2
	// restartVotes is how many rising times in a row, all in the past, show that the
	// plant's clock has restarted. Fewer may be late messages.
	restartVotes = 3
)

// clock is what a loop knows of how far to trust its time.
type clock struct {
	maxJump float64

	lone    bool    // the time rests on one measurement
	resumed bool    // the next time is believed, whatever it is
	stopped float64 // the last time before a Restart, or never

	// The run of refused times that agree with each other.
	votes       int
	first, last float64

	mark mark
}

// mark is the loop as it was before a leap of its time, kept until a second
// measurement bears the leap out.
type mark struct {
	set, backward bool

	time            float64
	state, previous []float64
	outside         []reading
	records         []sensorRecord
	sent            *transit.Line
	fallback        fallback
}

func (k *clock) forget() {
	k.lone, k.resumed, k.votes, k.mark.set = false, false, 0, false
}

// vote counts a time that cannot be believed yet, and returns how many in a row agree.
func (k *clock) vote(t, now float64) int {
	agrees := k.votes > 0 && t > k.last && (t < now) == (k.last < now) && (k.maxJump == 0 || t-k.last <= k.maxJump)
	if !agrees {
		k.votes, k.first = 0, t
	}
	k.votes, k.last = k.votes+1, t
	return k.votes
}

// Resume says that anything may have happened since the last measurement, as when
// saved state is restored after a power cut. The next measurement's time is believed
// even if it is in the past or far ahead, and what was learned is kept. If it proves
// to be a late message, it is undone.
func (l *Loop) Resume() { l.clock.resumed = l.started }

// believe makes t a time that the loop can advance to, or else sets the error.
func (l *Loop) believe(t float64) bool {
	k, dt := &l.clock, l.control.config.Dt
	if k.mark.set && k.mark.backward && t > k.mark.time && t-l.time > t-k.mark.time+dt/2 {
		l.undo(t) // the old clock is running after all
	}
	leaps, lone := t-l.time > leapSteps*dt, k.lone && t == l.time
	switch {
	case !l.started:
		if lone = true; t < k.stopped {
			l.control.moveForecasts(k.stopped+dt, t)
		}
		k.stopped = never
	case t < l.time && k.resumed:
		l.restartClock(t)
		lone = true
	case t < l.time:
		switch votes := k.vote(t, l.time); {
		case votes > 1 && k.mark.set && !k.mark.backward && k.first >= k.mark.time:
			l.undo(k.first)
		case votes >= restartVotes || votes > 1 && k.lone && k.maxJump > 0 && l.time-t > k.maxJump:
			l.restartClock(k.first)
		default:
			l.err = stepError{kind: ErrPast, reason: "the time is before that of the last measurement; if the clock has restarted, the next ones will show it"}
			return false
		}
	case k.maxJump > 0 && t-l.time > k.maxJump && !k.resumed:
		if k.vote(t, l.time) == 1 {
			l.err = stepError{kind: ErrJump, reason: "the time is too far after that of the last measurement; a second measurement just after it confirms the jump"}
			return false
		}
		k.mark.set = false
	case leaps:
		l.setMark(false)
	case t > l.time:
		k.mark.set = false
	}
	k.lone, k.resumed, k.votes = lone, false, 0
	return true
}

// restartClock follows a clock that was set back, and read t one step after the last measurement.
func (l *Loop) restartClock(t float64) {
	c := l.control
	l.setMark(true)
	c.ageForecasts()
	c.moveForecasts(l.time+c.config.Dt, t)
	l.setTime(t - c.config.Dt)
}

// ShiftClock is for a clock that was set forward or back by a known amount while the
// plant ran on, as for summer time. All the loop's times move with it, those of
// its forecasts and of the end of its batch too. The error is [ErrRefused].
func (l *Loop) ShiftClock(by float64) error {
	c := l.control
	switch {
	case c == nil:
		return errUnbuilt
	case !float.Finite(l.time + by):
		return refusal("the clock cannot be shifted by %g", by)
	}
	for _, v := range c.scheduled {
		v.forecast.start, v.stale = v.forecast.start+by, true
	}
	c.time, c.anchor = c.time+by, c.anchor+by
	if float.Finite(c.until) {
		c.until, c.ownUntil = c.until+by, true
	}
	c.pace.At, c.pace.BeforeAt = max(c.pace.At+by, never), max(c.pace.BeforeAt+by, never)
	l.clock.mark.set = false
	l.setTime(l.time + by)
	return nil
}

// setTime has the loop's time read to, and moves its past along.
func (l *Loop) setTime(to float64) {
	from, f := l.time, &l.fallback
	move := func(t float64) float64 {
		if t == never {
			return t
		}
		return max(t-from+to, never)
	}
	l.control.sent.SetClock(from, to)
	l.watch.setClock(from, to)
	l.time, l.told, f.T, f.Acted = to, move(l.told), move(f.T), move(f.Acted)
	if l.filter != nil {
		_ = l.filter.SetTime(to) // it is finite
	}
}

func (l *Loop) setMark(backward bool) {
	m, c := &l.clock.mark, l.control
	m.set, m.backward, m.time = true, backward, l.time
	copy(m.state, l.state)
	copy(m.previous, c.previous)
	copy(m.outside, l.outside)
	copy(m.records, l.watch.records)
	m.sent.Copy(c.sent)
	m.fallback.copy(&l.fallback)
	if l.filter != nil {
		l.filter.Mark()
	}
}

// undo returns to the mark. The measurement after it had a false time, and the next true one is t.
func (l *Loop) undo(t float64) {
	m, c := &l.clock.mark, l.control
	m.set, l.time, l.told = false, m.time, never
	copy(l.state, m.state)
	copy(l.outside, m.outside)
	copy(l.watch.records, m.records)
	c.sent.Copy(m.sent)
	l.fallback.copy(&m.fallback)
	if l.lookahead > 0 { // a plant that reads the times of actions has dropped that one
		copy(c.previous, m.previous)
	} else if c.hasPrevious {
		c.sent.Send(min(m.time+c.config.Dt, t), c.previous)
	}
	if m.backward {
		c.unmoveForecasts()
	}
	if l.filter != nil {
		l.filter.Undo()
	}
}
