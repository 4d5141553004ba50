// Package transit holds the inputs that have been sent to a plant and have not
// reached it yet.
package transit

import "slices"

// Line is a queue of inputs, oldest first. No method allocates.
type Line struct {
	Acting []float64 // the inputs that reached the plant last

	sent         []float64 // when each of the others left
	inputs       []float64 // those others, one after another
	delay, slack float64
}

// New returns a line for inputs that take delay, and are sent up to four times in each dt.
func New(inputs int, delay, dt float64) *Line {
	room := 4 * (int(delay/dt) + 2)
	return &Line{
		Acting: make([]float64, inputs),
		sent:   make([]float64, 0, room),
		inputs: make([]float64, 0, room*inputs),
		delay:  delay,
		slack:  1e-6 * dt, // a delay of whole steps lands on a step only to within rounding
	}
}

// Reset empties the line, and leaves inputs acting.
func (l *Line) Reset(inputs []float64) {
	copy(l.Acting, inputs)
	l.sent, l.inputs = l.sent[:0], l.inputs[:0]
}

// Copy makes l equal to a line of the same size.
func (l *Line) Copy(from *Line) {
	copy(l.Acting, from.Acting)
	l.sent, l.inputs = append(l.sent[:0], from.sent...), append(l.inputs[:0], from.inputs...)
}

// Len returns the number of inputs on their way.
func (l *Line) Len() int { return len(l.sent) }

// Entry returns the i-th of them, and when it left.
func (l *Line) Entry(i int) (sent float64, inputs []float64) { return l.sent[i], l.after(i + 1) }

// after returns the inputs that act once so many have arrived.
func (l *Line) after(arrived int) []float64 {
	if arrived == 0 {
		return l.Acting
	}
	return l.inputs[(arrived-1)*len(l.Acting):][:len(l.Acting)]
}

// Send adds inputs that leave at time t. They take the place of the newest if that
// left at the same time, or if the line is full. A time before the newest is that
// of a clock which was set back, so all the others have arrived.
func (l *Line) Send(t float64, inputs []float64) {
	if n := len(l.sent); n > 0 && t < l.sent[n-1]-l.slack {
		l.Reset(l.after(n))
	}
	if n := len(l.sent); n == cap(l.sent) || n > 0 && t <= l.sent[n-1]+l.slack {
		l.Amend(inputs)
		return
	}
	l.sent, l.inputs = append(l.sent, t), append(l.inputs, inputs...)
}

// Amend replaces the newest inputs.
func (l *Line) Amend(inputs []float64) { copy(l.after(len(l.sent)), inputs) }

// arrived returns how many inputs have reached the plant by time t.
func (l *Line) arrived(t float64) (n int) {
	for n < len(l.sent) && l.sent[n]+l.delay <= t+l.slack {
		n++
	}
	return n
}

// Peek returns the inputs that act from one time on, and when they are replaced,
// or to if that is no sooner.
func (l *Line) Peek(from, to float64) (inputs []float64, end float64) {
	n := l.arrived(from)
	if n < len(l.sent) && l.sent[n]+l.delay < to-l.slack {
		to = l.sent[n] + l.delay
	}
	return l.after(n), to
}

// Deliver forgets the time before t, and sets Acting to the inputs that act from then on.
func (l *Line) Deliver(t float64) {
	n := l.arrived(t)
	copy(l.Acting, l.after(n))
	l.sent, l.inputs = slices.Delete(l.sent, 0, n), slices.Delete(l.inputs, 0, n*len(l.Acting))
}

// Stretch delivers up to from, and returns the end that Peek does.
func (l *Line) Stretch(from, to float64) (end float64) {
	l.Deliver(from)
	_, end = l.Peek(from, to)
	return end
}

// SetClock moves the line to a clock that reads to where the old one read from.
func (l *Line) SetClock(from, to float64) {
	for i, t := range l.sent {
		l.sent[i] = t - from + to
	}
}
