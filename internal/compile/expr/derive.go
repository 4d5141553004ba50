package expr

import "math/bits"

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
	case Add, Wrap:
		return One
	case Mod:
		return either(One, g.Neg(g.Binary(Quotient, a, b)))
	case Carry:
		return either(Zero, One)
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
	live := g.Live(roots)
	rate := make([]Node, len(live))
	for i, v := range vars {
		rate[v] = seeds[i]
	}
	for n := range live {
		if live[n] && g.defs[n].Op > Var {
			rate[n] = g.rateOf(Node(n), rate)
		}
	}
	return pick(rate, roots)
}

// rateOf returns the rate of n, given those of its operands.
func (g *Graph) rateOf(n Node, rate []Node) (sum Node) {
	d := g.defs[n]
	if rate[d.A]|rate[d.B]|rate[d.C] == Zero {
		return Zero
	}
	if condition, yes, no, ok := g.choice(n); ok {
		return g.Select(condition, rate[yes], rate[no])
	}
	if d.Op == Mul && d.A == d.B {
		return g.Mul(g.Const(2), g.Mul(d.A, rate[d.A]))
	}
	if rate[d.A] != Zero {
		sum = g.chain(n, false, rate[d.A])
	}
	if rate[d.B] != Zero {
		sum = g.Add(sum, g.chain(n, true, rate[d.B]))
	}
	return sum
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
	if d := g.defs[n]; d.Op == Div && second && g.steep(d.B) {
		// Far up a logistic the divisor and its rate overflow, and the quotient is flat.
		const vast = 1e150
		flat := g.Binary(Less, g.Mul(g.Const(vast), g.Add(One, g.Unary(Abs, d.A))), g.Unary(Abs, d.B))
		return g.Select(flat, Zero, g.Mul(slope, rate))
	}
	return g.Mul(slope, rate)
}

// steep reports whether n is made from an exponential by a few sums, products and powers.
func (g *Graph) steep(n Node) bool {
	const depth = 5
	var visit func(Node, int) bool
	visit = func(n Node, left int) bool {
		switch d := &g.defs[n]; d.Op {
		case Exp, Sinh, Cosh:
			return true
		case Add, Sub, Mul:
			return left > 0 && (visit(d.A, left-1) || visit(d.B, left-1))
		case Neg, Div, Pow, Sqrt:
			return left > 0 && visit(d.A, left-1)
		}
		return false
	}
	return visit(n, depth)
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
	jacobian := make([][]Node, len(roots))
	for i := range jacobian {
		jacobian[i] = make([]Node, len(vars))
	}
	for _, e := range g.SparseJacobian(roots, vars) {
		jacobian[e.Row][e.Column] = e.Value
	}
	return jacobian
}

// Entry is the derivative of root number Row by variable number Column.
type Entry struct {
	Row, Column int
	Value       Node
}

// SparseJacobian returns the entries of the Jacobian that are not zero by
// structure, column by column. A column costs only the nodes that its variable reaches.
func (g *Graph) SparseJacobian(roots, vars []Node) (entries []Entry) {
	first, users := g.users(g.Live(roots))
	rate, waiting := make([]Node, g.Len()), make([]uint64, g.Len()/64+1)
	var reached []Node
	reach := func(n, r Node) {
		if r != Zero {
			rate[n], reached = r, append(reached, n)
			for _, user := range users[first[n]:first[n+1]] {
				waiting[user/64] |= 1 << (user % 64)
			}
		}
	}
	for j, v := range vars {
		reach(v, One)
		for word := int(v / 64); word < len(waiting); word++ {
			for waiting[word] != 0 {
				n := Node(64*word + bits.TrailingZeros64(waiting[word]))
				waiting[word] &= waiting[word] - 1
				reach(n, g.rateOf(n, rate))
			}
		}
		for i, root := range roots {
			if rate[root] != Zero {
				entries = append(entries, Entry{i, j, rate[root]})
			}
		}
		for _, n := range reached {
			rate[n] = Zero
		}
		reached = reached[:0]
	}
	return entries
}

// users lists the live nodes that take n as an operand at users[first[n]:first[n+1]].
func (g *Graph) users(live []bool) (first []int32, users []Node) {
	first = make([]int32, len(live)+1)
	edges := func(visit func(operand, user Node)) {
		for n, d := range g.defs {
			for _, operand := range [...]Node{d.A, d.B, d.C} {
				if live[n] && operand > One {
					visit(operand, Node(n))
				}
			}
		}
	}
	edges(func(operand, _ Node) { first[operand]++ })
	for n := range live {
		first[n+1] += first[n]
	}
	users = make([]Node, first[len(live)])
	edges(func(operand, user Node) {
		first[operand]--
		users[first[operand]] = user
	})
	return first, users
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
			shielded := d.Op == Div && side == 1 && g.steep(operand)
			sum[operand], exposed[operand] = g.Add(sum[operand], share), exposed[operand] || exposed[n] && !shielded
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
		case Sqrt, Asin, Acos, Sinh, Cosh, Exp, Log, Div, Pow, Atan2, Mod:
			fragile[n] = true
		default:
			fragile[n] = fragile[d.A] || fragile[d.B] || fragile[d.C]
		}
	}
	return fragile
}

// Rounding returns, for each root, a bound on its rounding error in units of the machine's precision, to first order.
func (g *Graph) Rounding(roots []Node) []Node {
	live := g.Live(roots)
	bounds := make([]Node, len(live))
	for i := range live {
		n, d := Node(i), g.defs[i]
		if !live[n] || d.Op == Const {
			continue
		}
		if condition, yes, no, ok := g.choice(n); ok {
			bounds[n] = g.Select(condition, bounds[yes], bounds[no])
			continue
		}
		bounds[n] = g.Unary(Abs, n)
		for side, operand := range [...]Node{d.A, d.B} {
			if bounds[operand] != Zero {
				bounds[n] = g.Add(bounds[n], g.Unary(Abs, g.chain(n, side == 1, bounds[operand])))
			}
		}
	}
	return pick(bounds, roots)
}
