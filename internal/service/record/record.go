package record

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

const (
	maxBacklog = 4 << 20 // bytes that may wait for the disk
	writeEvery = 500 * time.Millisecond
)

// Path returns the file for one plant's record. A lone plant takes the path as
// it is, unless that is a folder. Among several, a path that ends in .csv gains
// the plant's name, and any other is a folder.
func Path(path, plant string, alone bool) string {
	name := strings.ReplaceAll(url.PathEscape(plant), ":", "%3A")
	info, err := os.Stat(path)
	folder := err == nil && info.IsDir() || os.IsPathSeparator(path[len(path)-1])
	switch {
	case alone && !folder:
		return path
	case !folder && strings.EqualFold(filepath.Ext(path), ".csv"):
		return withSuffix(path, name)
	}
	return filepath.Join(path, name+".csv")
}

func withSuffix(path, suffix string) string {
	ext := filepath.Ext(path)
	return strings.TrimSuffix(path, ext) + "-" + suffix + ext
}

// create opens path if it is new or empty, or else the first such file among
// path-2, path-3 and so on.
func create(path string, log *slog.Logger) (io.WriteCloser, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return nil, err
	}
	for n, name := 2, path; ; n, name = n+1, withSuffix(path, strconv.Itoa(n)) {
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if errors.Is(err, fs.ErrExist) {
			if info, err := os.Stat(name); err != nil || info.Size() > 0 {
				continue
			}
			file, err = os.OpenFile(name, os.O_WRONLY|os.O_APPEND, 0)
		}
		if err != nil {
			return nil, err
		}
		if name != path {
			log.Warn("the record exists, and is kept; recording beside it", "kept", path, "file", name)
		}
		return file, nil
	}
}

// Recorder records one plant. Its methods must not be called concurrently.
type Recorder struct {
	open   func() (io.WriteCloser, error)
	log    *slog.Logger
	header []byte

	row     wire.Sample // waits for the next sample, which may say what was applied
	held    []float64
	pending bool

	mu      sync.Mutex
	backlog []byte // rows; a NUL stands where a new file begins
	lost    int

	stop chan struct{}
	done chan error
}

// New starts a record at path, or beside it if one is there already.
func New(path string, inputs, channels []string, log *slog.Logger) (*Recorder, error) {
	return start(func() (io.WriteCloser, error) { return create(path, log) }, inputs, channels, log)
}

func start(open func() (io.WriteCloser, error), inputs, channels []string, log *slog.Logger) (*Recorder, error) {
	var header bytes.Buffer
	if err := csv.NewWriter(&header).WriteAll([][]string{slices.Concat([]string{"t"}, inputs, channels)}); err != nil {
		return nil, err
	}
	r := &Recorder{open: open, log: log, header: header.Bytes(), stop: make(chan struct{}), done: make(chan error, 1)}
	file, err := r.begin()
	if err != nil {
		return nil, fmt.Errorf("the record: %w", err)
	}
	go r.run(file)
	return r, nil
}

func (r *Recorder) begin() (io.WriteCloser, error) {
	file, err := r.open()
	if err != nil {
		return nil, err
	}
	if _, err := file.Write(r.header); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// Add records a sample, and the inputs that are to hold from then on. Samples
// of one time share a row. A time that runs backwards begins a new file.
func (r *Recorder) Add(s *wire.Sample, inputs []float64) {
	if r.pending && s.T == r.row.T {
		for i, present := range s.Present {
			if present {
				r.row.Values[i], r.row.Present[i] = s.Values[i], true
			}
		}
	} else {
		if r.pending {
			restarted := s.T < r.row.T
			if !restarted {
				copy(r.held, s.Applied)
			}
			r.finishRow(restarted)
		}
		r.row.CopyFrom(s)
	}
	r.held, r.pending = append(r.held[:0], inputs...), true
}

func (r *Recorder) finishRow(endsFile bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.backlog) > maxBacklog {
		r.lost++
	} else {
		r.backlog = wire.AppendNumber(r.backlog, r.row.T)
		for _, u := range r.held {
			r.backlog = wire.AppendNumber(append(r.backlog, ','), u)
		}
		for i, value := range r.row.Values {
			if r.backlog = append(r.backlog, ','); r.row.Present[i] {
				r.backlog = wire.AppendNumber(r.backlog, value)
			}
		}
		r.backlog = append(r.backlog, '\n')
	}
	if n := len(r.backlog); endsFile && r.backlog[n-1] != 0 {
		r.backlog = append(r.backlog, 0)
	}
}

// run writes the backlog until Close. After a failure it only discards rows,
// since a log with a torn line or a hole in it would mislead a fit.
func (r *Recorder) run(file io.WriteCloser) {
	ticker := time.NewTicker(writeEvery)
	defer ticker.Stop()
	var rows []byte
	var err error
	for last := false; !last; {
		select {
		case <-ticker.C:
		case <-r.stop:
			last = true
		}
		r.mu.Lock()
		rows, r.backlog = r.backlog, rows[:0]
		lost := r.lost
		r.lost = 0
		r.mu.Unlock()
		if err != nil {
			continue
		}
		if lost > 0 {
			r.log.Warn("the disk is too slow; rows are missing from the record", "rows", lost)
		}
		if file, err = r.write(file, rows); err != nil {
			r.log.Error("recording has stopped; control goes on", "error", err)
		}
	}
	if file != nil {
		err = errors.Join(err, file.Close())
	}
	r.done <- err
}

// write writes rows, and returns the file that is open afterwards.
func (r *Recorder) write(file io.WriteCloser, rows []byte) (io.WriteCloser, error) {
	for len(rows) > 0 {
		part, rest, ends := bytes.Cut(rows, []byte{0})
		if _, err := file.Write(part); err != nil || !ends {
			return file, err
		}
		err := file.Close()
		if err != nil {
			return nil, err
		}
		if file, err = r.begin(); err != nil {
			return nil, err
		}
		rows = rest
	}
	return file, nil
}

// Close writes what is left. It returns the error that stopped the recording, if any.
func (r *Recorder) Close() error {
	if r.pending {
		r.finishRow(false)
	}
	close(r.stop)
	if err := <-r.done; err != nil {
		return fmt.Errorf("the record is incomplete: %w", err)
	}
	return nil
}
