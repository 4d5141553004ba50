//go:build linux

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

// orders are the settings that the operator means a heater to have. A zero leaves one to the file.
type orders struct {
	target, most float64
	manual       bool
	power        float64
}

// allow reports whether the orders leave room for a power.
func (o orders) allow(power float64) bool {
	if o.manual {
		return power == o.power
	}
	return 0 <= power && power <= cmp.Or(o.most, 2)
}

// operator changes one plant's settings, and remembers which changes were acknowledged.
type operator struct {
	site      *site
	name      string
	operating sync.Mutex

	mu           sync.Mutex // the plant's too
	orders       []orders
	acknowledged int
}

func (h *operator) subject(verb string) string { return "mpc." + h.name + "." + verb }

func (h *operator) fail(format string, args ...any) {
	if !h.site.t.Failed() {
		h.site.note("FAILED HERE")
		h.site.t.Errorf(h.name+": "+format, args...)
	}
}

// ask repeats a request until it is acknowledged, which may have to wait for the end of a fault.
func (h *operator) ask(verb, payload string) (s wire.Status) {
	h.site.awaitWithin(*recovery*4, h.subject(verb)+" acknowledges "+payload, func() bool {
		msg, err := h.site.nc.Request(h.subject(verb), []byte(payload), siteLease)
		return err == nil && json.Unmarshal(msg.Data, &s) == nil && s.Name == h.name
	})
	return s
}

func (h *operator) status() wire.Status { return h.ask("status", "") }

// operate makes one change at random.
func (h *operator) operate(random *rand.Rand) {
	h.operating.Lock()
	defer h.operating.Unlock()
	h.mu.Lock()
	o := h.orders[len(h.orders)-1]
	var change string
	switch x := random.Float64(); random.IntN(6) {
	case 0:
		o.manual, o.power = true, float64(int(x*32))/64
		change = fmt.Sprintf(`{"mode":"manual","inputs":{"power":%v}}`, o.power)
	case 1, 2:
		o.manual, change = false, `{"mode":"automatic"}`
	case 3:
		o.most = 0.5 + 1.4*x
		change = fmt.Sprintf(`{"limits":{"power":[0,%v]}}`, o.most)
	default:
		o.target = 35 + 25*x
		change = fmt.Sprintf(`{"targets":{"water":%v}}`, o.target)
	}
	h.orders = append(h.orders, o)
	h.mu.Unlock()
	h.ask("set", change)
	h.site.note("%s acknowledged %s", h.name, change)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.acknowledged = len(h.orders) - 1
}

// checkSettings checks that no acknowledged change has been lost.
func (h *operator) checkSettings() {
	s, o := h.status(), h.orders[h.acknowledged]
	if (s.Mode == wire.Manual) != o.manual || o.manual && float64(s.Inputs["power"]) != o.power ||
		o.target != 0 && float64(s.Targets["water"]) != o.target || o.most != 0 && float64(s.Limits["power"][1]) != o.most {
		h.fail("the orders are %+v, but the status is %+v", o, s)
	}
}
