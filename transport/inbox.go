package transport

import (
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
)

const (
	maxSamples = 256     // waiting for the filter; past that the oldest go
	maxReplies = 1 << 14 // requests waiting for the next action
)

// item is a measurement that waits, with those who wait for its answer.
type item struct {
	wire.Sample
	arrived time.Time
	replies []string
}

// batch is what has arrived since the last step began.
type batch struct {
	ring         []item // grows up to maxSamples, and keeps its memory
	first, count int
	repeated     bool      // a measurement that was already taken has come again
	replies      []string  // of those, and of the ones that had to go
	owed         int       // replies, with those of the items
	arrived      time.Time // of the newest message
	link         uint64    // the connection's count of reconnects at that time
}

func (b *batch) item(i int) *item { return &b.ring[(b.first+i)%len(b.ring)] }

// push adds a sample, and reports whether the oldest had to go.
func (b *batch) push(s *wire.Sample, arrived time.Time) (overflow bool) {
	if overflow = b.count == maxSamples; overflow {
		b.replies = append(b.replies, b.item(0).replies...)
		b.first, b.count = (b.first+1)%maxSamples, b.count-1
	} else if b.count == len(b.ring) {
		b.ring = append(b.ring, item{})
	}
	b.count++
	it := b.item(b.count - 1)
	it.CopyFrom(s)
	it.arrived, it.replies = arrived, it.replies[:0]
	return overflow
}

func (b *batch) clear() { *b = batch{ring: b.ring, replies: b.replies[:0]} }

// inbox stands between the bus and a plant's steps. It also keeps the plant's
// summary, since its lock is never held for long.
type inbox struct {
	ready chan struct{}

	mu       sync.Mutex
	isOpen   bool
	decoder  *wire.Decoder
	decoded  wire.Sample
	last     wire.Sample // the newest that has not been refused
	hasLast  bool
	waiting  batch
	period   time.Duration
	heard    time.Time     // when the last one solved came; zero if none since the inbox opened
	interval time.Duration // between the last two
	sensors  []mpc.SensorHealth
	report   wire.Summary
}

func (in *inbox) init(name string, shadow bool) {
	in.ready = make(chan struct{}, 1)
	in.report = wire.Summary{
		Name: name, Mode: wire.Automatic, Shadow: shadow, T: wire.Number(math.NaN()),
		Counts: wire.Counts{Refused: map[wire.Reason]uint64{}},
	}
}

// fit has measurements read for a setup. Those that wait were read for the old one.
func (in *inbox) fit(s, old *setup) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.decoder = wire.NewDecoder(s.schema(in.report.Name, func(name string) { in.report.Ignored = name }))
	in.period, in.report.Ignored, in.report.Engine = s.settings.Period, "", string(s.loop.Controller().Engine())
	in.sensors, in.report.OwnClock = in.sensors[:0], len(s.settings.Sensors) > 0
	if in.hasLast {
		s.translate(&in.last, old)
	}
	for i := range in.waiting.count {
		s.translate(&in.waiting.item(i).Sample, old)
	}
}

// open starts accepting measurements that follow last, which may be nil. It
// returns the replies that were still owed.
func (in *inbox) open(last *wire.Sample) []string {
	owed := in.close()
	in.mu.Lock()
	defer in.mu.Unlock()
	in.isOpen, in.heard, in.interval = true, time.Time{}, 0
	in.report.T = wire.Number(math.NaN())
	if in.hasLast = last != nil; in.hasLast {
		in.last.CopyFrom(last)
		in.report.T = wire.Number(last.T)
	}
	return owed
}

// close stops accepting measurements. It returns the replies that were still owed.
func (in *inbox) close() []string {
	in.mu.Lock()
	defer in.mu.Unlock()
	owed := slices.Clone(in.waiting.replies)
	for i := range in.waiting.count {
		owed = append(owed, in.waiting.item(i).replies...)
	}
	in.waiting.clear()
	in.isOpen, in.sensors = false, in.sensors[:0]
	in.report.Status, in.report.Fault, in.report.Safe = "", "", false
	return owed
}

// put decodes a measurement, and leaves it for the next step.
func (in *inbox) put(msg *nats.Msg, link uint64) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.report.OwnClock {
		return wire.Refuse(wire.Value, "this plant has `sensors`, so the service keeps its clock and takes no measurements")
	}
	if err := in.decoder.Decode(&in.decoded, msg.Data); err != nil {
		return err
	}
	return in.add(&in.decoded, msg.Reply, link)
}

// offer leaves a measurement of the service's own for the next step.
func (in *inbox) offer(s *wire.Sample, link uint64) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.add(s, "", link)
}

// add leaves a measurement for the next step. The caller holds mu.
func (in *inbox) add(s *wire.Sample, reply string, link uint64) error {
	b, counts := &in.waiting, &in.report.Counts
	switch {
	case !in.isOpen:
		return wire.Refuse(wire.Unavailable, notHeld)
	case reply != "" && b.owed == maxReplies:
		return wire.Refuse(wire.Unavailable, "%d requests already wait for the next action", maxReplies)
	}
	b.arrived, b.link = time.Now(), link
	if in.hasLast && s.Equal(&in.last) {
		counts.Repeated++
		b.repeated = b.repeated || b.count == 0
	} else {
		if b.push(s, b.arrived) {
			counts.Skipped++
			counts.Dropped++
		}
		counts.Measurements++
		in.last.CopyFrom(s)
		in.hasLast = true
	}
	if reply != "" {
		replies := &b.replies
		if b.count > 0 {
			replies = &b.item(b.count - 1).replies
		}
		*replies = append(*replies, reply)
		b.owed++
	}
	select {
	case in.ready <- struct{}{}:
	default:
	}
	return nil
}

// take exchanges what has arrived for a batch that has been served.
func (in *inbox) take(b *batch) {
	b.clear()
	in.mu.Lock()
	defer in.mu.Unlock()
	*b, in.waiting = in.waiting, *b
}

// withdraw makes before, which may be nil, the sample that can be repeated, in
// place of s. If a newer one has come, that stays.
func (in *inbox) withdraw(s, before *wire.Sample) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !s.Equal(&in.last) {
		return
	}
	if in.hasLast = before != nil; in.hasLast {
		in.last.CopyFrom(before)
	}
}

func (in *inbox) update(change func(*wire.Summary)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	change(&in.report)
}

// acted counts an action.
func (in *inbox) acted(a *wire.Action, sensors []mpc.SensorHealth, took time.Duration) {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := &in.report
	r.Seq, r.Status, r.Fault, r.Safe = a.Seq, a.Status, a.Fault, a.Safe
	r.Counts.Actions++
	if a.Safe {
		r.Counts.Safe++
	}
	if a.Status == mpc.Failed.String() || a.Status == mpc.Unbounded.String() {
		r.Counts.Failed++
		r.LastFailure = r.Fault
	}
	in.sensors = append(in.sensors[:0], sensors...)
	us := micros(took)
	r.Solve = wire.Solves{Last: us, Mean: r.Solve.Mean + (us-r.Solve.Mean)/float64(r.Counts.Actions), Max: max(r.Solve.Max, us)}
}

// stepped counts the step that led to the last action.
func (in *inbox) stepped(it *item, skipped, dropped int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.heard.IsZero() {
		in.interval = it.arrived.Sub(in.heard)
	}
	in.heard = it.arrived
	r := &in.report
	r.T = wire.Number(it.T)
	r.Counts.Skipped += uint64(skipped)
	r.Counts.Dropped += uint64(dropped)
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// summary describes the plant now. It is silent after three periods with no
// measurement, or three of its own last intervals if it is slower than that,
// and never in less than a second.
func (in *inbox) summary() wire.Summary {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := in.report
	r.Counts.Refused, r.Forecasts = maps.Clone(r.Counts.Refused), maps.Clone(r.Forecasts)
	r.Sensors = describeSensors(in.sensors)
	r.Age = wire.Number(math.NaN())
	age := time.Since(in.heard)
	switch {
	case !in.isOpen:
		r.State = wire.Standby
	case in.heard.IsZero():
		r.State = wire.Waiting
	case age > max(3*in.period, 3*in.interval, time.Second):
		r.State, r.Age = wire.Silent, wire.Number(age.Seconds())
	default:
		r.State, r.Age = wire.Active, wire.Number(age.Seconds())
	}
	return r
}
