package estimate_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize"

	"github.com/proxmpc/proxmpc/estimate"
)

// driven returns a log of x' = a x + b u in steps of 1, with drift in x and noise in its measurement y. The input may depend on y.
func driven(rows int, a, b, drift, noise float64, input func(y float64, random *rand.Rand) float64) estimate.Log {
	random, u, y, x := rand.New(rand.NewPCG(5, 6)), make([]float64, rows), make([]float64, rows), 0.0
	for k := range y {
		y[k] = x + noise*random.NormFloat64()
		u[k] = input(y[k], random)
		x = math.Exp(a)*x + math.Expm1(a)/a*b*u[k] + drift*random.NormFloat64()
	}
	return fitLog(fitTimes(rows, 1), "u", u, "x", y)
}

func random(_ float64, random *rand.Rand) float64 { return random.NormFloat64() }

func drivenConfig(t *testing.T, predict int) estimate.FitConfig {
	return estimate.FitConfig{Model: fitModel(t, "a = -0.5", "b = 1", "u", "x' = a*x + b*u"), Start: []float64{0}, Unknowns: fitFree("a", "b"), Predict: predict}
}

// The measurements of a linear plant are jointly normal, so their likelihood needs no filter.
func TestFitOfPredictionsMaximizesTheLikelihood(t *testing.T) {
	const rows = 50
	log := driven(rows, -0.2, 0.5, 0.3, 0.3, random)
	u, y := log.Columns[0].Values, log.Columns[1].Values
	exact, err := optimize.Minimize(optimize.Problem{Func: func(p []float64) float64 {
		decay, covariance, misses := math.Exp(p[0]), mat.NewSymDense(rows, nil), mat.NewVecDense(rows, nil)
		mean, variance := 0.0, p[2]*p[2]
		for k := range rows {
			misses.SetVec(k, y[k]-mean)
			for later := k; later < rows; later++ {
				covariance.SetSym(k, later, variance*math.Pow(decay, float64(later-k)))
			}
			covariance.SetSym(k, k, variance+p[3]*p[3])
			mean, variance = decay*mean+(decay-1)/p[0]*p[1]*u[k], decay*decay*variance+p[2]*p[2]
		}
		var factor mat.Cholesky
		var solved mat.VecDense
		if !factor.Factorize(covariance) || factor.SolveVecTo(&solved, misses) != nil {
			return math.Inf(1)
		}
		return factor.LogDet() + mat.Dot(misses, &solved)
	}}, []float64{-0.2, 0.5, 0.3, 0.3}, nil, &optimize.NelderMead{})
	if err != nil {
		t.Fatal(err)
	}
	r := mustFit(t, drivenConfig(t, 1), log)
	for k, got := range []float64{r.Value("a"), r.Value("b"), r.Drift[0].Value, r.Noise[0].Value} {
		fitClose(t, []string{"a", "b", "drift", "noise"}[k], got, exact.X[k], 2e-3)
	}
}

func TestFitOfPredictionsFindsAnUnstablePlantInClosedLoop(t *testing.T) {
	log := driven(1500, 0.1, 0.5, 0.05, 0.1, func(y float64, random *rand.Rand) float64 { return -y + 0.5*random.NormFloat64() })
	if free, err := estimate.Fit(context.Background(), drivenConfig(t, 0), log); err == nil && free.Value("a") > 0 {
		t.Fatalf("a free run finds a = %g, so this tests nothing", free.Value("a"))
	}
	r := mustFit(t, drivenConfig(t, 1), log)
	fitCovers(t, r, 0.1, 0.1, 0.5)
	fitClose(t, "drift", r.Drift[0].Value, 0.05, 0.15)
	fitClose(t, "noise", r.Noise[0].Value, 0.1, 0.1)
	if r.FreeRun != nil && r.FreeRun.RMSE < 1e6 {
		t.Errorf("the free run has an rmse of %g", r.FreeRun.RMSE)
	}
}

func TestPredictionsOverSeveralRowsAndOtherSteps(t *testing.T) {
	log := driven(2000, -0.05, 0.2, 0.1, 0.2, random)
	config := drivenConfig(t, 5)
	config.Dt, config.Holdout = 4, &estimate.Span{From: 1500, To: math.Inf(1)}
	r := mustFit(t, config, log)
	fitClose(t, "a", r.Value("a"), -0.05, 0.25)
	fitClose(t, "b", r.Value("b"), 0.2, 0.05)
	fitClose(t, "drift in 4 rows", r.Drift[0].Value, 0.2, 0.2)
	fitClose(t, "noise", r.Noise[0].Value, 0.2, 0.1)
	// The filter's error has a variance of about 0.014, and 1 to 5 rows of drift add about 0.022.
	want := math.Sqrt(0.2*0.2 + 0.014 + 0.022)
	fitClose(t, "rmse", r.RMSE, want, 0.05)
	fitClose(t, "the holdout's rmse", r.Holdout.RMSE, want, 0.1)
	other, err := r.CrossValidate(context.Background(), driven(500, -0.05, 0.2, 0.1, 0.2, func(float64, *rand.Rand) float64 { return 1 }))
	if fitClose(t, "another log's rmse", other.RMSE, want, 0.1); err != nil || !(r.FreeRun.RMSE > 1.2*r.RMSE) {
		t.Errorf("the free run has an rmse of %g; %v", r.FreeRun.RMSE, err)
	}
}

func spikes(v []float64) (n int) {
	low := true
	for _, value := range v {
		if low && value > 1 {
			n, low = n+1, false
		}
		low = low || value < -1
	}
	return n
}

// Noise jitters a cell's spikes, so no free run stays in step with them, and the best one does not fire.
func TestAFittedCellFires(t *testing.T) {
	const rows, dt, substeps = 1500, 1.0, 20
	random, current, voltage := rand.New(rand.NewPCG(1, 2)), make([]float64, rows), make([]float64, rows)
	v, w := -1.2, -0.62
	for k := range rows {
		if voltage[k] = v; k >= 200 && k < 1300 {
			current[k] = 1
		}
		for range substeps {
			const h = dt / substeps
			v, w = v+h*(v-v*v*v/3-w+0.4*current[k]), w+h*0.08*(v+0.7-0.8*w)+0.012*math.Sqrt(h)*random.NormFloat64()
		}
	}
	config := estimate.FitConfig{
		Model: fitModel(t, "slow = 0.2", "a = 1", "b = 0.5", "k = 0.2", "I", "v' = v - v^3/3 - w + k*I", "w' = slow*(v + a - b*w)"),
		Start: []float64{-1.2, -0.62}, Unknowns: fitUnknowns(0, "slow", "a", "b", "k"),
	}
	log, want := fitLog(fitTimes(rows, dt), "I", current, "v", fitNoisy(voltage, 0.05, 1)), spikes(voltage)
	free, err := estimate.Fit(context.Background(), config, log)
	if err != nil {
		t.Fatal(err)
	}
	config.Predict = 1
	fitted := mustFit(t, config, log).FreeRun.Curves[0].Columns[0].Values
	got, freely := spikes(fitted), spikes(free.Curves[0].Columns[0].Values)
	t.Logf("the cell fires %d times, the fit of predictions %d times, and the fit of a free run %d times", want, got, freely)
	if got < want-3 || got > want+3 || spikes(fitted[:200])+spikes(fitted[1320:]) > 0 || freely > want/2 {
		t.Fail()
	}
}
