// Package deadline times work that cannot be interrupted, and says whether more of it
// fits in the time that is left. A [Watch] knows the kinds of work in a solve, and a
// [Timer] is for work of one kind beside it.
package deadline

import "time"

// Piece is a kind of work that cannot be interrupted.
type Piece uint8

// The pieces.
const (
	Other Piece = iota
	Rollout
	Linearize
	Curvature // second derivatives
	Pass      // of the Riccati recursion
	Interior  // an iteration of the interior-point method
	Sweep     // of the adjoint
	pieces
)

// A piece that takes pauseFactor times as long as expected is put down to a
// pause of the process, unless the next one does too.
const pauseFactor = 4

// estimate is what a piece is expected to take.
type estimate struct {
	expected  time.Duration
	confirmed bool // by a second measurement; the first may have held a pause
	doubted   bool // it has been set aside once, to get that second one
	paused    bool
}

// Watch knows a solve's deadline. With none, it never reads the clock.
type Watch struct {
	now            func() time.Time
	deadline, last time.Time
	of             [pieces]estimate
	armed, expired bool
	pinched        bool
}

// NewWatch returns a watch on a clock, which may be nil if no deadline is ever set.
func NewWatch(now func() time.Time) *Watch { return &Watch{now: now} }

// Reset forgets what the pieces take.
func (w *Watch) Reset() { *w = Watch{now: w.now} }

// Start begins a solve. A zero deadline is none.
func (w *Watch) Start(deadline time.Time) {
	w.deadline, w.armed, w.expired, w.pinched = deadline, !deadline.IsZero(), false, false
	if w.armed {
		w.last = w.now()
		w.Require(Rollout)
	}
}

// Stop ends a solve, so that later work is not timed.
func (w *Watch) Stop() { w.armed = false }

// Expired reports whether no more work may start in this solve.
func (w *Watch) Expired() bool { return w.expired }

// Done charges the time since the last reading to a piece.
func (w *Watch) Done(p Piece) {
	if w.armed {
		now := w.now()
		w.of[p].record(now.Sub(w.last))
		w.last = now
	}
}

func (e *estimate) record(took time.Duration) {
	if e.paused = !e.paused && e.expected > 0 && took > pauseFactor*e.expected; e.paused {
		return
	}
	if !e.confirmed && e.expected > pauseFactor*took {
		e.expected = took
	}
	e.confirmed = e.expected > 0 || e.doubted
	e.expected = max(took, e.expected-e.expected/8)
}

// Fits reports whether some pieces would end in time, with a quarter to spare.
func (w *Watch) Fits(work ...Piece) bool {
	if !w.armed || w.expired {
		return !w.expired
	}
	var need time.Duration
	for _, p := range work {
		if need += w.of[p].expected; w.of[p].expected == 0 && (p == Interior || p == Curvature) { // each takes a pass or more
			need += w.of[Pass].expected
		}
	}
	return w.has(need + need/4)
}

func (w *Watch) has(need time.Duration) bool {
	enough := w.deadline.Sub(w.last) > need
	w.pinched = w.pinched || !enough
	return enough
}

// Pinched reports whether any work has been turned down in this solve.
func (w *Watch) Pinched() bool { return w.pinched }

// Affords reports whether a piece would fit so many times.
func (w *Watch) Affords(times int, p Piece) bool {
	return !w.armed || w.has(time.Duration(times)*w.of[p].expected)
}

// Require is Fits for work without which the solve is over. Work that was turned
// down is expected to be shorter next time, or one bad measurement would stop it for good.
func (w *Watch) Require(work ...Piece) bool {
	if !w.expired && !w.Fits(work...) {
		w.expired = true
		for _, p := range work {
			e := &w.of[p]
			if e.expected -= e.expected / 16; !e.confirmed && e.expected > 0 {
				e.expected, e.doubted = 0, true
			}
		}
	}
	return !w.expired
}

// Late is called between pieces of no particular kind, and reports whether to stop.
func (w *Watch) Late() bool {
	if !w.armed || w.expired {
		return w.expired
	}
	w.Done(Other)
	return !w.Require(Other, Rollout)
}
