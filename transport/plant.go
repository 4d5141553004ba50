package transport

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/lease"
	"github.com/proxmpc/proxmpc/internal/service/ledger"
	"github.com/proxmpc/proxmpc/internal/service/record"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/problem"
)

// The client library's own queue loses the newest messages when it is full,
// so it is roomy, although the callback empties it about as fast as it fills.
const pendingMessages, pendingBytes = 1 << 18, 32 << 20

// plant is one control loop on the bus. The subscription's callback decodes a
// measurement and leaves it in the inbox; a goroutine of its own does the steps.
type plant struct {
	service *Service
	name    string
	key     string // its name among the leases
	actions string // the subject

	inbox    inbox
	usage    []usage       // by endpoint
	edition  atomic.Uint64 // counts the changes that a checkpoint would hold
	tenure   *tenure       // nil while the plant is not held; only Take and Drop touch it
	shadow   *shadow       // nil unless the service is one
	recorder *record.Recorder

	tally     devices.Tally
	wiring    sync.Mutex         // held while the rig changes; taken before mu
	abandoned *devices.Commander // of the tenure that the service's stop ended

	mu sync.Mutex // held for a step; taken before the inbox's
	*setup
	held      bool
	token     uint64
	seq       uint64
	last      wire.Sample // the last one solved
	heard     time.Time   // when that came; zero if it is from a checkpoint that does not say
	payload   []byte      // its action; empty if there is none
	resumed   bool        // no measurement has come since a checkpoint of unknown age
	ledger    ledger.Ledger
	rig       *rig              // nil while the plant is not held
	bound     map[string]string // a digest of each bound setting's last request
	foreseen  []model.Variable  // what has a forecast
	batch     batch
	answering []string // the reply subjects that wait for the next action
}

// tenure is one stretch of holding a plant.
type tenure struct {
	subscriptions []*nats.Subscription
	stop, done    chan struct{}
}

func newPlant(s *Service, description *problem.Problem, config Config) (*plant, error) {
	setup, err := newSetup(description, config.Shadow)
	if err != nil {
		return nil, err
	}
	if err := s.checkDevices(description); err != nil {
		return nil, err
	}
	name := description.Name
	p := &plant{service: s, name: name, key: name, actions: subject(name, "action"), setup: setup, usage: make([]usage, len(endpoints))}
	if config.Shadow {
		p.shadow, p.actions = new(shadow), subject(name, "shadow")
		if !config.OwnServer { // it must not take the plant from a process that really controls it
			p.key += ".shadow"
		}
	}
	p.bound = map[string]string{}
	p.warnOfDevices()
	p.inbox.init(name, config.Shadow)
	p.inbox.fit(setup, nil)
	return p, nil
}

// Take starts serving the plant.
func (p *plant) Take() error {
	p.mu.Lock()
	p.held = true
	p.openInbox()
	p.mu.Unlock()

	t := &tenure{stop: make(chan struct{}), done: make(chan struct{})}
	p.tenure = t
	go p.work(t)
	listen := func(verb string, pending int, handle nats.MsgHandler) error {
		sub, err := p.service.nc.Subscribe(subject(p.name, verb), handle)
		if err == nil {
			t.subscriptions = append(t.subscriptions, sub)
			err = sub.SetPendingLimits(pending, pendingBytes)
		}
		if err != nil {
			p.Drop()
		}
		return err
	}
	for i, e := range endpoints {
		if err := listen(e.verb, e.pending, func(msg *nats.Msg) { p.receive(i, msg) }); err != nil {
			return err
		}
	}
	if p.shadow != nil {
		if err := listen("action", pendingMessages, p.shadow.overhear); err != nil {
			return err
		}
	}
	err := p.attach()
	if err != nil {
		p.Drop()
	}
	return err
}

// openInbox sets the inbox to the loop's present. The caller holds mu.
func (p *plant) openInbox() {
	p.refuseAll(p.inbox.open(p.solved()), "the controller was reset before this measurement was solved")
	p.noteSettings()
}

// solved returns the measurement that the last action answers, or nil. The caller holds mu.
func (p *plant) solved() *wire.Sample {
	if len(p.payload) == 0 {
		return nil
	}
	return &p.last
}

// Drop stops serving the plant. It returns when the step under way is done.
func (p *plant) Drop() {
	t := p.tenure
	if t == nil {
		return
	}
	p.tenure = nil
	unsubscribe(t.subscriptions)
	p.detach()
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
	e := &endpoints[endpoint]
	if !p.service.mayReplyTo(msg.Reply) {
		p.refuse("", wire.Refuse(wire.Reply, "no reply was sent to %.100q, which is not a subject for replies", msg.Reply))
		msg.Reply = ""
	} else if p.shadow != nil && p.shadow.mute(e.verb) {
		msg.Reply = ""
	}
	began := time.Now()
	err := e.handle(p, msg)
	p.usage[endpoint].add(time.Since(began), err)
	if err != nil {
		p.refuse(msg.Reply, err)
	}
}

// mayReplyTo reports whether a reply may go to a subject. A reply is published
// with the service's rights, so the sender must not aim it at a plant or its
// actuators, at the fleet or at the server's own subjects.
func (s *Service) mayReplyTo(subject string) bool {
	_, commanded := s.commanded.Load(subject)
	return !commanded && !isReserved(subject)
}

func isReserved(subject string) bool {
	if strings.HasPrefix(subject, "$") || strings.HasPrefix(subject, lease.FleetPrefix) {
		return true
	}
	rest, ours := strings.CutPrefix(subject, "mpc.")
	_, verb, _ := strings.Cut(rest, ".")
	switch verb {
	case "measurement", "action", "shadow", "set", "reset", "status":
		return ours
	}
	return false
}

func (p *plant) measurement(msg *nats.Msg) error {
	return p.inbox.put(msg, p.service.link())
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
