package ocp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// Entry is one entry of a Jacobian that is not zero by structure.
type Entry struct {
	Column int
	At     int     // where its row of values starts, or -1 if it is a fixed number
	Number float64 // its value then
}

// Jacobian is a sparse Jacobian by z, at every stage.
type Jacobian struct {
	Of     [][]Entry // by row of the Jacobian, with the columns in order
	Values []float64
}

// FullJacobian returns a Jacobian whose rows each have the first columns entries of z.
// They are stored in row-major order.
func FullJacobian(s *Shape, rows, columns int) *Jacobian {
	m := &Jacobian{Of: make([][]Entry, rows), Values: s.NewRows(rows * columns)}
	for i := range m.Of {
		for j := range columns {
			m.Of[i] = append(m.Of[i], Entry{Column: j, At: (i*columns + j) * s.Stride})
		}
	}
	return m
}

// Value returns an entry at stage k.
func (m *Jacobian) Value(e Entry, k int) float64 {
	if e.At < 0 {
		return e.Number
	}
	return m.Values[e.At+k]
}

// Times returns row i at stage k, times dz.
func (m *Jacobian) Times(i, k int, dz []float64) (sum float64) {
	for _, e := range m.Of[i] {
		sum += m.Value(e, k) * dz[e.Column]
	}
	return sum
}

// AddRow adds weight times row i at stage k to gradient.
func (m *Jacobian) AddRow(gradient []float64, i, k int, weight float64) {
	if weight != 0 {
		for _, e := range m.Of[i] {
			gradient[e.Column] += weight * m.Value(e, k)
		}
	}
}

// Nodes returns the Jacobian as a dense matrix of nodes that read Values from an array.
func (m *Jacobian) Nodes(g *expr.Graph, array, columns int) [][]expr.Node {
	nodes := make([][]expr.Node, len(m.Of))
	for i, row := range m.Of {
		nodes[i] = make([]expr.Node, columns)
		for _, e := range row {
			if nodes[i][e.Column] = g.Const(e.Number); e.At >= 0 {
				nodes[i][e.Column] = g.Var(array, e.At)
			}
		}
	}
	return nodes
}

// Pair is the place of an entry in the lower triangle of a Hessian by z.
type Pair struct{ I, J int }

// Hessian is a sparse symmetric matrix at every stage.
type Hessian struct {
	Pairs  []Pair
	Values []float64 // a row for each pair
	Used   int       // the rows from this one on are 0
}

// Linearization holds the derivatives of the equations along a trajectory.
type Linearization struct {
	*Shape
	// The step's Jacobian is in Sparse. If that is nil it is in Dense, as a
	// matrix for each stage, with rows Width apart.
	Sparse *Jacobian
	Dense  []float64
	// Outer is the Jacobian of the signals.
	Outer *Jacobian
	// Hessian is the curvature that Gauss-Newton leaves out: that of the equations, weighted by their multipliers.
	Hessian Hessian
}

// Finite reports whether the Jacobians are surely finite. It may deny it of vast ones.
func (l *Linearization) Finite() bool {
	squares := func(rows []float64, n int) (sum float64) {
		for at := 0; at < len(rows); at += l.Stride {
			sum += linalg.Dot(rows[at:][:n], rows[at:])
		}
		return sum
	}
	if l.Sparse != nil {
		return float.Finite(squares(l.Outer.Values, l.N+1) + squares(l.Sparse.Values, l.N))
	}
	dense := l.Dense[:min(len(l.Dense), l.N*l.States*l.Width)]
	return float.Finite(squares(l.Outer.Values, l.N+1) + linalg.Dot(dense, dense))
}

// Matrix returns the dense Jacobian of stage k.
func (l *Linearization) Matrix(k int) []float64 {
	size := l.States * l.Width
	return l.Dense[k*size:][:size]
}

// Forward sets next to the step's Jacobian at stage k, times dz.
func (l *Linearization) Forward(k int, next, dz []float64) {
	for i := range next[:l.States] {
		if l.Sparse != nil {
			next[i] = l.Sparse.Times(i, k, dz)
		} else {
			next[i] = linalg.Dot(l.Dense[(k*l.States+i)*l.Width:][:l.Size], dz)
		}
	}
}

// Backward sets gradient, which is Width long, to costate times the step's Jacobian at stage k.
func (l *Linearization) Backward(k int, gradient, costate []float64) {
	if l.Sparse == nil {
		linalg.Mul(gradient, l.Width, costate, l.Width, 1, l.Matrix(k), l.Width, 1, linalg.Pad(l.Size), l.States)
		return
	}
	clear(gradient)
	for i, weight := range costate[:l.States] {
		l.Sparse.AddRow(gradient, i, k, weight)
	}
}

// AddGradient adds to q the gradient in z of stage k, for a block of gradients in the outputs.
func (l *Linearization) AddGradient(q, rows []float64, k int) {
	stride := l.Stride
	for j := range q[:l.Size] {
		q[j] += rows[j*stride+k]
	}
	for i := range l.Outer.Of {
		l.Outer.AddRow(q, i, k, rows[(l.Size+i)*l.Stride+k])
	}
}

// Slot returns where the derivative of state i in z[j] at stage k is stored, or nil if it is a fixed number.
func (l *Linearization) Slot(k, i, j int) *float64 {
	if l.Sparse == nil {
		return &l.Matrix(k)[i*l.Width+j]
	}
	for _, e := range l.Sparse.Of[i] {
		if e.Column == j && e.At >= 0 {
			return &l.Sparse.Values[e.At+k]
		}
	}
	return nil
}

// Gross returns how far a state or a signal would move at stage k if each z[j]
// moved by size[j], and no two of their effects cancelled.
func (l *Linearization) Gross(output, k int, size []float64) (sum float64) {
	m, i := l.Outer, output-l.Size
	if output < l.Size {
		if m, i, k = l.Sparse, output, max(k-1, 0); output >= l.States {
			return size[output]
		}
	}
	if m == nil {
		for j, v := range l.Matrix(k)[i*l.Width:][:l.Size] {
			sum += math.Abs(v) * size[j]
		}
		return sum
	}
	for _, e := range m.Of[i] {
		sum += math.Abs(m.Value(e, k)) * size[e.Column]
	}
	return sum
}

// AddHessianTimes adds the Hessian times a step to a block of gradients.
func (l *Linearization) AddHessianTimes(gradient, step []float64) {
	n := l.N + 1
	for at, pair := range l.Hessian.Pairs[:l.Hessian.Used] {
		di, dj := l.Row(step, pair.I, n), l.Row(step, pair.J, n)
		gi, gj := l.Row(gradient, pair.I, n), l.Row(gradient, pair.J, n)
		for k, h := range l.Row(l.Hessian.Values, at, n) {
			if gi[k] += h * dj[k]; pair.I != pair.J {
				gj[k] += h * di[k]
			}
		}
	}
}

// HessianForm returns step' Hessian step / 2.
func (l *Linearization) HessianForm(step []float64) (sum float64) {
	n := l.N + 1
	for at, pair := range l.Hessian.Pairs[:l.Hessian.Used] {
		di, dj, term := l.Row(step, pair.I, n), l.Row(step, pair.J, n), 0.0
		for k, h := range l.Row(l.Hessian.Values, at, n) {
			term += h * di[k] * dj[k]
		}
		if pair.I == pair.J {
			term /= 2
		}
		sum += term
	}
	return sum
}
