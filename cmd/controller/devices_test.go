package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
)

// roomHour is how long an hour takes in the test's room.
const roomHour = 200 * time.Millisecond

// room is the room of docs/devices.md, with its thermometer, its relay and its old thermostat.
type room struct {
	bus devices.Bus

	mu         sync.Mutex
	at         time.Time
	air        float64
	on         bool
	thermostat bool
	commands   int
	past       []float64 // the readings
}

// advance brings the air up to now. The caller holds mu.
func (r *room) advance() {
	rest, now := 8.0, time.Now()
	if r.on {
		rest += 2 / 0.1
	}
	r.air, r.at = rest+(r.air-rest)*math.Exp(-0.1*float64(now.Sub(r.at))/float64(roomHour)), now
}

func (r *room) turn(on bool) {
	r.advance()
	r.on = on
	_ = r.bus.Publish(&problem.Device{Topic: "stat/heater/POWER"}, []byte(map[bool]string{true: "ON", false: "OFF"}[on]))
}

func (r *room) locked(do func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	do()
}

func (r *room) until(t *testing.T, what string, done func() bool) {
	t.Helper()
	bustest.Until(t, what, func() (ok bool) {
		r.locked(func() { ok = done() })
		return ok
	})
}

// holds reports whether the last three hours were near a temperature.
func (r *room) holds(air float64) bool {
	recent := r.past[max(0, len(r.past)-15):]
	return slices.Min(recent) > air-0.6 && slices.Max(recent) < air+0.6
}

func newRoom(t *testing.T, url string) *room {
	mqtt, err := devices.DialMQTT(t.Context(), devices.MQTTConfig{URL: url}, nil)
	if err != nil {
		t.Fatal(err)
	}
	r := &room{bus: devices.Bus{MQTT: mqtt}, at: time.Now(), air: 17, thermostat: true, past: []float64{17}}
	commands := make(chan bool, 1000)
	if _, err := r.bus.Subscribe(&problem.Device{Topic: "cmnd/heater/POWER"}, func(m devices.Message) { commands <- string(m.Payload) == "ON" }); err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() {
		for readings := time.Tick(roomHour / 5); t.Context().Err() == nil; {
			select {
			case on := <-commands:
				r.locked(func() { r.commands++; r.turn(on) })
			case <-readings:
				r.locked(func() {
					if r.advance(); r.thermostat {
						r.turn(r.air < 17.5 || r.on && r.air < 22)
					}
					r.past = append(r.past, r.air)
					_ = r.bus.Publish(&problem.Device{Topic: "zigbee2mqtt/room"}, fmt.Appendf(nil, `{"battery":97,"temperature":%.2f}`, r.air))
				})
			}
		}
	})
	t.Cleanup(func() { running.Wait(); mqtt.Close() })
	return r
}

// The test types the page's commands in order, on its own ports and with a faster clock.
func TestThePageOnDevices(t *testing.T) {
	mosquitto, page := bustest.Mosquitto(t), strings.ReplaceAll(fileText(t, testenv.Root(t, "docs", "devices.md")), "\r", "")
	r := newRoom(t, mosquitto.URL)
	t.Chdir(t.TempDir())
	faster := strings.NewReplacer("period: 900", fmt.Sprint("period: ", roomHour.Seconds()/4), "timeout: 7200", fmt.Sprint("timeout: ", 2*roomHour.Seconds()))
	if err := os.WriteFile("room.yaml", []byte(faster.Replace(regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(page)[1])), 0o600); err != nil {
		t.Fatal(err)
	}
	ports := strings.NewReplacer("-h 127.0.0.1", "-h 127.0.0.1 -p "+mosquitto.Port, "mqtt://127.0.0.1:1883", mosquitto.URL+" --listen 127.0.0.1:0 --http off", "'", "")
	lines := regexp.MustCompile(`(?m)^(?:mosquitto_|controller ).*`).FindAllString(page, -1)
	next := func(program string) []string {
		words := strings.Fields(ports.Replace(lines[0]))
		if lines = lines[1:]; words[0] != program {
			t.Fatalf("the page has %v where the test has %s", words, program)
		}
		return words[1:]
	}
	client := func(program string, more ...string) string {
		out, err := exec.CommandContext(t.Context(), bustest.Program(t, program), append(next(program), more...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v: %s", program, err, out)
		}
		return string(out)
	}

	if seen := client("mosquitto_sub", "-C", "4"); !strings.Contains(seen, `zigbee2mqtt/room {"battery"`) || !strings.Contains(seen, "stat/heater/POWER O") {
		t.Fatalf("the devices say %s", seen)
	}
	client("mosquitto_pub")
	r.until(t, "the relay has obeyed", func() bool { return r.commands == 1 })

	shadow := startDaemon(t, next("controller")...)
	shadow.says("msg=serving")
	r.locked(func() { r.past = r.past[:1] })
	r.until(t, "a day has passed", func() bool { return len(r.past) > 24*5 })
	shadow.interrupt()
	r.until(t, "the shadow has sent nothing", func() bool { return r.commands == 1 })

	typed(t, strings.Join(next("controller"), " "), cli.Success, "gain")
	fitted, err := problem.Load("fitted.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if p := fitted.Model.Parameters(); math.Abs(p[0].Value/2-1) > 0.15 || math.Abs(p[1].Value/0.1-1) > 0.15 {
		t.Fatalf("the fit has %v, want a gain of 2 and a loss of 0.1", p)
	}

	r.locked(func() { r.thermostat = false })
	service := startDaemon(t, next("controller")...)
	r.until(t, "the room is at 21", func() bool { return r.holds(21) })
	client("mosquitto_pub")
	r.until(t, "the room is at 19.5", func() bool { return r.holds(19.5) })
	client("mosquitto_pub")
	r.until(t, "the room has cooled", func() bool { return r.air < 17 })
	client("mosquitto_pub")
	r.until(t, "the heater is on again", func() bool { return r.on })
	service.interrupt()
	r.until(t, "the heater is left off", func() bool { return !r.on })
	if len(lines) > 0 {
		t.Errorf("the test did not type %q", lines)
	}
}

// These command lines are refused before anything is opened.
func TestMQTTFlagsAreChecked(t *testing.T) {
	inFolderWith(t, ramp)
	for flags, want := range map[string]string{
		"--mqtt-listen 0.0.0.0:1883":                    "--insecure",
		"--mqtt mqtt://broker.invalid":                  "--insecure",
		"--mqtt-listen 1883":                            "HOST:PORT",
		"--mqtt-listen 127.0.0.1:0 --mqtt 127.0.0.1":    "not both",
		"--mqtt-listen 127.0.0.1:0 --nats 127.0.0.1":    "embedded server",
		"--mqtt-listen 127.0.0.1:0 --mqtt-user a":       "--mqtt-password",
		"--mqtt mqtt://127.0.0.1 --mqtt-ca plant.yaml":  "mqtts://",
		"--mqtt mqtts://127.0.0.1 --mqtt-cert cert.pem": "go together",
	} {
		typed(t, "serve missing.yaml "+flags, cli.Usage, want)
	}
}

func TestMQTTVariablesCountOnlyWhereMQTTIsUsed(t *testing.T) {
	inFolderWith(t, ramp)
	t.Setenv("MQTT_USER", "")
	t.Setenv("MQTT_PASSWORD", "secret")
	typed(t, "serve missing.yaml", cli.Failure, "missing.yaml")
	typed(t, "plant missing.yaml", cli.Failure, "missing.yaml")
	typed(t, "serve missing.yaml --mqtt mqtt://127.0.0.1", cli.Usage, "--mqtt-user")
	typed(t, "serve missing.yaml --mqtt-listen 127.0.0.1:0", cli.Usage, "--mqtt-user")
}
