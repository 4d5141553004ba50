package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/lease"
	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/service/logqueue"
	"github.com/proxmpc/proxmpc/internal/service/record"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
)

// Leases says whether plants are shared, and checkpointed, through JetStream.
type Leases uint8

// The choices.
const (
	LeasesAuto Leases = iota // if the server has JetStream, or as soon as it has
	LeasesOn                 // it is an error if it has not
	LeasesOff                // this process serves every plant, and keeps nothing
)

// Config describes a service.
type Config struct {
	// Plants are the plants to control. Of each, only Name, Loop and Service
	// are read, so a plant written in Go needs no file.
	Plants []*problem.Problem

	Leases Leases
	// Bucket names the key-value bucket that the processes share. The default is "mpc".
	Bucket string
	// Lease is how long a process may go unheard before its plants are taken
	// over. The default is 3 s, or 15 s on a cluster, to outlast its elections.
	Lease time.Duration
	// OwnServer says that the server runs in this process, in no cluster, and
	// stops when the service does. The service then needs no lease to act: no
	// standby can take a plant from it while that server lasts.
	OwnServer bool

	// MQTT is needed if any device has a topic.
	MQTT *MQTT

	// Shadow has the service estimate and plan, and send nothing to the plants.
	// What it would do goes to mpc.NAME.shadow, the status, the page and the record.
	Shadow bool

	// Record is where to write a CSV log of each plant: a file for one plant,
	// or a folder. An existing log is kept, and the new one numbered.
	Record string

	// Logger hears of every change of state. A nil one is silent. Nothing waits
	// for it: if it falls far behind, lines are lost.
	Logger *slog.Logger
}

// Service controls plants over NATS. Its methods are safe for concurrent use.
type Service struct {
	nc      *nats.Conn
	log     *slog.Logger
	lines   *logqueue.Queue
	plants  []*plant
	named   map[string]*plant
	member  atomic.Pointer[lease.Member] // nil without leases
	latency prometheus.Histogram

	bus       devices.Bus
	commanded sync.Map // the subjects of the actuators
	ownServer bool

	discovery []*nats.Subscription
	stop      chan struct{}
	watcher   sync.WaitGroup
	close     func() error
}

// Start checks the plants and begins to serve them. When it returns, the
// server knows of every plant that this process holds. The context bounds only
// the start, which waits for JetStream if that is busy; [Service.Close] ends
// the service. The connection stays the caller's to close.
func Start(ctx context.Context, nc *nats.Conn, config Config) (*Service, error) {
	if err := errors.Join(checkConn(nc), config.check()); err != nil {
		return nil, err
	}
	s := &Service{
		nc: nc, bus: devices.Bus{NATS: nc}, ownServer: config.OwnServer, named: map[string]*plant{},
		latency: live.NewLatency(), stop: make(chan struct{}),
	}
	s.log, s.lines = logqueue.Wrap(config.Logger)
	defer s.lines.Flush()
	s.close = sync.OnceValue(s.shutDown)
	if err := s.start(ctx, config); err != nil {
		_ = s.Close() // the cause is err
		return nil, err
	}
	return s, nil
}

func (c Config) check() error {
	switch {
	case len(c.Plants) == 0:
		return errors.New("transport: there is no plant to serve")
	case c.Leases > LeasesOff:
		return fmt.Errorf("transport: Leases is %d, which is none of the choices", c.Leases)
	case c.Lease != 0 && c.Lease < lease.Shortest:
		return fmt.Errorf("transport: the lease is %v, and must be at least %v", c.Lease, lease.Shortest)
	}
	seen := map[string]bool{}
	for i, p := range c.Plants {
		if p == nil || p.Loop == nil {
			return fmt.Errorf("transport: plant %d has no control section", i)
		}
		if err := checkName(p.Name); err != nil {
			return err
		}
		if seen[p.Name] {
			return fmt.Errorf("transport: two plants are named %q", p.Name)
		}
		seen[p.Name] = true
	}
	return nil
}

func (s *Service) start(ctx context.Context, config Config) (err error) {
	if m := config.MQTT; m != nil && m.URL == "" {
		s.bus.Bridged = true
	} else if m != nil {
		if s.bus.MQTT, err = devices.DialMQTT(ctx, devices.MQTTConfig(*m), s.log); err != nil {
			return err
		}
	}
	for _, description := range config.Plants {
		p, err := newPlant(s, description, config)
		if err != nil {
			return fmt.Errorf("%s: %w", description.Name, err)
		}
		s.plants, s.named[p.name] = append(s.plants, p), p
	}
	s.tellOfEngines()
	if config.Shadow {
		s.log.Warn("in shadow mode: nothing is sent to the plants")
	}
	member, err := s.join(ctx, config)
	if err != nil {
		return err
	}
	s.member.Store(member)
	for _, p := range s.plants {
		if config.Record != "" {
			path := record.Path(config.Record, p.name, len(s.plants) == 1)
			if p.recorder, err = record.New(path, p.columns.Layout, s.log); err != nil {
				return err
			}
		}
		if member == nil {
			if err := p.Take(); err != nil {
				return err
			}
		}
	}
	if member != nil {
		if err := member.Start(); err != nil {
			return err
		}
	}
	if err := s.announce(); err != nil {
		return err
	}
	s.watcher.Go(s.watch)
	if err := s.nc.Flush(); err != nil {
		s.log.Warn("the server has not confirmed the subscriptions", "error", err)
	}
	return nil
}

// join joins the fleet. It returns nil if the service is to run without leases.
func (s *Service) join(ctx context.Context, config Config) (*lease.Member, error) {
	if config.Leases == LeasesOff {
		return nil, nil
	}
	plants := map[string]lease.Plant{}
	for _, p := range s.plants {
		plants[p.key] = p
	}
	bucket := cmp.Or(config.Bucket, "mpc")
	member, err := lease.Join(ctx, s.nc, lease.Config{
		Bucket: bucket, Lease: config.Lease, Plants: plants, Logger: s.log, Required: config.Leases == LeasesOn, Host: config.OwnServer,
	})
	if err != nil {
		return nil, fmt.Errorf("cannot take a lease in the bucket %q: %w", bucket, err)
	}
	return member, nil
}

// link counts the times that the connection has broken.
func (s *Service) link() uint64 { return s.nc.Stats().Reconnects }

// leased reports whether the process may act on the plants that it holds.
func (s *Service) leased() bool {
	member := s.member.Load()
	return member == nil || member.Valid()
}

func (s *Service) stopping() bool {
	select {
	case <-s.stop:
		return true
	default:
		return false
	}
}

// Close finishes the steps under way, checkpoints the plants, hands them to
// any standby, and completes the records. The actuators of a plant that no
// standby takes get the safe inputs.
func (s *Service) Close() error {
	if s.close == nil {
		return errUnstarted
	}
	return s.close()
}

var errUnstarted = errors.New("transport: a Service must come from Start")

func (s *Service) shutDown() error {
	defer s.lines.Flush()
	close(s.stop)
	s.watcher.Wait()
	unsubscribe(s.discovery)
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if member := s.member.Load(); member != nil {
		// Nothing acknowledged is lost if this fails, and the lease runs out by itself.
		if err := member.Leave(ctx); err != nil {
			s.log.Warn("could not hand the plants back", "error", err)
		}
	}
	var leaving sync.WaitGroup
	for _, p := range s.plants {
		p.Drop()
		leaving.Go(func() { p.leaveSafe(s.member.Load() != nil && !s.ownServer) })
	}
	if leaving.Wait(); s.bus.MQTT != nil {
		s.bus.MQTT.Close()
	}
	var errs []error
	for _, p := range s.plants {
		if p.recorder != nil {
			errs = append(errs, p.recorder.Close())
		}
	}
	if s.nc.IsConnected() {
		_ = s.nc.FlushTimeout(2 * time.Second) // the last actions go out if they can
	}
	return errors.Join(errs...)
}

func unsubscribe(subscriptions []*nats.Subscription) {
	for _, sub := range subscriptions {
		_ = sub.Unsubscribe() // fails only on a closed connection
	}
}

// Handler returns the service's read-only web pages: the live page at /,
// Prometheus metrics at /metrics, and health checks at /healthz and /readyz.
// It asks for no password.
func (s *Service) Handler() http.Handler {
	if s.nc == nil {
		return http.NotFoundHandler()
	}
	return live.Handler(showcase{s}, s.latency)
}

// showcase is the service as the web pages see it.
type showcase struct{ *Service }

func (s showcase) Trouble() string {
	switch {
	case !s.nc.IsConnected():
		return "not connected to NATS"
	case s.bus.MQTT != nil && !s.bus.MQTT.Connected():
		return "not connected to MQTT"
	case !s.leased():
		return "the lease has run out"
	}
	return ""
}

func (s showcase) Outputs() live.Outputs {
	o := live.Outputs{Log: s.lines.Trouble(), LinesLost: s.lines.Lost()}
	if member := s.member.Load(); member != nil {
		o.Checkpoints = member.Unsaved()
	}
	for _, p := range s.plants {
		if p.recorder != nil {
			lost, err := p.recorder.Health()
			o.Record, o.RowsLost = cmp.Or(o.Record, err), o.RowsLost+lost
		}
	}
	return o
}

func (s showcase) Summaries() []wire.Summary {
	summaries := make([]wire.Summary, len(s.plants))
	for i, p := range s.plants {
		summaries[i] = p.summary()
	}
	return summaries
}

func (s showcase) View(name string) *live.View {
	if p := s.named[name]; p != nil {
		return p.view()
	}
	return nil
}
