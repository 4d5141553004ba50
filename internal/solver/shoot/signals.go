package shoot

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// signals evaluates and differentiates the signals at every stage.
type signals struct {
	s              *Shooter
	values, slopes *program.Runner
	scratch        []float64 // if the Plant's functions are used
}

func (g *signals) build(s *Shooter, e *equations) {
	p := s.Problem
	if g.s = s; e.signals == nil {
		s.Linear.Outer, g.scratch = ocp.FullJacobian(&p.Shape, p.Signals, p.Size), make([]float64, p.Signals*p.Size)
		return
	}
	b := e.builder(&p.Shape)
	var lifted, gaps []expr.Node
	for _, c := range b.take(e.kinks) {
		lifted = append(lifted, b.ifLess(c, expr.Zero, expr.Zero, c))
		gaps = append(gaps, b.ifLess(c, expr.Zero, b.Neg(c), expr.Zero))
	}
	if p.Signals > 0 {
		g.values = b.sweep(append(append(lifted, b.take(e.signals)...), gaps...))
	}
	s.Linear.Outer, g.slopes = b.jacobian(e.liftedSignals)
}

func (g *signals) evaluate(y []float64) {
	s, p := g.s, g.s.Problem
	if g.values != nil {
		g.values.Run(p.N+1, y, p.Data, p.Constants, y[len(s.z)*p.Stride:])
	}
	for k := 0; k <= p.N && g.scratch != nil; k++ {
		s.plant.Signals(k, g.scratch[:p.Signals], s.point(y, k))
		p.SetColumn(y, p.Size, k, g.scratch[:p.Signals])
	}
}

func (g *signals) linearize(y []float64) {
	s, p := g.s, g.s.Problem
	if g.slopes != nil {
		g.slopes.Run(p.N+1, y, p.Data, p.Constants, s.Linear.Outer.Values)
	}
	for k := 0; k <= p.N && g.scratch != nil; k++ {
		s.plant.LinearizeSignals(k, g.scratch, s.point(y, k))
		p.SetColumn(s.Linear.Outer.Values, 0, k, g.scratch)
	}
}
