package native

import (
	"errors"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
)

// Searches cost compile time, so they are for bodies with fewer nodes than these.
const (
	mostForVariants  = 6000
	mostForSearch    = 30000
	mostForUnrolling = 1500
)

// widestVector is the most lanes that any target has.
const widestVector = 8

// farthestCell keeps every offset in bytes within 31 bits.
const farthestCell = 1<<27 - 1

// Target is a set of instructions that the compiler knows.
type Target struct{ *machine.Target }

func (t *Target) String() string { return t.Name }

// Compile returns the machine code of g. It fails if the system gives no
// executable memory, or if a cell is too far along its array to address.
func (t *Target) Compile(g *ir.Graph) (*Code, error) {
	r := machine.Routine{Loop: g.Loop}
	far := slices.ContainsFunc(g.Steps, func(step int) bool { return step > farthestCell })
	reach := func(c ir.Cell) { r.Used[c.Array], far = true, far || c.Index > farthestCell }
	for i := range g.Nodes {
		if g.Nodes[i].Op == ir.Var {
			reach(g.Nodes[i].Cell())
		}
	}
	for _, s := range g.Stores {
		reach(s.Cell)
	}
	if far {
		return nil, errors.New("a cell is out of reach")
	}

	p := t.bestPlan(g)
	setup := p.search(p.setup, false)
	r.Setup, r.Loops = setup.Body, []machine.Loop{p.search(p.body, g.Parallel)}
	if single := r.Loops[0]; g.Parallel && len(p.body.Nodes) < mostForUnrolling {
		if double := p.search(interleave(p.body, t.Lanes), true); double.Cycles < 1.8*single.Cycles {
			double.Stride, double.Floor = 2*t.Lanes, t.Lanes
			r.Loops = []machine.Loop{double, single}
		}
	}
	spills := setup.Spills
	for _, l := range r.Loops {
		spills = max(spills, l.Spills)
	}
	return newCode(t.Encode(&r), g.Columns, p.constants, p.firstSpill+spills, len(r.Loops[len(r.Loops)-1].Body))
}

// plan is a program split into what is done once and what is done in each
// iteration. Scratch memory holds the constants, then what setup leaves for the
// body, then a vector for gathers to work in, then the values for which there is no register.
type plan struct {
	*Target
	setup, body *ir.Graph
	constants   []float64
	constantAt  map[uint64]int32
	firstSpill  int
}

// The variants that bestPlan tries.
var (
	hastes      = []ir.Style{{Slack: 4}, {Slack: math.MaxInt32}, {Slack: 4, Repeat: true}, {Slack: 16, Repeat: true}}
	sweepStyles = []ir.Style{{}, {Share: true}, {Local: true, Share: true}}
	pairings    = []ir.Pairing{{Misfit: 3}, {Misfit: 5}, {Runs: 2, Misfit: 4}, {Runs: 4, Misfit: 3}, {Runs: 4, Misfit: 5}}
)

// bestPlan tries ways to arrange and to pair the operations, and keeps the one that should run fastest.
func (t *Target) bestPlan(g *ir.Graph) *plan {
	best := t.newPlan(g, ir.Style{Local: g.Parallel})
	if len(best.body.Nodes) > mostForSearch {
		return best
	}
	thrifty, least := best, best.estimate()
	consider := func(p *plan) {
		if cycles := p.estimate(); cycles < least {
			best, least = p, cycles
		}
	}
	if g.Parallel {
		for _, style := range sweepStyles {
			consider(t.newPlan(g, style))
		}
		return best
	}
	if len(best.body.Nodes) < mostForVariants {
		for _, style := range hastes {
			consider(t.newPlan(g, style))
		}
	}
	for _, scalar := range slices.Compact([]*plan{thrifty, best}) {
		for _, how := range pairings {
			paired := *scalar
			if paired.body = ir.Pair(scalar.body, how); paired.body == nil {
				break
			}
			consider(&paired)
		}
	}
	return best
}

// estimate returns the cycles of an iteration, with its share of the setup.
func (p *plan) estimate() float64 {
	const typicalIterations = 30
	f := newFlow(p.body, p.weight(p.body.Parallel))
	l := p.build(f, f.interleaved(f.tightened(f.written()), 48), p.body.Parallel)
	return l.Cycles + float64(len(p.setup.Nodes)*l.Stride)/2/typicalIterations
}

func (t *Target) newPlan(g *ir.Graph, style ir.Style) *plan {
	g = ir.Inline(ir.Arrange(g, style), t.Features)
	p := &plan{Target: t, constantAt: map[uint64]int32{}}
	uses := g.Uses()
	handed := make([]bool, len(g.Nodes)) // from setup to the body
	for i := range g.Nodes {
		switch n := &g.Nodes[i]; {
		case uses[i] == 0:
		case n.Op == ir.Const:
			p.constantAt[n.Bits] = int32(len(p.constants))
			for range t.ConstantCells {
				p.constants = append(p.constants, n.Value())
			}
		case !n.Uniform:
			for _, a := range n.Operands() {
				handed[a] = true
			}
		}
	}
	for _, s := range g.Stores {
		handed[s.Value] = true
	}
	cells := len(p.constants)
	var stores []ir.Store
	body := ir.New(g.Loop, len(g.Nodes))
	p.body = g.Rebuild(body, func(old ir.Ref, n ir.Node) ir.Ref {
		switch {
		case !n.Uniform || n.Op <= ir.Var && handed[old]:
			return body.Put(n)
		case !handed[old]:
			return 0
		}
		stores = append(stores, ir.Store{Cell: ir.Cell{Array: machine.ScratchArray, Index: int32(cells)}, Value: old})
		cells++
		return body.Put(ir.Node{Op: ir.Var, Uniform: true, Array: machine.ScratchArray, Index: int32(cells - 1)})
	})
	g.Stores = stores
	p.setup = ir.New(ir.Loop{}, len(stores))
	g.Rebuild(p.setup, func(_ ir.Ref, n ir.Node) ir.Ref {
		n.Uniform = false // so that arrival times mean something
		return p.setup.Put(n)
	})
	if len(g.Columns) > 0 {
		cells += widestVector
	}
	p.firstSpill = (cells + widestVector - 1) &^ (widestVector - 1)
	return p
}

// search tries several orders of the operations, and keeps the one that should run fastest.
func (p *plan) search(g *ir.Graph, vector bool) machine.Loop {
	f := newFlow(g, p.weight(vector))
	orders, windows := [][]ir.Ref{f.tightened(f.written()), f.tightened(f.demanded())}, []int{16}
	switch {
	case len(g.Nodes) < 8:
		orders = orders[:1]
	case len(g.Nodes) < mostForVariants:
		orders, windows = append(orders, f.byDeadline()), []int{4, 16, 48, 128}
	case len(g.Nodes) < mostForSearch:
		windows = []int{12, 48}
	}
	best := machine.Loop{Cycles: math.Inf(1)}
	for _, order := range orders {
		for _, window := range windows {
			if l := p.build(f, f.interleaved(order, window), vector); l.Cycles < best.Cycles {
				best = l
			}
		}
	}
	return best
}

// weight is how many passes through an arithmetic unit an instruction takes.
func (t *Target) weight(vector bool) int32 {
	if vector && t.Lanes > 4 {
		return 2
	}
	return 1
}

func (p *plan) build(f *flow, order []ir.Ref, vector bool) machine.Loop {
	l := allocate(p, f, order, vector)
	l.Cycles = simulate(l.Body, len(f.Nodes), f.weight)
	return l
}

// interleave returns a body that does two vectors of iterations, so that one can go on while the other waits.
func interleave(g *ir.Graph, lanes int) *ir.Graph {
	out := ir.New(g.Loop, 2*len(g.Nodes))
	second := make([]ir.Ref, len(g.Nodes))
	g.Rebuild(out, func(old ir.Ref, n ir.Node) ir.Ref {
		first := out.Put(n)
		if n.Op == ir.Var && !n.Uniform {
			n.Index += int32(lanes)
		}
		for j, a := range g.Nodes[old].Operands() {
			n.Args[j] = second[a]
		}
		second[old] = out.Put(n)
		return first
	})
	for _, s := range g.Stores {
		s.Index, s.Value = s.Index+int32(lanes), second[s.Value]
		out.Stores = append(out.Stores, s)
	}
	return out
}
