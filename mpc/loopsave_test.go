package mpc_test

import (
	"errors"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/mpc"
)

// live gives a loop a past: changed settings, learned values and a plan.
func (r *rig) live(t *testing.T) {
	r.wind = 0.2
	r.run(t, 10)
	rigMust(t, r.Controller().SetTarget(rigPosition, 0.5), r.Controller().SetHorizon(6))
	r.run(t, 15)
}

// successor restores data into a new loop, which takes over r's spring.
func (r *rig) successor(t *testing.T, kind, data string) *rig {
	next := exactRig(t, kind)
	rigMust(t, next.UnmarshalJSON([]byte(data)))
	next.t, next.x, next.v, next.wind = r.t, r.x, r.v, r.wind
	return next
}

// exactRig solves to 1e-14 of the objective, and so to 1e-7 in the inputs. The
// solver's factors are not saved, so a restored loop agrees only as far as that.
func exactRig(t *testing.T, kind string) *rig {
	c := rigConfig(t, kind)
	c.Control.Tolerance = 1e-14
	return rigFrom(t, c)
}

func rigAgrees(t *testing.T, got, want []float64) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-7 }) {
		t.Errorf("got\n%v, want\n%v", got, want)
	}
}

func TestLoopRestoredGoesOnAsTheSavedOneDoes(t *testing.T) {
	for _, kind := range rigKinds {
		r := exactRig(t, kind)
		r.successor(t, kind, r.saved(t)) // one that has not started
		r.live(t)
		next := r.successor(t, kind, r.saved(t))
		if next.saved(t) != r.saved(t) {
			t.Errorf("got\n%s\nwant\n%s", next.saved(t), r.saved(t))
		}
		rigAgrees(t, next.run(t, 20), r.run(t, 20))
		rigMust(t, r.SetManual([]float64{0.25}))
		if next = r.successor(t, kind, r.saved(t)); !next.Manual() || next.run(t, 1)[0] != 0.25 {
			t.Error("manual mode was lost")
		}
	}
}

func TestLoopRestoreUndoesChanges(t *testing.T) {
	for _, kind := range rigKinds {
		r, untouched := exactRig(t, kind), exactRig(t, kind)
		r.live(t)
		untouched.live(t)
		before := r.saved(t)
		rigMust(t, r.SetParameter(rigGain, 3), r.SetManual(nil), r.Controller().SetTarget(rigPosition, 9), r.UnmarshalJSON([]byte(before)))
		if r.saved(t) != before {
			t.Error("the changes left a trace")
		}
		rigAgrees(t, r.run(t, 10), untouched.run(t, 10))
	}
}

func TestLoopRestoreIsAllOrNothing(t *testing.T) {
	other := rigFrom(t, rigConfig(t, "everything"))
	other.live(t)
	saved := other.saved(t)
	r := rigFrom(t, rigConfig(t, "everything"))
	r.run(t, 3)
	before := r.saved(t)
	for _, c := range []struct{ old, new, want string }{
		{`{"version":1,"channels"`, `{"version":2,"channels"`, "has version 2"},
		{`"states":["x","v"]`, `"states":["x","w"]`, `the states ["x" "w"]`},
		{`"channels":["x"`, `"channels":["v"`, `the channels ["v" "wind"]`},
		{`"estimates":true`, `"estimates":false`, "has an estimator"},
		{`"offset_free":true`, `"offset_free":false`, "offset-free"},
		{`"learned":["gain"`, `"learned":["safe"`, "learned parameters"},
		{`"horizon":6`, `"horizon":60`, "horizon"},
		{`"mean":[`, `"mean":[1,`, "damaged"},
		{`"previous":[`, `"previous":[1,`, "wrong length"},
		{`"controller":`, `"other":`, "unreadable"},
		{`{`, `[`, "unreadable"},
	} {
		err := r.UnmarshalJSON([]byte(strings.Replace(saved, c.old, c.new, 1)))
		if !errors.Is(err, mpc.ErrRefused) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %q", c.new, err, c.want)
		}
		if r.saved(t) != before {
			t.Fatalf("with %s: the loop changed", c.new)
		}
	}
}

// The files were saved by version 1 after rig.live. Every release must read them, and go
// on from the spring's state then with the inputs that version 1 gave.
func TestLoopReadsVersion1(t *testing.T) {
	for kind, then := range map[string]struct {
		x, v   float64
		inputs []float64
	}{
		"offset-free": {0.488454941, 0.00793381275, []float64{0.235289, 0.218633, 0.206155}},
		"everything":  {-0.0155648795, -0.23754793, []float64{0.445719, 0.767866, 0.442807}},
	} {
		data, err := os.ReadFile("testdata/loop-v1-" + kind + ".json")
		rigMust(t, err)
		old := (&rig{t: 6.25, x: then.x, v: then.v, wind: 0.2}).successor(t, kind, string(data))
		now, started := old.Time()
		c := old.Controller()
		if now != 6 || !started || c.Target(rigPosition, 0) != 0.5 || c.Horizon() != 6 || len(c.Plan().Inputs) != 6 {
			t.Errorf("%s: got the time %g, the target %g and the plan %+v", kind, now, c.Target(rigPosition, 0), c.Plan())
		}
		for k, u := range old.run(t, 3) {
			within(t, kind+": an input", u, then.inputs[k], 1e-3)
		}
	}
}
