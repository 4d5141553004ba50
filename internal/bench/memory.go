package bench

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

// Memory is what a controller holds once it has taken a step, with its model, and the time to make one.
type Memory struct {
	Problem   string  `json:"problem"`
	Heap      int64   `json:"heap_bytes"`
	Code      int64   `json:"code_bytes"`   // in whole pages; -1 where the system does not say
	Load      float64 `json:"load_us"`      // reading and checking the file
	Construct float64 `json:"construct_us"` // mpc.New, with its machine code
}

func (m Memory) total() int64 { return m.Heap + max(m.Code, 0) }

// loader returns a new problem each time, so that no controller finds its programs already compiled.
type loader func() (*problem.Problem, error)

func (s *session) memory(ctx context.Context) error {
	s.say("memory")
	for _, name := range s.chosen(sampled) {
		if err := ctx.Err(); err != nil {
			return err
		}
		m, err := weigh(func() (*problem.Problem, error) { return problem.Load(s.file(name)) }, min(s.Repeat, 10))
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		s.report.Memory = append(s.report.Memory, m)
	}
	return nil
}

func weigh(load loader, repeats int) (Memory, error) {
	m := Memory{Load: math.Inf(1), Construct: math.Inf(1)}
	// These also fill the tables that a process makes once, which belong to no controller.
	for range repeats {
		if _, _, err := m.construct(load); err != nil {
			return m, err
		}
	}
	heap, code := held()
	controller, start, err := m.construct(load)
	if err != nil {
		return m, err
	}
	// A deadline that has passed keeps the step short. Its size does not matter, as no step allocates.
	if _, err := controller.StepBy(time.Now(), 0, start); err != nil {
		return m, err
	}
	m.Heap, m.Code = held()
	runtime.KeepAlive(controller)
	if m.Heap -= heap; code >= 0 {
		m.Code -= code
	}
	return m, nil
}

// construct returns a new controller and its plant's first state, and keeps the least times.
func (m *Memory) construct(load loader) (*mpc.Controller, []float64, error) {
	runtime.GC() // programs that are still in memory would be shared, not compiled
	began := time.Now()
	p, err := load()
	if err != nil {
		return nil, nil, err
	}
	loaded := time.Now()
	controller, err := p.NewController()
	m.Problem, m.Load, m.Construct = p.Name, min(m.Load, micros(loaded.Sub(began))), min(m.Construct, micros(time.Since(loaded)))
	return controller, p.Simulation.Start, err
}

// held returns the bytes of live heap and of machine code. Dead code is unmapped by cleanups that run after a
// collection, so it collects until that has stopped.
func held() (heap, code int64) {
	for quiet := 0; quiet < 3; {
		runtime.GC()
		time.Sleep(time.Millisecond)
		if now := mappedCode(); now == code {
			quiet++
		} else {
			code, quiet = now, 0
		}
	}
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc), code
}

// mappedCode returns the size of the executable pages that come from no file, or -1 on a system other than Linux.
func mappedCode() (total int64) {
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return -1
	}
	for line := range strings.Lines(string(maps)) {
		var from, to uint64
		if fields := strings.Fields(line); len(fields) == 5 && fields[1] == "r-xp" {
			if _, err := fmt.Sscanf(fields[0], "%x-%x", &from, &to); err == nil {
				total += int64(to - from)
			}
		}
	}
	return total
}
