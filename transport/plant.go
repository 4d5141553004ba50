package transport

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/lease"
	"github.com/proxmpc/proxmpc/internal/service/record"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

const (
	defaultJump      = 1000 // steps
	defaultLookahead = 10   // steps
	// catchUp is the most time that overtaken measurements may delay the newest.
	catchUp = 10 * time.Millisecond
	// The client library's own queue loses the newest messages when it is full,
	// so it is roomy, although the callback empties it about as fast as it fills.
	pendingMessages, pendingBytes = 1 << 18, 32 << 20
)

// plant is one control loop on the bus. The subscription's callback checks a
// measurement and leaves it in the inbox; a goroutine of its own does the steps.
type plant struct {
	service          *Service
	name             string
	actions          string // the subject
	config           mpc.LoopConfig
	settings         problem.Service // with the defaults filled in
	inputs, channels []string

	inbox   inbox
	usage   []usage       // by endpoint
	edition atomic.Uint64 // counts the changes that a checkpoint would hold
	tenure  *tenure       // nil while the plant is not held; only Take and Drop touch it

	requests sync.Mutex // one operator's request at a time
	twin     *mpc.Loop  // to rehearse changes on; made for the first

	mu       sync.Mutex // held for a step; taken before the inbox's
	held     bool
	loop     *mpc.Loop
	token    uint64
	seq      uint64
	last     wire.Sample // the last one solved
	payload  []byte      // its action; empty if there is none
	encoder  wire.Encoder
	batch    batch
	tracer   *tracer
	recorder *record.Recorder
}

// tenure is one stretch of holding a plant.
type tenure struct {
	subscriptions []*nats.Subscription
	stop, done    chan struct{}
}

func newPlant(s *Service, description *problem.Problem) (*plant, error) {
	loop, err := mpc.NewLoop(*description.Loop)
	if err != nil {
		return nil, err
	}
	control, settings := description.Loop.Control, description.Service
	if !(settings.MaxJump >= 0) || settings.Period < 0 || settings.Deadline < 0 || settings.Lookahead < 0 {
		return nil, errors.New("no setting of the service may be negative")
	}
	settings.MaxJump = cmp.Or(settings.MaxJump, defaultJump*control.Dt)
	settings.Period = cmp.Or(settings.Period, time.Duration(min(control.Dt, 1e8)*float64(time.Second)))
	settings.Lookahead = cmp.Or(settings.Lookahead, defaultLookahead)
	p := &plant{
		service: s, name: description.Name, actions: subject(description.Name, "action"),
		config: *description.Loop, settings: settings, loop: loop,
		inputs: control.Model.Inputs(), channels: loop.Channels(), tracer: newTracer(loop),
		usage: make([]usage, len(endpoints)),
	}
	p.encoder = wire.NewEncoder(p.inputs)
	schema := wire.Schema{Channels: p.channels, Inputs: p.inputs, Other: p.unmeasured}
	if loop.Filter() == nil {
		schema.Required = len(control.Model.States())
	}
	p.inbox.init(p.name, schema, settings.MaxJump)
	return p, nil
}

// unmeasured judges a measured name that is not a channel. A plant may well
// send more sensors than the file uses, but a value for anything else shows a
// misunderstanding. The inbox's lock is held.
func (p *plant) unmeasured(name string) error {
	v, err := p.config.Control.Model.Lookup(name)
	switch {
	case err != nil:
		return err
	case v.Kind == model.Input:
		return fmt.Errorf("`%s` is an input; report it under \"applied\"", name)
	case v.Kind == model.Param:
		return fmt.Errorf("`%s` is a parameter; change it with a request to %s", name, subject(p.name, "set"))
	}
	p.inbox.report.Ignored = name
	return nil
}

// Take starts serving the plant, from the checkpoint if there is one.
func (p *plant) Take(grant lease.Grant) error {
	p.mu.Lock()
	p.held, p.token = true, grant.Token
	restarted := grant.State != nil && p.restore(grant) && !grant.Handover
	p.openInbox(restarted)
	p.mu.Unlock()

	t := &tenure{stop: make(chan struct{}), done: make(chan struct{})}
	p.tenure = t
	go p.work(t)
	for i, e := range endpoints {
		sub, err := p.service.nc.Subscribe(subject(p.name, e.verb), func(msg *nats.Msg) { p.receive(i, msg) })
		if err == nil {
			t.subscriptions = append(t.subscriptions, sub)
			err = sub.SetPendingLimits(e.pending, pendingBytes)
		}
		if err != nil {
			p.Drop()
			return err
		}
	}
	return nil
}

// openInbox sets the inbox to the loop's present. The caller holds mu.
func (p *plant) openInbox(restarted bool) {
	var last *wire.Sample
	if len(p.payload) > 0 {
		last = &p.last
	}
	p.refuseAll(p.inbox.open(last, restarted), "the controller was reset before this measurement was solved")
	p.inbox.update(func(r *wire.Summary) { r.Seq, r.Token, r.Mode = p.seq, p.token, p.mode() })
}

func (p *plant) mode() string {
	if p.loop.Manual() {
		return wire.Manual
	}
	return wire.Automatic
}

// Drop stops serving the plant. It returns when the step under way is done.
func (p *plant) Drop() {
	t := p.tenure
	if t == nil {
		return
	}
	p.tenure = nil
	unsubscribe(t.subscriptions)
	close(t.stop)
	<-t.done
	p.mu.Lock()
	defer p.mu.Unlock()
	p.held = false
	p.refuseAll(p.inbox.close(), notHeld)
}

const notHeld = "this process is not in charge of the plant now; send the next message as usual"

func (p *plant) refuseAll(replies []string, why string) {
	for _, reply := range replies {
		p.refuse(reply, wire.Refuse(wire.Unavailable, "%s", why))
	}
}

// refuse counts a refusal, and answers it if the sender asked for an answer.
func (p *plant) refuse(reply string, err error) {
	refusal := wire.AsRefusal(err)
	p.inbox.update(func(r *wire.Summary) {
		r.Counts.Refused[refusal.Reason]++
		r.LastRefusal = refusal.Message
	})
	if reply != "" {
		_ = p.service.nc.Publish(reply, refusal.JSON()) // with the link down, the sender times out
	}
}

// receive handles a message to one of the endpoints.
func (p *plant) receive(endpoint int, msg *nats.Msg) {
	// A process that has lost its lease says nothing, or its reply could beat the new holder's.
	if !p.service.leased() {
		return
	}
	began := time.Now()
	err := endpoints[endpoint].handle(p, msg)
	p.usage[endpoint].add(time.Since(began), err)
	if err != nil {
		p.refuse(msg.Reply, err)
	}
}

func (p *plant) measurement(msg *nats.Msg) error {
	return p.inbox.put(msg, p.service.nc.Stats().Reconnects)
}

func (p *plant) work(t *tenure) {
	defer close(t.done)
	for {
		select {
		case <-p.inbox.ready:
			p.serve()
		case <-t.stop:
			p.serve()
			return
		}
	}
}

// serve empties the inbox: it filters what it can, and acts on the newest measurement.
func (p *plant) serve() {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := &p.batch
	p.inbox.take(b)
	if b.restart {
		p.restart()
	}
	if b.count == 0 {
		if b.repeats > 0 && len(p.payload) > 0 {
			p.publish(b)
		}
		return
	}
	dropped := p.observe(b)
	newest := b.sample(b.count - 1)
	m := measurement(newest)
	if p.settings.Deadline > 0 {
		m.Deadline = b.arrived.Add(p.settings.Deadline)
	}
	began := time.Now()
	action, err := p.loop.Step(m)
	took := time.Since(began)
	if errors.Is(err, mpc.ErrRefused) {
		p.refuseStep(b, action, err)
		return
	}
	p.seq++
	p.edition.Add(1)
	fault := action.Fault.String()
	if fault == "" && err != nil { // no one equation is to blame, as when the estimator overflows
		fault = strings.ReplaceAll(err.Error(), mpc.ErrFailed.Error()+": ", "")
	}
	p.encode(action, fault)
	p.inbox.acted(action, fault, p.seq, took, b.count-1, dropped)
	p.publish(b)
	p.service.latency.Observe(time.Since(b.arrived).Seconds())

	p.last.CopyFrom(newest)
	p.tracer.add(p.loop, newest, action.Inputs, took)
	if p.recorder != nil {
		p.recorder.Add(newest, action.Inputs)
	}
}

// observe gives the filter the overtaken measurements for as long as that does
// not hold up the newest. It returns how many were left over.
func (p *plant) observe(b *batch) (dropped int) {
	if b.count == 1 {
		return 0
	}
	budget := catchUp
	if p.settings.Deadline > 0 {
		budget = min(budget, p.settings.Deadline/2)
	}
	began := time.Now()
	for i := range b.count - 1 {
		s := b.sample(i)
		if time.Since(began) > budget || p.loop.Observe(measurement(s)) != nil {
			dropped++
		}
		if p.recorder != nil {
			p.recorder.Add(s, p.loop.Inputs())
		}
	}
	return dropped
}

func measurement(s *wire.Sample) mpc.Measurement {
	m := mpc.Measurement{T: s.T, Values: s.Values, Present: s.Present}
	if len(s.Applied) > 0 {
		m.Applied = s.Applied
	}
	return m
}

// refuseStep answers a measurement that passed the inbox's checks but not the loop's.
func (p *plant) refuseStep(b *batch, action mpc.Action, err error) {
	if fault := action.Fault.String(); fault != "" {
		err = fmt.Errorf("%w: %s", err, fault)
	}
	p.inbox.withdraw(b.sample(b.count-1), &p.last, len(p.payload) > 0)
	if len(b.replies) == 0 {
		p.refuse("", err)
	}
	for _, reply := range b.replies {
		p.refuse(reply, err)
	}
}

// restart forgets the clock, the estimate and the plan. The caller holds mu.
func (p *plant) restart() {
	p.loop.Restart()
	p.payload = p.payload[:0]
	p.tracer.history.Clear()
}

func (p *plant) encode(action mpc.Action, fault string) {
	control := &p.config.Control
	message := wire.Action{
		T: action.T, Dt: control.Dt, Seq: p.seq, Token: p.token,
		Status: action.Status.String(), Fault: fault, Inputs: action.Inputs,
	}
	// An operator's input holds as long as a plan would. That of a failed step holds for one step.
	steps := 1
	if plan := p.loop.Controller().Plan().Inputs; action.Status == mpc.Manual {
		steps += p.settings.Lookahead
	} else if action.Status != mpc.Failed && len(plan) > 0 {
		message.Next = plan[1:min(len(plan), 1+p.settings.Lookahead)]
		steps += len(message.Next)
	}
	message.Expires = min(action.T+control.Delay+float64(steps)*control.Dt, math.MaxFloat64)
	p.payload = p.encoder.Append(p.payload[:0], &message)
}

// publish sends the last action, unless the lease has run out or the link has
// broken since the measurement came: the plant has moved on by then.
func (p *plant) publish(b *batch) {
	nc := p.service.nc
	if !p.service.leased() || nc.Stats().Reconnects != b.link || nc.Publish(p.actions, p.payload) != nil {
		p.inbox.update(func(r *wire.Summary) { r.Counts.Unsent++ })
		return
	}
	for _, reply := range b.replies {
		_ = nc.Publish(reply, p.payload) // with the link down, the sender times out
	}
}
