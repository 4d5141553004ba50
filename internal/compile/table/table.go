// Package table interpolates between points in one or two dimensions.
//
// A table is a polynomial on each piece of its grid, with one column for each
// coefficient. In a graph, a lookup is then a search without branches and a few
// fetches, and its derivatives are those of the polynomial.
package table

import (
	"errors"
	"fmt"
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
)

// MaxValues bounds the values of all of a model's tables together.
const MaxValues = 250_000

// Order is the number of coefficients of a piece, along one argument.
type Order int

// The orders.
const (
	Hold   Order = 1
	Linear Order = 2
	Cubic  Order = 4
)

// Table is a function of one or two arguments. It never changes.
type Table struct {
	axes         []*axis
	order        int
	coefficients []*expr.Column // by the power of the first argument, then of the second
}

// New returns the table with a list of points for each argument, and values in rows, one for each point of the first.
// Periods may be short, and one of 0 is none. An error speaks of the keys of a problem file.
func New(points [][]float64, values []float64, order Order, periods []float64) (*Table, error) {
	if err := check(points, values, periods); err != nil {
		return nil, err
	}
	t := &Table{order: int(order)}
	grids, width := [][]float64{values}, len(values)
	for i, at := range points {
		period := 0.0
		if i < len(periods) {
			period = periods[i]
		}
		a, err := newAxis(at, order, period)
		if err != nil {
			return nil, err
		}
		// Each pass takes lines along the first index to coefficients, and moves that index last.
		lines := width / len(at)
		var expanded [][]float64
		for _, grid := range grids {
			powers, err := a.expand(grid, lines)
			if err != nil {
				return nil, err
			}
			expanded = append(expanded, powers...)
		}
		t.axes, grids, width = append(t.axes, a), expanded, lines*a.pieces
	}
	for _, grid := range grids {
		if !float.AllFinite(grid...) {
			return nil, errors.New("its slopes overflow; are two points almost equal?")
		}
		t.coefficients = append(t.coefficients, &expr.Column{Values: grid})
	}
	return t, nil
}

func check(points [][]float64, values, periods []float64) error {
	if len(points) < 1 || len(points) > 2 {
		return fmt.Errorf("`at` needs the points of one argument or of two, but has %d lists", len(points))
	}
	if len(periods) > len(points) {
		return fmt.Errorf("`period` has %d entries, and needs one for each argument", len(periods))
	}
	size := 1.0
	for _, at := range points {
		if size *= float64(len(at)); len(at) < 2 {
			return fmt.Errorf("`at` needs at least 2 points, but has %d", len(at))
		}
		if i := Unsorted(at); i > 0 {
			return fmt.Errorf("the points must rise, but point %d is %v, after %v; sort them, and give each once", i+1, at[i], at[i-1])
		}
		if !float.Finite(at[len(at)-1] - at[0]) {
			return errors.New("the points must be finite")
		}
	}
	if float64(len(values)) != size {
		return fmt.Errorf("`values` needs one number for each point: %.0f, not %d", size, len(values))
	}
	if !float.AllFinite(values...) {
		return errors.New("the values must be finite")
	}
	return nil
}

// Unsorted returns the index of the first point that is not above the one before it, or 0.
func Unsorted(points []float64) int {
	for i := 1; i < len(points); i++ {
		if !(points[i] > points[i-1]) {
			return i
		}
	}
	return 0
}

// Arity returns the number of arguments.
func (t *Table) Arity() int { return len(t.axes) }

// Eval returns the value at x, or at x and y. It does not allocate.
func (t *Table) Eval(x, y float64) float64 {
	piece, dx := t.axes[0].locate(x)
	inner, dy := 1, 0.0
	if len(t.axes) == 2 {
		var j int
		j, dy = t.axes[1].locate(y)
		piece, inner = piece*t.axes[1].pieces+j, t.order
	}
	var sum, row float64
	for k := len(t.coefficients) - 1; k >= 0; k-- {
		if row = row*dy + t.coefficients[k].Values[piece]; k%inner == 0 {
			sum, row = sum*dx+row, 0
		}
	}
	if math.IsNaN(dx + dy) {
		return math.NaN()
	}
	return sum
}

// Node is Eval in a graph.
func (t *Table) Node(g *expr.Graph, x, y expr.Node) expr.Node {
	piece, dx := t.axes[0].locateNode(g, x)
	inner, dy := 1, expr.Zero
	if len(t.axes) == 2 {
		var j expr.Node
		j, dy = t.axes[1].locateNode(g, y)
		piece, inner = g.MulAdd(piece, g.Const(float64(t.axes[1].pieces)), j), t.order
	}
	var sum, row expr.Node
	for k := len(t.coefficients) - 1; k >= 0; k-- {
		if row = g.MulAdd(row, dy, g.Fetch(t.coefficients[k], piece)); k%inner == 0 {
			sum, row = g.MulAdd(sum, dx, row), expr.Zero
		}
	}
	if t.order == int(Hold) { // no arithmetic passes on an argument that is NaN
		return g.Select(g.Binary(expr.Less, g.Add(dx, dy), g.Const(math.Inf(1))), sum, g.Const(math.NaN()))
	}
	return sum
}
