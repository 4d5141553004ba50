package ocp

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// Kind says what passing a row's interval costs.
type Kind uint8

// The kinds.
const (
	Soft Kind = iota // the row's price and weight
	Hard             // more than any cost can gain
	Firm             // more than passing a hard row does
	Gap              // it defines a lifted kink, so no trajectory passes it
)

// Row keeps one output in an interval, which may differ from stage to stage.
type Row struct {
	Output int
	Kind   Kind
	// The row holds at stages 1..N if its output uses no input, and else at 0..N-1. A gap holds at 0..N.
	First         int
	Lower, Upper  []float64 // by stage; infinite where open
	Price, Weight []float64 // by stage, for a soft row
	// Closes says that the interval may be a single point somewhere. Prepare sets it.
	Closes bool

	stated Kind
}

// End returns the stage after the row's last, on a horizon of n.
func (r *Row) End(n int) int {
	if r.Kind == Gap {
		return n + 1
	}
	return n + r.First
}

// Excess returns how far y is past the interval of stage k, or 0.
func (r *Row) Excess(k int, y float64) float64 { return Excess(y, r.Lower[k], r.Upper[k]) }

// Excess returns how far y is past an interval, or 0.
func Excess(y, lower, upper float64) float64 { return Larger(Larger(0, y-upper), lower-y) }

// Span returns the row's stages of y, and the ends of its interval there.
func (p *Problem) Span(r *Row, y []float64) (values, lower, upper []float64) {
	values = p.Row(y, r.Output, r.End(p.N))[r.First:]
	return values, r.Lower[r.First:][:len(values)], r.Upper[r.First:][:len(values)]
}

// Binding reports whether the row is a limit that a plan must hold.
func (r *Row) Binding() bool { return r.Kind == Hard || r.Kind == Firm }

// Final is the cost (x - Center)' Matrix (x - Center) at the last stage.
type Final struct{ Matrix, Center []float64 }

// Problem holds the numbers of a problem. Its owner changes them in place between
// solves. After a change of weights, prices, rows or End, it calls Revise.
type Problem struct {
	Shape
	// End is the horizon asked for, at most Horizon. The solver may shorten N for a
	// while; stage N then has the weights and prices of stage End.
	End int

	Weight, Price, Target []float64 // a row for each output
	Lower, Upper, L1      []float64 // a row for each input; they are parts of Bounds
	Bounds                []float64
	Sparse                []bool // the inputs that may have an l1 price
	Rows                  []Row
	Final                 *Final    // or nil
	Guess                 []float64 // each driven input's value where there is no plan
	Data                  []float64 // rows that the equations read
	Constants             []float64 // likewise, for all stages

	// Live lists the rows that have a finite end somewhere.
	Live []int
	// Revision counts the calls of Revise.
	Revision int

	relaxed bool
	zeros   []float64
	cost    cost
}

// NewProblem returns a problem with no costs, and with open limits. rows gives the
// Output, Kind and First of each row. Those of the gaps are added after them.
func NewProblem(shape Shape, rows []Row, dataRows int) *Problem {
	p := &Problem{Shape: shape, End: shape.Horizon, Rows: slices.Clone(rows)}
	p.Weight, p.Price, p.Target = p.NewRows(p.Outputs), p.NewRows(p.Outputs), p.NewRows(p.Outputs)
	size := p.Inputs * p.Stride
	p.Bounds = p.NewRows(3 * p.Inputs)
	p.Lower, p.Upper, p.L1 = p.Bounds[:size], p.Bounds[size:2*size], p.Bounds[2*size:]
	Fill(p.Lower[:p.Driven*p.Stride], math.Inf(-1))
	Fill(p.Upper, math.Inf(1))
	p.Sparse, p.Guess, p.Data = make([]bool, p.Inputs), make([]float64, p.Driven), p.NewRows(dataRows)
	for i := p.Driven; i < p.Inputs; i++ {
		p.Rows = append(p.Rows, Row{Output: p.Gap(i), Kind: Gap})
	}
	for i := range p.Rows {
		r, n := &p.Rows[i], p.Horizon+1
		r.Lower, r.Upper = make([]float64, n), make([]float64, n)
		if Fill(r.Upper, math.Inf(1)); r.Kind != Gap {
			Fill(r.Lower, math.Inf(-1))
		}
		if r.stated = r.Kind; r.Kind != Gap {
			r.Price, r.Weight = make([]float64, n), make([]float64, n)
		}
	}
	p.zeros = p.NewRows(1)
	p.Live = make([]int, 0, len(p.Rows))
	p.cost.allocate(&p.Shape)
	p.Revise()
	return p
}

// GapRow returns the index of the row of the lifted input i.
func (p *Problem) GapRow(i int) int { return len(p.Rows) - p.Inputs + i }

// Revise takes note of changed numbers. Prepare does the work.
func (p *Problem) Revise() {
	p.Revision++
	p.cost.stages = 0
}

// Relax leaves out every row but the soft ones on states and inputs, which are convex parts of the cost, or puts them back.
func (p *Problem) Relax(relaxed bool) {
	p.relaxed, p.cost.stages = relaxed, 0
}

// Soften makes a hard row a soft one, with a weight and no price, until Harden.
func (r *Row) Soften(weight float64) {
	r.Kind = Soft
	Fill(r.Weight, weight)
}

// Harden makes every row what it was stated as.
func (p *Problem) Harden() {
	for i := range p.Rows {
		p.Rows[i].Kind = p.Rows[i].stated
	}
}

// Prepare makes the problem ready for n stages, from 1 to End.
func (p *Problem) Prepare(n int) {
	if p.N = n; p.cost.stages == n {
		return
	}
	p.cost.layOut(p)
	p.Live = p.Live[:0]
	for i := range p.Rows {
		r := &p.Rows[i]
		from, to := r.First, r.End(n)
		_, floor := linalg.Extremes(r.Lower[from:to])
		ceiling, _ := linalg.Extremes(r.Upper[from:to])
		closed := float.Finite(floor) || float.Finite(ceiling)
		r.Closes = r.Kind == Gap
		for k := from; k < to && floor >= ceiling; k++ {
			r.Closes = r.Closes || r.Lower[k] == r.Upper[k]
		}
		if r.Kind == Gap || closed && (!p.relaxed || r.Kind == Soft && r.Output < p.Size) {
			p.Live = append(p.Live, i)
		}
	}
}

// Regularizer returns the limits and the l1 price of the input stored at a place in a block of inputs.
func (p *Problem) Regularizer(at int) penalty.BoxedAbs {
	return penalty.BoxedAbs{Weight: p.L1[at], Lower: p.Lower[at], Upper: p.Upper[at]}
}

// InputRows returns the inputs of trajectory y, laid out as Lower and Upper are.
func (p *Problem) InputRows(y []float64) []float64 { return y[p.States*p.Stride : p.Size*p.Stride] }

// Beyond returns the largest excess of a row in trajectory y, or if there is none, minus its least room.
func (p *Problem) Beyond(r *Row, y []float64) float64 {
	return linalg.Beyond(p.Row(y, r.Output, r.End(p.N))[r.First:], p.zeros, r.Lower[r.First:], r.Upper[r.First:])
}

// InputBeyond is Beyond for the limits of input i.
func (p *Problem) InputBeyond(i int, y []float64) float64 {
	return linalg.Beyond(p.Row(y, p.States+i, p.Stages(i)), p.zeros, p.Lower[i*p.Stride:], p.Upper[i*p.Stride:])
}

// Distance returns the most by which output j differs between two trajectories.
func (p *Problem) Distance(j int, a, b []float64) float64 {
	other := b[j*p.Stride:]
	return Larger(0, linalg.Beyond(p.Row(a, j, p.N+1), p.zeros, other, other))
}

// Worst returns the largest excess of a row in trajectory y, and its stage.
func (p *Problem) Worst(r *Row, y []float64) (amount float64, stage int) {
	if amount = p.Beyond(r, y); !(amount > 0) {
		return 0, 0
	}
	row := p.Row(y, r.Output, r.End(p.N))
	for stage = r.First; stage < len(row)-1 && r.Excess(stage, row[stage]) != amount; {
		stage++
	}
	return amount, stage
}

// Open reports whether the input stored at a place in a block of inputs has no limit in a direction.
func (p *Problem) Open(at int, direction float64) bool {
	return direction > 0 && math.IsInf(p.Upper[at], 1) || direction < 0 && math.IsInf(p.Lower[at], -1)
}
