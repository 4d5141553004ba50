package tr

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"gonum.org/v1/gonum/floats"
)

// userHessian is the curvature of a problem's HessianProduct.
type userHessian struct {
	conjugate
	m        *model
	multiply func(dst, x, v []float64)
	leading  []float64 // the power iteration's vector, kept from point to point
	size     float64   // 0 until it is asked for
	typical  float64   // the curvature along the last step
}

func newUserHessian(m *model, multiply func(dst, x, v []float64)) *userHessian {
	n := len(m.here.x)
	b := &userHessian{m: m, multiply: multiply, leading: make([]float64, n)}
	b.conjugate = newConjugate(m.sub, min(4*n+10, 1000), 1e-3, func(dst, v []float64, _ []int) { b.apply(dst, v) })
	return b
}

func (b *userHessian) apply(dst, v []float64) { b.multiply(dst, b.m.here.x, v) }
func (b *userHessian) forget()                { b.start() }

func (b *userHessian) diagonal(int) float64 {
	if b.typical > 0 {
		return b.typical
	}
	return b.bound()
}

func (b *userHessian) start() {
	for i := range b.leading {
		b.leading[i] = math.Sin(float64(i+1) * float64(i+2)) // no pattern that a Hessian is likely to share
	}
	b.size, b.typical = 0, 0
}

func (b *userHessian) moved(from *iterate) {
	if b.size = 0; from != nil {
		s := floats.SubTo(b.residual, b.m.here.x, from.x)
		b.typical = (floats.Dot(s, b.m.here.gradient) - floats.Dot(s, from.gradient)) / floats.Dot(s, s)
	}
}

// bound is an estimate by power iteration. The Cauchy step checks it, and backs off.
func (b *userHessian) bound() float64 {
	if b.size > 0 {
		return b.size
	}
	// The floor keeps the step finite where f is flat.
	b.size = max(1e-8*largest(b.m.here.gradient)/b.m.firstRadius(), 1e-150)
	for range 3 {
		b.m.run.Products++
		b.apply(b.product, b.leading)
		size := norm(b.product)
		if size == 0 || !float.Finite(size) {
			break
		}
		b.size = max(b.size, 1.1*size/norm(b.leading))
		floats.ScaleTo(b.leading, 1/size, b.product)
	}
	return b.size
}
