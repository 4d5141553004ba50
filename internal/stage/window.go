package stage

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
)

const (
	// A horizon of up to wholeVariables inputs is searched as one window. A longer
	// one is searched in windows of slidingVariables that overlap by half.
	wholeVariables   = 128
	slidingVariables = 48
	// mostGrowth is how much more curvature an input may meet at the start of a
	// window than halfway through. An unstable plant gets shorter windows.
	mostGrowth = 2e3
	// Up to fewVariables, even a search cut short is seldom far from the best.
	fewVariables = 32
	mostRows     = 192
)

// window is the dense model of a few stages' inputs. The stages before it are
// fixed. Those after it keep their modes, and their free inputs respond to it.
type window struct {
	search  *pattern.Search
	problem pattern.Problem
	stages  int // the most that it may have
	columns int // the distance between the rows of its matrices

	plan            []float64 // the inputs of the whole horizon, stage by stage
	response, moved []float64 // of the state to the inputs, and of the next state
	gradients       []float64 // backs the rows
	places          [][2]int  // the output and the stage of each row
	tail            []float64 // the cost to go from each stage: its Hessian, then its gradient
	hasTail         bool
}

func (w *window) allocate(s *Solver, rules *Rules) {
	w.stages = min(s.horizon, max(wholeVariables/s.nu, 2))
	n := w.stages * s.nu
	rows := (s.ny - s.nu) * min(s.horizon, 2*w.stages+1)
	w.search, w.columns = pattern.NewSearch(rules.Rules, w.stages, min(rows, mostRows)), linalg.Pad(n)
	w.problem = pattern.Problem{
		Hessian: linalg.Aligned(n * w.columns), Stride: w.columns, Gradient: make([]float64, n),
		Rows: make([]pattern.Row, 0, rows), Before: rules.NewHistory(), Stop: s.watch.late,
	}
	w.plan = make([]float64, s.horizon*s.nu)
	w.response, w.moved = linalg.Aligned(s.nx*w.columns), linalg.Aligned(s.nx*w.columns)
	w.gradients, w.places = make([]float64, rows*w.columns), make([][2]int, rows)
	w.tail = make([]float64, s.horizon*(s.nx+1)*s.width)
}

// cut searches the linear model at the current point, window after window, and
// lists the plans that it finds as candidates.
func (w *switching) cut(changes int) {
	s, win, p := w.s, &w.window, &w.window.problem
	for k := range s.n {
		w.inputsAt(win.plan[k*s.nu:][:s.nu], s.current, k)
	}
	clear(s.step.v)
	p.Before.Set(w.rules.History)
	win.hasTail = false
	length := s.n
	if length > win.stages {
		length = min(win.stages, max(slidingVariables/s.nu, 2*w.rules.Memory()+2, 4))
	}
	total := 0
	for from := 0; from < s.n && !s.watch.late(); {
		to := min(s.n, from+length)
		w.frame(from, to)
		w.condense(from, to)
		if shorter := w.tame(to - from); shorter < to-from {
			length = shorter
			continue
		}
		w.whole = to-from == s.n
		w.pose(max(changes-total, 0), from)
		result := win.search.Solve(p)
		if w.proven = w.whole && result.Proven; w.whole {
			w.weigh(result)
			if !w.proven && !w.eager && len(p.Point) > fewVariables { // the search's own error outweighs the model's
				result.Candidates = 1
			}
			for rank := range result.Candidates {
				_, changed := win.search.Candidate(win.plan, rank)
				w.list(changed)
			}
			return
		}
		_, changed := win.search.Candidate(p.Point, 0)
		total += changed
		next := from + (to-from+1)/2
		if to == s.n {
			next = to
		}
		w.follow(from, next)
		for ; from < next; from++ {
			w.rules.Advance(p.Before, win.plan[from*s.nu:][:s.nu])
		}
	}
	if !s.watch.expired {
		w.list(total)
	}
}

// frame makes the plan's stages from..to the problem's point.
func (w *switching) frame(from, to int) {
	s, win, p := w.s, &w.window, &w.window.problem
	p.Point, p.After = win.plan[from*s.nu:to*s.nu], win.plan[to*s.nu:s.n*s.nu]
	if w.round == relaxedRound {
		p.After = nil
		w.history.Set(p.Before)
		w.rules.Admit(p.Point, w.history)
	}
}

// factorTail stores the cost to go from every stage. The limits enter it by
// their multipliers, which keep it level at the current point.
func (w *switching) factorTail() {
	s, d, win := w.s, w.s.dense, &w.window
	s.expandAll()
	w.freeInside(s.current)
	for i, in := range s.inputs {
		gradient := s.row(s.gradient.v, s.nx+i, s.n)
		for k, u := range s.row(s.current, s.nx+i, s.n) {
			if u != 0 {
				gradient[k] += math.Copysign(in.l1, u)
			}
		}
	}
	for _, j := range s.limited {
		if o := &s.outputs[j]; o.engaged {
			linalg.Axpy(s.limitRow(s.gradient.v, j), 1, o.multiplier[o.first:][:s.n])
		}
	}
	d.factorLast()
	d.slopeLast()
	for k := s.n - 1; k > 0; k-- {
		d.factorStage(k)
		d.slopeStage(k)
		hessian, gradient := win.costToGo(s, k)
		copy(hessian, d.hessian)
		copy(gradient, d.q)
	}
	win.hasTail = true
	s.expandAll()
}

func (w *window) costToGo(s *Solver, k int) (hessian, gradient []float64) {
	at := w.tail[k*(s.nx+1)*s.width:]
	return at[:s.nx*s.width], at[s.nx*s.width:][:s.width]
}

// condense writes the Hessian, the gradient and the rows of stages from..to.
// With every input held, the recursion's couplings are the Hessian's blocks, but
// for the response of each stage's state to the inputs before it.
func (w *switching) condense(from, to int) {
	s, d, win, p := w.s, w.s.dense, &w.window, &w.window.problem
	if to < s.n && !win.hasTail {
		w.factorTail()
	} else if from == 0 {
		s.expandAll()
	}
	if to == s.n {
		d.factorLast()
		d.slopeLast()
	} else {
		hessian, gradient := win.costToGo(s, to)
		copy(d.hessian, hessian)
		copy(d.q, gradient)
	}
	for k := to - 1; k >= from; k-- {
		for i := range s.nu {
			at := i*s.stride + k
			s.free.v[at], s.fixed.v[at] = 0, win.plan[k*s.nu+i]-s.current[s.nx*s.stride+at]
		}
		d.factorStage(k)
		d.slopeStage(k)
	}
	// Where nothing after the window can respond, it sees the limits there too.
	seen := to
	if w.discrete && w.round != relaxedRound && len(s.limited) > 0 {
		seen = min(s.n, to+(to-from))
	}
	w.follow(from, seen)
	clear(win.response)
	clear(win.moved)
	p.Rows = p.Rows[:0]
	for k := from; k < seen; k++ {
		before := (min(k, to) - from) * s.nu
		if k < to {
			w.condenseStage(k, before)
		}
		w.addRows(k, before, k < to)
		w.respond(k, before, k < to)
	}
	if seen == s.n {
		w.addRows(seen, len(p.Point), false)
	}
	linalg.Mirror(p.Hessian, win.columns, len(p.Point))
}

// follow runs the linear model through stages from..to under the plan, and
// leaves every output's change in step.
func (w *switching) follow(from, to int) {
	s := w.s
	for k := from; k < to; k++ {
		for i, u := range w.window.plan[k*s.nu:][:s.nu] {
			at := (s.nx+i)*s.stride + k
			s.step.v[at] = u - s.current[at]
		}
		s.stepSignals(k, s.nz)
		dz, f := s.column(w.next, s.step.v, k), s.dense.jacobianAt(k)
		for j := range s.nx {
			s.step.v[j*s.stride+k+1] = linalg.Dot(f[j*s.width:][:s.nz], dz)
		}
	}
	if to == s.n {
		s.stepSignals(to, s.nx)
	}
}

// condenseStage writes the gradient, and the Hessian's rows up to the diagonal, of
// the inputs of stage k, which have so many variables before them.
func (w *switching) condenseStage(k, before int) {
	s, win, p := w.s, &w.window, &w.window.problem
	if before > 0 {
		linalg.Mul(p.Hessian[before*win.columns:], win.columns, s.coupling[k*s.nu*s.width:], s.width, 1,
			win.response, win.columns, s.nu, linalg.Pad(before), s.nx)
	}
	dz := s.column(w.next, s.step.v, k)
	for i := range s.nu {
		at, coupling, row := i*s.stride+k, s.couplingRow(k, i), p.Hessian[(before+i)*win.columns+before:]
		copy(row, coupling[s.nx:])
		row[i] = s.pivot.v[at]
		p.Gradient[before+i] = s.slope.v[at] + linalg.Dot(coupling, dz) + s.pivot.v[at]*dz[s.nx+i]
	}
}

// respond carries the response through stage k, whose inputs may be variables.
func (w *switching) respond(k, before int, variables bool) {
	s, win, f := w.s, &w.window, w.s.dense.jacobianAt(k)
	if before > 0 {
		linalg.Mul(win.moved, win.columns, f, s.width, 1, win.response, win.columns, s.nx, linalg.Pad(before), s.nx)
	}
	for j := 0; j < s.nx && variables; j++ {
		copy(win.moved[j*win.columns+before:], f[j*s.width+s.nx:][:s.nu])
	}
	win.response, win.moved = win.moved, win.response
}

// addRows lists the limits of stage k, whose inputs may be variables.
func (w *switching) addRows(k, before int, variables bool) {
	s, win, p := w.s, &w.window, &w.window.problem
	width := before
	if variables {
		width += s.nu
	}
	for _, j := range s.limited {
		o := &s.outputs[j]
		if o.first == 1 && before == 0 || o.first == 0 && k == s.n || slices.Contains(w.rules.Rates, j) {
			continue
		}
		gradient := win.gradients[len(p.Rows)*win.columns:][:width]
		if j < s.nx {
			copy(gradient, win.response[j*win.columns:])
		} else {
			clear(gradient)
			c := s.signals.jacobian
			for _, en := range c.of[j-s.nz] {
				if en.column < s.nx {
					linalg.Axpy(gradient, c.value(en, k), win.response[en.column*win.columns:][:width])
				} else if variables {
					gradient[before+en.column-s.nx] += c.value(en, k)
				}
			}
		}
		at := j*s.stride + k
		row := pattern.Row{Gradient: gradient, Value: s.current[at] + s.step.v[at], Lower: o.min, Upper: o.max}
		if y := s.current[at]; o.excess(y) <= w.deadband[j] { // there is nothing to gain by mending that
			row.Lower, row.Upper = min(y, o.min), max(y, o.max)
		}
		win.places[len(p.Rows)] = [2]int{j, k}
		p.Rows = append(p.Rows, row)
	}
}

// tame returns the number of stages, at most those of the present window, over
// which its Hessian stays well enough conditioned.
func (w *switching) tame(stages int) int {
	const fewest = 4
	s, p := w.s, &w.window.problem
	growth := 1.0
	for i := range s.nu {
		if late := p.Hessian[(stages/2*s.nu+i)*(p.Stride+1)]; late > 0 {
			growth = larger(growth, p.Hessian[i*(p.Stride+1)]/late)
		}
	}
	if stages <= 2*fewest || growth <= mostGrowth {
		return stages
	}
	share := math.Log(mostGrowth) / math.Log(growth)
	return max(fewest, int(0.9*share*float64(stages)))
}

// pose completes the problem of a window that has been condensed.
func (w *switching) pose(changes, from int) {
	s, p := w.s, &w.window.problem
	swing := 0.0 // what moving one variable through its span can cost
	for i := range s.nu {
		r, in, curvature := &w.rules.Ranges[i], w.rules.Input(i), p.Hessian[i*(p.Stride+1)]
		if lo, hi := w.rules.Hull(i); !float.Finite(hi-lo) && curvature > 1e-100 && w.incumbent.worth.size > 0 {
			r.Span = larger(in.DeadZone, math.Sqrt(2*w.incumbent.worth.size/curvature))
		}
		swing = larger(swing, r.Span*(math.Abs(p.Gradient[i])+in.L1+r.Span*curvature/2)+in.L0+in.SwitchPrice)
	}
	if !w.priced {
		w.setPrices(swing)
	}
	urgent := false
	for r := range p.Rows {
		j, k := w.window.places[r][0], w.window.places[r][1]
		if row := &p.Rows[r]; s.outputs[j].soft == 0 && (k-from)*s.nu <= len(p.Point) {
			urgent = urgent || math.Abs(row.Value-float.Clip(row.Value, row.Lower, row.Upper)) > w.deadband[j]
		}
		if w.round == relaxedRound { // each window is the first of what is left to plan
			k = (k - from) / 4
		}
		p.Rows[r].Price = w.priceAt(j, k)
	}
	p.MaxChanges, p.Tolerance, p.Margin = changes, w.negligible, 0
	if w.whole && !w.penalized {
		p.Margin = w.margin()
	}
	p.Budget, p.Restart = w.budget(from, urgent), urgent || w.round == relaxedRound || w.eager && w.whole
	p.Leeway = w.incumbent.worth.size + float64(len(p.Point))*swing
}
