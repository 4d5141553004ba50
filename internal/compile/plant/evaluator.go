package plant

import (
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/compile/unrolled"
)

// Evaluator is the run state of a plant. Its held vector is the inputs, then
// the parameters that vary.
type Evaluator struct {
	def            *Def
	states, inputs int
	vary           []int
	p              []float64 // the parameters, and then time, for programs
	dynamics       function
	signals        function
}

// function is the dynamics or the signals. Where there is no program, Go code does the work.
type function struct {
	rows             int
	value, jacobian  *program.Runner
	code, codeSlopes Func
	differences      *differences
	pattern          []unrolled.Entry // what jacobian computes
	entries          []float64        // room for that
}

// NewEvaluator returns an evaluator that also differentiates by the parameters
// whose indices are in vary.
func (d *Def) NewEvaluator(vary []int) *Evaluator {
	s := &d.spec
	e := &Evaluator{def: d, states: len(s.States), inputs: len(s.Inputs), vary: vary}
	e.p = append(slices.Clone(s.Values), 0)
	e.dynamics = e.newFunction("dynamics", e.states, s.DynamicsRoots, s.Code.Dynamics, s.Code.Jacobian)
	e.signals = e.newFunction("signals", len(s.Signals), s.SignalRoots, s.Code.Signal, s.Code.SignalJacobian)
	return e
}

func (e *Evaluator) newFunction(name string, rows int, roots []expr.Node, code, slopes Func) function {
	f := function{rows: rows, code: code, codeSlopes: slopes}
	if rows == 0 {
		return f
	}
	if code == nil {
		f.value = e.compile(name, roots, false).program.NewRunner()
	}
	switch {
	case slopes != nil && len(e.vary) == 0:
	case e.def.Symbolic():
		c := e.compile(fmt.Sprint(name, e.vary), roots, true)
		f.jacobian, f.pattern, f.entries = c.program.NewRunner(), c.pattern, make([]float64, len(c.pattern))
	default:
		f.differences = newDifferences(rows, e.states, e.inputs, slopes != nil, e.Parameters(), e.vary)
	}
	return f
}

// compile returns the program for roots, or for the entries of their Jacobian
// that are not zero, over the arrays dst, x, u and e.p.
func (e *Evaluator) compile(key string, roots []expr.Node, differentiate bool) compiled {
	cache := e.def.cache
	cache.Lock()
	defer cache.Unlock()
	if p, ok := cache.programs[key]; ok {
		return p
	}
	g := expr.New()
	x, u, p := g.Vars(1, e.states), g.Vars(2, e.inputs), g.Vars(3, len(e.p))
	roots = e.def.bind(g, roots, p[len(p)-1], x, u, p)
	var stores []program.Store
	var pattern []unrolled.Entry
	if differentiate {
		by := slices.Concat(x, u)
		for _, i := range e.vary {
			by = append(by, p[i])
		}
		entries := g.SparseJacobian(roots, by)
		slices.SortStableFunc(entries, func(a, b expr.Entry) int { return a.Row - b.Row })
		for i, entry := range entries {
			stores = append(stores, program.Store{Index: i, Value: entry.Value})
			pattern = append(pattern, unrolled.Entry{Row: entry.Row, Column: entry.Column})
		}
	} else {
		for i, n := range roots {
			stores = append(stores, program.Store{Index: i, Value: n})
		}
	}
	cache.programs[key] = compiled{program.Compile(g, program.Spec{Steps: make([]int, 4), Stores: stores}), pattern}
	return cache.programs[key]
}

// Size returns the lengths of the state and of the held vector.
func (e *Evaluator) Size() (states, held int) { return e.states, e.inputs + len(e.vary) }

// Parameters returns the live parameters. Each call of the evaluator overwrites those that vary.
func (e *Evaluator) Parameters() []float64 { return e.p[: len(e.p)-1 : len(e.p)-1] }

// load moves time and the varying parameters into e.p, and returns the inputs.
func (e *Evaluator) load(t float64, held []float64) []float64 {
	for i, j := range e.vary {
		e.p[j] = held[e.inputs+i]
	}
	e.p[len(e.p)-1] = t
	return held[:e.inputs]
}

// Derivative writes the dynamics to dst.
func (e *Evaluator) Derivative(dst []float64, t float64, x, u []float64) {
	e.value(&e.dynamics, dst, t, x, u)
}

// Jacobian writes the dynamics' derivatives, states x (states+held), to dst.
func (e *Evaluator) Jacobian(dst []float64, t float64, x, u []float64) {
	e.slopes(&e.dynamics, dst, t, x, u)
}

// Signals writes the signals to dst.
func (e *Evaluator) Signals(dst []float64, t float64, x, u []float64) {
	e.value(&e.signals, dst, t, x, u)
}

// SignalJacobian writes the signals' derivatives, signals x (states+held), to dst.
func (e *Evaluator) SignalJacobian(dst []float64, t float64, x, u []float64) {
	e.slopes(&e.signals, dst, t, x, u)
}

func (e *Evaluator) value(f *function, dst []float64, t float64, x, u []float64) {
	u = e.load(t, u)
	if f.value != nil {
		f.value.Run(1, dst, x, u, e.p)
	} else if f.rows > 0 {
		f.code(dst[:f.rows], t, x[:e.states], u, e.Parameters())
	}
}

func (e *Evaluator) slopes(f *function, dst []float64, t float64, x, u []float64) {
	x, u = x[:e.states], e.load(t, u)
	width := e.states + e.inputs + len(e.vary)
	dst = dst[:f.rows*width]
	clear(dst)
	switch {
	case f.jacobian != nil:
		f.jacobian.Run(1, f.entries, x, u, e.p)
		for i, at := range f.pattern {
			dst[at.Row*width+at.Column] = f.entries[i]
		}
	case f.differences != nil:
		f.differences.jacobian(dst, f.code, f.codeSlopes, t, x, u)
	case f.rows > 0:
		f.codeSlopes(dst, t, x, u, e.Parameters())
	}
}

// Unrolled returns the plant's equations and generated steps, bound to this
// evaluator's parameters and offered on behalf of owner.
func (e *Evaluator) Unrolled(owner any) *unrolled.Steps {
	code, p := &e.def.spec.Code, e.Parameters()
	steps := &unrolled.Steps{Owner: owner, Discrete: e.def.spec.Discrete, Substeps: code.Substeps, Parameters: p}
	if e.def.Symbolic() {
		steps.Dynamics = func(g *expr.Graph, t expr.Node, x, held, p []expr.Node) []expr.Node {
			p = slices.Clone(p)
			for i, j := range e.vary {
				p[j] = held[e.inputs+i]
			}
			return e.def.Dynamics(g, t, x, held[:e.inputs], p)
		}
	}
	if f := &e.dynamics; f.jacobian != nil {
		steps.Pattern = f.pattern
		steps.Slopes = func(dst []float64, t float64, x, u []float64) { f.jacobian.Run(1, dst, x, e.load(t, u), e.p) }
	}
	if !e.def.Compiled() {
		return steps
	}
	steps.Step = func(next []float64, t, dt float64, x, u []float64) {
		code.Step(next, t, dt, x, e.load(t, u), p)
	}
	if len(e.vary) == 0 && code.Sensitivities != nil {
		steps.Sensitivities = func(next, jacobian []float64, t, dt float64, x, u []float64) {
			code.Sensitivities(next, jacobian, t, dt, x, u, p)
		}
	}
	if len(e.vary) == 0 && code.Adjoint != nil {
		steps.Adjoint = func(gradient []float64, t, dt float64, x, u, weight []float64) {
			code.Adjoint(gradient, t, dt, x, u, p, weight)
		}
	}
	return steps
}
