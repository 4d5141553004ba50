package ir

import "math"

// ln 2 as a sum of two numbers, in two ways. Go's constants are exact to far more than 106 bits.
const (
	ln2Rounded = 0x1.62e42fefa39efp-1
	ln2Rest    = math.Ln2 - ln2Rounded
	ln2Short   = 0x1.62e42fefap-1 // its product with an exponent is exact
	ln2Long    = math.Ln2 - ln2Short
)

// exp returns e^(x+small), where small is near the rounding error of x, or 0.
//
// With x = n ln 2 + r, that is 2^(n-1) times 2 e^r, so that the first factor is
// finite whenever the result is. All that concerns n is done while the
// polynomial is, and only one blend is added to the path from x to the result.
func (f inliner) exp(x, small Ref) Ref {
	rough, toWhole, toHalf, series := x, f.Const(math.Log2E), f.Const(math.Log2E/2), expSeries
	if q := f.Nodes[x]; q.Op == Div && f.has.Estimate && f.Nodes[q.Args[0]].Uniform {
		// In a rate such as exp(-E/T), n need not wait for the division.
		rough, series = f.Apply(Estimate, q.Args[1]), wideExpSeries
		toWhole, toHalf = f.mul(q.Args[0], toWhole), f.mul(q.Args[0], toHalf)
	}
	n, bits := f.nearest(rough, toWhole, 2*exponentBias-1)
	r := f.mulAdd(n, f.Const(-ln2Rounded), x) // exact
	left := f.mul(n, f.Const(-ln2Rest))
	if small != 0 {
		left = f.add(left, small)
	}
	// The power is made in halves, since it may be subnormal.
	_, halfBits := f.nearest(rough, toHalf, exponentBias)
	half := f.powerOfTwo(halfBits)
	scale := f.mul(f.mulAdd(half, left, half), f.powerOfTwo(f.Apply(SubBits, bits, halfBits)))

	twice := []float64{2, 2}
	for _, c := range series {
		twice = append(twice, 2*c)
	}
	square := f.mul(r, r)
	low := f.mul(scale, f.polynomial(r, twice[:4]...))
	result := f.mulAdd(f.mul(scale, f.mul(square, square)), f.polynomial(r, twice[4:]...), low)

	const lowest, highest = -746, 709.79
	inRange := f.below(f.abs(f.sub(x, f.Const((highest+lowest)/2))), f.Const((highest-lowest)/2))
	return f.blend(inRange, result, f.mul(f.Apply(Higher, 0, x), f.Const(math.MaxFloat64)))
}

// reduce returns r and the low bits n+exponentBias, where x = n ln 2 + r.
func (f inliner) reduce(x Ref) (r, bits Ref) {
	n, bits := f.nearest(x, f.Const(math.Log2E), exponentBias)
	return f.mulAdd(n, f.Const(-ln2Rest), f.mulAdd(n, f.Const(-ln2Rounded), x)), bits
}

// tanh is t/(t+2), where t = e^2|x| - 1 = 2^n (e^r - 1) + (2^n - 1).
func (f inliner) tanh(x Ref) Ref {
	size := f.Apply(Lower, f.Const(20), f.abs(x))
	r, bits := f.reduce(f.add(size, size))
	scale := f.powerOfTwo(bits)
	t := f.mulAdd(scale, f.mulAdd(f.mul(r, r), f.polynomial(r, expSeries...), r), f.sub(scale, f.Const(1)))
	return f.Apply(Div, f.xor(t, f.sign(x)), f.add(t, f.Const(2)))
}

// hyperbolic uses the addition formulas on |x| = n ln 2 + r.
func (f inliner) hyperbolic(op Op, x Ref) Ref {
	size := f.Apply(Lower, f.Const(711), f.abs(x))
	r, bits := f.reduce(size)
	z := f.mul(r, r)
	sinh := f.mulAdd(f.mul(r, z), f.polynomial(z, sinhSeries...), r)
	coshLessOne := f.mul(z, f.polynomial(z, coshSeries...))
	// Near overflow, work with a quarter of the result.
	large := f.below(f.Const(700), size)
	up := f.powerOfTwo(f.sub(bits, f.blend(large, f.Const(3), f.Const(1))))
	down := f.blend(large, 0, f.powerOfTwo(f.Apply(SubBits, f.Bits(2*exponentBias-1), bits)))
	same, other, scale := f.add(up, down), f.sub(up, down), f.blend(large, f.Const(4), f.Const(1))
	if op == Sinh {
		same, other, scale = other, same, f.xor(scale, f.sign(x))
	}
	return f.mul(scale, f.add(same, f.mulAdd(other, sinh, f.mul(same, coshLessOne))))
}

// split returns m and e such that a positive, finite x is m 2^e, with m between √½ and √2.
func (f inliner) split(x Ref) (m, e Ref) {
	const lift = 54
	subnormal := f.below(x, f.Const(0x1p-1022))
	x = f.blend(subnormal, f.mul(x, f.Const(1<<lift)), x)
	least := math.Float64bits(math.Sqrt2 / 2)
	moved := f.Apply(AddBits, x, f.Bits(math.Float64bits(1)-least))
	m = f.Apply(AddBits, f.and(moved, f.Bits(1<<52-1)), f.Bits(least))
	bias := f.blend(subnormal, f.Const(1<<52+exponentBias+lift), f.Const(1<<52+exponentBias))
	return m, f.sub(f.or(f.shift(ShiftRight, moved, 52), f.Const(1<<52)), bias)
}

// logOr returns regular where x is positive and finite, and log x elsewhere.
func (f inliner) logOr(x, regular Ref) Ref {
	special := f.blend(f.Apply(Differs, x, 0), f.or(x, f.below(x, 0)), f.Const(math.Inf(-1)))
	return f.blend(f.and(f.below(0, x), f.below(x, f.Const(math.Inf(1)))), regular, special)
}

// log uses the series in r = (m-1)/(m+1). As 2r = (m-1) - r(m-1), the error of
// the division reaches only the smaller terms.
func (f inliner) log(x Ref) Ref {
	m, e := f.split(x)
	above := f.sub(m, f.Const(1))
	r := f.Apply(Div, above, f.add(m, f.Const(1)))
	z := f.mul(r, r)
	lead := f.mulAdd(e, f.Const(ln2Rounded), f.Apply(NegMulAdd, r, above, f.mulAdd(e, f.Const(ln2Rest), above)))
	return f.logOr(x, f.mulAdd(f.mul(r, z), f.polynomial(z, logSeries...), lead))
}

// longLog returns log x as an unrounded sum.
func (f inliner) longLog(x Ref) (high, low Ref) {
	m, e := f.split(x)
	one, two := f.Const(1), f.Const(2)
	above, sum := f.sub(m, one), f.add(m, one)
	inverse := f.Apply(Div, one, sum)
	r := f.mul(above, inverse)
	// The true quotient is r + (above - r (2 + above)) / sum.
	rest := f.mul(f.Apply(NegMulAdd, r, above, f.Apply(NegMulAdd, r, two, above)), inverse)
	z := f.mul(r, r)
	whole := f.mul(e, f.Const(ln2Short))
	lead := f.mulAdd(r, two, whole)
	tail := f.mulAdd(e, f.Const(ln2Long), f.mulAdd(r, two, f.sub(whole, lead)))
	tail = f.mulAdd(rest, f.mulAdd(z, two, two), tail)
	tail = f.mulAdd(f.mul(r, z), f.polynomial(z, logSeries...), tail)
	high = f.add(lead, tail)
	return f.logOr(x, high), f.add(f.sub(lead, high), tail)
}

// pow is e^(y log|x|), with the special cases of math.Pow.
func (f inliner) pow(x, y Ref) Ref {
	one, infinity := f.Const(1), f.Const(math.Inf(1))
	base, size := f.abs(x), f.abs(y)
	high, low := f.longLog(base)
	product := f.mul(y, high)
	result := f.exp(product, f.mulAdd(y, low, f.Apply(MulSub, y, high, product)))

	// From 2^52 on every number is whole, and from 2^53 on even.
	offset := f.and(f.below(size, f.Const(1<<52)), f.Const(1<<52))
	rounded := f.add(size, offset)
	fraction := f.Apply(Differs, f.sub(rounded, offset), size)
	odd := f.blend(fraction, 0, f.and(f.shift(ShiftLeft, rounded, 63), f.below(size, f.Const(1<<53))))
	undefined := f.and(fraction, f.and(f.below(x, 0), f.below(base, infinity)))
	result = f.or(f.xor(result, f.and(odd, x)), undefined)

	unit := f.blend(f.Apply(Differs, size, infinity), x, base) // (-1)^±Inf is 1 too
	return f.blend(f.and(f.Apply(Differs, y, 0), f.Apply(Differs, unit, one)), result, one)
}
