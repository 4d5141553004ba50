package plots

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
)

// Role decides how a series is drawn.
type Role uint8

// The roles.
const (
	Line     Role = iota // a solid curve
	Steps                // a value held until the next
	Target               // a dashed curve
	Estimate             // a thin curve in a second colour
	Points               // dots, as for measurements
	limit                // a panel's Limits
)

// Series is one curve. Values that are not finite leave a gap.
type Series struct {
	Label string // for the figure's legend; may be empty
	X, Y  []float64
	Role  Role
}

// Panel is one pair of axes. Later series are drawn over earlier ones. With no series, it is a gap in the grid.
type Panel struct {
	Title  string
	Series []Series
	Limits []float64 // horizontal lines; one far from the data is named in the title instead
}

// Figure is a grid of panels, filled row by row, with one legend.
type Figure struct {
	Title, XLabel string
	Panels        []Panel
	Columns       int  // 0 picks a number that suits the panels
	OwnTimes      bool // each panel spans its own times, not those of all
}

// CheckPath reports whether a figure could be saved at path.
func CheckPath(path string) error {
	if format := formatOf(path); format != ".png" && format != ".svg" {
		return fmt.Errorf("cannot draw %s: the name must end in .png or .svg", path)
	}
	return nil
}

func formatOf(path string) string { return strings.ToLower(filepath.Ext(path)) }

// The layout, in points.
const (
	header = 46
	footer = 24
	margin = 12
)

// Save draws the figure to path, in the format that its extension names.
func (f Figure) Save(path string) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	if len(f.Panels) == 0 {
		return fmt.Errorf("cannot draw %s: there is nothing to show", path)
	}
	columns, rows := f.grid()
	width, height := vg.Length(max(720, 330*columns)), vg.Length(130*rows+header+footer)
	if rows < 3 {
		height += vg.Length(50 * rows)
	}
	var canvas vg.CanvasWriterTo = vgsvg.New(width, height)
	if formatOf(path) == ".png" {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))}
	}
	f.draw(draw.New(canvas))
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := canvas.WriteTo(w)
		return err
	})
}

func (f Figure) grid() (columns, rows int) {
	n := len(f.Panels)
	if columns = f.Columns; columns <= 0 {
		columns = int(math.Ceil(math.Sqrt(float64(n) / 4)))
	}
	return columns, (n + columns - 1) / columns
}

func (f Figure) draw(c draw.Canvas) {
	c.SetColor(paper)
	c.Fill(c.Path())
	c.FillText(style(13, draw.XLeft), vg.Point{X: c.Min.X + margin, Y: c.Max.Y - 16}, f.Title)
	c.FillText(style(10, draw.XCenter), vg.Point{X: c.Center().X, Y: c.Min.Y + footer/2}, f.XLabel)
	f.drawLegend(c)

	columns, rows := f.grid()
	from, to := f.timeRange()
	grid := make([][]*plot.Plot, rows)
	for row := range grid {
		grid[row] = make([]*plot.Plot, columns)
	}
	for i, panel := range f.Panels {
		if f.OwnTimes {
			from, to = Figure{Panels: []Panel{panel}}.timeRange()
		}
		if len(panel.Series) > 0 {
			grid[i/columns][i%columns] = panel.plot(from, to)
		}
	}
	tiles := draw.Tiles{Rows: rows, Cols: columns, PadX: 16, PadY: 8,
		PadTop: header, PadBottom: footer, PadLeft: margin, PadRight: margin}
	canvases := plot.Align(grid, tiles, c)
	for i := range f.Panels {
		if p := grid[i/columns][i%columns]; p != nil {
			p.Draw(canvases[i/columns][i%columns])
		}
	}
}

// drawLegend lists each label once, in a row under the title.
func (f Figure) drawLegend(c draw.Canvas) {
	at := vg.Point{X: c.Min.X + margin, Y: c.Max.Y - 35}
	seen := map[string]bool{"": true}
	entry := func(label string, role Role) {
		if seen[label] {
			return
		}
		seen[label] = true
		if role == Points {
			c.DrawGlyph(dot(0), vg.Point{X: at.X + 16, Y: at.Y})
		} else {
			c.StrokeLine2(strokes[role], at.X, at.Y, at.X+22, at.Y)
		}
		s := style(10, draw.XLeft)
		c.FillText(s, vg.Point{X: at.X + 27, Y: at.Y}, label)
		at.X += 45 + s.Width(label)
	}
	limits := false
	for _, panel := range f.Panels {
		for _, s := range panel.Series {
			entry(s.Label, s.Role)
		}
		limits = limits || len(panel.Limits) > 0
	}
	if limits {
		entry("limit", limit)
	}
}

func (f Figure) timeRange() (from, to float64) {
	var e extent
	for _, panel := range f.Panels {
		for _, s := range panel.Series {
			e.add(s.X...)
		}
	}
	return e.padded(0)
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func style(size vg.Length, align text.XAlignment) text.Style {
	return text.Style{Color: ink, Font: sans(size), XAlign: align, YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
}
