// Gallery simulates the examples of docs/gallery.md, and redraws their plots. Run it at the top of a clone:
//
//	go run ./examples/gallery
package main

import (
	"fmt"
	"io"
	"log"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/files/starter"
	"github.com/proxmpc/proxmpc/internal/report/plots"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// shown names the variable in each panel of an example. A vector's elements share a panel.
var shown = map[string][]string{
	"neuron":          {"V", "W", "u"},
	"kettle":          {"water", "loss", "power"},
	"crane":           {"x", "depth", "vsway"},
	"race-car":        {"v", "offset", "lateral"},
	"double-pendulum": {"x", "potential", "force"},
	"quadrotor":       {"x", "y", "front"},
	"satellite":       {"angle", "bend", "thrust"},
	"platoon":         {"speed", "gap", "pedal"},
	"column":          {"y", "x", "reflux"},
	"robust-reactor":  {"temperature", "feed", "jacket"},
	"heat-pump":       {"room", "price", "run"},
	"battery":         {"stored", "buy", "sell"},
}

func main() {
	for _, e := range starter.Gallery {
		run, err := simulate("examples", e)
		if err == nil {
			err = atomicfile.Write(filepath.Join("docs", "gallery", e.Name+".png"), func(w io.Writer) error {
				return draw(w, run.Trace, shown[e.Name])
			})
		}
		if err != nil {
			log.Fatalf("%s: %v", e.Name, err)
		}
		fmt.Printf("%-16s cost %-10.6g violation %-8.2g %v\n", e.Name, run.Cost, run.Violation, run.Statuses)
	}
}

func simulate(folder string, e starter.Example) (*sim.Result, error) {
	p, err := problem.Load(filepath.Join(folder, e.Path))
	if err != nil {
		return nil, err
	}
	return p.Simulate()
}

func draw(w io.Writer, trace *sim.Trace, names []string) error {
	panels := make([]plots.Panel, len(names))
	for i, name := range names {
		panels[i].Title = name
		for _, s := range trace.Series {
			if s.Name == name || strings.HasPrefix(s.Name, name+"[") {
				add(&panels[i], trace.T, s)
			}
		}
		if panels[i].Series == nil {
			return fmt.Errorf("the run has no %s", name)
		}
	}
	return plots.WriteStrip(w, panels)
}

// add draws a variable, with its target, its estimate and the limits that it comes near.
func add(panel *plots.Panel, t []float64, s sim.Series) {
	curve := func(y []float64, role plots.Role) {
		if y != nil {
			panel.Series = append(panel.Series, plots.Series{X: t, Y: y, Role: role})
		}
	}
	if s.Kind == model.Input {
		curve(s.Values, plots.Steps)
	} else {
		curve(s.Estimate, plots.Estimate)
		curve(s.Values, plots.Line)
		curve(s.Target, plots.Target)
	}
	low, high := slices.Min(s.Values), slices.Max(s.Values)
	for _, limit := range []float64{s.Min, s.Max} {
		if math.Abs(limit-(low+high)/2) <= high-low && !slices.Contains(panel.Limits, limit) {
			panel.Limits = append(panel.Limits, limit)
		}
	}
}
