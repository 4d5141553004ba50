package beam

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// outlook is the part of the cost ahead that the relaxed problem leaves out: what
// each input's phase has in store. An input that has just paid for a start, or is
// locked on through dear hours, is then compared fairly with one that is not.
//
// It is a dynamic program for each input alone, in which a stage at a level costs
// what the Lagrangian's slope says.
type outlook struct {
	tables []prospects // by input; empty unless it has levels and restrained switches
	stages int
}

// prospects has an entry for each stage and level.
type prospects struct {
	rule   *rules.Rule
	levels int
	free   []float64 // the least cost from the stage on, for an input that may switch
	held   []float64 // the cost of staying at the level from the stage to the end
}

func (o *outlook) allocate(r *rules.Rules, stages int) {
	o.tables = make([]prospects, len(r.Inputs))
	for i := range r.Inputs {
		if in := &r.Inputs[i]; in.Levels != nil && in.Switches {
			size := (stages + 1) * len(in.Modes)
			o.tables[i] = prospects{in, len(in.Modes), make([]float64, size), make([]float64, size)}
		}
	}
}

func (o *outlook) compute(r *rules.Rules, m *lq.Model) {
	o.stages = len(m.Stages)
	for i := range o.tables {
		t, in, j := &o.tables[i], &r.Inputs[i], m.States+i
		clear(t.free[o.stages*t.levels:])
		clear(t.held[o.stages*t.levels:])
		for k := o.stages - 1; k >= 0 && t.levels > 0; k-- {
			s := &m.Stages[k]
			stage := func(v float64) float64 {
				return s.Gradient[i]*(v-s.Value[j]) + m.L1[i]*(math.Abs(v)-math.Abs(s.Value[j]))
			}
			for l := range in.Modes {
				now, least := &in.Modes[l], math.Inf(1)
				for to := range in.Modes {
					next := &in.Modes[to]
					if to == l || r.Ranges[i].Lower <= next.Lo && next.Lo <= r.Ranges[i].Upper {
						phase, charge, _ := in.Next(rules.Phase{Class: int32(now.Class), On: now.On}, next)
						least = min(least, charge+stage(next.Lo)+o.from(i, k+1, to, phase))
					}
				}
				at := k*t.levels + l
				t.free[at], t.held[at] = least, t.held[at+t.levels]+stage(now.Lo)+now.Price
			}
		}
	}
}

// from returns the cost from stage k on for input i, in a phase at some level.
func (o *outlook) from(i, k, level int, p rules.Phase) float64 {
	t := &o.tables[i]
	if t.levels == 0 {
		return 0
	}
	then := min(k+t.rule.Held(p), o.stages)*t.levels + level
	return t.held[k*t.levels+level] - t.held[then] + t.free[then]
}
