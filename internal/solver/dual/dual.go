// Package dual solves a least-distance problem by a dual active-set method, after Goldfarb and Idnani:
//
//	minimize |w|^2/2 + sum over limits of price * distance(value + normal'w, [lower, upper])
//
// It works on the normals' inner products alone. Limits can be added between solves, and each solve goes on from the last.
package dual

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// A normal depends on the held ones if less than leastShare of its square is left beside them.
const leastShare = 1e-11

// Limit keeps one value in an interval.
type Limit struct {
	Value, Lower, Upper float64
	Price               float64 // may be infinite
	Tolerance           float64 // by which it may be off its piece

	// The solution. The multiplier is positive on the upper end.
	Piece      penalty.Piece
	Multiplier float64
}

// Solver holds some limits, and the solution so far.
type Solver struct {
	Limits []Limit

	stride       int
	gram, factor []float64 // the normals' inner products; Cholesky's factor of the held ones'
	held         []int
	values       []float64
	column, rate []float64
}

// New returns a solver with room for so many limits.
func New(most int) *Solver {
	n := linalg.Pad(most) + 4 // rows a power of two apart would crowd the cache
	return &Solver{
		Limits: make([]Limit, 0, most), held: make([]int, 0, most), stride: n, gram: linalg.Aligned(most * n), factor: linalg.Aligned(most * n),
		values: make([]float64, most), column: make([]float64, most), rate: make([]float64, most),
	}
}

// Clear removes every limit.
func (s *Solver) Clear() { s.Limits, s.held = s.Limits[:0], s.held[:0] }

// Relate takes note of the limits from first on, which have been appended. normals has
// a column for each limit and so many rows, Stride apart, below which the new ones are 0.
func (s *Solver) Relate(first int, normals []float64, rows int) {
	n, w := len(s.Limits), s.stride
	linalg.Mul(s.gram[first*w:], w, normals[first:], 1, w, normals, w, n-first, linalg.Pad(n), rows)
	for c := first; c < n; c++ {
		for d, v := range s.gram[c*w:][:first] {
			s.gram[d*w+c] = v
		}
	}
}

// Stride returns the distance between the rows of the normals.
func (s *Solver) Stride() int { return s.stride }

// Solve goes on for at most so many changes of the set. It returns those that are left, or -1 if it did not finish.
func (s *Solver) Solve(changes int) int {
	for changes >= 0 {
		c, side := s.worst()
		if c < 0 {
			return changes
		}
		for settled := false; !settled && changes >= 0; changes-- {
			var finite bool
			if settled, finite = s.push(c, side); !finite {
				return -1
			}
		}
	}
	return -1
}

// worst returns the limit that is furthest off its piece, and the sign with which its multiplier must change. It is -1 if none is.
func (s *Solver) worst() (worst int, side float64) {
	values := s.values[:len(s.Limits)]
	for c := range values {
		values[c] = s.Limits[c].Value
	}
	for c := range values {
		if m := s.Limits[c].Multiplier; m != 0 {
			linalg.Axpy(values, -m, s.gram[c*s.stride:])
		}
	}
	worst, most := -1, 0.0
	for c, v := range values {
		l, miss := &s.Limits[c], 0.0
		switch {
		case l.Piece == penalty.Inside && v > l.Upper, l.Piece == penalty.Above && v < l.Upper:
			miss = v - l.Upper
		case l.Piece == penalty.Inside && v < l.Lower, l.Piece == penalty.Below && v > l.Lower:
			miss = v - l.Lower
		}
		if math.Abs(miss) > l.Tolerance && miss*miss > most*s.gram[c*s.stride+c] {
			worst, most, side = c, miss*miss/s.gram[c*s.stride+c], math.Copysign(1, miss)
		}
	}
	return worst, side
}

// span returns the least and the largest multiplier on the upper end of a limit, or on its lower one.
func (l *Limit) span(upper bool) (least, most float64) {
	switch {
	case l.Lower == l.Upper:
		return -l.Price, l.Price
	case upper:
		return 0, l.Price
	}
	return -l.Price, 0
}

// leave puts a limit on the piece that its multiplier has come to.
func (l *Limit) leave(multiplier float64) {
	switch l.Multiplier = multiplier; {
	case multiplier > 0:
		l.Piece = penalty.Above
	case multiplier < 0:
		l.Piece = penalty.Below
	default:
		l.Piece = penalty.Inside
	}
}

// push moves the multiplier of limit c to one side, and the held ones so that they stay held, until
// the set changes. It is settled if that brought c to its end or its price, and not if another had to go.
func (s *Solver) push(c int, side float64) (settled, finite bool) {
	l, left := &s.Limits[c], s.project(c)
	upper := l.Piece == penalty.Above || l.Piece == penalty.Inside && side > 0
	bound, end := l.Lower, penalty.AtLower
	if upper {
		bound, end = l.Upper, penalty.AtUpper
	}
	least, stop := l.span(upper)
	if side < 0 {
		stop = least
	}
	length, reached, blocker, blockedAt := side*(stop-l.Multiplier), false, -1, 0.0
	if left > leastShare*s.gram[c*s.stride+c] && side*(s.values[c]-bound) < length*left {
		length, reached = side*(s.values[c]-bound)/left, true
	}
	for i, d := range s.held {
		other, rate := &s.Limits[d], -side*s.rate[i]
		least, edge := other.span(other.Piece == penalty.AtUpper)
		if rate < 0 {
			edge = least
		}
		if room := math.Abs(edge - other.Multiplier); room < length*math.Abs(rate) {
			length, blocker, blockedAt = room/math.Abs(rate), i, edge
		}
	}
	if !(length < math.MaxFloat64) {
		return false, false
	}
	for i, d := range s.held {
		s.Limits[d].Multiplier -= side * length * s.rate[i]
	}
	l.Multiplier += side * length
	s.values[c] -= side * length * left
	switch m := len(s.held); {
	case blocker >= 0:
		s.Limits[s.held[blocker]].leave(blockedAt)
		s.drop(blocker)
	case reached:
		l.Piece, s.held = end, append(s.held, c)
		s.factor[m*s.stride+copy(s.factor[m*s.stride:], s.column[:m])] = math.Sqrt(left)
	default:
		l.leave(stop)
	}
	return blocker < 0, true
}

// project writes the normal of limit c in terms of the held ones, to rate, and returns the square of what is left of it.
func (s *Solver) project(c int) (left float64) {
	w, column, rate := s.stride, s.column[:len(s.held)], s.rate[:len(s.held)]
	for i, d := range s.held {
		column[i] = (s.gram[c*w+d] - linalg.Dot(column[:i], s.factor[i*w:])) / s.factor[i*w+i]
	}
	copy(rate, column)
	for i := len(rate) - 1; i >= 0; i-- {
		rate[i] /= s.factor[i*w+i]
		linalg.Axpy(rate[:i], -rate[i], s.factor[i*w:])
	}
	return max(0, s.gram[c*w+c]-linalg.Dot(column, column))
}

// drop takes the i-th held limit out of the factor, which Givens rotations make triangular again.
func (s *Solver) drop(i int) {
	w, m := s.stride, len(s.held)-1
	s.held = append(s.held[:i], s.held[i+1:]...)
	cos, sin := s.column, s.rate
	for r := i; r < m; r++ {
		row := s.factor[r*w:][:r+2]
		copy(row, s.factor[(r+1)*w:])
		carried := row[i]
		for j := i; j < r; j++ {
			row[j], carried = cos[j]*carried+sin[j]*row[j+1], cos[j]*row[j+1]-sin[j]*carried
		}
		row[r] = math.Sqrt(carried*carried + row[r+1]*row[r+1])
		cos[r], sin[r] = carried/row[r], row[r+1]/row[r]
	}
}
