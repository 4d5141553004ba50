package ir

import "slices"

// Edges lists the users of each node of a graph.
type Edges struct {
	// Operations are the nodes that are needed, and are neither constants nor cells.
	Operations []Ref
	// Inputs counts, for each node, the operands that are operations.
	Inputs []int32
	first  []int32
	users  []Ref
}

// Computed reports whether r is neither a constant nor a cell.
func (g *Graph) Computed(r Ref) bool { return g.Nodes[r].Op > Var }

// Edges returns the edges among the needed nodes of g.
func (g *Graph) Edges() *Edges {
	e := &Edges{first: make([]int32, len(g.Nodes)+1), Inputs: make([]int32, len(g.Nodes))}
	for i, uses := range g.Uses() {
		if r := Ref(i); uses > 0 && g.Computed(r) {
			e.Operations = append(e.Operations, r)
			for _, a := range g.Nodes[r].Operands() {
				e.first[a]++
				if g.Computed(a) {
					e.Inputs[r]++
				}
			}
		}
	}
	for i := range g.Nodes {
		e.first[i+1] += e.first[i]
	}
	e.users = make([]Ref, e.first[len(g.Nodes)])
	for _, r := range slices.Backward(e.Operations) {
		for _, a := range g.Nodes[r].Operands() {
			e.first[a]--
			e.users[e.first[a]] = r
		}
	}
	return e
}

// Users lists an operation once for each of its operands that is r.
func (e *Edges) Users(r Ref) []Ref { return e.users[e.first[r]:e.first[r+1]] }
