package expr

import "math"

// Op is the operation of a node.
type Op uint8

// The operations. Const and Var take no operand, Neg to Log take one, Add to
// Less take two, and Select takes three.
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
	Add
	Sub
	Mul
	Div
	Pow
	Atan2
	Min    // NaN if either operand is
	Max    // NaN if either operand is
	Less   // 1 if a < b, else 0
	Select // b if a is not 0, else c; the operand not chosen may be NaN
)

// Arity returns the number of operands that op takes.
func (op Op) Arity() int {
	switch {
	case op <= Var:
		return 0
	case op <= Log:
		return 1
	case op <= Less:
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
}

// Eval defines what op computes. Operands past its arity are ignored.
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
		return math.Atan2(a, b)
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
