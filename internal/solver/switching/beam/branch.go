package beam

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// blockSize is the most combinations of modes that are tried at once. Past it, a
// stage's inputs are decided in blocks, with a selection after each. The inputs of
// the blocks to come are then free, as in the relaxed problem.
const blockSize = 16

// tally is what the modes chosen so far for a child add up to.
type tally struct {
	cost, ahead float64
	state       uint32 // a hash of the phases, and of the counts of starts
}

// choice is a mode within its input's limits.
type choice struct {
	rules.Mode
	index int
}

// brancher makes the children of a node.
type brancher struct {
	blocks  []int      // where each ends in the model's Order
	choices [][]choice // by input: its modes that the limits leave
	counts  []int      // of the nonzero inputs in each group
	closes  [][]int    // by place: the groups whose last input is there
	loose   bool       // some input is not pinned in this block

	partial []float64 // the inputs of the children that the last block kept
	origins []int32   // and their nodes

	stage         *lq.Stage
	k, node, made int
	from, to      int       // the block's places in Order
	decided       []float64 // the inputs before it
	phase         []rules.Phase
	phases        []rules.Phase // of each child
	lo, hi        []float64
	d, u          []float64 // z's distance from the guide, and the inputs
	parent        []int32   // of each child
	state         []uint32  // of the rules, hashed
}

// allocate orders the inputs, and returns the most children that a node can have.
func (b *brancher) allocate(s *Search) (children int) {
	r, order := s.rules, s.model.Order[:0]
	add := func(inputs ...int) {
		for _, i := range inputs {
			if !slices.Contains(order, i) {
				order = append(order, i)
			}
		}
	}
	for _, g := range r.Groups {
		if g.Modes {
			add(g.Inputs...)
			children = max(children, len(g.Inputs))
		}
	}
	for _, wanted := range []func(*rules.Rule) bool{
		func(in *rules.Rule) bool { return in.Levels != nil },
		func(in *rules.Rule) bool { return len(in.Modes) > 1 },
		func(*rules.Rule) bool { return true },
	} {
		for i := range r.Inputs {
			if wanted(&r.Inputs[i]) {
				add(i)
			}
		}
	}
	all := 1
	b.choices, b.closes = make([][]choice, s.nu), make([][]int, s.nu)
	for _, i := range order {
		modes := len(r.Inputs[i].Modes)
		b.choices[i], children, all = make([]choice, 0, modes), max(children, modes), min(all*modes, blockSize)
	}
	for g, group := range r.Groups {
		last := 0
		for _, i := range group.Inputs {
			last = max(last, slices.Index(order, i))
		}
		b.closes[last] = append(b.closes[last], g)
	}
	children = max(children, all)
	room := 1 + s.width*children
	b.blocks, b.counts = make([]int, 0, s.nu), make([]int, len(r.Groups))
	b.partial, b.origins = make([]float64, s.width*s.nu), make([]int32, s.width)
	b.lo, b.hi, b.d, b.u = make([]float64, s.nu), make([]float64, s.nu), make([]float64, s.nx+s.nu), make([]float64, s.nu)
	b.parent, b.state = make([]int32, room), make([]uint32, room)
	b.phase, b.phases = make([]rules.Phase, s.nu), make([]rules.Phase, room*s.nu)
	return children
}

// divide lists the choices, and cuts the inputs into blocks. It keeps the inputs that are modes together.
func (s *Search) divide() {
	for i := range s.choices {
		s.choices[i] = s.choices[i][:0]
		for index, m := range s.rules.Inputs[i].Modes {
			m.Lo, m.Hi = max(m.Lo, s.rules.Ranges[i].Lower), min(m.Hi, s.rules.Ranges[i].Upper)
			if m.Lo <= m.Hi {
				s.choices[i] = append(s.choices[i], choice{m, index})
			}
		}
	}
	s.blocks = s.blocks[:0]
	order, size := s.model.Order, 1
	for at := 0; at < s.nu; {
		in := &s.rules.Inputs[order[at]]
		end, choices := at+1, len(in.Modes)
		for _, g := range in.Groups {
			if group := &s.rules.Groups[g]; group.Modes && end == at+1 {
				for end < s.nu && slices.Contains(group.Inputs, order[end]) {
					end++
				}
				choices = max(end-at, choices)
			}
		}
		if size > 1 && choices > 1 && size*choices > blockSize {
			s.blocks, size = append(s.blocks, at), 1
		}
		at, size = end, size*choices
	}
	s.blocks = append(s.blocks, s.nu)
}

// branch makes the children of one block of stage k, from the nodes or else from
// the children that were kept of the block before. It returns their number.
func (s *Search) branch(k, block int, kept []uint64) int {
	s.stage, s.k, s.made = &s.model.Stages[k], k, 0
	count := s.now.count
	if s.from, s.to = 0, s.blocks[block]; block > 0 {
		s.from, count = s.blocks[block-1], len(kept)
		for at, rank := range kept {
			s.origins[at] = s.parent[childOf(rank)]
			s.gather(s.partial[at*s.nu:][:s.nu], s.z[s.nx*s.stride:], childOf(rank))
		}
	}
	s.follow()
	for _, i := range s.model.Order[s.to:] {
		s.lo[i], s.hi[i] = s.stage.Lower[s.nx+i], s.stage.Upper[s.nx+i]
	}
	s.loose = s.to < s.nu || !s.rules.Discrete()
	for at := range count {
		if s.node = at; block > 0 {
			s.node, s.decided = int(s.origins[at]), s.partial[at*s.nu:]
		}
		s.combine(0, tally{cost: s.now.cost[s.node]})
	}
	return s.made
}

// follow makes the child that goes on with the incumbent.
func (s *Search) follow() {
	s.node = 0
	copy(s.u, s.p.Incumbent[s.k*s.nu:])
	sum := tally{cost: s.now.cost[0]}
	for i, u := range s.u {
		in := &s.rules.Inputs[i]
		m, charge := in.ModeAt(u), 0.0
		s.phase[i], charge, _ = in.Next(s.now.phases[i], &m)
		sum.cost += charge
	}
	s.emit(sum)
}

// combine makes a child of each way to go on from place at of Order.
func (s *Search) combine(at int, sum tally) {
	i := s.model.Order[at]
	in, limits, phase := &s.rules.Inputs[i], &s.rules.Ranges[i], s.now.phases[s.node*s.nu+i]
	from, to := math.Inf(-1), math.Inf(1)
	if limits.Down > from || limits.Up < to {
		from, to = s.rules.Reach(i, s.now.previous[s.node*s.nu+i])
	}
	starts := 0
	if in.Within > 0 {
		starts = s.countStarts(i)
	}
	for l := range s.choices[i] {
		c := &s.choices[i][l]
		next, charge, allowed := in.Next(phase, &c.Mode)
		if !allowed || at < s.from && &in.Modes[c.index] != in.ModeOf(s.decided[i]) {
			continue
		}
		lo, hi, sum := c.Lo, c.Hi, sum
		if lo < from {
			lo = from
		}
		if hi > to {
			hi = to
		}
		if lo > hi || lo == 0 && hi == 0 && c.Nonzero {
			continue
		}
		if sum.cost += charge; in.Switches {
			sum.state = (sum.state + uint32(next.Class) + uint32(next.Lock)*0x9e3779b1 + uint32(next.Stay)*0x85ebca6b) * 0x2c1b3c6d
			sum.ahead += s.outlook.from(i, s.k+1, c.index, next)
		}
		if in.Within > 0 {
			made := starts
			if c.On && !phase.On {
				if made++; made > in.MaxStarts {
					continue
				}
			}
			sum.state = (sum.state + uint32(made)) * 0x297a2d39
		}
		if in.Groups == nil || s.enter(in.Groups, at, c.Nonzero) {
			s.lo[i], s.hi[i], s.u[i], s.phase[i] = lo, hi, lo, next
			if at+1 < s.to {
				s.combine(at+1, sum)
			} else if s.made < len(s.parent) {
				if s.loose {
					s.steer()
				}
				s.emit(sum)
			}
		}
		for _, g := range in.Groups {
			if c.Nonzero {
				s.counts[g]--
			}
		}
	}
}

// countStarts returns how many of input i's starts count against one at this stage.
func (s *Search) countStarts(i int) (count int) {
	for _, stage := range s.startsOf(&s.now, s.node, i) {
		if s.k-int(stage) < s.rules.Inputs[i].Within {
			count++
		}
	}
	return count
}

// enter counts the input at a place of Order in its groups, and reports whether they allow it.
func (s *Search) enter(groups []int, at int, nonzero bool) bool {
	allowed := true
	for _, g := range groups {
		if nonzero {
			s.counts[g]++
			allowed = allowed && s.counts[g] <= s.rules.Groups[g].Max
		}
	}
	for _, g := range s.closes[at] {
		allowed = allowed && (s.counts[g] > 0 || !s.rules.Groups[g].Modes)
	}
	return allowed
}

// emit adds the child that the inputs u make of the node.
func (s *Search) emit(sum tally) {
	c, z, stride := s.made, s.z, s.stride
	s.made++
	at := c
	for _, x := range s.now.state[s.node*s.nx:][:s.nx] {
		z[at] = x
		at += stride
	}
	for i, u := range s.u {
		z[at], s.phases[c*s.nu+i] = u, s.phase[i]
		at += stride
	}
	s.cost[c], s.violation[c], s.estimate[c] = sum.cost, s.now.violation[s.node], sum.ahead
	s.parent[c], s.state[c] = int32(s.node), sum.state
}
