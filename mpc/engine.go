package mpc

import (
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/ode"
)

// Engine is what evaluates a controller's model. It prints as its word in reports.
type Engine string

// The engines.
const (
	// Native is machine code, made when the controller is built.
	Native Engine = "native"
	// Generated is the Go that `controller gen` wrote. It runs where there is no machine code.
	Generated Engine = "generated"
	// Interpreter runs anywhere, and is about five times slower.
	Interpreter Engine = "interpreter"
	// Functions is the Go functions of a model from model.FromFuncs.
	Functions Engine = "functions"
)

// Engine returns the engine in use. A system that gives no executable memory
// falls back from Native without an error, and this is how to find out.
func (c *Controller) Engine() Engine {
	if c.config.Model == nil {
		return ""
	}
	switch def := plant.Of(c.config.Model); {
	case !def.Symbolic():
		return Functions
	case program.Native():
		return Native
	case def.Unrolls(c.config.Substeps) && c.config.Integrator != ode.Implicit:
		return Generated
	}
	return Interpreter
}
