package transport_test

import (
	"fmt"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/transport"
)

func TestABatchEndsSafelyAndANewOneOutlivesARestart(t *testing.T) {
	t.Parallel()
	bus, k := bustest.JetStream(t), newKettle()
	batch := []string{"horizon: 20", "grid: [1, 2, 4, 8]\n  substeps: 4\n  until: 2\n  scenarios: {gain: [25, 35]}"}
	s := serve(t, bus.URL, transport.Config{}, kettleWith(batch...))
	expect := func(steps int, status string, heats bool) {
		t.Helper()
		if got := k.run(s.operator, steps); got.Status != status || got.Inputs["power"] > 0 != heats {
			t.Fatalf("want %s, got %s", status, got.raw)
		}
	}
	expect(4, "converged", true)
	expect(6, "finished", false)

	end := k.t + 50
	s.accept("set", fmt.Sprintf(`{"until":%g}`, end))
	must(0, s.Close())
	s = serve(t, bus.URL, transport.Config{}, kettleWith(batch...))
	if until := s.status().Until; until == nil || *until != end {
		t.Fatalf("after a restart the batch ends at %v", until)
	}
	expect(1, "converged", true)
	if s.accept("set", `{"until":null}`); s.status().Until != nil {
		t.Error("the batch still has an end")
	}
}
