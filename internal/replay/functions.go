package replay

import (
	"github.com/proxmpc/proxmpc/internal/adaptive"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/model"
)

// functions applies the chain rule to the dense Jacobians of a model of Go functions.
type functions struct {
	*Plant
	evaluator *model.Evaluator
	held      []float64
	arguments []float64 // the evaluator's: the inputs, then the parameters that vary
	places    []int     // in arguments, of each value that is a parameter; else 0
	signals   []float64
	jacobian  []float64
}

func newFunctions(p *Plant, held []float64) *functions {
	f := &functions{Plant: p, held: held, places: make([]int, p.values), signals: make([]float64, len(p.Model.Signals()))}
	var parameters []model.Variable
	for j, v := range p.Vary[:p.values] {
		if v.Kind == model.Param {
			f.places[j], parameters = p.inputs+len(parameters), append(parameters, v)
		}
	}
	f.evaluator, _ = p.Model.NewVaryingEvaluator(parameters...) // the fit has checked its unknowns
	copy(f.evaluator.Parameters(), p.Parameters)
	f.arguments = make([]float64, p.inputs+len(parameters))
	f.jacobian = make([]float64, max(p.states, len(f.signals))*f.width())
	return f
}

func (f *functions) width() int { return f.states + len(f.arguments) }

func (f *functions) equations() (adaptive.System, func(dst, table []float64)) {
	jacobian := func(dst []float64, t float64, x []float64) { f.evaluator.Jacobian(dst, f.at(t), x, f.arguments) }
	return adaptive.System{Rate: f.rate, NewJacobian: func() adaptive.Jacobian { return adaptive.Dense(f.states, f.width(), jacobian) }}, f.output
}

// at sets the arguments for a time since the origin, and returns the model's time.
func (f *functions) at(elapsed float64) float64 {
	inputs, slopes, values := parts(f.Plant, f.held)
	for i, u := range inputs {
		f.arguments[i] = u + slopes[i]*elapsed
	}
	for j, value := range values {
		if f.Vary[j].Kind == model.Param {
			f.arguments[f.places[j]] = value
		}
	}
	return f.held[originCell] + elapsed
}

// along returns the derivative along direction j of the function whose slopes are row i of the Jacobian.
func (f *functions) along(i, j int, table []float64) float64 {
	row := f.jacobian[i*f.width():][:f.width()]
	sum := linalg.Dot(row[:f.states], table[(1+j)*f.states:])
	if k := f.place(j); f.Vary[k].Kind == model.Param {
		sum += row[f.states+f.places[k]]
	}
	_, slopes, _ := parts(f.Plant, f.held)
	for k, slope := range slopes {
		if slope != 0 && f.delayedBy(k, j) {
			sum -= row[f.states+k] * slope
		}
	}
	return sum
}

func (f *functions) rate(dst []float64, elapsed float64, table []float64) {
	t, n := f.at(elapsed), f.states
	if f.evaluator.Derivative(dst[:n], t, table[:n], f.arguments); len(dst) == n {
		return
	}
	f.evaluator.Jacobian(f.jacobian[:n*f.width()], t, table[:n], f.arguments)
	for j := range f.Directions {
		for i := range n {
			dst[(1+j)*n+i] = f.along(i, j, table)
		}
	}
}

func (f *functions) output(dst, table []float64) {
	evaluated, n := false, f.states
	for k, v := range f.Outputs {
		row := dst[k*(1+f.Directions):][:1+f.Directions]
		if v.Kind == model.State {
			for j := range row {
				row[j] = table[j*n+v.Index]
			}
			continue
		}
		if !evaluated {
			t := f.at(0)
			f.evaluator.Signals(f.signals, t, table[:n], f.arguments)
			if evaluated = true; f.Directions > 0 {
				f.evaluator.SignalJacobian(f.jacobian[:len(f.signals)*f.width()], t, table[:n], f.arguments)
			}
		}
		row[0] = f.signals[v.Index]
		for j := range f.Directions {
			row[1+j] = f.along(v.Index, j, table)
		}
	}
}
