package native

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
)

const (
	noRegister machine.Register = -1
	noValue    ir.Ref           = -1
	never                       = math.MaxInt32
)

// whereabouts is where a value is, at some point of the code.
type whereabouts struct {
	home      machine.Place
	saved     bool // it is at home
	spilled   bool // its home is a slot of scratch that it has borrowed
	register  machine.Register
	preferred machine.Register // where the next iteration expects it
	next      int32            // the position in the order of its next use
	store     int32            // one more than the index of its first store
}

// allocator gives registers to values. When none is free it takes the one whose
// value is needed furthest ahead, and a cell that a value was read from or
// stored to serves to bring it back.
type allocator struct {
	*plan
	flow      *flow
	loop      machine.Loop
	values    []whereabouts
	holds     []ir.Ref // by register
	now       int32
	freeSlots []int32
	nextStore []int32  // like whereabouts.store, for the value of each store
	replaces  []ir.Ref // the Var that each store overwrites
	carried   []ir.Store
}

func allocate(p *plan, f *flow, order []ir.Ref, vector bool) machine.Loop {
	a := allocator{plan: p, flow: f, loop: machine.Loop{Vector: vector, Stride: 1}}
	if vector {
		a.loop.Stride = p.Lanes
	}
	a.loop.Body = make([]machine.Instruction, 0, 3*len(order)/2+len(f.Stores))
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
	a.values, a.holds = make([]whereabouts, len(g.Nodes)), slices.Repeat([]ir.Ref{noValue}, a.Registers)
	a.nextStore, a.replaces = make([]int32, len(g.Stores)), slices.Repeat([]ir.Ref{noValue}, len(g.Stores))
	storeAt := a.flow.storeAt
	for i := range g.Nodes {
		n, v := &g.Nodes[i], &a.values[i]
		*v = whereabouts{register: noRegister, preferred: noRegister, next: never, saved: n.Op <= ir.Var}
		switch n.Op {
		case ir.Const:
			v.home = machine.Place{Cell: ir.Cell{Array: machine.ScratchArray, Index: a.constantAt[n.Bits]}, Wide: a.ConstantCells > 1}
		case ir.Var:
			v.home = machine.Place{Cell: n.Cell(), Wide: a.loop.Vector && !n.Uniform}
			if s, ok := storeAt[n.Cell()]; ok {
				a.replaces[s] = ir.Ref(i)
			}
		}
	}
	for i, s := range slices.Backward(g.Stores) {
		a.nextStore[i], a.values[s.Value].store = a.values[s.Value].store, int32(i+1)
	}
	for i := range g.Nodes {
		r, at := ir.Ref(i), machine.Register(len(a.carried))
		if !g.Nodes[r].Carried || len(a.flow.edges.Users(r)) == 0 || len(a.carried) >= a.Registers/2 {
			continue
		}
		s := g.Stores[storeAt[g.Source(g.Nodes[r].Cell())]]
		a.carried = append(a.carried, s)
		a.values[s.Value].preferred, a.values[s.Value].next = at, end
		a.bind(r, at)
		a.loop.Before = append(a.loop.Before, loading(at, a.values[r].home, r))
	}
}

func loading(dst machine.Register, from machine.Place, value ir.Ref) machine.Instruction {
	return machine.Instruction{Op: machine.Load, Dst: dst, Src: [3]machine.Register{machine.InMemory}, Place: from, Value: value}
}

func (a *allocator) emit(in machine.Instruction) { a.loop.Body = append(a.loop.Body, in) }

func (a *allocator) bind(r ir.Ref, at machine.Register) { a.values[r].register, a.holds[at] = at, r }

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
func (a *allocator) take(keep uint32) machine.Register {
	victim, furthest := noRegister, int64(-1)
	for i, r := range a.holds {
		if keep>>i&1 != 0 {
			continue
		}
		if r == noValue {
			return machine.Register(i)
		}
		distance := int64(a.values[r].next - a.now)
		if a.values[r].saved {
			distance *= 3 // it costs no store
		}
		if distance > furthest {
			victim, furthest = machine.Register(i), distance
		}
	}
	r := a.holds[victim]
	if v := &a.values[r]; !v.saved {
		pair := a.flow.Nodes[r].Pair
		v.home, v.saved, v.spilled = machine.Place{Cell: ir.Cell{Array: machine.ScratchArray, Index: a.slot()}, Wide: a.loop.Vector || pair}, true, true
		a.emit(machine.Instruction{Op: machine.Store, Pair: pair, Src: [3]machine.Register{victim}, Place: v.home, Value: r})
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
	size := a.loop.Stride
	if a.flow.paired {
		size = 2
	}
	a.loop.Spills += size
	return int32(a.firstSpill + a.loop.Spills - size)
}

// fetch returns the register of r, loading it if need be.
func (a *allocator) fetch(r ir.Ref, keep uint32) machine.Register {
	v := &a.values[r]
	if v.register == noRegister {
		a.bind(r, a.take(keep))
		load := loading(v.register, v.home, r)
		load.Pair = a.flow.Nodes[r].Pair
		a.emit(load)
	}
	return v.register
}

func (a *allocator) compute(r ir.Ref, following [3]int32) {
	n := &a.flow.Nodes[r]
	operands := n.Operands()
	in := machine.Instruction{Op: n.Op, Pair: n.Pair, Immediate: uint8(n.Index)}
	if n.Op == ir.Gather {
		in.Place = machine.Place{Cell: ir.Cell{Array: machine.ScratchArray, Index: int32(a.firstSpill - widestVector)}, Wide: a.loop.Vector}
	}
	// One operand may stay in memory: the one least worth having in a register.
	folded, keep := -1, uint32(0)
	for j, arg := range operands {
		v := &a.values[arg]
		repeated := slices.Index(operands, arg) != j || slices.Contains(operands[j+1:], arg)
		switch {
		case v.register != noRegister:
			keep |= 1 << v.register
		case !repeated && a.Folds(n.Op, j, v.home, a.loop.Vector || n.Pair) && (folded < 0 || following[j] > following[folded]):
			folded = j
		}
	}
	for j, arg := range operands {
		if j == folded {
			in.Src[j], in.Place, in.Value = machine.InMemory, a.values[arg].home, arg
		} else {
			in.Src[j] = a.fetch(arg, keep)
			keep |= 1 << in.Src[j]
		}
	}
	for j, arg := range operands {
		a.values[arg].next = following[j]
	}
	in.Dst = a.destination(r, &in, keep)
	a.emit(in)
	for _, arg := range operands {
		a.retire(arg)
	}
	a.bind(r, in.Dst)
}

// destination picks the register for r, which is best one that an operand has just left.
func (a *allocator) destination(r ir.Ref, in *machine.Instruction, sources uint32) machine.Register {
	operands := a.flow.Nodes[r].Operands()
	free := func(at machine.Register) bool {
		return at >= 0 && (a.holds[at] == noValue || a.values[a.holds[at]].next == never)
	}
	reusable := in.Src[:len(operands)]
	if in.Op == ir.Reduce || a.Accumulates && (a.loop.Vector || in.Pair) && len(operands) == 3 && in.Op != ir.Blend {
		if reusable = reusable[2:]; slices.Contains(in.Src[:2], reusable[0]) {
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
			to := machine.Place{Cell: a.flow.Stores[i].Cell, Wide: a.loop.Vector}
			a.emit(machine.Instruction{Op: machine.Store, Src: [3]machine.Register{at}, Place: to, Value: r})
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
	var moves, loads []machine.Instruction
	reload := func(dst machine.Register) {
		s := a.carried[dst]
		loads = append(loads, loading(dst, machine.Place{Cell: s.Cell}, s.Value))
	}
	for i, s := range a.carried {
		switch dst, src := machine.Register(i), a.values[s.Value].register; src {
		case dst:
		case noRegister:
			reload(dst)
		default:
			moves = append(moves, machine.Instruction{Op: machine.Move, Dst: dst, Src: [3]machine.Register{src}})
		}
	}
	for len(moves) > 0 {
		i := slices.IndexFunc(moves, func(m machine.Instruction) bool {
			return !slices.ContainsFunc(moves, func(other machine.Instruction) bool { return other.Src[0] == m.Dst })
		})
		if i >= 0 {
			a.emit(moves[i])
		} else { // a cycle, which memory breaks
			i = 0
			reload(moves[0].Dst)
		}
		moves = slices.Delete(moves, i, i+1)
	}
	a.loop.Body = append(a.loop.Body, loads...)
}
