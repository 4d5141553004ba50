package ode_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

func TestOrderIsFour(t *testing.T) {
	s := system(t, "x: -2*t*x^2") // x = 1/(1 + t^2)
	for _, method := range []ode.Method{ode.RK4, ode.Implicit} {
		miss := func(substeps int) float64 {
			x := []float64{0.5}
			stepper(t, s, method, substeps).Step(x, 1, 1, x, noInput)
			return math.Abs(x[0] - 0.2)
		}
		if order := math.Log2(miss(16) / miss(32)); !(math.Abs(order-4) < 0.2) {
			t.Errorf("%v has order %v", method, order)
		}
	}
}

func TestDerivativesAreThoseOfTheStep(t *testing.T) {
	warm := func(n int) (x []float64) {
		for i := range n {
			x = append(x, 0.5+0.3*math.Sin(float64(i)))
		}
		return x
	}
	all := []ode.Method{ode.RK4, ode.Implicit, ode.Discrete}
	for name, c := range map[string]struct {
		equations []string
		x         []float64
		dt        float64
		methods   []ode.Method
	}{
		"pendulum":    {pendulum, []float64{1, -0.5}, 0.7, all},
		"short rod":   {rod(9), warm(9), 0.5, all},
		"long rod":    {rod(70), warm(70), 0.5, all},
		"split spike": {cell, []float64{-0.6, -0.1}, 1.5, all[1:2]},
		"row swaps":   {[]string{"x: -x + y/50", "y: -400*x - 30*y*(1 + x^2) + u"}, []float64{1, 2}, 1, all[1:2]},
	} {
		for _, method := range c.methods {
			st, n := stepper(t, system(t, c.equations...), method, 3), len(c.x)
			point := append(slices.Clone(c.x), 0.3)
			next, jac, grad, weight := make([]float64, n), make([]float64, n*(n+1)), make([]float64, n+1), warm(n)
			above, below := make([]float64, n), make([]float64, n)
			allocations := testenv.Allocations(nil, func() {
				st.Sensitivities(next, jac, 2, c.dt, point[:n], point[n:])
				st.Adjoint(grad, 2, c.dt, point[:n], point[n:], weight)
				st.Step(above, 2, c.dt, point[:n], point[n:])
			})
			if allocations != 0 || !slices.Equal(above, next) {
				t.Errorf("%s, %v: %v allocations; Step gives %v, and Sensitivities %v", name, method, allocations, above, next)
			}
			for j, v := range point {
				const h = 1e-6
				point[j] = v + h
				st.Step(above, 2, c.dt, point[:n], point[n:])
				point[j] = v - h
				st.Step(below, 2, c.dt, point[:n], point[n:])
				point[j] = v
				sum := 0.0
				for i := range n {
					got, want := jac[i*(n+1)+j], (above[i]-below[i])/(2*h)
					if !(math.Abs(got-want) <= 1e-7*(1+math.Abs(want))) {
						t.Errorf("%s, %v: entry %d,%d is %v, want %v", name, method, i, j, got, want)
					}
					sum += weight[i] * got
				}
				if !(math.Abs(grad[j]-sum) <= 1e-12*(1+math.Abs(sum))) {
					t.Errorf("%s, %v: adjoint %d is %v, want %v", name, method, j, grad[j], sum)
				}
			}
		}
	}
}

// opaque hides a model's equations, so that the dense code runs.
type opaque struct{ ode.System }

func TestCompiledImplicitStepsMatchTheDenseOnes(t *testing.T) {
	for name, equations := range map[string][]string{"pendulum": pendulum, "cell": cell, "Van der Pol": vanDerPol, "rod": rod(20)} {
		s, n := system(t, equations...), len(equations)
		steppers := []*ode.Stepper{stepper(t, s, ode.Implicit, 2), stepper(t, opaque{s}, ode.Implicit, 2)}
		x, weight := slices.Repeat([]float64{1.5}, n), slices.Repeat([]float64{0.7}, n)
		for k := range 60 {
			// Times come again, with other states and inputs.
			at, dt, u := float64(k%3), 0.05*float64(1+k%7), []float64{math.Sin(float64(k))}
			var results [2][]float64
			for i, st := range steppers {
				r := make([]float64, 3*n+1+n*(n+1))
				st.Step(r, at, dt, x, []float64{float64(k%2) * u[0]})
				st.Adjoint(r[n:], at, dt, x, u, weight)
				st.Sensitivities(r[2*n+1:], r[3*n+1:], at, dt, x, u)
				results[i] = r
			}
			if !slices.EqualFunc(results[0], results[1], func(a, b float64) bool { return math.Abs(a-b) <= 1e-9*(1+math.Abs(b)) }) {
				t.Fatalf("%s, step %d:\n got %v\nwant %v", name, k, results[0], results[1])
			}
			x = results[0][:n]
		}
	}
}

func TestAnImplicitStepFollowsAChangeOfParameters(t *testing.T) {
	m, err := model.Parse(model.Equations{Parameters: []model.Parameter{{Name: "k", Value: 1}}, Dynamics: []model.Equation{{Name: "x", Expression: "-k*x"}}})
	if err != nil {
		t.Fatal(err)
	}
	e, next := m.NewEvaluator(), make([]float64, 1)
	st := stepper(t, e, ode.Implicit, 1)
	for _, k := range []float64{1, 2, 2, 1} {
		e.Parameters()[0] = k
		if st.Step(next, 0, 0.01, []float64{1}, nil); math.Abs(next[0]-math.Exp(-0.01*k)) > 1e-10 {
			t.Errorf("with k = %v: got %v", k, next)
		}
	}
}

func TestImplicitDampsStiffModes(t *testing.T) {
	x := []float64{1}
	if stepper(t, system(t, "x: -1e12*x"), ode.Implicit, 1).Step(x, 0, 1, x, noInput); !(math.Abs(x[0]) < 1e-10) {
		t.Errorf("got %v", x)
	}
	// The eigenvalues are -1 and -1000, though a diagonal entry is large and positive.
	x = []float64{2, -1}
	stepper(t, system(t, "x: 998*x + 1998*y", "y: -999*x - 1999*y"), ode.Implicit, 1).Step(x, 0, 1, x, noInput)
	slow := []float64{1}
	if stepper(t, system(t, "x: -x"), ode.Implicit, 1).Step(slow, 0, 1, slow, noInput); distance(x, []float64{2 * slow[0], -slow[0]}) > 1e-9 {
		t.Errorf("got %v, but one unsplit step of the slow mode gives %v", x, slow)
	}
}

// spikes counts the times that the first state rises through 0, and returns the last.
func spikes(step func(x []float64), x []float64, dt, duration float64) (count int, last float64) {
	for k := 1.0; k*dt <= duration; k++ {
		before := x[0]
		if step(x); before < 0 && x[0] >= 0 {
			count, last = count+1, k*dt
		}
	}
	return count, last
}

func TestImplicitFollowsSpikes(t *testing.T) {
	for name, c := range map[string]struct {
		equations []string
		steps     []float64
		duration  float64
	}{
		"cell":        {cell, []float64{0.25, 0.4, 0.5, 0.75, 1}, 300},
		"Van der Pol": {vanDerPol, []float64{1, 10}, 5200},
	} {
		s := system(t, c.equations...)
		st, reference := stepper(t, s, ode.Implicit, 1), adaptive(t, s)
		for _, dt := range c.steps {
			got, gotTime := spikes(func(x []float64) { st.Step(x, 0, dt, x, noInput) }, []float64{2, 0}, dt, c.duration)
			want, wantTime := spikes(func(x []float64) {
				if err := reference.Integrate(x, 0, dt, noInput); err != nil {
					t.Fatal(err)
				}
			}, []float64{2, 0}, dt, c.duration)
			if want < 3 || got != want || math.Abs(gotTime-wantTime) > 0.01*wantTime {
				t.Errorf("%s at steps of %v: spike %d is at %v; want spike %d at %v", name, dt, got, gotTime, want, wantTime)
			}
		}
	}
}

func TestImplicitConvergesFromAnywhere(t *testing.T) {
	s := system(t, cell...)
	st, reference := stepper(t, s, ode.Implicit, 1), adaptive(t, s)
	for _, dt := range []float64{0.25, 0.5, 1} {
		for v := -3.0; v <= 3; v += 0.17 {
			for w := -1.0; w <= 2; w += 0.13 {
				got, want := []float64{v, w}, []float64{v, w}
				st.Step(got, 0, dt, got, noInput)
				if err := reference.Integrate(want, 0, dt, noInput); err != nil || distance(got, want) > 0.5 {
					t.Errorf("from %v, %v over %v: got %v, want %v (%v)", v, w, dt, got, want, err)
				}
			}
		}
	}
}

// The state at t = 40, which is in the literature.
var robertsonAt40 = []float64{0.7158270687, 9.185534765e-6, 0.2841637457}

func TestImplicitOnRobertson(t *testing.T) {
	for substeps, tolerance := range map[int]float64{1: 2e-2, 10: 1e-3, 400: 1e-6} {
		x := []float64{1, 0, 0}
		stepper(t, system(t, robertson...), ode.Implicit, substeps).Step(x, 0, 40, x, noInput)
		if distance(x, robertsonAt40) > tolerance || math.Abs(x[0]+x[1]+x[2]-1) > 1e-11 {
			t.Errorf("%d substeps give %v", substeps, x)
		}
	}
}

func TestImplicitIgnoresUnits(t *testing.T) {
	plain := stepper(t, system(t, cell...), ode.Implicit, 1)
	for _, unit := range [][2]float64{{1e-9, 1e6}, {1e8, 1e-7}, {1e-10, 1e-10}} {
		v, w := fmt.Sprintf("(V/%g)", unit[0]), fmt.Sprintf("(W/%g)", unit[1])
		scaled := stepper(t, system(t,
			fmt.Sprintf("V: %g*(%s - %[2]s^3/3 - %s + 0.5)/0.08", unit[0], v, w),
			fmt.Sprintf("W: %g*0.08*(%s - 0.8*%s + 0.7)", unit[1], v, w)), ode.Implicit, 1)
		x := []float64{2, 0}
		for range 200 {
			y := []float64{x[0] * unit[0], x[1] * unit[1]}
			plain.Step(x, 0, 0.5, x, noInput)
			if scaled.Step(y, 0, 0.5, y, noInput); distance(x, []float64{y[0] / unit[0], y[1] / unit[1]}) > 1e-9 {
				t.Fatalf("in units of %v: %v against %v", unit, y, x)
			}
		}
	}
}

func TestImplicitAtAwkwardPoints(t *testing.T) {
	for name, c := range map[string]struct {
		equations []string
		x, want   []float64
	}{
		"rest that is lost in rounding": {[]string{"x: 50*(1 - exp(x))"}, []float64{1}, []float64{0}},
		"rest beside a large offset":    {[]string{"T: 1e-7*(273.15^4 - (T + 273.15)^4)"}, []float64{5}, []float64{0}},
		"a spring at rest":              {[]string{"x: v", "v: 9.81 - 1000*(x + 0.00981) - 50*v"}, []float64{1, 0}, []float64{0, 0}},
		"an infinite slope":             {[]string{"h: 1 - sqrt(h)"}, []float64{0}, []float64{1}},
		"dry friction":                  {[]string{"v: -tanh(1000*v)"}, []float64{2.3}, []float64{0}},
		"nothing to do":                 {[]string{"x: -x"}, []float64{0}, []float64{0}},
	} {
		st := stepper(t, system(t, c.equations...), ode.Implicit, 1)
		for range 1000 {
			st.Step(c.x, 0, 1, c.x, noInput)
		}
		if distance(c.x, c.want) > 1e-9 {
			t.Errorf("%s: got %v, want %v", name, c.x, c.want)
		}
	}
}

// Every level at or below zero is at rest, so this one ends within the step's error of zero.
func TestImplicitEmptiesATank(t *testing.T) {
	h := []float64{1}
	if stepper(t, system(t, "h: -sqrt(max(h, 0))"), ode.Implicit, 10).Step(h, 0, 10, h, noInput); !(-1e-5 < h[0] && h[0] < 1e-12) {
		t.Errorf("got %v", h)
	}
}

func TestBreakdownIsNotFinite(t *testing.T) {
	for _, method := range []ode.Method{ode.RK4, ode.Implicit} {
		x, jac := []float64{1}, make([]float64, 2)
		stepper(t, system(t, "x: log(x) - 1"), method, 2).Sensitivities(x, jac, 0, 10, x, noInput)
		if !math.IsNaN(x[0]) || !math.IsNaN(jac[0]) {
			t.Errorf("%v gives %v and %v", method, x, jac)
		}
	}
}

func TestNewStepperRefuses(t *testing.T) {
	for _, c := range []struct {
		system   ode.System
		method   ode.Method
		substeps int
	}{{nil, ode.RK4, 1}, {lag{}, 7, 1}, {lag{}, ode.RK4, 0}, {lag{}, ode.Implicit, 1 << 30}} {
		if _, err := ode.NewStepper(c.system, c.method, c.substeps); err == nil {
			t.Errorf("%+v is accepted", c)
		}
	}
}

func BenchmarkStepper(b *testing.B) {
	for name, equations := range map[string][]string{"cell": cell, "rod30": rod(30)} {
		for _, method := range []ode.Method{ode.RK4, ode.Implicit} {
			st, n := stepper(b, system(b, equations...), method, 1), len(equations)
			x, next, jac := slices.Repeat([]float64{1.5}, n), make([]float64, n), make([]float64, n*(n+1))
			b.Run(fmt.Sprint(name, "/", method, "/step"), func(b *testing.B) {
				for b.Loop() {
					x[0] = 2.9 - x[0] // or else an implicit step is remembered
					st.Step(next, 0, 0.05, x, noInput)
				}
			})
			b.Run(fmt.Sprint(name, "/", method, "/sensitivities"), func(b *testing.B) {
				for b.Loop() {
					st.Sensitivities(next, jac, 0, 0.05, x, noInput)
				}
			})
		}
	}
}
