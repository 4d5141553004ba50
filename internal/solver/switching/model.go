package switching

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/switching/beam"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
)

// source says where an output of the searches' model comes from.
type source struct {
	output int  // in the problem
	ahead  int  // 1 if it is taken at the end of the stage, and else 0
	costs  bool // it carries the output's cost, and is not just there for a row
	row    int  // that limits it, or -1
}

// modeler writes the problem, about a trajectory, as package lq has it. That has at
// most one limit on each output, and no lifted kinks.
type modeler struct {
	*lq.Model
	shooter *shoot.Shooter // of the last load
	sources []source

	kinks []float64 // the derivative of each lifted input by z, at a stage and then at the next
	outer []float64 // a row of a Jacobian, with the lifted inputs
}

// newModeler takes which of the signals use an input.
func newModeler(p *ocp.Problem, usesInput []bool) *modeler {
	m := &modeler{outer: make([]float64, p.Width)}
	for j := range p.States + p.Driven {
		m.sources = append(m.sources, source{output: j, costs: true, row: -1})
		if j < p.States {
			m.sources[j].ahead = 1
		}
	}
	for l, uses := range usesInput {
		m.sources = append(m.sources, source{output: p.Size + l, ahead: 1, costs: true, row: -1})
		if uses {
			m.sources[len(m.sources)-1].ahead = 0
		}
	}
	for i, r := range p.Rows {
		at := slices.IndexFunc(m.sources, func(s source) bool { return s.output == r.Output })
		switch {
		case r.Kind == ocp.Gap:
		case m.sources[at].row < 0 && (r.Output < p.States || r.Output >= p.Size):
			m.sources[at].row = i
		default:
			m.sources = append(m.sources, source{output: r.Output, ahead: r.First, row: i})
		}
	}
	m.Model = lq.New(p.States, p.Driven, len(m.sources)-p.States-p.Driven, p.Horizon)
	for j, s := range m.sources {
		m.Soft[j] = s.row >= 0 && p.Rows[s.row].Kind == ocp.Soft
	}
	m.kinks = make([]float64, 2*p.Lifted()*m.Width)
	return m
}

// load writes the model about y, at which a shooter has linearized. multipliers has
// those of each row, by stage. It may be nil.
func (m *modeler) load(shooter *shoot.Shooter, y []float64, multipliers [][]float64) {
	p := shooter.Problem
	m.shooter, m.Stages = shooter, m.Stages[:p.N]
	for j, from := range m.sources {
		m.loadCost(j, from, y)
		m.loadLimit(j, from, multipliers)
	}
	nx, size := m.States, p.Lifted()*m.Width
	now, next := m.kinks[:size], m.kinks[size:]
	m.chainKinks(now, y, 0, multipliers)
	for k := range m.Stages {
		s := &m.Stages[k]
		p.Column(s.State, y, k)
		m.chainKinks(next, y, k+1, multipliers)
		for j := range nx {
			m.unlift(m.Row(s.Jacobian, j), m.stepRow(k, j), now)
		}
		for j := nx + m.Inputs; j < m.Outputs; j++ {
			from, row := m.sources[j], m.Row(s.Jacobian, j)
			if from.ahead == 0 {
				m.unlift(row, m.outputRow(k, from.output), now)
				continue
			}
			m.unlift(row, m.outputRow(k+1, from.output), next)
			byState := append(m.outer[:0], row[:nx]...)
			clear(row)
			for l, a := range byState {
				addTimes(row, a, m.Row(s.Jacobian, l))
			}
		}
		now, next = next, now
	}
	m.loadFinal(y)
}

func addTimes(dst []float64, a float64, row []float64) {
	for l := 0; l < len(dst) && a != 0; l++ {
		dst[l] += a * row[l]
	}
}

func (m *modeler) loadCost(j int, from source, y []float64) {
	p := m.shooter.Problem
	weight, price := p.Terms(from.output)
	values, target := p.Row(y, from.output, p.N+1), p.Row(p.Target, from.output, p.N+1)
	for k := range m.Stages {
		s, at := &m.Stages[k], k+from.ahead
		if s.Value[j] = values[at]; !from.costs {
			continue
		}
		if s.Weight[j], s.Slope[j] = weight[at], price[at]; weight[at] != 0 {
			s.Slope[j] += 2 * weight[at] * (values[at] - target[at])
		}
	}
}

func (m *modeler) loadLimit(j int, from source, multipliers [][]float64) {
	p := m.shooter.Problem
	var lower, upper, multiplier []float64
	if i := j - m.States; m.IsInput(j) {
		lower, upper = p.Row(p.Lower, i, p.N), p.Row(p.Upper, i, p.N)
	} else if from.row >= 0 && slices.Contains(p.Live, from.row) {
		r := &p.Rows[from.row]
		if r.Kind != ocp.Firm { // the rules see to the rates
			lower, upper = r.Lower, r.Upper
		}
		if multipliers != nil {
			multiplier = multipliers[from.row]
		}
	}
	for k := range m.Stages {
		s, at := &m.Stages[k], k+from.ahead
		if s.Lower[j], s.Upper[j], s.Multiplier[j] = math.Inf(-1), math.Inf(1), 0; lower != nil {
			s.Lower[j], s.Upper[j] = lower[at], upper[at]
		}
		if multiplier != nil {
			s.Multiplier[j] = multiplier[at]
		}
		if m.Soft[j] {
			s.Price[j], s.Square[j] = p.Rows[from.row].Price[at], p.Rows[from.row].Weight[at]
		}
	}
}

// loadFinal writes the cost ahead of the last stage.
func (m *modeler) loadFinal(y []float64) {
	p, ahead := m.shooter.Problem, m.Stages[len(m.Stages)-1].Ahead
	clear(ahead)
	for i := 0; i < m.States && p.Final != nil; i++ {
		for j, v := range p.Final.Matrix[i*m.States:][:m.States] {
			ahead[i] += 2 * v * (y[j*p.Stride+p.N] - p.Final.Center[j])
			ahead[(1+i)*m.Width+j] = 2 * v
		}
	}
}

// stepRow returns the derivatives of next state j at stage k.
func (m *modeler) stepRow(k, j int) []float64 {
	l := m.shooter.Linear
	if l.Sparse == nil {
		return l.Matrix(k)[j*l.Width:]
	}
	clear(m.outer)
	l.Sparse.AddRow(m.outer, j, k, 1)
	return m.outer
}

// outputRow returns the derivatives of an output of the problem at stage k.
func (m *modeler) outputRow(k, output int) []float64 {
	l := m.shooter.Linear
	if clear(m.outer); output < l.Size {
		m.outer[output] = 1
	} else {
		l.Outer.AddRow(m.outer, output-l.Size, k, 1)
	}
	return m.outer
}

// unlift sets dst to a row of derivatives, with those by lifted inputs passed on to z.
// One that is not finite is left out: the true plant has the last word anyway.
func (m *modeler) unlift(dst, row, kinks []float64) {
	copy(dst, row)
	for l := range len(kinks) / m.Width {
		addTimes(dst, row[len(dst)+l], kinks[l*m.Width:])
	}
	if float.Finite(linalg.Dot(dst, dst)) {
		return
	}
	for l, v := range dst {
		if !float.Finite(v) {
			dst[l] = 0
		}
	}
}

// chainKinks writes the derivative of each lifted input s = max(0, c) at stage k. On
// the kink itself it is the subgradient that the gap's multiplier picks.
func (m *modeler) chainKinks(kinks, y []float64, k int, multipliers [][]float64) {
	p := m.shooter.Problem
	clear(kinks)
	for i := p.Driven; i < p.Inputs; i++ {
		share := 0.0
		if y[(p.States+i)*p.Stride+k] > 0 {
			share = 1
		}
		if multipliers != nil {
			if pull := m.pullOn(p.States+i, k, y, multipliers); pull > 0 {
				share = min(math.Abs(multipliers[p.GapRow(i)][k])/pull, 1)
			}
		}
		row := m.Row(kinks, i-p.Driven)
		gap := m.outputRow(k, p.Gap(i))
		gap[p.States+i] = 0
		m.unlift(row, gap, kinks[:(i-p.Driven)*m.Width])
		for l := range row {
			row[l] *= -share
		}
	}
}

// pullOn returns the slope of the signals' costs and limits in entry j of z, at stage k.
func (m *modeler) pullOn(j, k int, y []float64, multipliers [][]float64) (pull float64) {
	p := m.shooter.Problem
	for _, from := range m.sources[m.States+m.Inputs:] {
		slope, at := 0.0, from.output*p.Stride+k
		if weight, price := p.Terms(from.output); from.costs {
			slope = price[k] + 2*weight[k]*(y[at]-p.Target[at])
		}
		if from.row >= 0 && slices.Contains(p.Live, from.row) {
			slope += multipliers[from.row][k]
		}
		pull += slope * m.outputRow(k, from.output)[j]
	}
	return pull
}

// plant returns the model's outputs as a function of z, for the beam search.
func (m *modeler) plant(d *shoot.Definition, p *ocp.Problem) beam.Plant {
	nx, nz := m.States, m.States+m.Inputs
	place := func(s source) int { // among z and the signals
		if s.output >= p.Size {
			return s.output - p.Lifted()
		}
		return s.output
	}
	plant := beam.Plant{Data: p.Data, Stride: p.Stride, Constants: p.Constants}
	if d.StepEquations != nil && (d.SignalEquations != nil || d.Signals == 0) {
		plant.Equations = func(g *expr.Graph, z []expr.Node, data func(row, ahead int) expr.Node, constants []expr.Node) []expr.Node {
			apply := func(f shoot.Equations, z []expr.Node, ahead int) []expr.Node {
				if f == nil {
					return nil
				}
				column := make([]expr.Node, d.DataRows)
				for row := range column {
					column[row] = data(row, ahead)
				}
				return f(g, slices.Clone(z), column, slices.Clone(constants))
			}
			end := slices.Concat(apply(d.StepEquations, z, 0), z[nx:])
			both := [2][]expr.Node{slices.Concat(z, apply(d.SignalEquations, z, 0)), slices.Concat(end, apply(d.SignalEquations, end, 1))}
			y := make([]expr.Node, len(m.sources))
			for j, s := range m.sources {
				y[j] = both[s.ahead][place(s)]
			}
			return y
		}
		return plant
	}
	both := [2][]float64{make([]float64, nz+d.Signals), make([]float64, nz+d.Signals)}
	plant.Outputs = func(k int, y, z []float64) {
		copy(both[0], z)
		copy(both[1], z)
		d.Plant.Step(k, both[1][:nx], z)
		for ahead := 0; ahead < 2 && d.Signals > 0; ahead++ {
			d.Plant.Signals(k+ahead, both[ahead][nz:], both[ahead][:nz])
		}
		for j, s := range m.sources {
			y[j] = both[s.ahead][place(s)]
		}
	}
	return plant
}
