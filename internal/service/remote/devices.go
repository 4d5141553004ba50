package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/problem"
)

// The sensors speak this share of a period before the service's step, so that their readings are fresh at it.
const lead = 16

// Devices is a simulated plant behind the sensors and actuators that its file lists.
// Like real ones, they know nothing of the service: an actuator holds its last command for ever.
type Devices struct {
	*body
	bus     devices.Bus
	clock   devices.Clock
	cancels []func()

	mu        sync.Mutex
	commands  []float64 // by input
	commanded time.Time
	unread    error // why the last command could not be read
}

// HasSubjects reports whether a sensor or an actuator is on NATS.
func HasSubjects(s *problem.Service) bool {
	return slices.ContainsFunc(s.Sensors, func(s problem.Sensor) bool { return s.Subject != "" }) ||
		slices.ContainsFunc(s.Actuators, func(a problem.Actuator) bool {
			return a.Subject != "" || a.Feedback != nil && a.Feedback.Subject != ""
		})
}

// NewDevices starts the actuators listening, at the safe inputs.
func NewDevices(bus devices.Bus, p *problem.Problem) (*Devices, error) {
	b, err := newBody(p)
	if err != nil {
		return nil, err
	}
	d := &Devices{body: b, bus: bus, clock: devices.Clock{Period: b.Period(1), Dt: p.Loop.Control.Dt}, commands: slices.Clone(b.inputs)}
	if len(p.Service.Actuators) == 0 {
		return nil, errors.New("the file lists `sensors` but no `actuators`, so no command could reach the simulated plant")
	}
	for _, s := range p.Service.Sensors {
		if err := bus.Reaches(&s.Device); err != nil {
			return nil, err
		}
	}
	for _, a := range p.Service.Actuators {
		cancel, err := bus.Subscribe(&a.Device, func(m devices.Message) { d.obey(&a, m.Payload) })
		if err != nil {
			d.Close()
			return nil, err
		}
		d.cancels = append(d.cancels, cancel)
	}
	return d, nil
}

// Close stops the actuators listening.
func (d *Devices) Close() {
	for _, cancel := range d.cancels {
		cancel()
	}
}

func (d *Devices) obey(a *problem.Actuator, payload []byte) {
	value, err := devices.Decode(&a.Device, payload)
	// Where several actuators share an address, each hears the others' commands.
	shared := slices.ContainsFunc(d.problem.Service.Actuators, func(b problem.Actuator) bool {
		return b.Name != a.Name && devices.Address(&b.Device) == devices.Address(&a.Device)
	})
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil {
		d.commands[slices.Index(d.names, a.Name)], d.commanded, d.unread = value, time.Now(), nil
	} else if !shared {
		d.unread = fmt.Errorf("%s: %w", devices.Address(&a.Device), err)
	}
}

// Run takes a step in each period of the service's clock, until ctx ends or, if steps
// is not 0, it has taken so many. It tells of them on w, a line every so often.
func (d *Devices) Run(ctx context.Context, steps int, w io.Writer, every time.Duration) error {
	period := d.clock.Period
	due := d.clock.Last(time.Now())
	d.sim.StartAt(d.clock.At(due))
	var told time.Time
	for k := 0; ; k++ {
		d.speak()
		if last := k == steps && steps > 0; last || time.Since(told) >= every {
			told = time.Now()
			if fmt.Fprintln(w, d.line()); last {
				return nil
			}
		}
		due = due.Add(period)
		// The actuators report once the step's command has had the time to come.
		for i, at := range []time.Time{due.Add(period/4 - period), due.Add(-period / lead)} {
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(time.Until(at)):
			}
			d.mu.Lock()
			copy(d.inputs, d.commands)
			d.mu.Unlock()
			if i == 0 {
				d.report()
			}
		}
		if err := d.sim.Advance(d.inputs); err != nil {
			return err
		}
	}
}

// speak publishes what the sensors show, unless the simulation loses it.
func (d *Devices) speak() {
	sensed, arrived := d.sim.Measure()
	if !arrived {
		return
	}
	var out outbox
	for _, s := range d.problem.Service.Sensors {
		out.add(s.Device, sensed.Values[slices.Index(d.channels, s.Name)])
		if s.Stamp != "" {
			out.add(problem.Device{Topic: s.Topic, Subject: s.Subject, Field: s.Stamp}, float64(time.Now().UnixMilli()%1e11))
		}
	}
	out.send(d.bus)
}

func (d *Devices) report() {
	var out outbox
	for _, a := range d.problem.Service.Actuators {
		if a.Feedback != nil {
			out.add(*a.Feedback, d.inputs[slices.Index(d.names, a.Name)])
		}
	}
	out.send(d.bus)
}

func (d *Devices) line() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	line := time.Now().Format(time.TimeOnly) + d.values()
	switch age := time.Since(d.commanded); {
	case d.unread != nil:
		return line + "  cannot read a command on " + d.unread.Error()
	case d.commanded.IsZero():
		return line + "  no command yet"
	case age > 2*d.clock.Period:
		return line + fmt.Sprintf("  no command for %v", age.Round(min(d.clock.Period, time.Second)))
	}
	return line + "  commanded"
}

// outbox gathers messages. Values that share an address go in one, as from a device with several sensors.
type outbox []message

type message struct {
	to      problem.Device
	payload []byte
}

func (o *outbox) add(to problem.Device, value float64) {
	payload, _ := devices.Encode(&to, value)
	// A wildcard stands for any name.
	to.Topic = strings.NewReplacer("+", "plant", "#", "plant").Replace(to.Topic)
	to.Subject = strings.NewReplacer("*", "plant", ">", "plant").Replace(to.Subject)
	for i, m := range *o {
		if m.to.Topic == to.Topic && m.to.Subject == to.Subject {
			(*o)[i].payload = merge(m.payload, payload)
			return
		}
	}
	*o = append(*o, message{to, payload})
}

func (o outbox) send(bus devices.Bus) {
	for _, m := range o {
		_ = bus.Publish(&m.to, m.payload) // with the link down, a reading is lost
	}
}

// merge joins two JSON objects, at every depth. Of anything else, it keeps the first.
func merge(a, b json.RawMessage) json.RawMessage {
	var first, second map[string]json.RawMessage
	if json.Unmarshal(a, &first) != nil || json.Unmarshal(b, &second) != nil {
		return a
	}
	for key, value := range second {
		if old, both := first[key]; both {
			value = merge(old, value)
		}
		first[key] = value
	}
	merged, _ := json.Marshal(first) // its parts were just read
	return merged
}
