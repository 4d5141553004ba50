package transport

import (
	"maps"
	"math"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

func (p *plant) summary() wire.Summary {
	summary := p.inbox.summary()
	summary.Devices = p.tally.Counts()
	if !p.service.leased() {
		summary.State = wire.Standby
	}
	return summary
}

// status describes the plant between two steps.
func (p *plant) status() *wire.Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	c := p.loop.Controller()
	m := p.config.Control.Model
	s := &wire.Status{
		Summary: p.summary(), Horizon: c.Horizon(),
		Inputs: byName(p.inputs, p.loop.Inputs()), Estimate: map[string]wire.Number{},
		Targets: map[string]wire.Number{}, Weights: map[string]wire.CostWeights{},
		Limits: map[string][2]wire.Number{}, Parameters: map[string]wire.Number{},
	}
	if until := c.Until(); !math.IsInf(until, 0) {
		s.Until = &until
	}
	t, started := p.loop.Time()
	if started {
		s.Estimate = byName(m.States(), p.loop.State())
		p.addFilter(s)
	}
	for _, v := range parameters(m) {
		s.Parameters[m.Name(v)] = wire.Number(c.Parameter(v))
	}
	for _, v := range variables(m) {
		if target := c.Target(v, t); target != 0 || hasTarget(c, v) {
			s.Targets[m.Name(v)] = wire.Number(target)
		}
		if weight, terminal, rate := c.Weights(v); weight != 0 || terminal != 0 || rate != 0 {
			s.Weights[m.Name(v)] = wire.CostWeights{Weight: weight, Terminal: terminal, Rate: rate}
		}
		if low, high := c.Limits(v); !math.IsInf(low, 0) || !math.IsInf(high, 0) {
			s.Limits[m.Name(v)] = [2]wire.Number{wire.Number(low), wire.Number(high)}
		}
	}
	return s
}

func (p *plant) addFilter(s *wire.Status) {
	f := p.loop.Filter()
	if f == nil {
		return
	}
	m := p.config.Control.Model
	s.Deviation, s.PredictionError = map[string]wire.Number{}, map[string]wire.Number{}
	for i, name := range m.States() {
		s.Deviation[name] = wire.Number(f.Deviation(model.Variable{Kind: model.State, Index: i}))
	}
	for _, v := range f.Learned() {
		if name := m.Name(v); name != "" { // the disturbances of offset-free control are not the model's
			s.Estimate[name], s.Deviation[name] = wire.Number(f.Value(v)), wire.Number(f.Deviation(v))
		}
	}
	if p.rig != nil {
		maps.Copy(s.PredictionError, p.rig.predictionErrors)
	}
	p.notePredictionErrors(s.PredictionError)
}

// notePredictionErrors sets those of the channels that the filter saw last. The caller holds mu.
func (p *plant) notePredictionErrors(byChannel map[string]wire.Number) {
	if f := p.loop.Filter(); f != nil {
		for i, innovation := range f.Innovations() {
			if innovation.Present {
				byChannel[p.channels[i]] = wire.Number(innovation.Error)
			}
		}
	}
}

func byName(names []string, values []float64) map[string]wire.Number {
	named := make(map[string]wire.Number, len(names))
	for i, name := range names {
		named[name] = wire.Number(values[i])
	}
	return named
}

func describeSensors(health []mpc.SensorHealth) map[string]wire.Sensor {
	if len(health) == 0 {
		return nil
	}
	sensors := make(map[string]wire.Sensor, len(health))
	for _, h := range health {
		sensors[h.Name] = wire.Sensor{State: sensorStates[h.Cause], Age: wire.Number(h.Age), Expired: h.Expired}
	}
	return sensors
}

var sensorStates = map[mpc.Cause]string{
	mpc.NoFault: wire.SensorOK, mpc.SensorMissing: "missing", mpc.SensorInvalid: "invalid", mpc.SensorStuck: "stuck",
}

func parameters(m *model.Model) (all []model.Variable) {
	for i := range m.Parameters() {
		all = append(all, model.Variable{Kind: model.Param, Index: i})
	}
	return all
}

// variables lists what can have a cost or a limit.
func variables(m *model.Model) (all []model.Variable) {
	add := func(kind model.Kind, names []string) {
		for i := range names {
			all = append(all, model.Variable{Kind: kind, Index: i})
		}
	}
	add(model.State, m.States())
	add(model.Signal, m.Signals())
	add(model.Input, m.Inputs())
	return all
}
