package devices

import (
	"sync"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

// Tally counts a plant's messages from and to devices. It is safe for concurrent use.
type Tally struct {
	mu     sync.Mutex
	counts wire.Devices
}

func (t *Tally) add(change func(*wire.Devices)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.counts)
}

// Unreadable counts a message that changed nothing, for a fault of its own.
func (t *Tally) Unreadable(address string, cause error) {
	t.add(func(d *wire.Devices) {
		d.Unreadable++
		d.LastAddress, d.LastCause = address, cause.Error()
	})
}

// Counts returns the counts so far.
func (t *Tally) Counts() wire.Devices {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts
}
