package gosource

import (
	"bytes"
	"fmt"
	"go/format"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// plantOf reads lines such as "x' = u - x" for a state and "y = 2*x" for a signal.
func plantOf(t testing.TB, parameters, inputs string, discrete bool, lines ...string) *model.Model {
	e := model.Equations{Inputs: strings.Fields(inputs), Discrete: discrete}
	for _, name := range strings.Fields(parameters) {
		e.Parameters = append(e.Parameters, model.Parameter{Name: name, Value: 0.5})
	}
	for _, line := range lines {
		name, expression, _ := strings.Cut(line, " = ")
		if state, ok := strings.CutSuffix(name, "'"); ok {
			e.Dynamics = append(e.Dynamics, model.Equation{Name: state, Expression: expression})
		} else {
			e.Signals = append(e.Signals, model.Equation{Name: name, Expression: expression})
		}
	}
	m, err := model.Parse(e)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func ring(n int) (lines []string) {
	for i := range n {
		lines = append(lines, fmt.Sprintf("x%d' = k*(x%d - x%[1]d)/(1 + x%[1]d^2) - x%[3]d*u + 2*w", i, (i+1)%n, (i+5)%n))
	}
	return lines
}

const awkwardFile = "name: \"a`b\" # */ \\ %s\r\n//go:generate false\n\ufeff\x00\xff θ"

func TestGeneratedCodeAgreesWithTheEquations(t *testing.T) {
	names := plantOf(t, "func nil math dt p Substeps _", "range u U", false,
		"len = func*θ₁ + θ1", "State = len/nil", "same = len", "number = 2", "copy = v",
		"v' = V*range - \ufeff_v\n*_", "V' = State - u", "_v' = math*dt*p/Substeps", "θ₁' = U*x\u0307", "θ1' = -v", "x\u0307' = 速度", "速度' = 1", "x' = 0")
	functions := plantOf(t, "a b", "u", false,
		"y = sin(x)*cos(x) + tan(z/2) + asin(x/2) - acos(z/2)*atan(u) + atan2(x, -z)",
		"x' = (y - sinh(z) + cosh(x)*tanh(u*t))/a/b - (z - x)/(a*z) - -3",
		"z' = exp(-a/x)*log(z + b) + sqrt(abs(x - 2)) + min(x, u, 0.7) - max(z, 0.3)^b + z^1.5 + b^x + sin(b)/x")
	discrete := plantOf(t, "a", "u", true, "x' = y", "y' = x", "z' = a*z*x + u*t")
	bare := plantOf(t, "", "", false, "x' = -x")
	parse := func(algebraic string) *model.Model {
		points := []float64{-1, -0.7, -0.2, 0, 0.1, 0.15, 0.4, 0.6, 0.9, 1.1, 2}
		m, err := model.Parse(model.Equations{
			Parameters: []model.Parameter{{Name: "A[1..2, 1..2]", Value: 0.5}}, Inputs: []string{"u[1]"},
			Tables: []model.Table{
				{Name: "bend", At: [][]float64{points}, Values: []float64{1, 2, 0, 1, 1.1, 1, 3, 2, 2, 1, 0}, Between: model.Cubic, Period: []float64{4}},
				{Name: "grid", At: [][]float64{{0, 0.5, 1}, {0, 1}}, Values: []float64{1, 2, 4, 3, 0, 1}},
			},
			Algebraic: []model.Equation{{Name: "z", Expression: algebraic}}, Guesses: []model.Parameter{{Name: "z", Value: 1}},
			Dynamics: []model.Equation{{Name: "x[i=1..2]", Expression: "sum(j=1..2, A[i, j]*bend(x[j])) - grid(x[i], u[1])*z + " +
				"if(x[1] >= 0.5, mod(3*x[2], 0.7), wrap(9*x[i])) + floor(t/0.3)*sign(u[1])"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		return m
	}
	cases := []struct {
		name            string
		model           *model.Model
		method          ode.Method
		substeps, limit int
		whole           bool
	}{
		{"names", names, ode.RK4, 1, unrollLimit, true},
		{"functions", functions, ode.RK4, 2, unrollLimit, true},
		{"implicit", functions, ode.Implicit, 2, unrollLimit, false},
		{"discrete", discrete, ode.Discrete, 1, 0, true},
		{"bare", bare, ode.RK4, 1, unrollLimit, true},
		{"manySubsteps", bare, ode.RK4, 1000, unrollLimit, false},
		{"additions", parse("(2 + x[1]^2)*z = u[1]"), ode.RK4, 1, 3 * unrollLimit, true},
		{"iterated", parse("z + z^3 = x[1]"), ode.Implicit, 1, unrollLimit, false},
		{"ring", plantOf(t, "k", "u w", false, ring(33)...), ode.RK4, 2, unrollLimit, false},
	}

	dir := testenv.Module(t)
	var imports, calls, want string
	for _, c := range cases {
		text, err := source(Config{Model: c.model, Integrator: c.method, Substeps: c.substeps, Package: c.name, FileName: "a\n`b`.yaml", File: []byte(awkwardFile)}, c.limit)
		if err != nil {
			t.Fatal(c.name, err)
		}
		if again, _ := format.Source(text); !bytes.Equal(again, text) {
			t.Errorf("%s is not formatted", c.name)
		}
		if bytes.Contains(text, []byte("func sensitivities(")) != c.whole {
			t.Errorf("%s has the wrong form", c.name)
		}
		writeFile(t, filepath.Join(dir, "plants", c.name, outputName), string(text))
		imports += fmt.Sprintf("import \"user/plants/%s\"\n", c.name)
		calls += fmt.Sprintf("compare(%q, %[1]s.New, %[1]s.Substeps, %[1]s.File)\n", c.name)
		want += fmt.Sprintf("%s agrees, and holds %q\n", c.name, awkwardFile)
	}
	compare, err := os.ReadFile(filepath.Join("testdata", "compare.go"))
	if err != nil {
		t.Fatal(err)
	}
	writeFile(t, filepath.Join(dir, "compare.go"), string(compare))
	writeFile(t, filepath.Join(dir, "main.go"), "package main\n"+imports+"func main() {\n"+calls+"}\n")

	// The compiler would add a line for each bounds check that is left.
	if got := testenv.Go(t, dir, "run", "-gcflags=user/plants/...=-d=ssa/check_bce", "."); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	testenv.Go(t, dir, "generate", "./...")
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestSuffixes(t *testing.T) {
	got := suffixes([]string{"v", "V", "_v", "theta", "θ₁", "θ1", "x\u0307"})
	if want := []string{"_v_2", "V", "_v", "Theta", "_θ1", "θ1", "X_0307"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWrite(t *testing.T) {
	c := Config{Model: plantOf(t, "", "", false, "x' = -x")}
	for _, test := range []struct{ dir, pkg, file, text, want string }{
		{dir: "a/b/Heat-Pump", want: "package heatpump\n"},
		{dir: "2tanks", want: "package plant2tanks\n"},
		{dir: "func", want: "package plantfunc\n"},
		{dir: "main", want: "package plantmain\n"},
		{dir: "d", pkg: "chosen", want: "package chosen\n"},
		{dir: "d", file: "doc.go", text: "package mine", want: "package mine\n"},
		{dir: "d", file: "tool.go", text: "//go:build ignore\n\npackage main", want: "package d\n"},
		{dir: "d", file: outputName, text: header + "\npackage old", want: "package d\n"},
		{dir: "d", file: outputName, text: "package mine", want: "left alone"},
		{dir: "d", file: "main.go", text: "package main", want: "a directory of its own"},
		{dir: "d", pkg: "main", file: "doc.go", text: "package mine", want: "cannot go in the same directory"},
	} {
		dir := filepath.Join(t.TempDir(), test.dir)
		if test.file != "" {
			writeFile(t, filepath.Join(dir, test.file), test.text)
		}
		c.Package = test.pkg
		path, err := Write(dir, c)
		got, _ := os.ReadFile(path)
		if err != nil {
			got = []byte(err.Error())
			if kept, _ := os.ReadFile(filepath.Join(dir, test.file)); string(kept) != test.text {
				t.Errorf("%+v: the user's file was changed", test)
			}
		}
		if !strings.Contains(string(got), test.want) {
			t.Errorf("%+v: got %.200s", test, got)
		}
	}
}
