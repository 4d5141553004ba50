package transport_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const kettleFile = `
name: kettle
parameters: {room: 20, gain: 30, loss: 0.05, flow: 1}
inputs: [power]
dynamics:
  element: gain*power - 1.5*(element - water)
  water: 0.3*(element - water) - loss*sqrt(flow)*(water - room)
control:
  dt: 0.25
  horizon: 20
  outside: {flow: 1, room: 20}
  cost: {water: {target: 65, weight: 1}, power: {rate: 10}}
  limits: {power: [0, 2]}
simulation: {start: {element: 20, water: 20}}
estimation:
  measured: {water: {noise: 0.1, valid: [0, 110], max_age: 3}}
  learn: [loss]
service:
  safe: {power: 0}
`

// kettleWith is the kettle's problem, after edits that are pairs of an old text and a new one.
func kettleWith(edits ...string) *problem.Problem {
	return must(problem.Parse("kettle.yaml", []byte(strings.NewReplacer(edits...).Replace(kettleFile))))
}

// kettle is the true plant, whose loss is 0.07.
type kettle struct{ t, element, water float64 }

func newKettle() *kettle { return &kettle{0, 20, 20} }

func (k *kettle) advance(power float64) {
	for range 25 {
		flow := k.element - k.water
		k.element += 0.01 * (30*power - 1.5*flow)
		k.water += 0.01 * (0.3*flow - 0.07*(k.water-20))
	}
	k.t += 0.25
}

func (k *kettle) reading(t float64) string {
	return fmt.Sprintf(`{"t":%v,"values":{"water":%v,"flow":1}}`, t, k.water)
}

// run closes the loop for some steps, and returns the last action.
func (k *kettle) run(o operator, steps int) (got reply) {
	o.tb.Helper()
	for range steps {
		got = o.accept("measurement", k.reading(k.t))
		k.advance(got.Inputs["power"])
	}
	return got
}

func (s *served) logs(text string) {
	s.tb.Helper()
	bustest.Until(s.tb, "the log has "+text, func() bool { return strings.Contains(s.log.String(), text) })
}

func (s *served) shows(metrics ...string) {
	s.tb.Helper()
	for _, line := range metrics {
		if !s.metricsSay(line) {
			s.tb.Errorf("the metrics lack %s", line)
		}
	}
}

func TestABadSensorShowsEverywhereAndEndsInTheSafeInput(t *testing.T) {
	t.Parallel()
	for state, values := range map[string]string{"missing": `{}`, "invalid": `{"water":-127}`, "stuck": `{"water":0.5}`} {
		t.Run(state, func(t *testing.T) {
			t.Parallel()
			s, k := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith()), newKettle()
			k.run(s.operator, 60)
			var got reply
			for step := 1; step <= 14; step++ {
				got = s.accept("measurement", fmt.Sprintf(`{"t":%v,"values":%s}`, k.t, values))
				if k.advance(got.Inputs["power"]); step >= 4 && !strings.Contains(got.Fault, "water") || got.Safe != (step >= 12) {
					t.Fatalf("step %d got %s", step, got.raw)
				}
			}
			status := s.status()
			if sensor := status.Sensors["water"]; got.Status != "blind" || got.Inputs["power"] != 0 || sensor != (wire.Sensor{State: state, Age: 3.5, Expired: true}) || !status.Safe {
				t.Errorf("got %s and the status %+v", got.raw, status.Summary)
			}
			s.shows(`mpc_safe{plant="kettle"} 1`, `mpc_safe_total{plant="kettle"} 3`, `mpc_sensor_state{plant="kettle",sensor="water",state="`+state+`"} 1`)
			s.logs("sensor=water state=" + state)
			s.logs("giving the safe input")

			if got := k.run(s.operator, 8); got.Status != "converged" || got.Safe || got.Fault != "" || got.Inputs["power"] <= 0 {
				t.Errorf("with the sensor back, got %s", got.raw)
			}
			s.logs("reads well again")
		})
	}
}

func TestFailedStepsFollowThePlanAndThenGoSafe(t *testing.T) {
	s, k := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith()), newKettle()
	good := k.run(s.operator, 3)
	for step := range 30 {
		got := s.accept("measurement", fmt.Sprintf(`{"t":%v,"values":{"water":%v,"flow":-0.01}}`, k.t, k.water))
		k.advance(got.Inputs["power"])
		want, planned := 0.0, step < len(good.Next["power"])
		if planned {
			want = good.Next["power"][step]
		}
		if got.Status != "failed" || got.Inputs["power"] != want || got.Safe == planned || planned && got.Expires != good.Expires {
			t.Fatalf("step %d got %s, after %s", step, got.raw, good.raw)
		}
	}
}

func TestAnOutageIsReplayedAsThePlantWasTold(t *testing.T) {
	s, k := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith()), newKettle()
	for _, power := range slices.Concat(k.run(s.operator, 120).Next["power"], make([]float64, 30)) {
		k.advance(power)
	}
	element := k.element
	k.run(s.operator, 1)
	if got := s.status(); math.Abs(float64(got.Estimate["element"])-element) > 0.5 || math.Abs(float64(got.PredictionError["water"])) > 0.5 {
		t.Errorf("the element is at %v, and the status is %+v", element, got)
	}
}

func TestAChangeOfModeOrLimitsActsAtOnce(t *testing.T) {
	s, k := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith()), newKettle()
	sent := k.reading(0)
	last := s.accept("measurement", sent)
	actions := s.listen("mpc.kettle.action")
	for _, c := range []struct {
		change, status string
		power          float64
	}{
		{`{"limits":{"power":[0,0.5]}}`, "converged", 0.5},
		{`{"mode":"manual","inputs":{"power":0.125}}`, "manual", 0.125},
		{`{"inputs":{"power":0}}`, "manual", 0},
		{`{"mode":"automatic"}`, "converged", 0.5},
	} {
		s.accept("set", c.change)
		got := next(actions)
		if got.T != 0 || got.Seq != last.Seq+1 || got.Status != c.status || slices.Max(append(got.Next["power"], got.Inputs["power"])) != c.power {
			t.Errorf("%s gave %s", c.change, got.raw)
		}
		if last = s.accept("measurement", sent); last.raw != got.raw || next(actions).raw != got.raw {
			t.Errorf("after %s, a repeat got %s", c.change, last.raw)
		}
	}
}

func TestBadTimeLocksNothingOutAndWipesNothing(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith())
	for name, slip := range map[string]func(*kettle){
		"a little ahead": func(k *kettle) { s.ask("measurement", k.reading(k.t+3)) },
		"near":           func(k *kettle) { s.ask("measurement", k.reading(k.t+240)) },
		"far":            func(k *kettle) { s.ask("measurement", k.reading(1e12)) },
		"late":           func(k *kettle) { s.ask("measurement", k.reading(1)) },
		"restarted":      func(k *kettle) { k.t = 0 },
	} {
		s.accept("reset", `{"settings":true}`)
		k := newKettle()
		power := k.run(s.operator, 120).Inputs["power"]
		slip(k)
		s.accept("set", `{"targets":{"water":64}}`)
		refused := 0
		for range 6 {
			if got := s.ask("measurement", k.reading(k.t)); got.Error != "" {
				refused++
			} else {
				power = got.Inputs["power"]
			}
			k.advance(power)
		}
		if got := s.status(); refused > 2 || math.Abs(float64(got.Estimate["loss"])-0.07) > 0.002 || got.Targets["water"] != 64 || float64(got.T) != k.t-0.25 {
			t.Errorf("%s: %d were refused, and the status is %+v", name, refused, got)
		}
	}
}

func TestALateMessageInABatchIsRefusedAlone(t *testing.T) {
	p := cell(t)
	brake := newBrake(p)
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, p)
	s.accept("measurement", voltage(4.9, 1))
	good, late := s.listen("good"), s.listen("late")
	release := brake.hold(t, func() { s.send("", voltage(5, 1)) })
	s.send("good", voltage(5.1, 1))
	s.send("late", voltage(1, 1))
	bustest.Until(t, "all have arrived", func() bool { return s.metricsSay(`mpc_measurements_total{plant="cell"} 4`) })
	release()
	if a, b := next(good), next(late); a.T != 5.1 || b.Reason != "past" || s.status().Counts.Measurements != 3 {
		t.Errorf("got %s and %s", a.raw, b.raw)
	}
}

func TestAForecastShowsAndRunsOut(t *testing.T) {
	t.Parallel()
	s, k := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith("safe:", "period: 900\n  safe:")), newKettle()
	inAnHour := fmt.Sprintf(`{"forecasts":{"water":[[%q,40],[%q,50]]}}`, time.Now().Format(time.RFC3339), time.Now().Add(time.Hour).Format(time.DateTime))
	s.refuse("set", inAnHour, wire.Unavailable)
	k.run(s.operator, 1)
	s.accept("set", inAnHour) // four steps of a quarter each
	s.accept("set", `{"forecasts":{"room":[[0,5],[0.6,6],[10,7]]}}`)
	if got := s.status(); math.Abs(float64(got.Forecasts["water"].From)) > 0.02 || got.Forecasts["water"].RunOut || got.Parameters["room"] != 5 {
		t.Errorf("the status is %+v", got)
	}
	k.run(s.operator, 12)
	if got := s.status(); !got.Forecasts["water"].RunOut || got.Forecasts["room"].RunOut || got.Targets["water"] != 50 {
		t.Errorf("the status is %+v", got)
	}
	s.shows(`mpc_forecast_run_out{name="water",plant="kettle"} 1`)
	s.logs("a forecast has run out")
}

func TestBoundsOnWhatMayBeSet(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith("safe:", `bounds:
    targets: {water: [20, 80]}
    limits: {power: [0, 2]}
    weights: {water: [0.5, 5]}
    parameters: {room: [-10, 40]}
    inputs: {power: [0, 1]}
  safe:`))
	for _, change := range []string{
		`"targets":{"water":81}`, `"limits":{"power":[0,null]}`, `"limits":{"power":[-1,1]}`, `"weights":{"water":{"terminal":6}}`, `"weights":{"water":0}`,
		`"parameters":{"room":41}`, `"forecasts":{"room":{"t":0,"values":[0,41]}}`, `"forecasts":{"water":[[0,19]]}`, `"mode":"manual","inputs":{"power":1.5}`,
	} {
		if got := s.ask("set", "{"+change+"}"); got.Reason != "value" || !strings.Contains(got.Error, "service.bounds") {
			t.Errorf("%s got %s", change, got.raw)
		}
	}
	s.accept("set", `{"targets":{"water":80,"element":500},"limits":{"power":[0,2]},"parameters":{"gain":1e3},"mode":"manual","inputs":{"power":1}}`)
}

func TestAReplyGoesOnlyWhereRepliesMay(t *testing.T) {
	s := serve(t, bustest.JetStream(t).URL, transport.Config{}, fhn(t), cell(t))
	everything := s.listen(">")
	for k, target := range []string{"mpc.cell.action", "mpc.elsewhere.set", "mpc.cell.measurement", "mpc-fleet.mpc", "$KV.mpc.plant.cell"} {
		s.send(target, state(float64(k), 1, 0))
		s.send(target, "{")
		must(0, s.nc.PublishRequest("mpc.fhn.status", target, nil))
		must(0, s.nc.PublishRequest("$SRV.PING", target, nil))
	}
	s.send("mpc.fhn.answers", state(9, 1, 0))
	for {
		msg := must(everything.NextMsg(bustest.Patience))
		if msg.Subject == "mpc.fhn.answers" {
			break
		}
		// The service's own writes to the bucket are requests.
		if fromFHN := strings.Contains(string(msg.Data), `"inputs":{"u"`) || strings.Contains(string(msg.Data), `"reason"`) || strings.Contains(string(msg.Data), "ping_response"); fromFHN && msg.Reply == "" && msg.Subject != "mpc.fhn.action" {
			t.Errorf("%s got %s", msg.Subject, msg.Data)
		}
	}
	bustest.Until(t, "all are counted", func() bool { return s.status().Counts.Refused[wire.Reply] == 15 })
}
