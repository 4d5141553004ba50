package native

import (
	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
)

// unit is a kind of execution unit.
type unit uint8

const (
	multiplier unit = iota
	adder
	divider
	loader
	storer
	units
)

// demand returns the unit that op needs, and for how many half cycles.
func demand(op ir.Op) (unit, int32) {
	switch op {
	case ir.Mul, ir.MulAdd, ir.MulSub, ir.NegMulAdd:
		return multiplier, 1
	case ir.Div:
		return divider, 10
	case ir.Sqrt:
		return divider, 17
	case machine.Store:
		return storer, 2
	}
	return adder, 1
}

// The processor that simulate has in mind. The figures need only be near enough to rank schedules.
const (
	decodedPerCycle = 5
	lookahead       = 64 // instructions past the oldest that has not started
	loadLatency     = 7
	storeLatency    = 3
	cyclesPerEntry  = 0.04 // of two schedules that are as fast, the shorter is the better
)

// calendar holds, for each cycle, the halves of it for which each unit is taken.
type calendar [][units]uint8

// book takes a unit at the first time from cycle on that it is free, and returns that time.
func (c *calendar) book(u unit, cycle, halves int32) int32 {
	start := int32(-1)
	for ; halves > 0; cycle++ {
		for int(cycle) >= len(*c) {
			*c = append(*c, [units]uint8{})
		}
		if taken := &(*c)[cycle][u]; *taken < 2 {
			share := min(halves, 2-int32(*taken))
			*taken, halves = *taken+uint8(share), halves-share
			if start < 0 {
				start = cycle
			}
		}
	}
	return start
}

// simulate estimates the cycles of one pass through code, on a processor that runs it out of order.
func simulate(code []machine.Instruction, values int, weight int32) float64 {
	passes := 1
	if len(code) < 8*lookahead {
		passes = 3 // a short body overlaps with the next pass
	}
	var (
		busy         = make(calendar, 0, passes*len(code))
		known        [32]int32
		started      [lookahead]int32
		stored       = make([]int32, values)
		decoded, end int32 // decoded is in slots
		count        int
	)
	for range passes {
		clear(stored)
		for i := range code {
			in := &code[i]
			decoded = max(decoded+1, started[count%lookahead]*decodedPerCycle)
			t := decoded / decodedPerCycle
			sources := in.Src[:1]
			if in.Op < ir.Ops {
				sources = in.Src[:in.Op.Arity()]
			}
			if in.Op == ir.Reduce {
				sources = sources[2:] // as if the branch were taken
			}
			for _, r := range sources {
				if r == machine.InMemory {
					t = max(t, busy.book(loader, max(decoded/decodedPerCycle-loadLatency, stored[in.Value]), weight)+loadLatency)
				} else {
					t = max(t, known[r])
				}
			}
			if in.Op != machine.Load && in.Op != machine.Move {
				u, halves := demand(in.Op)
				t = busy.book(u, t, halves*weight)
			}
			started[count%lookahead] = t
			count++
			switch in.Op {
			case machine.Store:
				stored[in.Value] = t + storeLatency
			case machine.Load, machine.Move:
				known[in.Dst] = t
			default:
				known[in.Dst] = t + in.Op.Latency()
			}
			end = max(end, t)
		}
	}
	return float64(end)/float64(passes) + cyclesPerEntry*float64(len(code))
}
