package riccati

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// In one step, a state of a chain, a rod or a column reaches only its neighbours. From bandedFrom
// states on, the Jacobian is taken in strips of columns, each without the zeros above and below it.
const bandedFrom, stripWidth = 24, 12

// strip is some columns of a Jacobian, which are zero outside the rows [first, end).
type strip struct{ column, width, first, end int }

func newStrips(s *ocp.Shape) (strips []strip) {
	for j := 0; j < s.Size && s.States >= bandedFrom; j += stripWidth {
		strips = append(strips, strip{column: j, width: min(stripWidth, linalg.Pad(s.Size)-j)})
	}
	return strips
}

// measure finds each strip's rows in f. It reads f in the order of its storage, which may be far from the cache.
func (d *dense) measure(f []float64) {
	n, stride := d.m.States, d.m.Width
	for l := range d.strips {
		d.strips[l].first, d.strips[l].end = n-1, 0
	}
	for turn := range n {
		i := (turn + n - 1) % n // the last row first: a full strip is then known after two
		for l := range d.strips {
			s, bits := &d.strips[l], uint64(0)
			if s.first <= i && i < s.end {
				continue
			}
			for row := f[i*stride+s.column:][:s.width]; len(row) >= 4; row = row[4:] {
				bits |= math.Float64bits(row[0]) | math.Float64bits(row[1]) | math.Float64bits(row[2]) | math.Float64bits(row[3])
			}
			if bits<<1 != 0 { // not a zero of either sign
				s.first, s.end = min(s.first, i), max(s.end, i+1)
			}
		}
	}
	for l := range d.strips {
		d.strips[l].end = max(d.strips[l].end, d.strips[l].first+1)
	}
}

// pullBack sets the lower triangle of hessian to f' hessian f.
func (d *dense) pullBack(f []float64) {
	m, h := d.m, d.hessian
	nx, w := m.States, m.Width
	if d.strips == nil {
		linalg.Mul(d.product, w, h, w, 1, f, w, nx, linalg.Pad(m.Size), nx)
		linalg.MulLower(h, w, f, 1, w, d.product, w, m.Size, linalg.Pad(m.Size), nx)
		return
	}
	d.measure(f)
	top := nx // the first row that this strip or a later one meets
	for i := len(d.strips) - 1; i >= 0; i-- {
		s := &d.strips[i]
		top = min(top, s.first)
		linalg.Mul(d.product[top*w+s.column:], w, h[top*w+s.first:], w, 1, f[s.first*w+s.column:], w, nx-top, s.width, s.end-s.first)
	}
	for _, s := range d.strips {
		rows := min(s.width, m.Size-s.column)
		linalg.Mul(h[s.column*w:], w, f[s.first*w+s.column:], 1, w, d.product[s.first*w:], w, rows, s.column+s.width, s.end-s.first)
	}
}
