package problem

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

const (
	devicesPackage = "problem"
	maxAddress     = 1024 // bytes of a topic or a subject
)

// Validate checks the devices against the loop that they serve. The error joins a
// [*model.ConfigError] for each fault.
func (s *Service) Validate(loop *mpc.LoopConfig) error {
	if loop == nil || loop.Control.Model == nil {
		return errors.New("problem: devices need a loop with a model")
	}
	c := deviceCheck{loop: loop}
	c.sensors(s.Sensors)
	c.actuators(s.Actuators)
	for i, d := range s.Targets {
		c.note("Targets", i, &d, false, c.targeted(d.Name))
	}
	for i, d := range s.Forecasts {
		var err error
		if !slices.ContainsFunc(loop.Control.Outside, func(o mpc.Outside) bool { return o.Name == d.Name }) && c.targeted(d.Name) != nil {
			err = errors.New("only an outside signal, or what has a cost, takes a forecast")
		}
		c.note("Forecasts", i, &d, false, err)
	}
	if m := s.Mode; m != nil {
		var err error
		if strings.EqualFold(m.Automatic, m.Manual) || strings.EqualFold(m.Automatic, m.Safe) || strings.EqualFold(m.Manual, m.Safe) {
			err = errors.New("each mode needs a word of its own")
		}
		c.note("Mode", 0, &m.Device, false, err)
	}
	return errors.Join(c.faults...)
}

type deviceCheck struct {
	loop   *mpc.LoopConfig
	faults []error
}

func (c *deviceCheck) fail(field string, index int, format string, args ...any) {
	c.faults = append(c.faults, &model.ConfigError{Package: devicesPackage, Field: field, Index: index, Message: fmt.Sprintf(format, args...)})
}

// note records the fault that the caller found in a device, or else one of its own.
func (c *deviceCheck) note(field string, index int, d *Device, commanded bool, err error) {
	if err == nil {
		err = d.check(commanded)
	}
	if err != nil {
		c.fail(field, index, "the device of %s: %v", quote(d.Name), err)
	}
}

func (c *deviceCheck) targeted(name string) error {
	if !slices.ContainsFunc(c.loop.Control.Costs, func(cost mpc.Cost) bool { return cost.Name == name }) {
		return errors.New("it needs an entry under `cost` before it can have a target")
	}
	return nil
}

func (c *deviceCheck) sensors(sensors []Sensor) {
	channels := c.loop.Channels()
	for i, s := range sensors {
		var err error
		switch {
		case !slices.Contains(channels, s.Name):
			err = errors.New("the controller does not read it; list it under `measured` in `estimation`, or under `outside` in `control`")
		case slices.ContainsFunc(sensors[:i], func(other Sensor) bool { return other.Name == s.Name }):
			err = errors.New("it is listed twice")
		case s.Timeout < 0:
			err = errors.New("its timeout is negative")
		}
		c.note("Sensors", i, &s.Device, false, err)
	}
	if len(sensors) == 0 || c.faults != nil {
		return
	}
	for _, name := range channels[:len(channels)-len(c.loop.Control.Outside)] {
		if !slices.ContainsFunc(sensors, func(s Sensor) bool { return s.Name == name }) {
			c.fail("Sensors", -1, "there is no device for %s; add one, or list only what has one under `measured` in `estimation`", quote(name))
			return
		}
	}
}

func (c *deviceCheck) actuators(actuators []Actuator) {
	for i, a := range actuators {
		var err error
		clashes := func(b Actuator) bool {
			return b.Name == a.Name || b.Topic == a.Topic && b.Subject == a.Subject && (b.Field == a.Field || b.Field == "" || a.Field == "")
		}
		switch k := slices.IndexFunc(actuators[:i], clashes); {
		case !slices.Contains(c.loop.Control.Model.Inputs(), a.Name):
			err = errors.New("it is not an input")
		case k >= 0:
			err = fmt.Errorf("its commands could not be told from those of %s", quote(actuators[k].Name))
		case a.Feedback != nil:
			if err = a.Feedback.check(false); err != nil {
				err = fmt.Errorf("in its `feedback`, %w", err)
			}
		}
		c.note("Actuators", i, &a.Device, true, err)
	}
}

// check finds a fault of a device that is read or, if commanded, sent to.
func (d *Device) check(commanded bool) error {
	address := d.Topic + d.Subject
	switch {
	case (d.Topic == "") == (d.Subject == ""):
		return errors.New("give either a `topic`, for MQTT, or a `subject`, for NATS")
	case len(address) > maxAddress || !utf8.ValidString(address) || strings.ContainsFunc(address, unicode.IsControl):
		return fmt.Errorf("its address must be text of at most %d bytes, with no control characters", maxAddress)
	case d.Field != "" && slices.Contains(strings.Split(d.Field, "."), ""):
		return fmt.Errorf("the `field` %s must be names with one dot between them", quote(d.Field))
	case !float.AllFinite(d.Scale, d.Offset):
		return errors.New("its scale and offset must be finite")
	}
	for i, w := range d.Words {
		same := func(v Word) bool { return v.Value == w.Value || strings.EqualFold(v.Text, w.Text) }
		if w.Text == "" || !float.Finite(w.Value) || slices.ContainsFunc(d.Words[:i], same) {
			return errors.New("each of its `words` needs a number and a text of its own")
		}
	}
	levels, one, rest := strings.Split(d.Topic, "/"), "+", "#"
	if d.Subject != "" {
		levels, one, rest = strings.Split(d.Subject, "."), "*", ">"
		if slices.Contains(levels, "") || strings.ContainsFunc(d.Subject, unicode.IsSpace) {
			return fmt.Errorf("the `subject` %s must be words with one dot between them, and no spaces", quote(d.Subject))
		}
	}
	for i, level := range levels {
		switch {
		case !strings.ContainsAny(level, one+rest):
		case commanded:
			return fmt.Errorf("%s has a wildcard, and a command goes to one device", quote(address))
		case level != one && (level != rest || i < len(levels)-1):
			return fmt.Errorf("in %s, `%s` must be a whole level, and `%s` the whole last one", quote(address), one, rest)
		}
	}
	if commanded && strings.HasPrefix(address, "$") || strings.HasPrefix(d.Topic, "$share/") {
		return fmt.Errorf("%s is the server's own", quote(address))
	}
	return nil
}
