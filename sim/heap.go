package sim

import (
	"runtime"
	"sync"

	"github.com/proxmpc/proxmpc/mpc"
)

// heapCounter counts the whole program's allocations, between resume and pause.
// Each call stops the world, so Run keeps them away from the steps that it
// times: it counts over the whole run, where 0 proves that no step allocated.
type heapCounter struct {
	stats runtime.MemStats
	count uint64
}

func (h *heapCounter) resume() { runtime.ReadMemStats(&h.stats) }

func (h *heapCounter) pause() {
	before := h.stats.Mallocs
	runtime.ReadMemStats(&h.stats)
	h.count += h.stats.Mallocs - before
}

// auditing keeps two audits from counting each other, or both setting GOMAXPROCS.
var auditing sync.Mutex

// audit counts the allocations inside the steps, after a run in which something
// allocated. It replays the run on a new loop and counts each step. A step's own
// allocations come again in every replay and those of other goroutines do not,
// so each step's least count is its own. If the first replay is not clean, the
// others run on one processor, where nothing else runs beside a step.
func audit(c Config) (total uint64, err error) {
	const replays = 4
	auditing.Lock()
	defer auditing.Unlock()
	least := make([]uint64, c.Steps)
	for k := range least {
		least[k] = ^uint64(0)
	}
	for replay := range replays {
		if replay == 1 {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		}
		if total, err = countSteps(c, least); err != nil || total == 0 {
			break
		}
	}
	return total, err
}

// countSteps lowers each step's least count by one replay, and returns their sum.
func countSteps(c Config, least []uint64) (total uint64, err error) {
	loop, err := mpc.NewLoop(c.Loop)
	if err != nil {
		return 0, err
	}
	plant, err := NewPlant(c)
	if err != nil {
		return 0, err
	}
	held := append([]float64{}, plant.idle...)
	heap := new(heapCounter)
	runtime.GC() // or the collection that the building set off would end inside a long first step, in every replay
	runtime.Gosched()
	for k := range least {
		m, arrived := plant.Measure()
		counted := least[k] > 0
		if heap.count = 0; counted {
			heap.resume()
		}
		if acts(loop, arrived) {
			action, _ := loop.Step(m) // the timed run has noted any failure
			copy(held, action.Inputs)
		}
		if counted {
			heap.pause()
		}
		least[k] = min(least[k], heap.count)
		total += least[k]
		if err := plant.Advance(held); err != nil {
			return 0, err
		}
	}
	return total, nil
}
