package algebraic

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
)

// sampleCount is how many points a block is tried at. They are always the same.
const sampleCount = 32

// sample is a node at all the points.
type sample struct {
	values   [sampleCount]float64
	switched bool // a part of it is switched on or off, perhaps far from any of the points
}

// samples holds the values of a graph's nodes at points of many sizes and both signs.
type samples struct {
	g        *expr.Graph
	variable func(array, index int) *sample
	known    map[expr.Node]*sample
}

func newSamples(g *expr.Graph, variable func(array, index int) *sample) *samples {
	return &samples{g, variable, map[expr.Node]*sample{}}
}

// draw returns the sample of a variable: near its usual value if it has one, and else anywhere round a centre.
func draw(array, index int, usual, centre float64) *sample {
	s, random := new(sample), rand.New(rand.NewPCG(uint64(array), uint64(index)))
	for k := range s.values {
		size := math.Pow(10, float64(k%8-3)) * math.Exp(random.NormFloat64())
		switch {
		case usual != 0:
			s.values[k] = usual * (1 + 1e-3*random.NormFloat64())
		case k >= sampleCount/2 && random.IntN(2) == 0: // the first half suit roots and logarithms
			s.values[k] = centre - size
		default:
			s.values[k] = centre + size
		}
	}
	return s
}

func (m *samples) of(n expr.Node) *sample {
	if s := m.known[n]; s != nil {
		return s
	}
	s := new(sample)
	switch d := m.g.Def(n); d.Op {
	case expr.Const:
		for k := range s.values {
			s.values[k] = d.Value
		}
	case expr.Var:
		s = m.variable(int(d.Array), int(d.Index))
	default:
		a, b, c := m.of(d.A), m.of(d.B), m.of(d.C)
		s.switched = a.switched || b.switched || c.switched || slices.Contains([]expr.Op{expr.Less, expr.Min, expr.Max, expr.Quotient, expr.Fetch}, d.Op)
		for k := range s.values {
			if s.values[k] = d.Op.Eval(a.values[k], b.values[k], c.values[k]); d.Op == expr.Fetch {
				s.values[k] = m.g.Column(n).At(a.values[k])
			}
		}
	}
	m.known[n] = s
	return s
}

// singular reports whether a matrix of smooth functions is singular at every sample where it is finite.
func (m *samples) singular(matrix [][]expr.Node) bool {
	rows, tried := make([][]float64, len(matrix)), 0
	for k := range sampleCount {
		finite := true
		for i, row := range matrix {
			rows[i] = rows[i][:0]
			for _, entry := range row {
				s := m.of(entry)
				if rows[i] = append(rows[i], s.values[k]); s.switched {
					return false
				}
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
	for k, v := range m.of(pivot).values {
		for _, rival := range rivals {
			if math.Abs(v) <= leastShare*math.Abs(m.of(rival).values[k]) {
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
