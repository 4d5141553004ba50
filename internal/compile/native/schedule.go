package native

import (
	"cmp"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// flow is a graph with what the scheduler and the allocator look up in it. An
// order lists the graph's operations, each after its operands.
type flow struct {
	*ir.Graph
	edges   *ir.Edges
	weight  int32
	paired  bool
	storeAt map[ir.Cell]int
}

func newFlow(g *ir.Graph, weight int32) *flow {
	f := &flow{Graph: g, edges: g.Edges(), weight: weight, storeAt: make(map[ir.Cell]int, len(g.Stores))}
	f.paired = slices.ContainsFunc(g.Nodes, func(n ir.Node) bool { return n.Pair })
	for i, s := range g.Stores {
		f.storeAt[s.Cell] = i
	}
	return f
}

// written is the order in which the graph was made.
func (f *flow) written() []ir.Ref { return f.edges.Operations }

// demanded computes each stored value in turn, and nothing before it is needed.
func (f *flow) demanded() []ir.Ref {
	order := make([]ir.Ref, 0, len(f.edges.Operations))
	seen := make([]bool, len(f.Nodes))
	var visit func(ir.Ref)
	visit = func(r ir.Ref) {
		if seen[r] || !f.Computed(r) {
			return
		}
		seen[r] = true
		args := f.Nodes[r].Args
		slices.SortFunc(args[:], func(a, b ir.Ref) int { return cmp.Compare(f.Arrival(b), f.Arrival(a)) })
		for _, a := range args {
			visit(a)
		}
		order = append(order, r)
	}
	roots := make([]ir.Ref, len(f.Stores))
	for i, s := range f.Stores {
		roots[i] = s.Value
	}
	slices.Sort(roots)
	for _, r := range roots {
		visit(r)
	}
	return order
}

// byDeadline puts first what the critical path needs first.
func (f *flow) byDeadline() []ir.Ref {
	deadlines, order := f.Deadlines(), slices.Clone(f.edges.Operations)
	start := func(r ir.Ref) int32 { return deadlines[r] - f.Nodes[r].Op.Latency() }
	slices.SortStableFunc(order, func(a, b ir.Ref) int { return cmp.Compare(start(a), start(b)) })
	return order
}

// tightened moves each operation up to the first point where doing it takes no further register.
func (f *flow) tightened(base []ir.Ref) []ir.Ref {
	order := make([]ir.Ref, 0, len(base))
	waiting, done := slices.Clone(f.edges.Inputs), make([]bool, len(f.Nodes))
	left := make([]int32, len(f.Nodes))
	for _, r := range base {
		left[r] = int32(len(f.edges.Users(r)))
	}
	var stack []ir.Ref
	consider := func(r ir.Ref) {
		if done[r] || waiting[r] > 0 {
			return
		}
		free := len(f.edges.Users(r)) == 0
		for _, a := range f.Nodes[r].Operands() {
			free = free || left[a] == 1
		}
		if free {
			done[r], stack = true, append(stack, r)
		}
	}
	for _, next := range base {
		if !done[next] {
			done[next], stack = true, append(stack, next)
		}
		for len(stack) > 0 {
			r := stack[len(stack)-1]
			stack, order = stack[:len(stack)-1], append(order, r)
			for _, a := range f.Nodes[r].Operands() {
				if left[a]--; left[a] == 1 {
					for _, u := range f.edges.Users(a) {
						consider(u)
					}
				}
			}
			for _, u := range f.edges.Users(r) {
				waiting[u]--
				consider(u)
			}
		}
	}
	return order
}

// interleaved looks at the next window operations of base that are not done,
// and takes the one that could start soonest. A wider window hides more
// latency, and needs more registers.
func (f *flow) interleaved(base []ir.Ref, window int) []ir.Ref {
	order := make([]ir.Ref, 0, len(base))
	waiting := slices.Clone(f.edges.Inputs)
	position, known := make([]int32, len(f.Nodes)), make([]int32, len(f.Nodes))
	for i, r := range base {
		position[r] = int32(i)
	}
	type candidate struct {
		position, known int32
		unit            unit
	}
	var (
		ready    []candidate
		busy     [units]int32 // like all times here, in half cycles
		now      int32
		admitted int
	)
	offer := func(r ir.Ref) {
		u, _ := demand(f.Nodes[r].Op)
		ready = append(ready, candidate{position[r], known[r], u})
	}
	for len(order) < len(base) {
		for ; admitted < min(len(base), len(order)+window); admitted++ {
			if r := base[admitted]; waiting[r] == 0 {
				offer(r)
			}
		}
		best, least := 0, int64(1<<62)
		for i, c := range ready {
			if key := int64(max(now, c.known, busy[c.unit]))<<32 | int64(c.position); key < least {
				best, least = i, key
			}
		}
		r := base[ready[best].position]
		ready[best], ready = ready[len(ready)-1], ready[:len(ready)-1]
		order, now = append(order, r), int32(least>>32)
		op := f.Nodes[r].Op
		u, halves := demand(op)
		busy[u] = now + halves*f.weight
		for _, user := range f.edges.Users(r) {
			known[user] = max(known[user], now+2*op.Latency())
			if waiting[user]--; waiting[user] == 0 && int(position[user]) < admitted {
				offer(user)
			}
		}
	}
	return order
}
