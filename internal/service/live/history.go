package live

import "github.com/proxmpc/proxmpc/internal/service/wire"

// historyRows is how many steps the page looks back.
const historyRows = 300

// History holds the last rows of a table.
type History struct {
	width int
	cells []float64
	rows  int // ever added
}

// NewHistory returns an empty table with so many columns.
func NewHistory(width int) *History {
	return &History{width: width, cells: make([]float64, width*historyRows)}
}

// Add returns a new row for the caller to fill, in place of the oldest.
func (h *History) Add() []float64 {
	at := h.rows % historyRows * h.width
	h.rows++
	return h.cells[at : at+h.width]
}

// Clear removes every row.
func (h *History) Clear() { h.rows = 0 }

// Column returns a copy of one column, oldest first.
func (h *History) Column(i int) []wire.Number {
	column := make([]wire.Number, 0, min(h.rows, historyRows))
	for row := max(h.rows-historyRows, 0); row < h.rows; row++ {
		column = append(column, wire.Number(h.cells[row%historyRows*h.width+i]))
	}
	return column
}

// View is all that the page draws for one plant.
type View struct {
	wire.Summary
	Dt     float64       `json:"dt"`
	Times  []wire.Number `json:"times"`
	Solves []wire.Number `json:"solves"` // in microseconds, by time
	Ahead  []wire.Number `json:"ahead"`  // the times of the predicted horizon
	Traces []Trace       `json:"traces"`
	Hidden int           `json:"hidden"` // variables left out of a large plant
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
