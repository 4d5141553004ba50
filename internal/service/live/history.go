package live

import "github.com/proxmpc/proxmpc/internal/service/wire"

// historyRows is how many steps the page looks back.
const historyRows = 300

// History holds the last rows of a table.
type History struct {
	width      int
	cells      []float64
	first, end int // the rows that it holds, counted from the first ever added
}

// NewHistory returns an empty table with so many columns.
func NewHistory(width int) *History {
	return &History{width: width, cells: make([]float64, width*historyRows)}
}

// Add returns a new row for the caller to fill, in place of the oldest.
func (h *History) Add() []float64 {
	at := h.end % historyRows * h.width
	h.end++
	h.first = max(h.first, h.end-historyRows)
	return h.cells[at : at+h.width]
}

// Last returns the newest row, or nil.
func (h *History) Last() []float64 {
	if h.end == h.first {
		return nil
	}
	return h.cells[(h.end-1)%historyRows*h.width:][:h.width]
}

// Clear removes every row.
func (h *History) Clear() { h.first = h.end }

// Rewind removes the last rows, for as long as their first column is after t.
func (h *History) Rewind(t float64) {
	for h.end > h.first && h.Last()[0] > t {
		h.end--
	}
}

// Column returns a copy of one column, oldest first.
func (h *History) Column(i int) []wire.Number {
	column := make([]wire.Number, 0, h.end-h.first)
	for row := h.first; row < h.end; row++ {
		column = append(column, wire.Number(h.cells[row%historyRows*h.width+i]))
	}
	return column
}

// View is all that the page draws for one plant.
type View struct {
	wire.Summary
	Dt     float64       `json:"dt"`
	Clock  *Clock        `json:"clock,omitempty"` // nil unless the service keeps the clock
	Times  []wire.Number `json:"times"`
	Solves []wire.Number `json:"solves"` // in microseconds, by time
	Ahead  []wire.Number `json:"ahead"`  // the times of the predicted horizon
	Traces []Trace       `json:"traces"`
	Hidden int           `json:"hidden"` // variables left out of a large plant
}

// Clock says which times of day a plant's times are.
type Clock struct {
	Unix    float64 `json:"unix"`    // of the last step
	Seconds float64 `json:"seconds"` // in one unit of plant time
}

// Trace is one variable. A value that is not finite is a gap.
type Trace struct {
	Name        string        `json:"name"`
	Kind        string        `json:"kind"` // state, signal, input or parameter
	Estimated   bool          `json:"estimated"`
	Min         wire.Number   `json:"min"`
	Max         wire.Number   `json:"max"`
	Value       []wire.Number `json:"value"` // these three by Times
	Measured    []wire.Number `json:"measured"`
	Target      []wire.Number `json:"target"`
	Plan        []wire.Number `json:"plan"` // these two by Ahead
	TargetAhead []wire.Number `json:"target_ahead"`
}
