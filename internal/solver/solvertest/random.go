package solvertest

import (
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"
)

// Form is a kind of convex problem.
type Form string

// The forms.
const (
	Tracking      Form = "tracking"
	Prices        Form = "prices" // a linear program
	Fuel          Form = "l1-alone"
	Bands         Form = "soft-limits-alone"
	Dear          Form = "prices-of-1e9"
	Equality      Form = "equality"
	HeavyTerminal Form = "heavy-terminal"
	NoCost        Form = "no-cost"
	FreeInputs    Form = "no-input-limits"
	KinkedCost    Form = "kinked-cost"
	KinkedLimits  Form = "kinked-limits"
	Mixed         Form = "mixed"
	OutOfReach    Form = "infeasible"
)

// Forms lists them all.
var Forms = []Form{Tracking, Prices, Fuel, Bands, Dear, Equality, HeavyTerminal, NoCost, FreeInputs, KinkedCost, KinkedLimits, Mixed, OutOfReach}

// generator draws a case. Its hard limits enclose one trajectory, the witness.
type generator struct {
	*rand.Rand
	*Case
	inputs, states *mat.Dense // of the witness, by stage
}

// Convex returns a random problem with a linear plant. The seeds take the forms in turn.
func Convex(seed int) *Case {
	form := Forms[seed%len(Forms)]
	g := generator{Rand: rand.New(rand.NewPCG(uint64(seed), 11))}
	g.Case = &Case{Name: fmt.Sprintf("%s-%d", form, seed), Dt: 1, Discrete: true, Horizon: int(g.pick(1, 2, 5, 8, 12, 12, 20))}
	g.plant(form == Equality || form == Mixed && g.chance(0.3))
	some := func(of ...Form) bool { return slices.Contains(of, form) || form == Mixed && g.chance(0.4) }
	either := slices.Contains([]Form{Dear, Equality, FreeInputs, KinkedLimits, OutOfReach}, form)
	priced := some(Prices) || either && form != FreeInputs && g.chance(0.4)
	if priced {
		g.prices()
	}
	for i := range g.Inputs {
		if priced || form == OutOfReach || form != FreeInputs && g.chance(0.75) {
			g.Inputs[i].Hard = Interval{-1, 1}
		}
	}
	if some(Tracking) || either && g.chance(0.5) {
		g.track()
	}
	if some(Fuel) || either && g.chance(0.3) {
		weight := g.pick(1e-3, 1, 1, 10, 1e3)
		for i := range g.Inputs {
			g.Inputs[i].L1 = weight
		}
	}
	if some(Bands) {
		g.bands(1, 100, 1e4)
	}
	if form == Dear {
		g.bands(1e9)
	}
	if some(HeavyTerminal) {
		g.heavyTerminal()
	}
	if some(KinkedCost) {
		g.kinkedCost()
	}
	if some(KinkedLimits) {
		g.kinkedLimits()
	}
	for j := range g.States {
		if form != Bands && g.chance(0.4) || j == 0 && (form == NoCost || form == Fuel) {
			g.States[j].Hard = g.around(mat.Col(nil, j, g.states)[1:])
		}
	}
	if form == OutOfReach { // one step moves the state by less than this
		lower := round(g.states.At(1, 0) + 8 + g.Float64())
		g.States[0].Hard = Interval{lower, lower + g.pick(1, math.Inf(1))}
	}
	return g.Case
}

func round(v float64) float64 { return math.Round(v*1e4) / 1e4 }

func (g *generator) pick(values ...float64) float64 { return values[g.IntN(len(values))] }
func (g *generator) chance(p float64) bool          { return g.Float64() < p }
func (g *generator) normal(size float64) float64    { return round(size * g.NormFloat64()) }

func (g *generator) sparse(rows, columns int) *mat.Dense {
	m := mat.NewDense(rows, columns, nil)
	m.Apply(func(int, int, float64) float64 { return g.pick(0, 1, 1) * g.normal(0.3) }, m)
	return m
}

// plant draws the equations and the witness. With balance, two inputs must have a fixed sum.
func (g *generator) plant(balance bool) {
	nx, nu := 1+g.IntN(4), 1+g.IntN(3)
	if balance {
		nu = max(nu, 2)
		g.Signals = append(g.Signals, Variable{Name: "balance", Equation: "u0 + u1 - 0.1", Hard: Interval{0, 0}})
	}
	a, b := g.sparse(nx, nx), g.sparse(nx, nu)
	b.Set(nx-1, 0, 0.25)
	if g.chance(0.25) { // a chain of integrators
		a.Zero()
		for j := range nx - 1 {
			a.Set(j, j+1, 0.2)
		}
	}
	for j := range nx {
		a.Set(j, j, 1+a.At(j, j))
	}
	var eigen mat.Eigen
	eigen.Factorize(a, mat.EigenNone)
	radius, wanted := 0.0, g.pick(0.8, 1, 1.15)
	for _, v := range eigen.Values(nil) {
		radius = max(radius, cmplx.Abs(v))
	}
	a.Apply(func(_, _ int, v float64) float64 { return round(v * wanted / radius) }, a)

	g.inputs, g.states = mat.NewDense(g.Horizon, nu, nil), mat.NewDense(g.Horizon+1, nx, nil)
	for i := range nu {
		g.Inputs = append(g.Inputs, Variable{Name: fmt.Sprint("u", i)})
		for k, u := 0, g.Float64()-0.5; k < g.Horizon; k++ {
			u = max(-0.8, min(0.8, u+g.normal(0.1)))
			if g.inputs.Set(k, i, u); balance && i == 1 {
				g.inputs.Set(k, i, 0.1-g.inputs.At(k, 0))
			}
		}
	}
	size := g.pick(0, 1, 1, 1)
	for j := range nx {
		terms := append(g.terms("x", a.RawRowView(j)), g.terms("u", b.RawRowView(j))...)
		g.States = append(g.States, Variable{Name: fmt.Sprint("x", j), Equation: strings.Join(terms, " + "), Start: g.normal(size)})
	}
	g.states.SetRow(0, g.Start())
	for k := range g.Horizon {
		for j := range nx {
			g.states.Set(k+1, j, mat.Dot(a.RowView(j), g.states.RowView(k))+mat.Dot(b.RowView(j), g.inputs.RowView(k)))
		}
	}
}

func (g *generator) terms(letter string, factors []float64) (terms []string) {
	for j, v := range factors {
		if v != 0 {
			terms = append(terms, fmt.Sprintf("%v*%s%d", v, letter, j))
		}
	}
	return terms
}

// around returns limits just outside some values, on one side or both.
func (g *generator) around(values []float64) Interval {
	room := g.pick(0.002, 0.02, 0.2)
	limits := Interval{round(slices.Min(values) - room), round(slices.Max(values) + room)}
	if side := g.IntN(4); side < 2 {
		limits[side] = math.Inf(2*side - 1)
	}
	return limits
}

// goal returns a value near the last of the witness's state j.
func (g *generator) goal(j int) float64 { return round(g.states.At(g.Horizon, j) + g.normal(0.5)) }

func (g *generator) track() {
	for j := range g.States {
		if v := &g.States[j]; j == 0 || g.chance(0.6) {
			v.Target, v.Weight = g.goal(j), g.pick(0.1, 1, 10)
			v.Terminal = v.Weight * g.pick(0, 1, 10)
		}
	}
	for i := range g.Inputs {
		g.Inputs[i].Weight = g.pick(0, 1e-4, 0.1, 1)
	}
}

func (g *generator) heavyTerminal() {
	for j := range g.States {
		g.States[j].Target, g.States[j].Terminal = round(g.states.At(g.Horizon, j)), g.pick(1e4, 1e6, 1e8)
	}
	for i := range g.Inputs {
		g.Inputs[i].Weight = 1
	}
}

func (g *generator) prices() {
	var terms []string
	for _, v := range g.Inputs {
		terms = append(terms, fmt.Sprintf("(%v + sin(%v*t))*%s", g.normal(1), round(0.2+g.Float64()), v.Name))
	}
	g.Signals = append(g.Signals, Variable{Name: "bill", Equation: strings.Join(terms, " + "), Price: 1})
}

func (g *generator) bands(prices ...float64) {
	for j := range g.States {
		if v := &g.States[j]; j == 0 || g.chance(0.5) {
			center, half := g.goal(j), g.pick(0, 0.3, 0.3)
			if v.Soft, v.SoftPrice = (Interval{round(center - half), round(center + half)}), g.pick(prices...); g.chance(0.5) {
				v.Soft = g.around(mat.Col(nil, j, g.states)[1:])
			}
		}
	}
}

func (g *generator) kinkedCost() {
	last := g.States[len(g.States)-1].Name
	texts := []string{"abs(x0 - %[1]v) + 0.1*abs(u0 - 0.2)", "max(abs(x0 - %[1]v), 0.5*%[2]s, 0)", "-min(%[2]s - %[1]v, 0, -u0)"}
	text := fmt.Sprintf(texts[g.IntN(len(texts))], g.goal(0), last)
	g.Signals = append(g.Signals, Variable{Name: "charge", Equation: text, Price: g.pick(1e-3, 1, 1, 1e3)})
}

func (g *generator) kinkedLimits() {
	last, most, least := len(g.States)-1, 0.0, math.Inf(1)
	for k := range g.Horizon {
		most = max(most, math.Abs(g.states.At(k+1, 0))+math.Abs(g.states.At(k+1, last)-1))
		least = min(least, g.states.At(k, 0), -g.inputs.At(k, 0))
	}
	both := []Variable{
		{Name: "diamond", Equation: fmt.Sprintf("abs(x0) + abs(x%d - 1)", last), Hard: Interval{math.Inf(-1), round(most + 0.02)}},
		{Name: "lowest", Equation: "min(x0, -u0)", Hard: Interval{round(least - 0.02), math.Inf(1)}},
	}
	g.Signals = append(g.Signals, [][]Variable{both, both[:1], both[1:]}[g.IntN(3)]...)
}
