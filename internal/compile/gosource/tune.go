package gosource

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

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

// tune returns roots in the form that runs fastest: what stays fixed within a step is gathered off the critical path.
func tune(g *expr.Graph, roots []expr.Node) []expr.Node {
	return ir.Regroup(g, roots, ir.Style{Slack: 4}, func(array int) bool { return array > weightArray })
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
