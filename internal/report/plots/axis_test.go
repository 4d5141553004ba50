package plots

import (
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestTicksAreRoundAndDistinct(t *testing.T) {
	for want, c := range map[string][2]float64{
		"0 0.2 0.4 0.6 0.8 1":           {0, 1},
		"-2e-09 -1e-09 0 1e-09 2e-09":   {-2.5e-9, 2.5e-9},
		"101325.01 101325.02 101325.03": {101325.001, 101325.039},
		"0 2e+07 4e+07 6e+07 8e+07":     {0, 9e7},
	} {
		var labels []string
		for _, tick := range ticks(5).Ticks(c[0], c[1]) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("%v: got %s, want %s", c, got, want)
		}
	}
}

func TestThinningKeepsSpikes(t *testing.T) {
	s := Series{X: make([]float64, 1e6), Y: make([]float64, 1e6)}
	s.Y[123457], s.Y[123458] = 1, -1
	if keep := s.thinned(); len(keep) > 4000 || !slices.Contains(keep, 123457) || !slices.Contains(keep, 123458) {
		t.Errorf("kept %d points, or lost a spike", len(keep))
	}
}

func TestThinnedDotsShowTheMiddleOfACloud(t *testing.T) {
	s := Series{X: make([]float64, 1e5), Y: make([]float64, 1e5), Role: Points}
	for i := range s.Y {
		s.Y[i] = math.Sin(float64(i))
	}
	if inner := slices.DeleteFunc(s.thinned(), func(i int) bool { return math.Abs(s.Y[i]) > 0.5 }); len(inner) < 1000 {
		t.Errorf("only %d dots are near the middle", len(inner))
	}
}

func TestAnyNumbersAndNamesCanBeDrawn(t *testing.T) {
	f := Figure{Title: "<script>&$x$"}
	for _, y := range [][]float64{nil, {1}, {5, 5, 5}, {math.NaN(), math.Inf(1), 1}, {-1e299, 1e299, 0}, {0, 5e-324, 0}, {1, 1 + 1e-15, 1}} {
		f.Panels = append(f.Panels, Panel{Title: "ρ", Series: []Series{{X: []float64{0, 1, 2}, Y: y, Role: Steps}}, Limits: []float64{1e9, math.Inf(1)}})
	}
	for _, name := range []string{"a.PNG", "a.svg"} {
		path := filepath.Join(t.TempDir(), name)
		if err := f.Save(path); err != nil {
			t.Fatal(err)
		}
		if data, _ := os.ReadFile(path); name == "a.svg" {
			if err := xml.Unmarshal(data, new(struct{})); err != nil || strings.Contains(string(data), "<script") || strings.Contains(string(data), "NaN") {
				t.Errorf("the SVG is malformed: %v", err)
			}
		}
	}
}

func TestATitleNamesTheLimitsThatAreOffTheScale(t *testing.T) {
	for want, limits := range map[string][]float64{
		"x": {0, 1}, "x  (limit 100 is off the scale)": {0, 100}, "x  (limits -100, 100 are off the scale)": {-100, 100},
	} {
		panel := Panel{Title: "x", Series: []Series{{X: []float64{0, 1}, Y: []float64{0, 1}}}, Limits: limits}
		if got := panel.plot(0, 1).Title.Text; got != want {
			t.Errorf("the title is %q, want %q", got, want)
		}
	}
}
