package mpc

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
)

// controllerVersion is the version of savedController. Later code must read every earlier one.
const controllerVersion = 1

// savedController holds only what differs from the configuration, so that a
// controller restored after its file was edited takes up the edits.
type savedController struct {
	Version  int                     `json:"version"`
	States   []string                `json:"states"`
	Inputs   []string                `json:"inputs"`
	Horizon  int                     `json:"horizon,omitempty"`
	Until    *float64                `json:"until,omitempty"` // the largest number is no end
	Settings map[string]savedSetting `json:"settings,omitempty"`
	Time     float64                 `json:"t"`
	State    []float64               `json:"state,omitempty"`
	Previous []float64               `json:"previous,omitempty"`
	Sent     []savedInputs           `json:"sent,omitempty"` // the first stands for all earlier time too
	Pace     *pace                   `json:"pace,omitempty"`
	Switches *savedSwitches          `json:"switches,omitempty"`
	Plan     *savedPlan              `json:"plan,omitempty"`
}

type savedInputs struct {
	T      float64   `json:"t"`
	Values []float64 `json:"values"`
}

type savedPlan struct {
	T      float64     `json:"t"`
	States [][]float64 `json:"states"`
	Inputs [][]float64 `json:"inputs"`
}

// MarshalJSON saves the changed settings, the last inputs and the plan, in a
// versioned format that every later release reads.
func (c *Controller) MarshalJSON() ([]byte, error) {
	if c.solver == nil {
		return nil, errUnbuilt
	}
	m := c.config.Model
	saved := savedController{
		Version: controllerVersion, States: m.States(), Inputs: m.Inputs(), Time: c.time,
		Settings: map[string]savedSetting{}, Switches: c.switching.past.save(), Plan: c.savePlan(),
	}
	if c.horizon != c.config.Horizon {
		saved.Horizon = c.horizon
	}
	if c.ownUntil {
		saved.Until = new(min(c.until, math.MaxFloat64))
	}
	for kind := range c.variables {
		for i := range c.variables[kind] {
			v := &c.variables[kind][i]
			if s := v.save(c.config.Dt); s != (savedSetting{}) {
				saved.Settings[v.name] = s
			}
		}
	}
	if c.started {
		saved.State = c.state
	}
	if c.hasPrevious {
		saved.Previous, saved.Sent = c.previous, []savedInputs{{never, c.sent.Acting}}
	}
	if c.pace.At != never {
		saved.Pace = &c.pace
	}
	for i := range c.sent.Len() {
		t, inputs := c.sent.Entry(i)
		saved.Sent = append(saved.Sent, savedInputs{t, inputs})
	}
	return json.Marshal(saved)
}

func (c *Controller) savePlan() *savedPlan {
	p, reference := c.plant, c.part(c.solver.Planned(), 0)
	if reference.Stages == 0 {
		return nil
	}
	plan := &savedPlan{c.anchor, matrix(reference.Stages+1, p.nx), matrix(reference.Stages, p.nu)}
	sum := 0.0
	for k, x := range plan.States {
		for j := range x {
			x[j] = reference.state(j, k)
			sum += x[j]
		}
		for i := 0; i < p.nu && k < reference.Stages; i++ {
			plan.Inputs[k][i] = reference.input(i, k)
			sum += plan.Inputs[k][i]
		}
	}
	if !float.Finite(sum) {
		return nil
	}
	return plan
}

// UnmarshalJSON restores what MarshalJSON saved, into a controller made by
// [New] for a model with the same states and inputs. On an error nothing changes.
func (c *Controller) UnmarshalJSON(data []byte) error {
	if c.solver == nil {
		return errUnbuilt
	}
	var saved savedController
	if err := json.Unmarshal(data, &saved); err != nil {
		return fmt.Errorf("%w: the saved controller is unreadable: %w", ErrRefused, err)
	}
	if err := saved.check(); err != nil {
		return err
	}
	if err := c.checkSaved(&saved); err != nil {
		return err
	}
	c.restore(&saved)
	return nil
}

// restore takes over saved state that has been checked.
func (c *Controller) restore(saved *savedController) {
	if c.front != nil {
		c.front.forget()
	}
	c.restoreSettings(saved)
	if c.front != nil {
		c.offset.resume(c)
	}
	c.time, c.started, c.hasPrevious, c.prepared = saved.Time, saved.State != nil, saved.Previous != nil, false
	copy(c.state, saved.State)
	copy(c.origin, saved.State)
	copy(c.previous, saved.Previous)
	if c.pace.forget(); saved.Pace != nil {
		c.pace.At, c.pace.BeforeAt = saved.Pace.At, saved.Pace.BeforeAt
		copy(c.pace.Before, saved.Pace.Before)
	}
	c.sent.Reset(c.previous)
	for i, sent := range saved.Sent {
		if i == 0 {
			c.sent.Reset(sent.Values)
		} else {
			c.sent.Send(sent.T, sent.Values)
		}
	}
	// The plan was made before its own first input was sent.
	c.switching.past.restore(saved.Switches)
	c.switching.past.amend(c.switching.past.replaced)
	c.switching.bind(saved.Time, c.switching.past.replaced)
	c.restorePlan(saved.Plan)
	c.switching.past.restore(saved.Switches)
}

// check refuses a version that this release cannot read, and vectors that do not fit the saved names.
func (s *savedController) check() error {
	if s.Version != controllerVersion {
		return refusal("the saved controller has version %d, and this release reads version %d", s.Version, controllerVersion)
	}
	nx, nu := len(s.States), len(s.Inputs)
	fits := nu > 0 && (s.State == nil || len(s.State) == nx) && (s.Previous == nil || len(s.Previous) == nu)
	fits = fits && s.Switches.fits(nu) && (s.Pace == nil || len(s.Pace.Before) == nu)
	for _, sent := range s.Sent {
		fits = fits && len(sent.Values) == nu
	}
	if plan := s.Plan; plan != nil {
		fits = fits && len(plan.Inputs) > 0 && len(plan.States) == len(plan.Inputs)+1 &&
			!slices.ContainsFunc(plan.States, func(x []float64) bool { return len(x) != nx }) &&
			!slices.ContainsFunc(plan.Inputs, func(u []float64) bool { return len(u) != nu })
	}
	if !fits {
		return refusal("the saved controller has a vector of the wrong length")
	}
	return nil
}

// checkSaved refuses saved state that has other names than the model, or settings that it cannot have.
func (c *Controller) checkSaved(saved *savedController) error {
	m := c.config.Model
	if !slices.Equal(saved.States, m.States()) || !slices.Equal(saved.Inputs, m.Inputs()) {
		return refusal("the saved controller has the states %q and inputs %q, and the model has %q and %q",
			saved.States, saved.Inputs, m.States(), m.Inputs())
	}
	if saved.Horizon != 0 {
		if err := c.checkHorizon(saved.Horizon); err != nil {
			return err
		}
	}
	for name, s := range saved.Settings {
		id, err := m.Lookup(name)
		if err != nil {
			return refusal("in the saved controller: %v", err)
		}
		if err := c.checkSetting(c.find(id), s); err != nil {
			return err
		}
	}
	return nil
}

// restorePlan loads a plan, cut or held to the length of the horizon. Every scenario starts from it.
func (c *Controller) restorePlan(plan *savedPlan) {
	if plan == nil {
		c.solver.Reset()
		c.planned = false
		return
	}
	// Undoing a change restores the very plan in use, whose gains are worth keeping.
	if own := c.savePlan(); own != nil && own.T == plan.T &&
		slices.EqualFunc(own.States, plan.States, slices.Equal) && slices.EqualFunc(own.Inputs, plan.Inputs, slices.Equal) {
		return
	}
	p, n := c.plant, len(plan.Inputs)
	c.planned, c.anchor, c.plan.T = true, plan.T, plan.T+c.config.Delay
	if c.solver.Reset(); !c.over(plan.T) {
		c.arrange(0, c.stepsLeft(plan.T))
	}
	c.schedule(c.plan.T)
	c.solver.Load(func(j, at int) float64 {
		switch _, k := c.layout.locate(at); {
		case j < p.nx:
			return plan.States[min(k, n)][j]
		case j < p.origin():
			return plan.Inputs[min(max(k-1, 0), n-1)][p.remembered[j-p.nx]]
		case j < p.states():
			return 0
		default:
			return plan.Inputs[min(k, n-1)][j-p.states()]
		}
	})
	c.recarry()
	c.solver.RestoreGains()
}
