package transport_test

import (
	"encoding/json"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/demo"
	"github.com/proxmpc/proxmpc/sim"
	"github.com/proxmpc/proxmpc/transport"
)

func quantile(times []time.Duration, q float64) float64 {
	slices.Sort(times)
	return float64(times[int(q*float64(len(times)-1))]) / float64(time.Microsecond)
}

// BenchmarkRoundTrip closes the fhn loop over loopback TCP. Each measurement
// also goes to a bare echo, through the same server and the same connections.
// What we add includes the solve.
func BenchmarkRoundTrip(b *testing.B) {
	p := fhn(b)
	s := serve(b, bustest.Plain(b).URL, transport.Config{}, p)
	must(s.conn.Subscribe("echo", func(msg *nats.Msg) { _ = msg.Respond(msg.Data) }))
	must(0, s.conn.Flush())
	plant := must(sim.NewPlant(*p.Simulation))
	var echo, ours []time.Duration
	timed := func(times *[]time.Duration, subject string, payload []byte) []byte {
		began := time.Now()
		msg := must(s.nc.Request(subject, payload, bustest.Patience))
		*times = append(*times, time.Since(began))
		return msg.Data
	}
	for b.Loop() {
		if plant.Steps() == p.Simulation.Steps {
			plant.Reset()
			s.accept("reset", "")
		}
		payload := []byte(state(plant.Time(), plant.State()[0], plant.State()[1]))
		timed(&echo, "echo", payload)
		action := parse(timed(&ours, "mpc.fhn.measurement", payload))
		must(0, plant.Advance([]float64{action.Inputs["u"]}))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(quantile(echo, 0.5), "echo-median-µs")
	b.ReportMetric(quantile(ours, 0.5), "action-median-µs")
	b.ReportMetric(quantile(ours, 0.5)-quantile(echo, 0.5), "added-µs")
	b.ReportMetric(quantile(ours, 0.5)/quantile(echo, 0.5), "x-echo")
	b.ReportMetric(quantile(echo, 0.99), "echo-p99-µs")
	b.ReportMetric(quantile(ours, 0.99), "action-p99-µs")
}

// BenchmarkFleet closes 1,000 fhn loops at 10 Hz, for one period an iteration:
// -benchtime 300x is the whole simulation. The plants and the NATS server share
// the machine with the service. The plants measure in ten groups spread over
// the period, or all at one instant; either way the first period holds 1,000
// cold solves. A step is missed if its action has not come by the time of the next.
func BenchmarkFleet(b *testing.B) {
	b.Run("spread", func(b *testing.B) { benchmarkFleet(b, 10, false) })
	b.Run("spread-leases", func(b *testing.B) { benchmarkFleet(b, 10, true) })
	b.Run("at-once", func(b *testing.B) { benchmarkFleet(b, 1, false) })
}

func benchmarkFleet(b *testing.B, groups int, leases bool) {
	const size, period = 1000, 100 * time.Millisecond
	type answer struct {
		T      float64
		Inputs struct{ U float64 }
		at     time.Time
	}
	type member struct {
		*sim.Plant
		subject string
		last    atomic.Pointer[answer]
	}
	problems, named := demo.Copies(fhn(b), size), map[string]*member{}
	var fleet []*member
	for _, p := range problems {
		m := &member{Plant: must(sim.NewPlant(*p.Simulation)), subject: "mpc." + p.Name + ".measurement"}
		m.last.Store(&answer{T: -1})
		fleet, named[p.Name] = append(fleet, m), m
	}
	bus := bustest.Start(b, &server.Options{JetStream: leases, StoreDir: b.TempDir()})
	before := heap()
	s := serve(b, bus.URL, transport.Config{}, problems...)
	held := heap() - before
	must(s.nc.Subscribe("mpc.*.action", func(msg *nats.Msg) {
		a := &answer{at: time.Now()}
		must(0, json.Unmarshal(msg.Data, a))
		named[strings.Split(msg.Subject, ".")[1]].last.Store(a)
	}))
	s.flush()

	var waits []time.Duration
	missed, missedFirst, due := 0, 0, time.Now()
	// turn ends each plant's step, if it has begun one, and begins the next if told to.
	turn := func(end, begin bool) {
		for group := range slices.Chunk(fleet, size/groups) {
			time.Sleep(time.Until(due))
			for _, m := range group {
				if end {
					a := m.last.Load()
					if wait := a.at.Sub(due.Add(-period)); a.T == m.Time() && wait < period {
						waits = append(waits, wait)
					} else if missed++; m.Steps() == 0 {
						missedFirst++
					}
					must(0, m.Advance([]float64{a.Inputs.U}))
				}
				if begin {
					must(0, s.nc.Publish(m.subject, []byte(state(m.Time(), m.State()[0], m.State()[1]))))
				}
			}
			due = due.Add(period / time.Duration(groups))
		}
	}
	for k := 0; b.Loop(); k++ {
		turn(k > 0, true)
	}
	turn(true, false)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(missed), "missed")
	b.ReportMetric(float64(missedFirst), "missed-in-first")
	b.ReportMetric(float64(missed+len(waits)), "steps")
	b.ReportMetric(float64(held)/size/1024, "KiB/plant")
	if len(waits) > 0 {
		b.ReportMetric(quantile(waits, 0.5)/1e3, "median-ms")
		b.ReportMetric(quantile(waits, 1)/1e3, "worst-ms")
	}
}
