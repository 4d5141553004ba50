package expr

import "slices"

// Column is a list of numbers that a graph reads at computed places. It is not empty, and never changes.
type Column struct{ Values []float64 }

// At returns the value at a whole index. Any index outside the column, NaN too, reads the first.
func (c *Column) At(index float64) float64 {
	if index > 0 && index < float64(len(c.Values))-0.5 {
		return c.Values[int(index+0.5)]
	}
	return c.Values[0]
}

// Fetch returns c.At(index). Its derivative is 0.
func (g *Graph) Fetch(c *Column, index Node) Node {
	if at, ok := g.Constant(index); ok {
		return g.Const(c.At(at))
	}
	return g.intern(Def{Op: Fetch, A: index, Array: enroll(&g.columns, c)})
}

// Column returns what the Fetch n reads.
func (g *Graph) Column(n Node) *Column { return g.columns[g.defs[n].Array] }

// Routine is a function that no graph can hold, such as one that iterates. Routines must be comparable.
type Routine interface {
	// Results returns how many values it computes.
	Results() int
	// NewFunc returns the function, for one goroutine. That does not allocate, and has no memory of earlier calls.
	NewFunc() func(results, arguments []float64)
}

// Call returns the results of r. Their derivatives are 0; [Carry] can give them others.
func (g *Graph) Call(r Routine, arguments []Node) []Node {
	list := Zero
	for _, a := range arguments {
		list = g.intern(Def{Op: Pack, A: list, B: a})
	}
	results := make([]Node, r.Results())
	for i := range results {
		results[i] = g.intern(Def{Op: Call, A: list, Array: enroll(&g.routines, r), Index: int32(i)})
	}
	return results
}

// Calls reports whether the graph has any Call.
func (g *Graph) Calls() bool { return len(g.routines) > 0 }

// Routine returns what the Call n calls.
func (g *Graph) Routine(n Node) Routine { return g.routines[g.defs[n].Array] }

// Arguments returns those of the Call n.
func (g *Graph) Arguments(n Node) (arguments []Node) {
	for list := g.defs[n].A; list != Zero; list = g.defs[list].A {
		arguments = append(arguments, g.defs[list].B)
	}
	slices.Reverse(arguments)
	return arguments
}

// enroll returns the place of item in a list, which it joins if need be.
func enroll[T comparable](list *[]T, item T) int32 {
	if i := slices.Index(*list, item); i >= 0 {
		return int32(i)
	}
	*list = append(*list, item)
	return int32(len(*list) - 1)
}
