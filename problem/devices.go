package problem

import (
	"cmp"
	"strconv"
	"time"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// Device says where a name's messages are, and how they are written.
type Device struct {
	Name string
	// One of these is set: a Topic is MQTT's, and a Subject is NATS's.
	Topic, Subject string
	// Field is the path, with dots, of the value in a JSON payload. Without one, the payload is the value.
	Field string
	// Stamp is the path of a time or a counter. A message that repeats the last one's is a replay.
	Stamp string
	// The model's value is Scale times the payload's number, plus Offset. A Scale of 0 means 1.
	Scale, Offset float64
	Words         []Word
}

// Word is a payload that stands for a value of the model.
type Word struct {
	Value float64
	Text  string
}

// Sensor is a device that gives a measured value or an outside signal.
type Sensor struct {
	Device
	// A reading outside [Min, Max] counts as missing. Two zeros leave that to the loop's configuration.
	Min, Max float64
	// Timeout, unless it is 0, is the sensor's MaxAge on the wall clock.
	Timeout time.Duration
}

// Actuator is a device that takes an input.
type Actuator struct {
	Device
	Feedback *Device // where it reports what it really does, or nil
}

// ModeSwitch is a device that sets the mode. Its three words choose automatic mode,
// manual mode with the last inputs, and manual mode with the safe ones.
type ModeSwitch struct {
	Device
	Automatic, Manual, Safe string
}

// devices reads the keys of the service section that bind names to devices.
func (r *reader) devices(s *section, service *Service) {
	r.eachDevice(s, "sensors", "Sensors", []model.Kind{model.State, model.Signal, model.Param}, func(entry *section, d Device) {
		sensor := Sensor{Device: r.conversion(entry, d), Timeout: r.seconds(entry.get("timeout"))}
		sensor.Stamp = r.text(entry.get("stamp"))
		sensor.Min, sensor.Max = r.valid(entry.get("valid"))
		service.Sensors = append(service.Sensors, sensor)
	})
	r.eachDevice(s, "actuators", "Actuators", []model.Kind{model.Input}, func(entry *section, d Device) {
		actuator := Actuator{Device: r.conversion(entry, d)}
		if n := entry.get("feedback"); n != nil {
			feedback := r.section(n, "the feedback of "+quote(d.Name))
			actuator.Feedback = new(r.conversion(feedback, r.address(feedback, actuator.Device)))
			feedback.done()
		}
		service.Actuators = append(service.Actuators, actuator)
	})
	r.eachDevice(s, "targets", "Targets", []model.Kind{model.State, model.Input, model.Signal}, func(entry *section, d Device) {
		service.Targets = append(service.Targets, r.conversion(entry, d))
	})
	r.eachDevice(s, "forecasts", "Forecasts", []model.Kind{model.State, model.Input, model.Signal, model.Param}, func(_ *section, d Device) {
		service.Forecasts = append(service.Forecasts, d)
	})
	if n := r.mark(devicesPackage, "Mode", 0, s.get("mode")); n != nil {
		entry := r.section(n, "the device of the mode")
		service.Mode = &ModeSwitch{
			Device:    r.address(entry, Device{Name: "mode"}),
			Automatic: cmp.Or(r.text(entry.get("automatic")), "automatic"),
			Manual:    cmp.Or(r.text(entry.get("manual")), "manual"),
			Safe:      cmp.Or(r.text(entry.get("safe")), "off"),
		}
		entry.done()
	}
}

// eachDevice reads the address of each entry under a key, and has read take the rest.
func (r *reader) eachDevice(s *section, key, field string, kinds []model.Kind, read func(*section, Device)) {
	r.mark(devicesPackage, field, -1, s.get(key))
	for i, p := range r.pairs(s.get(key)) {
		r.variable(r.mark(devicesPackage, field, i, p.Key), kinds...)
		entry := r.section(p.Value, "the device of "+quote(p.Key.Text))
		read(entry, r.address(entry, Device{Name: p.Key.Text}))
		entry.done()
	}
}

// address reads where a device is. What the entry leaves out of its payload's form stays as in d.
func (r *reader) address(entry *section, d Device) Device {
	d.Topic, d.Subject = r.text(entry.get("topic")), r.text(entry.get("subject"))
	if n := entry.get("field"); n != nil && n.Kind == yamltree.Null {
		d.Field = ""
	} else if n != nil {
		d.Field = r.text(n)
	}
	return d
}

// conversion reads how a device's payloads stand for values.
func (r *reader) conversion(entry *section, d Device) Device {
	d.Scale = r.bounded(entry.get("scale"), d.Scale, "a number other than 0", func(v float64) bool { return v != 0 })
	d.Offset = r.number(entry.get("offset"), d.Offset)
	if n := entry.get("words"); n != nil {
		d.Words = nil
		for _, p := range r.pairs(n) {
			value, err := strconv.ParseFloat(p.Key.Text, 64)
			if err != nil || !float.Finite(value) {
				r.errorf(p.Key, "each of `words` is a number with its word, as in `{0: \"OFF\", 1: \"ON\"}`, but %s is not a number", quote(p.Key.Text))
			}
			d.Words = append(d.Words, Word{value, r.text(p.Value)})
		}
	}
	return d
}

// checkDevices puts the faults of the devices at their places, unless they may follow from an earlier error.
func (r *reader) checkDevices() {
	if r.errs == nil {
		for _, err := range leaves(r.Service.Validate(r.Loop)) {
			r.errs = append(r.errs, r.located(err))
		}
	}
}
