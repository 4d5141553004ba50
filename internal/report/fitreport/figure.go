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
		f.Panels = append(f.Panels, r.panels(log, r.Result.Curves[l], r.Result.Residuals[l], "")...)
	}
	for l, log := range r.Others {
		if r.Validation == nil {
			break
		}
		f.Panels = append(f.Panels, r.panels(log, r.Validation.Curves[l], r.Validation.Residuals[l], " (validation)")...)
	}
	if len(f.Panels) > maxPanels {
		f.Title += fmt.Sprintf(" (the first %d of %d panels)", maxPanels, len(f.Panels))
		f.Panels = f.Panels[:maxPanels]
	}
	return f
}

func (r Report) panels(log, curve, residuals estimate.Log, remark string) (panels []plots.Panel) {
	where := ""
	if len(r.Logs)+len(r.Others) > 1 {
		where = " in " + filepath.Base(log.Name) + remark
	}
	ends := []float64{log.Time[0], log.Time[len(log.Time)-1]}
	for _, c := range residuals.Columns {
		whole := plots.Panel{Title: c.Name + where, Series: []plots.Series{
			{Label: "measured", X: log.Time, Y: values(log, c.Name), Role: plots.Points},
			{Label: "model", X: curve.Time, Y: values(curve, c.Name), Role: plots.Line},
		}}
		panels = append(panels, whole,
			plots.Panel{Title: c.Name + ": model − measured", Series: []plots.Series{
				{X: log.Time, Y: c.Values, Role: plots.Points},
				{X: ends, Y: []float64{0, 0}, Role: plots.Target},
			}})
		const crowded, shown = 80, 12
		if n := swings(values(curve, c.Name)); n > crowded {
			span := (ends[1] - ends[0]) * shown / float64(n)
			panels = append(panels, zoom(whole, c.Name+": the start", ends[0], ends[0]+span), zoom(whole, c.Name+": the end", ends[1]-span, ends[1]))
		}
	}
	for _, name := range r.Config.Model.Inputs() {
		held := slices.Clone(values(log, name))
		for row := 1; row < len(held); row++ {
			if math.IsNaN(held[row]) {
				held[row] = held[row-1]
			}
		}
		panels = append(panels, plots.Panel{Title: name + where, Series: []plots.Series{{Label: "input", X: log.Time, Y: held, Role: plots.Steps}}})
	}
	if len(panels)%2 == 1 && where != "" {
		panels = append(panels, plots.Panel{}) // so that the next log starts a row
	}
	return panels
}

func values(log estimate.Log, name string) []float64 {
	return log.Columns[slices.IndexFunc(log.Columns, func(c estimate.Column) bool { return c.Name == name })].Values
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
