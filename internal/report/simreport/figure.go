package simreport

import (
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/report/plots"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/sim"
)

// maxPanels keeps the picture of a large plant to a size that can be viewed.
const maxPanels = 60

func isInput(s sim.Series) bool     { return s.Kind == model.Input }
func isParameter(s sim.Series) bool { return s.Kind == model.Param }

func limitsOf(s sim.Series) []float64 {
	var limits []float64
	for _, limit := range []float64{s.Min, s.Max} {
		if !math.IsInf(limit, 0) {
			limits = append(limits, limit)
		}
	}
	return limits
}

// figure has a panel for each variable, since each has its own unit. The inputs come last.
func figure(r *sim.Result) plots.Figure {
	f := plots.Figure{Title: fmt.Sprintf("%s: closed-loop cost %.6g", r.Name, r.Cost), XLabel: "time"}
	series := slices.DeleteFunc(slices.Clone(r.Trace.Series), func(s sim.Series) bool {
		return isParameter(s) && s.Estimate == nil && len(s.Values) > 0 && slices.Min(s.Values) == slices.Max(s.Values)
	})
	if len(series) > maxPanels {
		f.Title += fmt.Sprintf(" (%d of %d variables; --trace has every state)", maxPanels, len(series))
		slices.SortStableFunc(series, first(func(s sim.Series) bool { return s.Target != nil }))
		slices.SortStableFunc(series, first(func(s sim.Series) bool { return limitsOf(s) != nil }))
		slices.SortStableFunc(series, first(isInput))
		series = series[:maxPanels]
	}
	slices.SortStableFunc(series, first(func(s sim.Series) bool { return !isInput(s) }))
	for _, s := range series {
		panel := plots.Panel{Title: s.Name, Limits: limitsOf(s)}
		add := func(label string, y []float64, role plots.Role) {
			if y != nil {
				panel.Series = append(panel.Series, plots.Series{Label: label, X: r.Trace.T, Y: y, Role: role})
			}
		}
		add("measured", s.Measured, plots.Points)
		if isInput(s) {
			add("input", s.Values, plots.Steps)
		} else {
			add("plant", s.Values, plots.Line)
		}
		add("estimate", s.Estimate, plots.Estimate)
		if !isInput(s) || slices.ContainsFunc(s.Target, func(v float64) bool { return v != 0 }) {
			add("target", s.Target, plots.Target)
		}
		f.Panels = append(f.Panels, panel)
	}
	return f
}

// first orders the series that pass a test before the others.
func first(test func(sim.Series) bool) func(a, b sim.Series) int {
	return func(a, b sim.Series) int {
		switch {
		case test(a) == test(b):
			return 0
		case test(a):
			return -1
		}
		return 1
	}
}
