package ir

import (
	"cmp"
	"slices"
)

// Pairing says how Pair chooses operations to do two at a time.
type Pairing struct {
	// Runs cuts each group of like operations into this many runs, and pairs each
	// run with the next. At 0, neighbours pair.
	Runs int
	// Misfit is how badly the operands of a pair may match. At 1 they must all be
	// pairs already, or uniform. Each operand that needs a shuffle counts 2 to 4.
	Misfit int
}

// Pair puts like operations of a sequential loop side by side, in vectors of
// two. It starts from those that cost most (roots, quotients, and the first
// steps of functions), and spreads to their operands and users. It returns nil
// if there is nothing to start from. Every uniform node of g must be a leaf.
func Pair(g *Graph, how Pairing) *Graph {
	p := pairer{Graph: g, edges: g.Edges(), how: how, mate: make([]Ref, len(g.Nodes)), high: make([]bool, len(g.Nodes))}
	found := false
	for _, group := range p.seeds() {
		group = slices.DeleteFunc(group, func(r Ref) bool { return p.mate[r] != 0 })
		run := 1
		if how.Runs > 0 {
			run = max(1, len(group)/how.Runs)
		}
		for i := 0; i+run < len(group); i++ {
			if p.mate[group[i]] == 0 {
				p.join(group[i], group[i+run])
				found = true
			}
		}
		p.spread()
	}
	if !found {
		return nil
	}
	return p.write()
}

const (
	pairingWindow = 12 // the most cycles for which one of a pair should wait for the other
	mostUsers     = 16 // beyond which a pair does not spread to its users
	worstMisfit   = 12
)

type pairer struct {
	*Graph
	edges   *Edges
	how     Pairing
	mate    []Ref  // or 0
	high    []bool // it is the second of its pair
	waiting [worstMisfit + 1][][2]Ref
}

// seeds returns groups of costly operations that are alike and arrive together, earliest first.
func (p *pairer) seeds() [][]Ref {
	type kind struct {
		op    Op
		scale Ref
	}
	var costly []Ref
	kinds := map[Ref]kind{}
	for _, r := range p.edges.Operations {
		n := &p.Nodes[r]
		if addend := &p.Nodes[n.Args[2]]; n.Op == MulAdd && addend.Op == Const && addend.Value() >= rounder {
			scale := n.Args[0]
			if !p.Nodes[scale].Uniform {
				scale = n.Args[1]
			}
			costly, kinds[r] = append(costly, r), kind{n.Op, scale}
		} else if n.Op == Div || n.Op == Sqrt {
			costly, kinds[r] = append(costly, r), kind{op: n.Op}
		}
	}
	slices.SortStableFunc(costly, func(a, b Ref) int { return cmp.Compare(p.arrival[a], p.arrival[b]) })
	var groups [][]Ref
	open := map[kind]int{}
	for _, r := range costly {
		i, ok := open[kinds[r]]
		if !ok || p.arrival[r]-p.arrival[groups[i][0]] > pairingWindow {
			i, groups = len(groups), append(groups, nil)
			open[kinds[r]] = i
		}
		groups[i] = append(groups[i], r)
	}
	for _, group := range groups {
		slices.Sort(group)
	}
	return groups
}

// alike reports whether a and b could still become a pair.
func (p *pairer) alike(a, b Ref) bool {
	x, y := &p.Nodes[a], &p.Nodes[b]
	gap := p.arrival[a] - p.arrival[b]
	return a != b && x.Op == y.Op && x.Op != Gather && !x.Uniform && !y.Uniform && (x.Op == Var || x.Index == y.Index) &&
		p.mate[a] == 0 && p.mate[b] == 0 &&
		max(gap, -gap) <= pairingWindow && !slices.Contains(x.Operands(), b) && !slices.Contains(y.Operands(), a)
}

// misfit rates the trouble of having a and b in one vector.
func (p *pairer) misfit(a, b Ref) int {
	x, y := &p.Nodes[a], &p.Nodes[b]
	switch {
	case p.mate[a] == b && b != 0 && p.high[b], a == b && x.Uniform:
		return 0
	case x.Uniform && y.Uniform:
		return 1
	case a == b, p.alike(a, b):
		return 2
	case x.Op == y.Op:
		return 3
	}
	return 4
}

// align returns the operands of b in the order that best matches those of a, and their misfit.
func (p *pairer) align(a, b Ref) ([3]Ref, int) {
	x, y := p.Nodes[a].Operands(), p.Nodes[b].Args
	total := func() (sum int) {
		for j := range x {
			sum += p.misfit(x[j], y[j])
		}
		return sum
	}
	straight := total()
	if p.Nodes[a].Op.Commutes() {
		y[0], y[1] = y[1], y[0]
		if crossed := total(); crossed < straight {
			return y, crossed
		}
	}
	return p.Nodes[b].Args, straight
}

// join makes a pair, and proposes its operands and its users.
func (p *pairer) join(a, b Ref) {
	p.mate[a], p.mate[b], p.high[b] = b, a, true
	propose := func(x, y Ref, credit int) {
		if p.alike(x, y) {
			_, misfit := p.align(x, y)
			if misfit = max(0, misfit-credit); misfit <= p.how.Misfit {
				p.waiting[misfit] = append(p.waiting[misfit], [2]Ref{x, y})
			}
		}
	}
	others, _ := p.align(a, b)
	for j, arg := range p.Nodes[a].Operands() {
		propose(arg, others[j], 2) // which saves a shuffle
	}
	if lows, highs := p.edges.Users(a), p.edges.Users(b); max(len(lows), len(highs)) <= mostUsers {
		for _, x := range lows {
			for _, y := range highs {
				propose(x, y, 0)
			}
		}
	}
}

// spread takes up the proposals, those that fit best first.
func (p *pairer) spread() {
	for misfit := 0; misfit <= p.how.Misfit; misfit++ {
		if queue := p.waiting[misfit]; len(queue) > 0 {
			p.waiting[misfit] = queue[1:]
			if a, b := queue[0][0], queue[0][1]; p.alike(a, b) {
				p.join(a, b)
			}
			misfit = -1
		}
	}
}

// write returns the graph with each pair as one node. A pair that turns out to
// depend on itself, through other pairs, is split.
func (p *pairer) write() *Graph {
	out := New(p.Loop, len(p.Nodes))
	moved, done, missing := make([]Ref, len(p.Nodes)), make([]bool, len(p.Nodes)), slices.Clone(p.edges.Inputs)
	lane := func(r Ref) int32 {
		if p.high[r] && p.Computed(r) {
			return 1
		}
		return 0
	}
	whole := func(r Ref) Ref {
		if !p.Computed(r) {
			return out.Put(p.Nodes[r])
		}
		return moved[r]
	}
	scalar := func(r Ref) Ref {
		if lane(r) == 1 {
			return out.Put(Node{Op: Shuffle, Args: [3]Ref{moved[r], moved[r]}, Index: 3})
		}
		return whole(r)
	}
	vector := func(a, b Ref) Ref {
		if p.mate[a] == b && lane(b) == 1 {
			return moved[a]
		}
		if n := p.Nodes[a]; a == b && n.Uniform {
			n.Pair = true
			return out.Put(n)
		}
		return out.Put(Node{Op: Shuffle, Pair: true, Args: [3]Ref{whole(a), whole(b)}, Index: lane(a) | lane(b)<<1})
	}
	var reached Ref
	var try func(r Ref)
	try = func(r Ref) {
		if p.high[r] {
			r = p.mate[r]
		}
		mate, n := p.mate[r], p.Nodes[r]
		if done[r] || missing[r] > 0 || missing[mate] > 0 || min(r, cmp.Or(mate, r)) > reached {
			return
		}
		members := []Ref{r}
		if n.Pair = mate != 0; n.Pair {
			others, _ := p.align(r, mate)
			for j, a := range n.Operands() {
				n.Args[j] = vector(a, others[j])
			}
			members = append(members, mate)
		} else {
			for j, a := range n.Operands() {
				n.Args[j] = scalar(a)
			}
		}
		for _, m := range members {
			moved[m], done[m] = out.Put(n), true
		}
		for _, m := range members {
			for _, user := range p.edges.Users(m) {
				missing[user]--
				try(user)
			}
		}
	}
	for _, reached = range p.edges.Operations {
		try(reached)
	}
	for _, r := range p.edges.Operations {
		if mate := p.mate[r]; !done[r] {
			p.mate[r], p.mate[mate], p.high[r], p.high[mate] = 0, 0, false, false
			try(r)
			try(mate)
		}
	}
	for _, s := range p.Stores {
		out.Stores = append(out.Stores, Store{s.Cell, scalar(s.Value)})
	}
	return out
}
