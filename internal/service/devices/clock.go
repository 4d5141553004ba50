package devices

import "time"

// epoch is a Monday's midnight, so that tables of a day or a week need no offset.
var epoch = time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)

// Clock is the service's own clock. Its time is what the local clock on the wall has
// shown since the epoch, at Dt for each Period.
type Clock struct {
	Period time.Duration
	Dt     float64
}

// local returns how far the wall clock is from the epoch, in the zone of t.
func local(t time.Time) time.Duration {
	_, offset := t.Zone()
	return t.Sub(epoch) + time.Duration(offset)*time.Second
}

// At returns the plant's time at t.
func (c Clock) At(t time.Time) float64 {
	since := local(t)
	return float64(since/c.Period)*c.Dt + c.Span(since%c.Period)
}

// Span returns a duration in the plant's time.
func (c Clock) Span(d time.Duration) float64 { return c.Dt * float64(d) / float64(c.Period) }

// Last returns when the latest step was due, at t or before.
func (c Clock) Last(t time.Time) time.Time {
	return t.Add(-(local(t)%c.Period + c.Period) % c.Period)
}
