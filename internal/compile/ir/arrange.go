package ir

import "slices"

// Style says what Arrange aims at. The zero value adds no operation to the body.
type Style struct {
	// Local keeps coefficients outside the sums that they multiply, and so
	// makes few new ones. That suits a loop of few iterations.
	Local bool
	// Share multiplies the factors that have most users first, since other
	// terms are likely to need the same product, as the columns of a Jacobian do.
	Share bool
	// Slack makes a sum urgent if it arrives fewer cycles than this before its
	// deadline. An urgent sum is built as a tree, with its late terms added last.
	Slack int32
	// Repeat lets an urgent sum compute the terms of a shared value over again,
	// instead of waiting for that value.
	Repeat bool
}

// Arrange regroups sums and products, and fuses them into multiply-adds.
//
// It reads each tree of arithmetic as a sum of terms, each a uniform
// coefficient times varying factors, and builds that sum in the order in which
// the factors arrive. A difference of two plain values is never taken apart,
// since it may be exact where its parts are much larger than it is.
func Arrange(g *Graph, style Style) *Graph {
	out := New(g.Loop, len(g.Nodes))
	a := arranger{builder: builder{Graph: out, style: style, one: out.Const(1), users: map[Ref]int32{}}, old: g, uses: g.Uses()}
	a.survey()
	a.protect()
	for i := range g.Nodes {
		if r := Ref(i); a.uses[r] > 0 && !a.inner(r) {
			a.values[r] = a.translate(r)
			if style.Share {
				a.users[a.values[r].ref] += a.uses[r]
			}
		}
	}
	for _, s := range g.Stores {
		out.Stores = append(out.Stores, Store{s.Cell, a.plain(s.Value)})
	}
	return out
}

// scaled is ±scale*ref, where scale is uniform.
type scaled struct {
	scale, ref Ref
	negative   bool
}

// arranger holds what is known of each node of the old graph.
type arranger struct {
	builder
	old       *Graph
	uses      []int32
	needed    []bool  // a store or a function takes it as it is
	nonlinear []bool  // something other than a sum or a uniform multiplier takes it
	divides   []int32 // how many quotients it is the divisor of
	deadlines []int32
	values    []scaled
	sums      map[Ref][]term // by new node: the terms of those that may be repeated
}

func arithmetic(op Op) bool { return op == Neg || op >= Add && op <= Div }

func (a *arranger) survey() {
	nodes := a.old.Nodes
	a.needed, a.nonlinear = make([]bool, len(nodes)), make([]bool, len(nodes))
	a.divides, a.values = make([]int32, len(nodes)), make([]scaled, len(nodes))
	a.sums = map[Ref][]term{}
	if a.style.Slack > 0 {
		a.deadlines = a.old.Deadlines()
	}
	for _, s := range a.old.Stores {
		a.needed[s.Value], a.nonlinear[s.Value] = true, true
	}
	for i := range nodes {
		n := &nodes[i]
		if a.uses[i] == 0 || n.Uniform {
			continue
		}
		if _, _, ok := a.multiple(Ref(i)); ok || n.Op == Add || n.Op == Sub {
			continue
		}
		for _, arg := range n.Operands() {
			a.nonlinear[arg] = true
			a.needed[arg] = a.needed[arg] || !arithmetic(n.Op)
		}
		if n.Op == Div {
			core := a.core(n.Args[1])
			a.divides[core]++
			a.needed[core] = true
		}
	}
}

// protect has differences under a root, a logarithm or a power computed as
// written. Fused, a*a - b*b may be negative where a equals b.
func (a *arranger) protect() {
	signed := make([]bool, len(a.old.Nodes))
	for i, n := range slices.Backward(a.old.Nodes) {
		x, y := n.Args[0], n.Args[1]
		switch {
		case a.uses[i] == 0:
		case n.Op == Sqrt, n.Op == Log, n.Op == Pow:
			signed[x] = true
		case !signed[i]:
		case n.Op == Sub:
			a.needed[x], a.needed[y], a.nonlinear[x], a.nonlinear[y] = true, true, true, true
		case n.Op == Neg, n.Op == Mul && x != y, n.Op == Div:
			signed[x], signed[y] = true, true
		}
	}
}

// inner reports whether r is built as a part of the one node that uses it.
func (a *arranger) inner(r Ref) bool {
	n := &a.old.Nodes[r]
	return a.uses[r] == 1 && arithmetic(n.Op) && !n.Uniform && !a.needed[r]
}

// multiple reports whether the varying node r is a uniform multiple of one of
// its operands, and returns that operand and the other.
func (a *arranger) multiple(r Ref) (of, by Ref, ok bool) {
	n := &a.old.Nodes[r]
	x, y := n.Args[0], n.Args[1]
	switch {
	case n.Uniform:
	case n.Op == Neg, (n.Op == Mul || n.Op == Div) && a.old.Nodes[y].Uniform:
		return x, y, true
	case n.Op == Mul && a.old.Nodes[x].Uniform:
		return y, x, true
	}
	return 0, 0, false
}

// core returns r without its uniform multipliers.
func (a *arranger) core(r Ref) Ref {
	for {
		of, _, ok := a.multiple(r)
		if !ok {
			return r
		}
		r = of
	}
}

// peel moves the multiplier of r, if it has one, into t, and returns what it multiplies.
func (a *arranger) peel(r Ref, t *term) (Ref, bool) {
	of, by, ok := a.multiple(r)
	switch op := a.old.Nodes[r].Op; {
	case !ok:
		return r, false
	case op == Neg:
		t.negative = !t.negative
	default:
		t.scale = a.uniform(op, t.scale, a.plain(by))
	}
	return of, true
}

// plain returns the new node that equals r, which is not inner.
func (a *arranger) plain(r Ref) Ref {
	v := a.values[r]
	if v.scale != a.one {
		return a.Apply(Mul, a.signed(v.scale, v.negative), v.ref)
	}
	return a.signed(v.ref, v.negative)
}

func (a *arranger) translate(r Ref) scaled {
	n := a.old.Nodes[r]
	if arithmetic(n.Op) && !n.Uniform {
		return a.tree(r)
	}
	for j, arg := range n.Operands() {
		n.Args[j] = a.plain(arg)
	}
	if n.Op == Add || n.Op == Sub {
		for side, op := range [2]Op{MulSub, NegMulAdd} {
			if p, arg := a.Nodes[n.Args[side]], a.old.Nodes[r].Args[side]; p.Op == Mul && a.uses[arg] == 1 && !a.needed[arg] {
				if n.Op == Add {
					op = MulAdd
				}
				return scaled{scale: a.one, ref: a.Apply(op, p.Args[0], p.Args[1], n.Args[1-side])}
			}
		}
	}
	return scaled{scale: a.one, ref: a.Put(n)}
}

func (a *arranger) urgent(r Ref) bool {
	return a.style.Slack > 0 && a.deadlines[r]-a.old.arrival[r] < a.style.Slack
}

// tree builds the arithmetic whose last operation is r.
func (a *arranger) tree(r Ref) scaled {
	// Users that are all linear take in a multiplier for free.
	linear := !a.nonlinear[r] && !a.style.Local
	outer, top := term{scale: a.one}, r
	for ok := linear; ok && (top == r || a.inner(top)); {
		top, ok = a.peel(top, &outer)
	}
	terms := a.collect(nil, top, term{scale: a.one}, top == r)
	if linear && len(terms) == 1 && terms[0].divisor == 0 {
		outer.scale, terms[0].scale = a.uniform(Mul, outer.scale, terms[0].scale), a.one
	}
	urgent := a.urgent(r)
	if linear && a.style.Repeat && len(terms) <= mostRepeated {
		// An urgent user will not wait for this sum, so it can take its time.
		ref, negative := a.sum(slices.Clone(terms), false)
		if len(terms) > 1 || len(terms[0].factors) > 1 {
			a.sums[ref] = withSign(terms, negative)
		}
		return scaled{outer.scale, ref, outer.negative != negative}
	}
	if urgent && a.style.Repeat {
		terms = a.repeat(terms)
	}
	if a.needed[r] {
		a.preferPositive(terms)
	}
	ref, negative := a.sum(terms, urgent)
	return scaled{outer.scale, ref, outer.negative != negative}
}

// collect appends the terms of r, times the coefficient of t. It looks inside r
// if that is inner, or if open is set.
func (a *arranger) collect(terms []term, r Ref, t term, open bool) []term {
	n := &a.old.Nodes[r]
	if open = open || a.inner(r); open {
		if of, ok := a.peel(r, &t); ok {
			return a.collect(terms, of, t, false)
		}
		if (n.Op == Add || n.Op == Sub) && !a.difference(n) && (t.scale == a.one || !a.style.Local) {
			terms = a.collect(terms, n.Args[0], t, false)
			t.negative = t.negative != (n.Op == Sub)
			return a.collect(terms, n.Args[1], t, false)
		}
	}
	if n.Uniform {
		t.factors = []Ref{a.plain(r)} // apart from the scale, so that it can be grouped by that
	} else {
		a.multiply(&t, r, open)
	}
	return append(terms, t)
}

// difference reports whether n takes one plain value from another.
func (a *arranger) difference(n *Node) bool {
	if n.Op != Add && n.Op != Sub || a.inner(n.Args[0]) || a.inner(n.Args[1]) {
		return false
	}
	negative := func(r Ref) bool { return a.old.Nodes[r].Op == Const && a.old.Nodes[r].Value() < 0 }
	return n.Op == Sub || negative(n.Args[0]) || negative(n.Args[1])
}

// multiply multiplies t by r.
func (a *arranger) multiply(t *term, r Ref, open bool) {
	n := &a.old.Nodes[r]
	if n.Uniform {
		t.scale = a.uniform(Mul, t.scale, a.plain(r))
		return
	}
	if !open && !a.inner(r) {
		v := a.values[r]
		t.scale, t.negative = a.uniform(Mul, t.scale, v.scale), t.negative != v.negative
		t.factors = append(t.factors, v.ref)
		return
	}
	if of, ok := a.peel(r, t); ok {
		a.multiply(t, of, false)
		return
	}
	switch {
	case n.Op == Mul:
		a.multiply(t, n.Args[0], false)
		a.multiply(t, n.Args[1], false)
	case n.Op == Div:
		a.multiply(t, n.Args[0], false)
		a.divide(t, n.Args[1])
	case a.difference(n):
		t.factors = append(t.factors, a.Apply(n.Op, a.plain(n.Args[0]), a.plain(n.Args[1])))
	default:
		ref, negative := a.sum(a.collect(nil, r, term{scale: a.one}, true), a.urgent(r))
		t.factors, t.negative = append(t.factors, ref), t.negative != negative
	}
}

// divide divides t by r. Quotients with the same divisor share its reciprocal.
func (a *arranger) divide(t *term, r Ref) {
	by := term{scale: a.one}
	for ok := true; ok; {
		r, ok = a.peel(r, &by)
	}
	v := a.values[r]
	t.scale = a.uniform(Div, t.scale, a.uniform(Mul, by.scale, v.scale))
	t.negative = t.negative != by.negative != v.negative
	if a.divides[r] > 1 || t.divisor != 0 {
		reciprocal := a.Apply(Div, a.one, v.ref)
		t.factors, a.users[reciprocal] = append(t.factors, reciprocal), max(a.users[reciprocal], a.divides[r])
	} else {
		t.divisor = v.ref
	}
}

// mostRepeated is the most terms that a shared value may have and still be repeated.
const mostRepeated = 8

// repeat replaces the last term to arrive by its own terms, for as long as that is possible.
func (a *arranger) repeat(terms []term) []term {
	for len(terms) < 3*mostRepeated {
		last := 0
		for i := range terms {
			if a.finish(terms[i]) > a.finish(terms[last]) {
				last = i
			}
		}
		t := terms[last]
		if len(t.factors) != 1 || t.divisor != 0 || a.sums[t.factors[0]] == nil {
			break
		}
		terms = slices.Delete(terms, last, last+1)
		for _, part := range a.sums[t.factors[0]] {
			if slices.Contains(part.factors, t.factors[0]) {
				return append(terms, t) // a sum that came out as one of its own terms
			}
		}
		for _, part := range withSign(a.sums[t.factors[0]], t.negative) {
			part.scale = a.uniform(Mul, t.scale, part.scale)
			terms = append(terms, part)
		}
	}
	return terms
}
