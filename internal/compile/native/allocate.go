package native

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

const (
	noRegister register = -1
	noValue    ir.Ref   = -1
	never               = math.MaxInt32
)

// whereabouts is where a value is, at some point of the code.
type whereabouts struct {
	home      place
	saved     bool // it is at home
	spilled   bool // its home is a slot of scratch that it has borrowed
	register  register
	preferred register // where the next iteration expects it
	next      int32    // the position in the order of its next use
	store     int32    // one more than the index of its first store
}

// allocator gives registers to values. When none is free it takes the one whose
// value is needed furthest ahead, and a cell that a value was read from or
// stored to serves to bring it back.
type allocator struct {
	*plan
	flow      *flow
	loop      loop
	values    []whereabouts
	holds     []ir.Ref // by register
	now       int32
	freeSlots []int32
	nextStore []int32  // like whereabouts.store, for the value of each store
	replaces  []ir.Ref // the Var that each store overwrites
	carried   []ir.Store
}

func allocate(p *plan, f *flow, order []ir.Ref, vector bool) loop {
	a := allocator{plan: p, flow: f, loop: loop{vector: vector, stride: 1}}
	if vector {
		a.loop.stride = p.lanes
	}
	a.loop.body = make([]instruction, 0, 3*len(order)/2+len(f.Stores))
	a.survey(int32(len(order)))
	following := make([][3]int32, len(order)) // the use after this one, of each operand
	for i, r := range slices.Backward(order) {
		operands := f.Nodes[r].Operands()
		for j, arg := range operands {
			following[i][j] = a.values[arg].next
		}
		for _, arg := range operands {
			a.values[arg].next = int32(i)
		}
	}
	for i := range f.Nodes {
		if r := ir.Ref(i); !f.Computed(r) {
			a.store(r)
		}
	}
	for i, r := range order {
		a.now = int32(i)
		a.compute(r, following[i])
		a.store(r)
	}
	a.handOver()
	return a.loop
}

// survey finds the homes of the leaves, and gives the first registers to carried values.
func (a *allocator) survey(end int32) {
	g := a.flow.Graph
	a.values, a.holds = make([]whereabouts, len(g.Nodes)), slices.Repeat([]ir.Ref{noValue}, a.registers)
	a.nextStore, a.replaces = make([]int32, len(g.Stores)), slices.Repeat([]ir.Ref{noValue}, len(g.Stores))
	storeAt := a.flow.storeAt
	for i := range g.Nodes {
		n, v := &g.Nodes[i], &a.values[i]
		*v = whereabouts{register: noRegister, preferred: noRegister, next: never, saved: n.Op <= ir.Var}
		switch n.Op {
		case ir.Const:
			v.home = place{ir.Cell{Array: scratchArray, Index: a.constantAt[n.Bits]}, a.constantCells > 1}
		case ir.Var:
			v.home = place{n.Cell(), a.loop.vector && !n.Uniform}
			if s, ok := storeAt[n.Cell()]; ok {
				a.replaces[s] = ir.Ref(i)
			}
		}
	}
	for i, s := range slices.Backward(g.Stores) {
		a.nextStore[i], a.values[s.Value].store = a.values[s.Value].store, int32(i+1)
	}
	for i := range g.Nodes {
		r, at := ir.Ref(i), register(len(a.carried))
		if !g.Nodes[r].Carried || len(a.flow.edges.Users(r)) == 0 || len(a.carried) >= a.registers/2 {
			continue
		}
		s := g.Stores[storeAt[g.Source(g.Nodes[r].Cell())]]
		a.carried = append(a.carried, s)
		a.values[s.Value].preferred, a.values[s.Value].next = at, end
		a.bind(r, at)
		a.loop.before = append(a.loop.before, loading(at, a.values[r].home, r))
	}
}

func loading(dst register, from place, value ir.Ref) instruction {
	return instruction{op: opLoad, dst: dst, src: [3]register{inMemory}, place: from, value: value}
}

func (a *allocator) emit(in instruction) { a.loop.body = append(a.loop.body, in) }

func (a *allocator) bind(r ir.Ref, at register) { a.values[r].register, a.holds[at] = at, r }

func (a *allocator) unbind(r ir.Ref) {
	if v := &a.values[r]; v.register != noRegister {
		a.holds[v.register], v.register = noValue, noRegister
	}
}

// retire frees what r holds, if it has no use left.
func (a *allocator) retire(r ir.Ref) {
	v := &a.values[r]
	if v.next != never || v.store != 0 {
		return
	}
	a.unbind(r)
	if v.spilled {
		a.freeSlots, v.spilled = append(a.freeSlots, v.home.Index), false
	}
}

// take returns a free register that is not among the bits of keep, making one if need be.
func (a *allocator) take(keep uint32) register {
	victim, furthest := noRegister, int64(-1)
	for i, r := range a.holds {
		if keep>>i&1 != 0 {
			continue
		}
		if r == noValue {
			return register(i)
		}
		distance := int64(a.values[r].next - a.now)
		if a.values[r].saved {
			distance *= 3 // it costs no store
		}
		if distance > furthest {
			victim, furthest = register(i), distance
		}
	}
	r := a.holds[victim]
	if v := &a.values[r]; !v.saved {
		pair := a.flow.Nodes[r].Pair
		v.home, v.saved, v.spilled = place{ir.Cell{Array: scratchArray, Index: a.slot()}, a.loop.vector || pair}, true, true
		a.emit(instruction{op: opStore, pair: pair, src: [3]register{victim}, place: v.home, value: r})
	}
	a.unbind(r)
	return victim
}

func (a *allocator) slot() int32 {
	if last := len(a.freeSlots) - 1; last >= 0 {
		slot := a.freeSlots[last]
		a.freeSlots = a.freeSlots[:last]
		return slot
	}
	size := a.loop.stride
	if a.flow.paired {
		size = 2
	}
	a.loop.spills += size
	return int32(a.firstSpill + a.loop.spills - size)
}

// fetch returns the register of r, loading it if need be.
func (a *allocator) fetch(r ir.Ref, keep uint32) register {
	v := &a.values[r]
	if v.register == noRegister {
		a.bind(r, a.take(keep))
		load := loading(v.register, v.home, r)
		load.pair = a.flow.Nodes[r].Pair
		a.emit(load)
	}
	return v.register
}

func (a *allocator) compute(r ir.Ref, following [3]int32) {
	n := &a.flow.Nodes[r]
	operands := n.Operands()
	in := instruction{op: n.Op, pair: n.Pair, immediate: uint8(n.Index)}
	if n.Op == ir.Gather {
		in.place = place{ir.Cell{Array: scratchArray, Index: int32(a.firstSpill - widestVector)}, a.loop.vector}
	}
	// One operand may stay in memory: the one least worth having in a register.
	folded, keep := -1, uint32(0)
	for j, arg := range operands {
		v := &a.values[arg]
		repeated := slices.Index(operands, arg) != j || slices.Contains(operands[j+1:], arg)
		switch {
		case v.register != noRegister:
			keep |= 1 << v.register
		case !repeated && a.folds(n.Op, j, v.home, a.loop.vector || n.Pair) && (folded < 0 || following[j] > following[folded]):
			folded = j
		}
	}
	for j, arg := range operands {
		if j == folded {
			in.src[j], in.place, in.value = inMemory, a.values[arg].home, arg
		} else {
			in.src[j] = a.fetch(arg, keep)
			keep |= 1 << in.src[j]
		}
	}
	for j, arg := range operands {
		a.values[arg].next = following[j]
	}
	in.dst = a.destination(r, &in, keep)
	a.emit(in)
	for _, arg := range operands {
		a.retire(arg)
	}
	a.bind(r, in.dst)
}

// destination picks the register for r, which is best one that an operand has just left.
func (a *allocator) destination(r ir.Ref, in *instruction, sources uint32) register {
	operands := a.flow.Nodes[r].Operands()
	free := func(at register) bool {
		return at >= 0 && (a.holds[at] == noValue || a.values[a.holds[at]].next == never)
	}
	reusable := in.src[:len(operands)]
	if in.op == ir.Reduce || a.accumulates && (a.loop.vector || in.pair) && len(operands) == 3 && in.op != ir.Blend {
		if reusable = reusable[2:]; slices.Contains(in.src[:2], reusable[0]) {
			reusable = nil
		}
	}
	at := a.values[r].preferred
	if !free(at) || len(operands) == 3 && !slices.Contains(reusable, at) {
		i := slices.IndexFunc(reusable, free)
		if i < 0 {
			return a.take(sources)
		}
		at = reusable[i]
	}
	if old := a.holds[at]; old != noValue {
		a.unbind(old)
	}
	return at
}

// store writes r to its cells, having first rescued what they held if that is still needed.
func (a *allocator) store(r ir.Ref) {
	v := &a.values[r]
	for v.store != 0 {
		i := v.store - 1
		if old := a.replaces[i]; old != r {
			at := a.fetch(r, 0)
			if old != noValue && (a.values[old].next != never || a.values[old].store != 0) {
				a.fetch(old, 1<<at)
				a.values[old].saved = false
			}
			to := place{a.flow.Stores[i].Cell, a.loop.vector}
			a.emit(instruction{op: opStore, src: [3]register{at}, place: to, value: r})
			if !v.saved && !a.flow.Nodes[r].Pair {
				v.home, v.saved = to, true
			}
		}
		v.store = a.nextStore[i]
	}
	a.retire(r)
}

// handOver brings the carried values to the registers where the next iteration expects them.
func (a *allocator) handOver() {
	var moves, loads []instruction
	reload := func(dst register) {
		s := a.carried[dst]
		loads = append(loads, loading(dst, place{Cell: s.Cell}, s.Value))
	}
	for i, s := range a.carried {
		switch dst, src := register(i), a.values[s.Value].register; src {
		case dst:
		case noRegister:
			reload(dst)
		default:
			moves = append(moves, instruction{op: opMove, dst: dst, src: [3]register{src}})
		}
	}
	for len(moves) > 0 {
		i := slices.IndexFunc(moves, func(m instruction) bool {
			return !slices.ContainsFunc(moves, func(other instruction) bool { return other.src[0] == m.dst })
		})
		if i >= 0 {
			a.emit(moves[i])
		} else { // a cycle, which memory breaks
			i = 0
			reload(moves[0].dst)
		}
		moves = slices.Delete(moves, i, i+1)
	}
	a.loop.body = append(a.loop.body, loads...)
}
