package mpc

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/model"
)

// timeSlack is the share of a time step within which two times count as equal.
const timeSlack = 1e-6

type interval struct{ min, max float64 }

var open = interval{math.Inf(-1), math.Inf(1)}

func (i interval) clamp(v float64) float64 { return max(i.min, min(i.max, v)) }

type weights struct{ stage, terminal, rate float64 }

func (w weights) list() [3]float64 { return [...]float64{w.stage, w.terminal, w.rate} }

// setting is what can change about a variable at run time.
type setting struct {
	value      float64 // the target, or the value of a parameter
	overridden bool    // value replaces the path
	weights    weights
	hard, soft interval
	// What was set at run time stays so when the configuration is edited.
	ownWeights [3]bool
	ownLimits  bool
}

// variable is a state, input, signal or parameter, as the controller sees it.
type variable struct {
	id   model.Variable
	name string
	setting
	configured setting

	path     func(t float64) float64
	forecast forecast // comes before path and value
	stale    bool     // the solver's row of values is out of date
	shift    float64  // what that row has added to it

	relative bool // path reads the state at the start of the horizon
	varied   bool // a scenario gives it a value

	price, terminalPrice  float64
	softPrice, softWeight float64
	rateLimit, endLimit   interval

	declared, rated, hasHard bool
	// Its places in the solver, or none.
	output, rateOutput, dataRow       int
	hardRow, softRow, rateRow, endRow int
}

// at returns the target, or the value of a parameter, at time t.
func (v *variable) at(t, dt float64) float64 {
	if value, ok := v.forecast.at(t, dt); ok {
		return value
	}
	if v.path != nil && !v.overridden {
		return v.path(t)
	}
	return v.value
}

func (v *variable) moves() bool { return v.forecast.exists() || v.path != nil && !v.overridden }

// softened reports whether v has a soft limit.
func (v *variable) softened() bool { return v.softPrice > 0 || v.softWeight > 0 }

// tracked reports whether v can have a cost and a hard limit.
func (v *variable) tracked() bool {
	return v.output != none && (v.id.Kind != model.Signal || v.declared)
}

// changeable returns the limit that SetLimits changes: the hard one, unless
// only a soft one is configured.
func (v *variable) changeable() *interval {
	if v.softened() && !v.hasHard {
		return &v.soft
	}
	return &v.hard
}

// schedule fills the solver's rows of times, targets and outside signals, for a
// horizon that starts at t. After a move of one step, it evaluates only the new end.
func (c *Controller) schedule(t float64) {
	l, dt := &c.layout, c.config.Dt
	times := c.plant.data[0][:l.stages+1]
	stepped := l.even() && math.Abs(t-times[1]) <= 1e-3*timeSlack*dt
	for k, start := range l.starts {
		times[k] = t + start*dt
	}
	c.repeat(c.plant.data[0])
	for i, shift := range c.shift {
		if v := &c.variables[model.Input][i]; v.shift != shift {
			v.shift, v.stale, c.revised = shift, true, true
		}
	}
	for _, v := range c.scheduled {
		if !v.stale && !v.moves() {
			continue
		}
		var row []float64
		if v.dataRow != none {
			row = c.plant.data[v.dataRow]
		} else {
			row = c.outputRow(c.problem.Target, v.output)
		}
		from := 0
		if stepped && !v.stale && !v.relative && !v.varied {
			from = copy(row, row[1:len(times)])
		}
		for k := from; k < len(times); k++ {
			row[k] = v.at(times[k], dt) + v.shift
		}
		c.repeat(row)
		for segment := 0; segment < len(c.scenarios) && v.varied; segment++ {
			if value := c.scenarios[segment].values[v.id.Index]; !math.IsNaN(value) {
				ocp.Fill(row[l.first(segment):][:len(times)], value)
			}
		}
		v.stale = false
	}
}

// repeat copies the first scenario's part of a row to the others.
func (c *Controller) repeat(row []float64) {
	for segment := 1; segment < len(c.scenarios); segment++ {
		copy(row[c.layout.first(segment):], row[:c.layout.stages+1])
	}
}
