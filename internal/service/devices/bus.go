package devices

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/problem"
)

// Message is what a device published.
type Message struct {
	Payload []byte
	// Replayed says that it comes from a server's store, and may be of any age.
	Replayed bool
}

// Bus reaches devices at their subjects and topics.
type Bus struct {
	NATS *nats.Conn
	MQTT *MQTT // nil if there is no broker
	// Bridged says that the NATS server has an MQTT listener, so that topics are subjects too.
	Bridged bool
}

// Address returns a device's topic or subject.
func Address(d *problem.Device) string { return cmp.Or(d.Topic, d.Subject) }

// SubjectOf returns a device's subject, or the one that a NATS server gives its topic.
func SubjectOf(d *problem.Device) string {
	if d.Topic == "" {
		return d.Subject
	}
	levels := strings.Split(d.Topic, "/")
	for i, level := range levels {
		levels[i] = cmp.Or(map[string]string{"": "/", "+": "*", "#": ">"}[level], strings.ReplaceAll(level, ".", "//"))
	}
	return strings.Join(levels, ".")
}

// Reaches says why the bus cannot reach a device, or returns nil.
func (b Bus) Reaches(d *problem.Device) error {
	switch {
	case d.Topic == "" || b.MQTT != nil:
		return nil
	case !b.Bridged:
		return fmt.Errorf("the topic %q needs an MQTT broker: join one with --mqtt, or be one with --mqtt-listen", d.Topic)
	case strings.ContainsFunc(d.Topic, unicode.IsSpace) || strings.ContainsAny(d.Topic, "*>"):
		return fmt.Errorf("the embedded MQTT listener takes no space, * or > in a topic, as in %q; rename the device, or join a broker with --mqtt", d.Topic)
	}
	return nil
}

// Subscribe passes a device's messages to handle, one at a time, which must not wait for anything.
func (b Bus) Subscribe(d *problem.Device, handle func(Message)) (cancel func(), err error) {
	if err := b.Reaches(d); err != nil {
		return nil, err
	}
	if d.Topic != "" && b.MQTT != nil {
		return b.MQTT.subscribe(d.Topic, handle), nil
	}
	sub, err := b.NATS.Subscribe(SubjectOf(d), func(msg *nats.Msg) {
		handle(Message{msg.Data, strings.HasPrefix(msg.Reply, "$JS.ACK.")})
	})
	return func() { _ = sub.Unsubscribe() }, err // that fails only on a closed connection
}

var errLinkDown = errors.New("the link is down")

// Publish sends a device a payload now or never. Nothing is retained.
func (b Bus) Publish(d *problem.Device, payload []byte) error {
	if err := b.Reaches(d); err != nil {
		return err
	}
	if d.Topic != "" && b.MQTT != nil {
		return b.MQTT.publish(d.Topic, payload)
	}
	if !b.NATS.IsConnected() {
		return errLinkDown
	}
	return b.NATS.Publish(SubjectOf(d), payload)
}
