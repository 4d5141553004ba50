package shoot

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// compiled is dynamics as programs. For sparse Jacobians, one sweep gives every
// entry. For dense ones, a sweep records a tape of the local derivatives, which
// the tangent and the adjoint programs then read.
type compiled struct {
	p                *ocp.Problem
	linear           *ocp.Linearization
	roll, sweep      *program.Runner
	swept            []float64 // the Jacobian's entries, or the tape
	tangent, reverse *program.Runner
	identity         []float64
}

func newCompiled(s *Shooter, e *equations, sparse bool) *compiled {
	p := s.Problem
	c := &compiled{p: p, linear: s.Linear, roll: e.builder(&p.Shape).rollout(p.Sparse)}
	if b := e.builder(&p.Shape); sparse {
		s.Linear.Sparse, c.sweep = b.jacobian(e.liftedStep)
		c.swept = s.Linear.Sparse.Values
	} else {
		c.compileTaped(b)
	}
	return c
}

// The arrays of a rollout, beside the usual ones.
const (
	referenceArray = ownArray + iota
	couplingArray
	policyArray
	boundsArray
)

// rollout compiles the twin of [ocp.Policy.Track], followed by the step.
func (b builder) rollout(sparse []bool) *program.Runner {
	s := b.shape
	var out []program.Store
	deviation := make([]expr.Node, s.States+s.Driven)
	for j, planned := range b.rows(referenceArray, len(deviation)) {
		if i := j - s.States; i >= 0 {
			b.z[j] = b.track(i, planned, deviation[:j], sparse[i])
			out = append(out, program.Store{Array: pointArray, Index: j * s.Stride, Value: b.z[j]})
		}
		deviation[j] = b.Sub(b.z[j], planned)
	}
	for j, v := range b.take(b.e.step) {
		out = append(out, program.Store{Array: pointArray, Index: j*s.Stride + 1, Value: v})
	}
	return b.compile(program.Spec{Steps: []int{1, 1, 0, 1, s.Inputs * s.Width, 1, 1}, Stores: out})
}

// track returns input i, which is planned to be u, by the Holding and the Prox of its regularizer.
func (b builder) track(i int, u expr.Node, deviation []expr.Node, sparse bool) expr.Node {
	s := b.shape
	cell := func(array, block int) expr.Node { return b.Var(array, (block*s.Inputs+i)*s.Stride) }
	inverse, multiplier := cell(policyArray, 0), cell(policyArray, 1)
	lower, upper, l1 := cell(boundsArray, 0), cell(boundsArray, 1), expr.Zero
	if sparse {
		l1 = cell(boundsArray, 2)
	}
	least, most := b.ifLess(u, expr.Zero, l1, b.Neg(l1)), b.ifLess(expr.Zero, u, b.Neg(l1), l1)
	least, most = b.ifLess(u, upper, least, multiplier), b.ifLess(lower, u, most, multiplier)
	holding := b.ifLess(multiplier, least, least, b.ifLess(most, multiplier, most, multiplier))

	pull := expr.Zero
	for l, d := range deviation {
		pull = b.MulAdd(b.Mul(inverse, b.Var(couplingArray, i*s.Width+l)), d, pull)
	}
	move := func(slope expr.Node) expr.Node { return b.Sub(b.Sub(u, b.Mul(inverse, slope)), pull) }
	v := move(b.Add(holding, l1))
	if sparse {
		negative := move(b.Sub(holding, l1))
		v = b.ifLess(v, expr.Zero, b.ifLess(negative, expr.Zero, negative, expr.Zero), v)
	}
	return b.ifLess(v, lower, lower, b.ifLess(upper, v, upper, v))
}

// ifLess returns yes if left < right, and no otherwise.
func (b builder) ifLess(left, right, yes, no expr.Node) expr.Node {
	return b.Select(b.Binary(expr.Less, left, right), yes, no)
}

func (c *compiled) compileTaped(b builder) {
	const tapeArray, seedArray, resultArray = 0, 1, 3 // in the two programs that read the tape
	const seedMark = ownArray
	s, next := b.shape, b.take(b.e.liftedStep)
	seeds := b.Vars(seedMark, s.Size)
	var tangent []expr.Node
	if c.linear.Dense != nil {
		tangent = b.Tangent(next, b.z, seeds)
	}
	reverse := b.Adjoint(next, seeds[:s.States], b.z)

	// The tape holds what varies with the stage and meets a seed.
	seeded := b.Depends(func(array, _ int) bool { return array == seedMark })
	varies := b.Depends(func(array, _ int) bool { return array == pointArray || array == dataArray })
	var tape []expr.Node
	slot := map[expr.Node]int{}
	for n, live := range b.Live(append(reverse[:len(reverse):len(reverse)], tangent...)) {
		if d := b.Def(expr.Node(n)); live && seeded[n] {
			for _, operand := range [...]expr.Node{d.A, d.B, d.C} {
				if _, taped := slot[operand]; !taped && varies[operand] && !seeded[operand] {
					slot[operand] = len(tape)
					tape = append(tape, operand)
				}
			}
		}
	}
	c.sweep, c.swept = b.sweep(tape), s.NewRows(len(tape)+1)

	reader := func(roots []expr.Node, spacing, step int) *program.Runner {
		r := builder{Graph: expr.New()}
		values := r.Rewrite(b.Graph, roots, func(n expr.Node) (expr.Node, bool) {
			if i, ok := slot[n]; ok {
				return r.Var(tapeArray, i*s.Stride), true
			}
			if d := b.Def(n); d.Op == expr.Var && d.Array == seedMark {
				return r.Var(seedArray, int(d.Index)*spacing), true
			}
			return expr.Zero, false
		})
		return r.compile(program.Spec{
			Steps: []int{0, step, 0, step}, Stores: stores(resultArray, spacing, values), Parallel: step == 1,
		})
	}
	if c.reverse = reader(reverse, 1, 0); c.linear.Dense == nil {
		return
	}
	c.tangent, c.identity = reader(tangent, s.Width, 1), linalg.Aligned(s.Size*s.Width)
	for j := range s.Size {
		c.identity[j*s.Width+j] = 1
	}
}

func (c *compiled) rollout(y, reference []float64, policy *ocp.Policy) {
	p := c.p
	c.roll.Run(p.N, y, p.Data, p.Constants, reference, policy.Couplings, policy.Rows, p.Bounds)
}

func (c *compiled) prepare(y []float64) {
	if p := c.p; c.sweep != nil {
		c.sweep.Run(p.N, y, p.Data, p.Constants, c.swept)
	}
}

func (c *compiled) linearize([]float64) {
	for k := 0; k < c.p.N && c.tangent != nil; k++ {
		c.tangent.Run(c.p.Size, c.swept[k:], c.identity, c.p.Constants, c.linear.Matrix(k))
	}
}

func (c *compiled) adjoint(_ []float64, k int, gradient, costate []float64) {
	c.reverse.Run(1, c.swept[k:], costate, c.p.Constants, gradient)
}
