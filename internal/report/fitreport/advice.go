package fitreport

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/tr"
)

// advice returns what the user should know before trusting the fit, the gravest first.
func (r Report) advice() []string {
	return slices.Concat(r.onTiming(), r.onSearch(), r.onUnknowns(), r.onResiduals(), r.onNoise(), r.onValidation())
}

// poor returns the fitted columns that the model follows badly. Large residuals
// alone may be noise, but not if each resembles the last, or if a constant would leave far less.
func (r Report) poor() (names []string) {
	for _, c := range r.Result.Columns {
		scoredOnly := slices.Contains(r.Config.Weights, estimate.Weight{Name: c.Name})
		patterned := math.Abs(c.Autocorrelation) > max(0.4, 2/math.Sqrt(float64(c.Measurements)))
		if !scoredOnly && (c.Explained < 0.9 && patterned || c.Explained < -1) {
			names = append(names, c.Name)
		}
	}
	return names
}

func (r Report) onTiming() []string {
	if r.timing == nil {
		return nil
	}
	var entries, values []string
	delay := ""
	for _, input := range r.timing.Inputs {
		column := input.Name
		if r.Column != nil {
			column = r.Column(input.Name)
		}
		keys := []string{"column: " + yamlText(column)}
		if input.Between != estimate.BetweenHold {
			keys = append(keys, "between: "+input.Between.String())
		}
		if input.Delay > 0 {
			keys, delay = append(keys, fmt.Sprintf("delay: %.3g", input.Delay)), " To fit the dead time too, make it a parameter and list that under `unknown`."
		} else if input.DelayParameter != "" {
			keys = append(keys, "delay: "+yamlText(input.DelayParameter))
		}
		if input.Before != nil {
			keys = append(keys, fmt.Sprintf("before: %g", *input.Before))
		}
		entries = append(entries, fmt.Sprintf("`%s: {%s}`", yamlText(input.Name), strings.Join(keys, ", ")))
	}
	// Of the unknowns that looked certain, the one that moves most shows what is at stake.
	most := 0.05
	for k, u := range r.timing.Unknowns {
		old := r.Result.Unknowns[k]
		if change := math.Abs(u.Value-old.Value) / max(math.Abs(u.Value), math.Abs(old.Value)); change > most && !(old.StandardError > math.Abs(old.Value)/5) {
			most, values = change, []string{fmt.Sprintf(", and %s becomes %.4g", u.Name, u.Value)}
		}
	}
	return []string{fmt.Sprintf("Another timing fits clearly better. With %s under `columns`, the objective falls to %.4g%s.%s",
		list(entries), r.timing.Objective, strings.Join(values, ""), delay)}
}

// yamlText quotes what a map in one line could not hold as it is.
func yamlText(text string) string {
	if strings.ContainsAny(text, "[]{},:#&*!|>'\"%@`") {
		return strconv.Quote(text)
	}
	return text
}

// orPredict offers a fit of predictions, if this is not one and could be.
func (r Report) orPredict() string {
	config := r.Config
	if config.Predict = 1; r.Config.Predict > 0 || config.Validate() != nil {
		return ""
	}
	return " If the plant is disturbed, unstable or oscillating, `predict: 1` under `fit` allows for that."
}

func (r Report) onSearch() (advice []string) {
	switch r.Result.Status {
	case tr.IterationLimit:
		advice = append(advice, "The iterations ran out before an optimum. Give the unknowns limits, fit fewer of them, or start from a better guess.")
	case tr.Stalled:
		advice = append(advice, "The search found no way on, though this point does not look like an optimum. Kinks or jumps in the equations, or a model close to running away, can cause this.")
	}
	poor, result := r.poor(), r.Result
	switch {
	case r.timing != nil:
	case r.rival != nil && r.rival.Objective < 0.99*result.Objective:
		advice = append(advice, fmt.Sprintf("This is a local minimum. With --starts %d the objective is %.4g, and more starts may do better still.", rivalStarts, r.rival.Objective))
	case r.rival != nil:
		advice = append(advice, fmt.Sprintf("Much of %s is left unexplained, in a pattern, and %d starts did no better. Check the equations, the units and the first state.%s",
			list(poor), rivalStarts, r.orPredict()))
	case poor != nil && result.Starts == 1:
		advice = append(advice, fmt.Sprintf("The model follows %s badly. This may be a local minimum: try --starts 16.", list(poor)))
	case result.Starts > 1 && result.Agreed == 1:
		advice = append(advice, "Only one start reached this objective, so more starts may find a lower one.")
	case poor != nil:
		advice = append(advice, fmt.Sprintf("The model follows %s badly from every start. Check the equations, the units and the first state.%s", list(poor), r.orPredict()))
	}
	return advice
}

func (r Report) onUnknowns() (advice []string) {
	if r.Result.Measurements <= len(r.Result.Unknowns) {
		advice = append(advice, "There are no more measurements than unknowns, so a close fit proves nothing.")
	}
	for _, group := range r.Result.Confounded {
		if len(group) == 1 {
			advice = append(advice, fmt.Sprintf("%s has no effect on what was measured, at these values.", group[0]))
		} else {
			advice = append(advice, fmt.Sprintf("The data cannot tell %s apart. Give one of them a known value, or log an experiment that separates them.", list(group)))
		}
	}
	var limited []string
	for _, u := range r.Result.Unknowns {
		if u.Held == estimate.AtMin || u.Held == estimate.AtMax {
			limited = append(limited, u.Name)
		}
	}
	if limited != nil {
		advice = append(advice, fmt.Sprintf("%s ended on a limit. Unless that limit is physical, widen it.", list(limited)))
	}
	return advice
}

func (r Report) onResiduals() (advice []string) {
	if r.poor() != nil || r.timing != nil {
		return nil
	}
	var drifting []string
	worst := 0.0
	for _, c := range r.Result.Columns {
		if c.Autocorrelation > max(0.5, 3/math.Sqrt(float64(c.Measurements))) && c.Explained < 1-1e-9 {
			drifting, worst = append(drifting, c.Name), max(worst, min(c.Autocorrelation, 0.999))
		}
	}
	if drifting != nil {
		// The variance of a mean of first-order autoregressive errors is (1+r)/(1-r) times that of independent ones.
		advice = append(advice, fmt.Sprintf("The residuals of %s drift, so the true uncertainty may be about %.0f times the standard errors.%s",
			list(drifting), math.Sqrt((1+worst)/(1-worst)), r.orPredict()))
	}
	for _, log := range r.Result.Residuals {
		for _, c := range log.Columns {
			if n, row := outliers(c.Values); n > 0 && r.Config.Loss == estimate.Squares && r.Config.Predict == 0 && drifting == nil {
				advice = append(advice, fmt.Sprintf("%s has %s in %s, the worst at t = %.6g. If those are faults, set `loss: huber` under `fit`.",
					c.Name, count(n, "outlier"), log.Name, log.Time[row]))
			}
		}
	}
	return advice
}

// outliers counts the residuals of over ten times the mean size, if they make up
// much of the sum of squares, and returns the row of the greatest.
func outliers(residuals []float64) (n, worst int) {
	var present, sizes, squares, theirs, greatest float64
	for _, v := range residuals {
		if !math.IsNaN(v) {
			present, sizes, squares = present+1, sizes+math.Abs(v), squares+v*v
		}
	}
	for row, v := range residuals {
		if math.Abs(v) > 10*sizes/present {
			if n, theirs = n+1, theirs+v*v; math.Abs(v) > greatest {
				greatest, worst = math.Abs(v), row
			}
		}
	}
	if theirs < squares/3 {
		return 0, 0
	}
	return n, worst
}

func (r Report) onNoise() (advice []string) {
	for _, c := range r.Result.Columns {
		if i := slices.IndexFunc(r.Result.Noise, func(d estimate.Deviation) bool { return d.Name == c.Name }); i >= 0 && r.Result.Noise[i].Value < 0.01*c.RMSE {
			advice = append(advice, fmt.Sprintf("The noise of %s is too small to tell beside the drift. For an estimator, give it at least the sensor's resolution.", c.Name))
		}
	}
	return advice
}

func (r Report) onValidation() (advice []string) {
	if r.Validation == nil {
		return nil
	}
	for _, other := range r.Validation.Columns {
		for _, own := range r.Result.Columns {
			if own.Name == other.Name && other.RMSE > 2*own.RMSE && other.Explained < 1-1e-6 {
				advice = append(advice, fmt.Sprintf("The error in %s is %.3g times as great in validation. The model may not carry over to other conditions.",
					own.Name, other.RMSE/own.RMSE))
			}
		}
	}
	return advice
}

func list(names []string) string {
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}
