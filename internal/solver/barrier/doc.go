// Package barrier holds the inequalities of an interior-point method, and does its arithmetic on them in vectors.
//
// Each is one side of a limit on one output at one stage:
//
//	value + slack - excess = 0,  where value = sign*(output - bound)
//
// Its multiplier is called its force. If it is elastic, excess costs price*excess + curve*excess^2/2, and
// room is that cost's slope less the force. Otherwise both are 0. An absolute value, as an equality's or
// an l1 price, is one elastic inequality at twice the price, less the price times its value.
package barrier
