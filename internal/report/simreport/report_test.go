package simreport

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/sim"
)

func TestJSONIsValidWhateverTheNumbers(t *testing.T) {
	var out bytes.Buffer
	err := writeJSON(&out, &sim.Result{Cost: math.Inf(1), Violation: math.NaN(), FirstObjective: math.Inf(-1), MeanIterations: math.NaN(),
		BrokenLimits: []sim.BrokenLimit{{Name: "x", Amount: math.Inf(1)}}, Statuses: map[mpc.Status]int{}})
	if err != nil || !json.Valid(out.Bytes()) || strings.Count(out.String(), "null") != 5 {
		t.Errorf("got %s, %v", &out, err)
	}
}

func TestLargePlantKeepsItsInputsAndLimits(t *testing.T) {
	trace := &sim.Trace{T: []float64{0}}
	for i := range 3 * maxPanels {
		trace.Series = append(trace.Series, sim.Series{Name: fmt.Sprint("v", i), Kind: model.State, Values: []float64{0}, Min: math.Inf(-1), Max: math.Inf(1)})
	}
	trace.Series[150].Max, trace.Series[179].Kind = 1, model.Input
	f := figure(&sim.Result{Trace: trace})
	if len(f.Panels) != maxPanels || f.Panels[0].Title != "v150" || f.Panels[maxPanels-1].Title != "v179" || !strings.Contains(f.Title, "60 of 180") {
		t.Errorf("%q has %d panels, from %s to %s", f.Title, len(f.Panels), f.Panels[0].Title, f.Panels[len(f.Panels)-1].Title)
	}
}

func TestEveryStatusIsCounted(t *testing.T) {
	r := &sim.Result{
		Statuses: map[mpc.Status]int{mpc.Stalled: 2, mpc.Converged: 1}, Engine: mpc.Interpreter,
		Trace: &sim.Trace{T: []float64{0, 1, 2}, Status: []mpc.Status{mpc.Converged, mpc.Stalled, mpc.Stalled}},
	}
	if got := summary(r, 1); !strings.Contains(got, "1 converged, 2 stalled (first at step 1)") || !strings.Contains(got, "interpreter engine") {
		t.Errorf("got %s", got)
	}
	var out bytes.Buffer
	if err := writeJSON(&out, r); err != nil || !strings.Contains(out.String(), `"statuses":{"converged":1,"stalled":2},"engine":"interpreter"`) {
		t.Errorf("got %s, %v", &out, err)
	}
}
