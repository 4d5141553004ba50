package transport_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/transport"
)

func TestClientFollowsThePlanThenFallsBack(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, fhn(t))
	client := must(transport.NewClient(s.nc, transport.ClientConfig{Name: "fhn", Safe: map[string]float64{"u": 9}}))
	defer client.Close()
	expect := func(at, want float64, from transport.Source) {
		t.Helper()
		if got, source := client.Inputs(at); got["u"] != want || source != from {
			t.Errorf("at %v got %v (%v), want %v (%v)", at, got, source, want, from)
		}
	}
	expect(0, 9, transport.Safe)
	near := map[string]float64{"V": -0.75, "W": -0.13}
	must(0, client.Exchange(t.Context(), transport.Measurement{T: 0.7, Values: near}))
	action, _ := client.Last()
	expect(0.7, action.Inputs["u"], transport.Fresh)
	expect(0.79, action.Inputs["u"], transport.Fresh)
	for k, planned := range action.Next["u"] {
		expect(float64(8+k)/10, planned, transport.Planned)
	}
	expect(1.8, 9, transport.Safe)

	// The clock restarts.
	err := client.Exchange(t.Context(), transport.Measurement{T: 0, Values: near})
	if refusal, ok := errors.AsType[*transport.Refusal](err); !ok || refusal.Reason != "past" {
		t.Errorf("got %v", err)
	}
	expect(0, 9, transport.Safe)
	must(0, client.Reset(context.Background()))
	must(0, client.Send(transport.Measurement{T: 0, Values: near}))
	bustest.Until(t, "the action comes", func() bool { _, ok := client.Last(); return ok })
	expect(0, action.Inputs["u"], transport.Fresh)

	if client.Send(transport.Measurement{T: math.NaN()}) == nil {
		t.Error("a time of NaN was sent")
	}
}

func TestClientDropsStaleAndFencedActions(t *testing.T) {
	nc := connect(t, bustest.Plain(t).URL)
	client := must(transport.NewClient(nc, transport.ClientConfig{Name: "p", Safe: map[string]float64{"u": -1}}))
	defer client.Close()
	var want transport.ClientStats
	following := -1.0
	for i, c := range []struct {
		why        string
		now, t     float64
		seq, token uint64
		count      *uint64
	}{
		{"the first", 10, 10, 5, 100, &want.Accepted},
		{"an earlier time", 10, 9, 6, 100, &want.Stale},
		{"an earlier seq", 10, 10, 4, 100, &want.Stale},
		{"a time not measured yet", 10, 50, 9, 100, &want.Stale},
		{"a new holder", 11, 11, 1, 101, &want.Accepted},
		{"the old holder", 12, 12, 99, 100, &want.Fenced},
		{"no lease, while a holder acts", 12, 12, 99, 0, &want.Fenced},
		{"expired on the way", 20, 13, 2, 101, &want.Stale},
		{"the old holder, however long after", 30, 30, 100, 100, &want.Fenced},
		{"no lease, with no holder", 30, 30, 1, 0, &want.Accepted},
	} {
		must(0, client.Send(transport.Measurement{T: c.now}))
		action := transport.Action{T: c.t, Seq: c.seq, Token: c.token, Dt: 1, Expires: c.t + 5, Inputs: map[string]float64{"u": float64(i)}}
		before := client.Stats()
		must(0, nc.Publish("mpc.p.action", must(json.Marshal(action))))
		bustest.Until(t, "it is counted", func() bool { return client.Stats() != before })
		if *c.count++; c.count == &want.Accepted {
			following = float64(i)
		}
		if last, _ := client.Last(); client.Stats() != want || last.Inputs["u"] != following {
			t.Fatalf("%s: counted %+v, and follows %v", c.why, client.Stats(), last)
		}
	}
	must(0, nc.Publish("mpc.p.action", []byte(`{"t":30,"seq":2,"dt":1,"expires":40,"inputs":{"other":1}}`)))
	bustest.Until(t, "an action for other inputs is dropped", func() bool { return client.Stats().Stale == want.Stale+1 })
}
