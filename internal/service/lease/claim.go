package lease

import (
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
)

// ErrNotHeld means that this member does not hold the plant.
var ErrNotHeld = errors.New("this process no longer holds the plant")

// deed is the value of a plant's key.
type deed struct {
	Version  int             `json:"version"`
	Holder   string          `json:"holder"`
	Token    uint64          `json:"token"`
	Released bool            `json:"released,omitempty"`
	State    json.RawMessage `json:"state,omitempty"`
}

// claim is this member's hold on one plant.
type claim struct {
	name  string
	plant Plant
	held  atomic.Bool

	mu       sync.Mutex // orders the writes
	token    uint64
	revision uint64
	edition  uint64 // of the last checkpoint
	saved    time.Duration
}

// drop stops serving the plant. The caller holds mu.
func (c *claim) drop() {
	if c.held.Swap(false) {
		c.plant.Drop()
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
			if err := work(m.claims[name]); err != nil {
				first.CompareAndSwap(nil, new(fmt.Errorf("%s: %w", name, err)))
			}
			<-slots
		})
	}
	group.Wait()
	if err := first.Load(); err != nil {
		return *err
	}
	return nil
}

// acquire takes a plant, unless a living member has it.
func (m *Member) acquire(ctx context.Context, s *session, c *claim) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	ctx, cancel := m.brief(ctx)
	defer cancel()
	e, err := s.bucket.get(ctx, plantKey(c.name))
	if err != nil {
		return err
	}
	var last deed
	if len(e.Value) > 0 && json.Unmarshal(e.Value, &last) != nil {
		m.log.Warn("the checkpoint is damaged; starting from the file", "plant", c.name)
		last = deed{}
	}
	if last.Version > version {
		return fmt.Errorf("its checkpoint has version %d, and this program reads version %d", last.Version, version)
	}
	if last.Holder != "" && last.Holder != s.id && !last.Released {
		if lease, err := s.bucket.get(ctx, memberKey(last.Holder)); err != nil || lease.Revision != 0 {
			return err
		}
	}
	// The clock keeps tokens rising even if the bucket is lost.
	token := max(last.Token+1, c.token+1, uint64(time.Now().UnixMilli()))
	revision, err := s.bucket.replace(ctx, plantKey(c.name), e.Revision, deed{Version: version, Holder: s.id, Token: token, State: last.State})
	if overtaken(err) {
		return nil
	} else if err != nil {
		return err
	}
	grant := Grant{Token: token, State: last.State, Final: last.Released, Handover: m.witnessed[last.Holder] || m.peers[last.Holder] != nil}
	if c.token != 0 && last.Token == c.token {
		grant.State = nil
	}
	c.token, c.revision, c.edition, c.saved = token, revision, 0, 0
	if err := c.plant.Take(grant); err != nil {
		return err
	}
	c.held.Store(true)
	return nil
}

// release stops serving a plant, and leaves its last state for the next holder.
func (m *Member) release(ctx context.Context, s *session, c *claim) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.held.Load() {
		return nil
	}
	c.drop()
	if err := m.write(ctx, s, c, true); !errors.Is(err, ErrNotHeld) {
		return err
	}
	return nil
}

// Save checkpoints a plant now.
func (m *Member) Save(ctx context.Context, name string) error {
	c := m.claims[name]
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.held.Load() {
		return ErrNotHeld
	}
	return m.write(ctx, m.session.Load(), c, false)
}

// write stores the plant's state. The caller holds c.mu.
func (m *Member) write(ctx context.Context, s *session, c *claim, released bool) error {
	ctx, cancel := m.brief(ctx)
	defer cancel()
	state, edition, err := c.plant.Checkpoint()
	if err != nil {
		return err
	}
	for {
		revision, err := s.bucket.replace(ctx, plantKey(c.name), c.revision, deed{version, s.id, c.token, released, state})
		if err == nil {
			c.revision, c.edition, c.saved = revision, edition, m.now()
		}
		if !overtaken(err) {
			return err
		}
		// Either the plant is another's, or an earlier write got through and its answer did not.
		e, readErr := s.bucket.get(ctx, plantKey(c.name))
		if readErr != nil {
			return readErr
		}
		var stored deed
		if json.Unmarshal(e.Value, &stored) != nil || stored.Token != c.token {
			c.drop()
			return ErrNotHeld
		}
		if e.Revision == c.revision {
			return err
		}
		c.revision = e.Revision
	}
}

// saveAll checkpoints the plants that have changed, each about once a second.
func (m *Member) saveAll(ctx context.Context) {
	for _, name := range m.held() {
		c := m.claims[name]
		c.mu.Lock()
		due := c.saved == 0 || c.plant.Edition() != c.edition && m.now()-c.saved >= min(m.config.Lease/3, time.Second)
		c.mu.Unlock()
		if !due || !m.Valid() {
			continue
		}
		if err := m.Save(ctx, name); err != nil && ctx.Err() == nil && m.now()-m.complained > time.Minute {
			m.complained = m.now()
			m.log.Warn("cannot checkpoint", "plant", name, "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(savePause):
		}
	}
}
