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
