package plant

import (
	"math"
	"slices"
)

const (
	// fewestGrouped is the fewest columns for which groups can repay their check.
	fewestGrouped = 12
	// mismatch is the share of a row's change by which the check may miss.
	mismatch = 1e-6
)

// groups lets columns that have no row in common share their evaluations (Curtis, Powell and Reid).
//
// Nobody tells us which entries are zero, and a branch may change that. So the pattern is
// what has been seen so far, and each Jacobian is checked along a direction in which all
// variables move. If that fails, it is taken again column by column, and the pattern grows.
type groups struct {
	rows    int
	pattern []bool     // by column
	members []int32    // the columns, group by group
	ends    []int32    // of each group in members; empty if groups would not pay
	spans   [][2]int32 // of each column: its first row, and the one after its last
	taken   []bool     // for each row
	moves   []float64  // of each variable in the check, in steps
	change  []float64  // of each row along the check's direction, as the Jacobian has it
	size    []float64  // of the terms of that
}

func newGroups(rows, columns int) *groups {
	if columns < fewestGrouped {
		return nil
	}
	// No two variables move by the same number of steps, so an entry in the wrong column shows.
	moves := make([]float64, columns)
	for j := range moves {
		moves[j] = 0.5 + math.Mod(float64(j)*math.Phi, 1)
	}
	return &groups{
		moves: moves,
		rows:  rows, pattern: make([]bool, rows*columns), members: make([]int32, columns), ends: make([]int32, 0, columns/2),
		spans: make([][2]int32, columns), taken: make([]bool, rows), change: make([]float64, rows), size: make([]float64, rows),
	}
}

func (g *groups) rowsOf(column int32) []bool { return g.pattern[int(column)*g.rows:][:g.rows] }

// learn adds the entries of a Jacobian to the pattern, and forms the groups anew if any was missing.
func (g *groups) learn(jacobian []float64, stride int) {
	grown := false
	for j := range int32(len(g.members)) {
		for i, known := range g.rowsOf(j) {
			if !known && jacobian[i*stride+int(j)] != 0 {
				g.rowsOf(j)[i], grown = true, true
			}
		}
	}
	if !grown {
		return
	}
	for j := range g.members {
		rows := g.rowsOf(int32(j))
		first, end := max(slices.Index(rows, true), 0), len(rows)
		for end > first && !rows[end-1] {
			end--
		}
		g.members[j], g.spans[j] = int32(j), [2]int32{int32(first), int32(end)}
	}
	g.ends = g.ends[:0]
	for placed := 0; placed < len(g.members); g.ends = append(g.ends, int32(placed)) {
		if len(g.ends) == cap(g.ends) {
			g.ends = g.ends[:0]
			return
		}
		clear(g.taken)
		for k := placed; k < len(g.members); k++ {
			if column := g.members[k]; g.claim(column) {
				copy(g.members[placed+1:], g.members[placed:k])
				g.members[placed], placed = column, placed+1
			}
		}
	}
}

// claim takes the rows of a column, unless one is taken.
func (g *groups) claim(column int32) bool {
	for i, used := range g.rowsOf(column) {
		if used && g.taken[i] {
			return false
		}
	}
	for i, used := range g.rowsOf(column) {
		g.taken[i] = g.taken[i] || used
	}
	return true
}

// grouped writes the entries of the pattern to dst, and reports whether they are the whole Jacobian.
func (d *differences) grouped(dst []float64, stride int) bool {
	g, start := d.groups, int32(0)
	clear(g.change)
	clear(g.size)
	for _, end := range g.ends {
		for i := range d.owners {
			d.owners[i] = -1
		}
		for _, j := range g.members[start:end] {
			for i, rows := g.spans[j][0], g.rowsOf(j); i < g.spans[j][1]; i++ {
				if rows[i] {
					d.owners[i] = j
				}
			}
		}
		d.columns(dst, stride, g.members[start:end]...)
		for i, j := range d.owners {
			if j >= 0 {
				term := dst[i*stride+int(j)] * g.moves[j] * firstStep(d.probes[j].at)
				g.change[i], g.size[i] = g.change[i]+term, g.size[i]+math.Abs(term)
			}
		}
		start = end
	}
	return len(g.ends) > 0 && d.check()
}

func (d *differences) check() bool {
	g := d.groups
	for side, dst := range [...][]float64{d.above, d.below} {
		for j, v := range d.point {
			at := d.probes[j].at
			*v = at + float64(1-2*side)*g.moves[j]*firstStep(at)
		}
		d.evaluate(dst)
	}
	for j, v := range d.point {
		*v = d.probes[j].at
	}
	for i, change := range g.change {
		if !(math.Abs((d.above[i]-d.below[i])/2-change) <= mismatch*g.size[i]+16*precision*math.Abs(d.center[i])) {
			return false
		}
	}
	return true
}
