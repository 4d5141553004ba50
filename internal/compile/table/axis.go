package table

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sort"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
)

// fewPieces is the most for which comparing with every point beats a search.
const fewPieces = 8

// axis is the points of one argument. With a period, the last is one period after the first.
type axis struct {
	points *expr.Column
	given  int // how many of the points have values of their own
	order  Order
	period float64
	pieces int

	// The search: equal buckets, each with the first piece that reaches into it, and then bisection.
	scale   float64 // buckets in one unit
	buckets *expr.Column
	ahead   []*expr.Column // at [k][i], the start of piece i + 2^k
}

func newAxis(points []float64, order Order, period float64) (*axis, error) {
	a := &axis{given: len(points), order: order, period: period}
	points = slices.Clone(points)
	first, last := points[0], points[len(points)-1]
	const rounding = 1e-9
	switch gap := first + period - last; {
	case period == 0:
	case period < 0 || !float.Finite(period):
		return nil, fmt.Errorf("`period` must be above 0 and finite, but is %v", period)
	case gap < -rounding*period:
		return nil, fmt.Errorf("the points span %v, which is more than the `period` of %v; give those of one period", last-first, period)
	case gap > rounding*period:
		points = append(points, first+period)
	}
	a.points, a.pieces = &expr.Column{Values: points}, len(points)-1
	if order == Hold && period == 0 {
		a.pieces++ // the last value holds from its point on
	}
	if a.pieces > fewPieces {
		a.prepareSearch()
	}
	return a, nil
}

func (a *axis) ends() (first, last float64) {
	return a.points.Values[0], a.points.Values[len(a.points.Values)-1]
}

// piece returns the last that starts at or before x, or the first.
func (a *axis) piece(x float64) int {
	return sort.Search(a.pieces-1, func(i int) bool { return x < a.points.Values[i+1] })
}

func (a *axis) prepareSearch() {
	first, last := a.ends()
	count := 2 * a.pieces
	a.scale, a.buckets = float64(count)/(last-first), &expr.Column{Values: make([]float64, count+2)}
	// Rounding may put an argument into a neighbour of its bucket.
	slack := 1e-6/a.scale + 1e-14*max(math.Abs(first), math.Abs(last))
	most := 0
	for b := range a.buckets.Values {
		from := a.piece(first + float64(b)/a.scale - slack)
		a.buckets.Values[b], most = float64(from), max(most, a.piece(first+float64(b+1)/a.scale+slack)-from)
	}
	starts := slices.Concat(a.points.Values[:a.pieces], slices.Repeat([]float64{math.Inf(1)}, most))
	for k := range bits.Len(uint(most)) {
		a.ahead = append(a.ahead, &expr.Column{Values: starts[1<<k:][:a.pieces]})
	}
}

// locate returns the piece that x falls in, and how far into it.
func (a *axis) locate(x float64) (piece int, offset float64) {
	first, last := a.ends()
	if a.period > 0 {
		x = math.FMA(-a.period, math.Floor((x-first)/a.period), x)
	} else {
		x = min(max(x, first), last)
	}
	piece = a.piece(x)
	return piece, x - a.points.Values[piece]
}

// locateNode is locate in a graph.
func (a *axis) locateNode(g *expr.Graph, x expr.Node) (piece, offset expr.Node) {
	less := func(a, b expr.Node) expr.Node { return g.Binary(expr.Less, a, b) }
	from, to := a.ends()
	first, last, period := g.Const(from), g.Const(to), g.Const(a.period)
	if a.period > 0 {
		x = g.Sub(x, g.Mul(period, g.Binary(expr.Quotient, g.Sub(x, first), period)))
	} else { // not Min and Max, which have no slope at the ends: an input that starts at one must see a way in
		x = g.Select(less(x, first), first, x)
		x = g.Select(less(last, x), last, x)
	}
	if a.buckets == nil {
		piece = g.Const(float64(a.pieces - 1))
		for _, start := range a.points.Values[1:a.pieces] {
			piece = g.Sub(piece, less(x, g.Const(start)))
		}
	} else {
		piece = g.Fetch(a.buckets, g.Binary(expr.Quotient, g.Mul(g.Sub(x, first), g.Const(a.scale)), expr.One))
		for k, starts := range slices.Backward(a.ahead) {
			piece = g.Select(less(x, g.Fetch(starts, piece)), piece, g.Add(piece, g.Const(float64(int(1)<<k))))
		}
	}
	return piece, g.Sub(x, g.Fetch(a.points, piece))
}

// expand takes a grid with a row for each given point and a column for each line. It returns
// one for each power, with a row for each line and a column for each piece.
func (a *axis) expand(grid []float64, lines int) ([][]float64, error) {
	powers := make([][]float64, a.order)
	for k := range powers {
		powers[k] = make([]float64, lines*a.pieces)
	}
	x := a.points.Values
	y, size := make([]float64, len(x)), max(slices.Max(grid), -slices.Min(grid))
	for line := range lines {
		for i := range y {
			y[i] = grid[i%a.given*lines+line]
		}
		copy(powers[0][line*a.pieces:], y[:a.pieces])
		if a.order == Hold {
			continue
		}
		chords := powers[1][line*a.pieces:][:a.pieces]
		for i := range chords {
			chords[i] = (y[i+1] - y[i]) / (x[i+1] - x[i])
		}
		if a.order == Linear {
			continue
		}
		if a.period > 0 && math.Abs(y[0]-y[a.pieces]) > 1e-6*size {
			return nil, fmt.Errorf("its last point is one period after its first, so a cubic needs the same value at both; leave out the point %v", x[a.pieces])
		}
		slopes := splineSlopes(x, chords, a.period > 0)
		for i, chord := range chords {
			h, at := x[i+1]-x[i], line*a.pieces+i
			bend := (slopes[i] + slopes[i+1] - 2*chord) / h
			powers[1][at], powers[2][at], powers[3][at] = slopes[i], (chord-slopes[i])/h-bend, bend/h
		}
	}
	return powers, nil
}
