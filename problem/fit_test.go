package problem_test

import (
	"context"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/tr"
)

func fitFile(t testing.TB, p *problem.Problem, path string) *estimate.FitResult {
	t.Helper()
	log, _, err := p.Fit.ReadLog(path)
	if err != nil {
		t.Fatal(err)
	}
	result, err := estimate.Fit(context.Background(), p.Fit.Config, log)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

var referenceFits = []string{"armadillo", "dc-motor", "fhn-paper", "lynx-hare", "tclab"}

func TestFitsReachTheReferences(t *testing.T) {
	data, err := os.ReadFile(testenv.Shared(t, "fits", "reference.json"))
	if err != nil {
		t.Fatal(err)
	}
	var references map[string]struct {
		Objective, RMSE float64
		Parameters      map[string]float64
		Errors          map[string]*float64 `json:"standard_errors"`
	}
	if err := json.Unmarshal(data, &references); err != nil {
		t.Fatal(err)
	}
	for _, name := range referenceFits {
		p, err := problem.Load(testenv.Shared(t, "fits", name+".yaml"))
		if err != nil {
			t.Fatal(err)
		}
		got, want := fitFile(t, p, testenv.Shared(t, "fits", name+".csv")), references[name]
		t.Logf("%s: %d evaluations, objective off by %.0e", name, got.Evaluations, got.Objective/want.Objective-1)
		if got.Status != tr.Converged || math.Abs(got.Objective/want.Objective-1) > 1e-6 || math.Abs(got.RMSE/want.RMSE-1) > 1e-6 || len(got.Unknowns) != len(want.Parameters) {
			t.Errorf("%s: %v with objective %.10g and rmse %.8g", name, got.Status, got.Objective, got.RMSE)
		}
		for _, u := range got.Unknowns {
			value, deviation := want.Parameters[u.Name], want.Errors[u.Name]
			agrees := u.Value == value && math.IsNaN(u.StandardError)
			if deviation != nil {
				agrees = math.Abs(u.Value-value) <= 0.01**deviation && math.Abs(u.StandardError / *deviation - 1) <= 0.002
			}
			if !agrees {
				t.Errorf("%s: got %+v, want %g", name, u, value)
			}
		}
	}
}

// BenchmarkFit times all that the command does: reading both files, compiling and fitting.
func BenchmarkFit(b *testing.B) {
	for _, name := range referenceFits {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				p, err := problem.Load(testenv.Shared(b, "fits", name+".yaml"))
				if err != nil {
					b.Fatal(err)
				}
				fitFile(b, p, testenv.Shared(b, "fits", name+".csv"))
			}
		})
	}
}

func TestRewriteChangesOnlyTheFittedValues(t *testing.T) {
	// The log's line is beyond the limits, so the fitted values are those limits.
	const template = "# A ramp, in °C\r\nparameters:\r\n  rate:   <A>  # per second\r\n  same: <B>\r\n  other: 010\r\n\r\n" +
		"dynamics: {x: rate + 0*same*other}\r\nfit:\r\n  start: {x: <C>}\r\n  unknown: {rate: [0, 2e-7], x: [-5, 1.5]}\r\n"
	fill := func(a, b, c string) string {
		return strings.NewReplacer("<A>", a, "<B>", b, "<C>", c).Replace(template)
	}
	path := filepath.Join(t.TempDir(), "log.csv")
	if err := os.WriteFile(path, []byte("t,x,status\n0,2,ok\n1e7,12,ok\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for before, want := range map[string]string{
		fill("1e-7", "1", "0"):               fill("2.0e-07", "1", "1.5"),
		"\ufeff" + fill("'1/1e7'", "1", "1"): fill("2.0e-07", "1", "1.5"),
		fill("&r 1e-7", "*r", "*r"):          fill("&r 2.0e-07", "1e-7", "1.5"),
	} {
		p, err := problem.Parse("ramp.yaml", []byte(before))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := p.Fit.Rewrite(fitFile(t, p, path)); err != nil || string(got) != want {
			t.Errorf("got %q, %v\nwant %q", got, err, want)
		}
	}
}

func TestARecordedLogFitsWhateverTheColumnsSay(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record.csv")
	if err := os.WriteFile(path, []byte("t,u,T\n0,2,1\n1,0,7\n2,0,\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, columns := range []string{"", "time: Seconds, columns: {u: Power, T: Temperature},"} {
		p, err := problem.Parse("p.yaml", []byte("parameters: {gain: 1}\ninputs: [u]\ndynamics: {T: gain*u}\nfit: {"+columns+" unknown: {gain: [0, 9]}}"))
		if err != nil {
			t.Fatal(err)
		}
		if gain := fitFile(t, p, path).Value("gain"); math.Abs(gain-3) > 1e-6 {
			t.Errorf("with %q the gain is %g", columns, gain)
		}
	}
}

func TestFitSectionErrors(t *testing.T) {
	for section, want := range map[string]string{
		"{}":                        "needs the key `unknown`",
		"{unknown: {}}":             "nothing to fit",
		"{unknown: {gian: [0, 1]}}": "did you mean",
		"{unknown: {u: [0, 1]}}":    "`u` is an input",
		"{unknown: {gain: [0, 0]}}": "fix `gain` at 0",
		"{unknown: {gain: [0, 1]}, time: t, dt: 1}":                                          "not both",
		"{unknown: {gain: [0, 1]}, columns: {gain: g}}":                                      "`gain` is a parameter",
		"{unknown: {gain: [0, 1]}, loss_scale: 1}":                                           "needs `loss: huber`",
		"{unknown: {gain: [0, 1]}, weights: {x: -1}}":                                        "0 or more",
		"{unknown: {gain: [0, 1]}, time: [a, b, c]}":                                         "but has 3",
		"{unknown: {gain: [0, 1]}, long: {name: id}}":                                        "needs the key `value`",
		"{unknown: {gain: [0, 1]}, each_run: [x]}":                                           "x is not one of the unknowns",
		"{unknown: {gain: [0, 1]}, from: 2, to: 1}":                                          "`to` is before `from`",
		"{unknown: {gain: [0, 1]}, predict: 1, loss: huber}":                                 "no robust loss",
		"{unknown: {gain: [0, 1]}, columns: {x: {delay: 1}}}":                                "`delay` is for an input",
		"{unknown: {gain: [0, 1]}, columns: {u: {compare: log}}}":                            "`compare` is for a measured",
		"{unknown: {gain: [0, 1]}, columns: {u: {delay: 2*gain}}}":                           "would not follow the unknown `gain`",
		"{unknown: {gain: [-2, 0]}, columns: {u: {delay: gain}}}":                            "allow no dead time",
		"{unknown: {gain: [0, 1]}, starts: 1e9}":                                             "the number of starts",
		"{unknown: {gain: [0, 1]}, regularizers: [{kind: l1, of: [x], weight: 1}]}":          "x is not one of the unknowns",
		"{unknown: {gain: [0, 1]}, regularizers: [{kind: levels, of: [gain], values: [2]}]}": "no values within the limits",
	} {
		_, err := problem.Parse("p.yaml", []byte("parameters: {gain: 1}\ninputs: [u]\ndynamics: {x: gain*u}\nfit: "+section))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "p.yaml:4:") {
			t.Errorf("%s: got %v, want %s", section, err, want)
		}
	}
}
