package condensed

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// gather opens the variables in [from, to) that have a choice of modes, those of
// one input only unless that is negative, until they have 2^most patterns. It
// returns the log2 of their number of patterns, roughly.
func (s *Search) gather(from, to, input int, most float64) float64 {
	s.open = s.open[:0]
	bits := 0.0
	for i := from; i < to && bits < most; i++ {
		in := s.rule[i]
		if len(in.Modes) < 2 || input >= 0 && i%s.nu != input {
			continue
		}
		s.open = append(s.open, i)
		bits += s.bits[i%s.nu]
	}
	return bits
}

// relax leaves the open variables undecided, and solves the convex problem with
// each anywhere between its modes.
func (s *Search) relax() bool {
	q, inf := &s.qp, math.Inf(1)
	q.limit = s.limit
	defer func() { q.limit = math.MaxInt }()
	for _, i := range s.open {
		s.charges -= s.unassign(i)
	}
	for _, i := range s.open {
		in, lo, hi := s.rule[i], inf, -inf
		for k := range in.Modes {
			if from, to := s.domain(i, &in.Modes[k]); from <= to {
				lo, hi = min(lo, from), max(hi, to)
			}
		}
		// The largest convex function under an l0 price is an l1 price.
		kink := s.kinks[i]
		if size := max(-lo, hi); size > 0 {
			kink += in.L0 / size
		}
		if !s.qp.restrict(i, lo, hi, kink, inf) {
			return false
		}
	}
	return q.settle(inf)
}

// branchOpen finds the best modes of the open variables, with the others as in
// the best pattern, which is the current one before and after. It reports
// whether that has changed.
func (s *Search) branchOpen() bool {
	q, before := &s.qp, s.best[0].objective
	if q.depth >= foldDepth/2 {
		q.fold(q.diagonal)
	}
	q.save()
	solved := s.relax()
	if solved {
		q.save()
		root, reach := q.value+s.charges, math.Inf(1)
		if s.byGap && s.p.Deepen {
			reach = (before - root) / 16
		}
		for ; !s.spent(); reach *= 1.5 {
			s.ceiling = root + reach
			s.branch(s.open)
			if q.restore(); !(s.ceiling < s.best[0].objective && reach > 0) {
				break
			}
		}
		q.drop()
	}
	best, improved := s.best[0].modes, s.best[0].objective < before
	for _, i := range s.open {
		s.charges += s.assign(i, best[i])
		solved = solved && improved && s.impose(i, best[i], math.Inf(1))
	}
	if !improved {
		q.restore()
	}
	q.drop()
	if improved && (!solved || !q.settle(math.Inf(1))) && !s.load(best) {
		s.stopped = true
	}
	return improved
}

// estimate returns the scaled value that variable i would take in [lo, hi] under
// the force f and the given stiffness, and the change in the objective.
func (s *Search) estimate(i int, lo, hi, y, f, stiffness float64) (z, change float64) {
	kink := s.kinks[i]
	if z = lo; lo < hi {
		z = y + f/stiffness
		if kink > 0 {
			z -= float.Clip(z, -kink/stiffness, kink/stiffness)
		}
		z = float.Clip(z, lo, hi)
	}
	d := z - y
	return z, d*(0.5*stiffness*d-f) + kink*(math.Abs(z)-math.Abs(y))
}

// fork is an undecided variable as it stands at a node.
type fork struct {
	variable        int
	y, f, stiffness float64
	floor           float64 // plus the support of a new cost at f, a lower bound on value
}

// child is one mode of a fork.
type child struct {
	index         int // -1 if there is none
	score, charge float64
}

var noChild = child{index: -1, score: math.Inf(-1)}

func (s *Search) fork(i int) fork {
	y, f := s.qp.at(i)
	return fork{i, y, f, s.qp.stiffness(i), s.qp.value - s.qp.share(i) + f*y}
}

// next returns the likeliest mode after last that may stay under the cutoff, and
// the score of the one after it.
func (s *Search) next(at *fork, last child, cutoff float64) (next child, second float64) {
	i := at.variable
	in := s.rule[i]
	next, second = child{index: -1, score: math.Inf(1)}, math.Inf(1)
	for k := range in.Modes {
		m := &in.Modes[k]
		lo, hi := s.domain(i, m)
		if k == last.index || !roomy(lo, hi, m) {
			continue
		}
		charge := s.charge(i, m)
		if !(at.floor+support(lo, hi, s.kinks[i], at.f)+charge < cutoff) || s.constrained[i] && !s.allows(i, m) {
			continue
		}
		_, score := s.estimate(i, lo, hi, at.y, at.f, at.stiffness)
		switch score += charge; {
		case score < last.score || score == last.score && k < last.index:
		case score < next.score:
			next, second = child{k, score, charge}, next.score
		case score < second:
			second = score
		}
	}
	s.qp.work += 10 * len(in.Modes)
	return next, second
}

// choose moves the variable to branch on to the front. Of the earliest stage, it
// is the one whose mode is least in doubt, which keeps the tree narrow at the top.
func (s *Search) choose(open []int, cutoff float64) (best fork, first child, alone bool) {
	if s.byGap {
		k := s.furthest(open)
		open[0], open[k] = open[k], open[0]
		open = open[:1]
	}
	most := 0.0
	for k, i := range open {
		if s.stage[i] != s.stage[open[0]] {
			break
		}
		at := s.fork(i)
		c, second := s.next(&at, noChild, cutoff)
		merit := second - c.score
		if only := math.IsInf(second, 1); k == 0 || only || merit > most {
			open[0], open[k], best, first, most, alone = i, open[0], at, c, merit, only
		}
		if alone {
			break
		}
	}
	return best, first, alone
}

// furthest returns the place in open of the variable whose value is furthest from
// any at which the relaxed problem prices it truly. A linear program leaves few such.
func (s *Search) furthest(open []int) (place int) {
	most := -1.0
	for k, i := range open {
		in, gap := s.rule[i], math.Inf(1)
		y, _ := s.qp.at(i)
		for l := range in.Modes {
			lo, hi := s.domain(i, &in.Modes[l])
			if size := max(-s.lower[i], s.upper[i]); in.L0 > 0 && lo < hi && size <= math.MaxFloat64 {
				gap = min(gap, size-math.Abs(y))
			} else if lo <= hi {
				gap = min(gap, math.Abs(y-float.Clip(y, lo, hi)))
			}
		}
		if gap *= s.scale[i] / s.rules.Ranges[i%s.nu].Span; gap < 1e-9 {
			gap = 0
		}
		if gap > most || gap == most && i < open[place] {
			place, most = k, gap
		}
	}
	s.qp.work += 10 * len(open)
	return place
}

// branch decides the open variables depth first, and records the patterns that it
// reaches. The modes are left as they were, and the convex problem is the caller's
// to restore.
func (s *Search) branch(open []int) {
	if len(open) == 0 {
		s.record(s.qp.value)
		return
	}
	q, charges := &s.qp, s.charges
	at, c, alone := s.choose(open, s.cutoff()-charges)
	i := at.variable
	if !alone {
		q.save()
	}
	for c.index >= 0 && !s.spent() {
		m := &s.rule[i].Modes[c.index]
		if m.Nonzero || alone || !s.needless(open) {
			cutoff := s.cutoff() - charges - c.charge
			s.current[i], s.charges = m, charges+c.charge
			s.count(i, m, 1)
			if s.impose(i, m, cutoff) && q.settle(cutoff) {
				s.branch(open[1:])
			}
			s.current[i] = nil
			s.count(i, m, -1)
		}
		if alone {
			break
		}
		if c, _ = s.next(&at, c, s.cutoff()-charges); c.index >= 0 {
			q.restore()
		}
	}
	if s.charges = charges; !alone {
		q.drop()
	}
}

// needless reports whether zero is no better a mode for the first open variable
// than its other one, which includes zero and takes nothing from the rest.
func (s *Search) needless(open []int) bool {
	i := open[0]
	in := s.rule[i]
	if in.Groups == nil || in.Levels != nil || in.DeadZone > 0 || in.L0 > 0 || in.Switches ||
		!s.fits(i, &in.Modes[1]) {
		return false
	}
	stage := s.current[s.stage[i]*s.nu:]
	for _, g := range in.Groups {
		wanted := 0
		for _, j := range s.rules.Groups[g].Inputs {
			if stage[j] == nil || stage[j].Nonzero {
				wanted++
			}
		}
		if wanted > s.rules.Groups[g].Max {
			return false
		}
	}
	return true
}

// roam runs branch and bound on one neighborhood after another: a few stages of
// every input, and a longer stretch of each. They grow when none of them gains.
func (s *Search) roam() {
	for bits := 8.0; bits <= wholeBits; {
		improved := s.roamAlong(-1, bits)
		for j := 0; j < s.nu && s.nu > 1; j++ {
			// Under a cardinality limit, one input alone has nowhere to go.
			if s.rules.Inputs[j].Groups == nil {
				improved = s.roamAlong(j, bits) || improved
			}
		}
		if s.spent() {
			return
		}
		if improved {
			s.descend()
		} else {
			bits += 6
		}
	}
}

// roamAlong searches overlapping neighborhoods of one input, or of all, from the
// first stage on. It reports whether any gained.
func (s *Search) roamAlong(input int, bits float64) bool {
	improved := false
	for from := 0; from < s.n && !s.spent(); {
		if s.gather(from, s.n, input, bits) == 0 {
			break
		}
		first, last := s.stage[s.open[0]], s.stage[s.open[len(s.open)-1]]
		s.gather(from, (last+1)*s.nu, input, math.Inf(1))
		improved = s.branchOpen() || improved
		if last == s.stage[s.n-1] {
			break
		}
		from = (first + (last-first+2)/2) * s.nu
	}
	return improved
}
