package mpc_test

import (
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// FuzzRestore holds that saved state, however damaged, is refused with no
// change, or else gives a loop that saves again and keeps its limits.
func FuzzRestore(f *testing.F) {
	rigs := make([]*rig, len(rigKinds))
	for i, kind := range rigKinds {
		rigs[i] = rigFrom(f, rigConfig(f, kind))
		rigs[i].run(f, 4)
		state, err := rigs[i].MarshalJSON()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(state, uint8(i), false)
		f.Add(state, uint8(i+1), true)
	}
	f.Fuzz(func(t *testing.T, state []byte, kind uint8, adopt bool) {
		r := &rig{Loop: rigs[int(kind)%len(rigs)].Loop, t: 1}
		r.Reset()
		before := r.saved(t)
		var err error
		if adopt {
			_, err = r.Adopt(state)
		} else {
			err = r.UnmarshalJSON(state)
		}
		if after := r.saved(t); err != nil && after != before {
			t.Fatalf("refused with %v, yet the loop is now %s", err, after)
		}
		for range 3 {
			action, _ := r.Step(r.measure()) // a saved time may be past the rig's
			u := action.Inputs[0]
			if low, high := r.Controller().Limits(model.Variable{Kind: model.Input}); math.IsNaN(u) || math.IsInf(u, 0) || action.Status != mpc.Manual && (u < low || u > high) {
				t.Fatalf("the action is %+v, with the limits [%v, %v]", action, low, high)
			}
			r.t += 0.25
		}
	})
}
