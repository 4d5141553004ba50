// Package logqueue stands between a program and its log, so that a reader who
// has stalled, or a disk that is full, costs lines and never time.
package logqueue

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"
)

const (
	maxWaiting = 4096        // lines; past that the newest are lost
	stalled    = time.Second // a write that takes longer counts as blocked
)

// Queue holds the lines that wait to be written.
type Queue struct {
	mu      sync.Mutex
	waiting []line
	idle    chan struct{} // closed when the writer ends; nil if there is none
	began   time.Time     // the write under way
	failure error         // of the last write
	lost    uint64
	told    uint64 // how many of those the log has heard of
}

type line struct {
	to     slog.Handler
	record slog.Record
}

// Wrap returns a logger that never waits for log, and its queue. One that is
// already wrapped stays as it is. A nil one is silent.
func Wrap(log *slog.Logger) (*slog.Logger, *Queue) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	if h, ok := log.Handler().(handler); ok {
		return log, h.queue
	}
	q := new(Queue)
	return slog.New(handler{log.Handler(), q}), q
}

type handler struct {
	slog.Handler
	queue *Queue
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}

func (h handler) Handle(_ context.Context, record slog.Record) error {
	q := h.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) >= maxWaiting {
		q.lost++
		return nil
	}
	q.waiting = append(q.waiting, line{h.Handler, record.Clone()})
	if q.idle == nil {
		q.idle, q.began = make(chan struct{}), time.Now()
		go q.write()
	}
	return nil
}

// write empties the queue, and ends.
func (q *Queue) write() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) > 0 {
		next := q.waiting[0]
		q.waiting, q.began = q.waiting[1:], time.Now()
		q.mu.Unlock()
		err := next.to.Handle(context.Background(), next.record)
		q.mu.Lock()
		if q.failure = err; err != nil {
			q.lost++
		} else if q.lost > q.told && len(q.waiting) == 0 {
			note := slog.NewRecord(time.Now(), slog.LevelWarn, "lines are missing from this log", 0)
			note.Add("lines", q.lost-q.told)
			q.waiting, q.told = append(q.waiting, line{next.to, note}), q.lost
		}
	}
	close(q.idle)
	q.idle, q.waiting = nil, nil
}

// Flush waits until the lines so far are written, unless the log is blocked or far behind.
func (q *Queue) Flush() {
	q.mu.Lock()
	idle, patience := q.idle, stalled-time.Since(q.began)
	q.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(patience):
		}
	}
}

// Trouble says why the log is not being written, or is nil.
func (q *Queue) Trouble() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.idle != nil && time.Since(q.began) > stalled {
		return errors.New("nobody reads it")
	}
	return q.failure
}

// Lost counts the lines that were never written.
func (q *Queue) Lost() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lost
}
