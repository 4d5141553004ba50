package transport

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

// Measurement is the message that a plant sends.
type Measurement struct {
	T      float64            `json:"t"` // plant time, in the model's unit
	Values map[string]float64 `json:"values"`
	// Applied holds every input as it really was since the last measurement.
	// Leave it nil if the plant did as it was told.
	Applied map[string]float64 `json:"applied,omitempty"`
}

// Action is the message that answers a measurement.
type Action struct {
	T      float64            `json:"t"`
	Seq    uint64             `json:"seq"`
	Inputs map[string]float64 `json:"inputs"`
	Status string             `json:"status"` // an mpc.Status; a later service may know more of them
	Fault  string             `json:"fault,omitempty"`
	Safe   bool               `json:"safe,omitempty"` // the inputs are the safe ones
	// Token rises whenever the plant changes hands. It is 0 without leases.
	Token uint64 `json:"token,omitempty"`
	// Next[name][k] is planned for the time T + (k+1)*Dt. From the plant time
	// Expires on, nothing in this action may be used.
	Dt      float64              `json:"dt"`
	Expires float64              `json:"expires"`
	Next    map[string][]float64 `json:"next"`
}

// Refusal is the service's reply to a message that it did not act on.
type Refusal struct {
	Message string `json:"error"`
	// Reason is one of the words that docs/nats.md lists, such as "past".
	Reason string `json:"reason"`
}

// Error returns the service's message.
func (r *Refusal) Error() string { return "refused: " + r.Message }

// Source says where a plant's inputs came from.
type Source uint8

// The sources.
const (
	Safe    Source = iota // no action holds, so they are the configured ones
	Planned               // an earlier action's plan
	Fresh                 // the action for this step
)

// String returns "safe", "planned" or "fresh".
func (s Source) String() string {
	if s > Fresh {
		return fmt.Sprintf("Source(%d)", uint8(s))
	}
	return [...]string{"safe", "planned", "fresh"}[s]
}

// ClientConfig describes the plant's side.
type ClientConfig struct {
	// Name is the plant's, as in its subjects.
	Name string
	// Safe holds the value that each input falls back to.
	Safe map[string]float64
}

// ClientStats counts the actions that a client has seen.
type ClientStats struct {
	Accepted uint64
	Stale    uint64 // expired, overtaken or malformed
	Fenced   uint64 // from a process that no longer holds the plant
}

// Client is a plant's side of the protocol. It comes from [NewClient], and is
// safe for concurrent use.
type Client struct {
	nc     *nats.Conn
	config ClientConfig
	sub    *nats.Subscription

	mu       sync.Mutex
	action   *Action // the one being followed, or nil
	fence    uint64  // the highest token seen
	measured float64 // the time of the last measurement; NaN before the first
	now      float64 // the latest plant time that the client has heard of
	stats    ClientStats
}

// NewClient starts listening for a plant's actions.
func NewClient(nc *nats.Conn, config ClientConfig) (*Client, error) {
	if err := errors.Join(checkConn(nc), checkName(config.Name)); err != nil {
		return nil, err
	}
	if len(config.Safe) == 0 {
		return nil, errors.New("transport: the client needs a safe value for each input")
	}
	for name, value := range config.Safe {
		if math.IsNaN(value) || math.IsInf(value, 0) {
			return nil, fmt.Errorf("transport: the safe value of %q is %v", name, value)
		}
	}
	config.Safe = maps.Clone(config.Safe)
	c := &Client{nc: nc, config: config, measured: math.NaN(), now: math.Inf(-1)}
	var err error
	c.sub, err = nc.Subscribe(subject(config.Name, "action"), func(msg *nats.Msg) {
		_ = c.offer(msg.Data) // a bad one is counted
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Close stops listening. The connection stays the caller's to close.
func (c *Client) Close() error { return c.sub.Unsubscribe() }

// Send publishes a measurement, and does not wait for its action.
func (c *Client) Send(m Measurement) error {
	data, err := c.encode(m)
	if err != nil {
		return err
	}
	return c.nc.Publish(subject(c.config.Name, "measurement"), data)
}

// Exchange sends a measurement, and waits for its action until ctx ends. If
// the service refuses, the error is a [*Refusal]. Whatever the error,
// [Client.Inputs] still says what to apply.
func (c *Client) Exchange(ctx context.Context, m Measurement) error {
	data, err := c.encode(m)
	if err != nil {
		return err
	}
	reply, err := c.request(ctx, "measurement", data)
	if err != nil {
		return err
	}
	return c.offer(reply)
}

// Reset sends mpc.NAME.reset, which tells the service that the plant's clock has
// restarted. The service then does an mpc.Loop.Restart: changed settings stay.
func (c *Client) Reset(ctx context.Context) error {
	_, err := c.request(ctx, "reset", nil)
	return err
}

func (c *Client) request(ctx context.Context, verb string, data []byte) ([]byte, error) {
	reply, err := c.nc.RequestWithContext(ctx, subject(c.config.Name, verb), data)
	if err != nil {
		return nil, err
	}
	if refusal := new(Refusal); json.Unmarshal(reply.Data, refusal) == nil && refusal.Message != "" {
		return nil, refusal
	}
	return reply.Data, nil
}

// encode writes a measurement, and takes its time as the present.
func (c *Client) encode(m Measurement) ([]byte, error) {
	if m.Values == nil {
		m.Values = map[string]float64{}
	}
	data, err := json.Marshal(m)
	if err != nil {
		return nil, &Refusal{"a value is not a finite number: " + err.Error(), string(wire.Value)}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if m.T < c.measured { // the clock has restarted
		c.action, c.now = nil, m.T
	}
	c.measured, c.now = m.T, max(c.now, m.T)
	return data, nil
}

// offer follows an action from now on, unless it is stale or fenced.
func (c *Client) offer(data []byte) error {
	a := new(Action)
	err := json.Unmarshal(data, a)
	for name := range c.config.Safe {
		if _, ok := a.Inputs[name]; !ok && err == nil {
			err = fmt.Errorf("transport: the action has no input %q", name)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.stats.Stale++
		return err
	}
	c.fence = max(c.fence, a.Token)
	last := c.action
	switch following := last != nil && !last.expired(c.now); {
	case last != nil && a.T == last.T && a.Seq == last.Seq && a.Token == last.Token:
		// The same one again: once as a reply, once on the subject.
	case a.Token < c.fence && (a.Token != 0 || following && last.Token != 0):
		// A service without leases is heard only while no holder is.
		c.stats.Fenced++
	case a.expired(c.now), a.T > c.measured, !(a.Dt > 0),
		last != nil && (a.T < last.T || a.T == last.T && a.Token == last.Token && a.Seq < last.Seq):
		c.stats.Stale++
	default:
		c.action = a
		c.stats.Accepted++
	}
	return nil
}

// slack is the share of a step that rounding in a plant's clock may take.
const slack = 1e-3

func (a *Action) expired(t float64) bool { return !(t < a.Expires-slack*a.Dt) }

// Inputs returns what to apply at plant time t, in a map that is the caller's.
func (c *Client) Inputs(t float64) (map[string]float64, Source) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t > c.now {
		c.now = t
	}
	a := c.action
	if a == nil || a.expired(t) || t < a.T-slack*a.Dt {
		return maps.Clone(c.config.Safe), Safe
	}
	inputs, steps := maps.Clone(a.Inputs), (t-a.T)/a.Dt+slack
	if steps < 1 {
		return inputs, Fresh
	}
	for name, next := range a.Next {
		if len(next) > 0 {
			inputs[name] = next[int(min(steps, float64(len(next))))-1]
		}
	}
	return inputs, Planned
}

// Last returns the last action that was accepted, if there is one. Its maps
// must not be changed.
func (c *Client) Last() (Action, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.action == nil {
		return Action{}, false
	}
	return *c.action, true
}

// Stats returns the counts so far.
func (c *Client) Stats() ClientStats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stats
}
