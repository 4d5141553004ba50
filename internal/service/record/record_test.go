package record

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

var quiet = slog.New(slog.DiscardHandler)

func sample(t, a, b float64, applied ...float64) *wire.Sample {
	return &wire.Sample{T: t, Values: []float64{a, b}, Present: []bool{a != 0, b != 0}, Applied: applied}
}

func TestRowsAndFiles(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "run.csv")
	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	r, err := New(path, []string{"u"}, []string{"a", "b,c"}, quiet)
	if err != nil {
		t.Fatal(err)
	}
	r.Add(sample(0, 1, 2), []float64{10})
	r.Add(sample(1, 3, 0), []float64{11})
	r.Add(sample(2, 4, 0, 7), []float64{12}) // the plant applied 7, not 11
	r.Add(sample(2, 0, 5), []float64{13})
	r.Add(sample(0, 6, 6, 9), []float64{14}) // its clock restarts
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"run.csv":   "precious",
		"run-2.csv": "t,u,a,\"b,c\"\n0,10,1,2\n1,7,3,\n2,13,4,5\n",
		"run-3.csv": "t,u,a,\"b,c\"\n0,14,6,6\n",
	} {
		if got, _ := os.ReadFile(filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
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
	r, err := start(func() (io.WriteCloser, error) { return writer, nil }, []string{"u"}, []string{"a", "b"}, quiet)
	if err != nil {
		t.Fatal(err)
	}
	for k := range 200_000 {
		r.Add(sample(float64(k), 1.0/3, 1.0/7), []float64{1.0 / 9})
	}
	r.mu.Lock()
	if len(r.backlog) > maxBacklog+100 {
		t.Errorf("%d bytes wait", len(r.backlog))
	}
	r.mu.Unlock()
	full := errors.New("disk full")
	reader.CloseWithError(full)
	if err := r.Close(); !errors.Is(err, full) {
		t.Errorf("Close gave %v", err)
	}
}
