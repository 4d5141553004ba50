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

	"gonum.org/v1/gonum/stat"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/problem"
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
	if advice := ramp(t, func(t float64) float64 { return t / 1000 }, a).advice(); len(advice) > 0 {
		t.Errorf("a good fit of noisy data drew %q", advice)
	}
	for want, r := range map[string]*Report{
		"cannot tell a and b apart":     ramp(t, line, a, b),
		"c has no effect":               ramp(t, line, a, c),
		"a ended on a limit":            ramp(t, line, estimate.FitUnknown{Name: "a", Max: 1.999}),
		"x is left unexplained":         ramp(t, func(t float64) float64 { return math.Sin(t / 5) }, a),
		"The residuals of x drift":      ramp(t, func(t float64) float64 { return line(t) + math.Sin(t/5) }, a),
		"1 outlier in ramp.csv, the wo": ramp(t, func(t float64) float64 { return line(t) + 20*max(0, 1-math.Abs(t-40)) }, a),
	} {
		if advice := strings.Join(r.advice(), "\n"); !strings.Contains(advice, want) {
			t.Errorf("got %q, want %s", advice, want)
		}
	}
}

// report runs a problem file on a log of time, an input u and a measurement x.
func report(t *testing.T, file string, rows int, row func(t float64) (u, x float64)) *Report {
	t.Helper()
	p, err := problem.Parse("p.yaml", []byte("inputs: [u]\n"+file))
	if err != nil {
		t.Fatal(err)
	}
	log := estimate.Log{Columns: []estimate.Column{{Name: "u"}, {Name: "x"}}}
	for k := range rows {
		u, x := row(float64(k))
		log.Time, log.Columns[0].Values, log.Columns[1].Values = append(log.Time, float64(k)), append(log.Columns[0].Values, u), append(log.Columns[1].Values, x)
	}
	r := &Report{Config: p.Fit.Config, Logs: []estimate.Log{log}, Column: p.Fit.Column}
	if err := r.Run(context.Background(), nil); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAdviceRestsOnWhatWasTried(t *testing.T) {
	late := report(t, "parameters: {lag: 1}\ndynamics: {x: (u - x)/lag}\nfit: {columns: {u: 'I [A]'}, unknown: {lag: [0, 99]}}", 40, func(t float64) (float64, float64) {
		return min(t, 1), 1 - math.Exp(-max(0, t-5.5)/3)
	})
	trapped := report(t, "parameters: {w: 0.3}\ndynamics: {x: w*y, y: -w*x}\nfit: {start: {x: 0, y: 1}, unknown: {w: [0, 2]}}", 200, func(t float64) (float64, float64) {
		return 0, math.Sin(0.5 * t)
	})
	for want, r := range map[string]*Report{"`u: {column: \"I [A]\", delay: 4.5}`": late, "This is a local minimum": trapped} {
		if advice := r.bullets(); !strings.Contains(advice, want) {
			t.Errorf("got %q, want %s", advice, want)
		}
	}
}

func TestAFitOfPredictionsReportsNoiseAndDrift(t *testing.T) {
	random, x := rand.New(rand.NewPCG(1, 1)), 0.0
	r := report(t, "parameters: {k: 1}\ndynamics: {x: k*u}\nfit: {predict: 1, unknown: {k: [0, 9]}}", 4000, func(float64) (float64, float64) {
		u, y := random.NormFloat64(), x+random.NormFloat64()
		x += 2*u + 0.5*random.NormFloat64()
		return u, y
	})
	var text, summary bytes.Buffer
	var got struct{ Noise, Drift map[string]float64 }
	if err := r.WriteJSON(&text); err != nil || json.Unmarshal(text.Bytes(), &got) != nil || math.Abs(got.Noise["x"]-1) > 0.05 || math.Abs(got.Drift["x"]-0.5) > 0.05 {
		t.Errorf("got %s, %v", &text, err)
	}
	if err := r.WriteSummary(&summary); err != nil || !strings.Contains(summary.String(), "drift in a time of 1\n") || !strings.Contains(summary.String(), "free run") {
		t.Errorf("got %s, %v", &summary, err)
	}
	// The errors are normal, so 90% lie below 1.28 standard deviations.
	if upper := r.Figure().Panels[1].Series[3]; math.Abs(stat.Mean(upper.Y, nil)/r.Result.RMSE-1.28) > 0.15 {
		t.Errorf("the plot's upper quantile is %v", upper.Y)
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
