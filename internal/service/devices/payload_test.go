package devices_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/problem"
)

type device = problem.Device

var relay = []problem.Word{{Value: 0, Text: "OFF"}, {Value: 2, Text: "ON"}}

// The first payloads have the shapes of ESPHome's, Tasmota's and Zigbee2MQTT's.
func TestDecode(t *testing.T) {
	for _, c := range []struct {
		device        device
		payload, want string
	}{
		{device{}, "21.5", "21.5"},
		{device{}, "ON", "1"},
		{device{}, "nan", `"nan" is neither`},
		{device{Field: "DS18B20.Temperature"}, `{"Time":"2030-01-31T18:00:00","DS18B20":{"Id":"0316A2","Temperature":20.6},"TempUnit":"C"}`, "20.6"},
		{device{Field: "ENERGY.Power.1", Scale: 0.001}, `{"ENERGY":{"Power":[0,1500]}}`, "1.5"},
		{device{Field: "POWER", Words: relay}, `{"POWER":"ON"}`, "2"},
		{device{Field: "temperature"}, `{"battery":97,"linkquality":120,"temperature":-3.25}`, "-3.25"},
		{device{Field: "contact"}, `{"contact":false}`, "0"},
		{device{Field: "temperature"}, `{"temperature":null}`, `"null" is neither`},
		{device{Field: "temperature"}, `{"battery":97}`, `it has no field "temperature"`},
		{device{Field: "air.PM2.5"}, `{"air":{"PM2.5":12}}`, "12"},
		{device{Field: "a"}, `{"a":" 7 "}`, "7"},
		{device{Scale: 0.5, Offset: -16}, "\ufeff 72\r\n\x00", "20"},
		{device{Words: relay}, "off", "0"},
		{device{Words: relay}, "true", `"true" is neither`},
		{device{Scale: 10}, "1e308", `"1e308" is neither`},
		{device{}, "21,5", `"21,5" is neither`},
		{device{}, "", "it is empty"},
		{device{}, `{"a":1}`, "it is JSON; name the `field`"},
		{device{Field: "a"}, `{"a":[1]}`, `its field "a" holds more`},
		{device{Field: "a.b"}, `{"a":1}`, `it has no field`},
		{device{Field: "a"}, `{"a":1`, `"{\"a\":1" is not JSON`},
		{device{}, strings.Repeat("1", 1<<17), "it has 131072 bytes"},
	} {
		value, err := devices.Decode(&c.device, []byte(c.payload))
		if err == nil && fmt.Sprint(value) != c.want || err != nil && !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%.60q gave %g and %v, want %s", c.payload, value, err, c.want)
		}
	}
}

func TestEncode(t *testing.T) {
	for _, c := range []struct {
		device      device
		value, sent float64
		want        string
	}{
		{device{}, 1e-9, 1e-9, "0.000000001"},
		{device{Scale: -1}, 0, 0, "0"},
		{device{Scale: 0.01}, 0.07, 0.07, "7"},
		{device{Field: "a.b", Offset: 1}, 3.5, 3.5, `{"a":{"b":2.5}}`},
		{device{Words: relay}, 1.2, 2, "ON"},
		{device{Field: "state", Words: relay}, 0, 0, `{"state":"OFF"}`},
		{device{Field: "on", Words: []problem.Word{{Value: 1, Text: "true"}}}, 1, 1, `{"on":true}`},
		{device{Field: `a"`, Words: []problem.Word{{Value: 1, Text: `1,"b":2`}}}, 1, 1, `{"a\"":"1,\"b\":2"}`},
	} {
		payload, sent := devices.Encode(&c.device, c.value)
		if back, err := devices.Decode(&c.device, payload); string(payload) != c.want || sent != c.sent || back != sent {
			t.Errorf("%g gave %s for %g, which reads as %g (%v); want %s", c.value, payload, sent, back, err, c.want)
		}
	}
}

func FuzzPayload(f *testing.F) {
	f.Add([]byte(`{"a":{"b":[1,"ON"]}}`), "a.b.1")
	f.Add([]byte(`[[0,1]]},"mode":"manual","x":{"y":1`), "")
	f.Fuzz(func(t *testing.T, payload []byte, field string) {
		d := device{Name: "x", Field: field}
		if value, err := devices.Decode(&d, payload); err == nil && value-value != 0 {
			t.Errorf("got %g", value)
		}
		for _, s := range devices.Settings(&problem.Service{Targets: []device{d}, Forecasts: []device{d}}, nil) {
			var keys map[string]map[string]json.RawMessage
			if request, err := s.Request(payload); err == nil && json.Unmarshal(request, &keys) == nil && len(keys) != 1 {
				t.Errorf("the request is %s", request)
			}
		}
	})
}
