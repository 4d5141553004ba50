package pattern

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

// decoder is branch and bound for windows in which every input has levels, with
// no convex problem to solve at a node. About the relaxed solution y, with its
// forces f and d = u - y, the objective is exactly
//
//	relaxed value + d'Hd/2 + the sum over items of (cost(u) - cost(y) - f d),
//
// and no term is negative. H = L'DL splits the quadratic into squares that each
// involve only earlier variables, as in sphere decoding. So the terms that the
// decided variables complete are a lower bound.
type decoder struct {
	factor       []float64 // L below the diagonal and D on it, a row for each open variable
	y, f, d      []float64
	share        []float64 // cost(y)
	gradients    []float64 // of the rows, in the open variables
	first, after []int     // lists the rows that each variable completes; -1 ends a list
}

func newDecoder(n, rows int) decoder {
	floats := func(n int) []float64 { return make([]float64, n) }
	return decoder{floats(n * n), floats(n), floats(n), floats(n), floats(n), floats(rows * n), make([]int, n), make([]int, rows)}
}

// decode does what branch does for the open variables, which are relaxed and in
// order of time, but leaves the convex problem as it is.
func (s *Search) decode() bool {
	c, p, n := &s.decoder, s.p, len(s.open)
	for a, i := range s.open {
		for b, j := range s.open[:a+1] {
			c.factor[a*n+b] = p.Hessian[i*p.Stride+j] * s.scale[i] * s.scale[j]
		}
		c.factor[a*n+a] += s.curvature[i]
		c.y[a], c.f[a] = s.qp.at(i)
		c.share[a], c.first[a] = s.qp.share(i), -1
	}
	for a := n - 1; a >= 0; a-- {
		row := c.factor[a*n:][:a]
		pivot := max(c.factor[a*n+a], s.curvature[s.open[a]]/2)
		for b, v := range row {
			linalg.Axpy(c.factor[b*n:][:b+1], -v/pivot, row[:b+1])
		}
		for b := range row {
			row[b] /= pivot
		}
		c.factor[a*n+a] = pivot
	}
	for r, row := range s.rows {
		last := -1
		for a, i := range s.open {
			if c.gradients[r*n+a] = 0; i < len(row.Gradient) && row.Gradient[i] != 0 {
				c.gradients[r*n+a], last = row.Gradient[i]*s.scale[i]*s.rowScale[r], a
			}
		}
		if last >= 0 {
			c.first[last], c.after[r] = r, c.first[last]
		}
	}
	s.qp.work += n * (4*n + 2*len(s.rows))
	return s.decodeFrom(0, s.qp.value)
}

// decodeFrom decides the open variables from position a on.
func (s *Search) decodeFrom(a int, value float64) bool {
	c, n := &s.decoder, len(s.open)
	if a == n {
		s.record(value)
		return s.diving
	}
	i, charges := s.open[a], s.charges
	center, row := 0.0, c.factor[a*n:][:a]
	for b, d := range c.d[:len(row)] {
		center -= row[b] * d
	}
	// The children, cheapest first. Among more levels, the far ones have no chance.
	var children [8]child
	count, room := 0, s.bar()-charges-value
	modes, y, share := s.rule[i].modes, c.y[a], c.share[a]
	for k := range modes {
		m := &modes[k]
		z := m.lo * s.inverse[i]
		d, charge := z-y, s.charge(i, m)
		score := 0.5*c.factor[a*n+a]*(d-center)*(d-center) - c.f[a]*d + s.kinks[i]*math.Abs(z) - share + charge
		if !(score < room) || z < s.lower[i] || z > s.upper[i] || s.constrained[i] && !s.allows(i, m) {
			continue
		}
		if c.d[a] = d; c.first[a] >= 0 {
			score += s.completed(a)
		}
		at := count
		if count < len(children) {
			count++
		} else if at--; score >= children[at].score {
			continue
		}
		for ; at > 0 && children[at-1].score > score; at-- {
			children[at] = children[at-1]
		}
		children[at] = child{k, score, charge}
	}
	s.qp.work += 8 + a/2 + 6*len(modes)
	for _, next := range children[:count] {
		if !(value+charges+next.score < s.bar()) || s.spent() {
			break
		}
		m := &modes[next.index]
		c.d[a], s.current[i], s.charges = m.lo*s.inverse[i]-y, m, charges+next.charge
		s.count(i, m, 1)
		if s.decodeFrom(a+1, value+next.score-next.charge) {
			return true
		}
		s.current[i] = nil
		s.count(i, m, -1)
	}
	s.charges = charges
	return false
}

// completed returns the terms of the rows that the open variable at position a completes.
func (s *Search) completed(a int) (sum float64) {
	c, q := &s.decoder, &s.qp
	for r := c.first[a]; r >= 0; r = c.after[r] {
		change := linalg.Dot(c.gradients[r*len(s.open):][:a+1], c.d[:a+1])
		y, f := q.at(s.n + r)
		sum += q.cost(s.n+r, y+change) - q.share(s.n+r) - f*change
		q.work += 12 + a/4
	}
	return sum
}
