package expr

import "math"

// largestUnrolledPower bounds the whole exponents that become products.
const largestUnrolledPower = 32

// Add returns a + b.
func (g *Graph) Add(a, b Node) Node { return g.Apply(Add, a, b, Zero) }

// Sub returns a - b.
func (g *Graph) Sub(a, b Node) Node { return g.Apply(Sub, a, b, Zero) }

// Mul returns a * b.
func (g *Graph) Mul(a, b Node) Node { return g.Apply(Mul, a, b, Zero) }

// Div returns a / b.
func (g *Graph) Div(a, b Node) Node { return g.Apply(Div, a, b, Zero) }

// Neg returns -a.
func (g *Graph) Neg(a Node) Node { return g.Apply(Neg, a, Zero, Zero) }

// MulAdd returns a*b + c.
func (g *Graph) MulAdd(a, b, c Node) Node { return g.Add(g.Mul(a, b), c) }

// Unary returns op(a).
func (g *Graph) Unary(op Op, a Node) Node { return g.Apply(op, a, Zero, Zero) }

// Binary returns op(a, b).
func (g *Graph) Binary(op Op, a, b Node) Node { return g.Apply(op, a, b, Zero) }

// Select returns yes where condition is not 0, and no elsewhere.
func (g *Graph) Select(condition, yes, no Node) Node { return g.Apply(Select, condition, yes, no) }

// Apply returns the simplified node of op on its operands. Those past its
// arity must be Zero.
func (g *Graph) Apply(op Op, a, b, c Node) Node {
	da, db, dc := g.defs[a], g.defs[b], g.defs[c]
	if da.Op == Const && db.Op == Const && dc.Op == Const {
		return g.Const(op.Eval(da.Value, db.Value, dc.Value))
	}
	if n, ok := g.identity(op, a, b, c); ok {
		return n
	}
	if (op == Add || op == Mul || op == Min || op == Max) && a > b {
		a, b = b, a
	}
	return g.intern(Def{Op: op, A: a, B: b, C: c})
}

// identity applies the rules that remove an operation. Signs move outwards,
// where a sum absorbs them.
func (g *Graph) identity(op Op, a, b, c Node) (Node, bool) {
	da, db := g.defs[a], g.defs[b]
	switch op {
	case Neg:
		if da.Op == Neg {
			return da.A, true
		}
	case Add, Sub:
		return g.sum(op, a, b)
	case Mul, Div:
		return g.product(op, a, b)
	case Pow:
		if db.Op == Const {
			return g.power(a, db.Value)
		}
	case Min, Max:
		return a, a == b
	case Quotient:
		// A back end may make a product of a division, which would move the jumps.
		if b == One && da.Op == Div {
			return g.Binary(Quotient, da.A, da.B), true
		}
		if inner := g.defs[da.A]; b == One && da.Op == Neg && inner.Op == Div {
			return g.Binary(Quotient, g.Neg(inner.A), inner.B), true
		}
	case Select:
		if da.Op == Select && da.B == Zero && da.C == One {
			return g.Select(da.A, c, b), true
		}
		if da.Op == Const && a == Zero {
			return c, true
		}
		return b, b == c || da.Op == Const
	}
	return Zero, false
}

func (g *Graph) sum(op Op, a, b Node) (Node, bool) {
	da, db := g.defs[a], g.defs[b]
	switch {
	case b == Zero:
		return a, true
	case op == Sub && a == b:
		return Zero, true
	case op == Sub && a == Zero:
		return g.Neg(b), true
	case a == Zero:
		return b, true
	case db.Op == Neg && op == Add:
		return g.Sub(a, db.A), true
	case db.Op == Neg:
		return g.Add(a, db.A), true
	case da.Op == Neg && op == Add:
		return g.Sub(b, da.A), true
	case da.Op == Neg:
		return g.Neg(g.Add(da.A, b)), true
	}
	return Zero, false
}

func (g *Graph) product(op Op, a, b Node) (Node, bool) {
	da, db := g.defs[a], g.defs[b]
	switch {
	case a == Zero, op == Mul && b == Zero:
		return Zero, true
	case b == One:
		return a, true
	case op == Mul && a == One:
		return b, true
	case da.Op == Neg:
		return g.Neg(g.Binary(op, da.A, b)), true
	case db.Op == Neg:
		return g.Neg(g.Binary(op, a, db.A)), true
	case da.Op == Const && da.Value < 0:
		return g.Neg(g.Binary(op, g.Const(-da.Value), b)), true
	case db.Op == Const && db.Value < 0:
		return g.Neg(g.Binary(op, a, g.Const(-db.Value))), true
	}
	return Zero, false
}

func (g *Graph) power(a Node, p float64) (Node, bool) {
	switch {
	case p == 0:
		return One, true
	case math.Abs(p) > largestUnrolledPower || 2*p != math.Trunc(2*p):
		return Zero, false
	case p < 0:
		if n, ok := g.power(a, -p); ok {
			return g.Div(One, n), true
		}
		return Zero, false
	case p == 0.5:
		return g.Unary(Sqrt, a), true
	case p != math.Trunc(p):
		return Zero, false // as a product with a root, its derivative at 0 would be NaN
	}
	half, _ := g.power(a, math.Floor(p/2))
	n := g.Mul(half, half)
	if math.Mod(p, 2) == 1 {
		n = g.Mul(n, a)
	}
	return n, true
}
