package problem

import (
	"strings"
	"testing"
	"time"
)

const wired = sound + `service:
  sensors:
    V: {topic: tele/+/SENSOR, field: a.b, stamp: Time, valid: [0, 9], timeout: 30}
    W: {subject: plant.w, scale: 0.5, offset: 1}
  actuators:
    u: {topic: relay/set, field: state, words: {0: OFF, 0.5: ON}, feedback: {topic: relay}}
  targets: {V: {topic: goal}}
  mode: {topic: mode, automatic: heat}
  forecasts: {V: {topic: goals}}
`

func TestDevicesReachTheirConfig(t *testing.T) {
	s, words := mustParse(t, wired).Service, []Word{{0, "OFF"}, {0.5, "ON"}}
	equal(t, "sensors", s.Sensors, []Sensor{
		{Device{Name: "V", Topic: "tele/+/SENSOR", Field: "a.b", Stamp: "Time"}, 0, 9, 30 * time.Second},
		{Device: Device{Name: "W", Subject: "plant.w", Scale: 0.5, Offset: 1}},
	})
	equal(t, "the actuator", s.Actuators[0].Device, Device{Name: "u", Topic: "relay/set", Field: "state", Words: words})
	equal(t, "its feedback", *s.Actuators[0].Feedback, Device{Name: "u", Topic: "relay", Field: "state", Words: words})
	equal(t, "the mode", *s.Mode, ModeSwitch{Device{Name: "mode", Topic: "mode"}, "heat", "manual", "off"})
}

func TestFaultyDevicesAreRefusedAtTheirLine(t *testing.T) {
	first := strings.Count(sound, "\n") + 1
	for _, c := range []struct {
		old, new, want string
		line           int
	}{
		{"relay/set", "relay/+/set", "has a wildcard", 5},
		{"topic: relay/set", `subject: "relay.>"`, "has a wildcard", 5},
		{"relay/set", "$SYS/set", "the server's own", 5},
		{"tele/+/SENSOR", "tele/a+/SENSOR", "a whole level", 2},
		{"{topic: relay}", "{}", "in its `feedback`, give either", 5},
		{"subject: plant.w", "subject: plant.w, topic: w", "give either", 3},
		{"plant.w", "plant..w", "one dot between", 3},
		{"goal", strings.Repeat("a", 2000), "at most 1024 bytes", 6},
		{"goal", `"a\nb"`, "control characters", 6},
		{"a.b", "a.", "one dot between", 2},
		{"scale: 0.5", "scale: 0", "other than 0", 3},
		{"0: OFF, 0.5: ON", "OFF: 0", "is not a number", 5},
		{"0.5: ON", "0.5: off", "a text of its own", 5},
		{"    W: {subject", "    drive: {subject", "does not read it", 3},
		{"    W: {subject: plant.w, scale: 0.5, offset: 1}\n", "", "no device for `W`", 2},
		{"    u: {topic", "    V: {topic", "an input is needed", 5},
		{"{V: {topic: goal}}", "{W: {topic: goal}}", "under `cost`", 6},
		{"automatic: heat", "automatic: manual", "a word of its own", 7},
		{"timeout", "timeuot", "`timeout`", 2},
	} {
		errs := errorsOf(strings.Replace(wired, c.old, c.new, 1))
		if len(errs) == 0 || !strings.Contains(errs[0].Message, c.want) || errs[0].Line != first+c.line {
			t.Errorf("with %.40q: got %.300v, want %q at line %d", c.new, errs, c.want, first+c.line)
		}
	}
}
