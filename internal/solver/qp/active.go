package qp

import (
	"cmp"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

const (
	boldPasses       = 4
	gentleBoldPasses = 6
	// A row blocks a step that passes it by more than crossingShare of its usual move.
	// A held one may miss its end by stretchShare of that.
	crossingShare = 1e-10
	stretchShare  = 1e-7
	roughShare    = 3e-6  // in its place, if Rough
	dearShare     = 1e-13 // likewise, where a soft row's price makes the miss dear
)

// effort bounds the work of settle.
type effort struct {
	passes int
	bold   bool
	brief  bool // give up when a pass changes more than one limit
}

// settle is a primal active-set method. Each pass solves the model for the present
// set, and moves the path towards the solution until a limit blocks it. That limit
// is then held. If none does, limits that pull the wrong way are let go. The first
// bold passes hold many limits that the solution crosses, which is quicker but may
// cycle. Among stiff rows it mostly does. The model must be as in the last pass after the stage changed.
func (q *Solver) settle(e effort, changed int) Outcome {
	p, lastStretch, passes := q.p, math.Inf(1), e.passes
	q.changed = changed
	if q.Scales.ratio = stiffnessRatio; q.Rough {
		q.Scales.ratio = gentleRatio
	}
	for pass := 0; pass < passes; pass++ {
		q.impose()
		finite := q.pass(q.changed)
		if q.Damping.convexify() {
			if !q.watch.Fits(deadline.Pass, deadline.Rollout) {
				q.land(q.path)
				return Hurried
			}
			q.changed = p.N
			passes++
			continue
		}
		if !finite {
			return Broken
		}
		q.changed = -1
		sweeping := e.bold && pass < mostSweeps && !q.Near && len(p.Live) == 0
		if sweeping {
			copy(q.solvedFor, q.Set.Inputs)
		}
		engaged := q.Set.Engaged(p)
		gentle := engaged && q.Near && q.Scales.ratio == gentleRatio
		b := blockers{q: q, share: 1, bold: e.bold && (pass < boldPasses && !engaged || pass < gentleBoldPasses && gentle)}
		b.sparing = b.bold && gentle && pass > 0
		for i := range p.Inputs {
			q.landInput(i, &b)
		}
		for _, i := range p.Live {
			q.landRow(&p.Rows[i], &q.Set.Rows[i], &b)
		}
		b.endRun()
		changes, stretch := b.count, 0.0
		if b.count > 0 {
			q.hold(b.first)
		}
		if b.count == 0 || b.bold && (q.boxed() || gentle) {
			for i := range p.Inputs {
				changes += q.releaseInput(i)
			}
			for _, i := range p.Live {
				changes += q.releaseRow(&p.Rows[i], &q.Set.Rows[i], b.count == 0, &stretch)
			}
		}
		switch {
		case changes == 0 && stretch <= q.allowedStretch():
			return Solved
		case !q.watch.Fits(deadline.Pass, deadline.Rollout):
			q.stopShort(b.share)
			return Hurried
		case sweeping:
			q.sweep()
			continue
		case !b.bold && b.count > 2*(passes-pass), e.brief && changes > 1:
			return Unsettled
		case changes == 0 && stretch > lastStretch/4 && q.Scales.ratio < stiffnessRatio:
			q.Scales.ratio, q.changed = min(stiffnessRatio, 100*q.Scales.ratio), p.N
		case changes == 0 && stretch > lastStretch/2:
			q.followRay(stretch)
		}
		if lastStretch = math.Inf(1); changes == 0 {
			lastStretch = stretch
		}
		q.walk(b.share)
	}
	return Unsettled
}

func (q *Solver) allowedStretch() float64 {
	if q.Rough {
		return roughShare
	}
	return stretchShare
}

// walk moves the path a share of the way to the step.
func (q *Solver) walk(share float64) {
	step := q.m.Step[:len(q.path)]
	if share == 1 {
		copy(q.path, step)
		return
	}
	for at := 0; at < len(step) && share > 0; at++ {
		q.path[at] += share * (step[at] - q.path[at])
	}
}

// stopShort makes the best of an unfinished search. With limits on inputs alone
// that is the last solution, which a rollout's feedback will bend into them.
// Otherwise it is the path, from whose end the next solve can go on.
func (q *Solver) stopShort(share float64) {
	if q.Set.Engaged(q.p) {
		q.walk(share)
		q.land(q.path)
	}
}

// land makes step the solution. Its inputs must be all but within their limits.
func (q *Solver) land(step []float64) {
	p := q.p
	copy(q.m.Step, step)
	inputs, moves := p.InputRows(q.point), p.InputRows(step)
	for i := range p.Inputs {
		for at := i * p.Stride; at < i*p.Stride+p.Stages(i); at++ {
			u := float.Clip(inputs[at]+moves[at], p.Lower[at], p.Upper[at])
			held, ok := q.Set.Inputs[at].Held(p.Lower[at], p.Upper[at])
			if ok && math.Abs(u-held) <= stretchShare*q.Scales.Move[p.States+i] {
				u = held
			}
			q.Landing[at] = u
		}
	}
}

// place is an input's or a row's stage, and the piece that it should go to.
type place struct {
	piece *penalty.Piece
	limit *Limit // nil for an input
	k     int
	next  penalty.Piece
}

// hold changes a piece between two passes.
func (q *Solver) hold(at place) {
	*at.piece, q.changed = at.next, max(q.changed, at.k)
	if at.limit != nil {
		at.limit.Engaged = true
	}
}

// run is neighbouring stages at which a step passes the same end of a row.
type run struct {
	deepest place
	depth   float64
	end     int
}

// blockers collects the places at which a step leaves the piece that it was computed for.
type blockers struct {
	q       *Solver
	bold    bool // hold them all
	sparing bool // but of a row, only one in each run: to hold more than the inputs can reach makes vast forces
	run     run
	count   int

	first        place
	output       int
	share, depth float64 // of the way to the first; and, to break ties, how far past it the step ends
}

// add records that output j ends past bound.
func (b *blockers) add(j int, bound float64, at place) {
	q, cell := b.q, j*b.q.p.Stride+at.k
	from, to := q.point[cell]-bound+q.path[cell], q.point[cell]-bound+q.m.Step[cell]
	share, depth := from/(from-to), math.Abs(to)
	if !(share > 0 && share < 1) { // it started past the bound
		share = 0
	}
	if share < b.share || share == b.share && j == b.output && depth > b.depth {
		b.share, b.depth, b.output, b.first = share, depth, j, at
	}
	switch b.count++; {
	case b.sparing && at.limit != nil:
		b.extend(at, depth)
	case b.bold:
		q.hold(at)
	}
}

// extend adds a row's place to the run of its neighbours, or begins a new one.
func (b *blockers) extend(at place, depth float64) {
	r := &b.run
	if at.limit != r.deepest.limit || at.next != r.deepest.next || at.k > r.end+1 {
		b.endRun()
	}
	if r.end = at.k; depth >= r.depth {
		r.deepest, r.depth = at, depth
	}
}

// endRun holds the place of the run that is furthest past its bound, which mostly brings the others back.
func (b *blockers) endRun() {
	if b.run.deepest.piece != nil {
		b.q.hold(b.run.deepest)
	}
	b.run = run{}
}

// landInput records where the step takes input i, and what blocks it.
func (q *Solver) landInput(i int, b *blockers) {
	p := q.p
	j, n := p.States+i, p.Stages(i)
	u, step, landing := p.Row(q.point, j, n), p.Row(q.m.Step, j, n), p.Row(q.Landing, i, n)
	lower, upper, pieces := p.Row(p.Lower, i, n), p.Row(p.Upper, i, n), q.Set.Inputs[i*p.Stride:][:n]
	if q.pieces(i) == nil && linalg.Beyond(u, step, lower, upper) < 0 {
		copy(landing, u)
		linalg.Axpy(landing, 1, step)
		return
	}
	for k, piece := range pieces {
		lo, hi := lower[k], upper[k]
		v, held := piece.Held(lo, hi)
		if !held {
			switch v = u[k] + step[k]; {
			case piece == penalty.Above && v < 0 && lo < 0, piece == penalty.Below && v > 0 && hi > 0:
				b.add(j, 0, place{&pieces[k], nil, k, penalty.AtZero})
			case v < lo:
				b.add(j, lo, place{&pieces[k], nil, k, penalty.AtLower})
				v = lo
			case v > hi:
				b.add(j, hi, place{&pieces[k], nil, k, penalty.AtUpper})
				v = hi
			}
		}
		landing[k] = v
	}
}

// landRow records what blocks the step in one row.
func (q *Solver) landRow(r *ocp.Row, l *Limit, b *blockers) {
	p := q.p
	n := r.End(p.N)
	y, step, lower, upper, pieces := p.Row(q.point, r.Output, n), p.Row(q.m.Step, r.Output, n), r.Lower[:n], r.Upper[:n], l.Piece[:n]
	margin := 0.0
	if q.Scales.known {
		margin = crossingShare * q.Scales.Move[r.Output]
	}
	if !l.Engaged && linalg.Beyond(y[r.First:], step[r.First:], lower[r.First:], upper[r.First:]) <= margin {
		return
	}
	for k := r.First; k < n; k++ {
		piece := pieces[k]
		if piece == penalty.AtLower || piece == penalty.AtUpper {
			continue
		}
		switch over, under := y[k]-upper[k]+step[k], lower[k]-y[k]-step[k]; {
		case r.Kind == ocp.Soft && r.Price[k] == 0: // it is smooth, and never held
			if next := smoothPiece(piece, over, under, margin); next != piece && lower[k] == upper[k] && piece != penalty.Inside {
				pieces[k] = next
			} else if next != piece {
				bound, _ := end(lower[k], upper[k], cmp.Or(piece, next))
				b.add(r.Output, bound, place{&pieces[k], l, k, next})
			}
		case piece == penalty.Inside && over > margin, piece == penalty.Above && over < -margin:
			b.add(r.Output, upper[k], place{&pieces[k], l, k, penalty.AtUpper})
		case piece == penalty.Inside && under > margin, piece == penalty.Below && under < -margin:
			b.add(r.Output, lower[k], place{&pieces[k], l, k, penalty.AtLower})
		}
	}
}

// smoothPiece returns the piece of a quadratic soft row that a step ends on, some way over its upper end and under its lower one.
func smoothPiece(from penalty.Piece, over, under, margin float64) penalty.Piece {
	switch {
	case over > margin, from == penalty.Above && over >= -margin:
		return penalty.Above
	case under > margin, from == penalty.Below && under >= -margin:
		return penalty.Below
	}
	return penalty.Inside
}

// releaseInput lets input i go where its multiplier has the wrong sign, and counts
// the changes. Neighbouring stages stand in for each other, so unless the problem
// is boxed it lets only one go in each run of them.
func (q *Solver) releaseInput(i int) (changes int) {
	p, policy, pieces := q.p, q.m.Policy, q.pieces(i)
	if pieces == nil {
		return 0
	}
	least, all, reach := 2*q.tolerance(), q.boxed(), q.Scales.moved[p.States+i]
	if q.Scales.known {
		reach = q.Scales.Move[p.States+i]
	}
	n, best, strongest := len(pieces), place{}, 0.0
	free, slope, l1 := p.Row(q.m.Free, i, n), p.Row(policy.Multiplier, i, n), p.Row(p.L1, i, n)
	last := -2 // the last stage that should be let go
	for k, piece := range pieces {
		// Most are plainly held by their multiplier.
		if free[k] != 0 || piece == penalty.AtZero && math.Abs(slope[k]) <= l1[k] ||
			piece == penalty.AtLower && slope[k] >= l1[k] || piece == penalty.AtUpper && slope[k] <= -l1[k] {
			continue
		}
		h := p.Regularizer(i*p.Stride + k)
		u, _ := piece.Held(h.Lower, h.Upper)
		pull := h.Holding(u, slope[k]) - slope[k]
		// The pivot may be stiff with a row that earlier inputs could hold instead, or with an unstable
		// plant that later ones could. So the gain is judged by the slope over a usual move as well.
		size := math.Abs(pull)
		if gain := size * ocp.Larger(size*policy.Inverse[i*p.Stride+k], reach); !(gain > least || k == 0 && gain > 1e-4*least) {
			continue
		}
		if strongest > 0 && (all || k > last+1) {
			q.hold(best)
			strongest = 0
			changes++
		}
		if last = k; size > strongest {
			strongest, best = size, place{&pieces[k], nil, k, h.Face(math.Nextafter(u, math.Copysign(math.MaxFloat64, pull)))}
		}
	}
	if strongest > 0 {
		q.hold(best)
		changes++
	}
	return changes
}

// releaseRow updates the multipliers of a row, lets it go where it pulls, and yield
// where it takes more than its price. It counts the changes, and raises most to the
// largest share of a usual move by which the row misses an end that it is held on.
func (q *Solver) releaseRow(r *ocp.Row, l *Limit, update bool, most *float64) (changes int) {
	if !l.Engaged {
		return 0
	}
	p := q.p
	n, stiffness, move := r.End(p.N), q.Scales.stiffness(r), q.Scales.Move[r.Output]
	y, step, least := p.Row(q.point, r.Output, n), p.Row(q.m.Step, r.Output, n), q.tolerance()/move
	pieces, multipliers, lower, upper := l.Piece[:n], l.Multiplier[:n], r.Lower[:n], r.Upper[:n]
	price, weight := q.Scales.Price(r, r.First)
	engaged, longest := false, 0.0
	for k := r.First; k < n; k++ {
		piece := pieces[k]
		if piece == penalty.Inside {
			continue
		}
		if r.Kind == ocp.Soft {
			price, weight = r.Price[k], r.Weight[k]
		}
		bound, sign := end(lower[k], upper[k], piece)
		stretch := y[k] - bound + step[k]
		force, next := price+2*weight*sign*stretch, piece
		if piece < penalty.Below {
			if force = sign * (multipliers[k] + stiffness*stretch); force < 0 && lower[k] == upper[k] {
				sign, force, piece = -sign, -force, penalty.AtLower+penalty.AtUpper-piece // it is held from the other side
			}
			miss := math.Abs(stretch)
			if q.Rough && (k == r.First && sign*stretch > 0 || math.Abs(force*stretch) > q.Negligible/4) {
				miss *= roughShare / stretchShare // the plant will meet this stage, or the miss is worth more than the tolerance
			}
			if past := sign * stretch; r.Kind == ocp.Soft && price*past > q.Negligible/4 && q.Negligible > 0 && past > dearShare*(move+math.Abs(y[k])) {
				miss = past * q.allowedStretch() / dearShare // it is paid for in full, however slight the force
			}
			if longest, next = ocp.Larger(longest, miss), piece; force < -least {
				next = penalty.Inside
			} else if force > price+least {
				next += penalty.Below - penalty.AtLower
			}
			force = float.Clip(force, 0, price)
		}
		if pieces[k] = next; next != piece {
			q.changed = max(q.changed, k)
			changes++
		}
		if update || next != piece {
			multipliers[k] = sign * force
		}
		engaged = engaged || next != penalty.Inside
	}
	l.Engaged, *most = engaged, ocp.Larger(*most, longest/move)
	return changes
}

// followRay is for held rows that contradict each other. Their multipliers would grow along
// one direction, pass after pass, so it goes along that until the first reaches 0 or its price.
func (q *Solver) followRay(largest float64) {
	p, length := q.p, math.Inf(1)
	for _, moving := range [...]bool{false, true} {
		for _, i := range p.Live {
			r, l := &p.Rows[i], &q.Set.Rows[i]
			for k := r.First; k < r.End(p.N) && l.Engaged; k++ {
				if l.Piece[k] == penalty.Inside || l.Yields(k) {
					continue
				}
				bound, sign := end(r.Lower[k], r.Upper[k], l.Piece[k])
				cell := r.Output*p.Stride + k
				stretch := q.point[cell] - bound + q.m.Step[cell]
				rate, force := sign*q.Scales.stiffness(r)*stretch, sign*l.Multiplier[k]
				switch price, _ := q.Scales.Price(r, k); {
				case math.Abs(stretch) < 1e-3*largest*q.Scales.Move[r.Output]:
				case moving:
					l.Multiplier[k] += sign * length * rate
				case rate > 0:
					length = min(length, (price-force)/rate)
				default:
					length = min(length, force/-rate)
				}
			}
		}
	}
}
