package condensed

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// convex minimizes a quadratic plus a convex, piecewise linear cost on each
// item. The items are the variables, then the rows. An item's cost is
// kink*|y|, plus price for each unit by which its value y leaves [lo, hi].
//
// At a solution each item feels a force f in the subdifferential of its cost.
// It is either held at a corner of that cost or free on a straight piece, and
// the tableau maps the inputs (y if held, f if free) to the outputs (-f if held,
// y if free). The method is dual: it drives one offending item at a time to its
// cost's graph, releasing held items on the way, so that value only rises and is
// always a lower bound.
type convex struct {
	tableau
	state              []float64 // all that a mark saves: the slices on the next lines
	in, out, diagonal  []float64
	low, high          []float64 // the outputs at which an item is content
	held, lo, hi, kink []float64 // held is 0 or 1
	price, slack       []float64 // slack is the rounding error allowed in a value
	driven, blocker    []float64 // columns
	value              float64
	noise              float64 // a variance below this is rounding error
	stirred            bool    // some item may have left its range
	limit              int     // the work at which settling gives up
	saved              []float64
	marks              []mark
}

// mark is a state to go back to.
type mark struct {
	depth        int
	value, noise float64
}

const stateSlices = 9

func newConvex(items, marks int) convex {
	stride := linalg.Pad(items)
	return convex{
		tableau: newTableau(items),
		state:   linalg.Aligned(stateSlices * stride),
		price:   make([]float64, stride), slack: make([]float64, stride),
		driven: linalg.Aligned(stride), blocker: linalg.Aligned(stride),
		saved: linalg.Aligned(marks * stateSlices * stride),
		marks: make([]mark, 0, marks),
	}
}

// reset empties the problem and gives it a number of items.
func (c *convex) reset(items int) {
	c.resize(items)
	c.state = c.state[:stateSlices*c.stride]
	clear(c.state)
	for i, part := range [stateSlices]*[]float64{&c.in, &c.out, &c.diagonal, &c.low, &c.high, &c.held, &c.lo, &c.hi, &c.kink} {
		*part = c.state[i*c.stride : (i+1)*c.stride]
	}
	c.driven, c.blocker = c.driven[:c.stride], c.blocker[:c.stride]
	c.value, c.noise, c.marks = 0, 1e-12, c.marks[:0]
	c.stirred, c.limit = true, math.MaxInt
}

// save pushes a mark. The problem must be settled.
func (c *convex) save() {
	copy(c.saved[len(c.marks)*len(c.state):], c.state)
	c.marks = append(c.marks, mark{c.depth, c.value, c.noise})
	c.work += 10 + c.stride
}

// restore goes back to the last mark, and keeps it.
func (c *convex) restore() {
	last := len(c.marks) - 1
	copy(c.state, c.saved[last*len(c.state):])
	c.depth, c.value, c.noise = c.marks[last].depth, c.marks[last].value, c.marks[last].noise
	c.work += 10 + c.stride
}

// drop forgets the last mark.
func (c *convex) drop() { c.marks = c.marks[:len(c.marks)-1] }

// at returns an item's value and force.
func (c *convex) at(p int) (y, f float64) {
	if c.held[p] != 0 {
		return c.in[p], -c.out[p]
	}
	return c.out[p], c.in[p]
}

func (c *convex) put(p int, y, f float64) {
	if c.held[p] != 0 {
		c.in[p], c.out[p] = y, -f
	} else {
		c.out[p], c.in[p] = y, f
	}
}

// stiffness is the curvature that item p meets when the free items follow it.
func (c *convex) stiffness(p int) float64 {
	if c.held[p] != 0 {
		return c.diagonal[p]
	}
	if variance := -c.diagonal[p]; variance > c.noise {
		return 1 / variance
	}
	return 1 / c.noise
}

// restrict gives variable p a new cost, and drives it to that cost's graph. It
// reports false, and leaves the state unusable, if value is sure to reach cutoff
// or the limits cannot hold.
func (c *convex) restrict(p int, lo, hi, kink, cutoff float64) bool {
	c.value -= c.share(p)
	c.lo[p], c.hi[p], c.kink[p] = lo, hi, kink
	return c.drive(p, cutoff)
}

// settle drives items until all are content. It reports what restrict does.
func (c *convex) settle(cutoff float64) bool {
	for range 8*c.size + 32 {
		if c.work > c.limit || !(c.value < cutoff) {
			return false
		}
		p := -1
		if c.stirred {
			p = c.worst()
		}
		if p < 0 {
			c.stirred = false
			return true
		}
		c.value -= c.share(p)
		if !c.drive(p, cutoff) {
			return false
		}
	}
	return false
}

// worst returns the item whose offense costs most to mend, or -1.
func (c *convex) worst() int {
	worst, most := -1, 0.0
	out := c.out[:c.size]
	low, high := c.low[:len(out)], c.high[:len(out)]
	for p, v := range out {
		if v >= low[p] && v <= high[p] {
			continue
		}
		excess := math.Abs(v - float.Clip(v, low[p], high[p]))
		if excess <= c.slack[p] {
			continue
		}
		if gain := excess * excess / (math.Abs(c.diagonal[p]) + c.noise); gain > most {
			worst, most = p, gain
		}
	}
	c.work += 10 + c.size
	return worst
}

// drive moves item p, whose share has been taken out of value, to its graph.
func (c *convex) drive(p int, cutoff float64) bool {
	y, f := c.at(p)
	fetched := false
	for range 2*c.size + 8 {
		left, from := c.below(p, y)
		right, to := c.above(p, y)
		if left <= f && f <= right {
			return c.land(p, y, f, fetched)
		}
		if cutoff <= math.MaxFloat64 && c.price[p] > math.MaxFloat64 &&
			c.value+f*y+support(c.lo[p], c.hi[p], c.kink[p], f) >= cutoff {
			return false
		}
		// More force means less value, so the two meet the rising graph once.
		sign, slope, corner := 1.0, left, from
		if f > right {
			sign, slope, corner = -1, right, to
		}
		if !fetched {
			c.column(c.driven, p, c.diagonal[p])
			fetched = true
		}
		dy, df, din := c.heading(p, sign)
		toCorner, toSlope := math.Inf(1), (slope-f)/df
		if dy != 0 {
			toCorner = (corner - y) / dy
		}
		step := toSlope
		if toCorner < step {
			step = toCorner
		}
		step, blocker := c.firstBlock(p, din, step)
		if !(step <= math.MaxFloat64) {
			return false
		}
		linalg.Axpy(c.out, step*din, c.driven)
		c.stirred = true
		c.value -= (f + 0.5*step*df) * step * dy
		y, f = y+step*dy, f+step*df
		if step == toCorner {
			y = corner
		}
		if step == toSlope {
			f = slope
		}
		c.put(p, y, f)
		if blocker >= 0 && !c.release(blocker, p, din) {
			return false
		}
	}
	return false
}

// heading returns the rates at which item p's value, force and input change as
// it is pushed in the direction sign.
func (c *convex) heading(p int, sign float64) (dy, df, din float64) {
	d := c.diagonal[p]
	if c.held[p] != 0 {
		return -sign, sign * max(d, 1e-14), -sign
	}
	if -d <= c.noise {
		d = 0
	}
	return sign * d, sign, sign
}

// firstBlock shortens a step of p's input to where the first held item lets go.
func (c *convex) firstBlock(p int, din, step float64) (float64, int) {
	blocker := -1
	out := c.out[:c.size]
	low, high, column := c.low[:len(out)], c.high[:len(out)], c.driven[:len(out)]
	reach := step * din
	for j, v := range out {
		end := v + reach*column[j]
		if end >= low[j] && end <= high[j] || c.held[j] == 0 || j == p {
			continue
		}
		rate, limit := din*column[j], low[j]
		if rate > 0 {
			limit = high[j]
		}
		if rate == 0 || step > math.MaxFloat64 && math.Abs(rate) <= c.noise {
			continue
		}
		if t := max((limit-v)/rate, 0); t < step {
			step, reach, blocker = t, t*din, j
		}
	}
	c.work += 30 + c.size
	return step, blocker
}

// release frees the held item j, whose force has reached the end of its range
// while p was driven, and brings p's column up to date.
func (c *convex) release(j, p int, din float64) bool {
	y := c.in[j]
	slope, corner := c.above(j, y)
	low, high := y, corner
	if din*c.driven[j] > 0 {
		slope, corner = c.below(j, y)
		low, high = corner, y
	}
	c.column(c.blocker, j, c.diagonal[j])
	f := -c.out[j]
	if math.Abs(f-slope) <= 1e-9*(math.Abs(slope)+c.slack[j]*1e9) {
		f = slope
	} else {
		low, high = y, y // it was already past the end, and has to be driven itself
	}
	v := c.exchange(j, c.blocker, y, f)
	if v == nil {
		return false
	}
	c.low[j], c.high[j] = low, high
	linalg.Axpy(c.driven, v[p]*c.diagonal[j], v)
	c.driven[p] = c.diagonal[p]
	return true
}

// exchange holds a free item or frees a held one. It returns the tableau's
// update, or nil if there is no room for one or the model is not convex.
func (c *convex) exchange(p int, column []float64, y, f float64) []float64 {
	if len(c.marks) == 0 && c.depth >= 2*foldDepth {
		c.fold(c.diagonal)
	}
	sign := 2*c.held[p] - 1
	if c.depth == c.room || !(sign*column[p] > 0) {
		return nil
	}
	v := c.sweep(column, c.diagonal, p, sign)
	if noise := -1e-14 * c.diagonal[p]; noise > c.noise {
		c.noise = noise
	}
	c.held[p] = 1 - c.held[p]
	c.put(p, y, f)
	return v
}

// land ends a drive at a point of p's graph.
func (c *convex) land(p int, y, f float64, fetched bool) bool {
	left, from := c.below(p, y)
	right, to := c.above(p, y)
	hold := left < right
	if c.held[p] == 0 && hold {
		// At the very end of a piece it may as well stay free, and one that the
		// held items pin down has to.
		hold = f != left && f != right && -c.diagonal[p] > c.noise
	}
	if hold != (c.held[p] != 0) {
		if !fetched {
			c.column(c.driven, p, c.diagonal[p])
		}
		if c.exchange(p, c.driven, y, f) == nil {
			return false
		}
	}
	if f != left {
		from = y
	}
	if f != right {
		to = y
	}
	if hold {
		from, to = -right, -left
	}
	c.low[p], c.high[p] = from, to
	c.value += c.cost(p, y)
	c.work += 20
	return true
}
