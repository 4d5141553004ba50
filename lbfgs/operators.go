package lbfgs

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"gonum.org/v1/gonum/floats"
)

// BFGS is the limited-memory BFGS operator. Its scale is y'y / s'y of the
// newest pair, over the coordinates where s is not 0.
type BFGS struct {
	history
}

// NewBFGS returns the identity of size n, with room for memory pairs.
func NewBFGS(n, memory int) (*BFGS, error) {
	h, err := newHistory(n, memory, false)
	if err != nil {
		return nil, err
	}
	return &BFGS{h}, nil
}

// Update makes B s = y. It changes nothing, and returns false, if the pair is
// not finite or if s'y is not safely positive.
func (b *BFGS) Update(s, y []float64) bool {
	if !b.fits(s, y) {
		return false
	}
	const leastCosine = 1e-12
	ss, sy, yy, moved := measure(s, y)
	if !usable(ss) || !usable(moved/sy) || !usable(1/sy) || !(sy > leastCosine*math.Sqrt(ss)*math.Sqrt(yy)) {
		return false
	}
	b.store(s, y, ss, sy, yy)
	b.scale = moved / sy
	return true
}

// ApplyInverse sets dst to the solution of B dst = v. dst may be v.
func (b *BFGS) ApplyInverse(dst, v []float64) {
	if !b.fits(dst, v) {
		float.Spoil(dst)
		return
	}
	copy(dst, v)
	for age := b.count - 1; age >= 0; age-- {
		p := b.pair(age)
		b.along[age] = linalg.Dot(p.s, dst) / p.sy
		linalg.Axpy(dst, -b.along[age], p.y)
	}
	floats.Scale(1/b.scale, dst)
	for age := range b.count {
		p := b.pair(age)
		linalg.Axpy(dst, b.along[age]-linalg.Dot(p.y, dst)/p.sy, p.s)
	}
}

// SR1 is the limited-memory symmetric rank-one operator. Its scale is a little
// above the largest y'y / s'y that it holds: updates from below the true
// curvature would invent negative curvature.
type SR1 struct {
	history
	miss []float64
}

// NewSR1 returns the identity of size n, with room for memory pairs.
func NewSR1(n, memory int) (*SR1, error) {
	h, err := newHistory(n, memory, true)
	if err != nil {
		return nil, err
	}
	return &SR1{h, make([]float64, n)}, nil
}

// Update makes B s = y. It changes nothing, and returns false, if the pair is
// not finite, if B meets it already, or if B s - y is nearly at a right angle to s.
func (b *SR1) Update(s, y []float64) bool {
	if !b.fits(s, y) {
		return false
	}
	const margin = 1.1
	ss, sy, yy, _ := measure(s, y)
	b.Apply(b.miss, s)
	floats.Sub(b.miss, y)
	if !safeRankOne(linalg.Dot(b.miss, s), ss, linalg.Dot(b.miss, b.miss), yy) {
		return false
	}
	b.store(s, y, ss, sy, yy)
	largest := 0.0
	for _, p := range b.pairs[:b.count] {
		if scale := margin * p.yy / p.sy; usable(scale) {
			largest = max(largest, scale)
		}
	}
	if largest > 0 {
		b.scale = largest
	}
	return true
}
