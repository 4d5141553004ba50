package shoot

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// mostLifted bounds the lifted kinks, since each is one more input of the recursion.
const mostLifted = 256

// lifter replaces kinks by inputs. It goes down from the roots through the
// operations that can keep a function convex, and leaves what is under any other as it is.
type lifter struct {
	*equations
	varies, stateful []bool // each node: depends on z; on a state
	gaps             []expr.Node

	done        map[expr.Node]expr.Node
	integrating bool
}

// lift lifts the kinks of the signals, and of the step. An integrator meets a kink
// in a state afresh at each of its points, and averages it away, so those stay.
func (e *equations) lift(discrete bool) {
	e.lifted = map[expr.Node]expr.Node{}
	l := lifter{
		equations: e,
		varies:    e.Depends(func(array, _ int) bool { return array == pointArray }),
		stateful:  e.Depends(func(array, index int) bool { return array == pointArray && index < e.states }),
	}
	signals := l.all(e.signals)
	if e.step != nil {
		l.integrating = !discrete
		e.liftedStep = l.all(e.step)
		e.liftsStep = !slices.Equal(e.liftedStep, e.step)
	}
	e.liftedSignals = append(signals, l.gaps...)
}

func (l *lifter) all(roots []expr.Node) []expr.Node {
	l.done = map[expr.Node]expr.Node{}
	lifted := make([]expr.Node, len(roots))
	for i, n := range roots {
		lifted[i] = l.node(n)
	}
	return lifted
}

func (l *lifter) node(n expr.Node) expr.Node {
	if !l.varies[n] {
		return n
	}
	lifted, ok := l.done[n]
	if !ok {
		lifted = l.rewrite(n)
		l.done[n] = lifted
	}
	return lifted
}

func (l *lifter) rewrite(n expr.Node) expr.Node {
	d, through := l.Def(n), false
	switch d.Op {
	case expr.Abs, expr.Min, expr.Max:
		if (!l.integrating || !l.stateful[n]) && len(l.kinks) < mostLifted {
			return l.kink(n, d)
		}
	case expr.Neg, expr.Add, expr.Sub, expr.Exp:
		through = true
	case expr.Mul:
		through = !l.varies[d.A] || !l.varies[d.B] || l.isPower(d)
	case expr.Div:
		through = !l.varies[d.B]
	case expr.Select:
		through = !l.varies[d.A]
	}
	if !through {
		return n
	}
	return l.Copy(l.Graph, n, l.node(d.A), l.node(d.B), l.node(d.C))
}

// isPower reports whether a product is a whole power of one node.
func (l *lifter) isPower(product expr.Def) bool {
	var base func(expr.Node) expr.Node
	base = func(n expr.Node) expr.Node {
		if d := l.Def(n); d.Op == expr.Mul && (d.A == d.B || l.Def(d.A).Op == expr.Mul && l.Def(d.A).A == d.B) {
			return base(d.B)
		}
		return n
	}
	return base(product.A) == base(product.B)
}

// kink writes n by s = max(0, c): |c| = 2s - c, max(a, b) = a + s for c = b - a, and min(a, b) = a - s for c = a - b.
func (l *lifter) kink(n expr.Node, d expr.Def) expr.Node {
	if !l.varies[d.A] { // a far bound in a's place would cost digits
		d.A, d.B = d.B, d.A
	}
	argument := func(a, b expr.Node) expr.Node {
		if d.Op == expr.Max {
			return l.Sub(b, a)
		}
		return l.Sub(a, b) // b is 0 for Abs
	}
	a, b := l.node(d.A), l.node(d.B)
	s, ok := l.lifted[n]
	if !ok {
		s = l.Var(pointArray, len(l.z))
		l.lifted[n], l.z = s, append(l.z, s)
		l.kinks, l.gaps = append(l.kinks, argument(d.A, d.B)), append(l.gaps, l.Sub(s, argument(a, b)))
	}
	switch d.Op {
	case expr.Abs:
		return l.Sub(l.Add(s, s), a)
	case expr.Max:
		return l.Add(a, s)
	}
	return l.Sub(a, s)
}
