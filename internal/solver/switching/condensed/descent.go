package condensed

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

const (
	maxMoves   = 12 // the most moves that one screening passes on
	maxOptions = 4  // the most other modes of a variable that it looks at
	allPairs   = 48 // up to so many variables, it pairs each with every other
	pairReach  = 6  // otherwise, with its own stage and so many stages of its own input
)

// option is another mode for one variable.
type option struct {
	variable int
	mode     *rules.Mode
	lo, hi   float64
	z        float64 // the value that it would take alone
	change   float64 // in the objective, but for switches
	crowded  bool    // a cardinality limit forbids it, unless another input makes room
}

// move is a change of one mode, or of two.
type move struct {
	a, b     *option // b may be nil
	estimate float64
}

// descend changes one or two modes at a time for as long as that gains. The
// tableau prices every such move in a few operations, as if no other item
// changed between held and free; the likeliest are then solved exactly.
func (s *Search) descend() {
	for improved := true; improved && !s.spent(); {
		s.screen()
		improved = false
		for _, m := range s.moves {
			// Screening may have spent the budget, and is wasted unless a move is made.
			if m.estimate >= 0 && (improved || s.spent()) || s.stopped {
				break
			}
			improved = s.attempt(m) || improved
		}
	}
}

// screen lists the likeliest moves.
func (s *Search) screen() {
	s.qp.fold(s.qp.diagonal)
	s.listOptions()
	s.moves = s.moves[:0]
	for k := range s.options {
		if a := &s.options[k]; !a.crowded {
			s.offer(move{a: a, estimate: a.change}, s.push(a), 0)
		}
	}
	for i := 0; i < s.n; i++ {
		end := s.n
		if s.n > allPairs {
			end = (s.stage[i] + 1) * s.nu
			for j := i + s.nu; j < min(s.n, i+(pairReach+1)*s.nu); j += s.nu {
				s.pair(i, j, j+1)
			}
		}
		s.pair(i, i+1, end)
	}
}

// listOptions prices, for each variable, the modes next to its own and zero.
func (s *Search) listOptions() {
	s.options = s.options[:0]
	for i, now := range s.current {
		s.first[i] = len(s.options)
		in := s.rule[i]
		if len(in.Modes) < 2 {
			continue
		}
		y, f := s.qp.at(i)
		for k := range in.Modes {
			m := &in.Modes[k]
			if m == now || len(in.Modes) > maxOptions+1 && m.Nonzero && abs(m.Class-now.Class) > 1 || !s.fits(i, m) {
				continue
			}
			o := option{variable: i, mode: m}
			o.lo, o.hi = s.domain(i, m)
			o.z, o.change = s.estimate(i, o.lo, o.hi, y, f, s.qp.stiffness(i))
			o.change += m.Price - now.Price
			for _, g := range in.Groups {
				full := s.counts[s.stage[i]*len(s.rules.Groups)+g] >= s.rules.Groups[g].Max
				o.crowded = o.crowded || full && m.Nonzero && !now.Nonzero
			}
			s.options = append(s.options, o)
		}
	}
	s.first[s.n] = len(s.options)
	s.qp.work += 25 * len(s.options)
}

func abs(k int) int { return max(k, -k) }

// push returns the change in the tableau's input by which an option is taken alone.
func (s *Search) push(o *option) float64 {
	y, _ := s.qp.at(o.variable)
	if s.qp.held[o.variable] != 0 {
		return o.z - y
	}
	return (y - o.z) * s.qp.stiffness(o.variable)
}

// pair offers each option of variable i together with each of the variables in [from, to).
func (s *Search) pair(i, from, to int) {
	for k := s.first[i]; k < s.first[i+1]; k++ {
		a := &s.options[k]
		for l := s.first[from]; l < s.first[to]; l++ {
			b := &s.options[l]
			if (a.crowded || b.crowded) && (s.stage[b.variable] != s.stage[i] || a.mode.Nonzero == b.mode.Nonzero) {
				continue
			}
			s.price(a, b)
		}
		s.qp.work += 2 * (s.first[to] - s.first[from])
	}
}

// price offers two options together.
func (s *Search) price(a, b *option) {
	q := &s.qp
	if a.lo < a.hi {
		a, b = b, a // the one with no freedom goes first
	}
	i, j := a.variable, b.variable
	cross := q.base[i*q.stride+j]
	if q.held[i] != 0 && q.held[j] != 0 && b.lo == b.hi {
		da, db := a.z-q.in[i], b.z-q.in[j]
		q.work += 6
		s.offer(move{a, b, a.change + b.change + cross*da*db}, da, db)
		return
	}
	// Sweeping the free ones back gives the curvature in the plane of the two.
	ka, kb := q.diagonal[i], q.diagonal[j]
	if q.held[i] == 0 {
		ka, cross, kb = -1/ka, cross/ka, kb-cross*cross/ka
	}
	if q.held[j] == 0 {
		ka, cross, kb = ka-cross*cross/kb, cross/kb, -1/kb
	}
	q.work += 30
	if !(ka > 0 && kb > 0) {
		return
	}
	ya, fa := q.at(i)
	yb, fb := q.at(j)
	za, zb, changeA, changeB := 0.0, yb, 0.0, 0.0
	for range 3 {
		za, changeA = s.estimate(i, a.lo, a.hi, ya, fa-cross*(zb-yb), ka)
		changeA -= cross * (zb - yb) * (za - ya)
		zb, changeB = s.estimate(j, b.lo, b.hi, yb, fb-cross*(za-ya), kb)
		if a.lo == a.hi {
			break
		}
	}
	da, db := za-ya, zb-yb
	pushA, pushB := da, db
	if q.held[i] == 0 {
		pushA = -ka*da - cross*db
	}
	if q.held[j] == 0 {
		pushB = -cross*da - kb*db
	}
	prices := a.mode.Price - s.current[i].Price + b.mode.Price - s.current[j].Price
	s.offer(move{a, b, changeA + changeB + prices}, pushA, pushB)
}

// offer ranks a move, whose estimate so far leaves out switches and rows.
func (s *Search) offer(m move, pushA, pushB float64) {
	worst := math.Inf(1)
	if room := min(maxMoves, 3+s.n/8); len(s.moves) == room {
		worst = s.moves[room-1].estimate
	}
	refund := s.refund(m.a)
	if m.b != nil {
		refund += s.refund(m.b)
	}
	if m.estimate-refund < worst {
		s.insert(m, pushA, pushB, worst)
	}
}

// refund returns the most that an option can save on switches.
func (s *Search) refund(o *option) float64 {
	return 2*s.rule[o.variable].SwitchPrice + s.rule[o.variable].StartPrice
}

func (s *Search) insert(m move, pushA, pushB, worst float64) {
	undo, charges, allowed := s.apply(m)
	s.revert(undo)
	m.estimate += charges - m.a.mode.Price + undo.modes[0].Price
	if m.b != nil {
		m.estimate -= m.b.mode.Price - undo.modes[1].Price
	}
	if !allowed || !(m.estimate < worst) {
		return
	}
	if m.estimate += s.offense(m, pushA, pushB); !(m.estimate < worst) {
		return
	}
	if math.IsInf(worst, 1) {
		s.moves = s.moves[:len(s.moves)+1]
	}
	at := len(s.moves) - 1
	for ; at > 0 && s.moves[at-1].estimate > m.estimate; at-- {
		s.moves[at] = s.moves[at-1]
	}
	s.moves[at] = m
}

// offense estimates what a move pays for the rows that it pushes over a corner:
// their price, or the cost of having the free variables bring them back.
func (s *Search) offense(m move, pushA, pushB float64) float64 {
	q := &s.qp
	a := q.row(m.a.variable)
	b := a
	if m.b != nil {
		b = q.row(m.b.variable)
	}
	paid, mended := 0.0, 0.0
	for r := s.n; r < q.size; r++ {
		y := q.out[r] + pushA*a[r] + pushB*b[r]
		if y >= q.low[r] && y <= q.high[r] || q.held[r] != 0 {
			continue
		}
		excess := math.Abs(y - float.Clip(y, q.low[r], q.high[r]))
		if pay, mend := q.price[r]*excess, 0.5*q.stiffness(r)*excess*excess; pay < mend {
			paid += pay
		} else {
			mended = max(mended, mend) // mending the worst row tends to mend its neighbors
		}
	}
	q.work += 2 * (q.size - s.n)
	return paid + mended
}

// undo holds the modes that a move replaced.
type undo struct {
	count     int
	variables [2]int
	modes     [2]*rules.Mode
}

// apply gives a move's variables their new modes. It returns the change in the
// charges, and whether the rules allow the pattern.
func (s *Search) apply(m move) (u undo, charges float64, allowed bool) {
	options := [2]*option{m.a, m.b}
	for _, o := range options {
		if o != nil {
			u.variables[u.count], u.modes[u.count] = o.variable, s.current[o.variable]
			u.count++
			charges -= s.unassign(o.variable)
		}
	}
	allowed = true
	for _, o := range options[:u.count] {
		allowed = allowed && s.allows(o.variable, o.mode)
		charges += s.assign(o.variable, o.mode)
	}
	s.qp.work += 30 * u.count
	return u, charges, allowed
}

func (s *Search) revert(u undo) {
	for k, i := range u.variables[:u.count] {
		s.count(i, s.current[i], -1)
		s.count(i, u.modes[k], 1)
		s.current[i] = u.modes[k]
	}
}

// attempt solves the pattern after a move, and keeps it if it is better.
func (s *Search) attempt(m move) bool {
	q, before := &s.qp, s.charges
	undo, charges, solved := s.apply(m)
	if !solved {
		s.revert(undo)
		return false
	}
	goal := q.value + before - s.p.Tolerance - 1e-12*(math.Abs(q.value)+before)
	s.charges += charges
	cutoff := max(goal, s.cutoff()) - s.charges
	q.save()
	if m.b != nil {
		solved = s.impose(m.b.variable, m.b.mode, math.Inf(1))
	}
	if solved = solved && s.impose(m.a.variable, m.a.mode, cutoff) && q.settle(cutoff); solved {
		s.record(s.qp.value)
	}
	better := solved && q.value+s.charges < goal
	if !better {
		q.restore()
		s.revert(undo)
		s.charges = before
	}
	q.drop()
	if q.depth >= 2*foldDepth {
		q.fold(q.diagonal)
	}
	return better
}
