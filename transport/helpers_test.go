package transport_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func square(x float64) float64 { return x * x }

func fhn(tb testing.TB) *problem.Problem {
	return must(problem.Load(testenv.Root(tb, "examples", "suite", "fhn.yaml")))
}

// cell has an estimator, and learns its current I.
func cell(tb testing.TB) *problem.Problem {
	return must(problem.Load(testenv.Root(tb, "internal", "service", "demo", "cell.yaml")))
}

func connect(tb testing.TB, url string) *nats.Conn {
	tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), bustest.Patience)
	defer cancel()
	nc, err := transport.Connect(ctx, url, nil)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(nc.Close)
	return nc
}

// served is a service, and a connection of the test's own to talk to its first plant.
type served struct {
	*transport.Service
	operator
	conn *nats.Conn // the service's
	log  *bustest.Output
}

func serve(tb testing.TB, url string, config transport.Config, plants ...*problem.Problem) *served {
	tb.Helper()
	s := &served{operator: operator{tb, connect(tb, url), plants[0].Name}, conn: connect(tb, url)}
	config.Plants = plants
	config.Logger, s.log = bustest.Log(tb)
	ctx, cancel := context.WithTimeout(context.Background(), bustest.Patience)
	defer cancel()
	var err error
	if s.Service, err = transport.Start(ctx, s.conn, config); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { s.Close() })
	return s
}

func (s *served) get(path string) (int, string) {
	w := httptest.NewRecorder()
	s.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w.Code, string(must(io.ReadAll(w.Body)))
}

// metrics reads the counters without waiting for a step to end.
func (s *served) metrics() string {
	_, text := s.get("/metrics")
	return text
}

type operator struct {
	tb   testing.TB
	nc   *nats.Conn
	name string
}

// reply has the fields of every kind of reply.
type reply struct {
	transport.Action
	Error, Reason string
	raw           string
}

func parse(data []byte) (r reply) {
	if err := json.Unmarshal(data, &r); err != nil {
		panic(fmt.Sprintf("%v in %q", err, data))
	}
	r.raw = string(data)
	return r
}

func (o operator) ask(verb, payload string) reply {
	o.tb.Helper()
	msg, err := o.nc.Request("mpc."+o.name+"."+verb, []byte(payload), bustest.Patience)
	if err != nil {
		o.tb.Fatalf("%s %.80s: %v", verb, payload, err)
	}
	return parse(msg.Data)
}

func (o operator) accept(verb, payload string) reply {
	o.tb.Helper()
	r := o.ask(verb, payload)
	if r.Error != "" {
		o.tb.Fatalf("%s %s: %s", verb, payload, r.Error)
	}
	return r
}

func (o operator) refuse(verb, payload string, reason wire.Reason) {
	o.tb.Helper()
	r := o.ask(verb, payload)
	if r.Error == "" || r.Reason != string(reason) {
		o.tb.Fatalf("%s %.80s: got %s, want a refusal for %s", verb, payload, r.raw, reason)
	}
}

func (o operator) status() (s wire.Status) {
	o.tb.Helper()
	if err := json.Unmarshal([]byte(o.accept("status", "").raw), &s); err != nil {
		o.tb.Fatal(err)
	}
	return s
}

// listen subscribes, and waits until the server knows.
func (o operator) listen(subject string) *nats.Subscription {
	sub := must(o.nc.SubscribeSync(subject))
	o.flush()
	return sub
}

func (o operator) flush() {
	if err := o.nc.FlushTimeout(bustest.Patience); err != nil {
		o.tb.Fatal(err)
	}
}

func (o operator) send(replyTo, payload string) {
	if err := o.nc.PublishMsg(&nats.Msg{Subject: "mpc." + o.name + ".measurement", Reply: replyTo, Data: []byte(payload)}); err != nil {
		o.tb.Fatal(err)
	}
}

func next(sub *nats.Subscription) reply { return parse(must(sub.NextMsg(bustest.Patience)).Data) }

func state(t, v, w float64) string { return fmt.Sprintf(`{"t":%v,"values":{"V":%v,"W":%v}}`, t, v, w) }
func voltage(t, v float64) string  { return fmt.Sprintf(`{"t":%v,"values":{"V":%v}}`, t, v) }

// brake holds up a plant's solves, through a moving target that waits.
type brake struct {
	mu      sync.Mutex
	release chan struct{}
	caught  chan struct{}
}

func newBrake(p *problem.Problem) *brake {
	b := &brake{caught: make(chan struct{}, 1)}
	cost := &p.Loop.Control.Costs[0]
	target := cost.Target
	cost.Target, cost.Path = 0, func(float64) float64 {
		b.mu.Lock()
		release := b.release
		b.mu.Unlock()
		if release != nil {
			b.caught <- struct{}{}
			<-release
		}
		return target
	}
	return b
}

// hold calls send, and returns when the solve that follows is stuck.
func (b *brake) hold(tb testing.TB, send func()) (release func()) {
	b.mu.Lock()
	b.release = make(chan struct{})
	b.mu.Unlock()
	release = sync.OnceFunc(func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		close(b.release)
		b.release = nil
	})
	tb.Cleanup(release)
	send()
	<-b.caught
	return release
}
