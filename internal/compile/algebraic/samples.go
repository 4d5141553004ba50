package algebraic

import (
	"math"
	"math/rand/v2"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
)

// sampleCount is how many points a block is tried at. They are always the same.
const sampleCount = 32

type sample = [sampleCount]float64

// samples holds the values of a block's nodes at points of many sizes and both signs.
type samples struct {
	g         *expr.Graph
	variables [2][]sample
	values    []sample // of the first nodes
	smooth    bool     // no part of the equations is switched on or off, perhaps far from any sample
}

func newSamples(s System, l *local) *samples {
	m := &samples{g: l.g, smooth: true}
	for n, live := range s.Graph.Live(l.outer) {
		m.smooth = m.smooth && !(live && switches(s.Graph.Def(expr.Node(n)).Op))
	}
	for n := range l.g.Len() {
		m.smooth = m.smooth && !switches(l.g.Def(expr.Node(n)).Op)
	}
	m.variables = [2][]sample{unknownArray: make([]sample, len(l.unknowns)), argumentArray: make([]sample, len(l.outer))}
	random := rand.New(rand.NewPCG(1, 1))
	for k := range sampleCount {
		// The first half are positive, for roots and logarithms.
		draw := func() float64 {
			v := math.Pow(10, float64(k%8-3)) * math.Exp(random.NormFloat64())
			if k >= sampleCount/2 && random.IntN(2) == 0 {
				return -v
			}
			return v
		}
		arguments := s.Graph.Eval(l.outer, func(array, index int) float64 {
			if v, ok := s.Nominal(array, index); ok && v != 0 {
				return v * (1 + 1e-3*random.NormFloat64())
			}
			return draw()
		})
		for j, v := range arguments {
			m.variables[argumentArray][j][k] = v
		}
		for j, guess := range l.guesses {
			m.variables[unknownArray][j][k] = guess + draw()
		}
	}
	return m
}

func switches(op expr.Op) bool {
	return op == expr.Min || op == expr.Max || op == expr.Less || op == expr.Quotient || op == expr.Fetch
}

// of returns the values of n.
func (m *samples) of(n expr.Node) *sample {
	for next := expr.Node(len(m.values)); next <= n; next++ {
		var v sample
		d := m.g.Def(next)
		for k := range v {
			switch d.Op {
			case expr.Const:
				v[k] = d.Value
			case expr.Var:
				v[k] = m.variables[d.Array][d.Index][k]
			case expr.Fetch:
				v[k] = m.g.Column(next).At(m.values[d.A][k])
			default:
				v[k] = d.Op.Eval(m.values[d.A][k], m.values[d.B][k], m.values[d.C][k])
			}
		}
		m.values = append(m.values, v)
	}
	return &m.values[n]
}

// singular reports whether a matrix of smooth functions is singular at every sample where it is finite.
func (m *samples) singular(matrix [][]expr.Node) bool {
	if !m.smooth {
		return false
	}
	rows, tried := make([][]float64, len(matrix)), 0
	for k := range sampleCount {
		finite := true
		for i, row := range matrix {
			rows[i] = rows[i][:0]
			for _, entry := range row {
				rows[i] = append(rows[i], m.of(entry)[k])
			}
			finite = finite && float.AllFinite(rows[i]...)
		}
		if finite {
			if tried++; regular(rows) {
				return false
			}
		}
	}
	return tried >= sampleCount/4
}

// regular eliminates in place. It takes an entry for 0 once cancellation has left only rounding, which needs no scale.
func regular(rows [][]float64) bool {
	const cancelled = 1e-12
	for k := range rows {
		best := k
		for i := k; i < len(rows); i++ {
			if math.Abs(rows[i][k]) > math.Abs(rows[best][k]) {
				best = i
			}
		}
		if rows[k], rows[best] = rows[best], rows[k]; rows[k][k] == 0 {
			return false
		}
		for _, row := range rows[k+1:] {
			factor := row[k] / rows[k][k]
			for j := k + 1; j < len(row) && factor != 0; j++ {
				part := factor * rows[k][j]
				if row[j] -= part; math.Abs(row[j]) <= cancelled*math.Abs(part) {
					row[j] = 0
				}
			}
		}
	}
	return true
}

// dependable reports whether a pivot keeps one sign at all samples, and is nowhere dwarfed by a rival in its column.
func (m *samples) dependable(pivot expr.Node, rivals []expr.Node) bool {
	const leastShare = 1e-3
	var positive, negative int
	for k, v := range *m.of(pivot) {
		for _, rival := range rivals {
			if math.Abs(v) <= leastShare*math.Abs(m.of(rival)[k]) {
				return false
			}
		}
		if v > 0 {
			positive++
		} else if v < 0 {
			negative++
		}
	}
	return min(positive, negative) == 0 && positive+negative >= sampleCount/4
}
