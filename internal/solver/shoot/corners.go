package shoot

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// mostCorners bounds the kinks that can be rounded, since each has a row of data.
const mostCorners = 512

// round gives each kink that is not lifted a width, in a row of data from first on. Within
// that of the kink it is a parabola, and so has a continuous slope. At a width of 0 it is as written.
func (e *equations) round(first int) {
	lists := [...]*[]expr.Node{&e.step, &e.signals, &e.liftedStep, &e.liftedSignals, &e.kinks}
	var roots []expr.Node
	for _, list := range lists {
		roots = append(roots, *list...)
	}
	live, sharp := e.Live(roots), e.sharp()
	varies := e.Depends(func(array, _ int) bool { return array == pointArray })
	copies := make([]expr.Node, len(live))
	for i := range live {
		n, d := expr.Node(i), e.Def(expr.Node(i))
		if copies[n] = n; !live[n] || !varies[n] || d.Op == expr.Var {
			continue
		}
		a, b := copies[d.A], copies[d.B]
		copies[n] = e.Copy(e.Graph, n, a, b, copies[d.C])
		if _, lifted := e.lifted[n]; lifted || sharp[n] || len(e.corners) == mostCorners || d.Op != expr.Abs && d.Op != expr.Min && d.Op != expr.Max {
			continue
		}
		c, width, half := e.Sub(a, b), e.Var(dataArray, first+len(e.corners)), e.Const(0.5)
		inside := e.Mul(half, e.MulAdd(e.Mul(c, c), e.Div(expr.One, width), width)) // in place of |c|
		if d.Op == expr.Min {
			inside = e.Neg(inside)
		}
		if d.Op != expr.Abs {
			inside = e.Mul(half, e.Add(e.Add(a, b), inside))
		}
		copies[n] = e.Select(e.Binary(expr.Less, e.Unary(expr.Abs, c), width), inside, copies[n])
		e.corners = append(e.corners, c)
	}
	for _, list := range lists {
		if *list != nil {
			rounded := make([]expr.Node, len(*list))
			for i, n := range *list {
				rounded[i] = copies[n]
			}
			*list = rounded
		}
	}
}

// sharp marks the kinks that must stay as written: those that keep the argument of a
// root or a logarithm in its domain, and the absolute value in c*|c|, which is smooth already.
func (e *equations) sharp() []bool {
	sharp, guards := make([]bool, e.Len()), make([]bool, e.Len())
	for n := len(sharp) - 1; n > 0; n-- {
		switch d := e.Def(expr.Node(n)); {
		case d.Op == expr.Sqrt || d.Op == expr.Log || d.Op == expr.Pow:
			guards[d.A] = true
		case guards[n] && (d.Op == expr.Mul || d.Op == expr.Div || d.Op == expr.Add):
			guards[d.A], guards[d.B] = true, true
		case d.Op == expr.Mul:
			for _, pair := range [...][2]expr.Node{{d.A, d.B}, {d.B, d.A}} {
				kink, other := e.Def(pair[0]), e.Def(pair[1])
				if kink.Op == expr.Abs && (kink.A == pair[1] || other.Op == expr.Mul && (kink.A == other.A || kink.A == other.B)) {
					sharp[pair[0]] = true
				}
			}
		}
		sharp[n] = sharp[n] || guards[n]
	}
	return sharp
}

// corners are the kinks that are not lifted. They can be rounded for a while.
type corners struct {
	sweep             *program.Runner // of their arguments; nil if there are none
	arguments, widths []float64       // a row for each
	travels           []float64
}

func (c *corners) build(p *ocp.Problem, e *equations, first int) {
	if len(e.corners) > 0 {
		b := e.builder(&p.Shape)
		c.travels = make([]float64, len(e.corners))
		c.sweep, c.arguments, c.widths = b.sweep(b.take(e.corners)), p.NewRows(len(e.corners)), p.Data[first*p.Stride:]
	}
}

// HasCorners reports whether the equations have kinks that are not lifted, and that Round can round.
func (s *Shooter) HasCorners() bool { return s.corners.sweep != nil }

// Round rounds each such kink over a share of how far its argument travels in y, and reports
// whether y comes that near to any. A share of 0 gives back the equations as written.
func (s *Shooter) Round(y []float64, share float64) (near bool) {
	p, c := s.Problem, &s.corners
	if share == 0 || c.sweep == nil {
		clear(c.widths)
		return false
	}
	c.sweep.Run(p.N, y, p.Data, p.Constants, c.arguments)
	for i := range len(c.widths) / p.Stride {
		least, most := linalg.Extremes(p.Row(c.arguments, i, p.N))
		c.travels[i] = ocp.Larger(ocp.Larger(0, cornerFade*c.travels[i]), most-least)
		width := share * c.travels[i]
		ocp.Fill(p.Row(c.widths, i, p.Stride), width)
		near = near || least < width && most > -width
	}
	return near
}

// cornerFade is what is left of an argument's travel from one call of Round to the next.
// A plan that rests on a kink does not travel at all.
const cornerFade = 0.99

// Forget drops what Round has learned.
func (s *Shooter) Forget() { clear(s.corners.travels) }
