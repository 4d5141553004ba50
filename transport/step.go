package transport

import (
	"errors"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
)

// catchUp is the most time that overtaken measurements may delay the newest.
const catchUp = 10 * time.Millisecond

func (p *plant) serve() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drain()
}

// drain empties the inbox: it filters what it can, and acts on the newest measurement.
func (p *plant) drain() {
	b := &p.batch
	p.inbox.take(b)
	if b.count == 0 && !b.repeated {
		return
	}
	p.answering = append(p.answering[:0], b.replies...)
	if b.count > 0 && p.step(b) || b.repeated && len(p.payload) > 0 {
		p.publish(b.link, p.answering)
		p.service.latency.Observe(time.Since(b.arrived).Seconds())
	} else {
		p.refuseAll(p.answering, "the measurement that this one repeats was refused")
	}
}

// step takes in a batch's measurements, and reports whether there is a new action.
func (p *plant) step(b *batch) bool {
	observed, skipped, dropped := p.observe(b)
	newest := b.item(b.count - 1)
	m := p.admit(&newest.Sample)
	m.Deadline = p.deadline(b.arrived)
	began := time.Now()
	action, err := p.loop.Step(m)
	if errors.Is(err, mpc.ErrRefused) {
		before := p.solved()
		if observed != nil {
			before = &observed.Sample
		}
		p.inbox.withdraw(&newest.Sample, before) // first, since a repeat may follow the refusal at once
		p.refuseItem(newest, action.Fault, err)
		if newest = observed; newest == nil {
			return false
		}
		skipped--
		action, err = p.loop.Replan(m.Deadline)
	} else {
		p.answering = append(p.answering, newest.replies...)
	}
	took := time.Since(began)
	if len(p.payload) > 0 && newest.T < p.last.T {
		p.tracer.history.Rewind(newest.T)
	}
	p.last.CopyFrom(&newest.Sample)
	p.heard, p.resumed = newest.arrived, false
	p.issue(action, err, took)
	p.inbox.stepped(newest, skipped, dropped)
	p.tracer.add(p.loop, &p.last, action.Inputs, took)
	return true
}

// observe gives the filter the overtaken measurements for as long as that does
// not hold up the newest. It returns the last that it took in, how many were
// not refused, and how many of those were left over.
func (p *plant) observe(b *batch) (last *item, skipped, dropped int) {
	if b.count == 1 {
		return nil, 0, 0
	}
	budget := catchUp
	if p.settings.Deadline > 0 {
		budget = min(budget, p.settings.Deadline/2)
	}
	began := time.Now()
	for i := range b.count - 1 {
		it := b.item(i)
		m := p.admit(&it.Sample)
		if time.Since(began) > budget {
			dropped++
		} else if err := p.loop.Observe(m); errors.Is(err, mpc.ErrRefused) {
			p.refuseItem(it, mpc.Fault{}, err)
			continue
		} else {
			last = it
		}
		skipped++
		p.answering = append(p.answering, it.replies...)
		// One that was dropped has not had its time judged.
		if now, _ := p.loop.Time(); it == last || now < it.T && it.T < b.item(i+1).T {
			p.record(&it.Sample, it.arrived, p.loop.Inputs(), "skipped")
		}
	}
	return last, skipped, dropped
}

// admit turns a sample into the loop's measurement.
func (p *plant) admit(s *wire.Sample) mpc.Measurement {
	m := mpc.Measurement{T: s.T, Values: s.Values, Present: s.Present}
	if len(s.Applied) > 0 {
		m.Applied = s.Applied
	} else if p.rig != nil && len(p.settings.Actuators) > 0 && len(p.settings.Sensors) == 0 {
		m.Applied = p.appliedBy(s.T, p.rig.readings.Held())
	} else if p.shadow != nil {
		m.Applied = p.shadow.applied(p.setup, s.T)
	}
	return m
}

func (p *plant) deadline(from time.Time) (deadline time.Time) {
	if p.settings.Deadline > 0 {
		deadline = from.Add(p.settings.Deadline)
	}
	return deadline
}

// refuseItem answers a measurement that passed the inbox's checks but not the loop's.
func (p *plant) refuseItem(it *item, fault mpc.Fault, err error) {
	now, _ := p.loop.Time()
	switch {
	case errors.Is(err, mpc.ErrPast):
		err = wire.Refuse(wire.Past,
			"t = %v is before the last measurement, at t = %v; if the plant's clock has restarted, go on sending, or send a reset", it.T, now)
	case errors.Is(err, mpc.ErrJump):
		err = wire.Refuse(wire.Jump,
			"t = %v is more than %v after the last measurement, at t = %v; a second measurement just after it confirms the jump", it.T, p.config.MaxJump, now)
	case fault.Cause == mpc.BadMeasurement:
		err = wire.Refuse(wire.Missing, `"values" lacks the state %q; with no estimator, every state must be measured`, fault.Name)
	}
	p.inbox.update(func(r *wire.Summary) { r.Counts.Measurements-- })
	if len(it.replies) == 0 {
		p.refuse("", err)
	}
	for _, reply := range it.replies {
		p.refuse(reply, err)
	}
}

// issue makes an action of the loop the plant's last, ready to be published.
func (p *plant) issue(action mpc.Action, err error, took time.Duration) {
	p.seq++
	p.edition.Add(1)
	message := wire.Action{
		T: action.T, Dt: p.config.Control.Dt, Seq: p.seq, Token: p.token,
		Status: action.Status.String(), Fault: action.Fault.String(), Safe: action.Safe, Inputs: action.Inputs,
	}
	if message.Fault == "" && err != nil { // no one equation is to blame, as when the estimator overflows
		message.Fault = strings.TrimPrefix(err.Error(), mpc.ErrFailed.Error()+": ")
	}
	message.Next, message.Expires = p.loop.Next()
	p.payload = p.encoder.Append(p.payload[:0], &message)
	p.command(action.Inputs)
	p.inbox.acted(&message, p.loop.Health(), took)
	p.noteForecasts()
	p.record(&p.last, p.heard, action.Inputs, message.Status)
}

// revise answers the last measurement anew, after a change that its action may
// not obey. The caller holds mu.
func (p *plant) revise() {
	if len(p.payload) == 0 {
		return
	}
	link, began := p.service.link(), time.Now()
	action, err := p.loop.Replan(p.deadline(began))
	if !p.held || errors.Is(err, mpc.ErrRefused) {
		p.forgetAction()
		return
	}
	p.issue(action, err, time.Since(began))
	p.publish(link, nil)
	p.tracer.amend(action.Inputs)
}

// forgetAction sees to it that a repeat of the last measurement is solved anew.
func (p *plant) forgetAction() {
	p.payload = p.payload[:0]
	p.inbox.withdraw(&p.last, nil)
}

// publish sends the last action, unless the lease has run out or the link has
// broken since its cause came: the plant has moved on by then.
func (p *plant) publish(link uint64, replies []string) {
	nc := p.service.nc
	if !p.service.leased() || p.service.link() != link || nc.Publish(p.actions, p.payload) != nil {
		p.inbox.update(func(r *wire.Summary) { r.Counts.Unsent++ })
		return
	}
	for _, reply := range replies {
		_ = nc.Publish(reply, p.payload) // with the link down, the sender times out
	}
}
