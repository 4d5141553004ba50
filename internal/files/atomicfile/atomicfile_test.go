package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writes(text string, err error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, werr := io.WriteString(w, text)
		return errors.Join(werr, err)
	}
}

func wantOnly(t *testing.T, path, text string) {
	t.Helper()
	got, err := os.ReadFile(path)
	files, _ := os.ReadDir(filepath.Dir(path))
	if err != nil || string(got) != text || len(files) != 1 {
		t.Fatalf("the file holds %.20q (%v) among %d files, want %q alone", got, err, len(files), text)
	}
}

func TestFailedWriteKeepsTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.csv")
	if err := errors.Join(Check(path), Write(path, writes("old", nil))); err != nil {
		t.Fatal(err)
	}
	full := errors.New("disk full")
	if err := Write(path, writes(strings.Repeat("new", 1e4), full)); !errors.Is(err, full) {
		t.Fatalf("got %v", err)
	}
	wantOnly(t, path, "old")
	if err := Create(path, []byte("new")); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("Create over a file: %v", err)
	}
	wantOnly(t, path, "old")
}

func TestLinksAndPermissionsSurvive(t *testing.T) {
	path, link := filepath.Join(t.TempDir(), "real"), filepath.Join(t.TempDir(), "link")
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Symlink(path, link)); err != nil {
		t.Skip("skipped: no symbolic links here:", err)
	}
	before, _ := os.Stat(path)
	if err := Write(link, writes("new", nil)); err != nil {
		t.Fatal(err)
	}
	wantOnly(t, path, "new")
	if after, _ := os.Stat(path); after.Mode() != before.Mode() {
		t.Errorf("mode %v became %v", before.Mode(), after.Mode())
	}
}

func TestCheckNamesTheCause(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]string{dir: "it is a folder", filepath.Join(dir, "no", "x"): "there is no folder"} {
		if err := Check(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}
