// Package unrolled lets a model hand its equations and its generated integrator
// steps to package ode, without either having to export a way to do so.
package unrolled

import "github.com/proxmpc/proxmpc/internal/compile/expr"

// Steps is an integrator step that was written out for one plant. The plant's
// parameters are bound already. Destinations may share memory with x.
type Steps struct {
	Owner    any  // the system that these are the steps of
	Discrete bool // the plant's own map; otherwise RK4
	Substeps int

	// Dynamics, unless it is nil, writes the system's Derivative into a graph, given nodes for Parameters.
	Dynamics   func(g *expr.Graph, t expr.Node, x, u, p []expr.Node) []expr.Node
	Parameters []float64 // the system's own, which may change between calls

	// Slopes, unless it is nil, writes the entries of the Jacobian that Pattern lists, row by row. The rest are 0.
	Slopes  func(dst []float64, t float64, x, u []float64)
	Pattern []Entry

	// Step is nil if the plant has no generated steps.
	Step func(next []float64, t, dt float64, x, u []float64)

	// These two may be nil, as when the held vector is more than the inputs.
	Sensitivities func(next, jacobian []float64, t, dt float64, x, u []float64)
	Adjoint       func(gradient []float64, t, dt float64, x, u, weight []float64)
}

// Entry is a place in a matrix.
type Entry struct{ Row, Column int }

// Carrier is embedded by a system that may have Steps.
type Carrier struct{ steps *Steps }

// Carry returns a Carrier of steps, which may be nil.
func Carry(steps *Steps) Carrier { return Carrier{steps} }

func (c Carrier) carried() *Steps { return c.steps }

// Of returns the Steps that a system carries, or nil. A system that merely
// embeds a carrying one may have changed its dynamics, so the carrier says
// which system it speaks for.
func Of(system any) *Steps {
	if c, ok := system.(interface{ carried() *Steps }); ok {
		if steps := c.carried(); steps != nil && steps.Owner == system {
			return steps
		}
	}
	return nil
}
