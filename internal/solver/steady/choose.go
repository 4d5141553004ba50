package steady

import (
	"cmp"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// Choose returns the states whose equations get an unknown disturbance.
//
// With as many disturbances as independent channels, a filter that has settled
// predicts each channel exactly, and that is what removes the offset. They can
// be told from the states if the channels, together with the equations that are
// left alone, fix a steady state. Within that rule, the equations that an input
// enters get them first, since a wrong gain or a load acts there.
//
// The model is linearized near the state x and the inputs u.
func Choose(m *model.Model, measured []model.Variable, x, u []float64) []int {
	n, width := len(x), len(x)+len(u)
	dynamics, signals := linearizeNear(m, x, u)

	var rows []float64
	for _, v := range measured {
		row := make([]float64, n)
		if v.Kind == model.State {
			row[v.Index] = 1
		} else {
			copy(row, signals[v.Index*width:])
		}
		rows = append(rows, row...)
	}
	suspicion := make([]int, n)
	trusted := make([]int, n)
	for i := range n {
		trusted[i] = i
		if slices.ContainsFunc(dynamics[i*width+n:(i+1)*width], func(v float64) bool { return v != 0 }) {
			suspicion[i] += 2
		}
		if slices.Contains(measured, model.Variable{Kind: model.State, Index: i}) {
			suspicion[i]++
		}
	}
	names := m.States() // to break ties in any order of the states
	slices.SortFunc(trusted, func(a, b int) int { return cmp.Or(suspicion[a]-suspicion[b], cmp.Compare(names[a], names[b])) })
	for _, i := range trusted {
		rows = append(rows, dynamics[i*width:][:n]...)
	}

	added := independent(rows, n)
	count := 0
	for _, adds := range added[:len(measured)] {
		if adds {
			count++
		}
	}
	var chosen []int
	for k, i := range trusted {
		if !added[len(measured)+k] {
			chosen = append(chosen, i)
		}
	}
	// There are more only if the channels miss some of the model's own drift.
	chosen = chosen[max(0, len(chosen)-count):]
	slices.Sort(chosen)
	return chosen
}

// linearizeNear returns the Jacobians of the rates of change and of the signals
// a little off the point, since round numbers make terms vanish by chance. A value
// may be mostly the distance from its origin, so it moves by a very small share.
func linearizeNear(m *model.Model, x, u []float64) (dynamics, signals []float64) {
	n, width := len(x), len(x)+len(u)
	point := slices.Concat(x, u)
	for j, v := range point {
		nudge := 0.01 * (1 + math.Mod(float64(j+1)*math.Phi, 1))
		if point[j] = v * (1 + nudge/1000); v == 0 {
			point[j] = nudge
		}
	}
	e := m.NewEvaluator()
	dynamics, signals = make([]float64, n*width), make([]float64, len(m.Signals())*width)
	e.Jacobian(dynamics, 0, point[:n], point[n:])
	e.SignalJacobian(signals, 0, point[:n], point[n:])
	for _, jacobian := range [][]float64{dynamics, signals} {
		for k, v := range jacobian {
			if !float.AllFinite(v) {
				jacobian[k] = 1 + math.Mod(float64(k)*math.Phi, 1) // it depends on it somehow
			}
		}
	}
	if m.Discrete() {
		for i := range n {
			dynamics[i*width+i]--
		}
	}
	return dynamics, signals
}

// independent reports, for each row of n entries, whether it is more than a
// combination of the rows before it. An entry that elimination leaves at a tiny
// share of the terms that made it is zero, whatever its unit.
func independent(rows []float64, n int) []bool {
	const cancelled = 1e-7 // above the error of finite differences
	added := make([]bool, len(rows)/n)
	scales := newScaling(len(added), n)
	scales.balance(rows)
	for i := range added {
		row, pivot := rows[i*n:(i+1)*n], 0
		for j, v := range row {
			if math.Abs(v) > math.Abs(row[pivot]) {
				pivot = j
			}
		}
		if added[i] = row[pivot] != 0; !added[i] {
			continue
		}
		for later := range slices.Chunk(rows[(i+1)*n:], n) {
			factor := later[pivot] / row[pivot]
			for j, v := range later {
				if later[j] -= factor * row[j]; math.Abs(later[j]) <= cancelled*math.Abs(v) {
					later[j] = 0
				}
			}
		}
	}
	return added
}
