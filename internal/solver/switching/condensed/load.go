package condensed

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// ridge is the share of its own curvature that is added to each variable's, so
// that a singular model has a solution. It is centered on the point, and so
// shortens steps without moving a solution.
const ridge = 1e-8

// read takes in the problem. It reports false if the problem cannot be searched.
func (s *Search) read() bool {
	p, nu := s.p, s.nu
	s.line = s.line[:nu+s.n]
	s.current = s.line[nu:]
	for j, v := range p.Before.Previous {
		s.fixed[j], s.phases[j] = s.rules.Inputs[j].ModeAt(v), s.rules.Phase(j, p.Before)
		s.line[j] = &s.fixed[j]
		if s.rules.Wait(j, p.Point[j], p.Before) > 0 { // the limits force this switch
			s.phases[j].Lock, s.phases[j].Stay = 0, 0
		}
	}
	s.baseline = s.evaluate(p.Point)
	sound := s.chooseScales()
	for i, v := range p.Point {
		s.start[i] = s.rule[i].ModeOf(v)
		sound = sound && s.start[i] != nil
		s.readBounds(i)
		in, limits := s.rule[i], &s.rules.Ranges[i%nu]
		linked := in.Switches || in.Groups != nil
		s.constrained[i] = linked || !math.IsInf(limits.Up, 1) || !math.IsInf(limits.Down, -1)
	}
	s.chooseRows()
	return sound
}

// chooseScales brings the diagonal of H near 1.
func (s *Search) chooseScales() bool {
	p := s.p
	// What moving a variable through its span can cost gives a floor for those with no curvature.
	swing, curved, check := 0.0, 0.0, s.baseline
	for i, g := range p.Gradient[:s.n] {
		span, h := s.rules.Ranges[i%s.nu].Span, p.Hessian[i*p.Stride+i]
		swing = max(swing, span*(math.Abs(g)+s.rule[i].L1+span*h))
		curved, check = max(curved, h, math.Abs(g)), check+g+h
	}
	if check-check != 0 {
		return false
	}
	for r := range p.Rows {
		// Only where the model is flat: a hard limit's price says nothing of its size.
		if row := &p.Rows[r]; curved == 0 {
			for i, a := range row.Gradient {
				swing = max(swing, 1e3*row.Price*math.Abs(a)*s.rules.Ranges[i%s.nu].Span)
			}
		}
	}
	if swing == 0 {
		swing = 1
	}
	for i := range s.n {
		span, h := s.rules.Ranges[i%s.nu].Span, max(p.Hessian[i*p.Stride+i], 0)
		slope := math.Abs(p.Gradient[i]) + s.rule[i].L1
		extra := ridge*h + max(0, (1e-4*slope+1e-12*swing/span)/span-h)
		_, exponent := math.Frexp(h + extra)
		s.scale[i] = math.Ldexp(1, -exponent/2)
		s.inverse[i], s.kinks[i] = 1/s.scale[i], s.rule[i].L1*s.scale[i]
		s.curvature[i] = extra * s.scale[i] * s.scale[i]
	}
	return true
}

// readBounds joins variable i's limits with the reach of the stage before the horizon.
func (s *Search) readBounds(i int) {
	p, j := s.p, i%s.nu
	limits, v := &s.rules.Ranges[j], p.Point[i]
	lo, hi := limits.Lower, limits.Upper
	if i < s.nu {
		from, to := s.rules.Reach(j, p.Before.Previous[j])
		lo, hi = max(lo, from), min(hi, to)
	}
	if from, to := s.rules.Hull(j); from <= to {
		lo, hi = max(lo, from), min(hi, to)
	}
	s.lower[i], s.upper[i] = min(lo, v)/s.scale[i], max(hi, v)/s.scale[i]
}

// domain returns the scaled interval of variable i in mode m. It may be empty.
func (s *Search) domain(i int, m *rules.Mode) (lo, hi float64) {
	inverse := s.inverse[i]
	lo, hi = m.Lo*inverse, m.Hi*inverse
	if s.lower[i] > lo {
		lo = s.lower[i]
	}
	if s.upper[i] < hi {
		hi = s.upper[i]
	}
	return lo, hi
}

// impose confines variable i to mode m in the convex problem.
func (s *Search) impose(i int, m *rules.Mode, cutoff float64) bool {
	lo, hi := s.domain(i, m)
	return s.qp.restrict(i, lo, hi, s.kinks[i], cutoff)
}

// load builds the convex problem afresh, and solves it for a pattern. Inputs that
// only a Penalty governs stay at the point.
func (s *Search) load(modes []*rules.Mode) bool {
	s.build()
	s.clearModes()
	inf := math.Inf(1)
	for i, m := range modes[:s.n] {
		s.charges += s.assign(i, m)
		if in := s.rule[i]; (!in.Penalized || len(in.Modes) > 1) && !s.impose(i, m, inf) {
			return false
		}
	}
	return s.qp.settle(inf)
}

// build sets up the convex problem with every variable held at the point.
func (s *Search) build() {
	p, q, n := s.p, &s.qp, s.n
	items := n + len(s.rows)
	for i := s.nu; i < n; i++ {
		if s.rated(i) {
			items++
		}
	}
	q.reset(items)
	scale := s.scale[:n]
	for i, si := range scale {
		row, h := q.row(i)[:n], p.Hessian[i*p.Stride:][:n]
		for j, sj := range scale {
			row[j] = h[j] * si * sj
		}
		q.diagonal[i] = max(row[i], 0) + s.curvature[i]
		y := p.Point[i] / si
		q.held[i], q.in[i], q.out[i] = 1, y, p.Gradient[i]*si
		q.lo[i], q.hi[i], q.kink[i], q.price[i] = y, y, s.kinks[i], math.Inf(1)
		q.low[i], q.high[i] = math.Inf(-1), math.Inf(1)
		q.slack[i] = 1e-11 * s.rules.Ranges[i%s.nu].Span / si
		q.value += q.cost(i, y)
	}
	item := n
	for _, row := range s.rows {
		for i, a := range row.Gradient {
			q.row(item)[i] = a * scale[i]
		}
		s.finishRow(item, row.Value, row.Lower, row.Upper, row.Price)
		item++
	}
	for i := s.nu; i < n; i++ {
		if s.rated(i) {
			limits, change := &s.rules.Ranges[i%s.nu], p.Point[i]-p.Point[i-s.nu]
			q.row(item)[i], q.row(item)[i-s.nu] = scale[i], -scale[i-s.nu]
			s.finishRow(item, change, min(limits.Down, change), max(limits.Up, change), math.Inf(1))
			item++
		}
	}
	q.work += items * n
}

// rated reports whether variable i's change from the stage before needs a row.
// For levels, the modes alone decide whether a change is allowed.
func (s *Search) rated(i int) bool {
	limits := &s.rules.Ranges[i%s.nu]
	return s.rule[i].Levels == nil && (limits.Up < limits.Upper-limits.Lower || limits.Down > limits.Lower-limits.Upper)
}

// chooseRows lists the rows that can be broken, or if there are too many, those nearest to it.
func (s *Search) chooseRows() {
	for most := 1.0; ; most /= 2 {
		s.rows = s.rows[:0]
		fits := true
		for r := range s.p.Rows {
			if row := &s.p.Rows[r]; s.room(row) < most {
				if fits = len(s.rows) < cap(s.rows); !fits {
					break
				}
				s.rows = append(s.rows, row)
			}
		}
		if fits || most < 1e-6 {
			return
		}
	}
}

// room returns a row's distance from being broken, as a share of how far the bounds
// let it move that way. It is infinite for a row that they do not let move.
func (s *Search) room(row *Row) float64 {
	least, most := row.Value, row.Value
	for i, a := range row.Gradient {
		if a == 0 {
			continue
		}
		down, up := a*(s.lower[i]*s.scale[i]-s.p.Point[i]), a*(s.upper[i]*s.scale[i]-s.p.Point[i])
		if a < 0 {
			down, up = up, down
		}
		least, most = least+down, most+up
	}
	if !(least < most && row.Price > 0) {
		return math.Inf(1)
	}
	share := func(slack, reach float64) float64 {
		if slack < 0 {
			return 0
		} else if slack >= reach {
			return math.Inf(1)
		}
		return slack / reach
	}
	return min(share(row.Value-row.Lower, row.Value-least), share(row.Upper-row.Value, most-row.Value))
}

// finishRow scales the row whose gradient is in the tableau, and makes it a free
// item.
func (s *Search) finishRow(item int, value, lo, hi, price float64) {
	q := &s.qp
	row := q.row(item)[:s.n]
	norm, slack := 0.0, 0.0
	for i, a := range row {
		norm += a * a
		slack += math.Abs(a) * q.slack[i]
	}
	_, exponent := math.Frexp(norm)
	factor := math.Ldexp(1, -exponent/2)
	for i := range row {
		row[i] *= factor
		q.row(i)[item] = row[i]
	}
	// Measured from its value at the point, a row keeps the digits of its changes.
	q.lo[item], q.hi[item] = (lo-value)*factor, (hi-value)*factor
	q.low[item], q.high[item] = q.lo[item], q.hi[item]
	q.price[item], q.slack[item] = price/factor, 0.1*slack*factor
}
