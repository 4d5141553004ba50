package ir

import "math"

// The series as arrays, whose elements need no check.
var sinTerms, cosTerms = [6]float64(sinSeries), [6]float64(cosSeries)

// Sincos is the plain twin of the inlined sine and cosine. For the angles of a plant it waits half as long as math.Sincos.
func Sincos(x float64) (sin, cos float64) {
	// π/2 in three parts, of which the first two have 33 bits, so their products with a moderate n are exact.
	const (
		first, second = 0x1.921fb544p0, 0x1.0b4611a6p-34
		third         = math.Pi/2 - first - second
		moderate      = 1 << 19
	)
	quarters := 0
	if size := math.Abs(x); !(size < moderate) {
		return math.Sincos(x)
	} else if size > math.Pi/4 {
		n := float64(x*(2/math.Pi)+rounder) - rounder
		x, quarters = x-n*first-n*second-n*third, int(n)
	}
	z, s, c := x*x, &sinTerms, &cosTerms
	square := z * z
	sin = x + x*z*((s[0]+s[1]*z)+square*((s[2]+s[3]*z)+square*(s[4]+s[5]*z)))
	cos = (1 - 0.5*z) + square*((c[0]+c[1]*z)+square*((c[2]+c[3]*z)+square*(c[4]+c[5]*z)))
	if quarters&1 != 0 {
		sin, cos = cos, -sin
	}
	if quarters&2 != 0 {
		sin, cos = -sin, -cos
	}
	return sin, cos
}
