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

// option is a mode that an input may take at a node.
type option struct {
	lo, hi  float64
	nonzero bool
	phase   rules.Phase // that it leads to
	tally
}

// tally is what modes add to a child.
type tally struct {
	cost, ahead float64
	state       uint32 // a hash of the phases, and of the counts of starts
}

// menu is the options of an input in some phase, after so many starts. Most nodes share theirs with others.
type menu struct {
	phase          rules.Phase
	starts, serial int
	options        []option
}

// menuBits sizes each input's table of menus.
const menuBits = 6

// brancher makes the children of a node.
type brancher struct {
	blocks     []int                 // where each ends in the model's Order
	options    [][]option            // by input
	menus      [][1 << menuBits]menu // by input
	serial     int                   // of the block at hand, among all that have been branched
	varying    []int                 // the inputs whose options differ from node to node, in this block
	restrained []int                 // the inputs that have phases
	counts     []int                 // of the nonzero inputs in each group
	closes     [][]int               // by place: the groups whose last input is there
	loose      bool                  // some input is not pinned in this block

	partial []float64 // the inputs of the children that the last block kept
	origins []int32   // and their nodes

	stage         *lq.Stage
	k, node, made int
	from, to      int           // the block's places in Order
	chosen        []*option     // by input
	phases        []rules.Phase // of each child
	u             []float64     // the inputs
	parent        []int32       // of each child
	state         []uint32      // of the rules, hashed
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
	b.menus = make([][1 << menuBits]menu, s.nu)
	b.options, b.closes = make([][]option, s.nu), make([][]int, s.nu)
	for _, i := range order {
		modes := len(r.Inputs[i].Modes)
		b.options[i], children, all = make([]option, 0, modes), max(children, modes), min(all*modes, blockSize)
		for at := range b.menus[i] {
			b.menus[i][at].options = make([]option, 0, modes)
		}
		if r.Inputs[i].Switches {
			b.restrained = append(b.restrained, i)
		}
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
	b.u = make([]float64, s.nu)
	b.parent, b.state = make([]int32, room), make([]uint32, room)
	b.varying, b.chosen, b.phases = make([]int, 0, s.nu), make([]*option, s.nu), make([]rules.Phase, room*s.nu)
	return children
}

// mayBeFree returns the inputs that a block may leave free, in their order.
func (s *Search) mayBeFree() (inputs []int) {
	combinations := 1
	for i := range s.rules.Inputs {
		combinations = min(combinations*len(s.rules.Inputs[i].Modes), blockSize+1)
	}
	for _, i := range s.model.Order {
		if s.rules.Inputs[i].Levels == nil || combinations > blockSize {
			inputs = append(inputs, i)
		}
	}
	return inputs
}

// divide cuts the inputs into blocks. It keeps the inputs that are modes together.
func (s *Search) divide() {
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
	s.stage, s.k, s.made, s.serial = &s.model.Stages[k], k, 0, s.serial+1
	count := s.now.count
	if s.from, s.to = 0, s.blocks[block]; block > 0 {
		s.from, count = s.blocks[block-1], len(kept)
		for at, rank := range kept {
			s.origins[at] = s.parent[childOf(rank)]
			s.gather(s.partial[at*s.nu:][:s.nu], s.z[s.nx*s.stride:], childOf(rank))
		}
	}
	s.follow()
	s.loose, s.varying = s.to < s.nu || !s.rules.Discrete(), s.varying[:0]
	for at, i := range s.model.Order {
		if at < s.from || s.rules.Inputs[i].Switches || rated(&s.rules.Ranges[i]) {
			s.varying = append(s.varying, at)
		} else {
			s.list(i, nil)
		}
	}
	for from := range count {
		if s.node = from; block > 0 {
			s.node = int(s.origins[from])
		}
		for _, at := range s.varying {
			var only *rules.Mode
			i := s.model.Order[at]
			if at < s.from {
				only = s.rules.Inputs[i].ModeOf(s.partial[from*s.nu+i])
			}
			s.list(i, only)
		}
		s.combine(0, s.now.cost[s.node], 0, 0)
	}
	if s.loose {
		s.steer()
	}
	return s.made
}

// follow makes the child that goes on with the incumbent.
func (s *Search) follow() {
	s.node = 0
	copy(s.u, s.p.Incumbent[s.k*s.nu:])
	cost := s.now.cost[0]
	for i, u := range s.u {
		in := &s.rules.Inputs[i]
		m, o := in.ModeAt(u), &s.options[i][:1][0]
		o.phase, o.cost, _ = in.Next(s.now.phases[i], &m)
		s.chosen[i], cost = o, cost+o.cost
		s.rows[(s.roomRow+2*i)*s.stride], s.rows[(s.roomRow+2*i+1)*s.stride] = u, u
	}
	s.emit(cost, 0, 0)
}

// list finds the options of input i at the node: any of its modes, or only one.
func (s *Search) list(i int, only *rules.Mode) {
	in, limits, phase, starts := &s.rules.Inputs[i], &s.rules.Ranges[i], &s.now.phases[s.node*s.nu+i], 0
	if in.Within > 0 {
		starts = s.countStarts(i)
	}
	hash := uint32(phase.Class)*0x27d4eb2f + uint32(phase.Lock)*0x9e3779b1 + uint32(phase.Stay)*0x85ebca6b + uint32(starts)*0x297a2d39
	m := &s.menus[i][hash>>(32-menuBits)]
	if from, to := limits.Lower, limits.Upper; rated(limits) {
		lo, hi := s.rules.Reach(i, s.now.previous[s.node*s.nu+i])
		m.phase, m.starts = *phase, starts
		s.fill(m, i, max(from, lo), min(to, hi), only)
	} else if only != nil || m.serial != s.serial || m.phase != *phase || m.starts != starts {
		m.phase, m.starts, m.serial = *phase, starts, s.serial
		s.fill(m, i, from, to, only)
	}
	s.options[i] = m.options
}

func rated(r *rules.Range) bool { return r.Up <= math.MaxFloat64 || r.Down >= -math.MaxFloat64 }

// fill works out a menu of input i, which must lie in [from, to].
func (s *Search) fill(menu *menu, i int, from, to float64, only *rules.Mode) {
	in, phase, starts := &s.rules.Inputs[i], menu.phase, menu.starts
	options, count := menu.options[:len(in.Modes)], 0
	for index := range options {
		m, o := &in.Modes[index], &options[count]
		if o.lo, o.hi, o.nonzero = m.Lo, m.Hi, m.Nonzero; o.lo < from {
			o.lo = from
		}
		if o.hi > to {
			o.hi = to
		}
		if o.lo > o.hi || o.lo == 0 && o.hi == 0 && m.Nonzero || only != nil && m != only {
			continue
		}
		if o.tally = (tally{cost: m.Price}); in.Switches {
			var allowed bool
			if o.phase, o.cost, allowed = in.Next(phase, m); !allowed {
				continue
			}
			made := starts
			if in.Within > 0 && m.On && !phase.On {
				if made++; made > in.MaxStarts {
					continue
				}
			}
			o.ahead = s.outlook.from(i, s.k+1, index, o.phase)
			o.state = uint32(m.Class) + uint32(o.phase.Lock)*0x9e3779b1 + uint32(o.phase.Stay)*0x85ebca6b + uint32(made)*0x297a2d39
		}
		count++
	}
	menu.options = options[:count]
}

// combine makes a child of each way to go on from place at of Order.
func (s *Search) combine(at int, cost, ahead float64, state uint32) {
	i := s.model.Order[at]
	groups, options := s.rules.Inputs[i].Groups, s.options[i]
	for l := range options {
		o := &options[l]
		if groups == nil || s.enter(groups, at, o.nonzero) {
			s.chosen[i], s.u[i] = o, o.lo
			if state := (state + o.state) * 0x2c1b3c6d; at+1 < s.to {
				s.combine(at+1, cost+o.cost, ahead+o.ahead, state)
			} else if s.made < len(s.parent) {
				if s.loose {
					s.leaveRoom()
				}
				s.emit(cost+o.cost, ahead+o.ahead, state)
			}
		}
		for _, g := range groups {
			if o.nonzero {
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
func (s *Search) emit(cost, ahead float64, state uint32) {
	c, z, stride := s.made, s.z, s.stride
	s.made++
	at := c
	for _, x := range s.now.state[s.node*s.nx:][:s.nx] {
		z[at] = x
		at += stride
	}
	for _, u := range s.u {
		z[at] = u
		at += stride
	}
	for _, i := range s.restrained {
		s.phases[c*s.nu+i] = s.chosen[i].phase
	}
	s.cost[c], s.violation[c], s.estimate[c] = cost, s.now.violation[s.node], ahead
	s.parent[c], s.state[c] = int32(s.node), state
}
