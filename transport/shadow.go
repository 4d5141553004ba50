package transport

import (
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

// A shadow defers to a controller that it has heard act within this time.
const deferFor = time.Minute

// shadow is what a plant in shadow mode knows of whoever really drives it.
type shadow struct {
	inputs []float64 // belongs to the steps

	mu      sync.Mutex
	actions [2]*Action // the last one overheard, and the last of another time
	heard   time.Time
}

// overhear notes an action of another controller.
func (s *shadow) overhear(msg *nats.Msg) {
	a := new(Action)
	if json.Unmarshal(msg.Data, a) != nil || !(a.Dt > 0) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if last := s.actions[0]; last != nil && last.T != a.T {
		s.actions[1] = last
	}
	s.actions[0], s.heard = a, time.Now()
}

// mute reports whether a message must go unanswered. The plant would apply the
// answer to a measurement, and an operator's requests are for the real controller to answer.
func (s *shadow) mute(verb string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return verb == "measurement" || !s.heard.IsZero() && time.Since(s.heard) < deferFor
}

// applied returns the inputs that the plant held up to time t, where it does
// not say: those of the other controller, or with none the safe ones.
func (s *shadow) applied(setup *setup, t float64) []float64 {
	s.inputs = append(s.inputs[:0], setup.settings.Safe...)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, a := range s.actions {
		if a == nil || a.T >= t {
			continue
		}
		for i, name := range setup.inputs {
			if u, ok := a.Inputs[name]; ok && !a.expired(t-a.Dt) {
				s.inputs[i] = u
			}
		}
		break
	}
	return s.inputs
}
