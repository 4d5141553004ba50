package estimate_test

import (
	"context"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
)

// lagConfig fits a gain and a lag, which are truly 2 and 3, and perhaps a dead time.
func lagConfig(t *testing.T, inputs ...estimate.FitInput) estimate.FitConfig {
	return estimate.FitConfig{
		Model: fitModel(t, "gain = 1", "lag = 1", "dead = 0", "u", "x' = (gain*u - x)/lag"),
		Start: []float64{0}, Unknowns: fitUnknowns(0, "gain", "lag"), Inputs: inputs,
	}
}

// lagLog has random steps of the input, which act a dead time after their rows, summed in closed form.
func lagLog(rows int, dead, noise float64, seed uint64) estimate.Log {
	random, times, u := rand.New(rand.NewPCG(seed, 3)), fitTimes(rows, 1), make([]float64, rows)
	for k := 1; k < rows; k++ {
		if u[k] = u[k-1]; random.IntN(4) == 0 {
			u[k] = random.NormFloat64()
		}
	}
	x := fitMap(times, func(t float64) (sum float64) {
		for k := 1; k < rows && times[k]+dead < t; k++ {
			sum += 2 * (u[k] - u[k-1]) * (1 - math.Exp(-(t-times[k]-dead)/3))
		}
		return sum
	})
	return fitLog(times, "u", u, "x", fitNoisy(x, noise, seed))
}

// sineLog samples a sine, and the lag's answer to it from rest.
func sineLog(rows int) estimate.Log {
	times := fitTimes(rows, 0.25)
	return fitLog(times, "u", fitMap(times, math.Sin), "x", fitMap(times, func(t float64) float64 { return (math.Sin(t) - 3*math.Cos(t) + 3*math.Exp(-t/3)) / 5 }))
}

func TestFitFindsADeadTimeFromFarAway(t *testing.T) {
	config := lagConfig(t, estimate.FitInput{Name: "u", DelayParameter: "dead"})
	config.Unknowns = append(config.Unknowns, estimate.FitUnknown{Name: "dead", Max: 60})
	// A whole number of rows is a kink of the objective, and noise may put the optimum on it.
	for seed, dead := range []float64{0.4, 2, 2, 2, 2, 5, 5, 5, 17.3, 41} {
		r := mustFit(t, config, lagLog(300, dead, 0.05, uint64(seed)))
		fitCovers(t, r, 0.1, 2, 3, dead)
	}
}

func TestFitOfInputsWithAKnownTiming(t *testing.T) {
	late, early := lagLog(60, 0, 0, 1), lagLog(60, -1, 0, 1)
	for row := 0; late.Columns[0].Values[row] == 0; row++ {
		late.Columns[0].Values[row] = math.NaN()
	}
	for name, c := range map[string]struct {
		input estimate.FitInput
		log   estimate.Log
		share float64
	}{
		"delay":  {estimate.FitInput{Delay: 2.5}, lagLog(60, 2.5, 0, 1), 1e-6},
		"next":   {estimate.FitInput{Between: estimate.BetweenNext}, early, 1e-6},
		"before": {estimate.FitInput{Before: new(0.0)}, late, 1e-6},
		"linear": {estimate.FitInput{Between: estimate.BetweenLinear}, sineLog(80), 0.006},
	} {
		c.input.Name = "u"
		r := mustFit(t, lagConfig(t, c.input), c.log)
		fitClose(t, name+": gain", r.Value("gain"), 2, c.share)
		fitClose(t, name+": lag", r.Value("lag"), 3, c.share)
		if better := r.BetterTiming(context.Background()); better != nil {
			t.Errorf("%s: the true timing loses to %+v", name, better)
		}
	}
}

func TestBetterTimingNamesTheTrueOne(t *testing.T) {
	for name, c := range map[string]struct {
		log     estimate.Log
		between estimate.Between
		dead    float64
	}{
		"next":        {lagLog(300, -1, 0.05, 1), estimate.BetweenNext, 0},
		"linear":      {sineLog(200), estimate.BetweenLinear, 0},
		"short delay": {lagLog(300, 0.5, 0.05, 1), estimate.BetweenHold, 0.5},
		"long delay":  {lagLog(300, 23, 0.05, 1), estimate.BetweenHold, 23},
	} {
		r, err := estimate.Fit(context.Background(), lagConfig(t), c.log)
		if err != nil {
			t.Fatal(err)
		}
		if got := r.BetterTiming(context.Background()); got == nil || got.Inputs[0].Between != c.between || math.Abs(got.Inputs[0].Delay-c.dead) > 0.05 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	for seed := range uint64(20) {
		if got := mustFit(t, lagConfig(t), lagLog(12+20*int(seed), 0, 0.1, seed)).BetterTiming(context.Background()); got != nil {
			t.Errorf("noise alone, seed %d: got %+v", seed, got)
		}
	}
}

func TestASpanStartsAtItsFirstRowAndRemembersTheInput(t *testing.T) {
	log := lagLog(80, 4.5, 0, 2)
	x := log.Columns[1].Values
	config := lagConfig(t, estimate.FitInput{Name: "u", Delay: 4.5})
	config.Start, log.Span = []float64{x[20]}, &estimate.Span{From: 19.5, To: 60}
	x[19], x[61] = 99, 99
	r := mustFit(t, config, log)
	if r.Measurements != 41 || r.RMSE > 1e-7 || r.Residuals[0].Time[0] != 20 {
		t.Errorf("%d measurements, with rmse %g", r.Measurements, r.RMSE)
	}
}

func TestAHoldoutIsScoredAndNotFitted(t *testing.T) {
	log, config := lagLog(80, 0, 0, 2), lagConfig(t)
	for row := 50; row <= 59; row++ {
		log.Columns[1].Values[row] += 0.25
	}
	config.Holdout = &estimate.Span{From: 50, To: 59}
	for fitted, span := range map[int]*estimate.Span{70: nil, 41: {To: 40}} {
		log.Span = span
		r := mustFit(t, config, log)
		if fitClose(t, "the holdout's rmse", r.Holdout.RMSE, 0.25, 1e-6); r.Measurements != fitted || r.Holdout.Measurements != 10 {
			t.Errorf("%d fitted and %d held out", r.Measurements, r.Holdout.Measurements)
		}
	}
}

func TestFitOfLogarithmsIsRegressionOnThem(t *testing.T) {
	times := fitTimes(40, 1)
	logs := fitNoisy(fitMap(times, func(t float64) float64 { return 5 - 0.6*t }), 0.2, 1)
	line := mustFit(t, estimate.FitConfig{Model: fitModel(t, "k = 1", "x' = -k"), Unknowns: fitFree("k", "x")}, fitLog(times, "x", logs))
	r := mustFit(t, estimate.FitConfig{Model: fitModel(t, "k = 0.1", "x' = -k*x"), Unknowns: fitUnknowns(0, "k", "x"), Logarithms: []string{"x"}},
		fitLog(times, "x", fitMap(logs, math.Exp)))
	fitClose(t, "k", r.Value("k"), line.Value("k"), 1e-5)
	fitClose(t, "its standard error", r.Unknowns[0].StandardError, line.Unknowns[0].StandardError, 1e-4)
	fitClose(t, "x", r.Value("x"), math.Exp(line.Value("x")), 1e-4)
	fitClose(t, "rmse", r.RMSE, line.RMSE, 1e-5)
}

func TestEachRunHasItsOwnUnknowns(t *testing.T) {
	scaled := func(factor float64, seed uint64) estimate.Log {
		log := lagLog(50, 0, 0, seed)
		log.Columns[1].Values = fitMap(log.Columns[1].Values, func(x float64) float64 { return factor * x })
		return log
	}
	config := lagConfig(t)
	config.EachRun, config.Starts = []string{"gain"}, 5
	r := mustFit(t, config, scaled(1, 1), scaled(2, 2), scaled(0.5, 3))
	for name, want := range map[string]float64{"gain": 2, "gain[2]": 4, "gain[3]": 1, "lag": 3} {
		fitClose(t, name, r.Value(name), want, 1e-6)
	}
	if score, err := r.CrossValidate(context.Background(), scaled(7, 4)); err != nil || score.RMSE > 1e-5 || len(r.Unknowns) != 4 || r.Parameters()[0].Value != r.Value("gain") {
		t.Errorf("rmse %g on another run, %v; %+v", score.RMSE, err, r.Unknowns)
	}
}

func TestFitRefusesBadForms(t *testing.T) {
	type config = estimate.FitConfig
	input := func(input estimate.FitInput) func(*config, *estimate.Log) {
		return func(c *config, _ *estimate.Log) { c.Inputs = []estimate.FitInput{input} }
	}
	for want, change := range map[string]func(*config, *estimate.Log){
		"x is not an input":              input(estimate.FitInput{Name: "x"}),
		"not negative, not -1":           input(estimate.FitInput{Name: "u", Delay: -1}),
		"either a number or a parameter": input(estimate.FitInput{Name: "u", DelayParameter: "x"}),
		"no way between readings":        input(estimate.FitInput{Name: "u", Between: 9}),
		"dead is not one of the unknown": func(c *config, _ *estimate.Log) { c.EachRun = []string{"dead"} },
		"x is 0 at t = 0, and has no lo": func(c *config, _ *estimate.Log) { c.Logarithms = []string{"x"} },
		"no row lies between t = 90":     func(_ *config, l *estimate.Log) { l.Span = &estimate.Span{From: 90, To: 99} },
		"no measurement lies between":    func(c *config, _ *estimate.Log) { c.Holdout = &estimate.Span{From: 90, To: 99} },
		"takes no robust loss":           func(c *config, _ *estimate.Log) { c.Predict, c.Loss = 1, estimate.Huber },
	} {
		c, log := lagConfig(t), lagLog(20, 0, 0, 1)
		change(&c, &log)
		if _, err := estimate.Fit(context.Background(), c, log); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
