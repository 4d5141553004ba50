package transport

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// endpoints are the subjects that a plant's holder listens on.
var endpoints = []struct {
	verb, description string
	pending           int // messages that may queue
	handle            func(*plant, *nats.Msg) error
}{
	{"measurement", "a measurement in, an action out", pendingMessages, (*plant).measurement},
	{"set", "change targets, weights, limits, parameters, forecasts, the horizon or the mode", 1024, request((*plant).set)},
	{"reset", "forget the clock, the estimate and the plan", 1024, request((*plant).reset)},
	{"status", "the state, the counters, the estimate and the settings", 1024, request(nil)},
}

// request makes the handler of an operator's request. The reply is the status,
// and for a change it leaves only when the change is in the checkpoint.
func request(change func(*plant, []byte) error) func(*plant, *nats.Msg) error {
	return func(p *plant, msg *nats.Msg) error {
		if change != nil {
			if err := p.change(change, msg); err != nil {
				return err
			}
		}
		status, err := json.Marshal(p.status())
		if err == nil && msg.Reply != "" {
			err = msg.Respond(status)
		}
		if err != nil {
			return wire.Refuse(wire.Unavailable, "the status cannot be sent: %v", err)
		}
		return nil
	}
}

func (p *plant) change(change func(*plant, []byte) error, msg *nats.Msg) error {
	p.requests.Lock()
	defer p.requests.Unlock()
	if err := change(p, msg.Data); err != nil {
		return err
	}
	p.edition.Add(1)
	var err error
	if member := p.service.member.Load(); member != nil {
		err = member.Save(context.Background(), p.name)
	}
	p.service.log.Info("changed by request", "subject", msg.Subject, "request", fmt.Sprintf("%.300s", msg.Data))
	if err != nil {
		return wire.Refuse(wire.Unsaved, "the change was made, but a takeover could lose it, so send it again: %v", err)
	}
	return nil
}

func (p *plant) reset(data []byte) error {
	settings, err := wire.DecodeReset(data)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.held {
		return wire.Refuse(wire.Unavailable, notHeld)
	}
	if p.restart(); settings {
		p.loop.Reset()
	}
	p.openInbox(false)
	return nil
}

// set rehearses a change on a copy of the loop, so that one which fails
// halfway has touched nothing, not even the warm start.
func (p *plant) set(data []byte) error {
	change, err := wire.DecodeChange(data)
	if err != nil {
		return err
	}
	if p.twin == nil {
		if p.twin, err = mpc.NewLoop(p.config); err != nil {
			return err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.held {
		return wire.Refuse(wire.Unavailable, notHeld)
	}
	state, err := p.loop.MarshalJSON()
	if err == nil {
		err = p.twin.UnmarshalJSON(state)
	}
	if err != nil {
		return wire.Refuse(wire.Unavailable, "the change cannot be checked: %v", err)
	}
	if err := apply(p.twin, change); err != nil {
		return err
	}
	if err := apply(p.loop, change); err != nil {
		return errors.Join(err, p.loop.UnmarshalJSON(state))
	}
	p.inbox.update(func(r *wire.Summary) { r.Mode = p.mode() })
	return nil
}

// apply makes a change, and stops at its first fault. Limits come before
// manual inputs, so that one request can widen a limit and use it.
func apply(loop *mpc.Loop, change *wire.Change) (err error) {
	c := loop.Controller()
	m := c.Config().Model
	set := func(key, name string, set func(model.Variable) error) {
		if err != nil {
			return
		}
		if v, unknown := m.Lookup(name); unknown != nil {
			err = wire.Refuse(wire.Name, "%q: %.200s", key, unknown)
		} else if wrong := set(v); wrong != nil {
			err = fmt.Errorf("%q of `%s`: %s", key, name, cause(wrong))
		}
	}
	if change.Horizon > 0 {
		if wrong := c.SetHorizon(change.Horizon); wrong != nil {
			return fmt.Errorf(`"horizon": %s`, cause(wrong))
		}
	}
	for _, s := range change.Parameters {
		set("parameters", s.Name, func(v model.Variable) error { return loop.SetParameter(v, s.Value) })
	}
	for _, s := range change.Targets {
		set("targets", s.Name, func(v model.Variable) error { return c.SetTarget(v, s.Value) })
	}
	for _, f := range change.Forecasts {
		set("forecasts", f.Name, func(v model.Variable) error { return c.SetForecast(v, f.T, f.Values) })
	}
	for _, w := range change.Weights {
		set("weights", w.Name, func(v model.Variable) error {
			weight, terminal, rate := c.Weights(v)
			return c.SetWeights(v, or(w.Weight, weight), or(w.Terminal, terminal), or(w.Rate, rate))
		})
	}
	for _, l := range change.Limits {
		set("limits", l.Name, func(v model.Variable) error { return c.SetLimits(v, l.Min, l.Max) })
	}
	manual := slices.Clone(loop.Inputs())
	for _, s := range change.Inputs {
		set("inputs", s.Name, func(v model.Variable) error {
			if v.Kind != model.Input {
				return fmt.Errorf("it is a %v, not an input", v.Kind)
			}
			manual[v.Index] = s.Value
			return nil
		})
	}
	if err != nil {
		return err
	}
	return setMode(loop, change, manual)
}

// cause is an error's text without the word that the reply says already.
func cause(err error) string { return strings.TrimPrefix(err.Error(), mpc.ErrRefused.Error()+": ") }

func or(given *float64, otherwise float64) float64 {
	if given != nil {
		return *given
	}
	return otherwise
}

func setMode(loop *mpc.Loop, change *wire.Change, inputs []float64) error {
	manual := change.Mode == wire.Manual || change.Mode == "" && loop.Manual()
	switch {
	case len(change.Inputs) > 0 && !manual:
		return errors.New(`"inputs" are for manual control; add "mode": "manual"`)
	case len(change.Inputs) > 0:
		if wrong := loop.SetManual(inputs); wrong != nil {
			return fmt.Errorf(`"inputs": %s`, cause(wrong))
		}
	case manual && !loop.Manual():
		return loop.SetManual(nil)
	case !manual && loop.Manual():
		loop.SetAutomatic()
	}
	return nil
}
