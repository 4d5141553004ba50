package ir

// Latency returns the cycles from the operands of op to its result, on a typical processor.
func (op Op) Latency() int32 {
	switch op {
	case Const, Var:
		return 0
	case Add, Sub, Mul, Min, Max:
		return 3
	case MulAdd, MulSub, NegMulAdd, Below, Differs, Less, Estimate, Floor:
		return 4
	case Lower, Higher, Select:
		return 2
	case Div, Gather:
		return 13
	case Sqrt, Fetch, Quotient:
		return 21
	case Exp, Mod, Wrap:
		return 28
	case Sin, Cos:
		return 32
	case Tan, Log, Sinh, Cosh, Tanh, Atan, Atan2:
		return 48
	case Asin, Acos, Pow:
		return 90
	}
	return 1
}

// headStart is how much sooner than a carried value the processor has one that
// does not depend on the iteration before.
const headStart = 24

func (g *Graph) arrivalOf(n *Node) int32 {
	switch {
	case n.Uniform:
		return 0
	case n.Carried:
		return 1 + headStart
	}
	t := int32(1)
	for _, a := range n.Operands() {
		t = max(t, g.arrival[a])
	}
	return t + n.Op.Latency()
}

// Arrival returns the cycle in which r would be known if the processor could do
// any number of things at once.
func (g *Graph) Arrival(r Ref) int32 { return g.arrival[r] }

// Deadlines returns for each node the latest arrival that does not hold up the
// loop. A store that the next iteration reads is more pressing than others.
func (g *Graph) Deadlines() []int32 {
	carried := map[Cell]bool{}
	for i := range g.Nodes {
		if n := &g.Nodes[i]; n.Carried {
			carried[g.Source(n.Cell())] = true
		}
	}
	var recursion, all int32
	for _, s := range g.Stores {
		all = max(all, g.arrival[s.Value])
		if carried[s.Cell] {
			recursion = max(recursion, g.arrival[s.Value])
		}
	}
	if recursion > 0 {
		all = max(all, recursion+headStart)
	}
	const never = 1 << 30
	deadlines := make([]int32, len(g.Nodes))
	for i := range deadlines {
		deadlines[i] = never
	}
	for _, s := range g.Stores {
		due := all
		if carried[s.Cell] {
			due = recursion
		}
		deadlines[s.Value] = min(deadlines[s.Value], due)
	}
	for i := len(g.Nodes) - 1; i > 0; i-- {
		n := &g.Nodes[i]
		for _, a := range n.Operands() {
			deadlines[a] = min(deadlines[a], deadlines[i]-n.Op.Latency())
		}
	}
	return deadlines
}
