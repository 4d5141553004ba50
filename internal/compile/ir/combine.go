package ir

import (
	"cmp"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// term is ±scale * factors / divisor. The scale is uniform. A divisor of 0 means none.
type term struct {
	scale    Ref
	negative bool
	factors  []Ref
	divisor  Ref
}

// withSign returns a copy of terms, negated if negative is set.
func withSign(terms []term, negative bool) []term {
	terms = slices.Clone(terms)
	for i := range terms {
		terms[i].negative = terms[i].negative != negative
	}
	return terms
}

// addend is ±x, or ±x*y with the product left for a multiply-add to do.
type addend struct {
	x, y              Ref
	product, negative bool
}

// builder turns terms into nodes.
type builder struct {
	*Graph
	style Style
	one   Ref
	users map[Ref]int32 // roughly, of those nodes that are shared
}

// uniform returns op on two uniform nodes, folding what it can.
func (b builder) uniform(op Op, x, y Ref) Ref {
	switch nx, ny := b.Nodes[x], b.Nodes[y]; {
	case y == b.one && (op == Mul || op == Div):
		return x
	case x == b.one && op == Mul:
		return y
	case nx.Op == Const && ny.Op == Const:
		return b.Const(expr.Op(op).Eval(nx.Value(), ny.Value(), 0))
	}
	return b.Apply(op, x, y)
}

func (b builder) signed(r Ref, negative bool) Ref {
	switch n := b.Nodes[r]; {
	case !negative:
		return r
	case n.Op == Const:
		return b.Const(-n.Value())
	}
	return b.Apply(Neg, r)
}

// preferPositive moves a sign into a coefficient, where that saves negating the sum.
func (b builder) preferPositive(terms []term) {
	if slices.ContainsFunc(terms, func(t term) bool { return !t.negative }) {
		return
	}
	for i, t := range terms {
		if t.scale != b.one || len(t.factors) == 0 {
			terms[i].scale, terms[i].negative = b.signed(t.scale, true), false
			return
		}
	}
}

// start returns when the last factor of t arrives.
func (b builder) start(t term) int32 {
	var latest int32
	if t.divisor != 0 {
		latest = b.arrival[t.divisor] + Div.Latency()
	}
	for _, f := range t.factors {
		latest = max(latest, b.arrival[f])
	}
	return latest
}

// finish is like start, but puts a product after a lone factor that arrives with it.
func (b builder) finish(t term) int32 { return b.start(t) + int32(min(len(t.factors), 3)) }

func (b builder) constant(t term) bool {
	return t.divisor == 0 && (len(t.factors) == 0 || len(t.factors) == 1 && b.Nodes[t.factors[0]].Uniform)
}

// sum builds the sum of terms, which it may change, up to its sign.
func (b builder) sum(terms []term, urgent bool) (ref Ref, negative bool) {
	if len(terms) > 1 {
		terms = b.group(b.merge(terms), urgent)
	}
	addends := make([]addend, 0, len(terms))
	constant := -1
	for _, t := range terms {
		next := b.product(t, urgent)
		switch {
		case !b.constant(t):
			addends = append(addends, next)
		case constant < 0:
			constant, addends = len(addends), append(addends, b.settle(next))
		default:
			addends[constant] = b.join(addends[constant], next)
		}
	}
	slices.SortStableFunc(addends, func(p, q addend) int { return cmp.Compare(b.ready(p), b.ready(q)) })
	if urgent && len(addends) <= longestSearched {
		for len(addends) > 1 {
			next, rest := b.join(addends[0], addends[1]), addends[2:]
			at, _ := slices.BinarySearchFunc(rest, b.ready(next), func(p addend, t int32) int { return cmp.Compare(b.ready(p), t) })
			addends = slices.Insert(rest, at, next)
		}
	} else if i := slices.IndexFunc(addends, func(p addend) bool { return !p.product }); i > 1 {
		// A chain that starts from a plain value needs no bare multiplication.
		first := addends[i]
		copy(addends[1:], addends[:i])
		addends[0] = first
	}
	total := addends[0]
	for _, next := range addends[1:] {
		total = b.join(total, next)
	}
	total = b.settle(total)
	return total.x, total.negative
}

// longestSearched bounds the sums on which quadratic work is spent.
const longestSearched = 48

// merge adds up the coefficients of terms that have the same single factor.
func (b builder) merge(terms []term) []term {
	if len(terms) > longestSearched || b.style.Local {
		return terms
	}
	merged := terms[:0]
	for _, t := range terms {
		i := slices.IndexFunc(merged, func(m term) bool {
			return len(t.factors) == 1 && m.divisor == t.divisor && slices.Equal(m.factors, t.factors)
		})
		switch {
		case i < 0:
			merged = append(merged, t)
		case merged[i].negative == t.negative:
			merged[i].scale = b.uniform(Add, merged[i].scale, t.scale)
		default:
			merged[i].scale = b.uniform(Sub, merged[i].scale, t.scale)
		}
	}
	return merged
}

// group takes a common coefficient out of the terms that share it, where that
// saves multiplications. The late terms of an urgent sum keep theirs.
func (b builder) group(terms []term, urgent bool) []term {
	var latest int32
	for _, t := range terms {
		latest = max(latest, b.start(t))
	}
	out := make([]term, 0, len(terms))
	early := terms[:0]
	for _, t := range terms {
		if t.scale == b.one || urgent && b.start(t) > latest-2*MulAdd.Latency() {
			out = append(out, t)
		} else {
			early = append(early, t)
		}
	}
	slices.SortStableFunc(early, func(p, q term) int { return cmp.Compare(p.scale, q.scale) })
	for len(early) > 0 {
		n, scale := 1, early[0].scale
		for n < len(early) && early[n].scale == scale {
			n++
		}
		same := early[:n]
		early = early[n:]
		saves := func(t term) bool { return len(t.factors) > 1 || t.divisor != 0 && len(t.factors) > 0 || b.constant(t) }
		if n == 1 || !slices.ContainsFunc(same, saves) {
			out = append(out, same...)
			continue
		}
		for i := range same {
			same[i].scale = b.one
		}
		ref, negative := b.sum(same, false)
		out = append(out, term{scale: scale, negative: negative, factors: []Ref{ref}})
	}
	return out
}

// product multiplies out t, earliest factors first, all but for the last multiplication.
func (b builder) product(t term, urgent bool) addend {
	factors := make([]Ref, 0, 4)
	scale := t.scale
	for _, f := range t.factors {
		if b.Nodes[f].Uniform {
			scale = b.uniform(Mul, scale, f)
		} else {
			factors = append(factors, f)
		}
	}
	if scale != b.one || len(factors) == 0 {
		factors = append(factors, scale)
	}
	byArrival := func(p, q Ref) int { return cmp.Compare(b.arrival[p], b.arrival[q]) }
	slices.SortStableFunc(factors, byArrival)
	if t.divisor != 0 {
		// Only factors that are there in time go above the line.
		above := len(factors)
		for urgent && above > 0 && b.arrival[factors[above-1]] > b.arrival[t.divisor] {
			above--
		}
		numerator := b.settle(b.product(term{scale: b.one, factors: factors[:above]}, urgent)).x
		factors = append(factors[above:], b.Apply(Div, numerator, t.divisor))
		slices.SortStableFunc(factors, byArrival)
	}
	if b.style.Share && !urgent && len(factors) > 2 {
		rank := func(r Ref) int32 {
			if b.Nodes[r].Uniform {
				return math.MaxInt32
			}
			return b.users[r]
		}
		slices.SortFunc(factors, func(p, q Ref) int { return cmp.Or(cmp.Compare(rank(q), rank(p)), cmp.Compare(p, q)) })
		for ; len(factors) > 2; factors = factors[1:] {
			factors[1] = b.Apply(Mul, factors[0], factors[1])
		}
	}
	for len(factors) > 2 {
		next, rest := b.Apply(Mul, factors[0], factors[1]), factors[2:]
		at, _ := slices.BinarySearchFunc(rest, next, byArrival)
		factors = slices.Insert(rest, at, next)
	}
	if len(factors) == 1 {
		return addend{x: factors[0], negative: t.negative}
	}
	return addend{factors[0], factors[1], true, t.negative}
}

func (b builder) ready(p addend) int32 { return max(b.arrival[p.x], b.arrival[p.y]) }

// settle does the multiplication that p has left.
func (b builder) settle(p addend) addend {
	if p.product {
		return addend{x: b.Apply(Mul, p.x, p.y), negative: p.negative}
	}
	return p
}

// join adds q to p, which arrives no later. The result is negative only if both are.
func (b builder) join(p, q addend) addend {
	if p.product && !q.product {
		p, q = q, p
	}
	p = b.settle(p)
	same := p.negative == q.negative
	var r Ref
	switch {
	case q.product && same:
		r = b.Apply(MulAdd, q.x, q.y, p.x)
	case q.product && q.negative:
		r = b.Apply(NegMulAdd, q.x, q.y, p.x)
	case q.product:
		r = b.Apply(MulSub, q.x, q.y, p.x)
	case same:
		r = b.uniform(Add, p.x, q.x)
	case q.negative:
		r = b.uniform(Sub, p.x, q.x)
	default:
		r = b.uniform(Sub, q.x, p.x)
	}
	return addend{x: r, negative: same && p.negative}
}
