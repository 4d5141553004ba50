package lease

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// partedVersion is that of a deed whose checkpoint is in parts. A program that
// knows nothing of parts must not take it for a deed with no checkpoint.
const partedVersion = 2

// deed is the value of a plant's key.
type deed struct {
	Version  int             `json:"version"`
	Holder   string          `json:"holder"`
	Token    uint64          `json:"token"`
	Released bool            `json:"released,omitempty"`
	Hosted   bool            `json:"hosted,omitempty"` // its holder hosts the server
	State    json.RawMessage `json:"state,omitempty"`
	Parts    *parts          `json:"parts,omitempty"` // in place of State
}

// parts names a text that is stored under the keys Key.0, Key.1 and so on.
// They are written once, so a deed never points at a mixture of two.
type parts struct {
	Key   string `json:"key"`
	Count int    `json:"count"`
}

func (p *parts) key(i int) string { return p.Key + "." + strconv.Itoa(i) }

var errDamaged = errors.New("a part of the checkpoint is missing")

// room is the size of a part. It leaves plenty for what travels with it.
func (b *bucket) room() int { return int(min(max(b.nc.MaxPayload(), 1<<10), 1<<20) / 2) }

// store writes data in parts, and gives the revision of the first.
func (b *bucket) store(ctx context.Context, key string, data []byte) (p *parts, first uint64, err error) {
	p = &parts{Key: key}
	for part := range slices.Chunk(data, b.room()) {
		revision, err := b.put(ctx, p.key(p.Count), part)
		if err != nil {
			return nil, 0, err
		}
		if p.Count++; first == 0 {
			first = revision
		}
	}
	return p, first, nil
}

func (b *bucket) load(ctx context.Context, p *parts) (data []byte, err error) {
	for i := range p.Count {
		e, err := b.get(ctx, p.key(i))
		if err != nil {
			return nil, err
		}
		if e.Revision == 0 {
			return nil, errDamaged
		}
		data = append(data, e.Value...)
	}
	return data, nil
}

// state returns a deed's checkpoint, or nil.
func (b *bucket) state(ctx context.Context, d *deed) ([]byte, error) {
	if d.Parts == nil {
		return d.State, nil
	}
	return b.load(ctx, d.Parts)
}

// attach gives a deed its checkpoint. If that takes parts, it writes them, and
// returns the revision of the first.
func (b *bucket) attach(ctx context.Context, d *deed, name string, state []byte) (first uint64, err error) {
	if len(state) <= b.room() {
		d.Version, d.State = version, state
		return 0, nil
	}
	d.Version = partedVersion
	d.Parts, first, err = b.store(ctx, "part."+spell(name)+"."+rand.Text(), state)
	return first, err
}

// sweep removes a plant's parts from before a revision. What it misses, the next one gets.
func (b *bucket) sweep(ctx context.Context, name string, before uint64) {
	_ = b.forget(ctx, "part."+spell(name)+".>", before)
}

func keptKey(name string, token uint64) string { return fmt.Sprintf("kept.%s.%d", spell(name), token) }
