package sqp

import (
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/qp"
)

// Snapshot is a plan set aside, with all that the solver had learned of it.
type Snapshot struct {
	// Current is its last iterate.
	Current []float64

	reference               []float64
	policy                  *ocp.Policy
	set                     qp.ActiveSet
	pinned                  []bool
	moved, travels, squares []float64
	memory                  memory
	run                     run
	stages, factorings      int
	inertia                 float64
	stake, negligible       float64
}

// NewSnapshot returns room for a snapshot.
func (s *Solver) NewSnapshot() *Snapshot {
	p := s.Problem
	return &Snapshot{
		Current: p.NewRows(p.Outputs), reference: p.NewRows(p.Outputs), policy: ocp.NewPolicy(&p.Shape), set: qp.NewActiveSet(p),
		pinned: make([]bool, len(s.kinks.pinned)),
		moved:  make([]float64, p.Outputs), travels: make([]float64, len(p.Rows)), squares: make([]float64, p.Outputs),
	}
}

// Save sets the plan aside.
func (s *Solver) Save(to *Snapshot) {
	g := &s.gauge
	copy(to.Current, s.Current)
	copy(to.reference, s.Reference)
	to.policy.Set(s.Model.Policy)
	to.set.Copy(&s.QP.Set)
	copy(to.pinned, s.kinks.pinned)
	copy(to.moved, g.moved)
	copy(to.travels, g.travels)
	copy(to.squares, g.squares)
	to.memory, to.run, to.stages, to.inertia = s.memory, s.run, s.Problem.N, s.QP.Damping.Inertia
	to.stake, to.negligible, to.factorings = g.stake, g.negligible, s.Model.Factorings
}

// Restore takes up a plan that was set aside.
func (s *Solver) Restore(from *Snapshot) {
	g := &s.gauge
	s.Problem.Prepare(from.stages)
	copy(s.Current, from.Current)
	copy(s.Reference, from.reference)
	s.Model.Policy.Set(from.policy)
	s.QP.Set.Copy(&from.set)
	copy(s.kinks.pinned, from.pinned)
	copy(g.moved, from.moved)
	copy(g.travels, from.travels)
	copy(g.squares, from.squares)
	s.memory, s.run, s.QP.Damping.Inertia = from.memory, from.run, from.inertia
	g.stake, g.negligible = from.stake, from.negligible
	s.point = point{}
	s.factors.stale = s.factors.stale || s.Model.Factorings != from.factorings // only their policy was set aside
	s.QP.Scales.Expire()
}
