package planreport

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/proxmpc/proxmpc/internal/report/simreport"
	"github.com/proxmpc/proxmpc/mpc"
)

// shown is how many inputs, and how many limits, the summary lists.
const shown = 12

// Summary describes the plan in a few lines, and then the limits that bind.
func (r *Report) Summary() string {
	var b strings.Builder
	rows := func(label string, lines ...string) {
		for _, line := range shorten(lines) {
			fmt.Fprintf(&b, "  %-13s %s\n", label, line)
			label = ""
		}
	}
	iterations := "iterations"
	if r.action.Iterations == 1 {
		iterations = "iteration"
	}
	fmt.Fprintf(&b, "%s: %s after %d %s, in %s\n", r.name, r.action.Status, r.action.Iterations, iterations, simreport.Micros(1e6*r.took.Seconds()))
	if fault := r.action.Fault.String(); fault != "" {
		rows("fault", fault)
	}
	if r.action.Status != mpc.Unbounded && r.action.Status != mpc.Failed && r.action.Status != mpc.Finished {
		e := r.controller.Residuals()
		rows("objective", fmt.Sprintf("%s, over %d stages", plain(r.objective, 6), len(r.t)-1))
		if bound, known := r.controller.LowerBound(); known && r.action.Status == mpc.Converged {
			rows("lower bound", fmt.Sprintf("%s, so the plan is %s", plain(bound, 6), nearness(r.objective, bound)))
		}
		if n := len(r.controller.Config().Scenarios); n > 1 {
			rows("scenarios", fmt.Sprintf("%d: the objective, the prices and their stages cover all, and the trajectory is that of number %d", n, r.scenario))
		}
		rows("residuals", fmt.Sprintf("stationarity %.1g, violation %.1g, complementarity %.1g", e.Stationarity, e.Violation, e.Complementarity))
	}
	var first []string
	for i, s := range r.inputs {
		first = append(first, fmt.Sprintf("%s = %s", s.name, plain(r.action.Inputs[i], 6)))
	}
	rows("first inputs", first...)
	return b.String() + priceTable(r.prices)
}

func shorten(lines []string) []string {
	if len(lines) <= shown+1 {
		return lines
	}
	return append(lines[:shown:shown], fmt.Sprintf("and %d more", len(lines)-shown))
}

// plain rounds x to some significant digits, and writes it with no exponent unless it is huge or tiny.
func plain(x float64, digits int) string {
	text := strconv.FormatFloat(x, 'g', digits, 64)
	if size := math.Abs(x); size < 1e-6 || size >= 1e9 {
		return text
	}
	rounded, _ := strconv.ParseFloat(text, 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// nearness says how near an objective is to the best possible, rounding against it.
func nearness(objective, bound float64) string {
	gap := objective - bound
	switch share := gap / math.Abs(bound); {
	case gap <= 1e-9*math.Abs(objective):
		return "the best possible"
	case share < 1 && objective*bound > 0:
		return fmt.Sprintf("within %g%% of the best possible", math.Ceil(1000*gap/min(math.Abs(bound), math.Abs(objective)))/10)
	}
	return fmt.Sprintf("within %.3g of the best possible", gap)
}

// priceTable lists the limits that bind, the dearest first.
func priceTable(prices []mpc.Price) string {
	if len(prices) == 0 {
		return ""
	}
	var lines []string
	for _, p := range slices.SortedStableFunc(slices.Values(prices), func(a, b mpc.Price) int { return cmp.Compare(b.Saving, a.Saving) }) {
		kind := [...]string{mpc.HardLimit: "limit", mpc.SoftLimit: "soft limit", mpc.RateOfChange: "rate limit", mpc.TerminalLimit: "terminal limit"}[p.Kind]
		saving := plain(p.Saving, 4)
		if math.IsInf(p.Saving, 0) {
			saving = "(it cannot hold)"
		}
		lines = append(lines, fmt.Sprintf("%s, %s %s\t%d\t%d\t%s", p.Name, side(p), kind, p.Stages, p.First, saving))
	}
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "\nwhat binds\tstages\tfrom stage\teasing it by 1 saves\n%s\n", strings.Join(shorten(lines), "\n"))
	table.Flush()
	return b.String()
}
