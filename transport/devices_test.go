package transport_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

// boiler wants its relay on for as long as the water reads cold. A negative flow breaks its model.
const boiler = `name: boiler
parameters: {flow: 1}
inputs: [power]
dynamics: {water: 0.01*power - 0.0001*sqrt(flow)*(water - 20)}
control:
  dt: 1
  horizon: 5
  outside: [flow]
  cost: {water: {target: 65, weight: 1}}
  regularizers: [{kind: levels, of: [power], values: [0, 2]}]
estimation: {measured: {water: 1}}
service:
  period: 0.02
  safe: {power: 0}
  sensors:
    water: {topic: tele/boiler.1/SENSOR, field: t, valid: [0, 120], timeout: 0.5}
    flow: {subject: boiler.flow}
  actuators:
    power: {topic: /cmnd/boiler, words: {0: "OFF", 2: "ON"}}
  targets: {water: {topic: boiler/state, field: target}}
  forecasts: {flow: {topic: boiler/flows}}
  mode: {topic: boiler/mode}
  bounds: {targets: {water: [5, 90]}}
`

func boilerWith(edits ...string) *problem.Problem {
	return must(problem.Parse("boiler.yaml", []byte(strings.NewReplacer(edits...).Replace(boiler))))
}

// house is a broker, a NATS server, and the boiler's side of them.
type house struct {
	t      *testing.T
	url    string // of the NATS server
	mqtt   string // of the broker
	config transport.Config
	bus    devices.Bus

	mu       sync.Mutex
	reading  string // what the thermometer keeps saying, or nothing
	commands []string
}

// inEachHouse runs a test on Mosquitto, and on the NATS server's own listener.
func inEachHouse(t *testing.T, test func(*house)) {
	t.Run("mosquitto", func(t *testing.T) {
		t.Parallel()
		url := bustest.Mosquitto(t).URL
		test(newHouse(t, bustest.JetStream(t).URL, url, &transport.MQTT{URL: url}))
	})
	t.Run("listener", func(t *testing.T) {
		t.Parallel()
		port := bustest.Port(t)
		s := bustest.Start(t, &server.Options{JetStream: true, StoreDir: t.TempDir(), MQTT: server.MQTTOpts{Host: "127.0.0.1", Port: port}})
		test(newHouse(t, s.URL, "mqtt://127.0.0.1:"+strconv.Itoa(port), &transport.MQTT{}))
	})
}

func newHouse(t *testing.T, url, broker string, mqtt *transport.MQTT) *house {
	h := &house{t: t, url: url, mqtt: broker, config: transport.Config{MQTT: mqtt, Leases: transport.LeasesOff}}
	h.bus = devices.Bus{NATS: connect(t, url), MQTT: must(devices.DialMQTT(t.Context(), devices.MQTTConfig{URL: broker}, nil))}
	bustest.Until(t, "the boiler is connected", h.bus.MQTT.Connected)
	h.obey("/cmnd/boiler")
	var thermometer sync.WaitGroup
	thermometer.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(30 * time.Millisecond) {
			h.mu.Lock()
			reading := h.reading
			h.mu.Unlock()
			if reading != "" {
				h.say("tele/boiler.1/SENSOR", reading)
			}
		}
	})
	t.Cleanup(func() { thermometer.Wait(); h.bus.MQTT.Close() })
	return h
}

func (h *house) obey(topic string) {
	must(h.bus.Subscribe(&problem.Device{Topic: topic}, func(m devices.Message) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.commands = append(h.commands, string(m.Payload)); m.Replayed {
			h.t.Error("a command was retained")
		}
	}))
}

func (h *house) say(topic, payload string) {
	_ = h.bus.Publish(&problem.Device{Topic: topic}, []byte(payload)) // what is lost shows in the test's wait
}

func (h *house) retain(topic, payload string) {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(h.mqtt).SetClientID("retainer"))
	client.Connect().Wait()
	defer client.Disconnect(1000)
	if token := client.Publish(topic, 1, true, payload); !token.Wait() || token.Error() != nil {
		h.t.Fatal(token.Error())
	}
}

func (h *house) reads(payload string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.reading = payload
}

func (h *house) heard() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.commands)
}

// relayIs waits until the last command is this one.
func (h *house) relayIs(command string) {
	h.t.Helper()
	bustest.Until(h.t, "the relay is "+command, func() bool {
		heard := h.heard()
		return len(heard) > 0 && heard[len(heard)-1] == command
	})
}

func (s *served) until(what string, done func(wire.Status) bool) (status wire.Status) {
	s.tb.Helper()
	bustest.Until(s.tb, what, func() bool { status = s.status(); return done(status) })
	return status
}

func TestDevicesEndSafeAndResume(t *testing.T) {
	inEachHouse(t, func(h *house) {
		h.retain("tele/boiler.1/SENSOR", `{"t":20}`)
		s := serve(h.t, h.url, h.config, boilerWith())
		h.relayIs("OFF")
		if status := s.until("it has stepped", func(s wire.Status) bool { return s.Seq > 5 }); status.Status != "blind" || slices.Contains(h.heard(), "ON") {
			h.t.Fatalf("on a retained reading, it is %s and has sent %v", status.Status, h.heard())
		}
		for _, bad := range []string{`{"t":"unavailable"}`, `{"t":-127}`, ""} {
			h.reads(`{"t":20}`)
			h.relayIs("ON")
			h.reads(bad)
			h.relayIs("OFF")
		}
		bustest.Until(h.t, "the log names the cause", func() bool {
			return strings.Contains(s.log.String(), `from=tele/boiler.1/SENSOR because="\"unavailable\" is neither`)
		})
		if n := strings.Count(s.log.String(), "were not used"); n > 2 || !strings.Contains(s.metrics(), `mpc_device_messages_total{kind="unreadable"`) {
			h.t.Errorf("the log has %d lines on them", n)
		}

		h.reads(`{"t":20}`)
		h.relayIs("ON")
		must(0, h.bus.NATS.Publish("boiler.flow", []byte("-1")))
		s.until("failed steps go safe", func(s wire.Status) bool { return s.Status == "failed" && s.Safe })
		h.relayIs("OFF")
		must(0, h.bus.NATS.Publish("boiler.flow", []byte("1")))
		h.relayIs("ON")
		s.refuse("measurement", `{"t":0,"values":{"water":20}}`, wire.Value)
		must(0, s.Close())
		h.relayIs("OFF")
	})
}

func TestDevicesStandForAnOperator(t *testing.T) {
	inEachHouse(t, func(h *house) {
		h.reads(`{"t":20}`)
		s := serve(h.t, h.url, h.config, boilerWith())
		h.relayIs("ON")
		h.retain("boiler/state", `{"target":50}`)
		s.until("the target is 50", func(s wire.Status) bool { return s.Targets["water"] == 50 })
		s.accept("set", `{"targets":{"water":55}}`)
		must(0, s.Reload([]*problem.Problem{boilerWith()})) // the broker sends what it retained again
		h.say("boiler/state", `{"target":50,"battery":9}`)
		h.say("boiler/flows", `[["`+time.Now().Add(time.Minute).Format(time.RFC3339Nano)+`", 2]]`)
		h.say("boiler/mode", "Off")
		status := s.until("it is manual", func(s wire.Status) bool { return s.Mode == wire.Manual && len(s.Forecasts) > 0 })
		if ahead := float64(status.Forecasts["flow"].From - status.T); status.Targets["water"] != 55 || ahead > 3001 || ahead < 1000 {
			h.t.Errorf("the target is %v, and the forecast begins in %g steps", status.Targets["water"], ahead)
		}
		h.relayIs("OFF")
		h.say("boiler/state", `{"target":500}`)
		h.say("boiler/mode", "automatic")
		h.relayIs("ON")
		if status = s.until("the wild target is refused", func(s wire.Status) bool { return s.Devices.Unreadable == 1 }); status.Targets["water"] != 55 {
			h.t.Errorf("the target is %v", status.Targets["water"])
		}
	})
}

func TestReloadsNeitherLoseNorDoubleAReading(t *testing.T) {
	inEachHouse(t, func(h *house) {
		s := serve(h.t, h.url, h.config, boilerWith())
		s.until("it has stepped", func(s wire.Status) bool { return s.Seq > 0 })
		const readings = 400
		var thermometer sync.WaitGroup
		thermometer.Go(func() {
			for range readings / 2 {
				h.say("tele/boiler.1/SENSOR", `{"t":20}`)
				_ = h.bus.NATS.Publish("boiler.flow", []byte("1")) // what is lost shows in the count
				time.Sleep(time.Millisecond)
			}
		})
		for range 20 {
			must(0, s.Reload([]*problem.Problem{boilerWith()}))
		}
		thermometer.Wait()
		h.say("tele/boiler.1/SENSOR", "the end")
		must(0, h.bus.NATS.Publish("boiler.flow", []byte("the end")))
		if n := s.until("both have ended", func(s wire.Status) bool { return s.Devices.Unreadable >= 2 }).Devices.Readings; n != readings {
			h.t.Errorf("%d readings were sent, and %d counted", readings, n)
		}
	})
}

func TestShadowSendsDevicesNothingAndKnowsWhatTheyDid(t *testing.T) {
	inEachHouse(t, func(h *house) {
		h.reads(`{"t":20}`)
		h.config.Shadow, h.config.Record = true, filepath.Join(h.t.TempDir(), "run.csv")
		s := serve(h.t, h.url, h.config, boilerWith("target: 65", "target: 10"))
		s.until("it plans", func(s wire.Status) bool { return s.Status == "converged" })
		h.say("/cmnd/boiler", "ON")
		h.relayIs("ON")
		first := s.status()
		s.until("it has stepped on", func(s wire.Status) bool { return s.Seq > first.Seq+20 && len(s.PredictionError) > 0 })
		must(0, s.Close())
		var closed struct{ Devices wire.Devices }
		_, view := s.get("/api/plant?name=boiler")
		must(0, json.Unmarshal([]byte(view), &closed))
		readings := closed.Devices.Readings
		rows := must(csv.NewReader(bytes.NewReader(must(os.ReadFile(h.config.Record)))).ReadAll())
		used := uint64(len(slices.DeleteFunc(slices.Clone(rows[1:]), func(row []string) bool { return row[2] == "" })))
		if last := rows[len(rows)-1]; len(h.heard()) != 1 || last[1] != "2" || last[len(last)-1] != "0" || used == 0 || used > readings {
			h.t.Errorf("the relay heard %v; of %d readings %d are recorded, and the last row is %v under %v", h.heard(), readings, used, last, rows[0])
		}
	})
}

func TestReloadMovesDevicesAndTheClock(t *testing.T) {
	inEachHouse(t, func(h *house) {
		h.reads(`{"t":20}`)
		// No pause may outlast the plan or the reading, or the new relay would rightly begin on the safe input.
		patient := []string{"horizon: 5", "horizon: 500", "timeout: 0.5", "timeout: 60", "period: 0.02", "period: 0.02\n  lookahead: 500"}
		s := serve(h.t, h.url, h.config, boilerWith(patient...))
		h.relayIs("ON")
		before := s.status()
		moved := s.listen("boiler.relay")
		must(0, s.Reload([]*problem.Problem{boilerWith(append(patient, "topic: /cmnd/boiler", "subject: boiler.relay", "dt: 1", "dt: 0.5")...)}))
		h.relayIs("OFF")
		if command := string(must(moved.NextMsg(bustest.Patience)).Data); command != "ON" {
			h.t.Errorf("the new relay got %s", command)
		}
		after := s.until("it has stepped on", func(s wire.Status) bool { return s.Seq > before.Seq+10 && s.T < before.T })
		if len(after.Counts.Refused) > 0 || math.Abs(float64(after.T/before.T)-0.5) > 1e-3 {
			h.t.Errorf("t went from %v to %v, with the refusals %v", before.T, after.T, after.Counts.Refused)
		}
		must(0, s.nc.PublishRequest("mpc.boiler.status", "boiler.relay", nil))
		s.until("a reply to the relay is refused", func(s wire.Status) bool { return s.Counts.Refused[wire.Reply] == 1 })
	})
}

func TestActuatorsFollowMeasurementMessagesAndThenGoSafe(t *testing.T) {
	inEachHouse(t, func(h *house) {
		p := boilerWith()
		p.Service.Sensors = nil
		s := serve(h.t, h.url, h.config, p)
		h.relayIs("OFF")
		for k := 0; !slices.Contains(h.heard(), "ON"); k++ { // a pause can outlast a plan, which is then rightly never sent
			if s.accept("measurement", fmt.Sprintf(`{"t":%d,"values":{"water":20}}`, k)); k == 1000 {
				h.t.Fatal("the relay was never on")
			}
			time.Sleep(p.Service.Period)
		}
		h.relayIs("OFF")
	})
}

func TestDevicesOutOfReachAreRefused(t *testing.T) {
	nc := connect(t, bustest.Plain(t).URL)
	for want, config := range map[string]transport.Config{
		"needs an MQTT broker": {Plants: []*problem.Problem{boilerWith()}},
		"takes no space":       {Plants: []*problem.Problem{boilerWith("boiler/mode", "my boiler/mode")}, MQTT: &transport.MQTT{}},
		"the service's own":    {Plants: []*problem.Problem{boilerWith("/cmnd/boiler", "mpc/other/action")}, MQTT: &transport.MQTT{}},
		"must begin with mqtt": {Plants: []*problem.Problem{boilerWith()}, MQTT: &transport.MQTT{URL: "http://127.0.0.1"}},
	} {
		if _, err := transport.Start(t.Context(), nc, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
