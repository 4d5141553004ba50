package transport_test

import (
	"fmt"
	"log/slog"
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
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const orders = `{"mode":"manual","inputs":{"power":0.25},"limits":{"power":[0,0.5]},"targets":{"water":40},"weights":{"water":{"terminal":3}}}`

// hasOrders waits for an answer, and checks that it has the settings above.
func (o operator) hasOrders() (s wire.Status) {
	o.tb.Helper()
	bustest.Until(o.tb, "somebody answers", func() bool {
		_, err := o.nc.Request("mpc."+o.name+".status", nil, 200*time.Millisecond)
		return err == nil
	})
	if s = o.status(); s.Mode != "manual" || s.Inputs["power"] != 0.25 || s.Limits["power"][1] != 0.5 || s.Targets["water"] != 40 || s.Weights["water"].Terminal != 3 {
		o.tb.Errorf("the status is %+v", s)
	}
	return s
}

func (o operator) keys(pattern string) (keys []string) {
	stream := must(must(jetstream.New(o.nc)).Stream(o.tb.Context(), "KV_mpc"))
	for subject := range must(stream.Info(o.tb.Context(), jetstream.WithSubjectFilter("$KV.mpc."+pattern))).State.Subjects {
		keys = append(keys, strings.TrimPrefix(subject, "$KV.mpc."))
	}
	return keys
}

func TestSettingsSurviveAnyEditOfTheFile(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	s, k := serve(t, bus.URL, transport.Config{}, kettleWith()), newKettle()
	restart := func(edits ...string) {
		must(0, s.Close())
		s = serve(t, bus.URL, transport.Config{}, kettleWith(edits...))
	}
	k.run(s.operator, 100)
	s.accept("set", orders)
	restart("learn: [loss]", "learn: [gain, loss]", "dynamics:", "dynamics:\n  lid: water - lid", "weight: 1", "weight: 7")
	if got := s.hasOrders(); got.Weights["water"].Weight != 7 || math.Abs(float64(got.Estimate["loss"])-0.07) > 0.002 {
		t.Errorf("the status is %+v", got)
	}

	// With other names, manual mode holds the safe input, and the rest waits for its file.
	restart("power", "heat", "water", "tea")
	if got := s.accept("measurement", fmt.Sprintf(`{"t":%v,"values":{"tea":60}}`, k.t)); got.Status != "manual" || got.Inputs["heat"] != 0 {
		t.Errorf("got %s", got.raw)
	}
	s.accept("set", `{"horizon":15}`)
	if got, want := s.status().Dormant, []string{"targets.water", "weights.water.terminal", "limits.power", "mode"}; !slices.Equal(got, want) {
		t.Errorf("the dormant settings are %q, want %q", got, want)
	}
	kv := must(must(jetstream.New(s.nc)).KeyValue(t.Context(), "mpc"))
	if !slices.ContainsFunc(s.keys("kept.>"), func(key string) bool {
		return strings.Contains(string(must(kv.Get(t.Context(), key)).Value()), `"lid"`)
	}) {
		t.Error("the checkpoint that did not fit was not kept")
	}
	restart()
	if got := s.hasOrders(); got.Horizon != 15 || got.Dormant != nil {
		t.Errorf("the status is %+v", got)
	}
}

func TestARepeatGetsNoActionThatAnEditForbids(t *testing.T) {
	t.Parallel()
	bus, sent := bustest.JetStream(t), newKettle().reading(0)
	first := serve(t, bus.URL, transport.Config{}, kettleWith())
	first.accept("measurement", sent)
	must(0, first.Close())
	if got := serve(t, bus.URL, transport.Config{}, kettleWith("[0, 2]", "[0, 0.5]")).accept("measurement", sent); got.Inputs["power"] != 0.5 {
		t.Errorf("got %s", got.raw)
	}
}

func TestSettingsOutliveTheServersData(t *testing.T) {
	t.Parallel()
	store := t.TempDir()
	bus, config := bustest.Start(t, &server.Options{JetStream: true, StoreDir: store}), transport.Config{Lease: 2 * time.Second}
	holder := serve(t, bus.URL, config, kettleWith())
	newKettle().run(holder.operator, 100)
	holder.accept("set", orders)
	standby := serve(t, bus.URL, config, kettleWith())
	bustest.Until(t, "the standby has heard", func() bool { return standby.metricsSay(`mpc_manual{plant="kettle"} 1`) })
	wipe := func(meanwhile func()) {
		bus.Stop()
		must(0, os.RemoveAll(store))
		meanwhile()
		bus.Resume()
	}
	wipe(func() {})
	if got := standby.hasOrders(); math.Abs(float64(got.Estimate["loss"])-0.07) > 0.002 {
		t.Errorf("the estimate is lost: %+v", got)
	}
	wipe(holder.conn.Close)
	standby.hasOrders()
}

func TestAStandbyHearsOfWhatOnlyTheCheckpointKnew(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	first := serve(t, bus.URL, transport.Config{}, kettleWith())
	first.accept("set", orders)
	first.conn.Close()
	a, b := serve(t, bus.URL, transport.Config{}, kettleWith()), serve(t, bus.URL, transport.Config{}, kettleWith())
	bustest.Until(t, "both know", func() bool {
		return a.metricsSay(`mpc_manual{plant="kettle"} 1`) && b.metricsSay(`mpc_manual{plant="kettle"} 1`)
	})
}

func TestACheckpointOfAnySizeIsSaved(t *testing.T) {
	t.Parallel()
	bus := bustest.Start(t, &server.Options{JetStream: true, StoreDir: t.TempDir(), MaxPayload: 4 << 10})
	long := func() *problem.Problem { return kettleWith("horizon: 20", "horizon: 400") }
	s, k := serve(t, bus.URL, transport.Config{}, long()), newKettle()
	k.run(s.operator, 2)
	for range 3 {
		s.accept("set", `{"targets":{"water":41}}`)
	}
	before := s.status()
	must(0, s.Close())
	kv := must(must(jetstream.New(s.nc)).KeyValue(t.Context(), "mpc"))
	if parts, deed := len(s.keys("part.>")), string(must(kv.Get(t.Context(), "plant.kettle")).Value()); parts < 5 || !strings.Contains(deed, fmt.Sprintf(`"count":%d}`, parts)) {
		t.Errorf("the bucket has %d parts for %s", parts, deed)
	}
	s = serve(t, bus.URL, transport.Config{}, long())
	if after := s.status(); !reflect.DeepEqual(after.Estimate, before.Estimate) || after.Targets["water"] != 41 {
		t.Errorf("from %+v to %+v", before, after)
	}
	s.accept("set", orders) // with no plan it is small again
	s.accept("reset", "")
	must(0, s.Close())
	serve(t, bus.URL, transport.Config{}, long()).hasOrders()
}

func TestAFleetAfterAPowerCut(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	before, k := serve(t, bus.URL, transport.Config{}, kettleWith()), newKettle()
	k.run(before.operator, 100)
	must(0, before.Close())

	// The plant changes hands once more before it is back itself.
	first := serve(t, bus.URL, transport.Config{}, kettleWith())
	second := serve(t, bus.URL, transport.Config{}, kettleWith())
	must(0, first.Close())
	second.logs("waiting for measurements")
	newKettle().run(second.operator, 1)
	if got := second.status(); math.Abs(float64(got.Estimate["loss"])-0.07) > 0.005 {
		t.Errorf("the status is %+v", got)
	}
}

func TestOneLateMessageAfterARestart(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	first, k := serve(t, bus.URL, transport.Config{}, kettleWith()), newKettle()
	k.run(first.operator, 100)
	must(0, first.Close())
	s := serve(t, bus.URL, transport.Config{}, kettleWith())
	s.ask("measurement", newKettle().reading(1))
	element := k.element
	k.run(s.operator, 1)
	if got := s.status().Estimate; math.Abs(float64(got["loss"])-0.07) > 0.002 || math.Abs(float64(got["element"])-element) > 0.5 {
		t.Errorf("the element is at %v, and the estimate is %v", element, got)
	}
}

func TestAProcessThatIsAloneTakesUpLeasesLater(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	earlier := serve(t, bus.URL, transport.Config{}, kettleWith())
	earlier.accept("set", orders)
	must(0, earlier.Close())

	bus.Stop()
	bus.Options.JetStream = false
	bus.Resume()
	s, k := serve(t, bus.URL, transport.Config{}, kettleWith()), newKettle()
	if got := k.run(s.operator, 2); got.Token != 0 || got.Status != "converged" {
		t.Errorf("alone, it gave %s", got.raw)
	}
	s.accept("set", `{"horizon":15}`)

	bus.Stop()
	bus.Options.JetStream = true
	bus.Resume()
	s.logs("sharing plants")
	if got := s.hasOrders(); got.Token == 0 || got.Horizon != 15 { // what each side knew
		t.Errorf("the status is %+v", got)
	}
}

func TestAJetStreamThatIsNotAnnouncedIsFound(t *testing.T) {
	t.Parallel()
	bus := bustest.Plain(t)
	first := serve(t, bus.URL, transport.Config{}, kettleWith())
	must(0, bus.EnableJetStream(&server.JetStreamConfig{StoreDir: t.TempDir()}))
	first.logs("sharing plants")
	second := serve(t, bus.URL, transport.Config{}, kettleWith())
	bustest.Until(t, "one holds the plant", func() bool { return first.holds()+second.holds() == 1 })
}

// A crash can take the bucket back to before a takeover. Both processes then believe in their lease.
func TestOneHolderActsAfterTheServerForgetsATakeover(t *testing.T) {
	t.Parallel()
	store, backup := t.TempDir(), t.TempDir()
	bus, config := bustest.Start(t, &server.Options{JetStream: true, StoreDir: store}), transport.Config{Lease: 8 * time.Second}
	first, second := serve(t, bus.URL, config, kettleWith()), serve(t, bus.URL, config, kettleWith())
	kv := must(must(jetstream.New(first.nc)).KeyValue(t.Context(), "mpc"))
	deed := string(must(kv.Get(t.Context(), "plant.kettle")).Value())
	other := slices.DeleteFunc(first.keys("member.*"), func(key string) bool { return strings.Contains(deed, strings.TrimPrefix(key, "member.")) })[0]
	first.accept("set", orders)
	bus.Stop()

	// As the server remembers it, the plant is the second's.
	must(0, os.CopyFS(backup, os.DirFS(store)))
	aside := bustest.Start(t, &server.Options{JetStream: true, StoreDir: backup})
	kv = must(must(jetstream.New(connect(t, aside.URL))).KeyValue(t.Context(), "mpc"))
	must(kv.PutString(t.Context(), "plant.kettle", fmt.Sprintf(`{"version":1,"holder":%q,"token":1}`, strings.TrimPrefix(other, "member."))))
	aside.Stop()
	bus.Options.StoreDir = backup
	bus.Resume()

	second.hasOrders()
	if first.holds() != 0 || second.holds() != 1 {
		t.Errorf("they hold %d and %d plants", first.holds(), second.holds())
	}
}

// A server whose disk is full turns JetStream off.
func TestControlOutlastsABucketThatTakesNoWrites(t *testing.T) {
	t.Parallel()
	for _, own := range []bool{false, true} {
		t.Run(fmt.Sprint("own server: ", own), func(t *testing.T) {
			t.Parallel()
			const lease = 3 * time.Second
			bus := bustest.JetStream(t)
			s, k := serve(t, bus.URL, transport.Config{Lease: lease, OwnServer: own}, kettleWith()), newKettle()
			standby := serve(t, bus.URL, transport.Config{Lease: lease}, kettleWith())
			must(0, bus.ShutdownJetStream())
			for began := time.Now(); time.Since(began) < lease*3/2; time.Sleep(100 * time.Millisecond) {
				k.run(s.operator, 1)
			}
			s.refuse("set", orders, wire.Unsaved)
			s.hasOrders()
			health, body := s.get("/healthz")
			if ready, _ := s.get("/readyz"); health != 503 || !strings.Contains(body, "checkpoints") || ready != 200 || standby.holds() != 0 {
				t.Errorf("health %d %s, readiness %d", health, body, ready)
			}
			s.shows(`mpc_output_failing{output="checkpoints"} 1`, `mpc_ready 1`)
		})
	}
}

// blockedLog takes no line until it is closed.
type blockedLog chan struct{}

func (b blockedLog) Write(p []byte) (int, error) { <-b; return len(p), nil }

func TestABlockedLogStopsNothing(t *testing.T) {
	t.Parallel()
	bus, log := bustest.JetStream(t), make(blockedLog)
	s := &served{operator: operator{t, connect(t, bus.URL), "kettle"}}
	s.Service = must(transport.Start(t.Context(), connect(t, bus.URL), transport.Config{
		Plants: []*problem.Problem{kettleWith()}, Logger: slog.New(slog.NewTextHandler(log, nil)),
	}))
	defer s.Close()
	s.accept("set", orders)
	bus.Stop()
	bus.Resume()
	s.hasOrders()
	newKettle().run(s.operator, 3)
	if code, body := s.get("/healthz"); code != 503 || !strings.Contains(body, `"log"`) {
		t.Errorf("health: %d %s", code, body)
	}
	s.shows(`mpc_output_failing{output="log"} 1`)
	close(log)
	bustest.Until(t, "it is well again", func() bool { code, _ := s.get("/healthz"); return code == 200 })
}

// The sample is a plant's key as the first release wrote it.
func TestACheckpointOfTheFirstReleaseOpensWhole(t *testing.T) {
	t.Parallel()
	bus := bustest.JetStream(t)
	kv := must(must(jetstream.New(connect(t, bus.URL))).CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: "mpc"}))
	must(kv.Put(t.Context(), "plant.kettle", must(os.ReadFile("testdata/checkpoint-v1.json"))))
	s := serve(t, bus.URL, transport.Config{}, kettleWith("  outside: {flow: 1, room: 20}\n", ""))
	got := s.status()
	if got.Mode != "manual" || got.Inputs["power"] != 0.25 || got.Limits["power"][1] != 1.5 || got.Targets["water"] != 50 ||
		got.Weights["water"].Weight != 2 || got.Forecasts["water"].From != 30 || got.T != 25.25 || got.Estimate["loss"] != 0.06999605546012888 || len(s.keys("kept.>")) > 0 {
		t.Errorf("the status is %+v", got)
	}
}
