package prox

// Regularizer describes a function h. The types of this package implement it;
// [Custom] wraps any other function. A nil Regularizer is h = 0.
type Regularizer interface {
	addTo(b *builder, of []int) error
}

// L1 is the sum of w_i |x_i|.
//
// Here and in the other penalties, w_i is Weights[i], or Weight if Weights is
// nil. Setting both is an error. A weight of 0 leaves its coordinate free.
type L1 struct {
	Weight  float64
	Weights []float64
}

// L0 is the sum of w_i over the x_i that are not exactly 0.
type L0 struct {
	Weight  float64
	Weights []float64
}

// LHalf is the sum of w_i sqrt|x_i|.
type LHalf struct {
	Weight  float64
	Weights []float64
}

// MCP is the minimax concave penalty: the sum of w_i |x_i| - x_i^2 / (2 Shape),
// held constant from |x_i| = Shape * w_i on.
type MCP struct {
	Weight  float64
	Weights []float64
	Shape   float64 // positive; 0 means 3
}

// SCAD is the smoothly clipped absolute deviation. Its slope in |x_i| is w_i
// up to w_i, and then falls evenly to 0 at Shape * w_i.
type SCAD struct {
	Weight  float64
	Weights []float64
	Shape   float64 // above 1; 0 means 3.7
}

// GroupL2 is the sum over groups of w_g times the group's 2-norm. It sets whole
// groups to zero.
type GroupL2 struct {
	Weight  float64
	Weights []float64 // one for each group
	Groups  [][]int   // disjoint lists of coordinates; nil is one group of them all
}

// Box is the constraint Lower[i] <= x_i <= Upper[i]. A nil side is open, and
// so is an infinite entry.
type Box struct {
	Lower, Upper []float64
}

// Ball is the constraint that the 2-norm of x is at most Radius.
type Ball struct {
	Radius float64
}

// Cardinality is the constraint that at most Max of the x_i are not 0.
type Cardinality struct {
	Max int
}

// Levels is the constraint that each x_i is one of Values.
type Levels struct {
	Values []float64
}

// Modes is the constraint that exactly one of the x_i is 1, and the others are 0.
type Modes struct{}

// DeadZone is the constraint that each x_i is 0, or at least Min in size.
type DeadZone struct {
	Min float64
}

// Custom is a regularizer of your own. Neither function may keep its arguments.
type Custom struct {
	// Value returns h(x), or +Inf outside the domain.
	Value func(x []float64) float64
	// Prox sets dst to a minimizer of |x - q|^2 / (2 step) + h(x) over
	// lower <= x <= upper, and reports whether there is one. The bounds are never
	// nil, but may be infinite. Whatever it leaves outside them is clipped, which
	// is exact for a convex sum over coordinates: such a prox may ignore them.
	Prox func(dst, q []float64, step float64, lower, upper []float64) bool
	// Convex promises that h is convex, which allows a 2-norm region.
	Convex bool
}

// Blocks is a sum of regularizers, each on its own coordinates. Only a [Box]
// may share a coordinate with another block: other overlaps have no exact prox.
type Blocks []Block

// Block applies Kind to the coordinates Of, in that order. A nil Of is all of them.
type Block struct {
	Of   []int
	Kind Regularizer
}

// Named applies Kind to the variables of a model whose names are Of, in that
// order. It is what packages mpc and estimate take in place of a [Block].
type Named struct {
	Of   []string
	Kind Regularizer
}
