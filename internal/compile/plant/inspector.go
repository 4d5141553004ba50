package plant

import (
	"github.com/proxmpc/proxmpc/internal/float"
)

// Fault names an equation that breaks down.
type Fault struct {
	Name       string // of the signal, or of the state whose equation it is
	Signal     bool
	Derivative bool // the value is finite, but a derivative by a state or an input is not
}

// Inspector finds the equation at fault. It is not safe for concurrent use.
type Inspector struct {
	evaluator *Evaluator
	values    []float64
}

// NewInspector allocates all that Inspect needs.
func (d *Def) NewInspector() *Inspector {
	s := &d.spec
	e, size := d.NewEvaluator(nil), max(len(s.States), len(s.Signals))
	for _, f := range []*function{&e.dynamics, &e.signals} {
		if f.jacobian == nil {
			size = max(size, f.rows*(e.states+e.inputs))
		}
	}
	return &Inspector{evaluator: e, values: make([]float64, size)}
}

// Inspect returns the first signal or equation that is not finite at a point,
// or else the first whose derivative is not. Signals come first, since the
// equations use them. It does not allocate.
func (in *Inspector) Inspect(t float64, x, u, p []float64) (Fault, bool) {
	e := in.evaluator
	s := &e.def.spec
	copy(e.Parameters(), p)
	for _, fault := range [...]Fault{{Signal: true}, {}, {Signal: true, Derivative: true}, {Derivative: true}} {
		f, names, width := &e.dynamics, s.States, 1
		if fault.Signal {
			f, names = &e.signals, s.Signals
		}
		if fault.Derivative && f.jacobian != nil {
			f.jacobian.Run(1, f.entries, x, e.load(t, u), e.p)
			if i := float.FirstNotFinite(f.entries); i >= 0 {
				fault.Name = names[f.pattern[i].Row]
				return fault, true
			}
			continue
		}
		if fault.Derivative {
			width = e.states + e.inputs
			e.slopes(f, in.values, t, x, u)
		} else {
			e.value(f, in.values, t, x, u)
		}
		for i, v := range in.values[:f.rows*width] {
			if !float.Finite(v) {
				fault.Name = names[i/width]
				return fault, true
			}
		}
	}
	return Fault{}, false
}
