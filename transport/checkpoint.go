package transport

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/lease"
	"github.com/proxmpc/proxmpc/internal/service/ledger"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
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
	Ledger  ledger.Ledger   `json:"ledger,omitempty"`
	// Bound has a digest of what each device that stands for an operator last asked for.
	Bound map[string]string `json:"bound,omitempty"`
	// Resumed says that the loop is still as it came from a checkpoint of unknown age.
	Resumed bool `json:"resumed,omitempty"`
	// The last measurement and its action, to answer a repeat.
	Last   *wire.Sample    `json:"last,omitempty"`
	Heard  time.Time       `json:"heard,omitzero"`
	Action json.RawMessage `json:"action,omitempty"`
}

// Edition changes whenever the checkpoint would.
func (p *plant) Edition() uint64 { return p.edition.Load() }

// Checkpoint returns the plant's state between two steps.
func (p *plant) Checkpoint() ([]byte, uint64, error) {
	p.mu.Lock()
	loop, err := p.loop.MarshalJSON()
	c := checkpoint{Version: checkpointVersion, Seq: p.seq, Loop: loop, Resumed: p.resumed, Heard: p.heard, Bound: maps.Clone(p.bound)}
	for _, e := range p.ledger {
		c.Ledger = append(c.Ledger, new(*e))
	}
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

// Restore takes up as much of a checkpoint as fits the problem file, and says
// what does not: a plant is better served cold than not at all. What this
// process knows of the operators' settings counts too, if it is newer.
func (p *plant) Restore(grant lease.Grant) (whole bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.token = grant.Token; grant.State == nil {
		return true
	}
	var c checkpoint
	var lost []string
	err := json.Unmarshal(grant.State, &c)
	if p.seq = max(p.seq, c.Seq); !grant.Final {
		p.seq += seqGap
	}
	p.loop.Reset()
	if err == nil && c.Version != checkpointVersion {
		err = fmt.Errorf("it has version %d, and this program reads version %d", c.Version, checkpointVersion)
	}
	if err == nil {
		lost, err = p.loop.Adopt(c.Loop)
	}
	var merged ledger.Ledger
	news := merged.Merge(c.Ledger)
	if err == nil {
		news = nil // the loop has them
	} else {
		p.service.log.Warn("the checkpoint is not used; starting from the file", "plant", p.name, "because", err)
		c = checkpoint{}
	}
	if len(lost) > 0 {
		p.service.log.Warn("part of the checkpoint does not fit the file", "plant", p.name, "because", strings.Join(lost, "; "))
	}
	news = append(news, merged.Merge(p.ledger)...)
	p.ledger = merged
	maps.Copy(p.bound, c.Bound)
	p.enforce(news, len(lost) > 0)
	if p.resumed = c.Resumed || !grant.Handover; p.resumed {
		p.loop.Resume()
	}

	p.tracer.history.Clear()
	p.payload, p.heard = p.payload[:0], c.Heard
	if c.Last != nil && len(c.Last.Values) == len(p.channels) && len(c.Last.Present) == len(p.channels) {
		p.last, p.payload = *c.Last, append(p.payload, c.Action...)
		if !p.stands() {
			p.payload = p.payload[:0]
		}
	}
	return err == nil && len(lost) == 0
}

// stands reports whether the mode and the inputs' limits still allow the last action.
func (p *plant) stands() bool {
	var a Action
	if json.Unmarshal(p.payload, &a) != nil || len(a.Inputs) != len(p.inputs) || (a.Status == mpc.Manual.String()) != p.loop.Manual() {
		return false
	}
	for i, name := range p.inputs {
		u, ok := a.Inputs[name]
		low, high := p.loop.Controller().Limits(model.Variable{Kind: model.Input, Index: i})
		planned := append(a.Next[name], u)
		if !ok || slices.Min(planned) < low || slices.Max(planned) > high || p.loop.Manual() && u != p.loop.Inputs()[i] {
			return false
		}
	}
	return true
}
