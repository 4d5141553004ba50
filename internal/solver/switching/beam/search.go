package beam

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// Problem is one search. The rest of it is in the model, which has been measured
// and has its cost ahead.
type Problem struct {
	Start   []float64 // the first state
	History rules.History
	// Incumbent, the inputs of a plan stage by stage, is never dropped, so the
	// search also finds what branches off it. It obeys the rules.
	Incumbent []float64
	Width     int // the most nodes at a stage
	// Nodes are dropped once their estimate passes Cutoff, which is measured from the
	// cost of the model's own trajectory, or their violation passes Tolerated.
	Cutoff, Tolerated float64
	// Scouts is the share of the width, below 1, that is spread over all the states in reach.
	Scouts float64
	// Pull favors the nodes near the incumbent, by so many swings for each scale of distance.
	Pull float64
	Stop func() bool // optional; polled at each stage, and true ends the search
}

// Result says how a search went.
type Result struct {
	Plans    int  // 0 if it was stopped
	Complete bool // no node was dropped for want of room, so a wider search would do the same
	Exact    bool // and every child was judged with all its inputs decided
	Children int  // that were evaluated
}

// mendPrice is how many times its worth to the guide it costs to pass a limit that can be mended.
const mendPrice = 4

// MaxPlans is the most plans that a search returns.
const MaxPlans = 8

// generation is the nodes at the start of a stage. Node 0 follows the incumbent.
type generation struct {
	count           int
	state, previous []float64
	phases          []rules.Phase
	starts          []int32 // the stages of each input's last starts, the latest first
	cost, violation []float64
}

// Search holds the memory for searches of one plant under one set of rules.
type Search struct {
	rules      *rules.Rules
	model      *lq.Model
	p          *Problem
	nx, nu     int
	firstStart []int // where each input's starts begin among a node's; the last entry is their number
	width      int   // the most that a Problem may ask for

	batch
	brancher
	steering
	outlook outlook
	selector
	now, next generation

	// Of each node after each stage: its parent, and the inputs that led to it.
	parents []int32
	inputs  []float64
	totals  []float64 // the costs of the plans found
	result  Result
}

// New returns a search of at most the given width, for at most the model's present stages.
func New(plant Plant, m *lq.Model, r *rules.Rules, width int) *Search {
	s := &Search{rules: r, model: m, nx: m.States, nu: m.Inputs, width: width, firstStart: make([]int, m.Inputs+1)}
	for i := range r.Inputs {
		s.firstStart[i+1] = s.firstStart[i] + r.Inputs[i].MaxStarts
	}
	s.outlook.allocate(r, len(m.Stages))
	room := 1 + width*s.brancher.allocate(s)
	s.batch = newBatch(plant, m, room)
	s.steering = newSteering(&s.batch, s.mayBeFree())
	s.selector.allocate(room, s.nx)
	for _, g := range []*generation{&s.now, &s.next} {
		*g = generation{
			state: make([]float64, width*s.nx), previous: make([]float64, width*s.nu),
			phases: make([]rules.Phase, width*s.nu), starts: make([]int32, width*s.firstStart[s.nu]),
			cost: make([]float64, width), violation: make([]float64, width),
		}
	}
	s.parents, s.inputs = make([]int32, len(m.Stages)*width), make([]float64, len(m.Stages)*width*s.nu)
	s.totals = make([]float64, 0, MaxPlans)
	return s
}

// startsOf returns the stages of input i's last starts at a node.
func (s *Search) startsOf(g *generation, node, i int) []int32 {
	return g.starts[node*s.firstStart[s.nu]:][s.firstStart[i]:s.firstStart[i+1]]
}

// root makes the problem's start the one node.
func (s *Search) root() {
	g, h := &s.now, s.p.History
	g.count, g.cost[0], g.violation[0] = 1, 0, 0
	copy(g.state, s.p.Start)
	copy(g.previous, h.Previous)
	for i := range s.nu {
		g.phases[i] = s.rules.Phase(i, h)
		if starts := s.startsOf(g, 0, i); len(starts) > 0 {
			_, _, ages := s.rules.Inputs[i].Clocks(h)
			for at, age := range ages {
				starts[at] = -age
			}
		}
	}
}

// Run searches p, which must stay as it is while the plans are read.
func (s *Search) Run(p *Problem) Result {
	p.Width = min(p.Width, s.width)
	s.p, s.result = p, Result{Complete: true}
	s.setPrices()
	s.divide()
	s.begin(p.Width)
	s.outlook.compute(s.rules, s.model)
	s.root()
	last := len(s.model.Stages) - 1
	for k := 0; k <= last; k++ {
		if p.Stop != nil && p.Stop() {
			return Result{Children: s.result.Children}
		}
		var kept []uint64
		for block := range s.blocks {
			n := s.branch(k, block, kept)
			s.evaluate(k, n)
			s.result.Children += n
			if k == last && block == len(s.blocks)-1 {
				kept = s.finalists(n)
			} else {
				kept = s.survivors(n)
			}
		}
		s.advance(k, kept)
	}
	s.result.Plans, s.result.Exact = len(s.totals), s.result.Complete && len(s.blocks) == 1 && s.rules.Discrete()
	return s.result
}

// setPrices decides what passing each limit costs. One that continuous inputs can
// mend later has only a price, well above what it is worth to the guide.
func (s *Search) setPrices() {
	m := s.model
	price, hard := s.prices[:m.Outputs], s.prices[m.Outputs:]
	for j, scale := range m.Scale {
		price[j], hard[j] = 0, 0
		if m.Soft[j] || m.IsInput(j) || !m.Limited(j) {
			continue
		}
		switch {
		case scale == 0: // as far as the model can tell, nothing moves it
			hard[j] = 1 / m.Extent(j)
		case m.Movable[j]:
			price[j] = m.Swing / scale
			for k := range m.Stages {
				price[j] = max(price[j], math.Abs(m.Stages[k].Multiplier[j]))
			}
			price[j] *= mendPrice
		default:
			hard[j] = 1 / scale
		}
	}
	copy(s.prices[2*m.Outputs:], m.L1)
}

// advance makes the kept children of stage k the nodes of the next.
func (s *Search) advance(k int, kept []uint64) {
	nx, nu, next := s.nx, s.nu, &s.next
	for j := range nx {
		row := s.y[j*s.stride:]
		for node, rank := range kept {
			next.state[node*nx+j] = row[childOf(rank)]
		}
	}
	for i := range nu {
		row := s.z[(nx+i)*s.stride:]
		for node, rank := range kept {
			next.previous[node*nu+i] = row[childOf(rank)]
		}
	}
	for _, i := range s.restrained {
		for node, rank := range kept {
			next.phases[node*nu+i] = s.phases[childOf(rank)*nu+i]
		}
	}
	parents := s.parents[k*s.p.Width:][:len(kept)]
	for node, rank := range kept {
		c := childOf(rank)
		parents[node], next.cost[node], next.violation[node] = s.parent[c], s.cost[c], s.violation[c]
	}
	copy(s.inputs[k*s.p.Width*nu:], next.previous[:len(kept)*nu])
	for i := range nu {
		for node := 0; node < len(kept) && s.rules.Inputs[i].MaxStarts > 0; node++ {
			parent := int(parents[node])
			starts := s.startsOf(next, node, i)
			if next.phases[node*nu+i].On && !s.now.phases[parent*nu+i].On {
				starts[0], starts = int32(k), starts[1:]
			}
			copy(starts, s.startsOf(&s.now, parent, i))
		}
	}
	next.count = len(kept)
	s.now, s.next = s.next, s.now
}

// Plan writes the plan of some rank, the best being 0: its inputs, and its states
// from the first to the last, stage by stage. It returns the plan's cost, measured
// from that of the model's trajectory.
func (s *Search) Plan(inputs, states []float64, rank int) float64 {
	n, node := len(s.model.Stages), rank
	for k := n - 1; k >= 0; k-- {
		at := k*s.p.Width + node
		copy(inputs[k*s.nu:][:s.nu], s.inputs[at*s.nu:])
		node = int(s.parents[at])
	}
	if states != nil {
		copy(states, s.p.Start)
		for k := range n {
			s.scatter(s.z, 0, states[k*s.nx:][:s.nx])
			s.scatter(s.z[s.nx*s.stride:], 0, inputs[k*s.nu:][:s.nu])
			s.evaluate(k, 1)
			s.gather(states[(k+1)*s.nx:][:s.nx], s.y, 0)
		}
	}
	return s.totals[rank]
}
