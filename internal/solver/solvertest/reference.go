package solvertest

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
)

// Condensed is a case with its states eliminated, and its equations linearized about a plan. A kink is
// an unknown beyond both of its pieces, so a convex case is stated exactly. The first unknowns are the inputs.
type Condensed struct {
	Program
	limits int // the entries of Positive from this one on are the hard limits of states and signals

	graph  *expr.Graph
	values []float64
	forms  map[expr.Node]Affine
}

// Condense states the problem from x at time t, for inputs within radius of about, which is by stage.
func (c *Case) Condense(t float64, x []float64, about [][]float64, radius float64) *Condensed {
	m, nu := c.Model(), len(c.Inputs)
	d := &Condensed{Program: Program{Linear: Affine{0}}, graph: expr.New(), forms: map[expr.Node]Affine{}}
	g, def := d.graph, plant.Of(m)
	inputs, state := g.Vars(0, c.Horizon*nu), make([]expr.Node, len(x))
	for j, v := range x {
		state[j] = g.Const(v)
	}
	var outputs [][]expr.Node
	for k := 0; k <= c.Horizon; k++ {
		now, u := g.Const(t+float64(k)*c.Dt), inputs[min(k, c.Horizon-1)*nu:][:nu:nu]
		outputs = append(outputs, slices.Concat(state, u, def.SignalNodes(g, now, state, u, nil)))
		state = def.Advance(g, 1, c.Dt, now, state, u, nil)
	}
	all := make([]expr.Node, g.Len())
	for n := range all {
		all[n] = expr.Node(n)
	}
	d.values = g.Eval(all, func(_, index int) float64 { return about[index/nu][index%nu] })

	for at, n := range inputs {
		lower, upper := c.Inputs[at%nu].Hard.Ends()
		d.forms[n] = d.Unknown()
		rows := d.between(d.forms[n], Interval{max(lower, d.values[n]-radius), min(upper, d.values[n]+radius)})
		d.Positive = append(d.Positive, rows...)
	}
	var limits []Affine
	for j, v := range c.Outputs() {
		from, isInput := first(m, v), len(x) <= j && j < len(x)+nu
		for k := range outputs {
			d.addCost(v, outputs[k][j], k == c.Horizon)
			if k < from || k == from+c.Horizon {
				continue
			}
			if v.Soft != nil {
				pieces := []Affine{{0}}
				for _, room := range sides(d.form(outputs[k][j]), v.Soft) {
					pieces = append(pieces, room.Times(-1))
				}
				d.Linear = d.Linear.Plus(v.SoftPrice, d.Above(pieces...))
			}
			if v.Hard != nil && !isInput {
				limits = append(limits, d.between(d.form(outputs[k][j]), v.Hard)...)
			}
		}
	}
	d.limits, d.Positive = len(d.Positive), append(d.Positive, limits...)
	return d
}

func (d *Condensed) addCost(v *Variable, n expr.Node, last bool) {
	weight := v.Weight
	if last {
		weight = v.Terminal
	}
	if weight != 0 {
		d.Squares = append(d.Squares, d.form(n).Plus(-1, Affine{v.Target}).Times(math.Sqrt(weight)))
	}
	if v.Price != 0 && !last {
		d.Linear = d.Linear.Plus(v.Price, d.form(n))
	}
	if v.L1 != 0 && !last {
		d.Linear = d.Linear.Plus(v.L1, d.Above(d.form(n), d.form(n).Times(-1)))
	}
}

// sides returns the room that y has at each finite end of an interval.
func sides(y Affine, in Interval) (room []Affine) {
	for side, sign := range [...]float64{1, -1} {
		if !math.IsInf(in[side], 0) {
			room = append(room, y.Plus(-1, Affine{in[side]}).Times(sign))
		}
	}
	return room
}

// between is sides, except that an interval with no inside goes to Zero.
func (d *Condensed) between(y Affine, in Interval) []Affine {
	room := sides(y, in)
	if in[0] == in[1] {
		d.Zero = append(d.Zero, room[0])
		return nil
	}
	return room
}

func (d *Condensed) form(n expr.Node) Affine {
	if value, constant := d.graph.Constant(n); constant {
		return Affine{value}
	}
	if d.forms[n] == nil {
		d.forms[n] = d.expand(n)
	}
	return d.forms[n]
}

func (d *Condensed) expand(n expr.Node) Affine {
	def := d.graph.Def(n)
	a, b := d.form(def.A), d.form(def.B)
	switch def.Op {
	case expr.Add:
		return a.Plus(1, b)
	case expr.Sub:
		return a.Plus(-1, b)
	case expr.Neg:
		return a.Times(-1)
	case expr.Mul:
		return a.Times(d.values[def.B]).Plus(d.values[def.A], b).Plus(-1, Affine{d.values[n]})
	case expr.Abs:
		return d.Above(a, a.Times(-1))
	case expr.Max:
		return d.Above(a, b)
	case expr.Min:
		return d.Above(a.Times(-1), b.Times(-1)).Times(-1)
	}
	sum := Affine{d.values[n]}
	for i, operand := range []expr.Node{def.A, def.B, def.C} {
		const h = 1e-6
		moved := func(by float64) float64 {
			v := [...]float64{d.values[def.A], d.values[def.B], d.values[def.C]}
			v[i] += by
			return def.Op.Eval(v[0], v[1], v[2])
		}
		if move := d.form(operand).Plus(-1, Affine{d.values[operand]}); len(move) > 1 {
			sum = sum.Plus((moved(h)-moved(-h))/(2*h), move)
		}
	}
	return sum
}

// Margin returns the most room, up to 1, that a plan can have at all the hard limits
// of states and signals at once. It is negative if they cannot hold.
func (d *Condensed) Margin() (margin float64, solved bool) {
	p := Program{Unknowns: d.Unknowns, Zero: d.Zero, Positive: slices.Clone(d.Positive)}
	for j := range p.Unknowns { // with no cost, nothing else bounds the unknown of a kink
		a := make(Affine, j+2)
		a[j+1] = 1e-7
		p.Squares = append(p.Squares, a)
	}
	room := p.Unknown()
	for i := d.limits; i < len(p.Positive); i++ {
		p.Positive[i] = p.Positive[i].Plus(-1, room)
	}
	p.Linear, p.Positive = room.Times(-1), append(p.Positive, Affine{1}.Plus(-1, room))
	x, solved := p.Solve()
	return room.At(x), solved
}

// Optimum is the answer to a convex case.
type Optimum struct {
	Score
	// Feasible and Infeasible are both false if the limits can all but hold, or if the dense method failed.
	Feasible, Infeasible bool
}

// farthest bounds the inputs of a convex case that have no limit.
const farthest = 1e3

// Whole states a convex case from x at time t.
func (c *Case) Whole(t float64, x []float64) *Condensed {
	return c.Condense(t, x, slices.Repeat([][]float64{make([]float64, len(c.Inputs))}, c.Horizon), farthest)
}

// Optimum solves a convex case from x at time t. Its score is that of a simulation.
func (c *Case) Optimum(t float64, x []float64) Optimum {
	d := c.Whole(t, x)
	solution, solved := d.Solve()
	if solved {
		inputs := solution[:c.Horizon*len(c.Inputs)]
		score := c.Score(t, x, slices.Collect(slices.Chunk(inputs, len(c.Inputs))))
		exact := math.Abs(score.Objective-d.Value(solution)) <= 1e-4*score.Gross+1e-6
		if exact && score.Violation < 1e-9 && max(slices.Max(inputs), -slices.Min(inputs)) < 0.9*farthest {
			return Optimum{Score: score, Feasible: true}
		}
	}
	margin, solved := d.Margin()
	bounded := !slices.ContainsFunc(c.Inputs, func(v Variable) bool { return v.Hard == nil })
	return Optimum{Infeasible: solved && bounded && margin < -1e-2}
}
