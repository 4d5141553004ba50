package mpc_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// kettleEdits are changes to a file that leave the plant and its names as they were.
var kettleEdits = map[string]func(*mpc.LoopConfig){
	"none":         func(*mpc.LoopConfig) {},
	"learns more":  func(c *mpc.LoopConfig) { c.Estimate.Learn = []estimate.Unknown{{Name: "gain"}, {Name: "loss"}} },
	"offset-free":  func(c *mpc.LoopConfig) { c.OffsetFree = true },
	"other method": func(c *mpc.LoopConfig) { c.Estimate.Method = estimate.MovingHorizon },
	"another dt":   func(c *mpc.LoopConfig) { c.Control.Dt, c.Control.Horizon = 0.125, 40 },
	"no estimator": func(c *mpc.LoopConfig) { c.Estimate = nil },
	"learns less":  func(c *mpc.LoopConfig) { c.Estimate.Learn = nil },
	"more, shuffled": func(c *mpc.LoopConfig) {
		c.Control.Model = must(model.Parse(model.Equations{
			Parameters: []model.Parameter{{Name: "loss", Value: 0.05}, {Name: "gain", Value: 30}}, Inputs: []string{"fan", "power"},
			Dynamics: equations("lid: fan - lid", "water: 0.3*(element - water) - loss*(water - 20)", "element: gain*power - 1.5*(element - water)"),
		}))
		c.Safe, c.Estimate.Start = []float64{0.7, 0}, nil
	},
}

func TestOperatorsSettingsSurviveAnyEdit(t *testing.T) {
	old := settledKettle(t, 10, 0)
	c := old.Controller()
	succeed(t, errors.Join(c.SetLimits(old.named("power"), 0, 0.5), c.SetTarget(old.named("water"), 40), old.SetManual([]float64{0.1}),
		c.SetForecast(old.named("element"), 3, []float64{1, 2})))
	saved := must(old.MarshalJSON())
	for name, edit := range kettleEdits {
		t.Run(name, func(t *testing.T) {
			config := kettleConfig()
			edit(&config)
			k := &kettle{Loop: must(mpc.NewLoop(config))}
			if lost := must(k.Adopt(saved)); lost != nil {
				t.Errorf("lost %q", lost)
			}
			m := old.measure()
			if config.Estimate == nil {
				m.Values = old.x
			}
			action, c := must(k.Step(m)), k.Controller()
			_, most := c.Limits(k.named("power"))
			if want := []float64{0.7, 0.1}[2-len(action.Inputs):]; action.Status != mpc.Manual || !slices.Equal(action.Inputs, want) ||
				most != 0.5 || c.Target(k.named("water"), 0) != 40 || c.Target(k.named("element"), 3.2) != 1 {
				t.Errorf("got %+v and\n%s", action, must(k.MarshalJSON()))
			}
			loss := 0.07
			if config.Estimate == nil || config.Estimate.Learn == nil {
				loss = 0.05 // the file's, since no operator set it
			}
			within(t, "the loss", c.Parameter(k.named("loss")), loss, 1e-3)
			within(t, "the element", k.State()[k.named("element").Index], old.x[0], 1)

			// Going back to the old file loses only what it has no name for.
			back := must(mpc.NewLoop(kettleConfig()))
			if lost := must(back.Adopt(must(k.MarshalJSON()))); !back.Manual() || len(lost) != len(action.Inputs)-1 {
				t.Errorf("going back lost %q", lost)
			}
		})
	}
}

func TestAdoptSaysWhatItCannotKeep(t *testing.T) {
	old := settledKettle(t, 0, 0)
	succeed(t, errors.Join(old.Controller().SetTarget(old.named("water"), 40), old.SetManual([]float64{0.1}), old.Controller().SetHorizon(15)))
	r := rigFrom(t, rigConfig(t, "everything"))
	saved := must(old.MarshalJSON())
	before := r.saved(t)
	if _, err := r.Adopt([]byte(strings.Replace(string(saved), `"mean":[`, `"mean":[1,`, 1))); !errors.Is(err, mpc.ErrRefused) || r.saved(t) != before {
		t.Errorf("damaged state gave %v", err)
	}
	lost := strings.Join(must(r.Adopt(saved)), "\n")
	for _, want := range []string{"horizon of 15", "target of `water`", "manual input `power` = 0.1"} {
		if !strings.Contains(lost, want) {
			t.Errorf("%q is missing from:\n%s", want, lost)
		}
	}
	if r.t = old.t; r.run(t, 1)[0] != 0 || !r.Manual() {
		t.Error("the loop left manual mode")
	}
}

func TestOneWeightDoesNotPinTheOthers(t *testing.T) {
	config := cart()
	c := must(mpc.New(config))
	p := named(c, "p")
	succeed(t, errors.Join(c.SetWeights(p, 3, 5, 0), c.SetLimits(p, -inf, inf)))
	config.Costs[0].Weight, config.Costs[0].Terminal, config.Limits = 2, 8, []mpc.Limit{{Name: "p", Max: 1}}
	edited := must(mpc.New(config))
	succeed(t, edited.UnmarshalJSON(must(c.MarshalJSON())))
	weight, terminal, _ := edited.Weights(p)
	if _, most := edited.Limits(p); weight != 3 || terminal != 8 || most != inf {
		t.Errorf("the weights are %g and %g, and the limit %g", weight, terminal, most)
	}
}
