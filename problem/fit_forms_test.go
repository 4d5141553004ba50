package problem_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/problem"
)

// lagProblem has a gain and a lag to find, and the given keys under `fit`.
func lagProblem(t *testing.T, keys, rest string) *problem.Problem {
	t.Helper()
	p, err := problem.Parse("lag.yaml", []byte("parameters: {gain: 1, lag: 1, dead: 1}\ninputs: [u]\ndynamics: {y: (gain*u - y)/lag}\n"+
		"fit: {unknown: {gain: [0, 9], lag: [0.1, 9]}, "+keys+"}\n"+rest))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// writeLogs writes files in a new folder, which it moves to. <3> stands for the answer of a gain of 2 and a lag of 3, so long after a step of 1.
func writeLogs(t *testing.T, logs ...string) (paths []string) {
	t.Chdir(t.TempDir())
	for i, log := range logs {
		log = regexp.MustCompile(`<[\d.]+>`).ReplaceAllStringFunc(log, func(cell string) string {
			elapsed, _ := strconv.ParseFloat(cell[1:len(cell)-1], 64) // the pattern has only digits
			return fmt.Sprintf("%.9f", 2*(1-math.Exp(-elapsed/3)))
		})
		paths = append(paths, fmt.Sprintf("%d.csv", i+1))
		if err := os.WriteFile(paths[i], []byte(log), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

func TestEachFormOfLogGivesTheSamePlant(t *testing.T) {
	for keys, files := range map[string][]string{
		"columns: {u: {between: next}}":               {"t,u,y\n0,0,0\n1,1,<1>\n2,1,<2>\n4,1,<4>\n"},
		"columns: {u: {delay: 2*0.75}}":               {"t,u,y\n0,0,0\n1,1,0\n3,1,<0.5>\n5,0,<2.5>\n6,0,<3.5>\n"},
		"columns: {u: {delay: dead, before: no}}":     {"t,u,y\n0,,0\n1,on,0\n3,,<1>\n5,,<3>\n"},
		"columns: {y: {compare: log}}, start: {y: 0}": {"t,u,y\n0,1,\n1,1,<1>\n2,1,<2>\n4,1,<4>\n"},
		"from: 1, to: 2*2":                            {"t,u,y\n0,1,7\n1,,0\n2,,<1>\n4,,<3>\n5,,7\n"},
		"time: [Day, Clock], time_unit: h, from: 2024-03-02, to: '2024-03-02 03:00'": {
			"Day,Clock,u,y\n2024-03-01,23:00,1,7\n2024-03-02,00:00,1,0\n2024-03-02,01:00,1,<1>\n2024-03-02,03:00,1,<3>\n2024-03-02,04:00,1,7\n"},
		"epoch: ms": {"t,u,y\n1700000000000,1,0\n1700000001000,1,<1>\n1700000002500,1,<2.5>\n"},
		"long: {name: id, value: v}, columns: {y: room}": {"id,t,v\nroom,0,0\nroom,1,<1>\nroom,3,<3>\nu,0,1\n"},
		"runs: id": {"id,t,u,y\na,0,1,0\na,1,1,<1>\nidle,0,1,\nb,5,1,0\nb,8,1,<3>\n"},
		"time: t":  {"t,y\n0,0\n1,<1>\n", "t,u,y\n0,1,0\n3,1,<3>\n", "t,u\n0,1\n"},
	} {
		p := lagProblem(t, keys, "")
		logs, _, err := p.Fit.ReadLogs(writeLogs(t, files...)...)
		if err != nil {
			t.Errorf("%s: %v", keys, err)
			continue
		}
		r, err := estimate.Fit(context.Background(), p.Fit.Config, logs...)
		if err != nil || math.Abs(r.Value("gain")-2) > 1e-5 || math.Abs(r.Value("lag")-3) > 1e-5 {
			t.Errorf("%s: got %+v, %v", keys, r, err)
		}
	}
}

func TestNotesSayWhatTheFitAssumes(t *testing.T) {
	const control, plain, late = "control: {dt: 1, delay: 2, cost: {y: {weight: 1}}}", "t,u,y\n0,1,0\n1,1,1\n\n", "t,u,y\n0,,0\n1,5,1\n"
	for _, c := range []struct{ keys, rest, log, want string }{
		{"", "", plain, "^$"},
		{"", control, plain, "^`control.delay` is not used in a fit; .* add `delay: 2`"},
		{"columns: {u: {delay: 0}}", control, plain, "^$"},
		{"", "", late, "1.csv: u is first given at t = 1, and is taken to be 5 before then too; `before`"},
		{"columns: {u: {delay: 1}}", "", plain, "is taken to be 1 before then too"},
		{"columns: {u: {before: 0}}", "", late, "^[^\n]*has no value$"},
	} {
		_, notes, err := lagProblem(t, c.keys, c.rest).Fit.ReadLogs(writeLogs(t, c.log)...)
		if got := strings.Join(notes, "\n"); err != nil || !regexp.MustCompile(c.want).MatchString(got) {
			t.Errorf("%s %s: got %q, %v", c.keys, c.rest, got, err)
		}
	}
	p, err := problem.Parse("p.yaml", []byte("parameters: {k: 1}\ndynamics:\n  x[i=1..20]: -k*x[i]\nfit: {unknown: {k: [0, 1]}}"))
	if err != nil {
		t.Fatal(err)
	}
	_, notes, err := p.Fit.ReadLogs(writeLogs(t, "t,x[1]\n0,1\n", "t,x[1]\n0,1\n")...)
	if err != nil || len(notes) != 1 || !strings.HasSuffix(notes[0], "starts from 0: x[2], x[3], x[4], x[5], x[6] and 14 more") {
		t.Errorf("got %q, %v", notes, err)
	}
}

func TestANameBecomesASubject(t *testing.T) {
	for name, want := range map[string]string{"Oven no. 2": "Oven-no-2", "Küche (Süd)": "Küche-Süd", "a_b-c": "a_b-c"} {
		if p := lagProblem(t, "", "name: "+name); p.Name != want {
			t.Errorf("%s became %s", name, p.Name)
		}
	}
}

func TestRewritePutsNoiseAndDriftUnderEstimation(t *testing.T) {
	random, log, y := rand.New(rand.NewPCG(1, 1)), "t,u,y\n", 0.0
	for k := range 300 {
		u := float64(k / 10 % 2)
		log += fmt.Sprintf("%d,%g,%.4f\n", k, u, y+0.1*random.NormFloat64())
		y = 2*u + (y-2*u)*math.Exp(-1.0/3) + 0.1*random.NormFloat64()
	}
	const control = "control: {dt: 1, cost: {y: {weight: 1}}}\n"
	result := fitFile(t, lagProblem(t, "predict: 1", control), writeLogs(t, log)[0])
	for _, estimation := range []string{
		"",
		"estimation: {measured: {y: 9}}",
		"estimation:\r\n  measured:\r\n    y: {noise: 9, max_age: 5} # kept\r\n  states: # kept\r\n",
		"estimation:\n  measured: {y: 9}\n  states:\n    y:\n      limits: [-9, 9] # kept\n",
		"estimation: {measured: {y: 9}, states: {y: {drift: 9}}}",
		"estimation: {measured: {y: 9}, states: {y: {}}}",
		"estimation: {measured: {y: 9}, states: [y]}",
	} {
		text, err := lagProblem(t, "predict: 1", control+estimation).Fit.Rewrite(result)
		if err != nil {
			t.Errorf("%q: %v", estimation, err)
			continue
		}
		p, _ := problem.Parse("lag.yaml", text)
		if c := p.Loop.Estimate; math.Abs(c.Measured[0].Noise/result.Noise[0].Value-1) > 0.01 || len(c.States) != 1 ||
			math.Abs(c.States[0].Drift/result.Drift[0].Value-1) > 0.01 || strings.Count(string(text), "# kept") != strings.Count(estimation, "# kept") {
			t.Errorf("%q became %s", estimation, text)
		}
	}
}
