package expr

// partial returns the derivative of n with respect to its first or second
// operand. At a kink it is that of one side. Select is the caller's concern.
func (g *Graph) partial(n Node, second bool) Node {
	d := g.defs[n]
	a, b := d.A, d.B
	either := func(first, other Node) Node {
		if second {
			return other
		}
		return first
	}
	switch d.Op {
	case Neg:
		return g.Const(-1)
	case Abs:
		return g.Sub(g.Binary(Less, Zero, a), g.Binary(Less, a, Zero))
	case Sqrt:
		return g.Div(g.Const(0.5), n)
	case Sin:
		return g.Unary(Cos, a)
	case Cos:
		return g.Neg(g.Unary(Sin, a))
	case Tan:
		return g.MulAdd(n, n, One)
	case Asin:
		return g.Div(One, g.Unary(Sqrt, g.Sub(One, g.Mul(a, a))))
	case Acos:
		return g.Div(g.Const(-1), g.Unary(Sqrt, g.Sub(One, g.Mul(a, a))))
	case Atan:
		return g.Div(One, g.MulAdd(a, a, One))
	case Sinh:
		return g.Unary(Cosh, a)
	case Cosh:
		return g.Unary(Sinh, a)
	case Tanh:
		return g.Sub(One, g.Mul(n, n))
	case Exp:
		return n
	case Log:
		return g.Div(One, a)
	case Add:
		return One
	case Sub:
		return either(One, g.Const(-1))
	case Mul:
		return either(b, a)
	case Div:
		inverse := g.Div(One, b)
		return either(inverse, g.Neg(g.Mul(n, inverse)))
	case Pow:
		if second {
			// The limit of a^b log(a) at a = 0 is 0.
			return g.Select(a, g.Mul(n, g.Unary(Log, a)), Zero)
		}
		return g.Mul(b, g.Binary(Pow, a, g.Sub(b, One)))
	case Atan2:
		return g.Div(either(b, g.Neg(a)), g.MulAdd(a, a, g.Mul(b, b)))
	}
	return Zero
}

// choice returns, for a node that picks one of two operands, the condition and
// the operands picked when it holds and when it does not. Derivatives pass
// through such a node by selection, so that an infinite slope on the side not
// taken, as in sqrt(max(h, 0)), does no harm. A tie goes to a constant side.
func (g *Graph) choice(n Node) (condition, yes, no Node, ok bool) {
	d := g.defs[n]
	a, b := d.A, d.B
	if d.Op == Select {
		return a, b, d.C, true
	}
	if g.defs[a].Op == Const {
		a, b = b, a
	}
	switch d.Op {
	case Min:
		return g.Binary(Less, a, b), a, b, true
	case Max:
		return g.Binary(Less, b, a), a, b, true
	}
	return Zero, Zero, Zero, false
}

// Tangent returns the derivatives of roots along one direction, in which
// variable vars[i] moves at the rate seeds[i].
func (g *Graph) Tangent(roots, vars, seeds []Node) []Node {
	return g.tangent(g.Live(roots), roots, vars, seeds)
}

func (g *Graph) tangent(live []bool, roots, vars, seeds []Node) []Node {
	rate := make([]Node, len(live))
	for i, v := range vars {
		rate[v] = seeds[i]
	}
	for i := range live {
		n, d := Node(i), g.defs[i]
		if !live[n] || d.Op <= Var || rate[d.A]|rate[d.B]|rate[d.C] == Zero {
			continue
		}
		if condition, yes, no, ok := g.choice(n); ok {
			rate[n] = g.Select(condition, rate[yes], rate[no])
			continue
		}
		if d.Op == Mul && d.A == d.B {
			rate[n] = g.Mul(g.Const(2), g.Mul(d.A, rate[d.A]))
			continue
		}
		if rate[d.A] != Zero {
			rate[n] = g.chain(n, false, rate[d.A])
		}
		if rate[d.B] != Zero {
			rate[n] = g.Add(rate[n], g.chain(n, true, rate[d.B]))
		}
	}
	return pick(rate, roots)
}

// chain multiplies rate by a partial of n. A root has an infinite slope at 0,
// and there a rate of 0 must stay 0: v*sqrt(v*v) is smooth.
func (g *Graph) chain(n Node, second bool, rate Node) Node {
	slope := g.partial(n, second)
	switch d := g.defs[n]; {
	case d.Op == Sqrt && g.guarded(d.A):
		slope = g.Select(n, slope, Zero)
	case d.Op == Pow && !second && g.guarded(d.A):
		slope = g.Select(d.A, slope, g.Select(g.Binary(Less, d.B, One), Zero, slope))
	}
	return g.Mul(slope, rate)
}

// guarded reports whether n cannot be negative by its form, which is how people
// write a root that they mean to be usable at 0.
func (g *Graph) guarded(n Node) bool {
	const depth = 8
	var visit func(Node, int) bool
	visit = func(n Node, left int) bool {
		d := g.defs[n]
		switch {
		case left == 0:
			return false
		case d.Op == Const:
			return d.Value >= 0
		case d.Op == Abs, d.Op == Mul && d.A == d.B:
			return true
		case d.Op == Max:
			return visit(d.A, left-1) || visit(d.B, left-1)
		case d.Op == Add:
			return visit(d.A, left-1) && visit(d.B, left-1)
		case d.Op == Mul, d.Op == Div:
			return visit(d.A, left-1) || visit(d.B, left-1)
		}
		return false
	}
	return visit(n, depth)
}

// Jacobian returns the derivative of roots[i] with respect to vars[j] at
// [i][j]. Entries that are zero by structure are Zero.
func (g *Graph) Jacobian(roots, vars []Node) [][]Node {
	live := g.Live(roots)
	jacobian := make([][]Node, len(roots))
	for i := range jacobian {
		jacobian[i] = make([]Node, len(vars))
	}
	for j := range vars {
		for i, n := range g.tangent(live, roots, vars[j:j+1], []Node{One}) {
			jacobian[i][j] = n
		}
	}
	return jacobian
}

// Adjoint returns the gradient of the sum of weights[i]*roots[i] with respect
// to vars, with the weights held fixed.
func (g *Graph) Adjoint(roots, weights, vars []Node) []Node {
	size := g.Len()
	varies := make([]bool, size)
	for _, v := range vars {
		varies[v] = true
	}
	for n, d := range g.defs {
		varies[n] = varies[n] || varies[d.A] || varies[d.B] || varies[d.C]
	}
	// A node is exposed if it reaches a root other than through a choice. The rest
	// may be on the side not taken, where a weight of 0 must win over a slope of NaN.
	sum, exposed, fragile := make([]Node, size), make([]bool, size), g.fragile()
	for i, r := range roots {
		sum[r], exposed[r] = g.Add(sum[r], weights[i]), true
	}
	for n := Node(size - 1); n > One; n-- {
		d := g.defs[n]
		if sum[n] == Zero || d.Op <= Var || !varies[n] {
			continue
		}
		if condition, yes, no, ok := g.choice(n); ok {
			sum[yes] = g.Add(sum[yes], g.Select(condition, sum[n], Zero))
			sum[no] = g.Add(sum[no], g.Select(condition, Zero, sum[n]))
			continue
		}
		operands, weight := []Node{d.A, d.B}, sum[n]
		if d.Op == Mul && d.A == d.B {
			operands, weight = operands[:1], g.Mul(g.Const(2), weight)
		}
		for side, operand := range operands {
			if !varies[operand] {
				continue
			}
			share := g.chain(n, side == 1, weight)
			if !exposed[n] && fragile[n] && d.Op != Add && d.Op != Sub && d.Op != Neg {
				share = g.Select(sum[n], share, Zero)
			}
			sum[operand], exposed[operand] = g.Add(sum[operand], share), exposed[operand] || exposed[n]
		}
	}
	return pick(sum, vars)
}

// fragile reports, for each node, whether ordinary variables can make it or its
// slope NaN or infinite.
func (g *Graph) fragile() []bool {
	fragile := make([]bool, len(g.defs))
	for n, d := range g.defs {
		switch d.Op {
		case Sqrt, Asin, Acos, Sinh, Cosh, Exp, Log, Div, Pow, Atan2:
			fragile[n] = true
		default:
			fragile[n] = fragile[d.A] || fragile[d.B] || fragile[d.C]
		}
	}
	return fragile
}
