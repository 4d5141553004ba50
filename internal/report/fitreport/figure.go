package fitreport

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/report/plots"
)

// maxPanels keeps a picture of many logs or columns to a size that can be opened.
const maxPanels = 80

// Figure draws each measured column with the model over it and its residuals
// beside it, close-ups of a crowded one, and then the inputs.
func (r Report) Figure() plots.Figure {
	f := plots.Figure{Title: fmt.Sprintf("%s: rmse %.4g", r.Name, r.Result.RMSE), XLabel: "time", Columns: 2, OwnTimes: true}
	for l, log := range r.Logs {
		f.Panels = append(f.Panels, r.panels(log, &r.Result.Score, r.Result.FreeRun, l, "")...)
	}
	others := r.Others
	if r.Result.Holdout != nil {
		others = r.Logs
	}
	for l, log := range others {
		if r.Validation != nil && len(r.Validation.Residuals[l].Time) > 0 {
			f.Panels = append(f.Panels, r.panels(log, r.Validation, nil, l, " (validation)")...)
		}
	}
	if len(f.Panels[len(f.Panels)-1].Series) == 0 {
		f.Panels = f.Panels[:len(f.Panels)-1]
	}
	if len(f.Panels) > maxPanels {
		f.Title += fmt.Sprintf(" (the first %d of %d panels)", maxPanels, len(f.Panels))
		f.Panels = f.Panels[:maxPanels]
	}
	return f
}

// panels draws log number l of a score. With predictions, free is the score of the free run.
func (r Report) panels(log estimate.Log, score, free *estimate.Score, l int, remark string) (panels []plots.Panel) {
	where, label := remark, "model"
	if len(r.Logs)+len(r.Others) > 1 {
		where = " in " + filepath.Base(log.Name) + remark
	}
	if r.Config.Predict > 0 {
		label = "predicted"
	}
	curve, residuals := score.Curves[l], score.Residuals[l]
	first, _ := slices.BinarySearch(log.Time, residuals.Time[0])
	ends := []float64{residuals.Time[0], residuals.Time[len(residuals.Time)-1]}
	for _, c := range residuals.Columns {
		name := r.compared(c.Name)
		whole := plots.Panel{Title: name + where, Series: []plots.Series{
			{Label: "measured", X: residuals.Time, Y: r.values(log, c.Name)[first:][:len(c.Values)], Role: plots.Points},
			{Label: "model", X: curve.Time, Y: r.values(curve, c.Name), Role: plots.Line},
		}}
		panels = append(panels, whole, plots.Panel{Title: name + ": " + label + " − measured", Series: slices.Concat(
			[]plots.Series{{X: residuals.Time, Y: c.Values, Role: plots.Points}, {X: ends, Y: []float64{0, 0}, Role: plots.Target}},
			quantiles(residuals.Time, c.Values))})
		const crowded, shown = 80, 12
		if n := swings(whole.Series[1].Y); n > crowded {
			span := (ends[1] - ends[0]) * shown / float64(n)
			panels = append(panels, zoom(whole, name+": the start", ends[0], ends[0]+span), zoom(whole, name+": the end", ends[1]-span, ends[1]))
		}
		if free != nil {
			panels = append(panels, plots.Panel{Title: name + ": free run", Series: []plots.Series{
				whole.Series[0], {X: free.Curves[l].Time, Y: r.values(free.Curves[l], c.Name), Role: plots.Line},
			}}, plots.Panel{Title: name + ": free run − measured", Series: []plots.Series{
				{X: residuals.Time, Y: column(free.Residuals[l], c.Name), Role: plots.Points}, {X: ends, Y: []float64{0, 0}, Role: plots.Target},
			}})
		}
	}
	for _, name := range r.Config.Model.Inputs() {
		panels = append(panels, zoom(plots.Panel{Series: []plots.Series{r.input(log, name)}}, name+where, ends[0], ends[1]))
	}
	if len(panels)%2 == 1 {
		panels = append(panels, plots.Panel{}) // so that the next log starts a row
	}
	return panels
}

func column(log estimate.Log, name string) []float64 {
	return log.Columns[slices.IndexFunc(log.Columns, func(c estimate.Column) bool { return c.Name == name })].Values
}

// values returns a column as it is compared.
func (r Report) values(log estimate.Log, name string) []float64 {
	values := column(log, name)
	if slices.Contains(r.Config.Logarithms, name) {
		values = slices.Clone(values)
		for i, v := range values {
			values[i] = math.Log(v)
		}
	}
	return values
}

// input draws an input between its readings, with no dead time.
func (r Report) input(log estimate.Log, name string) plots.Series {
	var timing estimate.FitInput
	if i := slices.IndexFunc(r.Config.Inputs, func(other estimate.FitInput) bool { return other.Name == name }); i >= 0 {
		timing = r.Config.Inputs[i]
	}
	s, values := plots.Series{Label: "input", X: log.Time, Y: make([]float64, len(log.Time)), Role: plots.Steps}, column(log, name)
	last := -1
	for row, v := range values {
		if math.IsNaN(v) {
			continue
		}
		for k := last + 1; k <= row; k++ {
			switch s.Y[k] = v; {
			case k == row, last < 0 && timing.Before == nil:
			case last < 0:
				s.Y[k] = *timing.Before
			case timing.Between == estimate.BetweenHold:
				s.Y[k] = values[last]
			case timing.Between == estimate.BetweenLinear:
				s.Y[k] = v + (values[last]-v)*(log.Time[row]-log.Time[k])/(log.Time[row]-log.Time[last])
			}
		}
		last = row
	}
	for k := last + 1; k < len(values); k++ {
		s.Y[k] = values[last]
	}
	if timing.Between == estimate.BetweenNext {
		copy(s.Y, s.Y[1:])
	}
	if timing.Between == estimate.BetweenLinear {
		s.Role, s.Label = plots.Line, ""
	}
	return s
}

// quantiles returns the median of many residuals along a log, and the curves that 80% of them lie between.
// Their dots alone would be a solid band, whose edges are the rarest.
func quantiles(times, residuals []float64) []plots.Series {
	const crowded, stretches = 30, 100
	series := []plots.Series{{Label: "10% and 90% of residuals", Role: plots.Estimate}, {Role: plots.Estimate}, {Role: plots.Line}}
	width, drawn := (times[len(times)-1]-times[0])/stretches, 0
	var values []float64
	for k, row := 0.5, 0; k < stretches; k++ {
		middle := times[0] + k*width
		for values = values[:0]; row < len(times) && times[row] <= middle+width/2; row++ {
			if !math.IsNaN(residuals[row]) {
				values = append(values, residuals[row])
			}
		}
		slices.Sort(values)
		for i, share := range []float64{0.1, 0.9, 0.5} {
			y := math.NaN()
			if len(values) >= crowded {
				y, drawn = stat.Quantile(share, stat.Empirical, values, nil), drawn+1
			}
			series[i].X, series[i].Y = append(series[i].X, middle), append(series[i].Y, y)
		}
	}
	if drawn < len(series)*stretches/2 {
		return nil
	}
	return series
}

// swings counts how often a curve crosses its mean. Many make it a solid block on the page.
func swings(y []float64) (n int) {
	mean := stat.Mean(y, nil)
	for i := 1; i < len(y); i++ {
		if y[i-1] < mean != (y[i] < mean) {
			n++
		}
	}
	return n
}

func zoom(whole plots.Panel, title string, from, to float64) plots.Panel {
	part := plots.Panel{Title: title}
	for _, s := range whole.Series {
		first, _ := slices.BinarySearch(s.X, from)
		last, _ := slices.BinarySearch(s.X, to)
		last = min(last+1, len(s.X))
		s.X, s.Y = s.X[first:last], s.Y[first:last]
		part.Series = append(part.Series, s)
	}
	return part
}
