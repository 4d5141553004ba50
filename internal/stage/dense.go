package stage

import (
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// marks is the number of places at which a factorization can be taken up again.
const marks = 10

// denseRiccati is the Riccati recursion on the vector kernels. All its matrices
// have rows s.width apart.
type denseRiccati struct {
	s         *Solver
	jacobians []float64 // [A B] at each stage
	hessian   []float64 // of a stage's cost and the cost to go; then, top left, of the cost to go
	product   []float64
	gains     []float64
	marks     []float64 // the Hessian of the cost to go at every spacing-th stage
	spacing   int
	q, next   []float64
}

func newDense(s *Solver) *denseRiccati {
	d := &denseRiccati{
		s:         s,
		jacobians: linalg.Aligned(s.horizon * s.nx * s.width),
		hessian:   linalg.Aligned(s.width * s.width),
		product:   linalg.Aligned(s.width * s.width),
		gains:     linalg.Aligned(s.nu * s.width),
		q:         linalg.Aligned(s.width),
		next:      linalg.Aligned(s.width),
	}
	d.spacing = s.horizon/marks + 1
	d.marks = make([]float64, marks*s.nx*s.width)
	s.dynamics, _ = newDynamics(s, false)
	return d
}

func (d *denseRiccati) jacobianAt(k int) []float64 {
	size := d.s.nx * d.s.width
	return d.jacobians[k*size:][:size]
}

func (d *denseRiccati) slot(k, i, j int) *float64 { return &d.jacobianAt(k)[i*d.s.width+j] }

func (d *denseRiccati) factor() {
	d.factorLast()
	d.factorFrom(d.s.n)
}

// refactor starts from the nearest cost to go that the last factorization
// stored. Limits mostly change near the start of the horizon.
func (d *denseRiccati) refactor(changed int) {
	mark := changed/d.spacing + 1
	if mark*d.spacing >= d.s.n {
		d.factor()
		return
	}
	copy(d.hessian, d.mark(mark))
	d.factorFrom(mark * d.spacing)
}

func (d *denseRiccati) factorFrom(end int) {
	for k := end - 1; k >= 0; k-- {
		if d.factorStage(k); k > 0 && k%d.spacing == 0 {
			copy(d.mark(k/d.spacing), d.hessian)
		}
	}
}

func (d *denseRiccati) mark(i int) []float64 {
	size := d.s.nx * d.s.width
	return d.marks[(i-1)*size:][:size]
}

// factorLast sets hessian to that of the last stage's cost.
func (d *denseRiccati) factorLast() {
	d.s.finalModel(d.hessian, d.s.width, nil)
	d.addStageHessian(d.hessian, d.s.n, d.s.nx)
	d.mirror()
}

// factorStage takes the Hessian of the cost to go from stage k+1 to stage k.
func (d *denseRiccati) factorStage(k int) {
	s, w, h := d.s, d.s.width, d.hessian
	f, columns := d.jacobianAt(k), linalg.Pad(s.nz)
	linalg.Mul(d.product, w, h, w, 1, f, w, s.nx, columns, s.nx)
	linalg.MulLower(h, w, f, 1, w, d.product, w, s.nz, columns, s.nx)
	d.addStageHessian(h, k, s.nz)
	for i := s.nu - 1; i >= 0; i-- {
		j, at := s.nx+i, i*s.stride+k
		row := s.couplingRow(k, i)
		copy(row, h[j*w:])
		pivot := larger(h[j*w+j], s.curvature.v[j*s.stride+k])
		s.pivot.v[at], s.give.v[at] = pivot, 1/pivot
		give := s.free.v[at] * s.give.v[at]
		gain := d.gains[i*w:][:j]
		for l, v := range row {
			gain[l] = -give * v
		}
		for l := s.nx; l < j && give != 0; l++ {
			linalg.Axpy(h[l*w:][:l+1], gain[l], row[:l+1])
		}
	}
	linalg.MulAddLower(h, w, d.gains, 1, w, s.coupling[k*s.nu*w:], w, s.nx, linalg.Pad(s.nx), s.nu)
	d.mirror()
}

// mirror copies the lower triangle of the cost to go onto the upper one. An
// unstable plant would amplify any asymmetry left by rounding.
func (d *denseRiccati) mirror() { linalg.Mirror(d.hessian, d.s.width, d.s.nx) }

// addStageHessian adds, to the lower triangle of h, the Hessian of stage k's
// own cost in the first n entries of z.
func (d *denseRiccati) addStageHessian(h []float64, k, n int) {
	s, w, c := d.s, d.s.width, d.s.signals.jacobian
	for j := range n {
		h[j*w+j] += s.curvature.v[j*s.stride+k]
	}
	for l, row := range c.of {
		curvature := s.curvature.v[(s.nz+l)*s.stride+k]
		for a := 0; a < len(row) && curvature != 0 && row[a].column < n; a++ {
			scaled := curvature * c.value(row[a], k)
			for _, other := range row[:a+1] {
				h[row[a].column*w+other.column] += scaled * c.value(other, k)
			}
		}
	}
	for a := 0; s.bends.active && a < len(s.bends.columns) && s.bends.columns[a] < n; a++ {
		for b, j := range s.bends.columns[:a+1] {
			h[s.bends.columns[a]*w+j] += s.bends.rows[s.bends.at(a, b)+k]
		}
	}
}

// addStageGradient adds to q the gradient of stage k's own cost in the first
// len(q) entries of z.
func (d *denseRiccati) addStageGradient(q []float64, k int) {
	s, c := d.s, d.s.signals.jacobian
	for j := range q {
		q[j] += s.gradient.v[j*s.stride+k]
	}
	for l, row := range c.of {
		gradient := s.gradient.v[(s.nz+l)*s.stride+k]
		for a := 0; a < len(row) && gradient != 0 && row[a].column < len(q); a++ {
			q[row[a].column] += gradient * c.value(row[a], k)
		}
	}
}

// slopeLast sets q to the gradient of the last stage's cost.
func (d *denseRiccati) slopeLast() {
	d.s.finalModel(nil, 0, d.q)
	d.addStageGradient(d.q[:d.s.nx], d.s.n)
}

// slopeStage takes q, the gradient of the cost to go, from stage k+1 to stage k.
func (d *denseRiccati) slopeStage(k int) {
	s := d.s
	linalg.Mul(d.next, s.width, d.q, s.width, 1, d.jacobianAt(k), s.width, 1, linalg.Pad(s.nz), s.nx)
	d.q, d.next = d.next, d.q
	d.addStageGradient(d.q[:s.nz], k)
	for i := s.nu - 1; i >= 0; i-- {
		at := i*s.stride + k
		s.slope.v[at] = d.q[s.nx+i]
		linalg.Axpy(d.q[:s.nx+i], s.move(at, s.slope.v[at]), s.couplingRow(k, i))
	}
}

// move returns the step of the input stored at at, where the model's slope in it is slope.
func (s *Solver) move(at int, slope float64) float64 {
	if s.free.v[at] == 0 {
		return s.fixed.v[at]
	}
	return -s.give.v[at] * slope
}

func (d *denseRiccati) solve() {
	d.slopeLast()
	for k := d.s.n - 1; k >= 0; k-- {
		d.slopeStage(k)
	}
	d.forward()
}

// forward runs the linear model under the factored policy.
func (d *denseRiccati) forward() {
	s := d.s
	dz, next := d.q[:s.nz], d.next[:s.nz]
	clear(dz)
	for k := range s.n {
		for i := range s.nu {
			j, at := s.nx+i, i*s.stride+k
			slope := s.slope.v[at] + linalg.Dot(s.couplingRow(k, i), dz[:j])
			dz[j] = s.move(at, slope)
			s.step.v[j*s.stride+k], s.force.v[at] = dz[j], slope+s.pivot.v[at]*dz[j]
		}
		s.stepSignals(k, s.nz)
		f := d.jacobianAt(k)
		for j := range s.nx {
			next[j] = linalg.Dot(f[j*s.width:][:s.nz], dz)
			s.step.v[j*s.stride+k+1] = next[j]
		}
		dz, next = next, dz
	}
	s.stepSignals(s.n, s.nx)
}

// stepSignals sets the signals' steps at stage k from those of the first n entries of z.
func (s *Solver) stepSignals(k, n int) {
	c := s.signals.jacobian
	for l, row := range c.of {
		sum := 0.0
		for _, en := range row {
			if en.column < n {
				sum += c.value(en, k) * s.step.v[en.column*s.stride+k]
			}
		}
		s.step.v[(s.nz+l)*s.stride+k] = sum
	}
}
