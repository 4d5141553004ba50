package stage

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
)

// The arrays of the unrolled programs, beside the arena.
const (
	stepJacobianArray   = 0
	signalJacobianArray = 2
	couplingArray       = 3
	valueArray          = 4
	bendArray           = 5
)

// unrolled is the Riccati recursion as straight-line machine code, written for
// the plant's size and sparsity. At these sizes its time is that of one chain
// of dependent operations, so solving costs no less than factoring and solving.
type unrolled struct {
	s                       *Solver
	jacobian                *entries
	value                   []float64 // the cost to go: its Hessian's lower triangle, then its gradient
	last, backward, forward *program.Runner
}

func newUnrolled(s *Solver) *unrolled {
	u := &unrolled{s: s, value: make([]float64, s.nx*s.nx+s.nx)}
	s.dynamics, u.jacobian = newDynamics(s, true)
	steps := []int{1, 1, 1, s.nu * s.width, 0, 1}
	b := s.builder()
	f, c := u.jacobian.matrix(b, stepJacobianArray), s.signals.jacobian.matrix(b, signalJacobianArray)
	u.last = b.compile(program.Spec{Steps: make([]int, len(steps)), Stores: b.lastStage(c)})
	u.backward = b.compile(program.Spec{Steps: steps, Stores: b.backwardStage(f, c), Backward: true})
	u.forward = b.compile(program.Spec{Steps: steps, Stores: b.forwardStage(f, c)})
	return u
}

func (u *unrolled) factor() {}

func (u *unrolled) refactor(int) {}

func (u *unrolled) solve() {
	s, n := u.s, u.s.n
	f, c := u.jacobian.rows, s.signals.jacobian.rows
	s.finalModel(u.value[:s.nx*s.nx], s.nx, u.value[s.nx*s.nx:])
	u.last.Run(1, nil, s.arena[n:], c[min(n, len(c)):], nil, u.value, s.bends.rows[n:])
	u.backward.Run(n, f, s.arena, c, s.coupling, u.value, s.bends.rows)
	u.forward.Run(n, f, s.arena, c, s.coupling, u.value, s.bends.rows)
	s.stepSignals(n, s.nx)
}

func (u *unrolled) slot(k, i, j int) *float64 {
	for _, en := range u.jacobian.of[i] {
		if en.column == j && en.at >= 0 {
			return &u.jacobian.rows[en.at+k]
		}
	}
	return nil
}

// quadratic is a quadratic function as nodes. Only the lower triangle is used.
type quadratic struct {
	hessian  [][]expr.Node
	gradient []expr.Node
}

// stageModel returns a stage's own cost in the first n entries of z.
func (b builder) stageModel(n int, c [][]expr.Node) quadratic {
	s := b.s
	q := quadratic{make([][]expr.Node, n), make([]expr.Node, n)}
	for i := range n {
		q.hessian[i] = make([]expr.Node, i+1)
		q.hessian[i][i], q.gradient[i] = b.cell(s.curvature, i), b.cell(s.gradient, i)
		for l, row := range c {
			q.gradient[i] = b.MulAdd(row[i], b.cell(s.gradient, s.nz+l), q.gradient[i])
			for j := range i + 1 {
				q.hessian[i][j] = b.MulAdd(b.Mul(b.cell(s.curvature, s.nz+l), row[i]), row[j], q.hessian[i][j])
			}
		}
	}
	for a, i := range s.bends.columns {
		for c := 0; c <= a && i < n; c++ {
			j := s.bends.columns[c]
			q.hessian[i][j] = b.Add(q.hessian[i][j], b.Var(bendArray, s.bends.at(a, c)))
		}
	}
	return q
}

func (b builder) valueHessian(i, j int) expr.Node {
	return b.Var(valueArray, max(i, j)*b.s.nx+min(i, j))
}

func (b builder) valueGradient(i int) expr.Node { return b.Var(valueArray, b.s.nx*b.s.nx+i) }

// storeValue makes the state's part of q the cost to go.
func (b builder) storeValue(q quadratic) (out []program.Store) {
	nx := b.s.nx
	for i := range nx {
		out = append(out, program.Store{Array: valueArray, Index: nx*nx + i, Value: q.gradient[i]})
		for j, v := range q.hessian[i] {
			out = append(out, program.Store{Array: valueArray, Index: i*nx + j, Value: v})
		}
	}
	return out
}

func (b builder) lastStage(c [][]expr.Node) []program.Store {
	q := b.stageModel(b.s.nx, c)
	for i := range q.hessian {
		q.gradient[i] = b.Add(q.gradient[i], b.valueGradient(i))
		for j := range q.hessian[i] {
			q.hessian[i][j] = b.Add(q.hessian[i][j], b.valueHessian(i, j))
		}
	}
	return b.storeValue(q)
}

func (b builder) backwardStage(f, c [][]expr.Node) (out []program.Store) {
	s := b.s
	q := b.stageModel(s.nz, c)
	for i := s.nz - 1; i >= 0; i-- {
		for l := range s.nx {
			pf := expr.Zero // (P F)[l][i]
			for m := range s.nx {
				pf = b.MulAdd(b.valueHessian(l, m), f[m][i], pf)
			}
			for j := range i + 1 {
				q.hessian[i][j] = b.MulAdd(pf, f[l][j], q.hessian[i][j])
			}
			q.gradient[i] = b.MulAdd(b.valueGradient(l), f[l][i], q.gradient[i])
		}
	}
	for i := s.nu - 1; i >= 0; i-- {
		j := s.nx + i
		row, own, free := q.hessian[j], b.cell(s.curvature, j), b.cell(s.free, i)
		pivot := b.choose(row[j], own, own, row[j]) // rounding may not make it smaller
		give := b.Div(expr.One, pivot)
		move := b.Sub(b.Select(free, expr.Zero, b.cell(s.fixed, i)), b.Mul(give, b.Mul(free, q.gradient[j])))
		out = append(out, b.store(s.pivot, i, pivot), b.store(s.give, i, give), b.store(s.slope, i, q.gradient[j]))
		for l := range j {
			out = append(out, program.Store{Array: couplingArray, Index: i*s.width + l, Value: row[l]})
			q.gradient[l] = b.MulAdd(row[l], move, q.gradient[l])
			for m := range l + 1 {
				q.hessian[l][m] = b.Sub(q.hessian[l][m], b.Mul(b.Mul(give, b.Mul(free, row[l])), row[m]))
			}
		}
	}
	return append(out, b.storeValue(q)...)
}

func (b builder) forwardStage(f, c [][]expr.Node) (out []program.Store) {
	s := b.s
	dot := func(row, z []expr.Node, sum expr.Node) expr.Node {
		for l, v := range z {
			sum = b.MulAdd(row[l], v, sum)
		}
		return sum
	}
	dz := make([]expr.Node, s.nx, s.nz)
	for j := range dz {
		dz[j] = b.cell(s.step, j)
	}
	for i := range s.nu {
		free, row := b.cell(s.free, i), b.Vars(couplingArray, (i+1)*s.width)[i*s.width:]
		slope, give := dot(row, dz, b.cell(s.slope, i)), b.Mul(free, b.cell(s.give, i))
		du := b.Sub(b.Select(free, expr.Zero, b.cell(s.fixed, i)), b.Mul(give, slope))
		out = append(out, b.store(s.step, s.nx+i, du), b.store(s.force, i, b.MulAdd(b.cell(s.pivot, i), du, slope)))
		dz = append(dz, du)
	}
	for j, row := range f {
		next := b.store(s.step, j, dot(row, dz, expr.Zero))
		next.Index++
		out = append(out, next)
	}
	for l, row := range c {
		out = append(out, b.store(s.step, s.nz+l, dot(row, dz, expr.Zero)))
	}
	return out
}
