package transport

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/ledger"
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
func request(change edit) func(*plant, *nats.Msg) error {
	return func(p *plant, msg *nats.Msg) error {
		if change != nil {
			if err := p.change(change, msg.Subject, msg.Data); err != nil {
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

// edit carries out a request on a plant that is held and locked, and returns its entries in the ledger.
type edit func(p *plant, request []byte) ([]*ledger.Entry, error)

// change puts a request into effect, and then tells the fleet, the bucket and the log.
func (p *plant) change(change edit, source string, request []byte) error {
	p.mu.Lock()
	entries, err := []*ledger.Entry(nil), wire.Refuse(wire.Unavailable, notHeld)
	if p.held {
		entries, err = change(p, request)
	}
	settings := ledger.Encode(entries)
	p.mu.Unlock()
	if err != nil {
		return err
	}
	p.edition.Add(1)
	p.service.log.Info("changed by request", "subject", source, "request", fmt.Sprintf("%.300s", request))
	if member := p.service.member.Load(); member != nil {
		member.Tell(p.key, settings)
		if err := member.Save(context.Background(), p.key); err != nil {
			return wire.Refuse(wire.Unsaved, "the change was made, but a takeover could lose it, so send it again: %v", err)
		}
	}
	return nil
}

func (p *plant) reset(request []byte) (entries []*ledger.Entry, err error) {
	settings, err := wire.DecodeReset(request)
	if err != nil {
		return nil, err
	}
	if p.loop.Restart(); settings {
		p.loop.Reset()
		entries = []*ledger.Entry{{Kind: ledger.Reset}}
		p.ledger.Add(entries, time.Now())
	}
	p.payload, p.heard, p.resumed = p.payload[:0], time.Time{}, false
	p.tracer.history.Clear()
	p.openInbox()
	return entries, nil
}

// set rehearses a change on a copy of the loop, so that one which fails
// halfway has touched nothing, not even the warm start.
func (p *plant) set(request []byte) ([]*ledger.Entry, error) {
	change, err := wire.DecodeChange(request)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(checkBounds(&p.settings.Bounds, change), p.readClocks(change)); err != nil {
		return nil, err
	}
	twin, err := p.rehearsal()
	if err != nil {
		return nil, wire.Refuse(wire.Unavailable, "the change cannot be checked: %v", err)
	}
	if err := apply(twin, change); err != nil {
		return nil, err
	}
	if err := apply(p.loop, change); err != nil {
		return nil, err
	}
	entries := p.enter(request, change)
	p.noteSettings()
	if change.Mode != "" || len(change.Inputs) > 0 || len(change.Limits) > 0 || change.Until != nil {
		p.revise()
	}
	return entries, nil
}

// readClocks turns the clock times in a change's forecasts into plant times.
func (p *plant) readClocks(change *wire.Change) error {
	for _, f := range change.Forecasts {
		for i, clock := range f.Clocks {
			var known bool
			if f.Times[i], known = p.plantTime(clock); !known {
				return wire.Refuse(wire.Unavailable, "the forecast of `%s` has clock times, which mean nothing before the plant's first measurement", f.Name)
			}
		}
	}
	return nil
}

// plantTime counts from the last measurement, at a step for each period.
func (p *plant) plantTime(clock time.Time) (t float64, known bool) {
	now, started := p.loop.Time()
	steps := clock.Sub(p.heard).Seconds() / p.settings.Period.Seconds()
	return now + steps*p.config.Control.Dt, started && !p.heard.IsZero()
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
	if change.Until != nil {
		if wrong := c.SetUntil(*change.Until); wrong != nil {
			return fmt.Errorf(`"until": %s`, cause(wrong))
		}
	}
	for _, s := range change.Parameters {
		set("parameters", s.Name, func(v model.Variable) error { return loop.SetParameter(v, s.Value) })
	}
	for _, s := range change.Targets {
		set("targets", s.Name, func(v model.Variable) error { return c.SetTarget(v, s.Value) })
	}
	for _, f := range change.Forecasts {
		set("forecasts", f.Name, func(v model.Variable) error {
			if f.Times != nil {
				return c.SetForecastAt(v, f.Times, f.Values)
			}
			return c.SetForecast(v, f.T, f.Values)
		})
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
