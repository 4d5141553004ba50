package tr

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/lbfgs"
	"gonum.org/v1/gonum/floats"
)

// operator is what lbfgs.BFGS and lbfgs.SR1 have in common.
type operator interface {
	Apply(dst, v []float64)
	ApplyOn(dst, v []float64, support []int)
	Update(s, y []float64) bool
	Reset(scale float64)
	NormBound() float64
	Scale() float64
}

// quasiNewton is the curvature learned from steps and gradients. The operator works
// on the scaled unknowns D x, so B is D times it times D.
type quasiNewton struct {
	operator
	conjugate
	m       *model
	inverse *lbfgs.BFGS // nil for SR1

	scaled bool      // D is not the identity
	age    int       // steps since D was set
	room   []float64 // for a scaled vector
}

func newQuasiNewton(m *model, kind Curvature, memory int) (*quasiNewton, error) {
	n := len(m.here.x)
	b := &quasiNewton{m: m, room: make([]float64, n)}
	var err error
	if kind == LSR1 {
		b.operator, err = lbfgs.NewSR1(n, memory)
	} else {
		b.inverse, err = lbfgs.NewBFGS(n, memory)
		b.operator = b.inverse
	}
	if err != nil {
		return nil, err
	}
	// B has at most 2*memory + 1 distinct eigenvalues.
	b.conjugate = newConjugate(m.sub, 4*memory+10, 1e-4, func(dst, v []float64, free []int) {
		if 3*len(free) > n || b.scaled {
			b.apply(dst, v)
		} else {
			b.ApplyOn(dst, v, free)
		}
	})
	return b, nil
}

func (b *quasiNewton) apply(dst, v []float64) {
	if d := b.m.sub.scale; b.scaled {
		b.Apply(dst, floats.MulTo(b.room, d, v))
		floats.Mul(dst, d)
	} else {
		b.Apply(dst, v)
	}
}

func (b *quasiNewton) applyInverse(dst, v []float64) {
	if d := b.m.sub.scale; b.scaled {
		b.inverse.ApplyInverse(dst, floats.DivTo(b.room, v, d))
		floats.Div(dst, d)
	} else {
		b.inverse.ApplyInverse(dst, v)
	}
}

func (b *quasiNewton) bound() float64         { return b.NormBound() }
func (b *quasiNewton) diagonal(i int) float64 { return b.Scale() / b.m.sub.metric[i] }
func (b *quasiNewton) start()                 { b.rescale(spread(b.m.here.x) > unlike && len(b.room) <= maxMeasured) }
func (b *quasiNewton) forget()                { b.rescale(true) }

// reset spends a value of f on the curvature down the gradient. The identity would tie
// the first step, and with it a nonconvex h's support, to the units of f. A probe that
// passes the minimum by far may have met another curvature, and is shortened.
func (b *quasiNewton) reset() {
	m, q := b.m, b.m.sub
	x, g, probe := m.here.x, m.here.gradient, m.trial.x
	scale := largest(floats.DivTo(b.room, g, q.scale)) / m.firstRadius()
	for share := 1e-3; scale > 0 && share > 1e-14 && m.run.Exhausted() == Running; share /= 100 {
		squares, linear := 0.0, 0.0
		for i := range x {
			probe[i] = float.Clip(x[i]-share*q.metric[i]*g[i]/scale, q.least[i], q.most[i])
			squares += (probe[i] - x[i]) * (probe[i] - x[i]) / q.metric[i]
			linear += g[i] * (probe[i] - x[i])
		}
		m.run.Evaluations++
		bend := m.value(probe) - m.here.smooth - linear
		if !(bend <= -100*linear) {
			continue
		}
		if bend > 1e-13*math.Abs(m.here.smooth) && float.Finite(bend/squares) {
			scale = 2 * bend / squares
		}
		break
	}
	b.Reset(scale)
}

func (b *quasiNewton) moved(from *iterate) {
	if from == nil {
		return
	}
	s := floats.SubTo(b.residual, b.m.here.x, from.x)
	y := floats.SubTo(b.product, b.m.here.gradient, from.gradient)
	if b.age++; b.scaled {
		floats.Mul(s, b.m.sub.scale)
		floats.Div(y, b.m.sub.scale)
	}
	if b.Update(s, y) {
		return
	}
	bs := b.search
	if b.Apply(bs, s); b.inverse == nil {
		// SR1 cannot take the pair on top of the old ones. If they are wrong, they go.
		if floats.Distance(bs, y, 2) > 0.1*norm(y) {
			b.Reset(2 * norm(y) / norm(s))
			b.Update(s, y)
		}
		return
	}
	// BFGS cannot hold negative curvature, and skipping the pair would repeat the
	// same short step. Powell's damping lowers the curvature along s instead.
	const kept = 0.2
	sbs := floats.Dot(s, bs)
	share := (1 - kept) * sbs / (sbs - floats.Dot(s, y))
	floats.Scale(share, y)
	floats.AddScaled(y, 1-share, bs)
	b.Update(s, y)
}
