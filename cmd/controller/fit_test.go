package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"
)

const lagFile = `name: lag
parameters: {gain: 1, lag: 1} # guesses
inputs: [u]
dynamics: {x: (gain*u - x) / lag}
fit:
  unknown: {gain: [0, 10], lag: [0.1, 100]}
`

// inFitFolder moves to a folder with lag.yaml, and logs of steps of 1 and 3 into a gain of 2 and a lag of 4.
func inFitFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	files := map[string]string{"lag.yaml": lagFile, "bad.csv": "t,u,x\n1,0,0\n0,0,0\n", "plain.yaml": "dynamics: {x: -x}"}
	for name, u := range map[string]float64{"one.csv": 1, "a,b.csv": 3} {
		files[name] = "t,x,u\n"
		for row := range 30 {
			files[name] += fmt.Sprintf("%d,%.4f,%g\n", row, 2*u*(1-math.Exp(-float64(row)/4)), u)
		}
		files[name] += "30,n/a,0\n"
	}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func runFit(args string) (status int, stdout, stderr string) {
	var out, errs bytes.Buffer
	status = run(context.Background(), strings.Fields("fit "+args), &out, &errs)
	return status, out.String(), errs.String()
}

func TestFitPrintsWritesAndDraws(t *testing.T) {
	inFitFolder(t)
	status, stdout, stderr := runFit("lag.yaml one.csv --validate a,b.csv --json --starts 3 --write fitted.yaml --plot fit.svg")
	var got struct {
		Status     string
		Starts     int
		Parameters map[string]float64
		Errors     map[string]*float64 `json:"standard_errors"`
		Validation struct{ Measurements int }
	}
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || status != 0 {
		t.Fatalf("status %d, %v: %s", status, err, stderr)
	}
	if got.Status != "converged" || math.Abs(got.Parameters["lag"]-4) > 1e-3 || got.Errors["gain"] == nil || got.Starts != 3 || got.Validation.Measurements != 30 {
		t.Errorf("got %s", stdout)
	}
	if !strings.Contains(stderr, `one.csv: line 32: column "x" has no value`) {
		t.Errorf("the missing cell went unmentioned in %q", stderr)
	}
	want := strings.Replace(lagFile, "gain: 1, lag: 1", fmt.Sprintf("gain: %v, lag: %v", got.Parameters["gain"], got.Parameters["lag"]), 1)
	if written, _ := os.ReadFile("fitted.yaml"); string(written) != want {
		t.Errorf("wrote %s", written)
	}
	if picture, _ := os.ReadFile("fit.svg"); !bytes.Contains(picture, []byte("x in a,b.csv (validation)")) {
		t.Error("the picture lacks the second log")
	}
	if _, stdout, _ = runFit("fitted.yaml one.csv a,b.csv"); !strings.Contains(stdout, "lag: converged") || !strings.Contains(stdout, "over 60 measurements") {
		t.Errorf("the summary is %s", stdout)
	}
}

func TestValidationOnASpanOrOtherColumns(t *testing.T) {
	inFitFolder(t)
	both := "t,x,u,later x,later u\n"
	for row := range 30 {
		x := 2 * (1 - math.Exp(-float64(row)/4))
		both += fmt.Sprintf("%d,%.4f,1,%.4f,3\n", row, x, 3*x)
	}
	if err := os.WriteFile("both.csv", []byte(strings.ReplaceAll(both, "later ", "later_")), 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string][2]int{
		"one.csv --validate 20..":                         {20, 10},
		"one.csv --validate 5..9.5":                       {25, 5},
		"one.csv --validate both.csv:..9":                 {30, 10},
		"both.csv --validate x=later_x,u=later_u":         {30, 30},
		"one.csv --validate both.csv:x=later_x,u=later_u": {30, 30},
	} {
		_, stdout, stderr := runFit("lag.yaml --json --plot fit.svg " + args)
		var got struct {
			Measurements int
			Validation   struct {
				Measurements int
				RMSE         float64
			}
		}
		if err := json.Unmarshal([]byte(stdout), &got); err != nil || [2]int{got.Measurements, got.Validation.Measurements} != want || got.Validation.RMSE > 1e-3 {
			t.Errorf("%s: got %+v, %s", args, got, stderr)
		}
	}
}

func TestFitFailsClearly(t *testing.T) {
	inFitFolder(t)
	for args, want := range map[string]string{
		"lag.yaml":                                 "2 expected",
		"lag.yaml one.csv --starts 0":              "2 at least 1",
		"lag.yaml one.csv --plot fit.gif":          "2 .png or .svg",
		"lag.yaml one.csv --write ./one.csv":       "2 would replace the log",
		"lag.yaml one.csv --write no/such.yaml":    "1 such.yaml",
		"lag.yaml none.csv":                        "1 cannot read none.csv",
		"lag.yaml bad.csv --write lag.yaml":        "1 bad.csv: line 3: time runs backwards",
		"lag.yaml one.csv --validate plain.yaml":   "1 plain.yaml: there is no header",
		"lag.yaml one.csv --validate z=x":          "1 no column for `z`",
		"lag.yaml one.csv --validate 90..":         "1 no measurement lies between",
		"lag.yaml one.csv --validate 2024-01-01..": "1 nor a time of the kind",
		"lag.yaml one.csv --validate ../none.csv":  "1 cannot read ../none.csv",
		"plain.yaml one.csv":                       "1 no `fit` section",
	} {
		if status, stdout, stderr := runFit(args); fmt.Sprint(status) != want[:1] || stdout != "" || !strings.Contains(stderr, want[2:]) {
			t.Errorf("%s: status %d with %q, want %s", args, status, stderr, want)
		}
	}
	if kept, _ := os.ReadFile("lag.yaml"); string(kept) != lagFile {
		t.Errorf("a failed fit changed the file to %s", kept)
	}
}
