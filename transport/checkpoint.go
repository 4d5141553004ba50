package transport

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/internal/service/lease"
	"github.com/proxmpc/proxmpc/internal/service/wire"
)

const (
	checkpointVersion = 1
	// seqGap is more actions than a holder can send after its last checkpoint.
	// Skipping them keeps seq rising for a plant that knows nothing of tokens.
	seqGap = 1_000_000
)

// checkpoint is all that the next holder of a plant needs. Of the settings it
// holds only those changed by request, so an edit of the file is not undone.
type checkpoint struct {
	Version int             `json:"version"`
	Seq     uint64          `json:"seq"`
	Loop    json.RawMessage `json:"loop"`
	// The last measurement and its action, to answer a repeat.
	Last   *wire.Sample    `json:"last,omitempty"`
	Action json.RawMessage `json:"action,omitempty"`
}

// Edition changes whenever the checkpoint would.
func (p *plant) Edition() uint64 { return p.edition.Load() }

// Checkpoint returns the plant's state between two steps.
func (p *plant) Checkpoint() ([]byte, uint64, error) {
	p.mu.Lock()
	loop, err := p.loop.MarshalJSON()
	c := checkpoint{Version: checkpointVersion, Seq: p.seq, Loop: loop}
	if len(p.payload) > 0 {
		c.Last, c.Action = new(wire.Sample), slices.Clone(p.payload)
		c.Last.CopyFrom(&p.last)
	}
	edition := p.Edition()
	p.mu.Unlock()
	if err != nil {
		return nil, 0, err
	}
	data, err := json.Marshal(c)
	return data, edition, err
}

// restore takes up a checkpoint. If it cannot, it starts from the problem
// file and says so: a plant is better served cold than not at all. The caller
// holds mu.
func (p *plant) restore(grant lease.Grant) (warm bool) {
	var c checkpoint
	err := json.Unmarshal(grant.State, &c)
	if p.seq = max(p.seq, c.Seq); !grant.Final {
		p.seq += seqGap
	}
	switch {
	case err != nil:
	case c.Version != checkpointVersion:
		err = fmt.Errorf("it has version %d, and this program reads version %d", c.Version, checkpointVersion)
	default:
		err = p.loop.UnmarshalJSON(c.Loop)
	}
	p.tracer.history.Clear()
	p.payload = p.payload[:0]
	if err != nil {
		p.service.log.Warn("the checkpoint is not used; starting from the file", "plant", p.name, "because", err)
		p.loop.Reset()
		return false
	}
	if c.Last != nil {
		p.last, p.payload = *c.Last, append(p.payload, c.Action...)
	}
	return true
}
