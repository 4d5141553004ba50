package gosource

import "github.com/proxmpc/proxmpc/internal/compile/expr"

// The arrays of the graph that code is written from.
const (
	timeArray = iota
	stateArray
	weightArray
	inputArray
	parameterArray
	lengthArray // of the step
)

// moving reports, for each node, whether it changes within a step.
func moving(g *expr.Graph) []bool {
	return g.Depends(func(array, _ int) bool { return array <= weightArray })
}

// hoist rewrites products so that what stays fixed within a step is gathered in
// one factor, which is computed once and off the critical path: (x*a)/b becomes
// x*(a/b). A divisor that is used more than once becomes a reciprocal.
func hoist(g *expr.Graph, roots []expr.Node) []expr.Node {
	live, moves := g.Live(roots), moving(g)
	divisions := make([]int, len(live))
	for n := range live {
		if d := g.Def(expr.Node(n)); live[n] && d.Op == expr.Div {
			divisions[d.B]++
		}
	}
	// Each node is factor*core, where the core is One or moves.
	type term struct{ factor, core expr.Node }
	terms := make([]term, len(live))
	whole := func(n expr.Node) expr.Node { return g.Mul(terms[n].factor, terms[n].core) }
	for i := range live {
		if !live[i] {
			continue
		}
		n, d := expr.Node(i), g.Def(expr.Node(i))
		a, b := terms[d.A], terms[d.B]
		switch {
		case !moves[n]:
			terms[n] = term{n, expr.One}
		case d.Op == expr.Var:
			terms[n] = term{expr.One, n}
		case d.Op == expr.Neg:
			terms[n] = term{g.Neg(a.factor), a.core}
		case d.Op == expr.Mul && !moves[d.A]:
			terms[n] = term{g.Mul(d.A, b.factor), b.core}
		case d.Op == expr.Mul && !moves[d.B]:
			terms[n] = term{g.Mul(a.factor, d.B), a.core}
		case d.Op == expr.Div && !moves[d.B]:
			terms[n] = term{g.Div(a.factor, d.B), a.core}
		case d.Op == expr.Div && divisions[d.B] > 1:
			terms[n] = term{expr.One, g.Mul(whole(d.A), g.Div(expr.One, whole(d.B)))}
		default:
			terms[n] = term{expr.One, g.Copy(g, n, whole(d.A), whole(d.B), whole(d.C))}
		}
	}
	out := make([]expr.Node, len(roots))
	for i, r := range roots {
		out[i] = whole(r)
	}
	return out
}

// operations counts what it takes to compute roots.
func operations(g *expr.Graph, roots []expr.Node) (count int) {
	for n, live := range g.Live(roots) {
		if live && g.Def(expr.Node(n)).Op > expr.Var {
			count++
		}
	}
	return count
}

// fixedParts returns the largest parts of roots that do not move, other than numbers.
func fixedParts(g *expr.Graph, roots []expr.Node) (parts []expr.Node) {
	moves := moving(g)
	wanted := make([]bool, len(moves))
	for _, r := range roots {
		wanted[r] = true
	}
	for n, live := range g.Live(roots) {
		if d := g.Def(expr.Node(n)); live && moves[n] {
			wanted[d.A], wanted[d.B], wanted[d.C] = true, true, true
		}
	}
	for n := range wanted {
		if wanted[n] && !moves[n] && g.Def(expr.Node(n)).Op != expr.Const {
			parts = append(parts, expr.Node(n))
		}
	}
	return parts
}
