package record

import (
	"bytes"
	"errors"
	"io"
	"syscall"
	"time"
)

const (
	maxBacklog  = 4 << 20 // bytes that may wait for the disk
	writeEvery  = 500 * time.Millisecond
	closeWithin = 10 * time.Second
)

var errSlow = errors.New("the disk is too slow")

func diskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// run writes the backlog until Close. What a full disk does not take waits for
// the next try, so the file goes on where it broke off.
func (r *Recorder) run(w *writer) {
	ticker := time.NewTicker(writeEvery)
	defer ticker.Stop()
	var runs []run
	var told uint64
	var err error
	for last := false; !last; {
		select {
		case <-ticker.C:
		case <-r.stop:
			last = true
		}
		failing := err != nil
		if runs, err = w.write(runs); err == nil {
			runs, err = w.write(r.take())
		}
		r.mu.Lock()
		lost := r.lost
		r.trouble = err
		r.mu.Unlock()
		switch {
		case err != nil && !failing:
			r.log.Error("the record cannot be written; control goes on", "error", err)
		case err == nil && lost > told:
			r.log.Warn("rows are missing from the record", "rows", lost-told)
			told = lost
		case err == nil && failing:
			r.log.Info("the record is written again")
		}
	}
	r.done <- errors.Join(err, w.close())
}

// take empties the backlog. If rows were lost after it, the next begin a new
// file, since a log with a hole in it would mislead a fit.
func (r *Recorder) take() []run {
	r.mu.Lock()
	defer r.mu.Unlock()
	runs := r.backlog
	r.backlog = []run{{header: runs[len(runs)-1].header, fresh: r.size > maxBacklog}}
	r.size = 0
	return runs
}

// writer is a record's side of the disk.
type writer struct {
	open   func() (io.WriteCloser, error)
	opened int // files so far
	file   io.WriteCloser
	head   []byte // what the file still lacks of its header
	empty  []byte // its header, while it has no row
}

func (w *writer) begin(header []byte) (err error) {
	if w.file, err = w.open(); err != nil {
		w.file = nil
		return err
	}
	w.opened++
	w.head, w.empty = header, header
	return w.put(&w.head)
}

// put writes text, and leaves in it what the disk did not take.
func (w *writer) put(text *[]byte) error {
	if len(*text) == 0 {
		return nil
	}
	n, err := w.file.Write(*text)
	*text = (*text)[n:]
	return err
}

// write writes runs, and returns those that are left.
func (w *writer) write(runs []run) ([]run, error) {
	for ; len(runs) > 0; runs = runs[1:] {
		next := &runs[0]
		if next.fresh && !bytes.Equal(w.empty, next.header) {
			if err := w.close(); err != nil {
				return runs, err
			}
		}
		if next.fresh = false; len(next.rows) == 0 {
			continue
		}
		if w.file == nil {
			if err := w.begin(next.header); err != nil {
				return runs, err
			}
		}
		w.empty = nil
		if err := w.put(&w.head); err != nil {
			return runs, err
		}
		if err := w.put(&next.rows); err != nil {
			return runs, err
		}
	}
	return nil, nil
}

func (w *writer) close() (err error) {
	if w.file != nil {
		err, w.file = w.file.Close(), nil
	}
	return err
}
