package transport_test

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
	"github.com/proxmpc/proxmpc/transport"
)

// closeLoop runs the fhn simulation through the service, and returns its cost.
func closeLoop(s *served, p *problem.Problem, after func(k int, t float64, sent string, got reply)) (cost float64) {
	plant := must(sim.NewPlant(*p.Simulation))
	for k := range p.Simulation.Steps {
		x := plant.State()
		sent := state(plant.Time(), x[0], x[1])
		got := s.accept("measurement", sent)
		after(k, plant.Time(), sent, got)
		u := got.Inputs["u"]
		cost += square(x[0]+0.804848) + square(x[1]+0.131060) + 0.1*u*u
		if err := plant.Advance([]float64{u}); err != nil {
			s.tb.Fatal(err)
		}
	}
	return cost
}

func TestBadMessagesLeaveTheLoopUnchanged(t *testing.T) {
	p := fhn(t)
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, p)
	actions := s.listen("mpc.fhn.action")
	clean := closeLoop(s, p, func(k int, at float64, _ string, got reply) {
		if got.T != at || got.Seq != uint64(k+1) || len(got.Next["u"]) != 10 || math.Abs(got.Expires-at-1.1) > 1e-9 {
			t.Fatalf("step %d got %s", k, got.raw)
		}
		if published := next(actions); published.raw != got.raw {
			t.Fatalf("the reply was %s, but %s was published", got.raw, published.raw)
		}
	})
	if want := must(p.Simulate()).Cost; math.Abs(clean-want) > 1e-9*want {
		t.Errorf("the cost is %v over NATS, and %v in memory", clean, want)
	}

	s.accept("reset", "")
	want := map[wire.Reason]uint64{}
	dirty := closeLoop(s, p, func(k int, at float64, sent string, got reply) {
		soon := fmt.Sprintf(`{"t":%v,"values":`, at+0.05)
		bad := []struct {
			verb, payload string
			reason        wire.Reason
		}{
			{"measurement", sent[:len(sent)-1], wire.Syntax},
			{"measurement", soon + `{"V":null,"W":0}}`, wire.Value},
			{"measurement", soon + `{"V":"1","W":0}}`, wire.Value},
			{"measurement", soon + `{"V":1e999,"W":0}}`, wire.Value},
			{"measurement", soon + `{"V":1,"V":1,"W":0}}`, wire.Syntax},
			{"measurement", soon + `{"V":1}}`, wire.Missing},
			{"measurement", soon + `{"V":1,"W":0,"Z":0}}`, wire.Name},
			{"measurement", soon + `{"V":1,"W":0,"u":0}}`, wire.Name},
			{"measurement", soon + `{"V":1,"W":0,"I":0}}`, wire.Name},
			{"measurement", state(at-0.05, 1, 1), wire.Past},
			{"measurement", state(1e12, 1, 1), wire.Jump},
			{"measurement", state(at+0.05, 1, 1) + strings.Repeat(" ", wire.MaxMeasurement), wire.Size},
			{"set", `{"targets":{"V":1},"parameters":{"I":0},"limits":{"u":[1,-1]}}`, wire.Value},
			{"reset", `{"everything":true}`, wire.Syntax},
		}
		c := bad[k%len(bad)]
		s.refuse(c.verb, c.payload, c.reason)
		want[c.reason]++
		if again := s.accept("measurement", sent); again.raw != got.raw {
			t.Fatalf("a repeat got %s, not %s", again.raw, got.raw)
		}
	})
	if dirty != clean {
		t.Errorf("the cost is %v with bad messages, and %v without", dirty, clean)
	}
	if counts := s.status().Counts; fmt.Sprint(counts.Refused) != fmt.Sprint(want) || counts.Repeated != 300 || counts.Actions != 600 {
		t.Errorf("counted %+v, want refusals %v", counts, want)
	}
}

func TestWhichTimesAreBelieved(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, cell(t))
	type step struct {
		t       float64
		refused wire.Reason
	}
	for name, steps := range map[string][]step{
		"any first time":           {{-5e6, ""}, {-5e6 + 1, ""}},
		"Unix time":                {{1.8e9, ""}, {1.8e9 + 0.1, ""}},
		"the same time, new value": {{1, ""}, {1, ""}},
		"a gap within the bound":   {{0, ""}, {99, ""}},
		"one wild time":            {{0, ""}, {1e9, wire.Jump}, {0.1, ""}, {1e9 + 1, wire.Jump}, {0.2, ""}},
		"a wild time, twice":       {{0, ""}, {1e9, wire.Jump}, {1e9, wire.Jump}, {0.1, ""}},
		"two different wild times": {{0, ""}, {1e9, wire.Jump}, {1e15, wire.Jump}, {0.1, ""}},
		"a real jump":              {{0, ""}, {0.1, ""}, {1e12, wire.Jump}, {1e12 + 1, ""}, {0.2, wire.Past}, {0.3, wire.Past}},
		"a wild first time":        {{1e12, ""}, {0, wire.Past}, {0.1, ""}, {0.2, ""}},
		"late messages":            {{5, ""}, {4, wire.Past}, {4.5, wire.Past}, {5.1, ""}},
		"the ends of the numbers":  {{-math.MaxFloat64, ""}, {math.MaxFloat64, wire.Jump}},
	} {
		s.accept("reset", "")
		for i, step := range steps {
			got := s.ask("measurement", voltage(step.t, -0.8+float64(i)/100))
			if got.Reason != string(step.refused) || step.refused == "" && got.T != step.t {
				t.Errorf("%s: message %d got %s", name, i, got.raw)
			}
		}
	}
}

func TestTheNewestMeasurementWins(t *testing.T) {
	p := cell(t)
	brake := newBrake(p)
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, p)
	actions, replies := s.listen("mpc.cell.action"), s.listen("replies")
	release := brake.hold(t, func() { s.send("", voltage(0, 1)) })
	for k := 1.0; k <= 5; k++ {
		s.send("replies", voltage(k/10, 1+k/10))
	}
	bustest.Until(t, "all have arrived", func() bool { return strings.Contains(s.metrics(), `mpc_measurements_total{plant="cell"} 6`) })
	release()

	first, newest := next(actions), next(actions)
	if first.T != 0 || newest.T != 0.5 || newest.Seq != 2 {
		t.Fatalf("the actions are %s and %s", first.raw, newest.raw)
	}
	for range 5 {
		if got := next(replies); got.raw != newest.raw {
			t.Errorf("an overtaken request got %s", got.raw)
		}
	}
	status := s.status()
	if status.Counts.Skipped != 4 || status.Counts.Actions != 2 {
		t.Errorf("counted %+v", status.Counts)
	}

	// The filter takes them in oldest first, and stops early only if the machine stalls.
	p.Loop.Lookahead = 10
	loop := must(p.NewLoop())
	must(loop.Step(mpc.Measurement{Values: []float64{1}}))
	for k := 1.0; k <= float64(4-status.Counts.Dropped); k++ {
		must(0, loop.Observe(mpc.Measurement{T: k / 10, Values: []float64{1 + k/10}}))
	}
	must(loop.Step(mpc.Measurement{T: 0.5, Values: []float64{1.5}}))
	if got, want := float64(status.Estimate["W"]), loop.State()[1]; got != want || status.Counts.Dropped == 4 {
		t.Errorf("W is estimated as %v, want %v, with %d dropped", got, want, status.Counts.Dropped)
	}
}

func heap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The flood goes as fast as the link allows, which is far more than 100 times
// the plant's 10 Hz. For its first half no solve ends at all.
func TestAFloodTakesBoundedMemory(t *testing.T) {
	p := cell(t)
	brake := newBrake(p)
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, p)
	const half = 40_000
	flood := func(from int) {
		for k := from; k < from+half; k++ {
			if s.send("", voltage(float64(k)/1000, -0.8)); k%1000 == 0 {
				s.flush()
			}
		}
		arrived := fmt.Sprintf(`mpc_measurements_total{plant="cell"} %d`, from+half)
		bustest.Until(t, "all have arrived", func() bool { return strings.Contains(s.metrics(), arrived) })
	}
	release := brake.hold(t, func() { s.send("", voltage(0, -0.8)) })
	before := heap()
	flood(1)
	if grown := heap() - before; grown > 1<<20 { // keeping them all would take 4 MB
		t.Errorf("%d waiting measurements took %d bytes", half, grown)
	}
	release()
	flood(1 + half)
	if got := s.accept("measurement", voltage(100, -0.8)); got.T != 100 {
		t.Errorf("after the flood, got %s", got.raw)
	}
	if n := s.status().Counts; n.Actions+n.Skipped != 2*half+2 || n.Dropped < half-256 {
		t.Errorf("counted %+v", n)
	}
}

func TestStatusTellsOfSilence(t *testing.T) {
	t.Parallel()
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, fhn(t))
	if got := s.status().State; got != wire.Waiting {
		t.Errorf("at first the state is %s", got)
	}
	s.accept("measurement", state(0, 1, 0))
	bustest.Until(t, "the log tells", func() bool { return strings.Contains(s.log.String(), "measurements have stopped") })
	if got := s.status(); got.State != wire.Silent || got.Age < 1 {
		t.Errorf("the status is %+v", got.Summary)
	}
	s.accept("measurement", state(1, 1, 0))
	if got := s.status().State; got != wire.Active {
		t.Errorf("after a measurement the state is %s", got)
	}
}

func TestAnOverflowPoisonsNothing(t *testing.T) {
	s := serve(t, bustest.JetStream(t).URL, transport.Config{}, fhn(t))
	got := s.accept("measurement", state(0, 1e300, 0))
	if got.Status != "failed" || got.Fault == "" || math.Abs(got.Inputs["u"]) > 0.5 {
		t.Errorf("got %s", got.raw)
	}
	s.accept("set", `{"horizon":30}`) // which also writes a checkpoint
	if code, body := s.get("/api/plant?name=fhn"); code != 200 || parse([]byte(body)).Status != "failed" {
		t.Errorf("the page got %d %s", code, body)
	}
	if got := s.accept("measurement", state(0.1, 2, 0)); got.Status != "converged" {
		t.Errorf("got %s", got.raw)
	}
	if last := s.status().LastFailure; last != got.Fault {
		t.Errorf("the status gives the last failure as %q, want %q", last, got.Fault)
	}
}

func TestAFailureOfTheEstimatorHasAFault(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, cell(t))
	s.accept("measurement", `{"t":0,"values":{"V":1}}`)
	if got := s.accept("measurement", `{"t":0.1,"values":{"V":1e300}}`); got.Status != "failed" || !strings.Contains(got.Fault, "estimat") {
		t.Errorf("got %s", got.raw)
	}
}

func TestStartRefusesWhatCannotWork(t *testing.T) {
	url := bustest.Plain(t).URL
	nc, p := connect(t, url), fhn(t)
	buffering := must(nats.Connect(url))
	defer buffering.Close()
	one := []*problem.Problem{p}
	for says, c := range map[string]struct {
		nc     *nats.Conn
		config transport.Config
	}{
		"stale messages": {buffering, transport.Config{Plants: one}},
		"no plant":       {nc, transport.Config{}},
		"two plants":     {nc, transport.Config{Plants: []*problem.Problem{p, p}}},
		"no control":     {nc, transport.Config{Plants: []*problem.Problem{{Name: "a"}}}},
		"subject token":  {nc, transport.Config{Plants: []*problem.Problem{{Name: "a.*", Loop: p.Loop}}}},
		"no JetStream":   {nc, transport.Config{Plants: one, Leases: transport.LeasesOn}},
		"at least":       {nc, transport.Config{Plants: one, Lease: 3}},
		"the record":     {nc, transport.Config{Plants: one, Record: "service_test.go/log.csv"}},
	} {
		if _, err := transport.Start(context.Background(), c.nc, c.config); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error about %q", err, says)
		}
	}
	if n := nc.NumSubscriptions(); n > 1 { // the one for replies stays
		t.Errorf("%d subscriptions are left behind", n)
	}
}
