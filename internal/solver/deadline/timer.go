package deadline

import "time"

// Half returns the time halfway from now to a deadline. The zero time is no
// deadline, and then the clock is not read.
func Half(now func() time.Time, deadline time.Time) time.Time {
	if deadline.IsZero() {
		return deadline
	}
	t := now()
	return t.Add(deadline.Sub(t) / 2)
}

// Timer says whether one more piece of a certain kind of work would end in time.
// It expects the least time of the last few pieces, so a pause of the process does
// not count. A Timer needs only its Now.
type Timer struct {
	Now func() time.Time
	// Retry is for work whose time changes: after so many refusals in a row, a piece is
	// tried again. 0 means never.
	Retry int

	deadline, began time.Time
	took            [3]time.Duration
	timed, refused  int
}

// Start begins a run of pieces. A zero deadline is none.
func (t *Timer) Start(deadline time.Time) { t.deadline, t.began = deadline, time.Time{} }

// Next ends the piece under way, if there is one, and reports whether another may begin.
func (t *Timer) Next() bool {
	if t.deadline.IsZero() {
		return true
	}
	now := t.lap()
	expected := t.took[0]
	for _, took := range t.took[:min(t.timed, len(t.took))] {
		expected = min(expected, took)
	}
	left := t.deadline.Sub(now)
	// A single sample may have been a pause, so it is checked once.
	doubted := t.timed == 1 || t.Retry > 0 && t.refused >= t.Retry
	if left <= expected+expected/4 && (left <= 0 || !doubted) {
		t.refused++
		return false
	}
	t.began, t.refused = now, 0
	return true
}

// Stop ends the piece under way, if there is one.
func (t *Timer) Stop() {
	if !t.began.IsZero() {
		t.lap()
	}
}

func (t *Timer) lap() time.Time {
	now := t.Now()
	if !t.began.IsZero() {
		t.took[t.timed%len(t.took)] = now.Sub(t.began)
		t.timed, t.began = t.timed+1, time.Time{}
	}
	return now
}
