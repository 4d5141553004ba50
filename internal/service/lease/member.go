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
)

const (
	// renewals is how often a lease is renewed within its time.
	renewals = 8
	// The default lease on a cluster outlasts the cluster's own election.
	singleLease, clusterLease = 3 * time.Second, 15 * time.Second
	// A member with no bucket looks for one this often. If its user may not use
	// JetStream, each look is an error in the server's log, so it looks seldom.
	probeEvery, probeDeniedEvery = time.Second, time.Minute
	// A new bucket may stand for one that was lost. A process that knows nothing
	// waits this long for those that do, which is two of their tries to reconnect.
	newBucketWait = 700 * time.Millisecond
)

// Shortest is the least lease that leaves time for a few round trips to the server.
const Shortest = 200 * time.Millisecond

// Plant is something that one member at a time may hold.
type Plant interface {
	// Restore readies the plant for a new tenure. It reports whether it could use all of the checkpoint.
	Restore(Grant) (whole bool)
	// Take starts serving the plant.
	Take() error
	// Drop stops serving it, and returns once the last action is out.
	Drop()
	// Checkpoint returns its state as JSON, and a number that changes when the state does.
	Checkpoint() (state []byte, edition uint64, err error)
	// Edition returns that number alone.
	Edition() uint64
	// Settings returns what operators have set, and Learn takes in another member's.
	Settings() []json.RawMessage
	Learn([]json.RawMessage)
}

// Grant is the right to serve a plant.
type Grant struct {
	Token uint64 // higher than that of any earlier holder
	// State is the last checkpoint. It is nil if there is none, or if this
	// member's memory is newer.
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
	Logger *slog.Logger // it must never block
	// Required makes the lack of JetStream an error. Otherwise the member then
	// serves every plant alone, until JetStream answers.
	Required bool
	// Host says that the server runs in this process, and ends with it.
	Host bool
}

// Member is one process's part in a fleet.
type Member struct {
	nc     *nats.Conn
	config Config
	log    *slog.Logger
	self   string // tells its own news from the others'
	names  []string
	claims map[string]*claim

	origin  time.Time
	shaken  atomic.Int64            // since origin: when the bucket was last seen to fail
	session atomic.Pointer[session] // nil while the member is alone
	alone   error                   // why it began so

	view       view          // belongs to round
	still      standstill    // belongs to outlast
	complained time.Duration // when saveAll last logged a failure

	wake    chan struct{}
	fleet   *nats.Subscription
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Join takes a lease. It holds no plant before [Member.Start], and the caller
// must end it with [Member.Leave].
func Join(ctx context.Context, nc *nats.Conn, config Config) (*Member, error) {
	m := &Member{
		nc: nc, config: config, log: config.Logger, origin: time.Now(), self: rand.Text(),
		names: slices.Sorted(maps.Keys(config.Plants)), claims: map[string]*claim{},
		view: view{peers: map[string]*peer{}, witnessed: map[string]bool{}, mortal: map[string]*peer{}},
		wake: make(chan struct{}, 1), complained: -time.Hour,
	}
	for name, plant := range config.Plants {
		m.claims[name] = &claim{name: name, plant: plant}
	}
	s, err := m.beginFirst(ctx)
	switch {
	case err == nil:
		m.session.Store(s)
	case ctx.Err() == nil && errors.Is(err, ErrNoJetStream) && !config.Required:
		m.alone = err
		m.log.Info("running alone, with no standby and no checkpoints, until JetStream answers", "because", err)
	default:
		return nil, err
	}
	return m, nil
}

// Start takes this member's share of the free plants, and goes on in the background.
func (m *Member) Start() error {
	ctx, cancel := context.WithCancel(context.Background())
	m.cancel = cancel
	if m.alone == nil {
		return m.share(ctx)
	}
	for _, c := range m.claims {
		c.plant.Restore(Grant{})
		if err := c.take(); err != nil {
			return err
		}
	}
	m.workers.Go(func() { m.probe(ctx) })
	return nil
}

// share sets the member to work under its first lease.
func (m *Member) share(ctx context.Context) error {
	m.log.Info("sharing plants through JetStream", "bucket", m.config.Bucket, "lease", m.config.Lease)
	err := m.listen(ctx)
	relinked := m.nc.StatusChanged(nats.CONNECTED)
	m.workers.Go(func() {
		defer m.nc.RemoveStatusListener(relinked)
		every(ctx, m.tick(), relinked, m.keepLease)
	})
	if m.alone == nil && !m.config.Host {
		pause(ctx, newBucketWait-time.Since(m.session.Load().bucket.made))
	}
	m.round(ctx)
	m.workers.Go(func() { every(ctx, m.tick(), m.wake, m.round) })
	m.workers.Go(func() { every[struct{}](ctx, m.tick(), nil, m.saveAll) })
	m.workers.Go(func() { every[struct{}](ctx, m.tick(), nil, m.outlast) })
	m.wakeOthers()
	return err
}

// probe looks for JetStream. Once that answers, the member serves only what its lease covers.
func (m *Member) probe(ctx context.Context) {
	err, looked := m.alone, m.now()
	for link := m.link(); pause(ctx, probeEvery); {
		if errors.Is(err, errDenied) && link == m.link() && m.now()-looked < probeDeniedEvery {
			continue
		}
		link, looked = m.link(), m.now()
		var s *session
		if s, err = m.look(ctx); err != nil {
			continue
		}
		m.shake()
		m.dropAll()
		m.session.Store(s)
		if err := m.share(ctx); err != nil {
			m.log.Warn("cannot hear the other processes", "error", err)
		}
		return
	}
}

// beginFirst starts the first session. It waits out a JetStream that is there but busy.
func (m *Member) beginFirst(ctx context.Context) (*session, error) {
	for tries := 0; ; tries++ {
		s, err := m.look(ctx)
		if err == nil || !passing(err) {
			return s, err
		}
		if m.shake(); tries%20 == 1 {
			m.log.Warn("waiting for JetStream", "error", err)
		}
		if !pause(ctx, 250*time.Millisecond) {
			return nil, ctx.Err()
		}
	}
}

var errDenied = fmt.Errorf("%w that this user may use", ErrNoJetStream)

// look tries once to start the first session.
func (m *Member) look(ctx context.Context) (*session, error) {
	announced, _ := m.nc.ConnectedServerJetStream()
	unannounced := m.nc.IsConnected() && !announced && !m.config.Required
	patience := 3 * time.Second
	if unannounced && m.nc.ConnectedClusterName() == "" {
		patience = time.Second // it is asked all the same, since a server does not announce a JetStream that starts late
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s, err := m.begin(ctx)
	switch {
	case err == nil || !passing(err):
	case errors.Is(m.nc.LastError(), nats.ErrPermissionViolation):
		err = errDenied
	case unannounced && errors.Is(err, context.DeadlineExceeded):
		err = ErrNoJetStream
	}
	return s, err
}

// Valid reports whether the member may act now.
func (m *Member) Valid() bool {
	s := m.session.Load()
	return s == nil || m.config.Host || m.covered(s)
}

// Unsaved says why checkpoints are not being written, or is nil.
func (m *Member) Unsaved() error {
	s := m.session.Load()
	if s == nil {
		return nil
	}
	if m.Valid() && !m.wroteWithin(s, max(m.config.Lease/2, time.Second)) {
		return errors.New("the bucket takes no writes, as when the server's disk is full")
	}
	for _, name := range m.names {
		if err := m.claims[name].failure.Load(); err != nil && m.claims[name].held.Load() {
			return fmt.Errorf("%s: %w", name, *err)
		}
	}
	return nil
}

func (m *Member) now() time.Duration { return time.Since(m.origin) }

// link counts the times that the connection has broken.
func (m *Member) link() uint64 { return m.nc.Stats().Reconnects }

// shake notes that the bucket may have been out of everybody's reach until now.
func (m *Member) shake() { m.shaken.Store(int64(m.now())) }

func (m *Member) tick() time.Duration { return m.config.Lease / renewals }

func (m *Member) nudge() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func every[T any](ctx context.Context, period time.Duration, early <-chan T, work func(context.Context)) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case _, open := <-early:
			if !open {
				early = nil
			}
		}
		work(ctx)
	}
}

// pause waits, and reports whether there is still work to do.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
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
	if m.fleet != nil {
		_ = m.fleet.Unsubscribe() // fails only on a closed connection
	}
	s := m.session.Load()
	if s == nil {
		m.dropAll()
		return nil
	}
	err := m.forEach(m.names, func(c *claim) error { return m.release(ctx, s, c) })
	s.end()
	if err := errors.Join(err, s.bucket.forget(ctx, memberKey(s.id), 0)); err != nil {
		return fmt.Errorf("handing the plants back: %w", err)
	}
	m.wakeOthers()
	return nil
}
