package stage

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// The arrays that every program over a stage's equations starts with.
const (
	pointArray = iota // a trajectory
	arenaArray
	constantArray
	ownArray // the first of the program's own
)

// builder writes the programs of one stage.
type builder struct {
	*expr.Graph
	s *Solver
}

func (s *Solver) builder() builder { return builder{expr.New(), s} }

// cell returns the node of row j of a block.
func (b builder) cell(rows block, j int) expr.Node { return b.Var(arenaArray, rows.at+j*b.s.stride) }

// store writes v to row j of a block.
func (b builder) store(rows block, j int, v expr.Node) program.Store {
	return program.Store{Array: arenaArray, Index: rows.at + j*b.s.stride, Value: v}
}

// point returns the nodes of z.
func (b builder) point() []expr.Node {
	z := make([]expr.Node, b.s.nz)
	for j := range z {
		z[j] = b.Var(pointArray, j*b.s.stride)
	}
	return z
}

func (b builder) apply(f Equations, z []expr.Node) []expr.Node {
	data := make([]expr.Node, b.s.problem.DataRows)
	for i := range data {
		data[i] = b.cell(b.s.data, i)
	}
	return f(b.Graph, z, data, b.Vars(constantArray, len(b.s.problem.Constants)))
}

// sweep compiles a program that writes each value to a row of its own array,
// for all stages at once.
func (b builder) sweep(values []expr.Node) *program.Runner {
	return b.compile(program.Spec{Steps: []int{1, 1, 0, 1}, Stores: stores(ownArray, b.s.stride, values), Parallel: true})
}

func (b builder) compile(spec program.Spec) *program.Runner {
	return program.Compile(b.Graph, spec).NewRunner()
}

func stores(array, spacing int, values []expr.Node) []program.Store {
	all := make([]program.Store, len(values))
	for i, v := range values {
		all[i] = program.Store{Array: array, Index: i * spacing, Value: v}
	}
	return all
}

// compiled is dynamics as machine code. For the unrolled recursion, one sweep
// gives every Jacobian entry. For the dense one, a sweep records a tape of the
// local derivatives, which the tangent and the adjoint programs then read.
type compiled struct {
	s                *Solver
	roll, sweep      *program.Runner
	swept            []float64 // the Jacobian's entries, or the tape
	tangent, reverse *program.Runner
	identity         []float64
}

// newDynamics returns the fastest dynamics for s. If sparse, the Jacobians go
// into the entries returned; otherwise into the dense recursion's matrices.
func newDynamics(s *Solver, sparse bool) (dynamics, *entries) {
	if s.problem.StepEquations == nil || !program.Native() {
		var jacobian *entries
		if sparse {
			jacobian = fullEntries(s, s.nx)
		}
		return newCalled(s, jacobian), jacobian
	}
	c := &compiled{s: s, roll: s.builder().rollout()}
	b := s.builder()
	z := b.point()
	next := b.apply(s.problem.StepEquations, z)
	if !sparse {
		c.compileTaped(b, z, next)
		return c, nil
	}
	jacobian, values := sparseEntries(b, b.Jacobian(next, z))
	c.sweep, c.swept = b.sweep(values), jacobian.rows
	return c, jacobian
}

func (b builder) rollout() *program.Runner {
	const referenceArray, couplingArray = ownArray, ownArray + 1
	s, z := b.s, b.point()
	var out []program.Store
	deviation := make([]expr.Node, s.nz)
	for j := range z {
		planned := b.Var(referenceArray, j*s.stride)
		if i := j - s.nx; i >= 0 {
			z[j] = b.respond(i, planned, b.pull(couplingArray, i, deviation[:j]), b.holding(i, planned))
			out = append(out, program.Store{Array: pointArray, Index: j * s.stride, Value: z[j]})
		}
		deviation[j] = b.Sub(z[j], planned)
	}
	for j, v := range b.apply(s.problem.StepEquations, z) {
		out = append(out, program.Store{Array: pointArray, Index: j*s.stride + 1, Value: v})
	}
	return b.compile(program.Spec{Steps: []int{1, 1, 0, 1, s.nu * s.width}, Stores: out})
}

func (c *compiled) compileTaped(b builder, z, next []expr.Node) {
	const tapeArray, seedArray, resultArray = 0, 1, 3 // in the two programs that read the tape
	const seedMark = ownArray
	s := c.s
	seeds := b.Vars(seedMark, s.nz)
	tangent, reverse := b.Tangent(next, z, seeds), b.Adjoint(next, seeds[:s.nx], z)

	// The tape holds what varies with the stage and meets a seed.
	seeded := b.Depends(func(array, _ int) bool { return array == seedMark })
	varies := b.Depends(func(array, _ int) bool { return array == pointArray || array == arenaArray })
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
	c.sweep, c.swept = b.sweep(tape), linalg.Aligned((len(tape)+1)*s.stride)

	reader := func(roots []expr.Node, spacing, step int) *program.Runner {
		r := s.builder()
		values := r.Rewrite(b.Graph, roots, func(n expr.Node) (expr.Node, bool) {
			if i, ok := slot[n]; ok {
				return r.Var(tapeArray, i*s.stride), true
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
	c.tangent, c.reverse = reader(tangent, s.width, 1), reader(reverse, 1, 0)
	c.identity = linalg.Aligned(s.nz * s.width)
	for j := range s.nz {
		c.identity[j*s.width+j] = 1
	}
}

func (c *compiled) rollout(y []float64, n int) {
	s := c.s
	c.roll.Run(n, y, s.arena, s.problem.Constants, s.reference, s.coupling)
}

func (c *compiled) prepareAdjoint() {
	s := c.s
	if !s.taped {
		c.sweep.Run(s.n, s.current, s.arena, s.problem.Constants, c.swept)
		s.taped = true
	}
}

func (c *compiled) linearize() {
	c.prepareAdjoint()
	if s := c.s; c.tangent != nil {
		for k := range s.n {
			c.tangent.Run(s.nz, c.swept[k:], c.identity, s.problem.Constants, s.dense.jacobianAt(k))
		}
	}
}

func (c *compiled) adjoint(k int, gradient, weight []float64) {
	c.reverse.Run(1, c.swept[k:], weight, c.s.problem.Constants, gradient)
}
