package model

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/proxmpc/proxmpc/internal/compile/program"
)

func TestVectorsMatchTheirTwinWrittenOut(t *testing.T) {
	m := mustParse(t, Equations{
		Parameters: []Parameter{{"n", 3}, {"A[1,1]", 2}, {"A[1, 2]", 5}, {"A[2, 1..2]", 7}},
		Inputs:     []string{"u[1..n-1]"},
		Signals:    equations("y[1]: x[1]", "y[i=2..n]: y[i-1]*x[i]", "none[i=n..2]: x[i+9]", "L[i=1..2, j=1..i]: i*x[j]"),
		Dynamics:   equations("x[i=1..n-1]: sum(j=1..2, A[i, j]*u[j]) + if(i > 1, L[i, i-1], 1/n)", "x[n]: y[n] - x[2*n - 5]"),
	})
	twin := mustParse(t, Equations{
		Inputs:   []string{"u1", "u2"},
		Dynamics: equations("x1: 2*u1 + 5*u2 + 1/3", "x2: 7*u1 + 7*u2 + 2*x1", "x3: x1*x2*x3 - x1"),
	})
	if got := fmt.Sprint(m.States(), m.Inputs(), m.Signals()); got != "[x[1] x[2] x[3]] [u[1] u[2]] [y[1] y[2] y[3] L[1,1] L[2,1] L[2,2]]" {
		t.Errorf("the names are %s", got)
	}
	results := func(m *Model) []float64 {
		dst, x, u := make([]float64, 18), []float64{0.5, 2, 3}, []float64{-1, 4}
		m.NewEvaluator().Derivative(dst, 0, x, u)
		m.NewEvaluator().Jacobian(dst[3:], 0, x, u)
		return dst
	}
	e, _ := m.Equations()
	for _, m := range []*Model{m, mustParse(t, e)} {
		if got, want := results(m), results(twin); !slices.EqualFunc(got, want, func(a, b float64) bool { return near(a, b, 1e-15) }) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	if v, err := m.Lookup("A[2, 1]"); err != nil || m.Name(v) != "A[2,1]" {
		t.Errorf("got %v, %v", v, err)
	}
	if _, err := m.Lookup("x"); !strings.Contains(fmt.Sprint(err), "`x` is a vector") {
		t.Errorf("got %v", err)
	}
}

var vectorFaults = map[string][]Equation{
	"`x[i=1..n]`, offset 0: there is no `x[0]`: the elements run from `x[1]` to `x[3]` (where i = 1)": equations("x[i=1..n]: x[i-1]"),
	"`x[2]` is defined twice: here, and by `x[1..2]`":                                                 equations("x[1..2]: 1", "x[2..n]: 1"),
	"`x[2]` is not defined, though `x[3]` is":                                                         equations("x[1]: 1", "x[n]: 1"),
	"`T[2,1]` is not defined":                                                                         equations("T[1, 1..2]: 1", "T[2, 2]: 1"),
	"`x[1]` clashes with `x`":                                                                         equations("x: 1", "x[1..2]: 1"),
	"`x` is a vector; name one element, such as `x[1]`":                                               equations("x[1..2]: x"),
	"`x` is a vector; an index goes in square brackets":                                               equations("x[1..2]: x(1)"),
	"`x[1,1]` has the wrong number of indices":                                                        equations("x[1..2]: x[1, 1]"),
	"unknown name `i`; an index name comes from the key or a sum":                                     equations("x[1..2]: x[i]"),
	"but this is 1.5": equations("x[1..2]: x[n/2]"),
	"indices run from 1 to 10000, but this is 0":                 equations("x[0..n]: 1"),
	"an element has at most 2 indices":                           equations("x[1, 1, 1]: 1"),
	"this `[` is never closed":                                   equations("x[1..2: 1"),
	"the name `floor` is defined here, which hides the function": equations("floor: floor(t)"),
	"5000 states, and the limit is 1000":                         equations("x[1..5000]: 1"),
	"stands for more than 10000 elements":                        equations("x[1..9999, 1..9999]: 1"),
	"pass the limit of 4 MiB":                                    equations("x[1..1000]: sum(i=1..9999, j=1..9999, k=1..9999, t)"),
}

func TestVectorFaults(t *testing.T) {
	for want, dynamics := range vectorFaults {
		_, err := Parse(Equations{Parameters: []Parameter{{"n", 3}}, Dynamics: dynamics})
		if text := fmt.Sprint(err); !strings.Contains(text, want) || strings.Contains(text, "\n") {
			t.Errorf("got %v, want only %q", err, want)
		}
	}
}

func TestSlopesOfTheSteepAndTheSwitched(t *testing.T) {
	tables := []Table{{Name: "ramp", At: [][]float64{{0, 2}}, Values: []float64{1, 7}}}
	for _, c := range []struct {
		text    string
		x, want float64
	}{
		{"1/(1 + exp(-1000*x))", -5, 0}, {"1/(1 + exp(-1000*x))", -0.7095, 0}, {"1/(1 + exp(-1000*x))", 0, 250},
		{"x/(1 + exp(1e4*x))^2 + 1/cosh(1e4*x)^2", 1, 0}, {"exp(x)/(1 + exp(x))", 400, 0},
		{"if(x > 0, sqrt(x), 2*x)", -1, 2}, {"mod(3*x, 2) + wrap(x) + floor(x) + sign(x)", 7.1, 4}, {"mod(7, x)", 2, -3},
		{"ramp(x)", 0, 3}, {"ramp(x)", 2, 3}, {"ramp(x)", 2.1, 0},
	} {
		m := mustParse(t, Equations{Tables: tables, Inputs: []string{"u"}, Dynamics: equations("x: " + c.text), Discrete: true})
		for _, backend := range program.Backends() {
			got := stepAndDerivatives(m, backend, false)(c.x, 0)
			if !(math.Abs(got[1]-c.want) < 1e-12 && math.Abs(got[3]-c.want) < 1e-12) || math.IsNaN(got[5]) {
				t.Errorf("%s at %v on %v: forward %v, reverse %v, second %v; want %v", c.text, c.x, backend, got[1], got[3], got[5], c.want)
			}
		}
	}
}

// FuzzVectors checks that any keys and texts give either faults with places inside them, or a model that runs.
func FuzzVectors(f *testing.F) {
	for _, list := range vectorFaults {
		f.Add(list[0].Name, strings.ReplaceAll(list[0].Expression, "9999", "9"), "z = 1")
	}
	f.Add("\xa9M", "M", "0")
	f.Add("x[i=1..n]", "if(i < n, x[i+1], z) - sum(j=1..i, map(x[j], t)) >= clip(z, 0, 1)", "exp(z) = mod(x[1], 2)")
	f.Fuzz(func(t *testing.T, key, text, equation string) {
		m, err := Parse(Equations{
			Parameters: []Parameter{{"n", 3}}, Dynamics: []Equation{{key, text}}, Algebraic: []Equation{{"z", equation}},
			Tables: []Table{{Name: "map", At: [][]float64{{0, 1}, {0, 1}}, Values: []float64{1, 2, 3, 4}}},
		})
		if errs, ok := errors.AsType[Errors](err); ok {
			for _, e := range errs {
				if e.Offset > max(len(text), len(equation)) || !utf8.ValidString(e.Message) || strings.Contains(e.Message, "\n") {
					t.Fatalf("bad fault %+v", e)
				}
			}
		} else if n := len(m.States()); n < 50 && m.spec().Graph.Len() < 5000 {
			m.NewEvaluator().Jacobian(make([]float64, n*n), 1, slices.Repeat([]float64{0.5}, n), nil)
		}
	})
}
