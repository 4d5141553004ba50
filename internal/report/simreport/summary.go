package simreport

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/sim"
)

// writeJSON prints the result on one line.
func writeJSON(w io.Writer, r *sim.Result) error {
	type breach struct {
		sim.BrokenLimit
		Amount float.JSON `json:"amount"`
	}
	out := struct {
		Name           string     `json:"name"`
		Steps          int        `json:"steps"`
		Cost           float.JSON `json:"cost"`
		Violation      float.JSON `json:"violation"`
		FirstObjective float.JSON `json:"first_objective"`
		MeanIterations float.JSON `json:"mean_iterations"`
		plainResult
		BrokenLimits []breach `json:"broken_limits,omitempty"`
	}{r.Name, r.Steps, float.JSON(r.Cost), float.JSON(r.Violation), float.JSON(r.FirstObjective), float.JSON(r.MeanIterations), plainResult(*r), nil}
	for _, b := range r.BrokenLimits {
		out.BrokenLimits = append(out.BrokenLimits, breach{b, float.JSON(b.Amount)})
	}
	return json.NewEncoder(w).Encode(out)
}

type plainResult sim.Result

// shown is how many entries of a list the summary prints.
const shown = 4

func summary(r *sim.Result, dt float64) string {
	var b strings.Builder
	row := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "  %-13s %s\n", label, fmt.Sprintf(format, args...))
	}
	rows := func(label string, lines []string) {
		if len(lines) > shown+1 {
			lines = append(lines[:shown], fmt.Sprintf("and %d more", len(lines)-shown))
		}
		for _, line := range lines {
			row(label, "%s", line)
			label = ""
		}
	}
	fmt.Fprintf(&b, "%s: %s of %g\n", r.Name, plural(r.Steps, "step"), dt)
	row("cost", "%.7g", r.Cost)
	rows("at the end", endings(r.Trace))
	rows("limits", limits(r))
	row("statuses", "%s", statuses(r))
	if len(r.Infeasible) > 0 {
		row("infeasible", "first at step %d: %s", r.Infeasible[0].Step, r.Infeasible[0].Message)
	}
	if len(r.Failures) > 0 {
		row("failed steps", "%d, first at step %d: %s", r.FailedSteps, r.Failures[0].Step, r.Failures[0].Message)
	}
	if e := r.IntegrationError; e != nil {
		row("integrator", "the controller's steps miss the motion of %s by %.0f%%; raise `substeps` in `control`", e.Name, 100*e.Share)
	}
	t := r.SolveMicros
	row("solve time", "mean %s, median %s, 99th percentile %s, worst %s", Micros(t.Mean), Micros(t.Median), Micros(t.P99), Micros(t.Max))
	row("work", "%.2f iterations a step, %s, %s engine", r.MeanIterations, plural(int(r.Allocations), "allocation"), r.Engine)
	return b.String()
}

// statuses counts the steps by how they ended, and says where each kind of trouble began.
func statuses(r *sim.Result) string {
	var counts []string
	for _, status := range slices.Sorted(maps.Keys(r.Statuses)) {
		count := fmt.Sprint(r.Statuses[status], " ", status)
		if status != mpc.Converged {
			count += fmt.Sprintf(" (first at step %d)", slices.Index(r.Trace.Status, status))
		}
		counts = append(counts, count)
	}
	return strings.Join(counts, ", ")
}

// endings says where each variable with a target ended, and each learned parameter.
// With no target at all, as under an economic cost, it gives the states.
func endings(t *sim.Trace) []string {
	var lines []string
	last := len(t.T) - 1
	aimless := !slices.ContainsFunc(t.Series, func(s sim.Series) bool { return s.Target != nil && !isInput(s) })
	for _, s := range t.Series {
		var notes []string
		if s.Target != nil && !isInput(s) {
			notes = append(notes, fmt.Sprintf("target %.5g", s.Target[last]))
		}
		if s.Estimate != nil && (notes != nil || isParameter(s)) {
			notes = append(notes, fmt.Sprintf("estimate %.5g", s.Estimate[last]))
		}
		if notes != nil {
			lines = append(lines, fmt.Sprintf("%s = %.5g (%s)", s.Name, s.Values[last], strings.Join(notes, ", ")))
		} else if aimless && s.Kind == model.State {
			lines = append(lines, fmt.Sprintf("%s = %.5g", s.Name, s.Values[last]))
		}
	}
	return lines
}

// limits lists the limits that were passed. Riding a limit passes it by the solver's tolerance, which is no news.
func limits(r *sim.Result) []string {
	var lines []string
	slight := 0.0
	for _, b := range r.BrokenLimits {
		if s := r.Trace.Find(b.Name); s != nil && b.Amount <= 1e-5*(slices.Max(s.Values)-slices.Min(s.Values)) {
			slight = max(slight, b.Amount)
			continue
		}
		kind := "limit"
		if b.Soft {
			kind = "soft limit"
		}
		lines = append(lines, fmt.Sprintf("%s passed its %s on %s, by up to %.3g at step %d", b.Name, kind, plural(b.Steps, "step"), b.Amount, b.WorstStep))
	}
	switch {
	case lines != nil:
	case slight > 0:
		lines = []string{fmt.Sprintf("all held, to within %.2g", slight)}
	case slices.ContainsFunc(r.Trace.Series, func(s sim.Series) bool { return limitsOf(s) != nil }):
		lines = []string{"all held"}
	}
	return lines
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// Micros writes a time in microseconds to three digits, in the unit that suits it.
func Micros(us float64) string {
	switch {
	case us >= 999_500:
		return fmt.Sprintf("%.3g s", us/1e6)
	case us >= 999.5:
		return fmt.Sprintf("%.3g ms", us/1e3)
	}
	return fmt.Sprintf("%.3g µs", us)
}
