package lease

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"
)

// peer is what this member knows of another.
type peer struct {
	term
	revision uint64
	changed  time.Duration // by this member's clock, when that revision appeared
	silent   time.Duration // when it can no longer be acting; 0 while that is not known
}

func (p *peer) lease() time.Duration { return time.Duration(p.LeaseMs) * time.Millisecond }

// view is what a member knows of the fleet.
type view struct {
	peers      map[string]*peer
	witnessed  map[string]bool  // the members that were seen renewing
	mortal     map[string]*peer // as they were last seen, those whose lease could run out
	hostWrites bool             // the present server's host is renewing a lease, which lists the plants that it holds
	lost       *session         // the last lease whose loss was logged
	// If the bucket is lost, the plants that others held are left to them for a
	// while, since they have the estimates.
	awaited    map[string]bool
	awaitUntil time.Duration
}

// round looks at the fleet, then takes and gives up plants to match its share.
func (m *Member) round(ctx context.Context) {
	s := m.session.Load()
	if s.ended.Load() {
		m.rejoin(ctx, s)
		return
	}
	if !m.Valid() {
		return
	}
	if err := m.survey(ctx, s); err != nil {
		m.shake()
		m.log.Debug("cannot read the leases", "error", err)
		return
	}
	held := m.held()
	take, give := m.due(s, held)
	if !m.writing(s) { // no plant can move, but some may be taken up again
		give, take = nil, slices.DeleteFunc(slices.Clone(m.names), func(name string) bool {
			return m.claims[name].held.Load() || !m.config.Host && !m.claims[name].unsettled.Load()
		})
	}
	err := m.forEach(take, func(c *claim) error { return m.acquire(ctx, s, c) })
	if err == nil {
		err = m.forEach(give, func(c *claim) error { return m.release(ctx, s, c) })
	}
	if err != nil && ctx.Err() == nil {
		m.log.Warn("cannot move a plant; trying again", "error", err)
	}
	if !slices.Equal(held, m.held()) && m.renew(ctx, s) == nil {
		m.wakeOthers()
	}
}

// due returns the plants that this member should take and give up.
func (m *Member) due(s *session, held []string) (take, give []string) {
	shares := []share{{id: s.id, serves: m.names, holds: held, able: true}}
	for id, p := range m.view.peers {
		shares = append(shares, share{id: id, serves: p.Serves, holds: p.Holds, able: m.now()-p.changed < p.lease()/2})
	}
	take, give = divide(shares, s.id)
	for _, name := range m.names {
		if m.claims[name].unsettled.Load() && !slices.Contains(take, name) {
			take = append(take, name)
		}
	}
	return take, give
}

// rejoin gives up what an ended lease held, and takes a new one.
// It warns even with no plant left, since a checkpoint that was overtaken may have dropped them first.
func (m *Member) rejoin(ctx context.Context, ended *session) {
	if m.view.lost != ended && !m.config.Host {
		m.view.lost = ended
		m.log.Warn("the lease was lost; standing by", "plants", len(m.held()))
		m.dropAll()
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	s, err := m.begin(ctx)
	if err != nil {
		m.log.Debug("cannot take a new lease", "error", err)
		return
	}
	m.dropAll()
	m.shake()
	v := &m.view
	if m.now() > v.awaitUntil {
		v.awaited = map[string]bool{}
	}
	v.awaitUntil = m.now() + m.config.Lease
	for _, p := range v.peers {
		for _, name := range p.Holds {
			v.awaited[name] = true
		}
	}
	m.session.Store(s)
	m.nudge()
}

// survey brings the peers up to date, and ends the leases that have run out.
func (m *Member) survey(ctx context.Context, s *session) error {
	roll, err := s.bucket.roll(ctx)
	if err != nil {
		return err
	}
	if s.wrote.Load() > 0 && !slices.Contains(roll.members, s.id) {
		s.end()
		m.nudge()
		return errEnded
	}
	for _, p := range m.view.mortal {
		if p.silent == 0 && time.Duration(s.wrote.Load()) >= p.changed+p.lease() {
			p.silent = m.now() + p.lease()
		}
	}
	peers := m.view.peers
	maps.DeleteFunc(peers, func(id string, _ *peer) bool { return !slices.Contains(roll.members, id) })
	m.view.hostWrites = false
	for _, id := range roll.members {
		if id == s.id {
			continue
		}
		e, err := s.bucket.get(ctx, memberKey(id))
		if err != nil {
			return err
		}
		p := m.observe(id, e, roll.now)
		if !m.over(&p.term) {
			if p.Hosts != "" { // and so this is its server
				s.bucket.lone.Store(true)
				m.view.hostWrites = m.view.witnessed[id]
			}
			if !m.runOut(s, p) {
				continue
			}
			if _, err := s.bucket.replace(ctx, memberKey(id), p.revision, term{Version: version, Ended: true}); overtaken(err) {
				continue
			} else if err != nil {
				return err
			}
			m.log.Info("another process let its lease run out", "plants", len(p.Holds))
		}
		delete(peers, id)
		if m.wroteWithin(s, m.gap()) {
			_ = s.bucket.forget(ctx, memberKey(id), 0) // it is over all the same, and the next survey tries again
		}
	}
	return nil
}

// over reports whether a lease was ended, or was that of an earlier server's host.
func (m *Member) over(t *term) bool {
	server := m.nc.ConnectedServerId()
	return t.Ended || t.Hosts != "" && server != "" && t.Hosts != server
}

// runOut reports whether a peer's lease may be ended. While the bucket was out
// of reach nobody could renew, so that time does not count.
func (m *Member) runOut(s *session, p *peer) bool {
	return p.Hosts == "" && m.now()-p.changed >= p.lease() && m.silenced(s, p)
}

// observe notes a member's entry.
func (m *Member) observe(id string, e entry, serverNow time.Time) *peer {
	known := m.view.peers[id]
	if known != nil && known.revision == e.Revision {
		return known
	}
	p := &peer{revision: e.Revision, changed: m.now()}
	if json.Unmarshal(e.Value, &p.term) != nil {
		p.Ended = true
	}
	if known == nil {
		// The server's clock says how old a lease is at first sight, so that a
		// restart need not wait for one that ran out long ago.
		p.changed -= max(serverNow.Sub(e.Written), 0)
	} else if !p.Ended {
		m.view.witnessed[id] = true
	}
	if !p.Ended && p.Hosts == "" {
		m.view.mortal[id] = p
	}
	m.view.peers[id] = p
	return p
}

// share is one member's part, as its lease tells it.
type share struct {
	id            string
	serves, holds []string // sorted
	able          bool     // its lease is fresh, so it may be given more
	load          int
}

// divide returns the plants that one member should take and give up. A free
// plant goes to the least loaded member that can serve it. A held plant moves
// only if that evens the load, so a standby does not disturb a lone plant.
func divide(shares []share, me string) (take, give []string) {
	holder, served := map[string]*share{}, map[string]bool{}
	for i := range shares {
		s := &shares[i]
		s.load = len(s.holds)
		for _, name := range s.serves {
			served[name] = true
		}
		for _, name := range s.holds {
			if holder[name] == nil || s.id == me {
				holder[name] = s
			}
		}
	}
	lightest := func(name string) (best *share) {
		for i := range shares {
			s := &shares[i]
			if _, serves := slices.BinarySearch(s.serves, name); serves && s.able &&
				(best == nil || s.load < best.load || s.load == best.load && s.id < best.id) {
				best = s
			}
		}
		return best
	}
	names := slices.Sorted(maps.Keys(served))
	for _, name := range names {
		if to := lightest(name); holder[name] == nil && to != nil {
			if to.load++; to.id == me {
				take = append(take, name)
			}
		}
	}
	for _, name := range names {
		if from, to := holder[name], lightest(name); from != nil && to != nil && from.load > to.load+1 {
			from.load--
			if to.load++; from.id == me {
				give = append(give, name)
			}
		}
	}
	return take, give
}
