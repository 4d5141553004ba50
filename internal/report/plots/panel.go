package plots

import (
	"fmt"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The colours stay apart for colour-blind readers, and the dashes do in grey print.
var (
	paper = color.White
	ink   = color.Gray{Y: 0x20}
	faint = color.Gray{Y: 0xe8}

	strokes = [...]draw.LineStyle{
		Line:     {Color: color.RGBA{0x00, 0x72, 0xb2, 0xff}, Width: 1.4},
		Steps:    {Color: color.RGBA{0x00, 0x8a, 0x64, 0xff}, Width: 1.2},
		Target:   {Color: color.Gray{Y: 0x40}, Width: 0.9, Dashes: []vg.Length{5, 3}},
		Estimate: {Color: color.RGBA{0xe6, 0x9f, 0x00, 0xff}, Width: 1},
		limit:    {Color: color.RGBA{0xd0, 0x30, 0x20, 0xff}, Width: 1, Dashes: []vg.Length{1.5, 2}},
	}
)

// dot is the mark for one of n points.
func dot(n int) draw.GlyphStyle {
	s := draw.GlyphStyle{Color: color.Gray{Y: 0x90}, Radius: 2, Shape: draw.CircleGlyph{}}
	if n > 120 {
		s.Radius = 1
	}
	return s
}

func (panel Panel) plot(from, to float64) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = panel.Title, sans(11), 2
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = faint, faint
	p.Add(grid)

	var data extent
	for _, s := range panel.Series {
		data.add(s.Y...)
	}
	shown := data
	var beyond []string
	for _, y := range panel.Limits {
		switch {
		case !drawable(y):
		case data.near(y):
			shown.add(y)
			p.Add(curve{X: []float64{from, to}, Y: []float64{y, y}, Role: limit})
		default:
			beyond = append(beyond, fmt.Sprintf("%.4g", y))
		}
	}
	if len(beyond) == 1 {
		p.Title.Text += "  (limit " + beyond[0] + " is off the scale)"
	} else if len(beyond) > 1 {
		p.Title.Text += "  (limits " + strings.Join(beyond, ", ") + " are off the scale)"
	}
	for _, s := range panel.Series {
		p.Add(curve(s))
	}
	p.X.Min, p.X.Max = from, to
	p.Y.Min, p.Y.Max = shown.padded(0.06)
	p.X.Tick.Marker, p.Y.Tick.Marker = ticks(7), ticks(5)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Tick.Label.Font, axis.Tick.Length, axis.Padding = sans(9), 3, 0
	}
	return p
}

// curve draws a Series.
type curve Series

// Plot implements plot.Plotter.
func (s curve) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	var run []vg.Point
	flush := func() {
		if s.Role == Points {
			for _, point := range run {
				c.DrawGlyph(dot(len(s.X)), point)
			}
		} else if len(run) > 1 {
			// The time to rasterize a path grows with the square of how often it crosses a row of pixels.
			const piece = 100
			for from := 0; from < len(run)-1; from += piece {
				c.StrokeLines(strokes[s.Role], run[from:min(from+piece+1, len(run))])
			}
		} else if len(run) == 1 {
			c.DrawGlyph(draw.GlyphStyle{Color: strokes[s.Role].Color, Radius: 1.5, Shape: draw.CircleGlyph{}}, run[0])
		}
		run = run[:0]
	}
	for _, i := range Series(s).thinned() {
		if !drawable(s.X[i]) || !drawable(s.Y[i]) {
			if s.Role != Points {
				flush()
			}
			continue
		}
		point := vg.Point{X: x(s.X[i]), Y: y(s.Y[i])}
		if s.Role == Steps && len(run) > 0 {
			run = append(run, vg.Point{X: point.X, Y: run[len(run)-1].Y})
		}
		run = append(run, point)
	}
	flush()
}

// thinned returns the indices to draw. Of a long series it keeps the least and the greatest value
// in each stretch narrower than a pixel, so that no spike is lost. Dots also keep two that are
// chosen blindly, or they would show only the outline of a cloud.
func (s Series) thinned() []int {
	const stretches = 2000
	n := min(len(s.X), len(s.Y))
	width := (n + stretches - 1) / stretches
	var keep []int
	for start := 0; start < n; start += width {
		low, high := start, start
		for i := start; i < min(start+width, n); i++ {
			if s.Y[i] < s.Y[low] || !drawable(s.Y[low]) {
				low = i
			}
			if s.Y[i] > s.Y[high] || !drawable(s.Y[high]) {
				high = i
			}
		}
		keep = append(keep, low, high)
		for _, from := range []int{start, min(start+width/2, n)} {
			if i := slices.IndexFunc(s.Y[from:min(start+width, n)], drawable); i >= 0 && s.Role == Points {
				keep = append(keep, from+i)
			}
		}
	}
	slices.Sort(keep)
	return slices.Compact(keep)
}
