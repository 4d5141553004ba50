package devices

import (
	"cmp"
	"sync/atomic"

	"github.com/proxmpc/proxmpc/problem"
)

// Route gives a device's messages to a handler, which must not wait for anything.
type Route struct {
	*problem.Device
	Handle func(Message)
}

// Listener keeps one subscription for each address of a changing set of routes. A
// subscription that stays is never made anew, since a server drops or doubles the
// messages that are on their way while one replaces another. The zero value is ready.
type Listener struct {
	subscriptions map[address]*subscription
}

type address struct{ topic, subject string }

type subscription struct {
	routes atomic.Pointer[[]Route]
	cancel func()
}

func (s *subscription) deliver(m Message) {
	for _, route := range *s.routes.Load() {
		route.Handle(m)
	}
}

// Listen replaces the routes. An MQTT broker sends what it has retained for them anew.
// If an address cannot be reached, the others still are.
func (l *Listener) Listen(bus Bus, routes []Route) (err error) {
	var order []address
	grouped := map[address][]Route{}
	for _, route := range routes {
		at := address{route.Topic, route.Subject}
		if grouped[at] == nil {
			order = append(order, at)
		}
		grouped[at] = append(grouped[at], route)
	}
	old := l.subscriptions
	l.subscriptions = map[address]*subscription{}
	for _, at := range order {
		group, s := grouped[at], cmp.Or(old[at], &subscription{})
		s.routes.Store(&group)
		delete(old, at)
		if s.cancel == nil {
			cancel, failure := bus.Subscribe(group[0].Device, s.deliver)
			if failure != nil {
				err = cmp.Or(err, failure)
				continue
			}
			s.cancel = cancel
		} else if at.topic != "" && bus.MQTT != nil {
			bus.MQTT.replay(at.topic)
		}
		l.subscriptions[at] = s
	}
	for _, s := range old {
		s.cancel()
	}
	return err
}
