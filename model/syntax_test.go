package model

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

func near(got, want, tolerance float64) bool {
	return math.Abs(got-want) <= tolerance*math.Abs(want)
}

const testX, testTheta = 0.5, 3.0

var meanings = map[string]float64{
	"1 + 2*3 - 4/8":    6.5,
	"θ - x - 1":        1.5,
	"θ / x / 2":        3,
	"-θ^2":             -9,
	"(-θ)^2":           9,
	"2^θ^2":            512,
	"θ**-2*9":          1,
	"2^-θ^2":           1.0 / 512,
	"θ*-x":             -1.5,
	"+x - -x":          1,
	"1e-3 + .5 + 2.":   2.501,
	"010 + 1E+2":       110,
	"−θ × 2 ÷ 4·x":     -0.75,
	"1e−2\u00a0+\n\tx": 0.51,
	"pi + π":           2 * math.Pi,
	"min(θ, x, 2)":     0.5,
	"max(0,5*x)":       2.5,
	"abs(x - θ)":       2.5,
	"atan2(x, -θ)":     math.Atan2(testX, -testTheta),
	"sqrt(θ)^x":        math.Pow(3, 0.25),
	"log(θ) + exp(x)":  math.Log(testTheta) + math.Exp(testX),

	"(x < θ) + 2*(x > θ) + 4*(x <= 0.5) + 8*(x >= 0.5) + 16*(x < 0.5) + 32*(θ ≤ x)": 13,
	"if(x - 1 > 0, sqrt(x - 1), θ) + if(θ ≥ 3, 1, log(-x))":                         4,
	"clip(θ, -1, 2) + clip(x, 1, 2) + clip(x, 0, θ)":                                3.5,
	"floor(-x) + 10*floor(θ/2) + 100*floor((θ + 46)/49)":                            109,
	"mod(-x, θ) + 10*mod(x, -θ) + 100*mod(θ + 46, 49)":                              -22.5,
	"sign(-x) + 10*sign(θ) + 100*sign(θ - 3)":                                       9,
	"log10(θ + 97)":                             2,
	"wrap(θ + x)":                               3.5 - 2*math.Pi,
	"wrap(-2*x*pi) + wrap(2*x*pi)":              2 * math.Pi,
	"atan2(-(x - 0.5), -θ)":                     math.Pi,
	"sum(i=1..3, i*x) + sum(i=1..0, 1/(i - 1))": 3,
	"sum(i=1..3, j=i..3, θ^j)":                  102,

	"sin(x) + 2*cos(x) + 4*tan(x)":    math.Sin(testX) + 2*math.Cos(testX) + 4*math.Tan(testX),
	"asin(x) + 2*acos(x) + 4*atan(x)": math.Asin(testX) + 2*math.Acos(testX) + 4*math.Atan(testX),
	"sinh(x) + 2*cosh(x) + 4*tanh(x)": math.Sinh(testX) + 2*math.Cosh(testX) + 4*math.Tanh(testX),

	// The deepest stack that the nesting limit allows.
	strings.Repeat("max(x, x + θ/θ*", syntax.MaxDepth-1) + "x" + strings.Repeat(")", syntax.MaxDepth-1): syntax.MaxDepth * testX,
}

func TestMeaning(t *testing.T) {
	for text, want := range meanings {
		f, err := ParseFormula(text, "x", "θ")
		if err != nil {
			t.Errorf("%q: %v", text, err)
			continue
		}
		if got := f.Eval(testX, testTheta); !near(got, want, 1e-14) {
			t.Errorf("formula %q = %v, want %v", text, got, want)
		}
		if n := testenv.Allocations(nil, func() { f.Eval(testX, testTheta) }); n != 0 {
			t.Errorf("formula %q allocates", text)
		}
		var got [1]float64
		e := mustParse(t, Equations{Inputs: []string{"θ"}, Dynamics: []Equation{{"x", text}}}).NewEvaluator()
		if e.Derivative(got[:], 0, []float64{testX}, []float64{testTheta}); !near(got[0], want, 1e-14) {
			t.Errorf("equation %q = %v, want %v", text, got[0], want)
		}
	}
}

func TestFormulaNames(t *testing.T) {
	f, err := ParseFormula("10*k + gain", "k", "t", "gain", "k")
	if err != nil {
		t.Fatal(err)
	}
	if got := f.Eval(1, 2, 3, 4); got != 13 {
		t.Errorf("got %v", got)
	}
	if got := f.Eval(1); !math.IsNaN(got) {
		t.Errorf("with too few values, got %v", got)
	}
}

var faults = map[string]string{
	"":                 "offset 0: the expression is empty",
	"x + Xx":           "offset 4: unknown name `Xx`; did you mean `x`?",
	"θ + q*PI":         "offset 5: unknown name `q`\noffset 7: unknown name `PI`; did you mean `pi`?",
	"0,5*x":            "offset 1: `0,5` has a decimal comma; write `0.5`",
	"x*(1 + 2,25)":     "offset 8: `2,25` has a decimal comma; write `2.25`",
	"sin(1,3*x)":       "offset 5: `1,3` has a decimal comma; write `1.3`",
	"x, θ":             "offset 1: a comma belongs only between the arguments of a function",
	"2x":               "offset 1: an operator is missing between `2` and `x`; write a product with `*`",
	"x(1 + θ)":         "offset 0: `x` is not a function; write a product with `*`",
	"x²":               "offset 1: unexpected `²`; write a power with `^`",
	"x % 2":            "offset 2: unexpected character `%`",
	"x\xff":            "offset 1: unexpected character `\\xff`",
	"(x + 1":           "offset 0: this `(` is never closed",
	"x + 1)":           "offset 5: this `)` closes nothing",
	"x *":              "offset 2: the expression ends after `*`, where a number or a name should follow",
	"x * / 2":          "offset 4: expected a number, a name or `(`, but found `/`",
	"sin()":            "offset 4: expected a number, a name or `(`, but found `)`",
	"sin":              "offset 0: `sin` is a function; write sin(...)",
	"sqr(x)":           "offset 0: unknown function `sqr`; did you mean `sqrt`?",
	"ln(x)":            "offset 0: unknown function `ln`; the natural logarithm is `log`",
	"atan2(x)":         "offset 0: `atan2` takes two arguments, not 1",
	"max(x)":           "offset 0: `max` takes two or more arguments",
	"1e999":            "offset 0: the number `1e999` is too large",
	"x/(1 - 1)":        "offset 1: division by zero",
	"0 < x < 1":        "offset 6: comparisons do not chain; write a < x < b as (a < x)*(x < b)",
	"if(x, 1)":         "offset 0: `if` takes three arguments, not 2",
	"mod(x, 0)":        "offset 0: division by zero",
	"x[1]":             "offset 0: `x` is not a vector, so it takes no index",
	"x*[1 + θ]":        "offset 2: `[` follows only the name of a vector, as in x[1] and A[1, 2]; group with `(`",
	"sum(x)":           "offset 4: a sum starts with its range, as in sum(i=1..n, x[i])",
	"sum(i=0..2, x/i)": "offset 13: division by zero (where i = 0)",
	"sum(i=1..x, i)":   "offset 9: an index cannot use `x`: only whole numbers, parameters and index names; to look a value up, use a table",
	"sum(i=1..1e9, i)": "offset 4: the range 1..1000000000 is longer than the limit of 10000",
	"x*sqrt(-1)":       "offset 2: this `sqrt` gives NaN",

	strings.Repeat("(", 5000):   "offset 200: the expression nests more than 200 deep; split it into signals",
	strings.Repeat("-", 5000):   "offset 200: the expression nests more than 200 deep; split it into signals",
	strings.Repeat("x^", 5000):  "offset 400: the expression nests more than 200 deep; split it into signals",
	strings.Repeat("x+", 1<<16): "offset 0: the expression has 131072 bytes, and the limit is 65536; split it into signals",
}

func TestExpressionFaults(t *testing.T) {
	for text, want := range faults {
		if _, err := ParseFormula(text, "x", "θ"); err == nil || err.Error() != want {
			t.Errorf("%.40q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAllFaultsAtOnce(t *testing.T) {
	_, err := Parse(Equations{
		Parameters: []Parameter{{"t", 1}, {"a", math.NaN()}, {"my gain", 1}},
		Inputs:     []string{"a", ""},
		Signals:    []Equation{{"first", "second + first"}, {"second", "1"}},
		Dynamics:   []Equation{{"V", "1 - Vv"}, {"pi", "(V"}},
	})
	want := strings.Join([]string{
		"parameters, `t`: `t` is reserved for time; choose another name",
		"parameters, `a`: the value of `a` is NaN; it must be finite",
		"parameters, `my gain`: `my gain` is not a name: start with a letter, and use only letters, digits and `_`",
		"inputs, `a`: `a` is already among the parameters",
		"inputs: input 2 has no name",
		"dynamics, `pi`: `pi` is reserved for the constant; choose another name",
		"signals, `first`, offset 0: signal `second` is defined further down; a signal may use only those above it",
		"signals, `first`, offset 9: signal `first` uses itself; an equation that must be solved for it goes under `algebraic`",
		"dynamics, `V`, offset 4: unknown name `Vv`; did you mean `V`?",
		"dynamics, `pi`, offset 0: this `(` is never closed",
	}, "\n")
	if err == nil || err.Error() != want {
		t.Fatalf("got\n%v\nwant\n%s", err, want)
	}
	var first *Error
	if !errors.As(err, &first) || first.Section != SectionParameters || first.Index != 0 || first.Offset != -1 {
		t.Errorf("the first fault is %+v", first)
	}
}

func TestSizeLimits(t *testing.T) {
	states := func(n int, text string) (e Equations) {
		for i := range n {
			e.Dynamics = append(e.Dynamics, Equation{fmt.Sprint("x", i), text})
		}
		return e
	}
	for want, e := range map[string]Equations{
		"at least one state":                 {},
		"1001 states, and the limit is 1000": states(1001, "1"),
		"in all, and the limit is 1048576":   states(20, strings.Repeat("t+", 30000)+"t"),
		"offset 198: unknown name `q`":       states(10, strings.Repeat("q+", 30000)+"q"),
	} {
		_, err := Parse(e)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Count(err.Error(), "\n") >= maxErrors {
			t.Errorf("got %.200v, want %q", err, want)
		}
	}
	mustParse(t, states(1000, "1"))
}

// FuzzParse checks that any text gives either faults with places inside it, or
// a model that can be differentiated and run.
func FuzzParse(f *testing.F) {
	for text := range meanings {
		f.Add(text[:min(len(text), 500)])
	}
	for text := range faults {
		f.Add(text[:min(len(text), 500)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Parse(Equations{Inputs: []string{"θ"}, Dynamics: []Equation{{"x", text}}})
		formula, formulaErr := ParseFormula(text, "x", "θ", "t")
		if (err == nil) != (formulaErr == nil) {
			t.Fatalf("as an equation: %v; as a formula: %v", err, formulaErr)
		}
		var errs Errors
		if errors.As(err, &errs) {
			for _, e := range errs {
				if e.Offset < 0 || e.Offset > len(text) || !utf8.ValidString(e.Message) || strings.Contains(e.Message, "\n") {
					t.Fatalf("bad fault %+v", e)
				}
			}
			return
		}
		formula.Eval(testX, testTheta, 1)
		e, dst := m.NewEvaluator(), make([]float64, 2)
		e.Derivative(dst, 1, []float64{testX}, []float64{testTheta})
		e.Jacobian(dst, 1, []float64{testX}, []float64{testTheta})
	})
}
