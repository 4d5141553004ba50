package expr

import "math"

// Op is the operation of a node.
type Op uint8

// The operations. Const and Var take no operand, Neg to Call take one, Add to
// Carry take two, and Select takes three.
const (
	Const Op = iota
	Var
	Neg
	Abs
	Sqrt
	Sin
	Cos
	Tan
	Asin
	Acos
	Atan
	Sinh
	Cosh
	Tanh
	Exp
	Log
	Wrap  // a, less the whole turns that bring it into (-π, π]
	Fetch // see Graph.Fetch
	Call  // see Graph.Call
	Add
	Sub
	Mul
	Div
	Pow
	Atan2    // a zero counts as positive, whatever its sign
	Min      // NaN if either operand is
	Max      // NaN if either operand is
	Less     // 1 if a < b, else 0
	Quotient // floor(a/b)
	Mod      // a - b*floor(a/b), exactly
	Pack     // the arguments of a Call: the list a, and then b
	Carry    // the value of a, with the derivatives of b
	Select   // b if a is not 0, else c; the operand not chosen may be NaN
)

// Arity returns the number of operands that op takes.
func (op Op) Arity() int {
	switch {
	case op <= Var:
		return 0
	case op <= Call:
		return 1
	case op <= Carry:
		return 2
	}
	return 3
}

var unary = [...]func(float64) float64{
	Neg: func(a float64) float64 { return -a },
	Abs: math.Abs, Sqrt: math.Sqrt,
	Sin: math.Sin, Cos: math.Cos, Tan: math.Tan,
	Asin: math.Asin, Acos: math.Acos, Atan: math.Atan,
	Sinh: math.Sinh, Cosh: math.Cosh, Tanh: math.Tanh,
	Exp: math.Exp, Log: math.Log,
	Wrap: func(a float64) float64 { return math.FMA(2*math.Pi, math.Floor((math.Pi-a)/(2*math.Pi)), a) },
}

// Eval defines what op computes. Operands past its arity are ignored. Fetch
// and Call need their graph, and give NaN.
func (op Op) Eval(a, b, c float64) float64 {
	switch op {
	case Add:
		return a + b
	case Sub:
		return a - b
	case Mul:
		return a * b
	case Div:
		return a / b
	case Pow:
		return math.Pow(a, b)
	case Atan2:
		return math.Atan2(a+0, b+0) // -0 + 0 is 0
	case Quotient:
		return math.Floor(a / b)
	case Mod:
		r := math.FMA(-math.Floor(a/b), b, a)
		if r*b < 0 { // the quotient was rounded up to a whole number
			return r + b
		}
		return r
	case Carry:
		return a
	case Fetch, Call, Pack:
		return math.NaN()
	case Min:
		return min(a, b)
	case Max:
		return max(a, b)
	case Less:
		if a < b {
			return 1
		}
		return 0
	case Select:
		if a != 0 {
			return b
		}
		return c
	}
	return unary[op](a)
}
