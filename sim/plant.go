package sim

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/transit"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
)

// Plant is a simulated plant with its sensors. Its steps do not allocate. It is
// not safe for concurrent use.
type Plant struct {
	model     *model.Model
	dt, delay float64
	start     []float64
	idle      []float64 // the inputs that act until the first action arrives
	defaults  []float64 // the model's parameters

	// Each of these is paired with the index of its state or parameter.
	disturbances []indexed[Disturbance]
	kicks        []indexed[Kick]
	parameters   []indexed[Parameter]

	evaluator *model.Evaluator
	stepper   *ode.Stepper  // nil if adaptive is not
	adaptive  *ode.Adaptive // nil if stepper is not

	sensors
	line    *transit.Line
	origin  float64 // the time of step 0
	steps   int
	x       []float64
	applied []float64 // the inputs that acted when the last step began
	reached []float64 // the state when it ended, before the disturbances
	next    []float64
	signals []float64
}

type indexed[T any] struct {
	index int
	item  T
}

// sensors turns the plant's values into measurements.
type sensors struct {
	channels []string
	read     []model.Variable
	noise    []float64
	fitted   []bool // false for an outside signal that is not measured
	seed     uint64
	drop     float64

	source  *rand.PCG
	random  *rand.Rand
	values  []float64
	present []bool
}

// NewPlant returns the plant of c, at step 0. It builds no controller. Its error
// joins a [*model.ConfigError] for each fault.
func NewPlant(c Config) (*Plant, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	m, dt := c.Loop.Control.Model, c.Loop.Control.Dt
	vector := func(names []string) []float64 { return make([]float64, len(names)) }
	p := &Plant{
		model: m, dt: dt, delay: c.Delay, evaluator: m.NewEvaluator(), idle: firstGuess(&c.Loop.Control),
		start: vector(m.States()), x: vector(m.States()), reached: vector(m.States()), next: vector(m.States()),
		applied: vector(m.Inputs()), signals: vector(m.Signals()),
	}
	copy(p.start, c.Start)
	p.defaults = slices.Clone(p.evaluator.Parameters())
	p.line = transit.New(len(p.idle), p.delay, dt)
	p.addEvents(&c)
	p.addSensors(&c)
	if err := p.addIntegrator(&c); err != nil {
		return nil, configError("Integrator", -1, err.Error())
	}
	p.Reset()
	return p, nil
}

// firstGuess is each input's target, moved into its limits.
func firstGuess(c *mpc.Config) []float64 {
	inputs := c.Model.Inputs()
	u := make([]float64, len(inputs))
	for _, cost := range c.Costs {
		if i := slices.Index(inputs, cost.Name); i >= 0 {
			if u[i] = cost.Target; cost.Path != nil {
				u[i] = cost.Path(0)
			}
		}
	}
	for _, limit := range c.Limits {
		if i := slices.Index(inputs, limit.Name); i >= 0 {
			u[i] = min(max(u[i], limit.Min), limit.Max)
		}
	}
	return u
}

// variable looks up a name that has been checked.
func (p *Plant) variable(name string) model.Variable {
	v, _ := p.model.Lookup(name)
	return v
}

func (p *Plant) addEvents(c *Config) {
	for _, d := range c.Disturbances {
		p.disturbances = append(p.disturbances, indexed[Disturbance]{p.variable(d.Name).Index, d})
	}
	for _, k := range c.Kicks {
		p.kicks = append(p.kicks, indexed[Kick]{p.variable(k.Name).Index, k})
	}
	// The true parameters come last, so that they overrule a forecast.
	for _, o := range c.Loop.Control.Outside {
		if v := p.variable(o.Name); o.Path != nil && v.Kind == model.Param {
			p.parameters = append(p.parameters, indexed[Parameter]{v.Index, Parameter{o.Name, o.Path}})
		}
	}
	for _, q := range c.Parameters {
		p.parameters = append(p.parameters, indexed[Parameter]{p.variable(q.Name).Index, q})
	}
}

func (p *Plant) addSensors(c *Config) {
	s := &p.sensors
	s.channels, s.seed, s.drop, s.source = c.Loop.Channels(), c.Seed, c.Drop, new(rand.PCG)
	s.random = rand.New(s.source)
	n := len(s.channels)
	s.noise, s.values, s.present = make([]float64, n), make([]float64, n), make([]bool, n)
	for _, noise := range c.Noise {
		s.noise[slices.Index(s.channels, noise.Name)] = noise.Noise
	}
	for i, name := range s.channels {
		v := p.variable(name)
		differs := slices.ContainsFunc(c.Parameters, func(q Parameter) bool { return q.Name == name })
		s.read, s.fitted = append(s.read, v), append(s.fitted, v.Kind != model.Param || differs || s.noise[i] > 0)
	}
}

func (p *Plant) addIntegrator(c *Config) (err error) {
	switch substeps := max(c.Substeps, 1); {
	case p.model.Discrete():
		p.stepper, err = ode.NewStepper(p.evaluator, ode.Discrete, 1)
	case c.Integrator == RK4:
		p.stepper, err = ode.NewStepper(p.evaluator, ode.RK4, substeps)
	case c.Integrator == Implicit:
		p.stepper, err = ode.NewStepper(p.evaluator, ode.Implicit, substeps)
	default:
		p.adaptive, err = ode.NewAdaptive(p.evaluator, ode.AdaptiveConfig{})
	}
	return err
}

// Reset returns the plant to step 0.
func (p *Plant) Reset() {
	if p.model == nil {
		return
	}
	p.steps = 0
	copy(p.x, p.start)
	copy(p.evaluator.Parameters(), p.defaults)
	p.line.Reset(p.idle)
	p.setParameters()
}

// StartAt is like [Plant.Reset], and puts step 0 at time t from now on.
func (p *Plant) StartAt(t float64) {
	p.origin = t
	p.Reset()
}

func (p *Plant) setParameters() {
	for _, q := range p.parameters {
		p.evaluator.Parameters()[q.index] = q.item.Value(p.Time())
	}
}

// Channels returns the names of a measurement's values, which are the loop's.
func (p *Plant) Channels() []string { return slices.Clone(p.channels) }

// Steps returns how many steps the plant has taken.
func (p *Plant) Steps() int { return p.steps }

// Time returns the plant's time.
func (p *Plant) Time() float64 { return p.origin + float64(p.steps)*p.dt }

// State returns the true state. The slice is the plant's: do not change it.
func (p *Plant) State() []float64 { return p.x }

// Parameter returns the true value of a parameter, or NaN for anything else.
func (p *Plant) Parameter(v model.Variable) float64 {
	if v.Kind != model.Param || v.Index < 0 || v.Index >= len(p.defaults) {
		return math.NaN()
	}
	return p.evaluator.Parameters()[v.Index]
}

// value reads v from a state, inputs, and the signals that were last computed.
func (p *Plant) value(v model.Variable, x, u []float64) float64 {
	switch v.Kind {
	case model.State:
		return x[v.Index]
	case model.Input:
		return u[v.Index]
	case model.Signal:
		return p.signals[v.Index]
	}
	return p.Parameter(v)
}

// Measure returns what the sensors show now, noise included, and whether it
// gets through. A lost measurement has no channel present. Its slices are the
// plant's, and the next call overwrites them.
func (p *Plant) Measure() (m mpc.Measurement, arrived bool) {
	if p.model == nil {
		return mpc.Measurement{}, false
	}
	// Each step has a stream of its own, so nothing else changes its noise.
	p.source.Seed(scramble(p.seed), scramble(uint64(p.steps)))
	arrived = p.random.Float64() >= p.drop
	p.evaluator.Signals(p.signals, p.Time(), p.x, p.line.Acting)
	for i, v := range p.read {
		p.values[i] = p.value(v, p.x, p.line.Acting)
		if noise := p.random.NormFloat64(); p.noise[i] > 0 {
			p.values[i] += p.noise[i] * noise
		}
		p.present[i] = arrived && p.fitted[i]
	}
	return mpc.Measurement{T: p.Time(), Values: p.values, Present: p.present}, arrived
}

// scramble spreads neighboring numbers over all 64 bits.
func scramble(n uint64) uint64 {
	for range 2 {
		n = (n + 1) * 0x9e3779b97f4a7c15
		n ^= n >> 32
	}
	return n
}

// Advance sends the plant these inputs, and runs it for one step. If its state
// does not stay finite, the error says where, and the state is left as it was.
func (p *Plant) Advance(inputs []float64) error {
	if p.model == nil {
		return errors.New("sim: a Plant must come from NewPlant")
	}
	if len(inputs) != len(p.applied) || float.FirstNotFinite(inputs) >= 0 {
		return fmt.Errorf("sim: the plant needs %d finite inputs, and got %v", len(p.applied), slices.Clone(inputs))
	}
	t := p.Time()
	p.line.Send(t, inputs)
	if err := p.integrate(t); err != nil {
		return err
	}
	if err := p.disturb(t); err != nil {
		return err
	}
	p.steps++
	p.setParameters()
	return nil
}

// integrate sets reached to the state one step after t. An input that arrives
// within the step splits it, but a discrete plant takes it at the next.
func (p *Plant) integrate(t float64) (err error) {
	copy(p.reached, p.x)
	for from, end := t, t+p.dt; from < end && err == nil; {
		to := p.line.Stretch(from, end)
		if from == t {
			copy(p.applied, p.line.Acting)
		}
		dt := to - from
		if from == t && (to == end || p.model.Discrete()) {
			to, dt = end, p.dt
		}
		if p.adaptive != nil {
			err = p.adaptive.Integrate(p.reached, from, dt, p.line.Acting)
		} else {
			p.stepper.Step(p.reached, from, dt, p.reached, p.line.Acting)
		}
		from = to
	}
	if err != nil {
		if culprit := p.culprit(); culprit != "" {
			return p.breakdown(fmt.Errorf("it cannot be integrated%s (%w)", culprit, err))
		}
		return p.breakdown(fmt.Errorf("it cannot be integrated: %w", err))
	}
	if i := float.FirstNotFinite(p.reached); i >= 0 {
		hint := p.culprit()
		if hint == "" && !p.model.Discrete() {
			hint = "; if the equations are sound, take more substeps or the adaptive integrator"
		}
		return p.breakdown(fmt.Errorf("its state `%s` is no longer finite%s", p.model.States()[i], hint))
	}
	return nil
}

// culprit names what had no value when the step began, if anything.
func (p *Plant) culprit() string {
	values := p.evaluator.Parameters()
	if i := float.FirstNotFinite(values); i >= 0 {
		return fmt.Sprintf(", because the parameter `%s` is %g", p.model.Parameters()[i].Name, values[i])
	}
	fault, found := plant.Of(p.model).NewInspector().Inspect(p.Time(), p.x, p.applied, values)
	if found && !fault.Derivative {
		return fmt.Sprintf(", because the equation of `%s` has no finite value; guard any root, logarithm or division, as in sqrt(max(x, 0))", fault.Name)
	}
	return ""
}

// disturb sets the state to reached, plus the disturbances and kicks.
func (p *Plant) disturb(t float64) error {
	copy(p.next, p.reached)
	for _, d := range p.disturbances {
		p.next[d.index] += d.item.Add(p.steps, t)
	}
	for _, k := range p.kicks {
		if k.item.Step == p.steps {
			p.next[k.index] += k.item.Add
		}
	}
	if i := float.FirstNotFinite(p.next); i >= 0 {
		return p.breakdown(fmt.Errorf("the disturbance of `%s` is not finite", p.model.States()[i]))
	}
	copy(p.x, p.next)
	return nil
}

func (p *Plant) breakdown(cause error) error {
	return fmt.Errorf("the simulated plant broke down in step %d, at t = %.6g: %w", p.steps, p.Time(), cause)
}
