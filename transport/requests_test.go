package transport_test

import (
	"encoding/json"
	"maps"
	"math"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/micro"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

// With one step ahead, x1 = x + g*u + d, so the best u has a closed form.
const mixer = `
name: mixer
parameters: {g: 1, d: 0}
inputs: [u]
signals: {double: 2*x}
dynamics: {x: g*u + d}
control:
  dt: 1
  horizon: 3
  outside: [d]
  cost: {x: {target: 1, terminal: 1}, u: {weight: 1}}
  limits: {u: [-10, 10]}
`

func TestEachChangeReachesTheSolver(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, must(problem.Parse("mixer.yaml", []byte(mixer))))
	best := func(target, g, d, terminal, weight float64) float64 {
		return terminal * g * (target - d) / (terminal*g*g + weight)
	}
	for k, c := range []struct {
		change string
		want   float64
	}{
		{`{"horizon":1}`, best(1, 1, 0, 1, 1)},
		{`{"targets":{"x":4}}`, best(4, 1, 0, 1, 1)},
		{`{"weights":{"u":3,"x":{"terminal":2}}}`, best(4, 1, 0, 2, 3)},
		{`{"parameters":{"g":2}}`, best(4, 2, 0, 2, 3)},
		{`{"forecasts":{"x":{"t":4,"values":[0,6,7]},"d":{"t":4,"values":[1,2]}}}`, best(6, 2, 1, 2, 3)},
		{`{}`, best(7, 2, 2, 2, 3)},
		{`{"limits":{"u":[null,0.25]}}`, 0.25},
		{`{"mode":"manual"}`, 0.25},
		{`{"inputs":{"u":5},"limits":{"u":[0,5]}}`, 5},
		{`{"mode":"automatic"}`, best(7, 2, 2, 2, 3)},
	} {
		s.accept("set", c.change)
		got := s.accept("measurement", string(must(json.Marshal(transport.Measurement{T: float64(k), Values: map[string]float64{"x": 0, "double": 0}}))))
		if manual := k == 7 || k == 8; math.Abs(got.Inputs["u"]-c.want) > 1e-6 || manual != (got.Status == "manual") {
			t.Errorf("after %s got %s, want u = %v", c.change, got.raw, c.want)
		}
	}
	status := s.status()
	if status.Targets["x"] != 7 || status.Weights["u"].Weight != 3 || status.Limits["u"] != [2]wire.Number{0, 5} ||
		status.Parameters["g"] != 2 || status.Horizon != 1 || status.Ignored != "double" {
		t.Errorf("the status is %+v", status)
	}
}

func settings(s wire.Status) []any {
	return []any{s.Mode, s.Targets, s.Weights, s.Limits, s.Parameters, s.Horizon}
}

func TestAChangeIsWholeOrNothing(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, fhn(t))
	s.accept("measurement", state(0, 1, 0))
	before := settings(s.status())
	for rest, says := range map[string]string{
		`"limits":{"Vv":[0,1]}`:                  "did you mean `V`",
		`"limits":{"u":[1,0]}`:                   `"limits" of`,
		`"weights":{"W":-1}`:                     `"weights" of`,
		`"forecasts":{"I":{"t":0,"values":[1]}}`: "outside",
		`"inputs":{"u":0}`:                       `"mode": "manual"`,
		`"mode":"manual","inputs":{"V":0}`:       "not an input",
		`"mode":"manual","inputs":{"u":7}`:       "\"inputs\": `u`",
		`"limit":{}`:                             "unknown key",
	} {
		got := s.ask("set", `{"horizon":5,"parameters":{"I":0},"targets":{"V":1},`+rest+`}`)
		if !strings.Contains(got.Error, says) {
			t.Errorf("%s got %s, want an error with %s", rest, got.raw, says)
		}
		if after := settings(s.status()); !reflect.DeepEqual(after, before) {
			t.Fatalf("%s changed the settings to %v", rest, after)
		}
	}
}

func TestResetKeepsSettingsUnlessAsked(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, cell(t))
	first, original := s.accept("measurement", voltage(0, 1)), settings(s.status())
	s.accept("measurement", voltage(0.1, 1.2))
	s.accept("set", `{"targets":{"V":0},"mode":"manual","inputs":{"u":0.25}}`)
	s.refuse("measurement", voltage(0, 1), wire.Past)

	s.accept("reset", "")
	if got := s.accept("measurement", voltage(0, 1)); got.Status != "manual" || got.Inputs["u"] != 0.25 || got.Seq != 4 || s.status().Targets["V"] != 0 {
		t.Errorf("after a reset got %s", got.raw)
	}
	s.accept("reset", `{"settings":true}`)
	if got := s.accept("measurement", voltage(0, 1)); !reflect.DeepEqual(got.Next, first.Next) || !reflect.DeepEqual(settings(s.status()), original) {
		t.Errorf("after a full reset got %s, want %s", got.raw, first.raw)
	}
}

func TestMicroDiscovery(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, fhn(t))
	s.accept("measurement", state(0, 1, 0))
	s.refuse("measurement", "{", wire.Syntax)
	ask := func(subject string, into any) {
		must(0, json.Unmarshal(must(s.nc.Request(subject, nil, bustest.Patience)).Data, into))
	}
	var ping micro.Ping
	if ask("$SRV.PING", &ping); ping.Type != micro.PingResponseType || ping.Name != "mpc" || ping.Metadata["plants"] != "fhn" {
		t.Errorf("ping: %+v", ping)
	}
	var info micro.Info
	ask("$SRV.INFO.mpc", &info)
	var subjects []string
	for _, e := range info.Endpoints {
		subjects = append(subjects, e.Subject)
	}
	if !slices.Equal(subjects, []string{"mpc.fhn.measurement", "mpc.fhn.set", "mpc.fhn.reset", "mpc.fhn.status"}) {
		t.Errorf("info: %+v", info)
	}
	var stats micro.Stats
	ask("$SRV.STATS.mpc."+ping.ID, &stats)
	if e := stats.Endpoints[0]; e.NumRequests != 2 || e.NumErrors != 1 || e.AverageProcessingTime <= 0 || !strings.Contains(e.LastError, "JSON") {
		t.Errorf("stats: %+v", e)
	}
}

func TestTheMessagesInTheDocs(t *testing.T) {
	docs := must(os.ReadFile(testenv.Root(t, "docs", "nats.md")))
	blocks := regexp.MustCompile("(?s)```json\r?\n(.*?)```").FindAllStringSubmatch(string(docs), -1)
	measurement, action, change, refusal := blocks[0][1], blocks[1][1], blocks[2][1], blocks[3][1]
	keys := func(message string) []string {
		var fields map[string]any
		must(0, json.Unmarshal([]byte(message), &fields))
		return slices.Sorted(maps.Keys(fields))
	}
	s := serve(t, bustest.JetStream(t).URL, transport.Config{}, fhn(t))
	if got := s.accept("measurement", measurement); !slices.Equal(keys(got.raw), keys(action)) {
		t.Errorf("the action is %s", got.raw)
	}
	if got := s.ask("measurement", `{"t":13,"values":{"V":null}}`); got.Error != parse([]byte(refusal)).Error {
		t.Errorf("the refusal is %s", got.raw)
	}
	for _, key := range keys(s.accept("set", change).raw) {
		if !strings.Contains(string(docs), "`"+key+"`") {
			t.Errorf("the status has the key %s, which is not documented", key)
		}
	}
}
