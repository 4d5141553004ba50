package adaptive

import (
	"errors"
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

// The errors of a step.
var (
	ErrBreakdown = errors.New("no step is short enough")
	ErrBudget    = errors.New("too many steps")
)

// System is what is integrated. Its times count from the start of an interval,
// which keeps short steps possible on a late clock.
type System struct {
	States, Directions int
	// Rate writes the rate of a table, or of the state alone if dst is only that long.
	Rate func(dst []float64, t float64, table []float64)
	// NewJacobian is called once, at the first implicit step.
	NewJacobian func() Jacobian
	// Unrolled, if not nil, runs the program of [Unroll].
	Unrolled func(t float64, table, next, first, last, work []float64)
}

// Accuracy bounds the error of a step in each state to
// Tolerance * (its size + PeakShare * its greatest size so far + Floor).
type Accuracy struct {
	Tolerance, PeakShare, Floor float64
}

// Integrator holds the state of a run. After New, only NewJacobian allocates.
type Integrator struct {
	System
	Accuracy
	// Table is the state at Now. A step moves it to other memory. After changing it, call Jumped.
	Table []float64
	Now   float64
	// PerUnit is 1 over the typical size of what each direction varies.
	PerUnit []float64
	// Steps counts all that were tried, up to Budget, and Implicit those that were implicit.
	Steps, Implicit, Budget int

	next  []float64 // the table after the step being tried, or before the one just taken
	fault []float64 // the estimated error in next
	peak  []float64 // the greatest size of each cell so far
	sizes []float64 // of the states, for the error

	size, taken float64 // of the next step and the last
	forced      int     // steps in this interval that stood in spite of their error
	refused     int     // implicit steps in this interval
	stumbles    int     // tiny explicit steps that were refused in this interval
	sloped      bool    // explicit.slopes[0] is the rate at the table
	singular    bool    // a derivative was infinite or NaN, and such cells are being zeroed
	stiff       bool
	evidence    int // steps in favour of the other method
	explicit    explicit
	implicit    implicit
}

// New allocates all that runs need.
func New(s System) *Integrator {
	cells := s.States * (1 + s.Directions)
	r := &Integrator{
		System: s, Table: make([]float64, cells), PerUnit: make([]float64, s.Directions),
		next: make([]float64, cells), peak: make([]float64, cells), sizes: make([]float64, s.States),
	}
	r.fault = r.explicit.allocate(cells)
	r.implicit.allocate(s.States, cells)
	return r
}

// Start forgets all that earlier steps have shown, and begins a run at the table.
func (r *Integrator) Start(accuracy Accuracy, budget int) {
	for i, value := range r.Table {
		r.peak[i] = math.Abs(value)
	}
	r.Accuracy, r.Budget, r.Steps, r.Implicit = accuracy, budget, 0, 0
	r.size, r.sloped, r.singular, r.stiff, r.evidence = math.Inf(1), false, false, false, 0
	r.Interval()
}

// Interval begins a new interval, at time 0.
func (r *Integrator) Interval() { r.Now, r.forced, r.refused, r.stumbles = 0, 0, 0, 0 }

// Jumped says that the table or the system has changed since the last step.
func (r *Integrator) Jumped() { r.sloped = false }

// Stiff reports whether the next step will be implicit.
func (r *Integrator) Stiff() bool { return r.stiff }

// Slope returns the rate of the table.
func (r *Integrator) Slope() []float64 {
	if !r.sloped {
		r.rate(r.explicit.slopes[0], r.Now, r.Table)
		r.sloped = true
	}
	return r.explicit.slopes[0]
}

func (r *Integrator) rate(dst []float64, t float64, table []float64) {
	if r.Rate(dst, t, table); r.singular {
		ZeroSingular(dst[r.States:])
	}
}

// ZeroSingular zeroes the derivatives that are not finite. They arise at single
// points, as for sqrt(level) in an empty tank, and those add nothing to an integral.
func ZeroSingular(derivatives []float64) {
	for i, v := range derivatives {
		if !float.Finite(v) {
			derivatives[i] = 0
		}
	}
}

// Step takes one step towards end, and tries as many as that needs.
func (r *Integrator) Step(end float64) error {
	const maxForced = 50
	for r.Steps < r.Budget {
		r.Steps++
		// Equal steps to the end keep the mesh the same for nearby parameters.
		left := end - r.Now
		h := left
		if left > r.size {
			h = left / math.Ceil(left/r.size)
		}
		var excess, factor float64
		if r.stiff {
			r.Implicit++
			excess, factor = r.implicitStep(h, end)
		} else {
			excess, factor = r.explicitStep(h, end)
		}
		// A kink cannot always be passed within the tolerance, but a few of the shortest steps do no harm.
		shortest := larger(1e-14*r.Now, 1e-40*end)
		switch {
		case excess <= 1:
		case h > shortest:
			if math.IsNaN(excess) {
				r.rescue()
			}
			r.size = h * larger(0.1, factor)
			r.countRefusal(h / end)
			continue
		case float.Finite(excess) && r.forced < maxForced:
			r.forced, r.sloped = r.forced+1, false
		default:
			return ErrBreakdown
		}
		r.accept()
		if r.Now, r.taken = r.Now+h, h; h == left {
			r.Now = end
		}
		if factor < maxGrowth || h*factor > r.size { // a step that a near end cut short says nothing of longer ones
			r.size = larger(h*factor, shortest)
		}
		return nil
	}
	return ErrBudget
}

// countRefusal counts a step that was refused, of some share of the interval. Explicit
// steps that chatter across a jump see no stiffness on either side of it, and only this shows it.
func (r *Integrator) countRefusal(share float64) {
	const tiny, chatter = 1e-6, 200
	if r.stiff {
		r.refused++
	} else if share < tiny {
		if r.stumbles++; r.stumbles%chatter == 0 {
			r.stiff, r.evidence, r.refused = true, 0, patience+1
		}
	}
}

// rescue follows a step that was not finite. A level that drains to zero makes
// every step overshoot into a root's undefined side, so the states that are zero
// within the tolerance become exactly zero, if the system is defined there.
func (r *Integrator) rescue() {
	r.singular, r.sloped = r.Directions > 0, false
	x, saved, moved := r.Table[:r.States], r.next[:r.States], false
	copy(saved, x)
	for i, slope := range r.Slope()[:r.States] {
		if x[i]*slope < 0 && math.Abs(x[i]) <= r.Tolerance*(r.PeakShare*r.peak[i]+r.Floor) {
			x[i], moved = 0, true
		}
	}
	if r.sloped = !moved; !float.AllFinite(r.Slope()[:r.States]...) {
		copy(x, saved)
		r.sloped = false
	}
}

func (r *Integrator) accept() {
	r.Table, r.next = r.next, r.Table
	peak := r.peak[:len(r.Table)]
	for i, v := range r.Table {
		if v = math.Abs(v); v > peak[i] {
			peak[i] = v
		}
	}
}

// excess returns the greatest ratio of a cell of fault to the error allowed in
// it, or NaN. Derivatives only steer a search, so they may err more; one too
// small to move its state does not count.
func (r *Integrator) excess() float64 {
	const slack, negligible = 100, 1e-4
	n, floor := len(r.sizes), r.Floor
	table, next, fault, peak := r.Table[:n], r.next[:n], r.fault[:n], r.peak[:n]
	for i, v := range next {
		floor = larger(floor, 1e-6*r.PeakShare*larger(peak[i], math.Abs(v)))
	}
	worst, sum := 0.0, 0.0
	for i, v := range next {
		r.sizes[i] = larger(math.Abs(table[i]), math.Abs(v)) + r.PeakShare*peak[i] + floor
		worst, sum = larger(worst, math.Abs(fault[i])/r.sizes[i]), sum+fault[i]+v
	}
	for j, perUnit := range r.PerUnit {
		next, fault, peak := r.next[(j+1)*n:][:n], r.fault[(j+1)*n:][:n], r.peak[(j+1)*n:][:n]
		for i, size := range r.sizes {
			allowed := slack * (peak[i] + math.Abs(next[i]) + negligible*size*perUnit)
			if sum += fault[i]; math.Abs(fault[i]) > worst*allowed {
				worst = math.Abs(fault[i]) / allowed
			}
		}
	}
	if !float.Finite(sum) {
		return math.NaN()
	}
	return worst / r.Tolerance
}

// larger is max without its care for NaN, which costs time.
func larger(a, b float64) float64 {
	if b > a {
		return b
	}
	return a
}

// weigh counts a step for or against the other method, and changes to it once the case is clear.
func (r *Integrator) weigh(inFavour bool) {
	const enough = 12
	if !inFavour {
		r.evidence = max(0, r.evidence-1)
	} else if r.evidence += 2; r.evidence > enough {
		r.stiff, r.evidence = !r.stiff, 0
	}
}

// maxGrowth bounds the ratio of a step to the one before.
const maxGrowth = 5

// stepFactor returns the change of step that would bring an error of the given order a little under its limit.
func stepFactor(excess float64, order int) float64 {
	const safety = 0.85
	if excess < 1e-6 {
		return maxGrowth
	}
	if !float.Finite(excess) {
		return 0
	}
	// A float's bits are nearly its logarithm, which gives excess^(-1/order) to 7%.
	const one = 1023 << 52
	root := math.Float64frombits(uint64(one - (int64(math.Float64bits(excess))-one)/int64(order)))
	return min(maxGrowth, safety*root)
}
