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

// batch is what has arrived since the last step began.
type batch struct {
	ring         []wire.Sample // grows up to maxSamples, and keeps its memory
	first, count int
	repeats      int
	replies      []string
	restart      bool      // the plant's clock starts again with the first sample
	arrived      time.Time // of the newest message
	link         uint64    // the connection's count of reconnects at that time
}

func (b *batch) sample(i int) *wire.Sample { return &b.ring[(b.first+i)%len(b.ring)] }

// push adds a sample, and reports whether the oldest had to go.
func (b *batch) push(s *wire.Sample) (overflow bool) {
	if overflow = b.count == maxSamples; overflow {
		b.first, b.count = (b.first+1)%maxSamples, b.count-1
	} else if b.count == len(b.ring) {
		b.ring = append(b.ring, wire.Sample{})
	}
	b.count++
	b.sample(b.count - 1).CopyFrom(s)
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
	last     wire.Sample // the last accepted, if the clock is running
	clock    clock
	waiting  batch
	heard    time.Time     // when the last was accepted; zero if none since the inbox opened
	interval time.Duration // between the last two
	report   wire.Summary
}

func (in *inbox) init(name string, schema wire.Schema, maxJump float64) {
	in.ready = make(chan struct{}, 1)
	in.decoder = wire.NewDecoder(schema)
	in.clock.maxJump = maxJump
	in.report = wire.Summary{Name: name, Mode: wire.Automatic, Counts: wire.Counts{Refused: map[wire.Reason]uint64{}}}
}

// open starts accepting measurements that follow last, which may be nil. It
// returns the replies that were still owed.
func (in *inbox) open(last *wire.Sample, restarted bool) []string {
	owed := in.close()
	in.mu.Lock()
	defer in.mu.Unlock()
	in.isOpen, in.heard, in.interval = true, time.Time{}, 0
	in.report.Status, in.report.Fault = "", ""
	in.clock = clock{maxJump: in.clock.maxJump}
	if last != nil {
		in.last.CopyFrom(last)
		in.clock.resume(last.T, restarted)
	}
	return owed
}

// close stops accepting measurements. It returns the replies that were still owed.
func (in *inbox) close() []string {
	in.mu.Lock()
	defer in.mu.Unlock()
	owed := slices.Clone(in.waiting.replies)
	in.waiting.clear()
	in.isOpen = false
	return owed
}

// put checks a measurement, and leaves it for the next step.
func (in *inbox) put(msg *nats.Msg, link uint64) error {
	now := time.Now()
	in.mu.Lock()
	defer in.mu.Unlock()
	b, s, counts := &in.waiting, &in.decoded, &in.report.Counts
	switch {
	case !in.isOpen:
		return wire.Refuse(wire.Unavailable, notHeld)
	case msg.Reply != "" && len(b.replies) == maxReplies:
		return wire.Refuse(wire.Unavailable, "%d requests already wait for the next action", maxReplies)
	}
	if err := in.decoder.Decode(s, msg.Data); err != nil {
		return err
	}
	if in.clock.running && s.Equal(&in.last) {
		counts.Repeated++
		b.repeats++
	} else {
		restart, err := in.clock.advance(s.T)
		if err != nil {
			return err
		}
		lost := 0
		if restart {
			lost, b.restart, b.first, b.count = b.count, true, 0, 0
		}
		if b.push(s) {
			lost++
		}
		counts.Measurements++
		counts.Skipped += uint64(lost)
		counts.Dropped += uint64(lost)
		in.last.CopyFrom(s)
		if !in.heard.IsZero() {
			in.interval = now.Sub(in.heard)
		}
		in.heard = now
	}
	b.arrived, b.link = now, link
	if msg.Reply != "" {
		b.replies = append(b.replies, msg.Reply)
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

// withdraw takes back the acceptance of a sample, unless a newer one has come.
func (in *inbox) withdraw(s, before *wire.Sample, running bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.report.Counts.Measurements--
	if s.Equal(&in.last) {
		in.last.CopyFrom(before)
		in.clock.now, in.clock.running = before.T, running
	}
}

func (in *inbox) update(change func(*wire.Summary)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	change(&in.report)
}

// acted counts a step.
func (in *inbox) acted(action mpc.Action, fault string, seq uint64, took time.Duration, skipped, dropped int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := &in.report
	r.Seq, r.Status, r.Fault = seq, action.Status.String(), fault
	r.Counts.Actions++
	r.Counts.Skipped += uint64(skipped)
	r.Counts.Dropped += uint64(dropped)
	if action.Status == mpc.Failed {
		r.Counts.Failed++
		r.LastFailure = r.Fault
	}
	us := micros(took)
	r.Solve = wire.Solves{Last: us, Mean: r.Solve.Mean + (us-r.Solve.Mean)/float64(r.Counts.Actions), Max: max(r.Solve.Max, us)}
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// summary describes the plant now. It is silent after three periods with no
// measurement, or three of its own last intervals if it is slower than that,
// and never in less than a second.
func (in *inbox) summary(period time.Duration) wire.Summary {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := in.report
	r.Counts.Refused = maps.Clone(r.Counts.Refused)
	r.T, r.Age = wire.Number(math.NaN()), wire.Number(math.NaN())
	if in.clock.running {
		r.T = wire.Number(in.clock.now)
	}
	age := time.Since(in.heard)
	switch {
	case !in.isOpen:
		r.State = wire.Standby
	case in.heard.IsZero():
		r.State = wire.Waiting
	case age > max(3*period, 3*in.interval, time.Second):
		r.State, r.Age = wire.Silent, wire.Number(age.Seconds())
	default:
		r.State, r.Age = wire.Active, wire.Number(age.Seconds())
	}
	return r
}
