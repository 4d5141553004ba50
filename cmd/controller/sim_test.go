package main

import (
	"bytes"
	"encoding/json"
	"image/png"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/cli"
)

// outcome is what a command line gave.
type outcome struct {
	status   int
	out, err string
}

// typed runs a command line, and requires its status and a text on one of its streams.
func typed(t *testing.T, line string, status int, want string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	o := outcome{run(t.Context(), strings.Fields(line), &stdout, &stderr), stdout.String(), stderr.String()}
	stream := o.out
	if status != cli.Success {
		stream = o.err
	}
	if o.status != status || !strings.Contains(stream, want) || status != cli.Success && o.out != "" {
		t.Fatalf("controller %s: got %+v; want status %d and %q", line, o, status, want)
	}
	return o
}

// inFolderWith moves the test to a new folder that holds plant.yaml.
func inFolderWith(t *testing.T, plant string) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("plant.yaml", []byte(plant), 0o600); err != nil {
		t.Fatal(err)
	}
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// ramp moves x at its limit of 1 a step, from 0 towards 10.
const ramp = `inputs: [u]
dynamics: {x: x + u}
control: {dt: 1, horizon: 3, cost: {x: {target: 10, weight: 1}}, limits: {u: [-1, 1]}}
simulation: {steps: 3, start: {x: 0}}
discrete: true
`

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	typed(t, "--version", cli.Success, "controller ")
	typed(t, "version", cli.Success, "controller ")
	typed(t, "--help", cli.Success, "Example")
	typed(t, "help", cli.Success, "Commands:")
	typed(t, "help sim", cli.Success, "--trace")
	for field := range reflect.TypeFor[commands]().Fields() {
		if _, ok := field.Tag.Lookup("cmd"); ok {
			name := strings.ToLower(field.Name)
			if o := typed(t, name+" --help", cli.Success, "Example"); !regexp.MustCompile(`(?s)Example.*controller ` + name).MatchString(o.out) {
				t.Errorf("the help of %s has no example of it:\n%s", name, o.out)
			}
		}
	}
}

func TestExitStatuses(t *testing.T) {
	inFolderWith(t, ramp)
	typed(t, "", cli.Usage, "Commands:")
	typed(t, "simm plant.yaml", cli.Usage, `did you mean "sim"`)
	typed(t, "sim", cli.Usage, "controller sim --help")
	typed(t, "sim plant.yaml --jason", cli.Usage, "--json")
	typed(t, "sim plant.yaml --repeat 0", cli.Usage, "at least 1")
	typed(t, "sim plant.yaml --plot a.jpg", cli.Usage, ".png or .svg")
	typed(t, "sim plant.yaml --plot a.png --trace ./a.png", cli.Usage, "the same file")
	typed(t, "sim absent.yaml --json", cli.Failure, "cannot read absent.yaml")
	typed(t, "check .", cli.Failure, "cannot read .")
	typed(t, "sim plant.yaml --trace no/a.csv", cli.Failure, "there is no folder no")
	typed(t, "sim plant.yaml --trace ./plant.yaml", cli.Usage, "would replace the problem file")
	typed(t, "sim plant.yaml --trace -", cli.Failure, "give a file's name")
}

func TestSimOutputs(t *testing.T) {
	inFolderWith(t, ramp)
	typed(t, "sim plant.yaml --plot a.svg", cli.Success, "x = 2 (target 10)")
	o := typed(t, "sim plant.yaml --json --repeat 2 --trace a.csv --plot a.png", cli.Success, "")
	var got map[string]any
	if err := json.Unmarshal([]byte(o.out), &got); err != nil || o.err != "" {
		t.Fatal(o, err)
	}
	for key, want := range map[string]any{"name": "plant", "steps": 3.0, "cost": 100 + 81 + 64.0, "first_objective": 245.0, "violation": 0.0, "failed_steps": 0.0, "allocations": 0.0} {
		if got[key] != want {
			t.Errorf("%s is %v, want %v", key, got[key], want)
		}
	}
	if times, _ := got["solve_us"].(map[string]any); len(times) != 4 || got["mean_iterations"] == nil {
		t.Errorf("fields are missing from %s", o.out)
	}
	if trace := fileText(t, "a.csv"); trace != "t,x,u\n0,0,1\n1,1,1\n2,2,1\n" {
		t.Errorf("the trace is %q", trace)
	}
	if _, err := png.Decode(strings.NewReader(fileText(t, "a.png"))); err != nil || !strings.Contains(fileText(t, "a.svg"), ">target</text>") {
		t.Errorf("the pictures are wrong: %v", err)
	}
}

func TestBrokenLimitsAreASuccess(t *testing.T) {
	inFolderWith(t, strings.Replace(ramp, "u: [-1, 1]", "u: [-1, 1], x: [2.5, 20]", 1))
	if o := typed(t, "sim plant.yaml", cli.Success, "x passed its limit on 2 steps, by up to 1.5 at step 0"); !strings.Contains(o.err, "plant.yaml:4:32: warning: `x` starts at 0") {
		t.Errorf("no warning in %q", o.err)
	}
	typed(t, "sim plant.yaml --json", cli.Success, `"violation":1.5,`)
	typed(t, "check plant.yaml", cli.Success, "Warnings: 1.")
}

func TestCheckReportsErrors(t *testing.T) {
	inFolderWith(t, strings.NewReplacer("x + u", "x + U", "horizon", "horizn").Replace(ramp))
	for _, command := range []string{"check", "sim --json"} {
		typed(t, command+" plant.yaml", cli.Failure, "plant.yaml:2:19: in `x`: unknown name `U`; did you mean `u`?\nplant.yaml:3:18: unknown key `horizn`")
	}
}

func TestInit(t *testing.T) {
	inFolderWith(t, "precious")
	typed(t, "init", cli.Failure, "already exists")
	if fileText(t, "plant.yaml") != "precious" {
		t.Error("init replaced a file")
	}
	typed(t, "init -", cli.Success, "dynamics:")
	typed(t, "init new.yaml --schema", cli.Success, "controller sim new.yaml")
	typed(t, "check new.yaml", cli.Success, "Warnings: 0.")
	typed(t, "sim new.yaml", cli.Success, "(target 1, estimate 1)")
	if !json.Valid([]byte(fileText(t, "problem.schema.json"))) || !strings.Contains(fileText(t, "new.yaml"), "$schema=problem.schema.json") {
		t.Error("the schema is not set up")
	}
}

func TestSimTracesSignalsWhenAsked(t *testing.T) {
	inFolderWith(t, ramp+"signals: {work: (x + 3)*u}\n")
	for flag, want := range map[string]string{"": "t,x,u\n0,0,1\n1,1,1\n2,2,1\n", "--signals": "t,x,u,work\n0,0,1,3\n1,1,1,4\n2,2,1,5\n"} {
		typed(t, "sim plant.yaml --trace run.csv --plot run.svg "+flag, cli.Success, "")
		if got, drawn := fileText(t, "run.csv"), strings.Contains(fileText(t, "run.svg"), ">work<"); got != want || drawn != (flag != "") {
			t.Errorf("with %q the trace is %q, and the signal is drawn: %v", flag, got, drawn)
		}
	}
}

func TestSimWithNoTargetSaysWhereTheStatesEnded(t *testing.T) {
	inFolderWith(t, strings.Replace(ramp, "cost: {x: {target: 10, weight: 1}}", "terminal_economic: -x", 1))
	typed(t, "sim plant.yaml", cli.Success, "at the end    x = 2\n")
}
