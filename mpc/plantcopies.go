package mpc

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// This file has the part of the solver's step that only copies: into the memory of the
// inputs, and with scenarios into the carried states and back to the first state.

// A stage's role among scenarios is a number in a data row. Shared stage k has k+1 in the first
// segment, where the inputs are written to slot k, and -(k+1) in the others, which read them there.
const (
	ownRole = 0   // the inputs are the scenario's own
	endRole = 0.5 // the step goes back to the first state
)

// origin returns where z has the copy of the first state, with scenarios.
func (p *stagePlant) origin() int { return p.nx + len(p.remembered) }

// slot returns where z has the inputs of shared stage k.
func (p *stagePlant) slot(k int) int { return p.origin() + p.nx + k*p.nu }

// mark fills the data rows that describe a layout.
func (p *stagePlant) mark(l *layout) {
	for segment := range l.probabilities {
		first := l.first(segment)
		if p.lengthRow != none {
			lengths := p.data[p.lengthRow][first:]
			for k := range l.stages {
				lengths[k] = l.length(k)
			}
			lengths[l.stages] = 1
		}
		if p.roleRow != none {
			roles := p.data[p.roleRow][first:][:l.stages+1]
			ocp.Fill(roles, ownRole)
			for k := range min(l.shared, l.stages) {
				if roles[k] = float64(k + 1); segment > 0 {
					roles[k] = -roles[k]
				}
			}
			roles[l.stages] = endRole
		}
	}
}

func (p *stagePlant) role(k int) float64 {
	if p.roleRow == none {
		return ownRole
	}
	return p.data[p.roleRow][k]
}

// acting returns where z has the inputs that act at stage k.
func (p *stagePlant) acting(k int) int {
	if role := p.role(k); role < 0 {
		return p.slot(int(-role) - 1)
	}
	return p.states()
}

// integrated returns how many states come from the model at stage k. The rest are copies.
func (p *stagePlant) integrated(k int) int {
	if p.role(k) == endRole {
		return 0
	}
	return p.nx
}

// source returns the entry of z that stage k copies to state j.
func (p *stagePlant) source(k, j int) int {
	switch {
	case j < p.nx:
		return p.origin() + j
	case j < p.origin():
		return p.acting(k) + p.remembered[j-p.nx]
	case j >= p.slot(0) && p.role(k) == float64((j-p.slot(0))/p.nu+1):
		return p.states() + (j-p.slot(0))%p.nu
	}
	return j
}

// ifRole returns yes at the stages that have a role, and no at the others.
func (p *stagePlant) ifRole(g *expr.Graph, data []expr.Node, role float64, yes, no expr.Node) expr.Node {
	return g.Select(g.Sub(data[p.roleRow], g.Const(role)), no, yes)
}

// actingNodes is acting, in a graph.
func (p *stagePlant) actingNodes(g *expr.Graph, z, data []expr.Node) []expr.Node {
	u := append([]expr.Node{}, z[p.states():]...)
	for k := range p.shared {
		for i := range u {
			u[i] = p.ifRole(g, data, -float64(k+1), z[p.slot(k)+i], u[i])
		}
	}
	return u
}

// copyNodes completes the next state, from the model's part of it and the inputs that act.
func (p *stagePlant) copyNodes(g *expr.Graph, next, u, z, data []expr.Node) []expr.Node {
	for _, i := range p.remembered {
		next = append(next, u[i])
	}
	if p.shared == 0 {
		return next
	}
	for j, first := range z[p.origin():][:p.nx] {
		next[j] = p.ifRole(g, data, endRole, first, next[j])
		next = append(next, first)
	}
	for k := range p.shared {
		for i := range p.nu {
			next = append(next, p.ifRole(g, data, float64(k+1), z[p.states()+i], z[p.slot(k)+i]))
		}
	}
	return next
}
