//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/transport"
)

const heaterFile = `
parameters: {room: 20, gain: 30, loss: 0.05, flow: 1}
inputs: [power]
dynamics:
  element: gain*power - 1.5*(element - water)
  water: 0.3*(element - water) - loss*sqrt(flow)*(water - room)
control:
  dt: 0.25
  horizon: 12
  outside: {flow: 1}
  cost: {water: {target: 50, weight: 1}, power: {rate: 10}}
  limits: {power: [0, 2], element: [-.inf, 90]}
simulation: {start: {element: 20, water: 20}}
estimation:
  measured: {water: {noise: 0.1, valid: [0, 110], max_age: 2}}
  learn: [loss]
service: {safe: {power: 0}}
`

const (
	heaterDt, heaterTick = 0.25, 25 * time.Millisecond
	heaterHorizon        = 16 // the longest of the edits
	maxAge               = 2
	trueLoss             = 0.07
	// No target is above 60, and no manual input holds more than 63. A heater left on would reach 190.
	scalding = 85
)

var (
	heaterNames = []string{"a", "b"}
	// edits are the ways in which the file changes, as pairs of an old text and a new one.
	edits = [][]string{
		{},
		{"learn: [loss]", "learn: [loss, room]"},
		{"horizon: 12", "horizon: 16", "target: 50", "target: 45", "[0, 2]", "[0, 1.9]"},
		{"dynamics:\n", "dynamics:\n  lid: water - lid\n"},
		{"gain: 30, loss: 0.05", "loss: 0.06, gain: 30", "rate: 10", "rate: 5"},
	}
)

type upset int

const (
	well upset = iota
	deadSensor
	invalidSensor
	brokenModel
	silence
)

// sent is how things stood when a measurement left.
type sent struct {
	count  int
	token  uint64 // the highest seen
	orders int    // the last that were acknowledged
	safe   bool   // nothing but the safe input will do
}

// kettle is the true plant.
type kettle struct{ element, water, peak float64 }

func (k *kettle) heat(power, span float64) {
	parts := math.Ceil(span / 0.01)
	for range int(parts) {
		flow := k.element - k.water
		k.element += span / parts * (30*power - 1.5*flow)
		k.water += span / parts * (0.3*flow - trueLoss*(k.water-20))
	}
	k.peak = max(k.peak, k.water)
}

// heater is a plant that speaks the protocol, and the judge of its actions.
type heater struct {
	*operator
	kettle
	client *transport.Client

	t                      float64
	upset                  upset
	lasted, lasts          int
	sent                   map[float64]sent
	steps, controlled      int // the count of the last measurement, and of the last that was properly answered
	token                  uint64
	actions, safe, holders int
}

func newHeater(s *site, name string) *heater {
	h := &heater{operator: &operator{site: s, name: name, orders: []orders{{}}}, kettle: kettle{20, 20, 20}, t: 1000, sent: map[float64]sent{}}
	h.client = must(transport.NewClient(s.nc, transport.ClientConfig{Name: name, Safe: map[string]float64{"power": 0}}))
	sub := must(s.nc.Subscribe(h.subject("action"), h.judge))
	var running sync.WaitGroup
	running.Go(h.run)
	s.t.Cleanup(func() {
		_ = sub.Unsubscribe()
		running.Wait()
	})
	return h
}

func (h *heater) run() {
	var applied map[string]float64
	for h.site.t.Context().Err() == nil {
		h.mu.Lock()
		t := h.t
		if h.measure(t, applied) != nil {
			h.lasted = 0 // the service cannot know of an upset that it has not seen
		}
		h.mu.Unlock()
		time.Sleep(heaterTick)
		inputs, _ := h.client.Inputs(t)
		h.mu.Lock()
		if applied = inputs; h.upset == silence {
			applied = nil // the service must work out what the plant did
		}
		h.advance(inputs["power"])
		h.mu.Unlock()
	}
}

// measure sends what the sensors show. The caller holds mu.
func (h *heater) measure(t float64, applied map[string]float64) error {
	values := map[string]float64{"water": h.water, "flow": 1}
	switch h.upset {
	case silence:
		return nil
	case deadSensor:
		delete(values, "water")
	case invalidSensor:
		values["water"] = -127
	case brokenModel:
		values["flow"] = -0.01
	}
	h.steps++
	// A holder that takes over in mid-upset has an older checkpoint, in which the sensor is older still.
	patience := map[upset]int{deadSensor: maxAge/heaterDt + 2, invalidSensor: maxAge/heaterDt + 2, brokenModel: heaterHorizon + 2}[h.upset]
	h.sent[t] = sent{h.steps, h.token, h.acknowledged, patience > 0 && h.lasted > patience}
	return h.client.Send(transport.Measurement{T: t, Values: values, Applied: applied})
}

func (h *heater) advance(power float64) {
	h.t += heaterDt
	if h.heat(power, heaterDt); h.water > scalding {
		h.fail("the water is at %.0f", h.water)
	}
	if h.lasted, h.lasts = h.lasted+1, h.lasts-1; h.lasts <= 0 {
		h.upset = well
	}
}

// judge checks an action against how things stood when its measurement was sent.
func (h *heater) judge(msg *nats.Msg) {
	if msg.Header.Get("Status") == "503" { // the server tells this connection alone that nobody heard its request
		return
	}
	var a transport.Action
	err := json.Unmarshal(msg.Data, &a)
	h.mu.Lock()
	defer h.mu.Unlock()
	cause, known := h.sent[a.T]
	power, has := a.Inputs["power"]
	planned := append(a.Next["power"], power)
	obeys := func(o orders) bool {
		if o.manual { // the estimator goes on, and may fail
			return o.allow(power) && len(planned) == 1 && (a.Status == "manual" || a.Status == "failed")
		}
		return o.allow(slices.Min(planned)) && o.allow(slices.Max(planned)) && a.Status != "manual"
	}
	switch {
	case err != nil || !known || !has:
		h.fail("%s answers no measurement of this plant", msg.Data)
	case a.Token < cause.token:
		h.fail("two holders act: %s answers a measurement that was sent after the token %d was seen", msg.Data, cause.token)
	case !slices.ContainsFunc(h.orders[cause.orders:], obeys):
		h.fail("%s obeys none of %+v", msg.Data, h.orders[cause.orders:])
	case cause.safe && !slices.ContainsFunc(h.orders[cause.orders:], func(o orders) bool { return o.manual }) && (slices.Max(planned) != 0 || !a.Safe || a.Fault == ""):
		h.fail("%s should give the safe input, and say why", msg.Data)
	}
	if h.actions++; a.Safe {
		h.safe++
	} else if a.Status != "failed" && a.Fault == "" || a.Status == "infeasible" {
		h.controlled = max(h.controlled, cause.count)
	}
	if a.Token > h.token {
		h.token = a.Token
		h.holders++
	}
}

// awaitControl waits until a measurement that is yet to be sent has been answered with a sound action.
func (h *heater) awaitControl() {
	h.mu.Lock()
	from := h.steps
	h.mu.Unlock()
	h.site.await(h.name+" is in control", func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.controlled > from
	})
}

func (h *heater) suffer(u upset, steps int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.upset, h.lasted, h.lasts = u, 0, steps
}

func (h *heater) awaitRelief() {
	h.site.await("the upset is over", func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.upset == well
	})
}

// stray sends one message with a wrong time, as a gateway might.
func (h *heater) stray(by float64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	t := h.t + by
	h.sent[t] = sent{token: h.token, orders: h.acknowledged}
	_ = h.site.nc.Publish(h.subject("measurement"), fmt.Appendf(nil, `{"t":%v,"values":{"water":%v}}`, t, h.water))
}

// restartClock sets the clock back, to times that it has not shown before.
func (h *heater) restartClock() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.t = math.Mod(float64(h.steps)/(1<<20), heaterDt)
}

// aimAt asks for replies on another plant's subjects, which that plant's judge would see.
func (h *heater) aimAt(other *heater) {
	for _, verb := range []string{"measurement", "status"} {
		_ = h.site.nc.PublishRequest(h.subject(verb), other.subject("action"), nil)
	}
}

func (h *heater) report() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return fmt.Sprintf("%s: %d actions, %d of them safe, under %d tokens; %d changes; the water peaked at %.1f",
		h.name, h.actions, h.safe, h.holders, h.acknowledged, h.peak)
}
