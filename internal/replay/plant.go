package replay

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/adaptive"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/model"
)

// Spec says what a replay computes.
type Spec struct {
	Model      *model.Model
	Parameters []float64 // the value of every parameter that does not vary
	// Vary lists the values that each run gives, then any states. A value is a
	// parameter, or an input, which stands for a dead time that is no parameter.
	Vary []model.Variable
	// Delays maps an input to the place in Vary of its dead time, if that varies.
	Delays  map[int]int
	Outputs []model.Variable // states and signals
	// Directions is how many of Vary, from the end, get derivatives. That of a state is by its first value.
	Directions int
	// Faint says that the outputs may magnify what is left of a state that has died away.
	Faint bool
	// Long says that runs will be long enough to repay more time spent compiling.
	Long bool
}

// Plant is a compiled Spec. It is read-only, and runners may share it.
type Plant struct {
	Spec
	states, inputs, values int

	programs *programs // nil for a model of Go functions
}

// The held array has the time since the origin and the origin. Then come the
// inputs at the origin, their slopes, and the values that vary.
const (
	elapsedCell = iota
	originCell
	inputCells
)

// parts returns the three lists in a held array.
func parts[T any](p *Plant, held []T) (inputs, slopes, values []T) {
	return held[inputCells:][:p.inputs], held[inputCells+p.inputs:][:p.inputs], held[inputCells+2*p.inputs:]
}

func (p *Plant) heldCells() int { return inputCells + 2*p.inputs + p.values }

// Compile prepares a Spec.
func Compile(s Spec) *Plant {
	p := &Plant{Spec: s, states: len(s.Model.States()), inputs: len(s.Model.Inputs())}
	for _, v := range s.Vary {
		if v.Kind != model.State {
			p.values++
		}
	}
	if def := plant.Of(s.Model); def.Symbolic() {
		p.programs = compile(p, def)
	}
	return p
}

// peakShare is the share of its peak below which a state's own digits no longer matter.
func (p *Plant) peakShare() float64 {
	if p.Faint || slices.ContainsFunc(p.Outputs, func(v model.Variable) bool { return v.Kind == model.Signal }) {
		return 1e-9 // a signal may be a logarithm
	}
	return 1e-3
}

// delayedBy reports whether direction j is the dead time of an input.
func (p *Plant) delayedBy(input, j int) bool {
	place, varies := p.Delays[input]
	return varies && place == p.place(j)
}

// place returns where in Vary direction j is.
func (p *Plant) place(j int) int { return len(p.Vary) - p.Directions + j }

// equations returns the system to integrate, and what computes the outputs of a table. Both read held.
func (p *Plant) equations(held []float64) (system adaptive.System, output func(dst, table []float64)) {
	if p.programs != nil {
		system, output = p.programs.equations(held, p.states)
	} else {
		system, output = newFunctions(p, held).equations()
	}
	system.States, system.Directions = p.states, p.Directions
	return system, output
}
