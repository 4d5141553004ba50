package lease

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// version is that of the values in the bucket.
	version = 1
	// renewals is how often a lease is renewed within its time.
	renewals = 8
	// The default lease on a cluster outlasts the cluster's own election.
	singleLease, clusterLease = 3 * time.Second, 15 * time.Second
)

// Shortest is the least lease that leaves time for a few round trips to the server.
const Shortest = 200 * time.Millisecond

// Plant is something that one member at a time may hold.
type Plant interface {
	// Take starts serving the plant.
	Take(Grant) error
	// Drop stops serving it, and returns once the last action is out.
	Drop()
	// Checkpoint returns its state as JSON, and a number that changes when the state does.
	Checkpoint() (state []byte, edition uint64, err error)
	// Edition returns that number alone.
	Edition() uint64
}

// Grant is the right to serve a plant.
type Grant struct {
	Token uint64 // higher than that of any earlier holder
	// State is the last checkpoint. It is nil if there is none, or if no other
	// member has held the plant since this one did.
	State []byte
	Final bool // the last holder did nothing after the checkpoint
	// Handover says that the last holder was seen at work. If not, the
	// checkpoint is from before this process began, and may be of any age.
	Handover bool
}

// Config describes a member.
type Config struct {
	Bucket string
	Lease  time.Duration // 0: a default that suits the bucket
	Plants map[string]Plant
	Logger *slog.Logger
	// Required makes Join look for JetStream even where the server does not announce it.
	Required bool
}

// term is the value of a member's key.
type term struct {
	Version int      `json:"version"`
	LeaseMs int64    `json:"lease_ms"`
	Serves  []string `json:"serves,omitempty"`
	Holds   []string `json:"holds,omitempty"`
	Ended   bool     `json:"ended,omitempty"`
}

// session is one unbroken lease. A member whose lease was ended begins another.
type session struct {
	id     string
	bucket *bucket
	ended  atomic.Bool

	mu       sync.Mutex // orders the renewals
	revision uint64
}

// Member is one process's part in a fleet.
type Member struct {
	nc     *nats.Conn
	config Config
	log    *slog.Logger
	names  []string
	claims map[string]*claim

	origin  time.Time
	until   atomic.Int64 // since origin: when the lease runs out
	shaken  atomic.Int64 // since origin: when the bucket last failed to answer
	session atomic.Pointer[session]

	peers      map[string]*peer // these two belong to round
	witnessed  map[string]bool  // the members that were seen renewing
	complained time.Duration    // when saveAll last logged a failure

	wake    chan struct{}
	wakeSub *nats.Subscription
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Join takes a lease. It holds no plant before [Member.Start], and the caller
// must end it with [Member.Leave].
func Join(ctx context.Context, nc *nats.Conn, config Config) (*Member, error) {
	m := &Member{
		nc: nc, config: config, log: config.Logger, origin: time.Now(),
		names:  slices.Sorted(maps.Keys(config.Plants)),
		claims: map[string]*claim{}, peers: map[string]*peer{}, witnessed: map[string]bool{},
		wake: make(chan struct{}, 1), complained: -time.Hour,
	}
	for name, plant := range config.Plants {
		m.claims[name] = &claim{name: name, plant: plant}
	}
	if err := m.beginFirst(ctx); err != nil {
		return nil, err
	}
	var err error
	m.wakeSub, err = nc.Subscribe(m.wakeSubject(), func(*nats.Msg) { m.nudge() })
	return m, err
}

// Start takes this member's share of the free plants, and goes on in the background.
func (m *Member) Start() {
	ctx, cancel := context.WithCancel(context.Background())
	m.cancel = cancel
	m.workers.Go(func() { m.every(ctx, nil, m.keepLease) })
	m.round(ctx)
	m.workers.Go(func() { m.every(ctx, m.wake, m.round) })
	m.workers.Go(func() { m.every(ctx, nil, m.saveAll) })
	m.wakeOthers()
}

// Lease returns how long the lease lasts.
func (m *Member) Lease() time.Duration { return m.config.Lease }

// Valid reports whether the member may act now.
func (m *Member) Valid() bool { return m.now() < time.Duration(m.until.Load()) }

func (m *Member) now() time.Duration { return time.Since(m.origin) }

func (m *Member) wakeSubject() string { return "mpc-fleet." + m.config.Bucket }

// wakeOthers tells the members to look now, so that a handover does not wait
// for their next round. Nothing depends on its arrival.
func (m *Member) wakeOthers() { _ = m.nc.Publish(m.wakeSubject(), nil) }

func (m *Member) nudge() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Member) every(ctx context.Context, early <-chan struct{}, work func(context.Context)) {
	ticker := time.NewTicker(m.config.Lease / renewals)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-early:
		}
		work(ctx)
	}
}

// brief bounds one exchange with the bucket, so that a lost request leaves time for another.
func (m *Member) brief(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, min(max(m.config.Lease/3, time.Second), 2*time.Second))
}

// beginFirst starts the first session. It waits out a JetStream that is there but busy.
func (m *Member) beginFirst(ctx context.Context) error {
	for tries := 0; ; tries++ {
		announced, _ := m.nc.ConnectedServerJetStream()
		unannounced := m.nc.IsConnected() && !announced && !m.config.Required
		if unannounced && m.nc.ConnectedClusterName() == "" {
			return ErrNoJetStream
		}
		attempt, cancel := context.WithTimeout(ctx, 3*time.Second)
		err := m.begin(attempt)
		cancel()
		switch {
		case err == nil || !passing(err):
			return err
		case errors.Is(m.nc.LastError(), nats.ErrPermissionViolation):
			return fmt.Errorf("%w that this user may use", ErrNoJetStream)
		case unannounced && errors.Is(err, context.DeadlineExceeded):
			return ErrNoJetStream
		case tries%20 == 1:
			m.log.Warn("waiting for JetStream", "error", err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(250 * time.Millisecond):
		}
	}
}

// begin starts a session.
func (m *Member) begin(ctx context.Context) error {
	b, err := openBucket(ctx, m.nc, m.config.Bucket)
	if err != nil {
		return err
	}
	if m.config.Lease == 0 {
		m.config.Lease = singleLease
		if b.replicas > 1 {
			m.config.Lease = clusterLease
		}
	}
	if b.replicas == 1 && m.nc.ConnectedClusterName() != "" {
		m.log.Warn("the bucket has one replica, so the loss of its node would stop every plant; give it three", "bucket", m.config.Bucket)
	}
	s := &session{id: rand.Text(), bucket: b}
	if err := m.renew(ctx, s); err != nil {
		return err
	}
	m.session.Store(s)
	return nil
}

var errEnded = errors.New("the lease was ended")

// renew extends the lease, and tells the others what this member holds.
func (m *Member) renew(ctx context.Context, s *session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended.Load() {
		return errEnded
	}
	ctx, cancel := m.brief(ctx)
	defer cancel()
	value := term{Version: version, LeaseMs: m.config.Lease.Milliseconds(), Serves: m.names, Holds: m.held()}
	for {
		sent := m.now()
		revision, err := s.bucket.replace(ctx, memberKey(s.id), s.revision, value)
		if err == nil {
			s.revision = revision
			m.until.Store(int64(sent + m.config.Lease))
			return nil
		}
		if !overtaken(err) && !errors.Is(err, jetstream.ErrNoStreamResponse) {
			return err
		}
		// Either the lease is gone, or an earlier renewal got through and its answer did not.
		last, readErr := s.bucket.get(ctx, memberKey(s.id))
		var stored term
		if readErr != nil && !hasCode(readErr, jetstream.JSErrCodeStreamNotFound) {
			return readErr
		}
		if json.Unmarshal(last.Value, &stored) != nil || stored.Ended {
			m.until.Store(0)
			s.ended.Store(true)
			return errEnded
		}
		if last.Revision == s.revision {
			return err
		}
		s.revision = last.Revision
	}
}

func (m *Member) keepLease(ctx context.Context) {
	err := m.renew(ctx, m.session.Load())
	switch {
	case errors.Is(err, errEnded):
		m.nudge()
	case err != nil && ctx.Err() == nil:
		if last := time.Duration(m.shaken.Swap(int64(m.now()))); last == 0 || m.now()-last > m.config.Lease {
			m.log.Warn("cannot renew the lease; actions stop if it runs out", "error", err)
		}
	}
}

func (m *Member) held() (names []string) {
	for _, name := range m.names {
		if m.claims[name].held.Load() {
			names = append(names, name)
		}
	}
	return names
}

// Leave checkpoints the plants and ends the lease, so that others take over at once.
func (m *Member) Leave(ctx context.Context) error {
	if m.cancel != nil {
		m.cancel()
	}
	m.workers.Wait()
	_ = m.wakeSub.Unsubscribe() // fails only on a closed connection
	s := m.session.Load()
	err := m.forEach(m.names, func(c *claim) error { return m.release(ctx, s, c) })
	m.until.Store(0)
	s.ended.Store(true)
	if err := errors.Join(err, s.bucket.forget(ctx, memberKey(s.id))); err != nil {
		return fmt.Errorf("handing the plants back: %w", err)
	}
	m.wakeOthers()
	return nil
}
