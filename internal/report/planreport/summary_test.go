package planreport

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

func TestNearnessNeverFlatters(t *testing.T) {
	for want, figures := range map[string][2]float64{
		"the best possible": {3, 3}, "within 0.9% ": {100.81, 100}, "within 11.2% ": {-9, -10}, "within 3 of": {1, -2}, "within 1 of": {1, 0},
	} {
		if got := nearness(figures[0], figures[1]); !strings.HasPrefix(got, want) {
			t.Errorf("%v is %q, not %q", figures, got, want)
		}
	}
}

func TestTheHeatPumpIsPlannedWithABound(t *testing.T) {
	p, err := problem.Load(testenv.Root(t, "examples", "heat-pump.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	r, err := Solve(p, nil)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	var said struct {
		Objective  float64
		LowerBound float64 `json:"lower_bound"`
		Inputs     map[string][]float64
	}
	if err := r.WriteJSON(&out); err != nil || json.Unmarshal([]byte(out.String()), &said) != nil {
		t.Fatal(err, out.String())
	}
	if gap := said.Objective/said.LowerBound - 1; !(gap > 0 && gap < 0.03) || !strings.Contains(r.Summary(), "% of the best possible") {
		t.Errorf("the bound is %g:\n%s", said.LowerBound, r.Summary())
	}
	for _, hour := range []int{7, 8, 17, 18, 19} {
		if said.Inputs["run"][4*hour] != 0 {
			t.Errorf("it runs at %d:00, on a peak of the price", hour)
		}
	}
}

func TestTheSummaryWritesALongSolveInSeconds(t *testing.T) {
	p, err := problem.Load(testenv.Root(t, "examples", "kettle.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	r, err := Solve(p, nil)
	if err != nil {
		t.Fatal(err)
	}
	r.action.Iterations, r.took = 1, 2410*time.Millisecond
	if got, want := r.Summary(), "kettle: converged after 1 iteration, in 2.41 s\n"; !strings.HasPrefix(got, want) {
		t.Errorf("the summary does not begin with %q:\n%s", want, got)
	}
}

func TestPricesAreListedDearestFirstInPlainNumbers(t *testing.T) {
	got := priceTable([]mpc.Price{
		{Name: "a", Kind: mpc.SoftLimit, Saving: 2.70812e-5, First: 3, Stages: 1},
		{Name: "b", Upper: true, Saving: 1121456, Stages: 12},
		{Name: "c", Kind: mpc.TerminalLimit, Saving: math.Inf(1), First: 20, Stages: 1},
	})
	const want = `
what binds                stages   from stage   easing it by 1 saves
c, lower terminal limit   1        20           (it cannot hold)
b, upper limit            12       0            1121000
a, lower soft limit       1        3            0.00002708
`
	if got != want {
		t.Errorf("got %swant %s", got, want)
	}
}
