package table

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/interp"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
)

func must(t *testing.T, points [][]float64, values []float64, order Order, periods ...float64) *Table {
	t.Helper()
	table, err := New(points, values, order, periods)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// drawPoints returns n rising points, whose gaps differ by up to a factor of e^spread.
func drawPoints(rng *rand.Rand, n int, spread float64) []float64 {
	points := []float64{rng.NormFloat64()}
	for len(points) < n {
		points = append(points, points[len(points)-1]+0.1*math.Exp(spread*rng.Float64()))
	}
	return points
}

func drawValues(rng *rand.Rand, n int) (values []float64) {
	for range n {
		values = append(values, rng.NormFloat64())
	}
	return values
}

func TestOneArgumentMatchesGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for n := 4; n < 40; n++ {
		x, y := drawPoints(rng, n, 2), drawValues(rng, n)
		for order, peer := range map[Order]interp.FittablePredictor{Linear: &interp.PiecewiseLinear{}, Cubic: &interp.NotAKnotCubic{}} {
			if err := peer.Fit(x, y); err != nil {
				t.Fatal(err)
			}
			table := must(t, [][]float64{x}, y, order)
			for range 100 {
				at := x[0] + (1.2*rng.Float64()-0.1)*(x[n-1]-x[0])
				if got, want := table.Eval(at, 0), peer.Predict(at); math.Abs(got-want) > 1e-10 {
					t.Fatalf("%d points, order %d, at %v: got %v, want %v", n, order, at, got, want)
				}
			}
		}
	}
}

func TestHoldAndPeriod(t *testing.T) {
	points, values := [][]float64{{6, 7, 22}}, []float64{1, 3, 2}
	for _, c := range []struct {
		table *Table
		want  map[float64]float64
	}{
		{must(t, points, values, Hold), map[float64]float64{-5: 1, 6.99: 1, 7: 3, 21.9: 3, 22: 2, 99: 2}},
		{must(t, points, values, Hold, 24), map[float64]float64{-3: 3, 0: 2, 6: 1, 29: 2, 30: 1, 31: 3, 24007: 3}},
		{must(t, points, values, Linear, 24), map[float64]float64{2: 1.5, 26: 1.5, 30.5: 2}},
		{must(t, points, values, Linear, 16), map[float64]float64{22: 1, 14.5: 2.5, 30.5: 2.5}},
		{must(t, [][]float64{{0, 1, 3}}, []float64{0, 1, 9}, Cubic), map[float64]float64{0.5: 0.25, 2: 4, 4: 9}},
	} {
		for at, want := range c.want {
			if got := c.table.Eval(at, 0); math.Abs(got-want) > 1e-14 {
				t.Errorf("order %d, period %v, at %v: got %v, want %v", c.table.order, c.table.axes[0].period, at, got, want)
			}
		}
	}
}

func TestAPeriodicCubicIsTwiceDifferentiableEverywhere(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 1))
	for n := 2; n < 14; n++ {
		x, y := drawPoints(rng, n, 1), drawValues(rng, n)
		g := expr.New()
		at := g.Vars(0, 1)
		value := must(t, [][]float64{x}, y, Cubic, x[n-1]-x[0]+0.2).Node(g, at[0], expr.Zero)
		slope := g.Jacobian([]expr.Node{value}, at)[0]
		roots := []expr.Node{value, slope[0], g.Jacobian(slope, at)[0][0]}
		for i, point := range x {
			before := g.Eval(roots, func(int, int) float64 { return point - 1e-11 })
			after := g.Eval(roots, func(int, int) float64 { return point + 1e-11 })
			if !slices.EqualFunc(before, after, func(a, b float64) bool { return math.Abs(a-b) < 1e-5 }) || math.Abs(after[0]-y[i]) > 1e-8 {
				t.Errorf("%d points: around point %d, whose value is %v: %v and %v", n, i, y[i], before, after)
			}
		}
	}
}

func TestTwoArgumentsReproducePolynomials(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 1))
	for order, f := range map[Order]func(x, y float64) float64{
		Linear: func(x, y float64) float64 { return 1 + 2*x - 3*y + x*y },
		Cubic:  func(x, y float64) float64 { return x*x*x*(y*y-2) + y*y*y*(x+1) - x },
	} {
		xs, ys := drawPoints(rng, 5, 2), drawPoints(rng, 7, 2)
		var values []float64
		for _, x := range xs {
			for _, y := range ys {
				values = append(values, f(x, y))
			}
		}
		table := must(t, [][]float64{xs, ys}, values, order)
		for range 500 {
			x, y := xs[2]+rng.NormFloat64(), ys[3]+rng.NormFloat64()
			if got, want := table.Eval(x, y), f(min(max(x, xs[0]), xs[4]), min(max(y, ys[0]), ys[6])); math.Abs(got-want) > 1e-10 {
				t.Fatalf("order %d at %v, %v: got %v, want %v", order, x, y, got, want)
			}
		}
	}
}

func TestEveryEngineMatchesEval(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 1))
	for trial := range 60 {
		points := [][]float64{drawPoints(rng, 2+rng.IntN(1+trial*3), float64(trial%4*3))}
		size, periods := len(points[0]), []float64{0}
		if trial%5 == 0 {
			points = append(points, drawPoints(rng, 2+rng.IntN(12), 1))
			size *= len(points[1])
		}
		first, last := points[0][0], slices.Max(points[0])
		if trial%2 == 0 {
			periods[0] = 1.25 * (last - first)
		}
		table := must(t, points, drawValues(rng, size), []Order{Hold, Linear, Cubic}[trial%3], periods...)
		x := append(slices.Clone(points[0]), math.NaN())
		for _, point := range points[0][1:] {
			x = append(x, math.Nextafter(point, math.Inf(-1)), first+(last-first)*(3*rng.Float64()-1))
		}
		if periods[0] == 0 {
			x = append(x, math.Inf(1), math.Inf(-1), 1e300)
		}
		n := len(x)
		x = append(x, make([]float64, program.Lanes)...)
		y, got := drawValues(rng, len(x)), make([]float64, len(x))
		g := expr.New()
		stores := []program.Store{{Array: 2, Value: table.Node(g, g.Var(0, 0), g.Var(1, 0))}}
		for _, backend := range program.Backends() {
			for _, parallel := range []bool{false, true} {
				backend.Compile(g, program.Spec{Steps: []int{1, 1, 1}, Stores: stores, Parallel: parallel}).NewRunner().Run(n, x, y, got)
				for i := range n {
					if want := table.Eval(x[i], y[i]); math.Abs(got[i]-want) > 1e-9*(1+math.Abs(want)) || math.IsNaN(got[i]) != math.IsNaN(want) {
						t.Fatalf("trial %d on %v, parallel %v, at %v: got %v, want %v", trial, backend, parallel, x[i], got[i], want)
					}
				}
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	two := []float64{0, 1}
	for want, c := range map[string]struct {
		points          [][]float64
		values, periods []float64
	}{
		"has 0 lists":             {},
		"at least 2 points":       {[][]float64{{1}}, []float64{1}, nil},
		"point 2 is 0, after 1":   {[][]float64{{1, 0}}, two, nil},
		"each point: 4, not 2":    {[][]float64{two, two}, two, nil},
		"values must be finite":   {[][]float64{two}, []float64{0, math.NaN()}, nil},
		"more than the `period`":  {[][]float64{two}, two, []float64{0.5}},
		"the same value at both":  {[][]float64{two}, two, []float64{1}},
		"one for each argument":   {[][]float64{two}, two, two},
		"`period` must be above":  {[][]float64{two}, two, []float64{-2}},
		"two points almost equal": {[][]float64{{0, 1e-320}}, two, nil},
	} {
		if _, err := New(c.points, c.values, Cubic, c.periods); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
