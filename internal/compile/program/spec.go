package program

import (
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// Lanes is the multiple up to which a Parallel program may round its iterations.
const Lanes = 8

// maxArrays is the most arrays a program can have: each takes a register.
const maxArrays = 8

// Store writes a value to one cell in each iteration. Of two stores to the same
// array and index, the later one counts.
type Store struct {
	Array, Index int
	Value        expr.Node
}

// Spec says what a program writes, and how its iterations go through the arrays.
type Spec struct {
	// Steps has an entry for each array, at most 8. In iteration k, Var(a, i)
	// and Store{a, i} mean arrays[a][i+k*Steps[a]].
	Steps  []int
	Stores []Store
	// Parallel promises that the iterations are independent, so that they can be
	// the lanes of a vector. Each step is then 1, or 0 for an array that is only
	// read. Arrays must have room for every iteration up to the next multiple of
	// Lanes; what the extra ones read may be anything.
	Parallel bool
	// Backward makes k run from n-1 down to 0. It has no effect with Parallel.
	Backward bool
}

func (s Spec) roots() []expr.Node {
	roots := make([]expr.Node, len(s.Stores))
	for i, store := range s.Stores {
		roots[i] = store.Value
	}
	return roots
}

// lower checks s, and copies the part of g that it needs.
func lower(g *expr.Graph, s Spec) *ir.Graph {
	if len(s.Steps) > maxArrays {
		panic(fmt.Sprintf("program: %d arrays, but at most %d are allowed", len(s.Steps), maxArrays))
	}
	for a, step := range s.Steps {
		if step < 0 || step > math.MaxInt32 || s.Parallel && step > 1 {
			panic(fmt.Sprintf("program: array %d cannot have a step of %d", a, step))
		}
	}
	cell := func(array, index int) ir.Cell {
		if array < 0 || array >= len(s.Steps) || index < 0 || index > math.MaxInt32 {
			panic(fmt.Sprintf("program: no cell %d of array %d among %d arrays", index, array, len(s.Steps)))
		}
		return ir.Cell{Array: uint8(array), Index: int32(index)}
	}
	roots := s.roots()
	lastStore := make(map[ir.Cell]int, len(s.Stores))
	for i, store := range s.Stores {
		lastStore[cell(store.Array, store.Index)] = i
		if s.Parallel && s.Steps[store.Array] == 0 {
			panic(fmt.Sprintf("program: parallel iterations all store to array %d, whose step is 0", store.Array))
		}
	}
	// Where no array moves, the usual run is one iteration, and hoisting would only add work.
	moves := slices.ContainsFunc(s.Steps, func(step int) bool { return step != 0 })

	out := ir.New(ir.Loop{Steps: slices.Clone(s.Steps), Parallel: s.Parallel, Backward: s.Backward && !s.Parallel}, len(roots))
	values := out.Import(g, roots, func(array, index int) ir.Node {
		c := cell(array, index)
		_, stored := lastStore[c]
		_, carried := lastStore[out.Source(c)]
		return ir.Node{
			Op: ir.Var, Array: c.Array, Index: c.Index,
			Uniform: moves && s.Steps[c.Array] == 0 && !stored, Carried: carried && !s.Parallel,
		}
	})
	for i, store := range s.Stores {
		if c := cell(store.Array, store.Index); lastStore[c] == i {
			out.Stores = append(out.Stores, ir.Store{Cell: c, Value: values[i]})
		}
	}
	return out
}

// extent is how much of an array a program reaches.
type extent struct {
	cells int64 // in iteration 0; 0 if the array is not used
	step  int64 // 0 if the array is not used
}

func extents(g *ir.Graph) []extent {
	all := make([]extent, len(g.Steps))
	reach := func(c ir.Cell) {
		all[c.Array] = extent{max(all[c.Array].cells, int64(c.Index)+1), int64(g.Steps[c.Array])}
	}
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Op == ir.Var {
			reach(n.Cell())
		}
	}
	for _, s := range g.Stores {
		reach(s.Cell)
	}
	return all
}
