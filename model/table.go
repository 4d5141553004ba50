package model

import (
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/table"
)

// Table is a function that is given by its values at points. Expressions call it by its name.
type Table struct {
	Name string

	// At holds the rising points of each argument: one list, or two.
	At [][]float64

	// Values has one number for each point. With two arguments it is a row for
	// each point of the first, one row after another.
	Values []float64

	Between Interpolation

	// Period, if it has an entry above 0 for an argument, makes the table repeat
	// along that one. Otherwise the end values hold past the ends.
	Period []float64
}

// Interpolation is how a [Table] goes from one point to the next.
type Interpolation uint8

// The interpolations.
const (
	Linear Interpolation = iota
	Hold                 // each value from its point on
	Cubic                // a spline with two continuous derivatives
)

// String returns "linear", "hold" or "cubic".
func (i Interpolation) String() string {
	if i > Cubic {
		return fmt.Sprintf("Interpolation(%d)", uint8(i))
	}
	return [...]string{"linear", "hold", "cubic"}[i]
}

// Func returns the table as a Go function, for a target or a model of Go functions. A table of one argument
// ignores y. The function does not allocate, and is safe for concurrent use.
func (t Table) Func() (func(x, y float64) float64, error) {
	compiled, err := t.compile()
	if err != nil {
		return nil, fmt.Errorf("model: table %s: %w", quote(t.Name), err)
	}
	return compiled.Eval, nil
}

func (t Table) compile() (*table.Table, error) {
	if t.Between > Cubic {
		return nil, fmt.Errorf("unknown %v", t.Between)
	}
	return table.New(t.At, t.Values, [...]table.Order{table.Linear, table.Hold, table.Cubic}[t.Between], t.Period)
}

func cloneTables(tables []Table) []Table {
	tables = slices.Clone(tables)
	for i := range tables {
		t := &tables[i]
		t.At, t.Values, t.Period = slices.Clone(t.At), slices.Clone(t.Values), slices.Clone(t.Period)
		for j := range t.At {
			t.At[j] = slices.Clone(t.At[j])
		}
	}
	return tables
}
