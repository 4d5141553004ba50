package replay

import "math"

// Between says what an input does between two readings.
type Between uint8

// The ways.
const (
	Hold   Between = iota // it keeps the earlier value
	Linear                // it follows a straight line
	Next                  // it has the later value
)

// Input is an input as a log gives it.
type Input struct {
	Values  []float64 // by row; NaN where there is no reading
	Between Between
	Before  float64 // its value until the first reading acts
	Delay   float64 // unless it varies
}

// cursor follows an input along a run. Its knots are the readings, each a dead time late.
type cursor struct {
	Input
	time       []float64
	last, next int     // the rows of the knots on each side; -1 and len(time) for none
	at         float64 // the time of the next
	slack      float64 // a time this near to a knot is on it
}

// begin puts the cursor before all knots. With a period, a held input can only change at a step.
func (c *cursor) begin(input Input, time []float64, period float64) {
	*c = cursor{Input: input, time: time, last: -1, next: -1}
	switch {
	case c.Delay == 0:
	case period > 0 && c.Between != Linear:
		c.slack = period / 2
	default:
		c.slack = 1e-15 * (max(math.Abs(time[0]), math.Abs(time[len(time)-1])) + c.Delay)
	}
	c.pass()
}

// pass moves past the next knot. A held value that repeats is no knot.
func (c *cursor) pass() {
	c.last = c.next
	for c.next++; c.next < len(c.time); c.next++ {
		if v := c.Values[c.next]; !math.IsNaN(v) && (c.Between != Hold || c.last < 0 || v != c.Values[c.last]) {
			c.at = c.time[c.next] + c.Delay
			return
		}
	}
	c.at = math.Inf(1)
}

// approach passes the knots before t.
func (c *cursor) approach(t float64) {
	for c.at < t-c.slack {
		c.pass()
	}
}

// leave passes the knots up to t and at it.
func (c *cursor) leave(t float64) {
	for c.at <= t+c.slack {
		c.pass()
	}
}

// piece returns the value at t, and the slope, of the piece that the cursor is on.
func (c *cursor) piece(t float64) (value, slope float64) {
	switch {
	case c.last < 0:
		return c.Before, 0
	case c.Between == Hold || c.next == len(c.time):
		return c.Values[c.last], 0
	case c.Between == Next:
		return c.Values[c.next], 0
	}
	if gap := c.time[c.next] - c.time[c.last]; gap > 0 {
		slope = (c.Values[c.next] - c.Values[c.last]) / gap
	}
	return c.Values[c.last] + slope*(t-c.time[c.last]-c.Delay), slope
}

// atRow returns the value that a measurement sees, in a row at t or in the last row
// before it. Of rows with the same time, each sees its own reading.
func (c *cursor) atRow(row int, t float64) float64 {
	own := row
	if c.Between == Next {
		own--
	}
	for c.at <= t+c.slack && (c.Delay == 0 && c.next <= own || c.Delay > 0 && c.Between != Next) {
		c.pass()
	}
	if c.Between == Next && c.at <= t+c.slack {
		return c.Values[c.next]
	}
	value, _ := c.piece(t)
	return value
}
