package lease

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// parallel is how many plants are taken or handed back at once.
	parallel = 16
	// savePause follows each routine checkpoint. It bounds their cost in a large fleet.
	savePause = 10 * time.Millisecond
	// saveRate bounds it for a large plant, in bytes a second.
	saveRate = 1 << 20
)

// ErrNotHeld means that this member does not hold the plant.
var ErrNotHeld = errors.New("this process no longer holds the plant")

// claim is this member's hold on one plant.
type claim struct {
	name  string
	plant Plant
	held  atomic.Bool
	// unsettled says that the plant is not held, though its deed may name this
	// member. No other can take it then, so this one does, whatever its share.
	unsettled atomic.Bool
	failure   atomic.Pointer[error] // of the last checkpoint

	mu       sync.Mutex // orders the writes
	token    uint64
	revision uint64
	edition  uint64 // of the last checkpoint
	nextSave time.Duration
	parted   bool   // the bucket may have parts of this plant
	misfit   []byte // a checkpoint that must be kept before it is written over
}

func (c *claim) take() error {
	err := c.plant.Take()
	c.held.Store(err == nil)
	c.unsettled.Store(err != nil)
	return err
}

// drop stops serving the plant. The caller holds mu.
func (c *claim) drop() {
	if c.held.Swap(false) {
		c.plant.Drop()
		c.unsettled.Store(true)
	}
}

func (m *Member) dropAll() {
	for _, c := range m.claims {
		c.mu.Lock()
		c.drop()
		c.mu.Unlock()
	}
}

// forEach does the work for every name, and returns the first error.
func (m *Member) forEach(names []string, work func(*claim) error) error {
	var group sync.WaitGroup
	var first atomic.Pointer[error]
	slots := make(chan struct{}, parallel)
	for _, name := range names {
		slots <- struct{}{}
		group.Go(func() {
			defer func() { <-slots }()
			c := m.claims[name]
			c.mu.Lock()
			defer c.mu.Unlock()
			if err := work(c); err != nil {
				first.CompareAndSwap(nil, new(fmt.Errorf("%s: %w", name, err)))
			}
		})
	}
	group.Wait()
	if err := first.Load(); err != nil {
		return *err
	}
	return nil
}

// acquire takes a plant, unless a living member has it. Like confirm, release
// and write, it is called with c.mu held.
func (m *Member) acquire(ctx context.Context, s *session, c *claim) error {
	e, err := s.bucket.get(ctx, plantKey(c.name))
	if err != nil {
		return err
	}
	var last deed
	damaged := len(e.Value) > 0 && json.Unmarshal(e.Value, &last) != nil
	if damaged {
		last = deed{}
	}
	if last.Version > partedVersion {
		return fmt.Errorf("its checkpoint has version %d, and this program reads up to version %d", last.Version, partedVersion)
	}
	// While the bucket takes no writes, none is needed for a plant that no other member would take meanwhile.
	unwritten, own := !m.writing(s), last.Holder == s.id && !last.Released
	inherited := m.config.Host && (last.Hosted && s.wrote.Load() == 0 || len(m.view.peers) == 0)
	if unwritten && !own && !inherited {
		return nil
	}
	if free, err := m.free(ctx, s, c, e, &last); !free {
		c.unsettled.Store(c.unsettled.Load() && err != nil)
		return err
	}
	// The clock keeps tokens rising even if the bucket is lost.
	next := last
	next.Version, next.Holder, next.Released, next.Hosted = max(last.Version, version), s.id, false, m.config.Host
	next.Token = max(last.Token+1, c.token+1, uint64(time.Now().UnixMilli()))

	var state []byte
	if last.Token > c.token || c.token == 0 {
		if state, err = s.bucket.state(ctx, &last); err != nil && !errors.Is(err, errDamaged) {
			return err
		}
		damaged = damaged || err != nil
	}
	revision := e.Revision
	if !unwritten {
		c.unsettled.Store(true) // the write may get through, and its answer not
		if revision, err = s.bucket.replace(ctx, plantKey(c.name), e.Revision, next); overtaken(err) {
			return nil
		} else if err != nil {
			return err
		}
	}
	c.token, c.revision, c.edition, c.nextSave = next.Token, revision, 0, 0
	c.parted = last.Parts != nil
	c.failure.Store(nil)
	whole := c.plant.Restore(Grant{
		Token: next.Token, State: state, Final: last.Released,
		Handover: m.view.witnessed[last.Holder] || m.view.peers[last.Holder] != nil,
	})
	if damaged {
		m.log.Warn("the checkpoint is damaged; starting from the file", "plant", c.name)
		c.misfit = e.Value
	} else if !whole {
		c.misfit = state
	}
	m.Tell(c.name, c.plant.Settings()) // the checkpoint may have been the only one to know
	return c.take()
}

// free reports whether a plant whose key holds e, which reads as d, may be taken.
func (m *Member) free(ctx context.Context, s *session, c *claim, e entry, d *deed) (bool, error) {
	if e.Revision == 0 {
		return c.unsettled.Load() || !m.view.awaited[c.name] || m.now() > m.view.awaitUntil, nil
	}
	// A host that starts on a full disk takes the last host's plants with no write, and needs time to make up for that.
	if d.Hosted && !m.config.Host && m.view.peers[d.Holder] == nil && !m.steady(s, m.config.Lease) && !m.view.hostWrites {
		return false, nil
	}
	if d.Holder == "" || d.Holder == s.id || d.Released {
		return true, nil
	}
	lease, err := s.bucket.get(ctx, memberKey(d.Holder))
	var holder term
	if err != nil || json.Unmarshal(lease.Value, &holder) == nil && !m.over(&holder) {
		return false, err
	}
	// The write that ended the lease may have been held up while its holder outlasted the bucket.
	p := m.view.mortal[d.Holder]
	return p == nil || m.silenced(s, p), nil
}

// confirm reads a plant's deed, and sees to it that this member holds the plant if that names it, and not otherwise.
func (m *Member) confirm(ctx context.Context, s *session, c *claim) error {
	e, err := s.bucket.get(ctx, plantKey(c.name))
	if err != nil {
		return err
	}
	var stored deed
	ours := json.Unmarshal(e.Value, &stored) == nil && stored.Holder == s.id
	if !c.held.Load() {
		c.unsettled.Store(c.unsettled.Load() || ours && !stored.Released)
	} else if !ours || stored.Token != c.token {
		c.drop()
		m.nudge()
	} else if e.Revision != c.revision {
		c.revision, c.nextSave = e.Revision, 0
	}
	return nil
}

// release stops serving a plant, and leaves its last state for the next holder.
func (m *Member) release(ctx context.Context, s *session, c *claim) error {
	if !c.held.Load() {
		return nil
	}
	c.drop()
	if err := m.write(ctx, s, c, true); err != nil && !errors.Is(err, ErrNotHeld) {
		return err
	}
	c.unsettled.Store(false)
	return nil
}

// Save checkpoints a plant now. A member that is alone has nowhere to, and that is no error.
func (m *Member) Save(ctx context.Context, name string) error {
	c := m.claims[name]
	c.mu.Lock()
	defer c.mu.Unlock()
	s := m.session.Load()
	switch {
	case !c.held.Load():
		return ErrNotHeld
	case s == nil:
		return nil
	}
	err := m.write(ctx, s, c, false)
	if c.failure.Store(nil); err != nil {
		c.failure.Store(&err)
	}
	return err
}

// write stores the plant's state.
func (m *Member) write(ctx context.Context, s *session, c *claim, released bool) error {
	if c.misfit != nil {
		kept, _, err := s.bucket.store(ctx, keptKey(c.name, c.token), c.misfit)
		if err != nil {
			return err
		}
		m.log.Warn("the checkpoint that did not fit is kept", "plant", c.name, "key", kept.key(0), "parts", kept.Count)
		c.misfit = nil
	}
	state, edition, err := c.plant.Checkpoint()
	if err != nil {
		return err
	}
	d := deed{Holder: s.id, Token: c.token, Released: released, Hosted: m.config.Host}
	first, err := s.bucket.attach(ctx, &d, c.name, state)
	c.parted = c.parted || d.Version == partedVersion
	for err == nil {
		var revision uint64
		if revision, err = s.bucket.replace(ctx, plantKey(c.name), c.revision, d); err == nil {
			if c.parted {
				s.bucket.sweep(ctx, c.name, cmp.Or(first, revision))
			}
			c.revision, c.edition, c.parted = revision, edition, d.Parts != nil
			c.nextSave = m.now() + min(m.config.Lease/3, time.Second) + time.Duration(len(state))*time.Second/saveRate
			return nil
		}
		if overtaken(err) {
			err = m.catchUp(ctx, s, c, err)
		}
	}
	return err
}

// catchUp looks into a write that was overtaken. Either the plant is another's,
// or an earlier write got through and its answer did not, and it returns nil.
func (m *Member) catchUp(ctx context.Context, s *session, c *claim, cause error) error {
	e, err := s.bucket.get(ctx, plantKey(c.name))
	var stored deed
	switch {
	case err != nil:
		return err
	case json.Unmarshal(e.Value, &stored) != nil || stored.Holder != s.id || stored.Token != c.token:
		c.drop()
		m.nudge()
		return ErrNotHeld
	case e.Revision == c.revision:
		return cause
	}
	c.revision = e.Revision
	return nil
}

// saveAll checkpoints the plants that have changed, each about once a second.
func (m *Member) saveAll(ctx context.Context) {
	for _, name := range m.held() {
		c := m.claims[name]
		c.mu.Lock()
		due := c.nextSave == 0 || c.plant.Edition() != c.edition && m.now() >= c.nextSave || c.failure.Load() != nil
		c.mu.Unlock()
		if !due || !m.Valid() || !m.writing(m.session.Load()) {
			continue
		}
		if err := m.Save(ctx, name); err != nil && ctx.Err() == nil && m.now()-m.complained > time.Minute {
			m.complained = m.now()
			m.log.Warn("cannot checkpoint", "plant", name, "error", err)
		}
		if !pause(ctx, savePause) {
			return
		}
	}
}
