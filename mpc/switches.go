package mpc

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
	"github.com/proxmpc/proxmpc/model"
)

// longAgo is the time of the last switch of an input that has had none.
const longAgo = -math.MaxFloat64

// switchTimes says when each input last did what the rules keep count of.
type switchTimes struct {
	flipped, changed []float64   // went on or off; made any switch
	starts           [][]float64 // the latest first
}

// ledger is the record of switches, on the controller's clock. It keeps how things
// stood before the last action too, since the plant may turn out not to have got it.
type ledger struct {
	rules       *rules.Rules
	dt          float64
	now, before switchTimes
	sent        float64   // the time of the last action
	replaced    []float64 // the inputs before it
}

func newLedger(r *rules.Rules, dt float64) ledger {
	n := len(r.Inputs)
	l := ledger{rules: r, dt: dt, replaced: make([]float64, n)}
	for _, times := range []*switchTimes{&l.now, &l.before} {
		*times = switchTimes{make([]float64, n), make([]float64, n), make([][]float64, n)}
		for i := range r.Inputs {
			times.starts[i] = make([]float64, r.Inputs[i].MaxStarts)
		}
	}
	return l
}

// take copies the times of input i that from has room for.
func (s *switchTimes) take(i int, from *switchTimes) {
	s.flipped[i], s.changed[i] = from.flipped[i], from.changed[i]
	copy(s.starts[i], from.starts[i])
}

// note enters that input i went from the value previous to v at time t.
func (s *switchTimes) note(in *rules.Rule, i int, v, previous, t float64) {
	if in.Switched(v, previous) {
		s.changed[i] = t
	}
	if (v == in.Off) != (previous == in.Off) {
		s.flipped[i] = t
	}
	if starts := s.starts[i]; len(starts) > 0 && in.Started(v, previous) {
		copy(starts[1:], starts)
		starts[0] = t
	}
}

// forget lets every input switch at once.
func (l *ledger) forget() {
	l.sent = longAgo
	for i := range l.replaced {
		l.now.flipped[i], l.now.changed[i], l.replaced[i] = longAgo, longAgo, 0
		for at := range l.now.starts[i] {
			l.now.starts[i][at] = longAgo
		}
		l.before.take(i, &l.now)
	}
}

// send records that u followed previous at time t.
func (l *ledger) send(t float64, u, previous []float64) {
	for i := range l.replaced {
		l.before.flipped[i], l.before.changed[i] = l.on(t, l.now.flipped[i]), l.on(t, l.now.changed[i])
		for at, start := range l.now.starts[i] {
			l.before.starts[i][at] = l.on(t, start)
		}
	}
	l.sent = t
	copy(l.replaced, previous)
	l.amend(u)
}

// amend records that the plant got u in place of the last action.
func (l *ledger) amend(u []float64) {
	for i, previous := range l.replaced {
		l.now.take(i, &l.before)
		l.now.note(&l.rules.Inputs[i], i, u[i], previous, l.sent)
	}
}

// on returns a recorded time on the clock that now reads t. A clock that was set
// back counts as having gone on by one step.
func (l *ledger) on(t, recorded float64) float64 {
	if t < l.sent && recorded != longAgo {
		return max(t-l.dt-(l.sent-recorded), longAgo)
	}
	return recorded
}

// recall writes the history as it stands at time t. Ages go by the clock, so that
// lost steps count and repeated ones do not, and allow for a little jitter.
func (l *ledger) recall(h rules.History, t float64, previous []float64) {
	jitter := 0.25
	if t > l.sent { // of the time between steps, if they come faster than dt
		jitter *= min(1, (t-l.sent)/l.dt)
	}
	ageOf := func(recorded float64) int32 {
		return int32(min(max((t-l.on(t, recorded))/l.dt+jitter, 1), rules.Settled))
	}
	copy(h.Previous, previous)
	for i := range l.replaced {
		if in := &l.rules.Inputs[i]; in.Timed() {
			age, stay, starts := in.Clocks(h)
			*age, *stay = ageOf(l.now.flipped[i]), ageOf(l.now.changed[i])
			for at := range starts {
				starts[at] = ageOf(l.now.starts[i][at])
			}
		}
	}
}

// SetSwitched says that a switching input went to a value at time t, on the clock
// of the steps, and has stayed there. Its least times then run from t, and going on
// counts as a start. To give several past starts, call it for each switch in turn.
// Without it, a new controller takes each input to have long been at its first guess.
func (c *Controller) SetSwitched(v model.Variable, value, t float64) error {
	found, i := c.find(v), v.Index
	if found == nil || v.Kind != model.Input {
		return refusal("only an input of the model can be switched")
	}
	w := c.switching
	switch {
	case w.rules == nil || !w.rules.Inputs[i].Switches:
		return refusal("nothing restrains the switching of `%s`", found.name)
	case !float.Finite(value) || !float.Finite(t):
		return refusal("`%s` must switch to a finite value at a finite time, not to %g at %g", found.name, value, t)
	case t < w.past.now.changed[i]:
		return refusal("`%s` cannot have stayed at %g since %g: it switched at %g", found.name, value, t, w.past.now.changed[i])
	}
	l, in := &w.past, &w.rules.Inputs[i]
	for j := 0; j < len(c.previous) && !c.hasPrevious; j++ {
		c.previous[j] = c.guess(j, t)
		l.replaced[j] = c.previous[j]
	}
	previous := c.previous[i]
	if previous == value && t > l.now.changed[i] { // so it came there from off, or from on
		if previous = in.Off; value == in.Off {
			previous = math.Inf(1)
		}
	}
	l.now.note(in, i, value, previous, t)
	l.before.take(i, &l.now)
	l.sent, l.replaced[i], c.previous[i], c.hasPrevious, c.prepared = max(l.sent, t), value, value, true, false
	return nil
}

// savedSwitches is a ledger. The lists that may be absent are those of later releases.
type savedSwitches struct {
	Since         []float64   `json:"since"`
	Sent          float64     `json:"sent"`
	Before        []float64   `json:"before"`
	BeforeSince   []float64   `json:"before_since"`
	Changed       []float64   `json:"changed,omitempty"`
	BeforeChanged []float64   `json:"before_changed,omitempty"`
	Starts        [][]float64 `json:"starts,omitempty"`
	BeforeStarts  [][]float64 `json:"before_starts,omitempty"`
}

// save returns the record of switches, or nil if there is none.
func (l *ledger) save() *savedSwitches {
	if l.rules == nil || l.sent == longAgo {
		return nil
	}
	s := &savedSwitches{Since: l.now.flipped, Sent: l.sent, Before: l.replaced, BeforeSince: l.before.flipped}
	if !slices.Equal(l.now.changed, l.now.flipped) || !slices.Equal(l.before.changed, l.before.flipped) {
		s.Changed, s.BeforeChanged = l.now.changed, l.before.changed
	}
	if len(slices.Concat(l.now.starts...)) > 0 {
		s.Starts, s.BeforeStarts = l.now.starts, l.before.starts
	}
	return s
}

// times returns the record's two sets of times, with what is absent filled in.
func (s *savedSwitches) times() (now, before switchTimes) {
	now, before = switchTimes{s.Since, s.Changed, s.Starts}, switchTimes{s.BeforeSince, s.BeforeChanged, s.BeforeStarts}
	for _, times := range []*switchTimes{&now, &before} {
		if times.changed == nil {
			times.changed = times.flipped
		}
		if times.starts == nil {
			times.starts = make([][]float64, len(s.Since))
		}
	}
	return now, before
}

// fits reports whether s is absent, or is for n inputs and has no switch after its last action.
func (s *savedSwitches) fits(n int) bool {
	if s == nil {
		return true
	}
	now, before := s.times()
	for _, times := range []switchTimes{now, before} {
		all := slices.Concat(times.flipped, times.changed, slices.Concat(times.starts...))
		if len(times.flipped) != n || len(times.changed) != n || len(times.starts) != n || slices.Max(all) > s.Sent {
			return false
		}
	}
	return len(s.Before) == n
}

func (l *ledger) restore(s *savedSwitches) {
	if l.forget(); s == nil {
		return
	}
	now, before := s.times()
	l.sent = s.Sent
	copy(l.replaced, s.Before)
	for i := range l.replaced {
		l.now.take(i, &now)
		l.before.take(i, &before)
	}
}
