package estimate_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

func fitLine(t *testing.T) (config estimate.FitConfig, times, y []float64) {
	times = fitTimes(200, 0.1)
	config = estimate.FitConfig{Model: fitModel(t, "a = 0", "x' = a"), Start: []float64{0}, Unknowns: fitFree("x", "a")}
	return config, times, fitNoisy(fitMap(times, func(t float64) float64 { return 3 + 2*t }), 0.5, 1)
}

func TestFitOfALineIsLinearRegression(t *testing.T) {
	config, times, y := fitLine(t)
	r := mustFit(t, config, fitLog(times, "x", y))
	first, slope := stat.LinearRegression(times, y, nil, false)
	squares, n := 0.0, float64(len(y))
	for i, v := range y {
		e := first + slope*times[i] - v
		squares += e * e
	}
	fitClose(t, "x", r.Value("x"), first, 1e-6)
	fitClose(t, "a", r.Parameters()[0].Value, slope, 1e-6)
	fitClose(t, "objective", r.Objective, squares/2, 1e-9)
	fitClose(t, "rmse", r.RMSE, math.Sqrt(squares/n), 1e-9)
	fitClose(t, "standard error", r.Unknowns[1].StandardError, math.Sqrt(squares/(n-2)/(stat.Variance(times, nil)*(n-1))), 1e-7)
	fitClose(t, "explained", r.Columns[0].Explained, stat.RSquared(times, y, nil, first, slope), 1e-9)
}

func TestFitEndsExactlyOnALimit(t *testing.T) {
	config, times, y := fitLine(t)
	config.Unknowns[1] = estimate.FitUnknown{Name: "a", Min: 1, Max: 1.7}
	r := mustFit(t, config, fitLog(times, "x", y))
	if a := r.Unknowns[1]; a.Guess != 1 || a.Value != 1.7 || a.Held != estimate.AtMax || !math.IsNaN(a.StandardError) {
		t.Errorf("got %+v", a)
	}
	fitClose(t, "x", r.Value("x"), stat.Mean(y, nil)-1.7*stat.Mean(times, nil), 1e-6)
}

func TestALoneUnknownEndsExactlyOnEitherLimit(t *testing.T) {
	m := fitModel(t, "a = 0.3", "x' = a")
	for _, limit := range fitTimes(40, 0.0173) {
		unknown, far := estimate.FitUnknown{Name: "a", Min: limit, Max: 1}, -1e3
		if limit > 0.3 {
			unknown.Min, unknown.Max, far = 0, limit, 1e3
		}
		r := mustFit(t, estimate.FitConfig{Model: m, Unknowns: []estimate.FitUnknown{unknown}}, fitLog([]float64{0, 1}, "x", []float64{0, far}))
		if r.Value("a") != limit {
			t.Errorf("got %v for a limit of %v", r.Value("a"), limit)
		}
	}
}

func TestFitWeighsColumnsAndSkipsMissingCells(t *testing.T) {
	nan := math.NaN()
	r := mustFit(t, estimate.FitConfig{
		Model:    fitModel(t, "x' = 0", "same := x", "other := x"),
		Unknowns: fitFree("x"),
		Weights:  []estimate.Weight{{Name: "same", Value: 4}, {Name: "other"}},
	}, fitLog([]float64{0, 1, 1}, "x", []float64{nan, 1, 3}, "same", []float64{8, nan, nan}, "other", []float64{0, 0, 0}))
	fitClose(t, "x", r.Value("x"), (1+3+4*8)/6.0, 1e-7)
	fitClose(t, "objective", r.Objective, (25+9+4*4)/2.0, 1e-9)
	fitClose(t, "rmse", r.RMSE, math.Sqrt((25+9+4+3*36)/6.0), 1e-7)
}

func TestRobustLossesIgnoreOutliers(t *testing.T) {
	config, times, y := fitLine(t)
	clean := mustFit(t, config, fitLog(times, "x", y))
	for i := 150; i < len(y); i += 7 {
		y[i] += 300
	}
	if r := mustFit(t, config, fitLog(times, "x", y)); r.Value("a") < 3 {
		t.Fatalf("squares gave %g, so the outliers test nothing", r.Value("a"))
	}
	for _, config.Loss = range []estimate.Loss{estimate.Huber, estimate.Cauchy} {
		r := mustFit(t, config, fitLog(times, "x", y))
		// At the optimum the pull of the residuals, rho'(r), has no trend.
		pull := make([]float64, len(y))
		for i, v := range y {
			e := (r.Value("x") + r.Value("a")*times[i] - v) / r.LossScale
			if pull[i] = e / (1 + e*e); config.Loss == estimate.Huber {
				pull[i] = min(max(e, -1), 1)
			}
		}
		if first, slope := stat.LinearRegression(times, pull, nil, false); math.Abs(first) > 1e-3 || math.Abs(slope) > 1e-4 {
			t.Errorf("loss %d: the pull is %g + %g t", config.Loss, first, slope)
		}
		if math.Abs(r.Value("a")-clean.Value("a")) > 3*clean.Unknowns[1].StandardError {
			t.Errorf("loss %d: the slope is %g, and %g with no outliers", config.Loss, r.Value("a"), clean.Value("a"))
		}
		fitClose(t, "standard error", r.Unknowns[1].StandardError, clean.Unknowns[1].StandardError, 0.25)
	}
	// With one point past the scale, 2x - 1 = 0.
	config = estimate.FitConfig{Model: fitModel(t, "x' = 0"), Unknowns: fitFree("x"), Loss: estimate.Huber, LossScale: 1}
	r := mustFit(t, config, fitLog([]float64{0, 1, 2}, "x", []float64{0, 0, 10}))
	fitClose(t, "objective", r.Objective, 0.25+9, 1e-7)
}

func TestFitOfSeveralLogsAndValidation(t *testing.T) {
	times := fitTimes(60, 0.5)
	step := func(first, u, gain float64, seed uint64) estimate.Log {
		inputs := slices.Repeat([]float64{math.NaN()}, len(times))
		inputs[1] = u
		return fitLog(times, "u", inputs, "x", fitNoisy(fitMap(times, func(t float64) float64 {
			return gain*u + (first-gain*u)*math.Exp(-t/4)
		}), 0.01, seed))
	}
	r := mustFit(t, estimate.FitConfig{
		Model: fitModel(t, "gain = 1", "lag = 1", "u", "x' = (gain*u - x)/lag"), Unknowns: fitFree("x", "gain", "lag"),
	}, step(5, 0, 2, 1), step(-1, 1, 2, 2))
	fitCovers(t, r, 0.02, 5, 2, 4, -1)
	if name := r.Unknowns[3].Name; name != "x[2]" {
		t.Errorf("the second first state is called %s", name)
	}
	same, err := r.CrossValidate(context.Background(), step(20, 3, 2, 3))
	if err != nil || same.RMSE > 0.02 {
		t.Errorf("on the same plant: rmse %g, %v", same.RMSE, err)
	}
	other, err := r.CrossValidate(context.Background(), step(20, 3, 2.5, 3))
	if err != nil || other.RMSE < 1 || other.Columns[0].Autocorrelation < 0.9 {
		t.Errorf("on another plant: %+v, %v", other.Columns, err)
	}
}

func TestFitNamesWhatTheDataCannotTell(t *testing.T) {
	times := fitTimes(50, 0.1)
	r := mustFit(t, estimate.FitConfig{
		Model: fitModel(t, "R = 1", "C = 2", "idle = 1", "x' = -x/(R*C)"), Unknowns: fitFree("R", "C", "idle", "x"),
	}, fitLog(times, "x", fitNoisy(fitMap(times, func(t float64) float64 { return 4 * math.Exp(-t/1.5) }), 0.01, 1)))
	if got := fmt.Sprint(r.Confounded); got != "[[R C] [idle]]" {
		t.Errorf("confounded: %s", got)
	}
	fitClose(t, "R*C", r.Value("R")*r.Value("C"), 1.5, 0.01)
	if u := r.Unknowns; !math.IsInf(u[0].StandardError, 1) || !math.IsInf(u[2].StandardError, 1) || !(u[3].StandardError < 0.01) || u[2].Value != 1 {
		t.Errorf("got %+v", u)
	}
}

func TestFitFindsSlowRatesFromZero(t *testing.T) {
	const a, b = 6e-5, 2.5e-5
	times := []float64{0, 1000, 3000, 5000, 8000, 8000, 15000, 22000, 36000}
	r := mustFit(t, estimate.FitConfig{
		Model: fitModel(t, "a = 0", "b = 0", "x' = -a*x", "y' = a*x - b*y"), Start: []float64{100, 0}, Unknowns: fitUnknowns(0, "a", "b"),
	}, fitLog(times, "y", fitMap(times, func(t float64) float64 { return 100 * a / (b - a) * (math.Exp(-a*t) - math.Exp(-b*t)) })))
	fitClose(t, "a", r.Value("a"), a, 1e-6)
	fitClose(t, "b", r.Value("b"), b, 1e-6)
}

func TestFitOfAStiffPlant(t *testing.T) {
	const fast, slow = 2e5, 0.03
	times := append([]float64{0}, fitMap(fitTimes(40, 0.22), func(e float64) float64 { return math.Pow(10, e-6.5) })...)
	y := fitMap(times, func(t float64) float64 { return fast / (slow - fast) * (math.Exp(-fast*t) - math.Exp(-slow*t)) })
	r := mustFit(t, estimate.FitConfig{
		Model: fitModel(t, "a = 1e4", "b = 1", "x' = -a*x", "y' = a*x - b*y"), Start: []float64{1, 0}, Unknowns: fitUnknowns(0, "a", "b"),
	}, fitLog(times, "y", fitNoisy(y, 0.003, 1)))
	fitCovers(t, r, 0.02, fast, slow)
}

func TestFitOfADiscreteModelStepsOverLostRows(t *testing.T) {
	config := estimate.FitConfig{Model: fitModel(t, "a = 0.5", "x+ = a*x"), Unknowns: fitFree("a")}
	r := mustFit(t, config, fitLog([]float64{0, 2, 4.1, 6, 10}, "x", []float64{1, 0.9, 0.81, 0.729, 0.59049}))
	fitClose(t, "a", r.Value("a"), 0.9, 1e-7)
	config.Dt = 1
	r = mustFit(t, config, fitLog([]float64{0, 2, 4}, "x", []float64{1, 0.81, 0.6561}))
	fitClose(t, "a", r.Value("a"), 0.9, 1e-7)
	if _, err := estimate.Fit(context.Background(), config, fitLog([]float64{0, 1.5}, "x", []float64{1, 1})); err == nil || !strings.Contains(err.Error(), "t = 1.5") {
		t.Errorf("half a step: got %v", err)
	}
}

func TestFitOfGoFunctionsMatchesText(t *testing.T) {
	config, log := fitPendulum(t, 200, "19")
	text := mustFit(t, config, log)
	var err error
	config.Model, err = model.FromFuncs(model.Funcs{
		States: config.Model.States(), Parameters: config.Model.Parameters(),
		Dynamics: func(dst []float64, _ float64, x, _, p []float64) {
			dst[0], dst[1] = x[1], -p[0]*math.Sin(x[0])-p[1]*x[1]
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	for i, u := range mustFit(t, config, log).Unknowns {
		fitClose(t, u.Name, u.Value, text.Unknowns[i].Value, 1e-5)
		fitClose(t, u.Name+"'s standard error", u.StandardError, text.Unknowns[i].StandardError, 1e-4)
	}
}

func TestLongFitIsIntegratedFinelyEnough(t *testing.T) {
	config, log := fitPendulum(t, 5400, "19.05")
	r := mustFit(t, config, log)
	fitCovers(t, r, 0.01, 19.1, 0.02, 0.6, 0.2)
	k, b, objective := r.Value("k"), r.Value("b"), 0.0
	truth := fitTruth(func(x []float64) []float64 { return []float64{x[1], -k*math.Sin(x[0]) - b*x[1]} },
		[]float64{r.Value("angle"), r.Value("speed")}, log.Time, 30)
	for row, v := range truth[0] {
		e := v - log.Columns[0].Values[row]
		objective += e * e / 2
	}
	fitClose(t, "objective", r.Objective, objective, 1e-6)
}

func TestMoreStartsLeaveALocalMinimumAndRepeat(t *testing.T) {
	config, log := fitPendulum(t, 900, "10")
	config.Unknowns[1].Max = 0.05 // much damping would itself shorten the log, and show the way
	if r, err := estimate.Fit(context.Background(), config, log); err != nil || r.RMSE < 0.1 {
		t.Fatalf("one start is not trapped, so this tests nothing: %v", err)
	}
	var last estimate.FitProgress
	config.Starts, config.Progress = 6, func(p estimate.FitProgress) { last = p }
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	alone := mustFit(t, config, log)
	fitCovers(t, alone, 0.01, 19.1, 0.02, 0.6, 0.2)
	runtime.GOMAXPROCS(5)
	together := mustFit(t, config, log)
	if !reflect.DeepEqual(alone.Unknowns, together.Unknowns) || alone.Evaluations != together.Evaluations || alone.Agreed < 2 {
		t.Errorf("one core gave %+v, and five gave %+v; %d agreed", alone.Unknowns, together.Unknowns, alone.Agreed)
	}
	if last.Finished != 6 || last.Evaluations != together.Evaluations {
		t.Errorf("the last progress was %+v", last)
	}
}

// The FitzHugh-Nagumo problem of Aravkin, Baraldi and Orban. The global optimum is
// taken to be the smooth fit on the true support, started from the truth.
func TestSparseFitFindsTheSupportOnNoiseDraws(t *testing.T) {
	names, times := []string{"x1", "x2", "x3", "x4", "x5"}, fitTimes(101, 0.2)
	truth := fitTruth(func(x []float64) []float64 {
		return []float64{(x[0] - x[0]*x[0]*x[0]/3 - x[1]) / 0.2, 0.2 * x[0]}
	}, []float64{2, 0}, times, 100)
	withGuess := func(values ...string) estimate.FitConfig {
		lines := []string{"V' = (V - V^3/3 - W + x1)/x2", "W' = x2*(x3*V - x4*W + x5)"}
		for i, name := range names {
			lines = append(lines, name+" = "+values[i])
		}
		return estimate.FitConfig{Model: fitModel(t, lines...), Start: []float64{2, 0}}
	}
	sparse, smooth := withGuess("1", "1", "1", "1", "1"), withGuess("0", "0.2", "1", "0", "0")
	sparse.Unknowns, sparse.Regularizers = fitFree(names...), []prox.Named{{Of: names, Kind: prox.L0{Weight: 1}}}
	var found int
	var evaluations []int
	for seed := range uint64(100) {
		log := fitLog(times, "V", fitNoisy(truth[0], 0.1, 2*seed), "W", fitNoisy(truth[1], 0.1, 2*seed+1))
		r, err := estimate.Fit(context.Background(), sparse, log)
		if err != nil {
			t.Fatal(err)
		}
		// No larger support can win unless all five terms together gain more than the price of one.
		smooth.Unknowns = fitFree("x2", "x3")
		optimum := mustFit(t, smooth, log).Objective + 2
		smooth.Unknowns = fitFree(names...)
		if all := mustFit(t, smooth, log).Objective; all+3 < optimum {
			t.Fatalf("draw %d: the true support may not be the best", seed)
		}
		if r.Value("x1") == 0 && r.Value("x4") == 0 && r.Value("x5") == 0 && math.Abs(r.Objective-optimum) <= 1e-6*optimum {
			found++
		}
		evaluations = append(evaluations, r.Evaluations)
	}
	slices.Sort(evaluations)
	t.Logf("found the optimum on %d of 100 draws, with a median of %d evaluations", found, evaluations[50])
	if found < 98 || evaluations[50] > 40 {
		t.Fail()
	}
}

func TestFitRefusesBadInput(t *testing.T) {
	type change = func(*estimate.FitConfig, *estimate.Log)
	for want, change := range map[string]change{
		"there is no model":        func(c *estimate.FitConfig, _ *estimate.Log) { c.Model = nil },
		"nothing to fit":           func(c *estimate.FitConfig, _ *estimate.Log) { c.Unknowns = nil },
		"Unknowns[0]: the input u": func(c *estimate.FitConfig, _ *estimate.Log) { c.Unknowns = fitFree("u") },
		"a is named twice":         func(c *estimate.FitConfig, _ *estimate.Log) { c.Unknowns = fitFree("a", "a") },
		"no value of a lies":       func(c *estimate.FitConfig, _ *estimate.Log) { c.Unknowns[0].Min = math.NaN() },
		"2 values for 1 states":    func(c *estimate.FitConfig, _ *estimate.Log) { c.Start = []float64{1, 2} },
		"Weights[0]":               func(c *estimate.FitConfig, _ *estimate.Log) { c.Weights = []estimate.Weight{{Name: "x", Value: -1}} },
		"x is not one of the unknowns": func(c *estimate.FitConfig, _ *estimate.Log) {
			c.Regularizers = []prox.Named{{Of: []string{"x"}, Kind: prox.L1{}}}
		},
		"log 1: the time of row 2":          func(_ *estimate.FitConfig, l *estimate.Log) { l.Time[1] = -1 },
		"no values of the input u":          func(_ *estimate.FitConfig, l *estimate.Log) { l.Columns = l.Columns[1:] },
		"no measurement":                    func(_ *estimate.FitConfig, l *estimate.Log) { l.Columns = l.Columns[:1] },
		"x has 1 values for 2 rows":         func(_ *estimate.FitConfig, l *estimate.Log) { l.Columns[1].Values = []float64{1} },
		"x is infinite in row 2":            func(_ *estimate.FitConfig, l *estimate.Log) { l.Columns[1].Values[1] = math.Inf(1) },
		"derivative of x is not finite":     func(c *estimate.FitConfig, _ *estimate.Log) { c.Start = []float64{0} },
		"y is NaN at t = 0, with the unkno": func(_ *estimate.FitConfig, l *estimate.Log) { l.Columns[1].Name = "y" },
	} {
		config := estimate.FitConfig{Model: fitModel(t, "a = 1", "u", "y := sqrt(-x)", "x' = a*u/x"), Start: []float64{1}, Unknowns: fitFree("a")}
		log := fitLog([]float64{0, 1}, "u", []float64{1, 1}, "x", []float64{1, 2})
		change(&config, &log)
		if _, err := estimate.Fit(context.Background(), config, log); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestFitStopsWhenCanceled(t *testing.T) {
	config, log := fitPendulum(t, 300, "8")
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	config.Starts, config.Progress = 100_000, func(p estimate.FitProgress) {
		if p.Finished == 3 {
			cancel()
		}
	}
	if _, err := estimate.Fit(ctx, config, log); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// rod is the heat equation in n cells, which is stiff, with a log of a cell a quarter of the way along.
func rod(t testing.TB, n, rows int) (estimate.FitConfig, estimate.Log) {
	lines := []string{"k = 0.01", "loss = 0.1", "x0"}
	for i := 1; i <= n; i++ {
		lines = append(lines, fmt.Sprintf("x%d' = %d*k*(x%d - 2*x%[1]d + x%[4]d) - loss*x%[1]d", i, n*n, i-1, min(i+1, n)))
	}
	// From rest, a unit step gives a sum over the modes of the chain.
	const k, loss = 0.02, 0.05
	times, cell := fitTimes(rows, 0.2), float64(n/4)
	step := func(t float64) (sum float64) {
		for mode := range n {
			angle := float64(2*mode+1) * math.Pi / float64(2*n+1)
			rate := float64(n*n)*k*(2-2*math.Cos(angle)) + loss
			sum += 4 / float64(2*n+1) * math.Sin(angle) * math.Sin(angle*cell) * float64(n*n) * k * -math.Expm1(-rate*max(t, 0)) / rate
		}
		return sum
	}
	y := fitMap(times, func(t float64) (sum float64) {
		for pulse := 0.0; 5*pulse < t; pulse++ {
			sum += math.Pow(-1, pulse) * step(t-5*pulse)
		}
		return sum
	})
	u := fitMap(times, func(t float64) float64 { return 1 - math.Mod(math.Floor(t/5+1e-9), 2) })
	return estimate.FitConfig{Model: fitModel(t, lines...), Unknowns: fitUnknowns(0, "k", "loss")}, fitLog(times, "x0", u, fmt.Sprint("x", cell), y)
}

func TestFitOfALongStiffChain(t *testing.T) {
	config, log := rod(t, 60, 30)
	r := mustFit(t, config, log)
	fitClose(t, "k", r.Value("k"), 0.02, 1e-6)
	fitClose(t, "loss", r.Value("loss"), 0.05, 1e-6)
}

// BenchmarkFitStiff shows how time grows with the states.
func BenchmarkFitStiff(b *testing.B) {
	for _, n := range []int{100, 300, 1000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			config, log := rod(b, n, 250)
			log.Columns[1].Values = fitNoisy(log.Columns[1].Values, 0.002, 1)
			for b.Loop() {
				mustFit(b, config, log)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(n), "ns/state")
		})
	}
}

// BenchmarkFitRows shows how time and memory grow with the length of the log.
func BenchmarkFitRows(b *testing.B) {
	for _, rows := range []int{1e3, 1e4, 1e5, 1e6} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) {
			times := fitTimes(rows, 0.1)
			u, y, x := fitMap(times, func(t float64) float64 { return math.Floor(math.Mod(t/7, 3)) }), make([]float64, rows), 0.0
			for row := range y {
				y[row], x = x, 2*u[row]+(x-2*u[row])*math.Exp(-0.1/4)
			}
			config := estimate.FitConfig{Model: fitModel(b, "gain = 1", "lag = 1", "u", "x' = (gain*u - x)/lag"), Unknowns: fitFree("gain", "lag", "x")}
			log := fitLog(times, "u", u, "x", fitNoisy(y, 0.05, 1))
			b.ReportAllocs()
			for b.Loop() {
				b.ReportMetric(float64(mustFit(b, config, log).Evaluations), "evaluations")
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(rows), "ns/row")
		})
	}
}
