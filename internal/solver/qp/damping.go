package qp

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

// leastInertia is the first that is tried on a model that is not convex.
const leastInertia = 1.0 / 256

// Damping is the Levenberg-Marquardt term: a diagonal that is added to the model's curvature.
type Damping struct {
	// Inertia scales a diagonal that dominates the Hessian. At 1 the model is
	// convex for certain. A solve raises it until the model is convex on each face
	// that it visits. Directions in which the equations are linear stay undamped.
	Inertia float64
	// Inputs is what it costs to move every input by as far as it travels, at every stage.
	Inputs float64

	p             *ocp.Problem
	m             *riccati.Model
	moved, travel []float64
	dominant      []float64 // a row for each entry of z
	known         bool
}

func newDamping(p *ocp.Problem, m *riccati.Model, moved []float64) Damping {
	return Damping{p: p, m: m, moved: moved, travel: make([]float64, p.Size), dominant: p.NewRows(p.Size)}
}

// add adds the diagonal to the model about y.
func (d *Damping) add(y []float64) {
	p, m := d.p, d.m
	inertia := d.Inertia > 0 && m.Hessian.Used > 0
	if !inertia && d.Inputs == 0 {
		return
	}
	if !d.known {
		d.measure(y)
	}
	if inertia {
		linalg.Axpy(m.Curvature[:len(d.dominant)], d.Inertia, d.dominant)
	}
	for j := p.States; j < p.States+p.Driven && d.Inputs > 0; j++ {
		if travel := d.travel[j]; travel > 0 {
			row, curvature := p.Row(m.Curvature, j, p.N), d.Inputs/(float64(p.N)*travel*travel)
			for k := range row {
				row[k] += curvature
			}
		}
	}
}

// Form returns step' D step / 2, for the diagonal D that Inertia adds.
func (d *Damping) Form(step []float64) (sum float64) {
	p := d.p
	if d.Inertia == 0 || d.m.Hessian.Used == 0 || !d.known {
		return 0
	}
	for j := range p.Size {
		diagonal := p.Row(d.dominant, j, p.N+1)
		for k, dz := range p.Row(step, j, p.N+1) {
			sum += diagonal[k] * dz * dz
		}
	}
	return d.Inertia * sum / 2
}

// measure finds Gershgorin's bound on the Hessian, with each variable counted in units of its travel.
func (d *Damping) measure(y []float64) {
	p, h := d.p, &d.m.Hessian
	for j := range d.travel {
		d.travel[j] = ocp.Larger(d.moved[j], p.Range(y, j))
	}
	clear(d.dominant)
	for at, pair := range h.Pairs[:h.Used] {
		ratio := 1.0
		if a, b := d.travel[pair.I], d.travel[pair.J]; a > 0 && b > 0 {
			ratio = b / a
		}
		first, second, inverse := p.Row(d.dominant, pair.I, p.N+1), p.Row(d.dominant, pair.J, p.N+1), 1/ratio
		for k, v := range p.Row(h.Values, at, p.N+1) {
			if first[k] += math.Abs(v) * ratio; pair.I != pair.J {
				second[k] += math.Abs(v) * inverse
			}
		}
	}
	d.known = true
}

// convexify raises Inertia if the last pass met a pivot that was not positive, and reports whether it did.
func (d *Damping) convexify() bool {
	if _, _, found := d.m.Indefinite(); !found || d.Inertia >= 1 {
		return false
	}
	d.Inertia = min(1, max(leastInertia, 4*d.Inertia))
	return true
}
