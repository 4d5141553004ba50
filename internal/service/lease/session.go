package lease

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// version is that of the leases, and of the deeds that hold their checkpoint themselves.
const version = 1

// term is the value of a member's key.
type term struct {
	Version int      `json:"version"`
	LeaseMs int64    `json:"lease_ms"`
	Serves  []string `json:"serves,omitempty"`
	Holds   []string `json:"holds,omitempty"`
	Ended   bool     `json:"ended,omitempty"`
	Hosts   string   `json:"hosts,omitempty"` // the id of the server that runs in the member's process
}

// session is one lease. A member whose lease was ended begins another.
type session struct {
	id     string
	bucket *bucket
	ended  atomic.Bool
	until  atomic.Int64  // since the member's origin: when the lease runs out
	wrote  atomic.Int64  // when the last successful renewal was sent; 0 before the first
	link   atomic.Uint64 // the link over which the deeds were last known to be right

	mu       sync.Mutex // orders the renewals
	revision uint64
}

func (s *session) end() { s.ended.Store(true) }

// extend moves the end of the lease, and never back.
func (s *session) extend(until time.Duration) {
	for {
		if old := s.until.Load(); old >= int64(until) || s.until.CompareAndSwap(old, int64(until)) {
			return
		}
	}
}

// covered reports whether the lease lets the member act now.
func (m *Member) covered(s *session) bool {
	return !s.ended.Load() && !m.lapsed(s) && (s.bucket.replicas > 1 || s.link.Load() == m.link())
}

func (m *Member) lapsed(s *session) bool { return m.now() >= time.Duration(s.until.Load()) }

func (m *Member) wroteWithin(s *session, d time.Duration) bool {
	wrote := time.Duration(s.wrote.Load())
	return wrote > 0 && m.now()-wrote < d
}

// writing reports whether the bucket takes this member's writes.
func (m *Member) writing(s *session) bool { return m.wroteWithin(s, m.config.Lease/2) }

// gap is the time without a write after which the bucket counts as failing.
// A member that sees one ends no lease for a whole lease time, and the others count on that.
func (m *Member) gap() time.Duration { return m.config.Lease / 3 }

// begin starts a session.
func (m *Member) begin(ctx context.Context) (*session, error) {
	// One exchange must leave time for another, if its request is lost.
	b, err := openBucket(ctx, m.nc, m.config.Bucket, min(max(m.config.Lease/3, time.Second), 2*time.Second))
	if err != nil {
		return nil, err
	}
	if m.config.Lease == 0 {
		m.config.Lease = singleLease
		if b.replicas > 1 {
			m.config.Lease, b.patience = clusterLease, 2*time.Second
		}
	}
	if b.replicas == 1 && m.nc.ConnectedClusterName() != "" {
		m.log.Warn("the bucket has one replica, so the loss of its node would stop every plant; give it three", "bucket", m.config.Bucket)
	}
	s := &session{id: rand.Text(), bucket: b}
	s.link.Store(m.link())
	if err := m.renew(ctx, s); err != nil && !m.config.Host {
		return nil, err
	}
	return s, nil
}

var errEnded = errors.New("the lease was ended")

// renew extends the lease, and tells the others what this member holds.
func (m *Member) renew(ctx context.Context, s *session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	first, link := s.revision == 0, m.link()
	sent, err := m.writeTerm(ctx, s)
	if err != nil {
		return err
	}
	if !first && (!m.wroteWithin(s, m.gap()) || link != s.link.Load()) {
		m.shake()
	}
	s.wrote.Store(int64(sent))
	switch {
	case first || m.config.Host:
	case m.lapsed(s):
		m.dropAll()
		defer m.nudge()
		fallthrough
	case link != s.link.Load():
		if err := m.forEach(m.names, func(c *claim) error { return m.confirm(ctx, s, c) }); err != nil {
			return err
		}
	}
	s.link.Store(link)
	s.extend(sent + m.config.Lease)
	return nil
}

// writeTerm writes the member's key, and returns when the write that succeeded was sent.
func (m *Member) writeTerm(ctx context.Context, s *session) (sent time.Duration, err error) {
	value := term{Version: version, LeaseMs: m.config.Lease.Milliseconds(), Serves: m.names, Holds: m.held()}
	if m.config.Host {
		value.Hosts = m.nc.ConnectedServerId()
	}
	for !s.ended.Load() {
		sent = m.now()
		revision, err := s.bucket.replace(ctx, memberKey(s.id), s.revision, value)
		if err == nil {
			s.revision = revision
			return sent, nil
		}
		if !overtaken(err) && !errors.Is(err, jetstream.ErrNoStreamResponse) {
			return 0, err
		}
		// Either the lease is gone, or an earlier renewal got through and its answer did not.
		last, readErr := s.bucket.get(ctx, memberKey(s.id))
		var stored term
		switch {
		case readErr != nil && !hasCode(readErr, jetstream.JSErrCodeStreamNotFound):
			return 0, readErr
		case json.Unmarshal(last.Value, &stored) != nil || stored.Ended:
			s.end()
		case last.Revision == s.revision:
			return 0, err
		}
		s.revision = last.Revision
	}
	return 0, errEnded
}

func (m *Member) keepLease(ctx context.Context) {
	s := m.session.Load()
	err := m.renew(ctx, s)
	switch {
	case errors.Is(err, errEnded):
		m.nudge()
	case err != nil && ctx.Err() == nil:
		if last := time.Duration(m.shaken.Swap(int64(m.now()))); last == 0 || m.now()-last > m.config.Lease+s.bucket.patience {
			m.log.Warn("cannot renew the lease", "error", err)
		}
	}
}

// standstill is a stretch of time in which nothing was written to the bucket.
type standstill struct {
	sequence, link uint64
	since          time.Duration
}

// outlast extends a lease that nobody can end, since the bucket takes no
// writes. Only a lone server can vouch for that: in a cluster, the rest may be
// writing elsewhere.
func (m *Member) outlast(ctx context.Context) {
	s, still := m.session.Load(), &m.still
	if !s.bucket.lone.Load() || m.config.Host || m.wroteWithin(s, m.tick()*3/2) {
		*still = standstill{}
		return
	}
	link := m.link()
	written, stands := time.Time{}, m.covered(s)
	if still.sequence > 0 {
		written, stands = m.unchallenged(ctx, s, stands)
	}
	sent := m.now()
	last, err := s.bucket.lastWrite(ctx, memberKey(s.id))
	// Only the standstill that began while the written lease ran counts, or a slow bucket would keep any member alive.
	first := last.written.Sub(written) < m.config.Lease
	if last.sequence == 0 {
		first = still.since < time.Duration(s.wrote.Load())+m.config.Lease
	}
	switch {
	case err != nil:
	case still.since == 0 || still.sequence != last.sequence || still.link != link:
		*still = standstill{last.sequence, link, m.now()}
	case stands && first && sent-still.since >= m.gap():
		s.link.Store(link)
		s.extend(sent + m.config.Lease)
	}
}

// unchallenged reads when the lease was last written, by the server's clock, and
// whether it stands. Unless it has covered the plants all along, their deeds must too.
func (m *Member) unchallenged(ctx context.Context, s *session, covered bool) (written time.Time, stands bool) {
	e, err := s.bucket.get(ctx, memberKey(s.id))
	var own term
	return e.Written, err == nil && json.Unmarshal(e.Value, &own) == nil && !own.Ended &&
		(covered || m.forEach(m.held(), func(c *claim) error { return m.confirm(ctx, s, c) }) == nil)
}

// silenced reports whether a peer whose lease stands still cannot be outlasting the
// bucket. Either the bucket has been steady, or, where it is too slow for that, a
// lease time has passed since a write that ended the peer's one standstill.
func (m *Member) silenced(s *session, p *peer) bool {
	return m.steady(s, p.lease()) || p.silent > 0 && m.now() >= p.silent
}

// steady reports whether this member's writes have gone through, with no gap, for so long.
func (m *Member) steady(s *session, d time.Duration) bool {
	shaken := time.Duration(m.shaken.Load())
	return m.wroteWithin(s, m.gap()) && (shaken == 0 || m.now()-shaken >= d)
}
