package plant

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
)

// Periods returns, for each signal, the amount by which it jumps where it wraps, or
// 0. It knows an atan2, a wrap or a mod of the states, times a constant and plus
// anything that does not wrap in another way. Parameters count at the model's values.
func (d *Def) Periods() []float64 {
	s := &d.spec
	if !d.Symbolic() {
		return make([]float64, len(s.Signals))
	}
	g := s.Graph
	ofState := g.Depends(func(array, _ int) bool { return array == StateArray })
	// By node: its value if that is constant and otherwise NaN, and its period, NaN if it has several.
	values, periods := make([]float64, g.Len()), make([]float64, g.Len())
	for n := range values {
		def := g.Def(expr.Node(n))
		a, b := values[def.A], values[def.B]
		switch {
		case def.Op == expr.Const:
			values[n] = def.Value
		case def.Op == expr.Var && def.Array == ParameterArray:
			values[n] = s.Values[def.Index]
		case def.Op == expr.Var, math.IsNaN(a + b + values[def.C]), def.Op > expr.Mod:
			values[n] = math.NaN()
		default:
			values[n] = def.Op.Eval(a, b, 0)
		}
		if ofState[n] {
			periods[n] = period(def.Op, a, b, periods[def.A], periods[def.B])
		}
	}
	found := make([]float64, len(s.Signals))
	for i, root := range s.SignalRoots {
		if float.Finite(periods[root]) {
			found[i] = periods[root]
		}
	}
	return found
}

// period returns that of an operation, from its operands' constant values and periods.
func period(op expr.Op, a, b, ofA, ofB float64) float64 {
	switch op {
	case expr.Atan2, expr.Wrap:
		return 2 * math.Pi
	case expr.Mod:
		return math.Abs(b)
	case expr.Neg:
		return ofA
	case expr.Add, expr.Sub:
		if ofA != 0 && ofB != 0 && !(math.Abs(ofA-ofB) <= 1e-12*ofA) {
			return math.NaN()
		}
		return max(ofA, ofB)
	case expr.Mul:
		switch {
		case ofA != 0:
			return ofA * math.Abs(b)
		case ofB != 0:
			return ofB * math.Abs(a)
		}
	case expr.Div:
		if ofA != 0 {
			return ofA / math.Abs(b)
		}
	}
	return 0
}
