package transport

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

// MQTT says how a service reaches the devices that have a topic.
type MQTT struct {
	// URL is the broker, as mqtt://HOST:PORT or mqtts://HOST:PORT. It may hold the user
	// and the password. If it is empty, the broker is the NATS server's own MQTT listener.
	URL            string
	User, Password string
	TLS            *tls.Config // nil means the system's authorities
}

// handoverWithin is how long a service that stops waits to see a standby take a plant.
const handoverWithin = 2 * time.Second

// rig is a plant's devices during one tenure.
type rig struct {
	readings devices.Readings
	settings settingsQueue

	// Guarded by the plant's wiring.
	listener devices.Listener
	running  bool

	// Guarded by the plant's mu.
	commander *devices.Commander // nil in shadow mode
	commanded *setup             // that of its last orders
	// predictionErrors has each sensor's last, since readings seldom fall on a step.
	predictionErrors map[string]wire.Number

	fresh, reloaded chan struct{}
	stop            chan struct{}
	ticker          sync.WaitGroup
}

// listened returns the devices that a service reads, but for its settings.
func listened(s *problem.Service) (all []*problem.Device) {
	for i := range s.Sensors {
		all = append(all, &s.Sensors[i].Device)
	}
	for _, a := range s.Actuators {
		if a.Feedback != nil {
			all = append(all, a.Feedback)
		}
	}
	return all
}

// checkDevices refuses devices that do not fit their loop, or that the service cannot
// reach. It notes the actuators' subjects.
func (s *Service) checkDevices(description *problem.Problem) error {
	settings := &description.Service
	if err := settings.Validate(description.Loop); err != nil {
		return err
	}
	all := listened(settings)
	for _, setting := range devices.Settings(settings, nil) {
		all = append(all, setting.Device)
	}
	for i := range settings.Actuators {
		d := &settings.Actuators[i].Device
		if all = append(all, d); isReserved(devices.SubjectOf(d)) {
			return fmt.Errorf("the actuator of `%s` cannot be at %q, which is the service's own", d.Name, devices.Address(d))
		}
		s.commanded.Store(devices.SubjectOf(d), true)
	}
	for _, d := range all {
		if err := s.bus.Reaches(d); err != nil {
			return err
		}
	}
	return nil
}

// watchSensors returns the loop's sensors, with what their devices add.
func watchSensors(config *mpc.LoopConfig, settings *problem.Service) []mpc.Sensor {
	sensors, clock := slices.Clone(config.Sensors), devices.Clock{Period: settings.Period, Dt: config.Control.Dt}
	for _, d := range settings.Sensors {
		i := slices.IndexFunc(sensors, func(s mpc.Sensor) bool { return s.Name == d.Name })
		if i < 0 {
			i, sensors = len(sensors), append(sensors, mpc.Sensor{Name: d.Name})
		}
		s := &sensors[i]
		if d.Min != 0 || d.Max != 0 {
			s.Min, s.Max = d.Min, d.Max
		}
		// The service steps whether or not there are readings, so it must at least wait for the first.
		s.MaxAge = min(cmp.Or(s.MaxAge, math.Inf(1)), cmp.Or(clock.Span(d.Timeout), math.Inf(1)))
	}
	return sensors
}

// warnOfDevices tells of sensors whose silence would never end in the safe input.
func (p *plant) warnOfDevices() {
	var endless []string
	for _, s := range p.config.Sensors {
		if math.IsInf(s.MaxAge, 1) && !slices.ContainsFunc(p.config.Control.Outside, func(o mpc.Outside) bool { return o.Name == s.Name }) {
			endless = append(endless, s.Name)
		}
	}
	if len(endless) > 0 {
		p.service.log.Warn("a sensor has no timeout, so control would go on without it for ever", "plant", p.name, "sensor", strings.Join(endless, ", "))
	}
}

// attach begins a tenure's work with the devices.
func (p *plant) attach() error {
	r := &rig{predictionErrors: map[string]wire.Number{}, fresh: make(chan struct{}, 1), reloaded: make(chan struct{}, 1), stop: make(chan struct{})}
	r.settings.ready = make(chan struct{}, 1)
	p.mu.Lock()
	p.rig = r
	p.mu.Unlock()
	return p.rewire()
}

// rewire has the rig follow the plant's setup, if the plant is held. A plant
// with no devices costs no goroutine.
func (p *plant) rewire() error {
	p.wiring.Lock()
	defer p.wiring.Unlock()
	p.mu.Lock()
	r, setup := p.rig, p.setup
	p.mu.Unlock()
	if r == nil {
		return nil
	}
	s, period := &setup.settings, setup.settings.Period
	var routes []devices.Route
	listen := func(d *problem.Device, handle func(devices.Message)) {
		routes = append(routes, devices.Route{Device: d, Handle: handle})
	}
	for i := range s.Sensors {
		d := &s.Sensors[i].Device
		listen(d, r.readings.Sensor(d, period, &p.tally, func() { signal(r.fresh) }))
	}
	for _, a := range s.Actuators {
		if a.Feedback == nil {
			r.readings.Distrust(a.Name)
		}
		if a.Feedback == nil && p.shadow != nil { // whoever drives the plant may command the same device
			a.Feedback = &a.Device
		}
		if a.Feedback != nil {
			listen(a.Feedback, r.readings.Feedback(a.Feedback, period, &p.tally))
		}
	}
	for _, setting := range devices.Settings(s, byName(setup.inputs, s.Safe)) {
		listen(setting.Device, func(m devices.Message) { r.settings.put(setting, m, &p.tally) })
	}
	err := r.listener.Listen(p.service.bus, routes)
	if !r.running && (len(routes) > 0 || len(s.Actuators) > 0) {
		r.running = true
		p.startRig(r)
	}
	signal(r.reloaded)
	return err
}

func (p *plant) startRig(r *rig) {
	if p.shadow == nil {
		commander := devices.NewCommander(p.service.bus, p.service.leased, &p.tally, &r.readings)
		p.mu.Lock()
		r.commander = commander
		p.mu.Unlock()
	}
	r.ticker.Go(func() { p.keepTime(r) })
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// detach ends a tenure's work with the devices.
func (p *plant) detach() {
	p.wiring.Lock()
	defer p.wiring.Unlock()
	p.mu.Lock()
	r := p.rig
	p.rig = nil
	p.mu.Unlock()
	if r == nil {
		return
	}
	_ = r.listener.Listen(p.service.bus, nil) // only a new subscription can fail
	close(r.stop)
	r.ticker.Wait()
	if r.commander != nil {
		r.commander.Stop()
		if p.service.stopping() && p.service.leased() {
			p.abandoned = r.commander
		}
	}
}

// command gives the actuators the last action, with what is to follow it. The caller holds mu.
func (p *plant) command(inputs []float64) {
	r := p.rig
	if r == nil || r.commander == nil {
		return
	}
	control := &p.config.Control
	orders := devices.Orders{Actuators: p.settings.Actuators, Inputs: p.inputs, Safe: p.settings.Safe, Period: p.settings.Period, From: p.heard}
	if now, _ := p.loop.Time(); len(p.payload) > 0 {
		next, expires := p.loop.Next()
		orders.Plan, orders.Steps = [][]float64{slices.Clone(inputs)}, int(math.Round((expires-control.Delay-now)/control.Dt))
		for _, u := range next {
			orders.Plan = append(orders.Plan, slices.Clone(u))
		}
	} else {
		orders.From = time.Now()
	}
	r.commanded = p.setup
	r.commander.Give(orders)
}

// leaveSafe sends the safe inputs to the actuators of a plant that this process held when
// it stopped, unless another takes it over. That a standby exists does not show that it will.
func (p *plant) leaveSafe(mayHandOver bool) {
	if p.abandoned == nil {
		return
	}
	for began := time.Now(); mayHandOver && time.Since(began) < handoverWithin; time.Sleep(handoverWithin / 100) {
		var status struct {
			State  wire.State
			Shadow bool
		}
		reply, err := p.service.nc.Request(subject(p.name, "status"), nil, handoverWithin/4)
		if err == nil && json.Unmarshal(reply.Data, &status) == nil && status.State != "" && !status.Shadow {
			return
		}
	}
	if !p.abandoned.LeaveSafe() {
		p.service.log.Error("the safe input could not be sent to the actuators", "plant", p.name)
	}
}
