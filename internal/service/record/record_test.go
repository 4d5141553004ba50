package record

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/wire"
)

var quiet = slog.New(slog.DiscardHandler)

var layout = Layout{Inputs: []string{"u"}, Channels: []string{"mode", "b,c"}, Notes: []string{"n"}}

func row(t, a, b, u float64, applied ...float64) *Row {
	return &Row{
		Sample: wire.Sample{T: t, Values: []float64{a, b}, Present: []bool{a != 0, b != 0}, Applied: applied},
		Inputs: []float64{u}, Wall: time.Unix(int64(t), 5e6).UTC(), Mode: "m", Status: "s", Notes: []float64{math.Sqrt(t - 1)},
	}
}

func TestRowsAndFiles(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "run.csv")
	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	r, err := New(path, layout, quiet)
	if err != nil {
		t.Fatal(err)
	}
	r.Add(row(0, 1, 2, 10))
	r.Add(row(1, 3, 0, 11))
	r.Add(row(50, 9, 9, 9, 7)) // a wild time; the plant applied 7, not 11
	r.Reshape(layout)
	r.Add(row(2, 4, 0, 12))
	r.Add(row(2, 0, 5, 13))
	r.Add(row(0, 6, 6, 14, 9)) // its clock restarts
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	const header, wall = "t,u,mode,\"b,c\",wall_time,service.mode,status,n\n", "1970-01-01T00:00:0"
	for name, want := range map[string]string{
		"run.csv":   "precious",
		"run-2.csv": header + "0,10,1,2," + wall + "0.005Z,m,s,\n1,7,3,," + wall + "1.005Z,m,s,0\n2,13,4,5," + wall + "2.005Z,m,s,1\n",
		"run-3.csv": header + "0,14,6,6," + wall + "0.005Z,m,s,\n",
	} {
		if got, _ := os.ReadFile(filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
}

// disk takes so many bytes more.
type disk struct {
	bustest.Output
	room atomic.Int64
}

func (d *disk) Close() error { return nil }

func (d *disk) Write(p []byte) (int, error) {
	n, _ := d.Output.Write(p[:min(len(p), int(d.room.Load()))])
	if d.room.Add(-int64(n)); n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestARecordGoesOnWhereAFullDiskBrokeItOff(t *testing.T) {
	t.Parallel()
	var texts []string
	for _, room := range []int64{math.MaxInt32, 10, 100} {
		d := new(disk)
		d.room.Store(room)
		r, err := start(func() (io.WriteCloser, error) { return d, nil }, layout, quiet)
		if err != nil {
			t.Fatal(err)
		}
		for k := range 20 {
			if r.Add(row(float64(k), 1, 2, 3)); k == 10 && room <= 100 {
				bustest.Until(t, "the trouble shows", func() bool { _, err := r.Health(); return err != nil })
			}
		}
		d.room.Store(math.MaxInt32)
		if texts = append(texts, fmt.Sprint(r.Close(), d)); texts[len(texts)-1] != texts[0] {
			t.Errorf("with room for %d bytes, got %s", room, texts)
		}
	}
}

func TestPath(t *testing.T) {
	dir := t.TempDir()
	for _, c := range []struct {
		path, plant string
		alone       bool
		want        string
	}{
		{"run.csv", "a", true, "run.csv"},
		{"run.csv", "a", false, "run-a.csv"},
		{"logs/", "a", true, filepath.Join("logs", "a.csv")},
		{"logs", "/x/y", false, filepath.Join("logs", "%2Fx%2Fy.csv")},
		{dir, "a", true, filepath.Join(dir, "a.csv")},
	} {
		if got := Path(c.path, c.plant, c.alone); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestAStuckDiskCostsRowsNotTimeOrMemory(t *testing.T) {
	reader, writer := io.Pipe()
	go reader.Read(make([]byte, 100)) //nolint:errcheck // takes the header, and nothing after it
	r, err := start(func() (io.WriteCloser, error) { return writer, nil }, layout, quiet)
	if err != nil {
		t.Fatal(err)
	}
	for k := range 200_000 {
		r.Add(row(float64(k), 1.0/3, 1.0/7, 1.0/9))
	}
	r.mu.Lock()
	if r.size > maxBacklog+200 || r.lost == 0 || r.trouble == nil {
		t.Errorf("%d bytes wait, and %d rows are lost: %v", r.size, r.lost, r.trouble)
	}
	r.mu.Unlock()
	full := errors.New("disk full")
	reader.CloseWithError(full)
	if err := r.Close(); !errors.Is(err, full) {
		t.Errorf("Close gave %v", err)
	}
}

func TestWordsAreNotTakenForAVariableThatIsNotMeasured(t *testing.T) {
	layout := Layout{Inputs: []string{"u"}, Channels: []string{"x"}, Others: []string{"x", "Status"}}
	if got, want := string(layout.header()), "t,u,x,wall_time,mode,service.status\n"; got != want {
		t.Errorf("the header is %q, want %q", got, want)
	}
}
