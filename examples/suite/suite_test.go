package suite

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/bench"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
)

func TestEveryRunIsGood(t *testing.T) {
	references, err := bench.ReadReferences(".")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range problemsIn(t, ".") {
		t.Run(name, func(t *testing.T) {
			p, err := problem.Load(name + ".yaml")
			if err != nil {
				t.Fatal(err)
			}
			run, err := p.Simulate()
			if err != nil {
				t.Fatal(err)
			}
			reference := references[name]
			for _, shortfall := range bench.Standards[name].Shortfalls(run, reference) {
				t.Errorf("against %s: %s", reference.Method, shortfall)
			}
			// A better minimum gains a few percent. More would mean that some of the cost goes uncounted.
			if run.Cost < 0.9*reference.Cost || run.FirstObjective < 0.95*reference.FirstObjective {
				t.Errorf("the cost %g or the first objective %g is too far below %+v", run.Cost, run.FirstObjective, reference)
			}
			if err := bench.CheckInputs(p.Loop.Control, run.Trace); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestTheBenchmarkKnowsEveryFile(t *testing.T) {
	if files, known := problemsIn(t, "."), slices.Sorted(slices.Values(bench.Problems)); !slices.Equal(files, known) {
		t.Errorf("the files are %v, and the benchmark has %v", files, known)
	}
}

func TestCopiesEqualTheirOriginals(t *testing.T) {
	shared := testenv.Shared(t, "suite")
	names := problemsIn(t, shared)
	if ours := problemsIn(t, "."); !slices.Equal(ours, names) {
		t.Fatalf("the files are %v, want %v", ours, names)
	}
	originals := map[string]string{"reference.json": filepath.Join(shared, "reference.json")}
	for _, name := range names {
		originals[name+".yaml"] = filepath.Join(shared, name+".yaml")
	}
	for ours, original := range originals {
		if !bytes.Equal(contents(t, ours), contents(t, original)) {
			t.Errorf("%s differs from %s", ours, original)
		}
	}
}

func problemsIn(t *testing.T, dir string) (names []string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".yaml"); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func contents(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
