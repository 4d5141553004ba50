package main

import (
	"bytes"
	"encoding/json"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

func TestReferenceOptimaWithinThePapersGradients(t *testing.T) {
	optima := map[string]struct{ Objective float64 }{}
	for _, folder := range []string{"paper", "fits"} {
		text, err := os.ReadFile(testenv.Shared(t, folder, "reference.json"))
		if err == nil {
			err = json.Unmarshal(text, &optima)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	optima["fhn"] = optima["fhn-paper"]
	problems, err := loadProblems(testenv.Shared(t), 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range problems {
		r, err := p.solve(t.Context(), "tr", solve.Limits{Absolute: 1e-3})
		want, most := optima[p.name].Objective, published[p.name]["tr-pg"][0]
		if err != nil || !(math.Abs(r.Objective/want-1) <= 1e-3) || r.Gradients > most {
			t.Errorf("%s: %g in %d gradients (%v), want %g in at most %d", p.name, r.Objective, r.Gradients, err, want, most)
		}
	}
}

func TestJSONAndPlot(t *testing.T) {
	var out, log bytes.Buffer
	path := filepath.Join(t.TempDir(), "plot.png")
	if status := run(t.Context(), []string{"--json", "--iterations", "70", "--plot", path}, &out, &log); status != 0 {
		t.Fatalf("status %d: %s", status, &log)
	}
	var rows []struct {
		Problem, Solver           string
		Objective                 float64
		Gradients, Prox, Nonzeros int
	}
	if err := json.Unmarshal(out.Bytes(), &rows); err != nil || len(rows) != 4*len(solvers) {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for k, r := range rows {
		ours := rows[k-k%len(solvers)]
		convex := r.Problem == "bpdn-l1"
		if r.Gradients == 0 || r.Prox == 0 || r.Objective < ours.Objective*0.999 || convex && r.Objective > ours.Objective*1.001 {
			t.Errorf("%+v, beside %+v", r, ours)
		}
	}
	picture, err := os.ReadFile(path)
	if err == nil {
		_, err = png.Decode(bytes.NewReader(picture))
	}
	if err != nil {
		t.Error(err)
	}
}

func TestTableShowsThePapersCounts(t *testing.T) {
	var out strings.Builder
	printTable(&out, problem{name: "fhn"}, []row{{Solver: "tr-pg", Objective: 3.25}})
	if !strings.Contains(out.String(), "3.25000") || !strings.Contains(out.String(), "76, 60143") {
		t.Error(out.String())
	}
}

func TestBadCommandLines(t *testing.T) {
	for want, args := range map[int][][]string{
		2: {{"--nope"}, {"extra"}, {"--tolerance", "-1"}},
		1: {{"--json", "--data", t.TempDir()}, {"--plot", "plot.txt"}},
	} {
		for _, args := range args {
			var log strings.Builder
			if status := run(t.Context(), args, io.Discard, &log); status != want || log.Len() == 0 {
				t.Errorf("%q: status %d, %q", args, status, log.String())
			}
		}
	}
}
