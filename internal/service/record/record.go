package record

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

// wallLayout has the local zone's offset, so that a row reads as the clock on the wall did.
const wallLayout = "2006-01-02T15:04:05.000Z07:00"

// Layout names a record's columns.
type Layout struct {
	Inputs, Channels []string
	Notes            []string // further numbers, which a fit does not read
	Others           []string // names that a fit would look for in any letter case
}

func (l Layout) header() []byte {
	names := slices.Concat([]string{"t"}, l.Inputs, l.Channels)
	for _, own := range []string{"wall_time", "mode", "status"} {
		if slices.Contains(names, own) || slices.ContainsFunc(l.Others, func(name string) bool { return strings.EqualFold(name, own) }) {
			own = "service." + own
		}
		names = append(names, own)
	}
	var header bytes.Buffer
	_ = csv.NewWriter(&header).WriteAll([][]string{append(names, l.Notes...)}) // memory takes every write
	return header.Bytes()
}

// Row is a measurement, and what came of it.
type Row struct {
	wire.Sample
	Inputs       []float64 // that are to hold from then on
	Wall         time.Time
	Mode, Status string // they need no quotes
	Notes        []float64
}

func (r *Row) append(text []byte) []byte {
	cell := func(value float64, present bool) {
		if text = append(text, ','); present && !math.IsNaN(value) && !math.IsInf(value, 0) {
			text = wire.AppendNumber(text, value)
		}
	}
	text = wire.AppendNumber(text, r.T)
	for _, u := range r.Inputs {
		cell(u, true)
	}
	for i, value := range r.Values {
		cell(value, r.Present[i])
	}
	if text = append(text, ','); !r.Wall.IsZero() {
		text = r.Wall.AppendFormat(text, wallLayout)
	}
	text = append(append(append(append(text, ','), r.Mode...), ','), r.Status...)
	for _, value := range r.Notes {
		cell(value, true)
	}
	return append(text, '\n')
}

// Recorder records one plant. Only Health may be called concurrently with its other methods.
type Recorder struct {
	row     Row // waits for the next sample, which may say what was applied
	pending bool
	written float64 // the time of the row before; NaN at the top of a file

	mu      sync.Mutex
	backlog []run // never empty
	size    int
	lost    uint64
	trouble error

	log  *slog.Logger
	stop chan struct{}
	done chan error
}

// run is rows for one file.
type run struct {
	header, rows []byte
	fresh        bool // they begin a new file
}

// New starts a record at path, or beside it if one is there already.
func New(path string, layout Layout, log *slog.Logger) (*Recorder, error) {
	return start(func() (io.WriteCloser, error) { return create(path, log) }, layout, log)
}

func start(open func() (io.WriteCloser, error), layout Layout, log *slog.Logger) (*Recorder, error) {
	r := &Recorder{
		written: math.NaN(), backlog: []run{{header: layout.header()}},
		log: log, stop: make(chan struct{}), done: make(chan error, 1),
	}
	w := &writer{open: open}
	// A wrong path is an error, and a full disk is not.
	if err := w.begin(r.backlog[0].header); err != nil && w.opened == 0 && !diskFull(err) {
		return nil, fmt.Errorf("the record: %w", err)
	}
	go r.run(w)
	return r, nil
}

// Add records a row. Rows of one time are merged. A time that runs backwards
// begins a new file, unless it only shows that the last row's time was wild.
func (r *Recorder) Add(row *Row) {
	switch own := &r.row; {
	case r.pending && row.T == own.T:
		for i, present := range row.Present {
			if present {
				own.Values[i], own.Present[i] = row.Values[i], true
			}
		}
	case r.pending && row.T > own.T:
		copy(own.Inputs, row.Applied)
		r.finishRow()
		fallthrough
	default:
		if r.pending && row.T < own.T && !(row.T > r.written) {
			r.finishRow()
			r.newFile(nil)
		}
		own.CopyFrom(&row.Sample)
		own.Wall = row.Wall
	}
	r.row.Inputs, r.row.Notes = append(r.row.Inputs[:0], row.Inputs...), append(r.row.Notes[:0], row.Notes...)
	r.row.Mode, r.row.Status, r.pending = row.Mode, row.Status, true
}

// Reshape has the rows follow another layout from now on, in a new file if it differs.
func (r *Recorder) Reshape(layout Layout) {
	r.mu.Lock()
	same := bytes.Equal(layout.header(), r.backlog[len(r.backlog)-1].header)
	r.mu.Unlock()
	if !same {
		r.finishRow()
		r.newFile(layout.header())
	}
}

func (r *Recorder) finishRow() {
	if !r.pending {
		return
	}
	r.pending, r.written = false, r.row.T
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.size > maxBacklog {
		r.lost, r.trouble = r.lost+1, errSlow
		return
	}
	last := &r.backlog[len(r.backlog)-1]
	r.size -= len(last.rows)
	last.rows = r.row.append(last.rows)
	r.size += len(last.rows)
}

// newFile ends the file. A nil header keeps the columns.
func (r *Recorder) newFile(header []byte) {
	r.written = math.NaN()
	r.mu.Lock()
	defer r.mu.Unlock()
	last := &r.backlog[len(r.backlog)-1]
	if header == nil {
		header = last.header
	}
	if next := (run{header: header, fresh: true}); len(last.rows) == 0 {
		*last = next
	} else {
		r.backlog = append(r.backlog, next)
	}
}

// Health returns how many rows are missing, and why they are being lost now, or nil.
func (r *Recorder) Health() (lost uint64, trouble error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lost, r.trouble
}

// Close writes what is left. It returns an error if the disk has not taken all of that.
func (r *Recorder) Close() error {
	r.finishRow()
	close(r.stop)
	var err error
	select {
	case err = <-r.done:
	case <-time.After(closeWithin):
		err = errors.New("the disk does not answer")
	}
	if err != nil {
		return fmt.Errorf("the record is incomplete: %w", err)
	}
	return nil
}
