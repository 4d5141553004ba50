package replay

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/adaptive"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/model"
)

// Course is what drives one run.
type Course struct {
	Time       []float64 // of each row, never decreasing
	First, End int       // the run covers the rows from First to before End; the others only give inputs
	Inputs     []Input
	Period     float64   // the time of one step of a discrete model
	Start      []float64 // the first state
	Values     []float64 // that vary

	Tolerance float64 // the error allowed in a step, as a share of each state's size
	Budget    int     // the most steps to try
}

// Breakdown says where a run could not go on.
type Breakdown struct {
	Time  float64
	Cause string
}

func (b *Breakdown) Error() string { return fmt.Sprintf("%s at t = %.6g", b.Cause, b.Time) }

// Runner holds the state of a run.
type Runner struct {
	*Plant
	steps   *adaptive.Integrator
	output  func(dst, table []float64)
	outputs []float64
	cursors []cursor
	period  float64 // 0 for a continuous model
	now     float64
	quiet   float64 // until this time, no input changes
	calls   int

	held, u, slopes []float64 // the last two are parts of the first
	arrived         []float64 // the inputs as they were up to now
	rates           []float64 // room for a table
}

// NewRunner allocates what runs need.
func (p *Plant) NewRunner() *Runner {
	r := &Runner{
		Plant: p, outputs: make([]float64, len(p.Outputs)*(1+p.Directions)), cursors: make([]cursor, p.inputs),
		held: make([]float64, p.heldCells()), arrived: make([]float64, p.inputs), rates: make([]float64, p.states*(1+p.Directions)),
	}
	r.u, r.slopes, _ = parts(p, r.held)
	system, output := p.equations(r.held)
	r.steps, r.output = adaptive.New(system), output
	return r
}

// Steps returns how many steps the last run tried.
func (r *Runner) Steps() int { return r.steps.Steps }

// Run calls visit at each row with the outputs there. The error is that of [Runner.Reach].
func (r *Runner) Run(ctx context.Context, c Course, visit func(row int, outputs []float64)) error {
	r.Begin(c)
	for row := c.First; row < c.End; row++ {
		if err := r.Reach(ctx, c.Time[row]); err != nil {
			return err
		}
		visit(row, r.Read(row))
	}
	return nil
}

// Begin puts the runner at the first row of a course.
func (r *Runner) Begin(c Course) {
	s, n := r.steps, r.states
	clear(s.Table)
	copy(s.Table[:n], c.Start)
	_, _, values := parts(r.Plant, r.held)
	copy(values, c.Values)
	for j, v := range r.Vary[r.place(0):] {
		var value float64
		if v.Kind == model.State {
			value, s.Table[(1+j)*n+v.Index] = c.Start[v.Index], 1
		} else {
			value = c.Values[r.place(j)]
		}
		if s.PerUnit[j] = 1 / math.Abs(value); math.IsInf(s.PerUnit[j], 0) {
			s.PerUnit[j] = 1
		}
	}
	accuracy := adaptive.Accuracy{Tolerance: c.Tolerance, PeakShare: r.peakShare(), Floor: 0x1p-900}
	if !slices.ContainsFunc(c.Start, func(v float64) bool { return v != 0 }) {
		accuracy.Floor = 1e-15 // nothing gives a scale yet
	}
	s.Start(accuracy, c.Budget)
	if r.now, r.quiet, r.period = c.Time[c.First], math.Inf(-1), 0; r.Model.Discrete() {
		r.period = c.Period
	}
	for i, input := range c.Inputs {
		if j, varies := r.Delays[i]; varies {
			input.Delay = c.Values[j]
		}
		r.cursors[i].begin(input, c.Time, r.period)
	}
	r.arrive()
}

// Table returns the state, then its derivatives along each direction, for the caller to read or change.
func (r *Runner) Table() []float64 {
	r.steps.Jumped()
	return r.steps.Table
}

// Read returns each output followed by its derivatives, until the next call.
// The runner must be at the time of the row, or between it and the next.
func (r *Runner) Read(row int) []float64 {
	r.held[elapsedCell], r.held[originCell] = 0, r.now
	for i := 0; i < len(r.cursors) && r.now >= r.quiet; i++ {
		r.set(i, r.cursors[i].atRow(row, r.now), r.slopes[i])
	}
	r.output(r.outputs, r.steps.Table)
	for k, v := range r.outputs {
		if !float.Finite(v) && k%(1+r.Directions) != 0 {
			r.outputs[k] = 0 // as adaptive.ZeroSingular does
		}
	}
	return r.outputs
}

func (r *Runner) set(input int, value, slope float64) {
	if r.u[input] != value || r.slopes[input] != slope {
		r.u[input], r.slopes[input] = value, slope
		r.steps.Jumped()
	}
}

// Reach runs on to t. The error is a *Breakdown, or that of ctx.
func (r *Runner) Reach(ctx context.Context, t float64) error {
	if r.period > 0 {
		return r.iterate(ctx, t)
	}
	for r.now < t {
		r.leave()
		end := t
		for i := range r.cursors {
			if c := &r.cursors[i]; c.at < end-c.slack {
				end = c.at
			}
		}
		for r.steps.Interval(); r.steps.Now < end-r.now; {
			if err := r.steps.Step(end - r.now); err != nil {
				return r.breakdown(err)
			} else if err := r.interrupted(ctx); err != nil {
				return err
			}
		}
		r.now = end
		r.arrive()
	}
	return nil
}

func (r *Runner) interrupted(ctx context.Context) error {
	if r.calls++; r.calls%256 == 0 {
		return ctx.Err()
	}
	return nil
}

// arrive notes the inputs as they were just before now.
func (r *Runner) arrive() {
	for i := 0; i < len(r.cursors) && r.now >= r.quiet; i++ {
		r.cursors[i].approach(r.now)
		value, slope := r.cursors[i].piece(r.now)
		r.arrived[i] = value
		r.set(i, value, slope)
	}
}

// leave sets the inputs as they are just after now, and adds their jumps to the derivatives by their dead times.
func (r *Runner) leave() {
	if r.held[originCell] = r.now; r.now < r.quiet {
		return
	}
	r.quiet = math.Inf(1)
	for i := range r.cursors {
		c := &r.cursors[i]
		c.leave(r.now)
		value, slope := c.piece(r.now)
		if r.set(i, value, slope); slope != 0 {
			r.quiet = r.now
		} else if c.at-c.slack < r.quiet {
			r.quiet = c.at - c.slack
		}
	}
	for j := 0; j < r.Directions && len(r.Delays) > 0 && r.period == 0; j++ {
		if r.exchange(j) {
			r.addRate(j, 1)
			r.exchange(j)
			r.addRate(j, -1)
		}
	}
}

// exchange swaps the values before and after now of the inputs that direction j delays, and reports whether any differ.
func (r *Runner) exchange(j int) (jumped bool) {
	for i, before := range r.arrived {
		if before != r.u[i] && r.delayedBy(i, j) {
			r.u[i], r.arrived[i], jumped = before, r.u[i], true
		}
	}
	return jumped
}

func (r *Runner) addRate(j int, sign float64) {
	n, table := r.states, r.Table()
	r.steps.Rate(r.rates[:n], 0, table)
	linalg.Axpy(table[(1+j)*n:][:n], sign, r.rates)
}

// iterate advances a discrete model by the whole number of periods that comes nearest to t.
func (r *Runner) iterate(ctx context.Context, t float64) error {
	s, from := r.steps, r.now
	for k := 0.0; from < t && k < max(1, math.Round((t-from)/r.period)); k++ {
		r.now = from + k*r.period
		if s.Steps++; s.Steps > s.Budget {
			return r.breakdown(adaptive.ErrBudget)
		} else if err := r.interrupted(ctx); err != nil {
			return err
		}
		r.leave()
		s.Rate(r.rates, 0, s.Table)
		adaptive.ZeroSingular(r.rates[r.states:])
		copy(s.Table, r.rates)
		if i := float.FirstNotFinite(s.Table[:r.states]); i >= 0 {
			return &Breakdown{r.now, "the next value of " + r.Model.States()[i] + " is not finite"}
		}
	}
	r.now = t
	r.arrive()
	return nil
}

// breakdown names the state that stopped the integration.
func (r *Runner) breakdown(cause error) error {
	at := r.now + r.steps.Now
	if errors.Is(cause, adaptive.ErrBudget) {
		return &Breakdown{at, "the model needs too many integration steps"}
	}
	names, slope, worst := r.Model.States(), r.steps.Slope(), 0
	for i := range r.states {
		if !float.Finite(slope[i]) {
			return &Breakdown{at, "the derivative of " + names[i] + " is not finite"}
		}
		if math.Abs(slope[i]) > math.Abs(slope[worst]) {
			worst = i
		}
	}
	return &Breakdown{at, fmt.Sprintf("the model runs away or leaves its domain, with %s = %.3g", names[worst], r.steps.Table[worst])}
}
