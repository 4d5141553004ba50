package logfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/files/text"
)

// Request says what to read from a log.
type Request struct {
	Time    string        // the time column; "" if there is none
	Clock   string        // the column with the time of day, if Time has only the date
	Dt      float64       // the time between rows if there is none
	Unit    time.Duration // of times given as dates or clock times; 0 means seconds, or days if there are only dates
	Epoch   time.Duration // if not 0, times are dates, written as so many of these since 1970
	Decimal byte          // '.' or ','; 0 means whichever the log shows
	Dates   DateOrder
	Columns []Column

	Long Long
	Runs string // a column whose values split the log into runs
}

// Long names the columns of a log with a row for each reading: the one that says
// which series that belongs to, and the one that holds it. Requested columns that
// the header lacks are then series.
type Long struct{ Name, Value string }

// Column names a column to read. If all names, time's too, are whole numbers, they
// count columns from 1 and no header is needed. If any are optional, one of those must be there.
type Column struct {
	Name     string
	Optional bool
	spare    bool // the header need not have it, or any other
}

// DateOrder says how to read a date such as 01/02/2024.
type DateOrder uint8

// The orders. With EitherOrder, the log must show which it is.
const (
	EitherOrder DateOrder = iota
	DayFirst
	MonthFirst
)

// Table is what was read of one run.
type Table struct {
	Name    string      // of its file, or of all that were joined
	Run     string      // its value in the column of runs
	Time    []float64   // never decreasing
	Columns [][]float64 // as requested; NaN where a cell is missing, nil where a column is
	Notes   []string    // what was skipped or assumed, each after the name of its file; the first run has those of all

	calendar *calendar // nil if times are plain numbers
}

// Error is a fault in a log.
type Error struct {
	File    string
	Line    int // 0 if it is about the whole file
	Message string
	kind    error
}

// ErrNoColumn marks an *Error about a log that lacks a requested column or series.
var ErrNoColumn = errors.New("no such column")

func (e *Error) Unwrap() error { return e.kind }

func noColumnAt(line int, format string, args ...any) *Error {
	return &Error{Line: line, Message: fmt.Sprintf(format, args...), kind: ErrNoColumn}
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.File + ": " + e.Message
	}
	return fmt.Sprintf("%s: line %d: %s", e.File, e.Line, e.Message)
}

func errorAt(line int, format string, args ...any) *Error {
	return &Error{Line: line, Message: fmt.Sprintf(format, args...)}
}

// Load reads the log in a file as one run. A fault in it is an *Error.
func Load(path string, request Request) (*Table, error) {
	request.Runs = ""
	tables, err := LoadRuns(request, path)
	if err != nil {
		return nil, err
	}
	return tables[0], nil
}

// LoadRuns reads one log, and returns its runs in the order in which they first appear.
// Several files each give some of the columns, and are joined on time.
func LoadRuns(request Request, paths ...string) ([]*Table, error) {
	log := newLog(request, paths...)
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		if err := cmp.Or(log.read(path, file), file.Close()); err != nil {
			return nil, err
		}
	}
	return log.tables()
}

// log gathers the streams of one or more files.
type log struct {
	Request
	name     string
	joined   bool
	timeline timeline
	streams  []*stream
	notes    []string
}

func newLog(request Request, paths ...string) *log {
	return &log{Request: request, name: strings.Join(paths, " + "), joined: len(paths) > 1, timeline: timeline{Request: &request}}
}

func (l *log) read(name string, from io.Reader) error {
	r := reader{log: l, file: name, lines: newLines(text.NewReader(from)), byKey: map[streamKey]*stream{}}
	err := r.read()
	return inFile(name, cmp.Or(r.lines.err(), err))
}

// inFile gives an *Error the name of its file, unless it has one.
func inFile(name string, err error) error {
	if fault, ok := errors.AsType[*Error](err); ok {
		fault.File = cmp.Or(fault.File, name)
	}
	return err
}

// tables merges the streams of each run.
func (l *log) tables() (tables []*Table, err error) {
	if err := l.checkComplete(); err != nil {
		return nil, inFile(l.name, err)
	}
	var runs [][]*stream
	place := map[string]int{}
	for _, s := range l.streams {
		if _, known := place[s.run]; !known {
			place[s.run], runs = len(runs), append(runs, nil)
		}
		runs[place[s.run]] = append(runs[place[s.run]], s)
	}
	calendars, notes, err := l.timeline.finish(runs)
	for k := 0; err == nil && k < len(runs); k++ {
		if err = l.checkOverlap(runs[k]); err == nil {
			tables = append(tables, merge(runs[k], len(l.Columns)))
			tables[k].Name, tables[k].calendar = l.name, calendars[k]
		}
	}
	if err != nil {
		return nil, inFile(l.name, err)
	}
	for _, note := range notes {
		tables[0].Notes = append(tables[0].Notes, l.name+": "+note)
	}
	tables[0].Notes = append(tables[0].Notes, l.notes...)
	return tables, nil
}

// checkComplete looks for the columns that no one header had to have.
func (l *log) checkComplete() error {
	found := make([]bool, len(l.Columns))
	for _, s := range l.streams {
		for _, c := range s.columns {
			found[c] = true
		}
	}
	missing := lacking(l.Columns, func(c int) bool { return found[c] })
	if missing == nil {
		return nil
	}
	return noColumnAt(0, "none of these files has %s", anyOf(missing))
}

// lacking returns the first required name that is not found, or else all the optional ones if none is.
func lacking(columns []Column, found func(c int) bool) (names []string) {
	anyFound := false
	for c, column := range columns {
		switch {
		case column.spare:
		case column.Optional:
			names, anyFound = append(names, column.Name), anyFound || found(c)
		case !found(c):
			return []string{column.Name}
		}
	}
	if anyFound {
		return nil
	}
	return names
}

func anyOf(names []string) string {
	if len(names) == 1 {
		return quote(names[0])
	}
	return "any of " + quoteAll(names)
}

// tally counts the lines on which something happened.
type tally struct{ count, first int }

func (t *tally) add(line int) {
	t.count, t.first = t.count+1, cmp.Or(t.first, line)
}

// take moves the count of another tally to this one.
func (t *tally) take(other *tally) {
	t.count, t.first, *other = t.count+other.count, cmp.Or(t.first, other.first), tally{}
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
