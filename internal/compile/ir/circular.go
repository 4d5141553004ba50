package ir

import "math"

// π/2 as a sum of three numbers.
const (
	halfPi       = 0x1.921fb54442d18p0
	halfPiSecond = 0x1.1a62633145c07p-54
	halfPiThird  = math.Pi/2 - halfPi - halfPiSecond
)

// LargestAngle bounds the arguments of inlined sines, cosines and tangents,
// which are NaN beyond it. Neighbouring numbers are there 1/16 radian apart.
const LargestAngle = 1 << 48

// circular works from x = n π/2 + r. The sine and the cosine of one angle come
// out as the same nodes but for the last two.
func (f inliner) circular(op Op, x Ref) Ref {
	n, bits := f.nearest(x, f.Const(2/math.Pi), 0)
	reduce := func(from Ref, part float64) Ref {
		if f.has.Reduce && !f.Parallel { // most angles of a plant under control are small
			return f.Apply(Reduce, n, f.Const(-part), from)
		}
		return f.mulAdd(n, f.Const(-part), from)
	}
	r := reduce(reduce(x, halfPi), halfPiSecond)
	z := f.mul(r, r)
	square, cube := f.mul(z, z), f.mul(r, z)
	// The leading terms are needed last, so there is time to correct them.
	tooLarge := f.below(f.Const(LargestAngle), f.abs(x))
	exact, one := f.or(reduce(r, halfPiThird), tooLarge), f.or(f.Const(1), tooLarge)

	sin := f.mulAdd(cube, f.polynomial(z, sinSeries[:2]...), exact)
	sin = f.mulAdd(f.mul(cube, square), f.polynomial(z, sinSeries[2:]...), sin)
	cos := f.mulAdd(square, f.polynomial(z, cosSeries[:2]...), f.mulAdd(z, f.Const(-0.5), one))
	cos = f.mulAdd(f.mul(square, square), f.polynomial(z, cosSeries[2:]...), cos)

	odd := f.Apply(SubBits, 0, f.and(bits, f.Bits(1)))
	oddSign, halfTurn := f.shift(ShiftLeft, bits, 63), f.sign(f.shift(ShiftLeft, bits, 62))
	sin, cos = f.blend(odd, cos, sin), f.blend(odd, sin, cos)
	switch op {
	case Sin:
		return f.xor(sin, halfTurn)
	case Cos:
		return f.xor(cos, f.xor(halfTurn, oddSign))
	}
	return f.Apply(Div, f.xor(sin, oddSign), cos)
}

// atan2 finds the multiple k of π/4 nearest to the angle of (x, |y|), and the
// tangent r of what is left. With rightward set, x is known not to be negative.
func (f inliner) atan2(y, x Ref, rightward bool) Ref {
	one, across, up := f.Const(1), x, f.abs(y)
	if !rightward {
		across = f.abs(x)
	}
	steep := f.below(across, up)
	short, long := f.blend(steep, across, up), f.blend(steep, up, across)
	diagonal := f.or(f.below(f.mul(long, f.Const(math.Sqrt2-1)), short), f.below(f.Const(math.MaxFloat64), short))
	scale := f.blend(f.below(one, long), f.Const(0.5), one) // keeps the sum finite
	scaled := f.mul(long, scale)
	r := f.Apply(Div, f.blend(diagonal, f.Apply(MulSub, short, scale, scaled), short), f.blend(diagonal, f.mulAdd(short, scale, scaled), long))
	r = f.and(r, f.Apply(Differs, across, up)) // 0/0 and Inf/Inf

	k, mirrored := f.blend(diagonal, one, f.and(steep, f.Const(2))), steep
	if !rightward {
		leftward := f.below(f.or(f.sign(x), one), 0)
		k, mirrored = f.blend(leftward, f.sub(f.Const(4), k), k), f.xor(steep, leftward)
	}
	r = f.xor(r, f.sign(mirrored))
	z := f.mul(r, r)
	rest := f.mulAdd(f.mul(r, z), f.polynomial(z, atanSeries...), f.mulAdd(k, f.Const(halfPiSecond/2), r))
	return f.xor(f.mulAdd(k, f.Const(halfPi/2), rest), f.sign(y))
}
