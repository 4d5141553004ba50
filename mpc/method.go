package mpc

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/solver/quasinewton"
	"github.com/proxmpc/proxmpc/internal/solver/shoot"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
	"github.com/proxmpc/proxmpc/model"
)

// Method is how a controller finds its plan.
type Method uint8

// The methods.
const (
	// DefaultMethod is QuasiNewton for a large plant that is smooth and not unstable at
	// its targets, if only its inputs have limits and each has a weight. Otherwise it is Riccati.
	DefaultMethod Method = iota
	// Riccati factors the problem stage by stage. It serves every problem, in
	// time that grows with the cube of the states, and memory with their square.
	Riccati
	// QuasiNewton learns the curvature from adjoint gradients, in time and memory linear
	// in the plant. It takes no switching inputs, scenarios or kinks, tries one start
	// only, and is slow on a plant that is unstable, or with many limits on states.
	QuasiNewton
)

// String returns the method's word in a problem file.
func (m Method) String() string {
	return [...]string{"default", "riccati", "quasi-newton", "unknown"}[min(m, QuasiNewton+1)]
}

const (
	// From largePlant states on, the quasi-Newton method's first step is several times as quick as the Riccati
	// method's, and so is its worst, unless the factors keep for good. See BenchmarkMethods. A terminal cost makes the
	// first step cubic with either method, and takes this one more iterations, so it doubles that size.
	largePlant = 300
	// mostGrowth is the most that a plant may amplify a disturbance over the horizon, for that method to be the default.
	mostGrowth = 10
	// quasiNewtonIterations is its default MaxIterations. It takes many, and each is cheap.
	quasiNewtonIterations = 2000
)

// Method returns the method in use, which is never DefaultMethod once the controller is built.
func (c *Controller) Method() Method {
	switch {
	case c.large != nil:
		return QuasiNewton
	case c.local != nil:
		return Riccati
	}
	return DefaultMethod
}

// method refuses what the method asked for cannot serve, as far as the Config shows it.
func (c *checker) method(cfg Config) {
	switch {
	case cfg.Method > QuasiNewton:
		c.fail("Method", -1, "there is no method %d", cfg.Method)
	case cfg.Method != QuasiNewton:
	case len(cfg.Scenarios) > 1:
		c.fail("Method", -1, "the quasi-Newton method cannot plan for scenarios; use `riccati`")
	case (&checker{model: c.model}).rulebook(cfg).switches:
		c.fail("Method", -1, "the quasi-Newton method cannot plan inputs that switch, and takes no regularizer but l1; use `riccati`")
	}
}

// tryQuasiNewton makes the quasi-Newton solver the controller's, if it was asked for or suits the plant.
// iterations is the MaxIterations that was asked for, or 0.
func (c *Controller) tryQuasiNewton(d shoot.Definition, settings sqp.Settings, iterations int) error {
	asked := c.config.Method == QuasiNewton
	if !asked && (c.config.Method != DefaultMethod || !c.suitsQuasiNewton()) {
		return nil
	}
	if iterations == 0 {
		settings.MaxIterations = quasiNewtonIterations
	}
	if log := c.config.Log; log != nil {
		settings.Observe = func(it sqp.Iteration) {
			step := describe(it)
			step.Curvature = QuasiNewton.String()
			log(step)
		}
	}
	s := quasinewton.New(d, settings)
	if s == nil && asked {
		return configError("Method", -1, "the quasi-Newton method needs smooth equations, and would stall at the kink of an `abs`, `max` or `min` in these; use `riccati`")
	}
	if s == nil {
		return nil
	}
	if c.bindProblem(s.Shooter, d.DataRows); asked || s.Growth(c.targetPoint()) <= mostGrowth {
		c.solver, c.large, c.config.MaxIterations = s, s, settings.MaxIterations
	}
	return nil
}

// suitsQuasiNewton reports whether the problem is large, and has nothing that makes that method slow or its
// status less sure. The inputs' weights are what bounds the gain that a converged plan has left.
func (c *Controller) suitsQuasiNewton() bool {
	cfg, def := &c.config, c.plant.def
	if c.plant.nx < largePlant || cfg.TerminalCost && c.plant.nx < 2*largePlant || !def.Symbolic() || c.switching.rules != nil || len(cfg.Scenarios) > 1 ||
		cfg.Grid != nil || cfg.Moves != 0 || cfg.Until != 0 || len(cfg.RateLimits)+len(cfg.TerminalLimits) > 0 {
		return false
	}
	if slices.ContainsFunc(c.variables[model.Input], func(v variable) bool { return v.configured.weights.stage == 0 }) {
		return false
	}
	return !slices.ContainsFunc(cfg.Limits, func(l Limit) bool {
		id, _ := cfg.Model.Lookup(l.Name) // Validate has found it
		return id.Kind != model.Input || l.Soft()
	}) && !rough(def.Spec().Graph)
}

// rough reports whether some equations have a kink or a jump, or a root, whose slope may be infinite.
func rough(g *expr.Graph) bool {
	for n := range g.Len() {
		switch d := g.Def(expr.Node(n)); d.Op {
		case expr.Abs, expr.Min, expr.Max, expr.Select, expr.Sqrt:
			return true
		case expr.Pow:
			if power, fixed := g.Constant(d.B); !fixed || power < 1 {
				return true
			}
		}
	}
	return false
}

// targetPoint returns the solver's z at the configured targets.
func (c *Controller) targetPoint() []float64 {
	z := make([]float64, c.problem.Size)
	for kind := model.State; kind <= model.Input; kind++ {
		for _, v := range c.variables[kind] {
			z[v.output] = v.configured.hard.clamp(v.configured.value)
		}
	}
	return z
}
