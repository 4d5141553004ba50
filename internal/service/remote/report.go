package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/transport"
)

// status is the part of the service's status that a report shows.
type status struct {
	Estimate, Deviation, Targets map[string]float64
	Counts                       wire.Counts
	Solve                        wire.Solves `json:"solve_us"`
}

// status asks the service about the plant. With no answer it is empty, since a
// plant need not have the permission.
func (r *Plant) status() (s status) {
	if reply, err := r.nc.Request("mpc."+r.problem.Name+".status", nil, resendAfter); err == nil {
		_ = json.Unmarshal(reply.Data, &s)
	}
	return s
}

// learned lists the parameters that the service estimates.
func (r *Plant) learned(s status) (names []string) {
	for _, p := range r.model.Parameters() {
		if _, ok := s.Estimate[p.Name]; ok {
			names = append(names, p.Name)
		}
	}
	return names
}

// Narrator returns a function for [Plant.Run] that prints a line now and then,
// and whenever the inputs begin or cease to be fresh. With ask, the lines show
// what the service has learned.
func (r *Plant) Narrator(w io.Writer, every time.Duration, ask bool) func() {
	var last time.Time
	var wasSafe bool
	return func() {
		if safe := r.source == transport.Safe; safe != wasSafe || time.Since(last) >= every {
			last, wasSafe = time.Now(), safe
			fmt.Fprintln(w, r.line(ask))
		}
	}
}

func (r *Plant) line(ask bool) string {
	line := fmt.Sprintf("t = %-7.6g", r.Time()) + r.values()
	if ask {
		s := r.status()
		for _, name := range r.learned(s) {
			line += fmt.Sprintf("  learned %s = %s (true %s)", name, short(s.Estimate[name]), short(r.True(name)))
		}
	}
	action, _ := r.client.Last()
	why := "no action came"
	if r.trouble != nil && !errors.Is(r.trouble, context.DeadlineExceeded) {
		why = r.trouble.Error()
	}
	if errors.Is(r.trouble, nats.ErrNoResponders) {
		why = "no service answers"
	} else if !r.nc.IsConnected() {
		why = "not connected"
	}
	return line + "  " + [...]string{
		transport.Safe:    "on the safe input: " + why,
		transport.Planned: "following the last plan: " + why,
		transport.Fresh:   action.Status,
	}[r.source]
}

// short shows a number in about six characters.
func short(x float64) string {
	if size := math.Abs(x); 1e-3 <= size && size < 10 {
		return fmt.Sprintf("%.3f", x)
	}
	return fmt.Sprintf("%.4g", x)
}

// Summary describes a run that went flat out.
type Summary struct {
	Name         string      `json:"name"`
	Steps        int         `json:"steps"`
	Seconds      float64     `json:"seconds"`
	Cost         wire.Number `json:"cost"`
	FailedSteps  int         `json:"failed_steps"`
	PlannedSteps int         `json:"planned_steps"` // with no action of their own
	SafeSteps    int         `json:"safe_steps"`
	SolveMicros  float64     `json:"mean_solve_us"`
	Last         []Value     `json:"last"`
}

// Value is a variable at the last step. What does not apply is null.
type Value struct {
	Name     string      `json:"name"`
	True     wire.Number `json:"true"`
	Estimate wire.Number `json:"estimate"`
	Target   wire.Number `json:"target"`
}

// RunSteps takes so many steps as fast as the service answers.
func (r *Plant) RunSteps(ctx context.Context, steps int) (*Summary, error) {
	scorer, err := r.problem.NewController()
	if err != nil {
		return nil, err
	}
	s := &Summary{Name: r.problem.Name, Steps: steps}
	previous, began := r.firstGuess(scorer.Target, scorer.Limits), time.Now()
	for k := range steps {
		if err := r.Step(ctx, func() {
			s.Cost += wire.Number(scorer.StageCost(r.Time(), r.sim.State(), r.inputs, previous))
			copy(previous, r.inputs)
			if action, _ := r.client.Last(); r.source == transport.Fresh && action.Status == "failed" {
				s.FailedSteps++
			}
			if k == steps-1 {
				s.Seconds = time.Since(began).Seconds()
				r.finish(s)
			}
		}); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// firstGuess is the input before the first step: each target, moved into its limits.
func (r *Plant) firstGuess(target func(model.Variable, float64) float64, limits func(model.Variable) (float64, float64)) []float64 {
	u := make([]float64, len(r.names))
	for i := range u {
		v := model.Variable{Kind: model.Input, Index: i}
		low, high := limits(v)
		u[i] = min(max(target(v, 0), low), high)
	}
	return u
}

func (r *Plant) finish(s *Summary) {
	status := r.status()
	s.PlannedSteps, s.SafeSteps, s.SolveMicros = r.counts[transport.Planned], r.counts[transport.Safe], status.Solve.Mean
	find := func(values map[string]float64, name string) wire.Number {
		if value, ok := values[name]; ok {
			return wire.Number(value)
		}
		return wire.Number(math.NaN())
	}
	if status.Deviation == nil {
		status.Estimate = nil // with no estimator it is only the measurement again
	}
	for _, name := range slices.Concat(r.model.States(), r.learned(status), r.names) {
		s.Last = append(s.Last, Value{name, wire.Number(r.True(name)), find(status.Estimate, name), find(status.Targets, name)})
	}
}

// Print writes the summary for people.
func (s *Summary) Print(w io.Writer) {
	fmt.Fprintf(w, "%s: %d steps over NATS in %.3g s, with a mean solve of %.3g ms\n", s.Name, s.Steps, s.Seconds, s.SolveMicros/1e3)
	fmt.Fprintf(w, "closed-loop cost %.7g, %d failed steps\n", s.Cost, s.FailedSteps)
	if s.PlannedSteps+s.SafeSteps > 0 {
		fmt.Fprintf(w, "with no action of their own, %d steps followed a plan and %d the safe input\n", s.PlannedSteps, s.SafeSteps)
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	cell := func(x wire.Number) string {
		if math.IsNaN(float64(x)) {
			return "-"
		}
		return fmt.Sprintf("%.4g", x)
	}
	fmt.Fprintln(table, "at the end\ttrue\testimate\ttarget")
	for _, v := range s.Last {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", v.Name, cell(v.True), cell(v.Estimate), cell(v.Target))
	}
	table.Flush()
	fmt.Fprint(w, "\n", text.String())
}
