package lease

import (
	"context"
	"encoding/json"

	"github.com/nats-io/nats.go"
)

// FleetPrefix begins the subject on which the members of a bucket talk.
const FleetPrefix = "mpc-fleet."

// news is what one member tells the others. An empty message tells them to look
// at the bucket now. While the bucket lasts, nothing depends on any arriving.
type news struct {
	From     string            `json:"from"`
	Ask      bool              `json:"ask,omitempty"` // for all the settings that they know
	Plant    string            `json:"plant,omitempty"`
	Settings []json.RawMessage `json:"settings,omitempty"`
}

func (m *Member) subject() string { return FleetPrefix + m.config.Bucket }

// wakeOthers spares a handover the wait for the others' next round.
func (m *Member) wakeOthers() { _ = m.nc.Publish(m.subject(), nil) }

// listen starts hearing the others, and swaps settings with them now and after each break of the link.
func (m *Member) listen(ctx context.Context) (err error) {
	if m.fleet, err = m.nc.Subscribe(m.subject(), m.hear); err != nil {
		return err
	}
	relinked := m.nc.StatusChanged(nats.CONNECTED)
	m.workers.Go(func() {
		defer m.nc.RemoveStatusListener(relinked)
		for open := true; open; {
			m.say(news{Ask: true})
			m.tellAll()
			select {
			case <-ctx.Done():
				return
			case _, open = <-relinked:
			}
		}
	})
	return nil
}

func (m *Member) hear(msg *nats.Msg) {
	var n news
	switch {
	case json.Unmarshal(msg.Data, &n) != nil:
		m.nudge()
	case n.From == m.self:
	case n.Ask:
		m.tellAll()
	case m.claims[n.Plant] != nil:
		m.claims[n.Plant].plant.Learn(n.Settings)
	}
}

func (m *Member) say(n news) {
	n.From = m.self
	if data, err := json.Marshal(n); err == nil {
		_ = m.nc.Publish(m.subject(), data) // the link is down, and all is told again when it is back
	}
}

func (m *Member) tellAll() {
	for _, name := range m.names {
		m.Tell(name, m.claims[name].plant.Settings())
	}
}

// Tell gives the other members some of a plant's settings.
func (m *Member) Tell(name string, settings []json.RawMessage) {
	s := m.session.Load()
	for s != nil && len(settings) > 0 {
		n, size := 1, len(settings[0])
		for ; n < len(settings) && size+len(settings[n]) < s.bucket.room(); n++ {
			size += len(settings[n]) + 1
		}
		m.say(news{Plant: name, Settings: settings[:n]})
		settings = settings[n:]
	}
}
