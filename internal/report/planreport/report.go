package planreport

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

// Report is one plan, with all that is known of it.
type Report struct {
	name       string
	controller *mpc.Controller
	action     mpc.Action
	objective  float64
	scenario   int // that the trajectory is for, from 1, or 0 without any
	prices     []mpc.Price
	took       time.Duration

	t              []float64 // of each stage, and of the end
	states, inputs []series
}

type series struct {
	name   string
	values []float64
}

// Solve plans from the start of the file's simulation. If log is not nil, it gets a line for each iteration.
func Solve(p *problem.Problem, log io.Writer) (*Report, error) {
	if p.Simulation == nil {
		_, err := p.Simulate() // says which section is missing
		return nil, err
	}
	if log != nil {
		p.Loop.Control.Log = iterationLog(log)
	}
	c, err := p.NewController()
	if err != nil {
		return nil, err
	}
	m := p.Loop.Control.Model
	start := make([]float64, len(m.States()))
	copy(start, p.Simulation.Start)

	began := time.Now()
	action, err := c.Step(0, start)
	if errors.Is(err, mpc.ErrRefused) { // a failed step has a status and a fault to show
		return nil, err
	}
	r := &Report{name: p.Name, controller: c, action: action, took: time.Since(began), prices: c.Prices(nil)}
	plan := c.Plan()
	r.objective, r.states, r.inputs = plan.Objective, columns(m.States(), plan.States), columns(m.Inputs(), plan.Inputs)
	if r.t = slices.Clone(plan.Times); len(c.Config().Scenarios) > 1 {
		r.scenario = 1 + plan.Scenario
	}
	return r, nil
}

func columns(names []string, rows [][]float64) (all []series) {
	for j, name := range names {
		values := make([]float64, len(rows))
		for k, row := range rows {
			values[k] = row[j]
		}
		all = append(all, series{name, values})
	}
	return all
}

func (r *Report) series() []series { return slices.Concat(r.states, r.inputs) }

func iterationLog(w io.Writer) func(mpc.Iteration) {
	count := 0
	return func(it mpc.Iteration) {
		if count++; count == 1 {
			fmt.Fprintf(w, "%5s %15s %12s %10s %9s %9s %7s  %s\n", "step", "objective", "stationarity", "violation", "share", "ratio", "passes", "curvature")
		}
		verdict := ""
		if !it.Accepted {
			verdict = ", rejected"
		}
		fmt.Fprintf(w, "%5d %15.8g %12.2e %10.2e %9.3g %9.3g %7d  %s%s\n",
			count, it.Objective, it.Residuals.Stationarity, it.Residuals.Violation, it.Share, it.Ratio, it.Passes, it.Curvature, verdict)
	}
}
