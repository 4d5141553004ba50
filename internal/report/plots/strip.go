package plots

import (
	"image"
	"image/color"
	"image/png"
	"io"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// WriteStrip draws the panels side by side, with no title or legend, as a PNG small enough for a page of many.
func WriteStrip(w io.Writer, panels []Panel) error {
	const width, height = 600, 112 // in points
	canvas := vgimg.NewWith(vgimg.UseWH(vg.Length(width), vg.Length(height)), vgimg.UseDPI(108))
	tiles := draw.Tiles{Rows: 1, Cols: len(panels), PadX: 16, PadTop: 4, PadBottom: 4, PadLeft: 4, PadRight: 8}
	from, to := Figure{Panels: panels}.timeRange()
	for i, panel := range panels {
		panel.plot(from, to).Draw(tiles.At(draw.New(canvas), i, 0))
	}
	full := canvas.Image()
	small := image.NewPaletted(full.Bounds(), tints())
	for y := range full.Bounds().Dy() {
		for x := range full.Bounds().Dx() {
			small.Set(x, y, full.At(x, y))
		}
	}
	return (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(w, small)
}

// tints returns each colour in use, with the few blends into the paper that smooth edges need.
func tints() color.Palette {
	const blends = 5
	palette := color.Palette{paper, faint, color.Gray{Y: 0xf6}} // grid lines are thinner than a pixel
	for _, c := range []color.Color{ink, strokes[Line].Color, strokes[Steps].Color, strokes[Estimate].Color, strokes[limit].Color} {
		r, g, b, _ := c.RGBA()
		for share := uint32(1); share <= blends; share++ {
			blend := func(v uint32) uint8 { return uint8(0xff - (0xff-v>>8)*share/blends) }
			palette = append(palette, color.RGBA{blend(r), blend(g), blend(b), 0xff})
		}
	}
	return palette
}
