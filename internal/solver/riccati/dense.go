package riccati

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// marks is the number of places at which a factorization can be taken up again.
const marks = 10

// dense is the recursion on the vector kernels. All its matrices have rows Width apart.
type dense struct {
	m *Model
	// hessian and gradient are those of the cost to go, in their first States
	// rows and columns, from the stage that was factored or solved last.
	hessian, gradient []float64

	product, gains, next []float64
	marks                []float64 // hessian at every spacing-th stage
	spacing              int
	strips               []strip // nil for a small plant
}

func newDense(m *Model) *dense {
	w := m.Width
	return &dense{
		m: m, hessian: linalg.Aligned(w * w), gradient: linalg.Aligned(w),
		product: linalg.Aligned(w * w), gains: linalg.Aligned(m.Inputs * w), next: linalg.Aligned(w),
		marks: make([]float64, min(marks, m.Horizon)*m.States*w), spacing: m.Horizon/marks + 1,
		strips: newStrips(m.Shape),
	}
}

// factor starts from the nearest cost to go that the last factorization stored.
// Limits mostly change near the start of the horizon.
func (d *dense) factor(changed int) {
	k := (changed/d.spacing + 1) * d.spacing
	if k >= d.m.N {
		k = d.m.N + 1
	} else {
		copy(d.hessian, d.mark(k))
	}
	for k--; k >= 0; k-- {
		if d.factorStage(k); k > 0 && k%d.spacing == 0 {
			copy(d.mark(k), d.hessian)
		}
	}
}

func (d *dense) mark(k int) []float64 {
	size := d.m.States * d.m.Width
	return d.marks[(k/d.spacing-1)*size:][:size]
}

// factorStage takes hessian from stage k+1 to stage k. Stage N needs nothing before it.
func (d *dense) factorStage(k int) {
	m, h := d.m, d.hessian
	nx, w := m.States, m.Width
	if k < m.N {
		d.pullBack(m.Matrix(k))
	} else {
		clear(h)
		for at, v := range m.Final {
			h[at/nx*w+at%nx] = 2 * v
		}
	}
	d.addStageHessian(k)
	for i := m.Inputs - 1; i >= 0; i-- {
		j, at := nx+i, i*m.Stride+k
		row := m.Policy.Coupling(k, i)
		copy(row, h[j*w:])
		m.Pivot[at] = h[j*w+j]
		m.Policy.Inverse[at] = 1 / ocp.Larger(math.Abs(m.Pivot[at]), m.pivotShare()*m.Curvature[j*m.Stride+k]+leastPivot)
		inverse, gain := m.Free[at]*m.Policy.Inverse[at], d.gains[i*w:][:j]
		for l, v := range row {
			gain[l] = -inverse * v
		}
		for l := nx; l < j && inverse != 0; l++ {
			linalg.Axpy(h[l*w:][:l+1], gain[l], row[:l+1])
		}
	}
	linalg.MulAddLower(h, w, d.gains, 1, w, m.Policy.Stage(k), w, nx, linalg.Pad(nx), m.Inputs)
	linalg.Mirror(h, w, nx) // an unstable plant would amplify any asymmetry left by rounding
}

// addStageHessian adds that of stage k's own cost to the lower triangle of Hessian.
func (d *dense) addStageHessian(k int) {
	m, h := d.m, d.hessian
	w, c := m.Width, m.Outer
	for j := range m.Size {
		h[j*w+j] += m.Curvature[j*m.Stride+k]
	}
	for l, row := range c.Of {
		curvature := m.Curvature[(m.Size+l)*m.Stride+k]
		for a := 0; a < len(row) && curvature != 0; a++ {
			scaled := curvature * c.Value(row[a], k)
			for _, other := range row[:a+1] {
				h[row[a].Column*w+other.Column] += scaled * c.Value(other, k)
			}
		}
	}
	for at, pair := range m.Hessian.Pairs[:m.Hessian.Used] {
		h[pair.I*w+pair.J] += m.Hessian.Values[at*m.Stride+k]
	}
}

// slopeStage takes gradient from stage k+1 to stage k, which must be factored.
func (d *dense) slopeStage(k int) {
	m := d.m
	if k < m.N {
		m.Backward(k, d.next, d.gradient)
		d.gradient, d.next = d.next, d.gradient
	} else {
		clear(d.gradient)
	}
	m.AddGradient(d.gradient, m.Gradient, k)
	for i := m.Inputs - 1; i >= 0; i-- {
		at := i*m.Stride + k
		m.Slope[at] = d.gradient[m.States+i]
		if move := d.move(at, m.Slope[at]); move != 0 {
			linalg.Axpy(d.gradient[:m.States+i], move, m.Policy.Coupling(k, i))
		}
	}
}

// move returns the step of the input stored at at, where the model's slope in it is slope.
func (d *dense) move(at int, slope float64) float64 {
	if d.m.Free[at] == 0 {
		return d.m.Fixed[at]
	}
	return -d.m.Policy.Inverse[at] * slope
}

func (d *dense) sweep() {
	m := d.m
	for k := m.N; k >= 0; k-- {
		m.SetColumn(m.Costate, 0, k, d.gradient[:m.States])
		d.slopeStage(k)
	}
}

func (d *dense) solve() {
	m := d.m
	for k := m.N; k >= 0; k-- {
		d.slopeStage(k)
	}
	dz, next := d.gradient[:m.Size], d.next[:m.Size]
	clear(dz)
	for k := 0; k <= m.N; k++ {
		for i := range m.Inputs {
			j, at := m.States+i, i*m.Stride+k
			slope := m.Slope[at] + linalg.Dot(m.Policy.Coupling(k, i), dz)
			dz[j] = d.move(at, slope)
			m.Policy.Multiplier[at] = slope + m.Pivot[at]*dz[j]
		}
		m.SetColumn(m.Step, 0, k, dz)
		for l := range m.Signals {
			m.Step[(m.Size+l)*m.Stride+k] = m.Outer.Times(l, k, dz)
		}
		if k < m.N {
			m.Forward(k, next, dz)
			dz, next = next, dz
		}
	}
}
