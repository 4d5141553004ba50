package tr_test

import (
	"flag"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/tr"
)

// curve is a formula in the unknowns b1, b2... and the variables x and z, with rows of y, x and z to fit.
type curve struct {
	evaluator *model.Evaluator
	rows      [][3]float64
}

func newCurve(formula string, unknowns int) *curve {
	e := model.Equations{Inputs: []string{"x", "z"}}
	for i := range unknowns {
		e.Dynamics, formula = append(e.Dynamics, model.Equation{Name: "b" + strconv.Itoa(i+1), Expression: formula}), "0"
	}
	return &curve{evaluator: must(model.Parse(e)).NewEvaluator()}
}

func (c *curve) residuals(r, b []float64) {
	values := make([]float64, len(b))
	for k, row := range c.rows {
		c.evaluator.Derivative(values, 0, b, row[1:])
		r[k] = values[0] - row[0]
	}
}

func (c *curve) jacobian(j, b []float64) {
	slopes := make([]float64, len(b)*(len(b)+2))
	for k, row := range c.rows {
		c.evaluator.Jacobian(slopes, 0, b, row[1:])
		copy(j[k*len(b):], slopes[:len(b)])
	}
}

// solve fits by least squares, and by L-BFGS on the sum alone.
func (c *curve) solve(t *testing.T, start []float64) map[string]tr.Result {
	r, j := make([]float64, len(c.rows)), make([]float64, len(c.rows)*len(start))
	sum := tr.Problem{
		Func: func(b []float64) (sum float64) {
			c.residuals(r, b)
			for _, v := range r {
				sum += v * v / 2
			}
			return sum
		},
		Grad: func(g, b []float64) {
			c.jacobian(j, b)
			clear(g)
			for k, slope := range j {
				g[k%len(g)] += r[k/len(g)] * slope
			}
		},
	}
	return map[string]tr.Result{
		"least squares": must(tr.MinimizeLeastSquares(t.Context(), tr.LeastSquares{Rows: len(r), Residuals: c.residuals, Jacobian: c.jacobian}, start, tr.Settings{})),
		"L-BFGS":        must(tr.Minimize(t.Context(), sum, start, tr.Settings{})),
	}
}

// The data are a true curve plus a ripple, so a minimum is no higher than the truth.
func TestCurvesWhoseUnknownsDifferWidely(t *testing.T) {
	for formula, c := range map[string]struct {
		truth, start []float64
		from, step   float64
		ripple       float64
	}{
		"b1*exp(-b2*x) + b3*exp(-(x - b4)^2/b5^2)": {[]float64{90, 0.012, 80, 170, 25}, []float64{95, 0.01, 70, 180, 20}, 1, 16, 2},
		"b1*b2*x/(1 + b2*x)":                       {[]float64{430, 3.1e-4}, []float64{500, 1e-4}, 70, 50, 0.1},
		"b1 - b2*exp(-b3*x)":                       {[]float64{2.6, 2e-7, -0.055}, []float64{2, 1e-4, -0.01}, 180, 6, 0.05},
		// The first steps go where the exponential has died out, and the mean of the data fits best.
		"b1*(1 - exp(-b2*x))": {[]float64{210, 0.55}, []float64{1, 1}, 1, 0.6, 5},
		// A bold step makes this exponential underflow, and a timid one leads along a valley where b1 is tiny.
		"b1*exp(b2/(x + b3))": {[]float64{0.0056, 6180, 345}, []float64{2, 4e5, 2.5e4}, 50, 5, 2},
	} {
		fit, least := newCurve(formula, len(c.truth)), 0.0
		for k := range 16 {
			fit.rows = append(fit.rows, [3]float64{0, c.from + c.step*float64(k)})
		}
		values := make([]float64, len(fit.rows))
		fit.residuals(values, c.truth)
		for k, v := range values {
			ripple := c.ripple * math.Sin(float64(k*k))
			fit.rows[k][0], least = v+ripple, least+ripple*ripple/2
		}
		for solver, r := range fit.solve(t, c.start) {
			if r.Status != tr.Converged || r.Objective > least {
				t.Errorf("%s, by %s: %v at %g, and the truth gives %g", formula, solver, r.Status, r.Objective, least)
			}
		}
	}
}

// From poor starts, steps overshoot to where the exponential or the tanh is level.
func TestAPlateauIsNotCalledAMinimum(t *testing.T) {
	fit, stuck := newCurve("b1*(1 - exp(-b2*x)) + b3*tanh(b4*(x - 6))", 4), 0
	for k := range 24 {
		x := 1 + float64(k)/2
		fit.rows = append(fit.rows, [3]float64{200*(1-math.Exp(-0.5*x)) + 40*math.Tanh(0.7*(x-6.25)), x})
	}
	for k := range 81 {
		start := []float64{1, 0.1, 1, 0.1}
		for i, digits := 0, k; i < len(start); i, digits = i+1, digits/3 {
			start[i] *= math.Pow(5, float64(digits%3))
		}
		for solver, r := range fit.solve(t, start) {
			if r.Status == tr.Converged && max(r.X[1], math.Abs(r.X[3])) > 20 {
				stuck++
				t.Logf("from %v, %s stops at %.3g", start, solver, r.X)
			}
		}
	}
	if stuck > 0 {
		t.Errorf("%d solves converged on a plateau", stuck)
	}
}

var nist = flag.String("nist", "", "a folder with the .dat files of NIST's nonlinear regression sets")

func TestNIST(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(*nist, "*.dat"))
	if *nist == "" {
		t.Skip("NIST's files are not in the repository; -nist names their folder")
	}
	number := func(text string) float64 { return must(strconv.ParseFloat(text, 64)) }
	solved := map[string]int{}
	for _, file := range files {
		text := strings.ReplaceAll(string(must(os.ReadFile(file))), "\r", "")
		equation := regexp.MustCompile(`(?s)\n\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*\n`).FindStringSubmatch(text)
		formula := strings.NewReplacer("[", "(", "]", ")", "**", "^", "arctan", "atan", "x1", "x", "x2", "z", "\n", " ").Replace(equation[2])
		unknowns := regexp.MustCompile(`\n\s*b\d\s*=\s*(\S+)\s+(\S+)`).FindAllStringSubmatch(text, -1)
		fit := newCurve(formula, len(unknowns))
		for _, line := range strings.Split(strings.TrimSpace(text[strings.LastIndex(text, "Data:"):]), "\n")[1:] {
			var row [3]float64
			for i, cell := range strings.Fields(line) {
				row[i] = number(cell)
			}
			if equation[1] != "y" {
				row[0] = math.Log(row[0])
			}
			fit.rows = append(fit.rows, row)
		}
		least := number(regexp.MustCompile(`Residual Sum of Squares:\s*(\S+)`).FindStringSubmatch(text)[1]) / 2
		for column := 1; column <= 2; column++ {
			var start []float64
			for _, unknown := range unknowns {
				start = append(start, number(unknown[column]))
			}
			for solver, r := range fit.solve(t, start) {
				if r.Objective <= least*(1+1e-6)+1e-18 {
					solved[solver]++
				} else {
					t.Logf("%s, start %d, by %s: %v at %.7g, and the least is %.7g", filepath.Base(file), column, solver, r.Status, r.Objective, least)
				}
			}
		}
	}
	if t.Logf("of %d starts: %v", 2*len(files), solved); solved["least squares"] < 52 || solved["L-BFGS"] < 50 {
		t.Fail()
	}
}
