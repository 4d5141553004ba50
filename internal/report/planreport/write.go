package planreport

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/report/plots"
	"github.com/proxmpc/proxmpc/mpc"
)

func side(p mpc.Price) string {
	if p.Upper {
		return "upper"
	}
	return "lower"
}

// WriteJSON prints the plan on one line. A figure that is not finite is null.
func (r *Report) WriteJSON(w io.Writer) error {
	type number = float.JSON
	type binding struct {
		Name   string `json:"name"`
		Kind   string `json:"kind"`
		Side   string `json:"side"`
		Price  number `json:"price"`
		First  int    `json:"first"`
		Stages int    `json:"stages"`
	}
	lists := func(all []series) map[string][]float64 {
		named := map[string][]float64{}
		for _, s := range all {
			named[s.name] = s.values
		}
		return named
	}
	prices, bindings, e := map[string]number{}, []binding{}, r.controller.Residuals()
	for _, p := range r.prices {
		prices[p.Name+[...]string{mpc.SoftLimit: " (soft)", mpc.RateOfChange: " (rate)", mpc.TerminalLimit: " (terminal)"}[p.Kind]] += number(p.Saving)
		bindings = append(bindings, binding{p.Name, p.Kind.String(), side(p), number(p.Saving), p.First, p.Stages})
	}
	bound, _ := r.controller.LowerBound()
	return json.NewEncoder(w).Encode(struct {
		Name       string               `json:"name"`
		Status     mpc.Status           `json:"status"`
		Fault      string               `json:"fault,omitempty"`
		Objective  number               `json:"objective"`
		LowerBound number               `json:"lower_bound"`
		Scenario   int                  `json:"scenario,omitempty"`
		Iterations int                  `json:"iterations"`
		T          []float64            `json:"t"`
		Inputs     map[string][]float64 `json:"inputs"`
		States     map[string][]float64 `json:"states"`
		Residuals  map[string]number    `json:"residuals"`
		Prices     map[string]number    `json:"prices"`
		Binding    []binding            `json:"binding"`
	}{
		r.name, r.action.Status, r.action.Fault.String(), number(r.objective), number(bound), r.scenario, r.action.Iterations, r.t, lists(r.inputs), lists(r.states),
		map[string]number{"stationarity": number(e.Stationarity), "violation": number(e.Violation), "complementarity": number(e.Complementarity)},
		prices, bindings,
	})
}

// WriteCSV writes a row for each stage: t, the states and the inputs. The last row has no inputs.
func (r *Report) WriteCSV(w io.Writer) error {
	all := append([]series{{"t", r.t}}, r.series()...)
	rows := make([][]string, len(r.t)+1)
	for _, s := range all {
		rows[0] = append(rows[0], s.name)
		for k := range r.t {
			cell := ""
			if k < len(s.values) {
				cell = strconv.FormatFloat(s.values[k], 'g', -1, 64)
			}
			rows[k+1] = append(rows[k+1], cell)
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// maxPanels keeps the picture of a large plant to a size that can be viewed.
const maxPanels = 60

// Figure has a panel for each state and input, with its target and its limits, and for each outside signal.
func (r *Report) Figure() plots.Figure {
	f := plots.Figure{Title: fmt.Sprintf("%s: the plan (%s), objective %.6g", r.name, r.action.Status, r.objective), XLabel: "time"}
	all, m := r.series(), r.controller.Config().Model
	if len(all) > maxPanels {
		f.Title += fmt.Sprintf(" (%d of %d variables; --trace has them all)", maxPanels, len(all))
		all = all[len(all)-maxPanels:]
	}
	for _, s := range all {
		v, _ := m.Lookup(s.name) // the names are the model's
		line := plots.Series{Label: "plan", X: r.t, Y: s.values, Role: plots.Line}
		if n := len(s.values); 0 < n && n < len(r.t) {
			line = plots.Series{Label: "input", X: r.t, Y: append(s.values[:n:n], s.values[n-1]), Role: plots.Steps}
		}
		panel := plots.Panel{Title: s.name}
		if len(line.Y) == len(r.t) {
			panel.Series = append(panel.Series, line)
		}
		if weight, terminal, _ := r.controller.Weights(v); weight+terminal > 0 && line.Role == plots.Line {
			target := plots.Series{Label: "target", X: r.t, Role: plots.Target}
			for _, t := range r.t {
				target.Y = append(target.Y, r.controller.Target(v, t))
			}
			panel.Series = append(panel.Series, target)
		}
		least, most := r.controller.Limits(v)
		for _, limit := range [...]float64{least, most} {
			if !math.IsInf(limit, 0) {
				panel.Limits = append(panel.Limits, limit)
			}
		}
		f.Panels = append(f.Panels, panel)
	}
	for _, o := range r.controller.Config().Outside {
		v, _ := m.Lookup(o.Name)
		line := plots.Series{Label: "input", X: r.t, Role: plots.Steps}
		for _, t := range r.t {
			line.Y = append(line.Y, r.controller.Target(v, t))
		}
		if len(f.Panels) < maxPanels {
			f.Panels = append(f.Panels, plots.Panel{Title: o.Name, Series: []plots.Series{line}})
		}
	}
	return f
}
