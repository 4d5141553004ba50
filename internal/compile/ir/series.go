package ir

import "math"

// The polynomials behind the elementary functions, lowest power first. Each is
// a Taylor series, cut down by economize, with z = r².
var (
	// exp r = 1 + r + r² P(r)
	expSeries = economize(10, -0.35, 0.35, func(k float64) float64 { return 1 / factorial(k+2) })
	// the same, for an r that an estimate has left a little larger
	wideExpSeries = economize(10, -0.393, 0.393, func(k float64) float64 { return 1 / factorial(k+2) })
	// sin r = r + r³ P(z)
	sinSeries = economize(6, 0, 0.65, func(k float64) float64 { return -alternate(k) / factorial(2*k+3) })
	// cos r = 1 - z/2 + z² P(z)
	cosSeries = economize(6, 0, 0.65, func(k float64) float64 { return alternate(k) / factorial(2*k+4) })
	// sinh r = r + r³ P(z)
	sinhSeries = economize(5, 0, 0.125, func(k float64) float64 { return 1 / factorial(2*k+3) })
	// cosh r = 1 + z P(z)
	coshSeries = economize(6, 0, 0.125, func(k float64) float64 { return 1 / factorial(2*k+2) })
	// atan r = r + r³ P(z)
	atanSeries = economize(11, 0, 0.172, func(k float64) float64 { return -alternate(k) / (2*k + 3) })
	// log((1+r)/(1-r)) = 2r + r³ P(z)
	logSeries = economize(8, 0, 0.0295, func(k float64) float64 { return 2 / (2*k + 3) })
)

func alternate(k float64) float64 { return 1 - 2*math.Mod(k, 2) }

func factorial(k float64) float64 {
	product := 1.0
	for ; k > 1; k-- {
		product *= k
	}
	return product
}

// economize returns the polynomial of the given length that is nearly the best
// on [low, high] for the series with the given coefficients. It removes each
// higher power by taking away a multiple of that interval's Chebyshev polynomial.
func economize(length int, low, high float64, coefficient func(power float64) float64) []float64 {
	const taken = 28
	// T(n+1) = 2 (slope x + shift) T(n) - T(n-1)
	slope, shift := 2/(high-low), -(high+low)/(high-low)
	var chebyshev [taken][taken]float64
	chebyshev[0][0], chebyshev[1][0], chebyshev[1][1] = 1, shift, slope
	for n := 2; n < taken; n++ {
		for k := range n {
			chebyshev[n][k] += 2*shift*chebyshev[n-1][k] - chebyshev[n-2][k]
			chebyshev[n][k+1] += 2 * slope * chebyshev[n-1][k]
		}
	}
	// The changes are summed apart from the coefficients, which are then rounded only once more.
	change := make([]float64, taken)
	for n := taken - 1; n >= length; n-- {
		multiple := (coefficient(float64(n)) + change[n]) / chebyshev[n][n]
		for k := range n {
			change[k] -= multiple * chebyshev[n][k]
		}
	}
	for k := range length {
		change[k] += coefficient(float64(k))
	}
	return change[:length:length]
}
