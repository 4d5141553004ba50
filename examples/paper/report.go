package main

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	canvas "gonum.org/v1/plot/vg/draw"
)

// published holds the gradients and the prox calls in the paper's three tables.
var published = map[string]map[string][2]int{
	"bpdn-l1":          {"tr-pg": {24, 270}, "panoc": {78, 52}, "zerofpr": {45, 95}},
	"bpdn-l0":          {"tr-pg": {14, 90}, "panoc": {69, 36}, "zerofpr": {23, 57}},
	"bpdn-cardinality": {"tr-pg": {6, 32}, "panoc": {12, 6}, "zerofpr": {10, 14}},
	"fhn": {
		"tr-pg": {76, 60143}, "tr-r2": {61, 22617}, "r2": {3892, 8891},
		"panoc": {43, 30}, "zerofpr": {422, 421}, "pg": {5010, 5009},
	},
}

func printTable(w io.Writer, p problem, rows []row) {
	const format = "%-16s %10s %10s %8v %8s %6v %9v %7v %8v  %-16s %s\n"
	fmt.Fprintf(w, format, p.name, "f + h", "f", "nonzeros", "to truth", "values", "gradients", "prox", "products",
		"status", "paper's gradients, prox")
	for _, r := range rows {
		theirs := "-"
		if counts, ok := published[p.name][r.Solver]; ok {
			theirs = fmt.Sprintf("%d, %d", counts[0], counts[1])
		}
		fmt.Fprintf(w, format, "  "+r.Solver, fmt.Sprintf("%#.6g", r.Objective), fmt.Sprintf("%#.4g", r.smooth), r.Nonzeros,
			fmt.Sprintf("%.3f", r.distance), r.Evaluations, r.Gradients, r.Prox, r.Products, r.Status, theirs)
	}
	if p.leastSquares != nil {
		fmt.Fprintln(w, "  tr uses the least-squares model here: each of its gradients is a Jacobian, which costs more.")
	}
	fmt.Fprintln(w)
}

// palette has a colour for each solver, chosen to differ for colour-blind readers too.
var palette = []color.RGBA{
	{0, 0, 0, 255}, {0, 114, 178, 255}, {86, 180, 233, 255}, {0, 158, 115, 255},
	{213, 94, 0, 255}, {230, 159, 0, 255}, {204, 121, 167, 255},
}

// draw saves a panel for each problem, in two columns.
func draw(path string, problems []problem, rows []row) error {
	var panels []*plot.Plot
	for _, p := range problems {
		own := slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.Problem != p.name })
		panel, err := convergence(p, own)
		if err != nil {
			return err
		}
		panels = append(panels, panel)
	}
	page, err := canvas.NewFormattedCanvas(28*vg.Centimeter, 20*vg.Centimeter, strings.ToLower(filepath.Ext(path)[1:]))
	if err != nil {
		return err
	}
	const pad = 5 * vg.Millimeter
	tiles := canvas.Tiles{Rows: (len(panels) + 1) / 2, Cols: 2, PadX: pad, PadY: pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	for k, panel := range panels {
		panel.Draw(tiles.At(canvas.New(page), k%2, k/2))
	}
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := page.WriteTo(w)
		return err
	})
}

// convergence plots each solver's gap to the best objective found against the gradients spent.
func convergence(p problem, rows []row) (*plot.Plot, error) {
	const floor = 1e-7
	best, most := math.Inf(1), 2
	for _, r := range rows {
		best, most = min(best, r.Objective), max(most, r.Gradients)
	}
	panel := plot.New()
	panel.Title.Text, panel.X.Label.Text = p.name+": f + h above the best found", "gradients"
	panel.Y.Scale, panel.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
	panel.Legend.Top = true
	panel.X.Tick.Marker = plot.TickerFunc(counts)
	if most > 200 {
		panel.X.Scale, panel.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(decades)
		panel.Legend.Top, panel.Legend.Left = false, true
	}
	for k, r := range rows {
		var points plotter.XYs
		for _, s := range r.history {
			points = append(points, plotter.XY{X: float64(s.gradients), Y: max(s.objective-best, floor)})
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			return nil, err
		}
		line.Color, line.Width = palette[k], vg.Points(1.5)
		if r.Solver == "tr-r2" { // it often runs on top of tr-pg
			line.Dashes = []vg.Length{vg.Points(4), vg.Points(4)}
		}
		panel.Add(line)
		panel.Legend.Add(r.Solver, line)
	}
	panel.X.Min, panel.X.Max = 1, 1.15*float64(most)
	panel.Y.Min, panel.Y.Max = floor, max(panel.Y.Max, 10*floor)
	return panel, nil
}

func decades(from, to float64) (ticks []plot.Tick) {
	for power := int(math.Ceil(math.Log10(from) - 1e-9)); math.Pow10(power) <= to; power++ {
		ticks = append(ticks, plot.Tick{Value: math.Pow10(power), Label: fmt.Sprint(math.Pow10(power))})
	}
	return ticks
}

func counts(_, to float64) (ticks []plot.Tick) {
	every := int(to)/12 + 1
	for count := every; float64(count) <= to; count += every {
		ticks = append(ticks, plot.Tick{Value: float64(count), Label: fmt.Sprint(count)})
	}
	return ticks
}
