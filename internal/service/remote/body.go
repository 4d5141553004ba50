package remote

import (
	"fmt"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// body is a simulated plant, however it talks to the service.
type body struct {
	problem  *problem.Problem
	model    *model.Model
	sim      *sim.Plant
	channels []string
	names    []string // of the inputs
	inputs   []float64
}

// Check says why a problem cannot be simulated.
func Check(p *problem.Problem) error {
	if p.Loop == nil || p.Simulation == nil {
		_, err := p.Simulate() // it names the missing section
		return err
	}
	return nil
}

func newBody(p *problem.Problem) (*body, error) {
	if err := Check(p); err != nil {
		return nil, err
	}
	simulated, err := sim.NewPlant(*p.Simulation)
	if err != nil {
		return nil, err
	}
	m := p.Loop.Control.Model
	return &body{problem: p, model: m, sim: simulated, channels: simulated.Channels(), names: m.Inputs(), inputs: slices.Clone(p.Service.Safe)}, nil
}

// Period returns the wall-clock time of a step, at so many times real time.
func (b *body) Period(speed float64) time.Duration {
	seconds := b.problem.Service.Period.Seconds()
	if seconds == 0 {
		seconds = b.problem.Loop.Control.Dt
	}
	return max(time.Duration(min(seconds/speed, 1e8)*float64(time.Second)+0.5), time.Microsecond)
}

// Time returns the plant's time.
func (b *body) Time() float64 { return b.sim.Time() }

// True returns the true value of a state or a parameter, or an input as applied.
func (b *body) True(name string) float64 {
	switch v, _ := b.model.Lookup(name); v.Kind {
	case model.State:
		return b.sim.State()[v.Index]
	case model.Input:
		return b.inputs[v.Index]
	default:
		return b.sim.Parameter(v)
	}
}

// values shows the first few states and inputs.
func (b *body) values() (line string) {
	const shown = 4
	for _, names := range [][]string{b.model.States(), b.names} {
		for _, name := range names[:min(len(names), shown)] {
			line += fmt.Sprintf("  %s = %-7s", name, short(b.True(name)))
		}
		if len(names) > shown {
			line += " ..."
		}
	}
	return line
}
