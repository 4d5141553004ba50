package transport

import (
	"slices"
	"sync"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/ledger"
	"github.com/proxmpc/proxmpc/internal/service/wire"
)

// settingsQueue holds the newest message of each device that stands for an operator,
// in order of arrival. A change waits for its checkpoint, and the bus must not.
type settingsQueue struct {
	mu      sync.Mutex
	waiting []settingMessage
	ready   chan struct{}
}

type settingMessage struct {
	devices.Setting
	request []byte
	// A retained message, or a field of a device's whole state, comes again and again
	// though nobody has touched it. It must not undo what was set in another way.
	onlyIfNew bool
}

func (q *settingsQueue) put(s devices.Setting, m devices.Message, tally *devices.Tally) {
	request, err := s.Request(m.Payload)
	if err != nil {
		tally.Unreadable(devices.Address(s.Device), err)
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = slices.DeleteFunc(q.waiting, func(w settingMessage) bool { return w.Key == s.Key && !m.Replayed })
	q.waiting = append(q.waiting, settingMessage{s, request, m.Replayed || s.Field != ""})
	signal(q.ready)
}

func (q *settingsQueue) take() (waiting []settingMessage) {
	q.mu.Lock()
	defer q.mu.Unlock()
	waiting, q.waiting = q.waiting, nil
	return waiting
}

// obey carries out the bound settings until the tenure ends. Nothing waits for it to
// return, since a checkpoint may be waiting for whoever ends the tenure.
func (p *plant) obey(r *rig) {
	for {
		select {
		case <-r.stop:
			return
		case <-r.settings.ready:
		}
		for _, m := range r.settings.take() {
			p.obeyOne(m)
		}
	}
}

func (p *plant) obeyOne(m settingMessage) {
	digest, address := devices.Digest(m.request), devices.Address(m.Device)
	p.mu.Lock()
	known := p.bound[m.Key] == digest
	p.mu.Unlock()
	if known && m.onlyIfNew {
		return
	}
	err := p.change(func(p *plant, request []byte) ([]*ledger.Entry, error) {
		entries, err := p.set(request)
		if err == nil {
			p.bound[m.Key] = digest
		}
		return entries, err
	}, address, m.request)
	if err != nil && wire.AsRefusal(err).Reason != wire.Unsaved {
		p.tally.Unreadable(address, err)
	}
}
