package remote

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const (
	// Patience is how long a plant that runs flat out waits for a service.
	Patience = 30 * time.Second
	// resendAfter is safe however long a solve takes, since a repeat is only answered again.
	resendAfter = 2 * time.Second
	// noticeAfter is when a user begins to wonder why nothing happens.
	noticeAfter = time.Second
	// leastWait lets a very fast plant fall behind the clock rather than run open-loop.
	leastWait = 100 * time.Millisecond
)

// Plant is a simulated plant on the bus.
type Plant struct {
	// Waiting, if it is not nil, is called once when a step has gone unanswered for a while.
	Waiting func()

	*body
	nc     *nats.Conn
	client *transport.Client

	applied  map[string]float64 // the last step's inputs, if they were not the service's last word
	source   transport.Source
	counts   [transport.Fresh + 1]int
	answered bool
	trouble  error // of the last exchange
}

// New returns the problem's plant, at its start.
func New(nc *nats.Conn, p *problem.Problem) (*Plant, error) {
	b, err := newBody(p)
	if err != nil {
		return nil, err
	}
	r := &Plant{body: b, nc: nc}
	safe := map[string]float64{}
	for i, name := range r.names {
		safe[name] = p.Service.Safe[i]
	}
	r.client, err = transport.NewClient(nc, transport.ClientConfig{Name: p.Name, Safe: safe})
	return r, err
}

// Run takes a step every period until ctx ends, with or without a service. It
// calls each, if that is not nil, when a step's inputs are known.
func (r *Plant) Run(ctx context.Context, period time.Duration, each func()) error {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		wait, cancel := context.WithTimeout(ctx, max(period, leastWait))
		r.trouble = r.exchange(wait)
		cancel()
		if ctx.Err() != nil {
			return nil
		}
		if err := r.advance(each); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// Step takes one step, as soon as the service has answered. It calls each like [Plant.Run].
func (r *Plant) Step(ctx context.Context, each func()) error {
	for began, told := time.Now(), false; ; {
		wait, cancel := context.WithTimeout(ctx, resendAfter)
		err := r.exchange(wait)
		cancel()
		refusal, refused := errors.AsType[*transport.Refusal](err)
		switch {
		case err == nil:
			return r.advance(each)
		case ctx.Err() != nil:
			return ctx.Err()
		case refused && refusal.Reason != string(wire.Unavailable):
			return fmt.Errorf("the measurement at t = %g was %w", r.sim.Time(), err)
		case time.Since(began) > Patience:
			return fmt.Errorf("nothing answered on mpc.%s.measurement for %v; is `controller serve` running with this file? (%w)", r.problem.Name, Patience, err)
		case !told && r.Waiting != nil && time.Since(began) > noticeAfter:
			told = true
			r.Waiting()
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// exchange sends what the sensors show, unless the simulation loses it.
func (r *Plant) exchange(ctx context.Context) error {
	sensed, arrived := r.sim.Measure()
	if !arrived {
		return nil
	}
	m := transport.Measurement{T: sensed.T, Values: map[string]float64{}, Applied: r.applied}
	for i, name := range r.channels {
		if sensed.Present[i] {
			m.Values[name] = sensed.Values[i]
		}
	}
	err := r.client.Exchange(ctx, m)
	// The service remembers an earlier run of this plant.
	if refusal, ok := errors.AsType[*transport.Refusal](err); ok && refusal.Reason == string(wire.Past) && !r.answered {
		if err = r.client.Reset(ctx); err == nil {
			err = r.client.Exchange(ctx, m)
		}
	}
	r.answered = r.answered || err == nil
	return err
}

func (r *Plant) advance(each func()) error {
	r.applied, r.source = r.client.Inputs(r.sim.Time())
	for i, name := range r.names {
		r.inputs[i] = r.applied[name]
	}
	// Behind a delay, what is sent now is not what the plant holds over this step.
	if r.counts[r.source]++; r.source == transport.Fresh || r.problem.Simulation.Delay > 0 {
		r.applied = nil
	}
	if each != nil {
		each()
	}
	return r.sim.Advance(r.inputs)
}
