package estimate

import (
	"slices"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// system is the model as a function of the unknowns z: the states, then the
// learned parameters.
type system struct {
	states, inputs, size int
	sensors              []sensor
	readsSignals         bool

	evaluator *model.Evaluator
	stepper   *ode.Stepper

	held     []float64 // the inputs, then the learned parameters
	signals  []float64
	jacobian []float64 // by states, inputs and learned parameters
}

func newSystem(c Config, l layout) (*system, error) {
	s := &system{
		states:       len(c.Model.States()),
		inputs:       len(c.Model.Inputs()),
		size:         len(l.unknowns),
		sensors:      l.sensors,
		readsSignals: slices.ContainsFunc(l.sensors, func(s sensor) bool { return s.Kind == model.Signal }),
		signals:      make([]float64, len(c.Model.Signals())),
	}
	s.held = make([]float64, s.inputs+len(l.learned))
	s.jacobian = make([]float64, max(s.states, len(s.signals))*(s.size+s.inputs))
	var err error
	if s.evaluator, err = c.Model.NewVaryingEvaluator(l.learned...); err != nil {
		return nil, configError("Learn", -1, err.Error())
	}
	if s.stepper, err = ode.NewStepper(s.evaluator, c.Integrator, c.Substeps); err != nil {
		return nil, configError("Integrator", -1, err.Error())
	}
	return s, nil
}

func (s *system) hold(z, inputs []float64) {
	copy(s.held, inputs[:s.inputs])
	copy(s.held[s.inputs:], z[s.states:])
}

// step sets next to the unknowns dt later and, unless it is nil, slopes to the
// derivatives of the next states by z.
func (s *system) step(next []float64, slopes *transition, t, dt float64, z, inputs []float64) {
	s.hold(z, inputs)
	copy(next[s.states:], z[s.states:])
	if slopes == nil {
		s.stepper.Step(next[:s.states], t, dt, z[:s.states], s.held)
		return
	}
	s.stepper.Sensitivities(next[:s.states], s.jacobian[:s.states*(s.size+s.inputs)], t, dt, z[:s.states], s.held)
	for i := range s.states {
		row := slopes.row(i)
		s.extract(row, i)
		if !isNumber(s.jacobian[i*(s.size+s.inputs)+i]) {
			row[i] = 1 // with no derivative to go by, the uncertainty stays
		}
	}
	slopes.measure()
}

// pull sets gradient to weight times the derivatives of the next unknowns by z.
func (s *system) pull(gradient, weight []float64, t, dt float64, z, inputs []float64) {
	s.hold(z, inputs)
	s.stepper.Adjoint(s.jacobian[:s.size+s.inputs], t, dt, z[:s.states], s.held, weight[:s.states])
	s.extract(gradient, 0)
	addScaled(gradient[s.states:], 1, weight[s.states:])
}

// read sets values to what the sensors would show and, unless it is nil,
// slopes to their derivatives by z.
func (s *system) read(values, slopes []float64, t float64, z, inputs []float64) {
	if s.readsSignals {
		s.hold(z, inputs)
		s.evaluator.Signals(s.signals, t, z[:s.states], s.held)
		if slopes != nil {
			s.signalSlopes(t, z)
		}
	}
	for c, sensor := range s.sensors {
		if sensor.Kind == model.State {
			values[c] = z[sensor.Index]
		} else {
			values[c] = s.signals[sensor.Index]
		}
		if slopes == nil {
			continue
		}
		if row := slopes[c*s.size : (c+1)*s.size]; sensor.Kind == model.State {
			clear(row)
			row[sensor.Index] = 1
		} else {
			s.extract(row, sensor.Index)
		}
	}
}

func (s *system) signalSlopes(t float64, z []float64) {
	s.evaluator.SignalJacobian(s.jacobian[:len(s.signals)*(s.size+s.inputs)], t, z[:s.states], s.held)
}

// extract copies a row of the Jacobian without its input columns. Derivatives
// that do not exist, like that of a square root at 0, become 0.
func (s *system) extract(dst []float64, row int) {
	from := s.jacobian[row*(s.size+s.inputs):]
	copy(dst, from[:s.states])
	copy(dst[s.states:], from[s.states+s.inputs:])
	if isNumber(inner(dst, dst)) {
		return
	}
	for j, v := range dst {
		if !isNumber(v) {
			dst[j] = 0
		}
	}
}
