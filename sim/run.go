package sim

import (
	"fmt"
	"math"
	"time"

	"github.com/proxmpc/proxmpc/mpc"
)

// Run simulates the closed loop, and scores it. Failed steps and broken limits
// are part of the result. The error is for a wrong Config, or a plant that
// breaks down; the result then covers the steps that it completed, if any.
func Run(c Config) (*Result, error) {
	loop, err := mpc.NewLoop(c.Loop)
	if err != nil {
		return nil, err
	}
	plant, err := NewPlant(c)
	if err != nil {
		return nil, err
	}
	score, err := newScore(&c, loop, plant)
	if err != nil {
		return nil, err
	}
	r := &runner{
		config: &c, plant: plant, loop: loop, score: score,
		held: make([]float64, len(plant.idle)), began: time.Now(),
	}
	repeats := max(c.Repeat, 1)
	r.heap.resume()
	for repeat := 0; repeat < repeats && err == nil; repeat++ {
		loop.Reset()
		plant.Reset()
		err = r.run(repeat, repeats)
	}
	r.heap.pause()

	result := score.finish()
	if result != nil {
		result.IntegrationError = compareIntegrators(&c.Loop.Control, plant, result.Trace)
	}
	if err == nil && r.heap.count > 0 {
		result.Allocations, err = audit(c)
	}
	if err != nil {
		return result, err
	}
	if c.Progress != nil {
		c.Progress(repeats*c.Steps, repeats*c.Steps)
	}
	return result, nil
}

// runner goes through the closed loop. It allocates only while heap is paused.
type runner struct {
	config *Config
	plant  *Plant
	loop   *mpc.Loop
	score  *score
	heap   heapCounter
	held   []float64 // the last action

	began    time.Time
	reported time.Duration
}

// acts reports whether the loop has anything to go on.
func acts(loop *mpc.Loop, arrived bool) bool { return arrived || loop.Filter() != nil }

// run goes through the loop once. Repeats are all alike, so only the first is scored.
func (r *runner) run(repeat, repeats int) error {
	micros := r.score.Trace.Micros
	copy(r.held, r.plant.idle)
	for k := range r.config.Steps {
		m, arrived := r.plant.Measure()
		action, spent := mpc.Action{Status: mpc.Refused}, math.NaN()
		var err error
		if acts(r.loop, arrived) {
			before := time.Since(r.began)
			action, err = r.loop.Step(m)
			after := time.Since(r.began)
			spent = float64(after-before) / float64(time.Microsecond)
			copy(r.held, action.Inputs)
			r.report(after, repeat*r.config.Steps+k, repeats*r.config.Steps)
		}
		if repeat == 0 || spent < micros[k] {
			micros[k] = spent
		}
		if repeat == 0 {
			if err != nil || action.Status == mpc.Infeasible {
				r.score.noteTrouble(k, action, err, &r.heap)
			}
			r.score.noteDecision(k, m, action, !math.IsNaN(spent))
		}
		if err := r.plant.Advance(r.held); err != nil {
			return err
		}
		if repeat == 0 && !r.score.noteOutcome(k) {
			return fmt.Errorf("the cost is not finite in step %d, at t = %.6g: the plant has run away, or a target or a signal has no value", k, m.T)
		}
	}
	return nil
}

func (r *runner) report(now time.Duration, done, total int) {
	if r.config.Progress != nil && now-r.reported >= 100*time.Millisecond {
		r.heap.pause()
		r.config.Progress(done, total)
		r.reported = now
		r.heap.resume()
	}
}
