package logfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/files/text"
)

// Request says what to read from a log.
type Request struct {
	Time    string        // the time column; "" if there is none
	Dt      float64       // the time between rows if there is none
	Unit    time.Duration // of times given as dates or clock times; 0 means seconds, or days if there are only dates
	Decimal byte          // '.' or ','; 0 means whichever the log shows
	Dates   DateOrder
	Columns []Column
}

// Column names a column to read. If all names, time's too, are whole numbers, they
// count columns from 1 and no header is needed. If any are optional, one of those must be there.
type Column struct {
	Name     string
	Optional bool
}

// DateOrder says how to read a date such as 01/02/2024.
type DateOrder uint8

// The orders. With EitherOrder, the log must show which it is.
const (
	EitherOrder DateOrder = iota
	DayFirst
	MonthFirst
)

// Table is what was read.
type Table struct {
	Time    []float64   // never decreasing
	Columns [][]float64 // as requested; NaN where a cell is missing, nil where a column is
	Notes   []string    // what was skipped or assumed
}

// Error is a fault in a log.
type Error struct {
	File    string
	Line    int // 0 if it is about the whole file
	Message string
	kind    error
}

// ErrNoColumn marks an *Error about a header that lacks a requested column.
var ErrNoColumn = errors.New("no such column")

func (e *Error) Unwrap() error { return e.kind }

func noColumnAt(line int, format string, args ...any) error {
	return &Error{Line: line, Message: fmt.Sprintf(format, args...), kind: ErrNoColumn}
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.File + ": " + e.Message
	}
	return fmt.Sprintf("%s: line %d: %s", e.File, e.Line, e.Message)
}

func errorAt(line int, format string, args ...any) error {
	return &Error{Line: line, Message: fmt.Sprintf(format, args...)}
}

// Load reads the log in a file.
func Load(path string, request Request) (*Table, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(path, file, request)
}

// Read reads a log. A fault in it is an *Error that carries the given name.
func Read(name string, from io.Reader, request Request) (*Table, error) {
	r := reader{Request: request, lines: newLines(text.NewReader(from))}
	table, err := r.read()
	err = cmp.Or(r.lines.err(), err)
	if fault, ok := errors.AsType[*Error](err); ok {
		fault.File = name
	}
	if err != nil {
		return nil, err
	}
	return table, nil
}

// tally counts the lines on which something happened.
type tally struct{ count, first int }

func (t *tally) add(line int) {
	t.count, t.first = t.count+1, cmp.Or(t.first, line)
}

// note appends a note on what happened, if it did.
func (t *tally) note(notes []string, what string) []string {
	switch t.count {
	case 0:
		return notes
	case 1:
		return append(notes, fmt.Sprintf("line %d: %s", t.first, what))
	}
	return append(notes, fmt.Sprintf("line %d and %d more: %s", t.first, t.count-1, what))
}

// column gathers one column of values.
type column struct {
	numbers
	name    string
	place   int
	values  []float64
	missing tally
}

type reader struct {
	Request
	lines    *lines
	header   *header
	columns  []column // the time column first, if there is one
	timeline *timeline
	rows     int

	comments, units, headers, empty, void, short tally
}

func (r *reader) read() (*Table, error) {
	wanted := r.Columns
	if r.Time != "" {
		wanted = append([]Column{{Name: r.Time}}, wanted...)
	}
	var err error
	if r.header, err = findHeader(r.lines.head, wanted); err != nil {
		return nil, err
	}
	for w, place := range r.header.place {
		r.columns = append(r.columns, column{numbers: numbers{decimal: r.Decimal}, name: wanted[w].Name, place: place})
	}
	if r.Time != "" {
		r.timeline = &timeline{name: r.Time, numbers: &r.columns[0].numbers, order: r.Dates}
	}
	r.lines.number = r.header.last
	var cells []string
	for line, ok := r.lines.next(); ok; line, ok = r.lines.next() {
		number := r.lines.number
		if _, commented := uncomment(line); commented {
			r.comments.add(number)
			continue
		}
		if cells, ok = splitRecord(cells, line, r.header.separator, r.lines.next); !ok {
			return nil, errorAt(number, "a quote is opened and not closed")
		}
		if err := r.row(cells, number); err != nil {
			return nil, err
		}
	}
	return r.table()
}

// row takes the cells of one line below the header.
func (r *reader) row(cells []string, line int) error {
	width := len(r.header.cells)
	if r.header.separator == spaces && len(cells) > width {
		cells = r.joinStamp(cells)
	}
	used := len(cells)
	for used > 0 && cells[used-1] == "" {
		used--
	}
	switch {
	case used == 0:
		if r.timeline == nil && r.rows > 0 {
			r.empty.add(line)
		}
		return nil
	case slices.Equal(cells, r.header.cells) && !r.header.numbered:
		r.headers.add(line)
		return nil
	case r.rows == 0 && r.units.count < 3 && r.isUnits(cells):
		r.units.add(line)
		return nil
	case r.timeline != nil && r.isVoid(cells), used == 1 && len(cells[0]) > 3 && strings.Trim(cells[0], "-=+ ") == "":
		r.void.add(line)
		return nil
	case used > width && r.header.separator == ',':
		return errorAt(line, "the row has %d cells and the header has %d: if its numbers have commas in them, save the log with semicolons", used, width)
	case used > width, used < width && r.header.separator == spaces:
		return errorAt(line, "the row has %d cells and the header has %d", used, width)
	}
	if err := r.values(cells, line); err != nil {
		return err
	}
	r.rows++
	return nil
}

func (r *reader) values(cells []string, line int) error {
	short := false
	for i := range r.columns {
		c := &r.columns[i]
		if c.place == absent {
			continue
		}
		cell := ""
		if c.place < len(cells) {
			cell = cells[c.place]
		}
		short = short || len(cells) < len(r.header.cells) && r.header.cells[len(cells)] != ""
		if i == 0 && r.timeline != nil {
			if err := r.timeline.add(cell, line); err != nil {
				return err
			}
			continue
		}
		if isMissing(cell) {
			c.missing.add(line)
			c.values = append(c.values, math.NaN())
			continue
		}
		value, ok := c.parse(cell, line)
		if !ok {
			return errorAt(line, "%s in column %q is not a finite number: correct it, or leave the cell empty", quote(cell), c.name)
		}
		c.values = append(c.values, value)
	}
	if short {
		r.short.add(line)
	}
	return nil
}

// joinStamp puts together a date and a time that the spaces between cells split.
func (r *reader) joinStamp(cells []string) []string {
	for i := 0; i+1 < len(cells) && len(cells) > len(r.header.cells); i++ {
		if strings.Contains(cells[i+1], ":") && strings.ContainsAny(cells[i], "-/.") {
			if s, ok := parseStamp(cells[i] + " " + cells[i+1]); ok && s.form.dated {
				cells = slices.Replace(cells, i, i+2, cells[i]+" "+cells[i+1])
			}
		}
	}
	return cells
}

// isVoid reports whether every wanted cell of a row is missing, or is part of a ruled line.
func (r *reader) isVoid(cells []string) bool {
	for _, c := range r.columns {
		if c.place != absent && c.place < len(cells) && !isMissing(cells[c.place]) && strings.Trim(cells[c.place], "-=+ ") != "" {
			return false
		}
	}
	return true
}

// isUnits reports whether the wanted cells of a row are words, as units are.
func (r *reader) isUnits(cells []string) bool {
	words := false
	for i, c := range r.columns {
		if c.place == absent || c.place >= len(cells) {
			continue
		}
		cell, isTime := cells[c.place], i == 0 && r.timeline != nil
		_, isNumber := new(numbers).parse(cell, 1)
		_, isStamp := parseStamp(cell)
		unit := !isTime && (cell == "1" && r.timeline != nil || strings.HasPrefix(cell, "1/") || strings.HasPrefix(cell, "10^"))
		if (isNumber || isStamp || startsNumber(cell)) && !unit {
			return false
		}
		words = words || cell == "-" || !isNumber && !isMissing(cell)
	}
	return words
}

func (r *reader) table() (*Table, error) {
	if r.rows == 0 {
		return nil, errorAt(r.header.first, "there are no rows of numbers below the header")
	}
	var certain [2]bool
	for _, c := range r.columns {
		for i, seen := range c.certain {
			certain[i] = certain[i] || seen.line > 0
		}
	}
	for _, c := range r.columns {
		if err := c.check(c.name, r.header.separator, certain); err != nil {
			return nil, err
		}
	}
	t, values := &Table{}, r.columns
	if r.timeline != nil {
		var err error
		if t.Time, t.Notes, err = r.timeline.finish(r.Unit); err != nil {
			return nil, err
		}
		values = values[1:]
	} else {
		t.Time = make([]float64, r.rows)
		for i := range t.Time {
			t.Time[i] = float64(i) * r.Dt
		}
	}
	for _, c := range r.columns {
		if c.place != absent && r.header.cells[c.place] != c.name {
			t.Notes = append(t.Notes, fmt.Sprintf("column %s is taken for %q", quote(r.header.cells[c.place]), c.name))
		}
	}
	t.Notes = r.void.note(t.Notes, "skipped, as it has no time and no values")
	t.Notes = r.units.note(t.Notes, "skipped as a row of units")
	t.Notes = r.comments.note(t.Notes, "skipped as a comment")
	t.Notes = r.headers.note(t.Notes, "skipped as a repeat of the header")
	t.Notes = r.empty.note(t.Notes, "skipped as empty, with no step in time; write n/a for a missing value")
	t.Notes = r.short.note(t.Notes, "the row has fewer cells than the header, and the last ones count as missing")
	for _, c := range values {
		t.Columns = append(t.Columns, c.values)
		t.Notes = c.missing.note(t.Notes, fmt.Sprintf("column %q has no value", c.name))
	}
	return t, nil
}
