package ir

import (
	"math"
	"unsafe"
)

// Features is what a processor has beyond the common operations.
type Features struct {
	Estimate, Reduce bool
	// Ordered means that Lower and Higher return b unless a is strictly the lesser, or the greater.
	Ordered bool
}

// Inline rewrites g in the operations that processors have: arithmetic, roots,
// comparisons, and operations on bits. No branch or call is left.
func Inline(g *Graph, has Features) *Graph {
	f := inliner{New(g.Loop, 2*len(g.Nodes)), has}
	return g.Rebuild(f.Graph, func(_ Ref, n Node) Ref { return f.translate(n) })
}

type inliner struct {
	*Graph
	has Features
}

const signBit = 1 << 63

func (f inliner) translate(n Node) Ref {
	a, b := n.Args[0], n.Args[1]
	switch n.Op {
	case Neg:
		return f.Apply(Xor, a, f.Bits(signBit))
	case Abs:
		return f.abs(a)
	case Min:
		return f.extreme(Lower, a, b)
	case Max:
		return f.extreme(Higher, a, b)
	case Less:
		return f.and(f.below(a, b), f.Const(1))
	case Select:
		return f.choose(f.nonzero(a), b, n.Args[2])
	case Quotient:
		return f.quotient(a, b)
	case Mod:
		r := f.Apply(NegMulAdd, f.quotient(a, b), b, a)
		return f.add(r, f.and(f.below(f.mul(r, b), 0), b))
	case Wrap:
		turn := f.Const(2 * math.Pi)
		return f.mulAdd(turn, f.quotient(f.sub(f.Const(math.Pi), a), turn), a)
	case Fetch:
		return f.fetch(f.Columns[n.Index].Values, a)
	case Exp:
		return f.exp(a, 0)
	case Log:
		return f.log(a)
	case Pow:
		return f.pow(a, b)
	case Sin, Cos, Tan:
		return f.circular(n.Op, a)
	case Sinh, Cosh:
		return f.hyperbolic(n.Op, a)
	case Tanh:
		return f.tanh(a)
	case Atan:
		return f.atan2(a, f.Const(1), true)
	case Atan2:
		return f.atan2(f.add(a, 0), f.add(b, 0), false) // -0 + 0 is 0
	case Asin:
		return f.atan2(a, f.Apply(Sqrt, f.Apply(NegMulAdd, a, a, f.Const(1))), true)
	case Acos:
		return f.atan2(f.Apply(Sqrt, f.Apply(NegMulAdd, a, a, f.Const(1))), a, false)
	}
	return f.Put(n)
}

func (f inliner) add(a, b Ref) Ref       { return f.Apply(Add, a, b) }
func (f inliner) sub(a, b Ref) Ref       { return f.Apply(Sub, a, b) }
func (f inliner) mul(a, b Ref) Ref       { return f.Apply(Mul, a, b) }
func (f inliner) mulAdd(a, b, c Ref) Ref { return f.Apply(MulAdd, a, b, c) }
func (f inliner) and(a, b Ref) Ref       { return f.Apply(And, a, b) }
func (f inliner) or(a, b Ref) Ref        { return f.Apply(Or, a, b) }
func (f inliner) xor(a, b Ref) Ref       { return f.Apply(Xor, a, b) }
func (f inliner) below(a, b Ref) Ref     { return f.Apply(Below, a, b) }
func (f inliner) abs(a Ref) Ref          { return f.and(a, f.Bits(signBit-1)) }
func (f inliner) sign(a Ref) Ref         { return f.and(a, f.Bits(signBit)) }

func (f inliner) quotient(a, b Ref) Ref {
	if b != f.Const(1) {
		a = f.Apply(Div, a, b)
	}
	return f.Apply(Floor, a)
}

// fetch makes an address of an index that it has forced into the column. The
// collector does not move the values, and the code's owner keeps them alive.
func (f inliner) fetch(values []float64, index Ref) Ref {
	inside := f.and(f.below(0, index), f.below(index, f.Const(float64(len(values))-0.5)))
	offset := f.shift(ShiftLeft, f.add(f.and(inside, index), f.Const(rounder)), 3)
	first := uint64(uintptr(unsafe.Pointer(&values[0])))
	return f.Apply(Gather, f.Apply(AddBits, offset, f.Bits(first-math.Float64bits(rounder)<<3)))
}

func (f inliner) shift(op Op, a Ref, by int32) Ref {
	return f.Put(Node{Op: op, Args: [3]Ref{a}, Index: by})
}

func (f inliner) blend(mask, yes, no Ref) Ref {
	switch {
	case no == 0:
		return f.and(mask, yes)
	case yes == 0:
		return f.Apply(AndNot, mask, no)
	}
	return f.Apply(Blend, mask, yes, no)
}

// choose is blend, but sees when it picks the lesser or the greater of two values.
func (f inliner) choose(mask, yes, no Ref) Ref {
	if n := f.Nodes[mask]; n.Op == Below && f.has.Ordered {
		switch n.Args {
		case [3]Ref{yes, no}:
			return f.Apply(Lower, yes, no)
		case [3]Ref{no, yes}:
			return f.Apply(Higher, yes, no)
		}
	}
	return f.blend(mask, yes, no)
}

// nonzero returns the mask of a != 0, which a result of Less already holds.
func (f inliner) nonzero(a Ref) Ref {
	if n := f.Nodes[a]; n.Op == And {
		for side, arg := range n.Operands() {
			if f.Nodes[arg].Op == Below && n.Args[1-side] == f.Const(1) {
				return arg
			}
		}
	}
	return f.Apply(Differs, a, 0)
}

// extreme is op with NaN passed on from either operand. The test that this
// takes is made on the one that arrives first.
func (f inliner) extreme(op Op, early, late Ref) Ref {
	if f.arrival[early] > f.arrival[late] || f.Nodes[late].Op == Const {
		early, late = late, early
	}
	r := f.Apply(op, early, late)
	if n := f.Nodes[early]; n.Op == Const && !math.IsNaN(n.Value()) {
		return r
	}
	return f.or(r, f.Apply(Differs, early, early))
}

// polynomial evaluates by Estrin's scheme, whose depth is the logarithm of the degree.
func (f inliner) polynomial(x Ref, coefficients ...float64) Ref {
	parts := make([]Ref, len(coefficients))
	for i, c := range coefficients {
		parts[i] = f.Const(c)
	}
	for ; len(parts) > 1; x = f.mul(x, x) {
		joined := parts[:0]
		for i := 0; i < len(parts); i += 2 {
			if i+1 < len(parts) {
				joined = append(joined, f.mulAdd(parts[i+1], x, parts[i]))
			} else {
				joined = append(joined, parts[i])
			}
		}
		parts = joined
	}
	return parts[0]
}

// rounder is so large that adding it rounds to a whole number, which is then
// in the low bits of the sum.
const rounder = 3 << 51

// nearest returns the whole number n nearest to x*scale, and a number whose low bits are n+bias.
func (f inliner) nearest(x, scale Ref, bias float64) (n, bits Ref) {
	shift := f.Const(rounder + bias)
	bits = f.mulAdd(x, scale, shift)
	return f.sub(bits, shift), bits
}

// powerOfTwo returns 2^n, given a number whose low bits are n+exponentBias.
func (f inliner) powerOfTwo(bits Ref) Ref { return f.shift(ShiftLeft, bits, 52) }

const exponentBias = 1023
