package transport_test

import (
	"context"
	"io"
	"math"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/remote"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const homePeriod = 100 * time.Millisecond

// home is the kettle behind a thermometer and a dimmer on Mosquitto, with an ear on the dimmer's topic.
type home struct {
	t      *testing.T
	broker *bustest.Broker
	config transport.Config

	mu       sync.Mutex
	commands []float64
}

func homeKettle() *problem.Problem {
	return kettleWith("element: 20, water: 20", "element: 75, water: 64", "safe:", `period: 0.1
  sensors: {water: {topic: tele/kettle/SENSOR, field: DS18B20.Temperature}}
  actuators: {power: {topic: cmnd/kettle/Dimmer, scale: 0.02, feedback: {topic: stat/kettle/RESULT, field: Dimmer}}}
  safe:`)
}

func newHome(t *testing.T) *home {
	h := &home{t: t, broker: bustest.Mosquitto(t)}
	h.config = transport.Config{Lease: 2 * time.Second, MQTT: &transport.MQTT{URL: h.broker.URL}}
	bus := h.dial()
	must(bus.Subscribe(&problem.Device{Topic: "cmnd/kettle/Dimmer"}, func(m devices.Message) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.commands = append(h.commands, must(strconv.ParseFloat(string(m.Payload), 64))); m.Replayed {
			t.Errorf("the command %s was retained", m.Payload)
		}
	}))
	played := must(remote.NewDevices(bus, homeKettle()))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { must(0, played.Run(ctx, 0, io.Discard, time.Hour)) })
	t.Cleanup(func() { cancel(); running.Wait() })
	return h
}

func (h *home) dial() devices.Bus {
	client := must(devices.DialMQTT(h.t.Context(), devices.MQTTConfig{URL: h.broker.URL}, nil))
	h.t.Cleanup(client.Close)
	return devices.Bus{MQTT: client}
}

func (h *home) heard() (n int, last float64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if n = len(h.commands); n == 0 {
		return 0, math.NaN()
	}
	return n, h.commands[n-1]
}

// heats waits for the dimmer to be on. Over the next commands, it checks that there is about one in a period.
func (h *home) heats() {
	h.t.Helper()
	began := time.Now()
	from, _ := h.heard()
	bustest.Until(h.t, "the kettle heats", func() bool { n, last := h.heard(); return n > from+10 && last > 0 })
	if n, _ := h.heard(); n-from > int(time.Since(began)/homePeriod)*5/4+3 {
		h.t.Errorf("%d commands came in %v", n-from, time.Since(began))
	}
}

func TestMosquittoRestartsInMidRun(t *testing.T) {
	t.Parallel()
	h := newHome(t)
	s := serve(t, bustest.Plain(t).URL, h.config, homeKettle())
	h.heats()

	h.broker.Stop()
	bustest.Until(t, "the service is blind", func() bool { return s.status().Status == "blind" })
	unsent := s.status().Devices.Unsent
	h.broker.Resume()
	h.heats() // and so none of those that were not sent comes late
	if got := s.status(); unsent == 0 || got.Devices.Unreadable > 0 || math.Abs(float64(got.Estimate["water"])-65) > 15 {
		t.Errorf("%d commands were not sent, and the status is %+v", unsent, got)
	}

	must(0, s.Close())
	bustest.Until(t, "the dimmer is off", func() bool { _, last := h.heard(); return last == 0 })
}

func TestAFailoverOnMosquitto(t *testing.T) {
	t.Parallel()
	h, bus := newHome(t), bustest.JetStream(t)
	first := serve(t, bus.URL, h.config, homeKettle())
	second := serve(t, bus.URL, h.config, homeKettle())
	h.heats()
	first.accept("set", `{"mode":"manual","inputs":{"power":0.5}}`)

	// The first is cut off from NATS, and not from the broker. It must fall silent there too.
	first.conn.Close()
	bustest.Until(t, "the standby holds the plant", func() bool { return second.holds() == 1 })
	h.heats()
	if _, last := h.heard(); last != 25 {
		t.Errorf("after the takeover, the dimmer is at %v", last)
	}

	// A handover on a stop has no safe input in between.
	third := serve(t, bus.URL, h.config, homeKettle())
	from, _ := h.heard()
	must(0, second.Close())
	h.heats()
	h.mu.Lock()
	for _, command := range h.commands[from:] {
		if command != 25 {
			t.Errorf("across a handover, the commands were %v", h.commands[from:])
			break
		}
	}
	h.mu.Unlock()

	must(0, third.Close())
	bustest.Until(t, "the dimmer is off", func() bool { _, last := h.heard(); return last == 0 })
}
