package fitreport

import (
	"bytes"
	"context"
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
)

// ramp reports on a fit of x' = a*b to a noisy curve.
func ramp(t *testing.T, curve func(t float64) float64, unknowns ...estimate.FitUnknown) *Report {
	t.Helper()
	m, err := model.Parse(model.Equations{
		Parameters: []model.Parameter{{Name: "a", Value: 1}, {Name: "b", Value: 1}, {Name: "c", Value: 1}},
		Dynamics:   []model.Equation{{Name: "x", Expression: "a*b"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 1))
	log := estimate.Log{Name: "ramp.csv", Columns: []estimate.Column{{Name: "x"}}}
	for row := range 100 {
		log.Time, log.Columns[0].Values = append(log.Time, float64(row)), append(log.Columns[0].Values, curve(float64(row))+0.1*random.NormFloat64())
	}
	r := &Report{Name: "ramp", Config: estimate.FitConfig{Model: m, Start: []float64{0}, Unknowns: unknowns}, Logs: []estimate.Log{log}}
	if err := r.Run(context.Background(), nil); err != nil {
		t.Fatal(err)
	}
	return r
}

var a, b, c = estimate.FitUnknown{Name: "a"}, estimate.FitUnknown{Name: "b"}, estimate.FitUnknown{Name: "c"}

func line(t float64) float64 { return 2 * t }

func TestAdviceFitsTheCase(t *testing.T) {
	if advice := ramp(t, line, a).advice(); len(advice) > 0 {
		t.Errorf("a good fit drew %q", advice)
	}
	for want, r := range map[string]*Report{
		"cannot tell a and b apart":     ramp(t, line, a, b),
		"c has no effect":               ramp(t, line, a, c),
		"a ended on a limit":            ramp(t, line, estimate.FitUnknown{Name: "a", Max: 1.999}),
		"follows x badly. This may be":  ramp(t, func(t float64) float64 { return math.Sin(t / 5) }, a),
		"The residuals of x drift":      ramp(t, func(t float64) float64 { return line(t) + math.Sin(t/5) }, a),
		"1 outlier in ramp.csv, the wo": ramp(t, func(t float64) float64 { return line(t) + 20*max(0, 1-math.Abs(t-40)) }, a),
	} {
		if advice := strings.Join(r.advice(), "\n"); !strings.Contains(advice, want) {
			t.Errorf("got %q, want %s", advice, want)
		}
	}
}

func TestUndeterminedErrorsAreNullAndNamed(t *testing.T) {
	r := ramp(t, line, a, b)
	var text, summary bytes.Buffer
	var got struct {
		Errors     map[string]*float64 `json:"standard_errors"`
		Confounded [][]string
	}
	if err := r.WriteJSON(&text); err != nil || json.Unmarshal(text.Bytes(), &got) != nil || len(got.Errors) != 2 || got.Errors["a"] != nil || len(got.Confounded) != 1 {
		t.Errorf("got %s, %v", &text, err)
	}
	if err := r.WriteSummary(&summary); err != nil || strings.Count(summary.String(), "not determined") != 2 {
		t.Errorf("got %s, %v", &summary, err)
	}
}

func TestProgressLineIsDrawnAndErased(t *testing.T) {
	var terminal bytes.Buffer
	l := progressLine{terminal: &terminal, drawn: time.Now().Add(-time.Second)}
	l.update(estimate.FitProgress{Finished: 2, Starts: 8, Evaluations: 90, Objective: 1.5})
	l.draw("")
	const want = "fitting: 90 evaluations, 2 of 8 starts done, objective 1.5"
	if got := terminal.String(); got != "\r\r"+want+"\r"+strings.Repeat(" ", len(want))+"\r" {
		t.Errorf("got %q", got)
	}
}
