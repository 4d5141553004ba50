package problem

import (
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/mpc"
)

func TestMethodIsReadAndChecked(t *testing.T) {
	const file = "inputs: [u]\ndynamics: {x: u - x}\ncontrol:\n  dt: 0.1\n  cost: {x: {weight: 1}}\n"
	for key, want := range map[string]mpc.Method{"": mpc.DefaultMethod, "  method: riccati": mpc.Riccati, "  method: quasi-newton": mpc.QuasiNewton} {
		if p, err := Parse("p.yaml", []byte(file+key)); err != nil || p.Loop.Control.Method != want {
			t.Errorf("%q is not read as %v: %v", key, want, err)
		}
	}
	_, err := Parse("p.yaml", []byte(file+"  method: quasi-newton\n  economic: abs(u)\n"))
	if err == nil || !strings.Contains(err.Error(), "p.yaml:6:") || !strings.Contains(err.Error(), "kink") {
		t.Errorf("a kink is not refused at the method's line: %v", err)
	}
}
