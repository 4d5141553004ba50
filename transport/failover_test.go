package transport_test

import (
	"fmt"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/demo"
	"github.com/proxmpc/proxmpc/internal/service/remote"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

func run(t *testing.T, plant *remote.Plant, steps int) {
	t.Helper()
	for range steps {
		if err := plant.Step(t.Context(), nil); err != nil {
			t.Fatal(err)
		}
	}
}

// atRest checks that the cell is held still, and that its current is known.
func atRest(t *testing.T, plant *remote.Plant, o operator) {
	t.Helper()
	learned := float64(o.status().Estimate["I"])
	if math.Abs(plant.True("V")+0.805) > 0.2 || math.Abs(learned-plant.True("I")) > 0.06 {
		t.Errorf("V is %v, and I is learned as %v, not %v", plant.True("V"), learned, plant.True("I"))
	}
}

func TestTheServerRestartsInMidRun(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"plain", "JetStream", "JetStream, store lost"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			store, p := t.TempDir(), cell(t)
			bus := bustest.Start(t, &server.Options{JetStream: kind != "plain", StoreDir: store})
			s := serve(t, bus.URL, transport.Config{}, p)
			plant := must(remote.New(s.nc, p))
			run(t, plant, 200)
			before := s.status()

			bus.Stop()
			bustest.Until(t, "the health check fails", func() bool { code, _ := s.get("/healthz"); return code == 503 })
			if strings.HasSuffix(kind, "lost") {
				must(0, os.RemoveAll(store))
			}
			bus.Resume()
			if strings.HasSuffix(kind, "lost") {
				bustest.Until(t, "the plant is taken again", func() bool { return s.metricsSay(`mpc_plant_state{plant="cell",state="waiting"}`) })
			}
			run(t, plant, 5)
			atRest(t, plant, s.operator)
			if after := s.status(); after.Seq != before.Seq+5 || after.Token < before.Token {
				t.Errorf("from %+v to %+v", before.Summary, after.Summary)
			}
		})
	}
}

func (s *served) metricsSay(line string) bool { return strings.Contains(s.metrics(), line) }

func TestNoStaleActionFollowsAReconnect(t *testing.T) {
	t.Parallel()
	bus, p := bustest.Plain(t), fhn(t)
	brake := newBrake(p)
	s := serve(t, bus.URL, transport.Config{}, p)
	actions := s.listen("mpc.fhn.action")
	release := brake.hold(t, func() { s.send("", state(0, 1, 0)) })
	bus.Stop()
	bus.Resume()
	bustest.Until(t, "both are back", func() bool {
		return s.conn.Stats().Reconnects > 0 && s.nc.Stats().Reconnects > 0 && s.conn.Flush() == nil && s.nc.Flush() == nil
	})
	release()
	s.accept("measurement", state(3, 1, 0))
	if got := next(actions); got.T != 3 || s.status().Counts.Unsent != 1 {
		t.Errorf("the first action after the reconnect is %s", got.raw)
	}
}

func TestARestartKeepsWhatWasAcknowledgedAndLearned(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	first := serve(t, bus.URL, transport.Config{}, cell(t))
	run(t, must(remote.New(first.nc, cell(t))), 200)
	first.accept("set", `{"limits":{"u":[-0.4,0.45]}}`)
	last := first.accept("measurement", voltage(20, -0.8))
	before := first.status()
	must(0, first.Close())

	edited := cell(t)
	edited.Loop.Control.Costs[0].Weight = 7
	second := serve(t, bus.URL, transport.Config{}, edited)
	after := second.status()
	if !reflect.DeepEqual(after.Estimate, before.Estimate) || after.Limits["u"] != before.Limits["u"] || after.Weights["V"].Weight != 7 {
		t.Errorf("from %+v to %+v", before, after)
	}
	if again := second.accept("measurement", voltage(20, -0.8)); again.raw != last.raw {
		t.Errorf("a repeat got %s, not %s", again.raw, last.raw)
	}
	if got := second.accept("measurement", voltage(20.1, -0.8)); got.Seq != last.Seq+1 || got.Token <= last.Token {
		t.Errorf("%s follows %s", got.raw, last.raw)
	}
	second.refuse("measurement", voltage(0, 2), wire.Past)
	must(0, second.Close())

	// After a power cut, the plant's clock may start again too.
	third := serve(t, bus.URL, transport.Config{}, cell(t))
	third.accept("measurement", voltage(0, 2))
	if got := third.status(); got.Limits["u"] != before.Limits["u"] || got.Estimate["V"] < 1.5 {
		t.Errorf("the status is %+v", got)
	}
	must(0, third.Close())

	// Or the service was down for longer than the bound on a jump.
	serve(t, bus.URL, transport.Config{}, cell(t)).accept("measurement", voltage(1e6, 2))
}

func TestAnUnusableCheckpointStopsNothing(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	first := serve(t, bus.URL, transport.Config{}, fhn(t))
	must(0, first.Close())
	kv := must(must(jetstream.New(first.nc)).KeyValue(t.Context(), "mpc"))
	for stored, says := range map[string]string{
		`{"version":1,"state":{"version":99}}`:                     "version 99",
		`{"version":1,"state":{"version":1,"loop":{"version":0}}}`: "not used",
		`torn`: "damaged",
	} {
		must(kv.PutString(t.Context(), "plant.fhn", stored))
		s := serve(t, bus.URL, transport.Config{}, fhn(t))
		if got := s.accept("measurement", state(0, 2, 0)); got.Status != "converged" || !strings.Contains(s.log.String(), says) {
			t.Errorf("with %s, got %s and the log %s", stored, got.raw, s.log)
		}
		must(0, s.Close())
	}
}

func (s *served) holds() int {
	_, body := s.get("/api/plants")
	return strings.Count(body, `"state"`) - strings.Count(body, `"standby"`)
}

func TestProcessesShareAFleet(t *testing.T) {
	t.Parallel()
	bus, plants := bustest.JetStream(t), demo.Copies(fhn(t), 12)
	plants[0].Name = "zelle/α"
	config := transport.Config{Lease: 4 * time.Second}
	a := serve(t, bus.URL, config, plants...)
	actions := a.listen("mpc.*.action")
	everyPlantAnswersOnce := func(step int) {
		t.Helper()
		for i, p := range plants {
			o := operator{t, a.nc, p.Name}
			got := o.accept("measurement", state(float64(step), 1, 0))
			if step == 0 {
				o.accept("set", fmt.Sprintf(`{"horizon":%d}`, 20+i))
			}
			if got.Seq != uint64(step+1) || next(actions).raw != got.raw || o.status().Horizon != 20+i {
				t.Fatalf("%s in step %d: %s", p.Name, step, got.raw)
			}
		}
		if n, _, _ := actions.Pending(); n > 0 {
			t.Fatalf("%d actions too many", n)
		}
	}
	settle := func(each int, services ...*served) {
		t.Helper()
		bustest.Until(t, "the load is even", func() bool {
			for _, s := range services {
				if s.holds() != each {
					return false
				}
			}
			// A plant counts as held a moment before the server knows of its subscriptions.
			return !slices.ContainsFunc(plants, func(p *problem.Problem) bool { return bus.GlobalAccount().Interest("mpc."+p.Name+".status") != 1 })
		})
	}
	everyPlantAnswersOnce(0)
	b, c := serve(t, bus.URL, config, plants...), serve(t, bus.URL, config, plants...)
	settle(4, a, b, c)
	everyPlantAnswersOnce(1)
	must(0, b.Close())
	settle(6, a, c)
	everyPlantAnswersOnce(2)
}
