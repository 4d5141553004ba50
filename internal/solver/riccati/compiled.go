package riccati

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
)

// The arrays of the compiled programs.
const (
	stepArray = iota
	arenaArray
	signalArray
	couplingArray
	valueArray
	hessianArray
	policyArray
	shareArray
)

// compiled is the recursion as straight-line code.
type compiled struct {
	m *Model
	// value is the cost to go from each stage, and from after the last: its Hessian's lower triangle, then its gradient.
	value                                        []float64
	valueSize                                    int
	share                                        []float64 // of the pivots
	lastBackward, backward, forward, lastForward *program.Runner
	lastSlopes, slopes                           *program.Runner // the backward sweep on the factors at hand
	stale                                        int             // the stages before this one must be factored
}

func newCompiled(m *Model) *compiled {
	size := m.States * (m.States + 3) / 2
	c := &compiled{m: m, value: make([]float64, (m.Horizon+2)*size), valueSize: size, share: make([]float64, 1), stale: m.Horizon + 1}
	b := builder{Graph: expr.New(), m: m, valueSize: size}
	b.step, b.signals = m.Sparse.Nodes(b.Graph, stepArray, m.Size), m.Outer.Nodes(b.Graph, signalArray, m.Size)
	steps := []int{1, 1, 1, m.Inputs * m.Width, size, 1, 1, 0}
	compile := func(spec program.Spec) *program.Runner { return program.Compile(b.Graph, spec).NewRunner() }
	c.lastBackward = compile(program.Spec{Steps: make([]int, len(steps)), Stores: b.backward(true, true)})
	c.backward = compile(program.Spec{Steps: steps, Stores: b.backward(false, true), Backward: true})
	c.lastSlopes = compile(program.Spec{Steps: make([]int, len(steps)), Stores: b.backward(true, false)})
	c.slopes = compile(program.Spec{Steps: steps, Stores: b.backward(false, false), Backward: true})
	c.forward = compile(program.Spec{Steps: steps, Stores: b.forward(false)})
	c.lastForward = compile(program.Spec{Steps: make([]int, len(steps)), Stores: b.forward(true)})
	return c
}

func (c *compiled) factor(changed int) { c.stale = max(c.stale, changed+1) }

func (c *compiled) sweep() { c.sweepTo(0) }

// sweepTo takes the gradient back to stage k.
func (c *compiled) sweepTo(k int) {
	n := c.m.N
	clear(c.value[(n+2)*c.valueSize-c.m.States:][:c.m.States])
	c.run(c.lastSlopes, n, 1)
	c.run(c.slopes, k, n-k)
}

func (c *compiled) solve() {
	m, n := c.m, c.m.N
	if c.share[0] = m.pivotShare(); c.stale > n {
		final := c.value[(n+1)*c.valueSize:][:c.valueSize]
		clear(final)
		for i := 0; i < m.States && m.Final != nil; i++ {
			for j, v := range m.Final[i*m.States:][:i+1] {
				final[triangle(i, j)] = 2 * v
			}
		}
		c.run(c.lastBackward, n, 1)
	} else {
		c.sweepTo(c.stale)
	}
	c.run(c.backward, 0, min(c.stale, n))
	c.stale = 0
	c.run(c.forward, 0, n)
	for j := m.States; j < m.States+m.Driven; j++ {
		m.Step[j*m.Stride+n] = 0
	}
	if m.Signals > 0 {
		c.run(c.lastForward, n, 1)
	}
}

// triangle returns the place of an entry of a symmetric matrix, in its lower triangle.
func triangle(i, j int) int { return max(i, j)*(max(i, j)+1)/2 + min(i, j) }

// run runs a program over count stages, from stage k.
func (c *compiled) run(r *program.Runner, k, count int) {
	m := c.m
	from := func(rows []float64) []float64 { return rows[min(k, len(rows)):] }
	r.Run(count, from(m.Sparse.Values), m.arena[k:], from(m.Outer.Values), m.Policy.Couplings[k*m.Inputs*m.Width:],
		c.value[k*c.valueSize:], from(m.Hessian.Values), m.Policy.Rows[k:], c.share)
}

// builder writes the programs of one stage.
type builder struct {
	*expr.Graph
	m             *Model
	valueSize     int
	step, signals [][]expr.Node // the Jacobians
}

// index returns the place in the arena of row j of one of the model's blocks.
func (b builder) index(rows []float64, j int) int { return cap(b.m.arena) - cap(rows) + j*b.m.Stride }

func (b builder) cell(rows []float64, j int) expr.Node { return b.Var(arenaArray, b.index(rows, j)) }

func (b builder) store(rows []float64, j int, v expr.Node) program.Store {
	return program.Store{Array: arenaArray, Index: b.index(rows, j), Value: v}
}

func (b builder) valueHessian(i, j int) expr.Node {
	return b.Var(valueArray, b.valueSize+triangle(i, j))
}

func (b builder) valueGradient(i int) expr.Node { return b.Var(valueArray, 2*b.valueSize-b.m.States+i) }

func (b builder) couplings(i int) []expr.Node {
	return b.Vars(couplingArray, (i+1)*b.m.Width)[i*b.m.Width:]
}

// quadratic is a quadratic function of z. Only the lower triangle is used.
type quadratic struct {
	hessian  [][]expr.Node
	gradient []expr.Node
}

// stageCost returns a stage's own cost.
func (b builder) stageCost() quadratic {
	m := b.m
	q := quadratic{make([][]expr.Node, m.Size), make([]expr.Node, m.Size)}
	for i := range m.Size {
		q.hessian[i] = make([]expr.Node, i+1)
		q.hessian[i][i], q.gradient[i] = b.cell(m.Curvature, i), b.cell(m.Gradient, i)
		for l, row := range b.signals {
			q.gradient[i] = b.MulAdd(row[i], b.cell(m.Gradient, m.Size+l), q.gradient[i])
			for j := range i + 1 {
				q.hessian[i][j] = b.MulAdd(b.Mul(b.cell(m.Curvature, m.Size+l), row[i]), row[j], q.hessian[i][j])
			}
		}
	}
	for at, pair := range m.Hessian.Pairs {
		q.hessian[pair.I][pair.J] = b.Add(q.hessian[pair.I][pair.J], b.Var(hessianArray, at*m.Stride))
	}
	return q
}

// addCostToGo adds to q the cost to go from the state that f gives.
func (b builder) addCostToGo(q quadratic, f [][]expr.Node) {
	for i := b.m.Size - 1; i >= 0; i-- {
		for l := range f {
			pf := expr.Zero // (P F)[l][i]
			for r := range f {
				pf = b.MulAdd(b.valueHessian(l, r), f[r][i], pf)
			}
			for j := range i + 1 {
				q.hessian[i][j] = b.MulAdd(pf, f[l][j], q.hessian[i][j])
			}
			q.gradient[i] = b.MulAdd(b.valueGradient(l), f[l][i], q.gradient[i])
		}
	}
}

// backward takes the cost to go through a stage: all of it if factoring, and else only its gradient.
func (b builder) backward(last, factoring bool) (out []program.Store) {
	m, q, f, first := b.m, b.stageCost(), b.step, 0
	nx := m.States
	if last { // the final cost is of the state itself, and only lifted inputs are left
		f, first = make([][]expr.Node, nx), m.Driven
		for i := range f {
			f[i] = make([]expr.Node, m.Size)
			f[i][i] = expr.One
		}
	}
	b.addCostToGo(q, f)
	for i := m.Inputs - 1; i >= first; i-- {
		j := nx + i
		row, free := q.hessian[j], b.cell(m.Free, i)
		size, least := b.Unary(expr.Abs, row[j]), b.MulAdd(b.Var(shareArray, 0), b.cell(m.Curvature, j), b.Const(leastPivot))
		inverse := b.Div(expr.One, b.Select(b.Binary(expr.Less, size, least), least, size))
		if factoring {
			out = append(out, b.store(m.Pivot, i, row[j]), program.Store{Array: policyArray, Index: i * m.Stride, Value: inverse})
		} else {
			row, inverse = b.couplings(i), b.Var(policyArray, i*m.Stride)
		}
		move := b.Sub(b.Select(free, expr.Zero, b.cell(m.Fixed, i)), b.Mul(inverse, b.Mul(free, q.gradient[j])))
		out = append(out, b.store(m.Slope, i, q.gradient[j]))
		for l := range j {
			if q.gradient[l] = b.MulAdd(row[l], move, q.gradient[l]); !factoring {
				continue
			}
			out = append(out, program.Store{Array: couplingArray, Index: i*m.Width + l, Value: row[l]})
			for r := range l + 1 {
				q.hessian[l][r] = b.Sub(q.hessian[l][r], b.Mul(b.Mul(inverse, b.Mul(free, row[l])), row[r]))
			}
		}
	}
	for i := range nx {
		out = append(out, program.Store{Array: valueArray, Index: b.valueSize - nx + i, Value: q.gradient[i]})
		if !factoring {
			out = append(out, b.store(m.Costate, i, b.valueGradient(i)))
		}
		for j := 0; j <= i && factoring; j++ {
			out = append(out, program.Store{Array: valueArray, Index: triangle(i, j), Value: q.hessian[i][j]})
		}
	}
	return out
}

func (b builder) forward(last bool) (out []program.Store) {
	m := b.m
	dot := func(row, z []expr.Node, sum expr.Node) expr.Node {
		for l, v := range z {
			sum = b.MulAdd(row[l], v, sum)
		}
		return sum
	}
	dz := make([]expr.Node, m.States, m.Size)
	for j := range dz {
		dz[j] = b.cell(m.Step, j)
	}
	for i := range m.Inputs {
		du := expr.Zero
		if !last || i >= m.Driven {
			free, row := b.cell(m.Free, i), b.couplings(i)
			slope, inverse := dot(row, dz, b.cell(m.Slope, i)), b.Mul(free, b.Var(policyArray, i*m.Stride))
			du = b.Sub(b.Select(free, expr.Zero, b.cell(m.Fixed, i)), b.Mul(inverse, slope))
			out = append(out, b.store(m.Step, m.States+i, du),
				program.Store{Array: policyArray, Index: (m.Inputs + i) * m.Stride, Value: b.MulAdd(b.cell(m.Pivot, i), du, slope)})
		}
		dz = append(dz, du)
	}
	for j := 0; j < m.States && !last; j++ {
		next := b.store(m.Step, j, dot(b.step[j], dz, expr.Zero))
		next.Index++
		out = append(out, next)
	}
	for l, row := range b.signals {
		out = append(out, b.store(m.Step, m.Size+l, dot(row, dz, expr.Zero)))
	}
	return out
}
