package wire

import (
	"slices"
	"strings"
)

// MaxMeasurement is the most bytes that a measurement may have.
const MaxMeasurement = 64 << 10

// Sample is a decoded measurement.
type Sample struct {
	T       float64   `json:"t"`
	Values  []float64 `json:"values"` // by channel; 0 where absent
	Present []bool    `json:"present"`
	Applied []float64 `json:"applied,omitempty"` // by input; empty if the message has none
}

// CopyFrom makes s equal to other, in its own memory.
func (s *Sample) CopyFrom(other *Sample) {
	s.T = other.T
	s.Values = append(s.Values[:0], other.Values...)
	s.Present = append(s.Present[:0], other.Present...)
	s.Applied = append(s.Applied[:0], other.Applied...)
}

// Equal reports whether two samples say the same.
func (s *Sample) Equal(other *Sample) bool {
	return s.T == other.T && slices.Equal(s.Values, other.Values) &&
		slices.Equal(s.Present, other.Present) && slices.Equal(s.Applied, other.Applied)
}

// Schema says what one plant's measurements may hold.
type Schema struct {
	Channels []string
	Required int // the first so many channels must be in every message
	Inputs   []string
	// Other judges a name under "values" that is not a channel. If it returns
	// nil, the value is checked and then passed over.
	Other func(name string) error
}

// Decoder reads one plant's measurements. It is not safe for concurrent use.
type Decoder struct {
	schema           Schema
	channels, inputs map[string]int
	applied          []bool
	others           map[string]bool // the names of this message that were passed over
}

// NewDecoder returns a decoder for the schema.
func NewDecoder(schema Schema) *Decoder {
	return &Decoder{
		schema:   schema,
		channels: positions(schema.Channels),
		inputs:   positions(schema.Inputs),
		applied:  make([]bool, len(schema.Inputs)),
		others:   map[string]bool{},
	}
}

func positions(names []string) map[string]int {
	index := make(map[string]int, len(names))
	for i, name := range names {
		index[name] = i
	}
	return index
}

// Decode reads a measurement into dst, whose memory it reuses. After an error,
// dst holds nothing of use.
func (d *Decoder) Decode(dst *Sample, data []byte) error {
	if len(data) > MaxMeasurement {
		return Refuse(Size, "the message has %d bytes; a measurement may have %d", len(data), MaxMeasurement)
	}
	dst.Values = zeroed(dst.Values, len(d.schema.Channels))
	dst.Present = zeroed(dst.Present, len(d.schema.Channels))
	dst.Applied = dst.Applied[:0]
	clear(d.others)

	s := newScanner(data)
	var hasTime, hasValues, hasApplied bool
	err := s.object("the measurement", func(key []byte) (err error) {
		var seen *bool
		switch string(key) {
		case "t":
			seen = &hasTime
			dst.T, err = s.number("t")
		case "values":
			if seen = &hasValues; !hasValues {
				err = s.object(`"values"`, func(name []byte) error { return d.value(&s, dst, name) })
			}
		case "applied":
			if seen = &hasApplied; !s.word("null") {
				err = d.readApplied(&s, dst)
			}
		default:
			return d.extra(&s, string(key))
		}
		if *seen {
			return repeated(key)
		}
		*seen = true
		return err
	})
	if err == nil {
		err = s.end()
	}
	switch {
	case err != nil:
		return err
	case !hasTime:
		return Refuse(Missing, `the measurement has no "t", the plant's time`)
	case !hasValues:
		return Refuse(Missing, `the measurement has no "values"`)
	}
	if i := slices.Index(dst.Present[:d.schema.Required], false); i >= 0 {
		return Refuse(Missing, `"values" lacks the state %q; with no estimator, every state must be measured`, d.schema.Channels[i])
	}
	return nil
}

func zeroed[T any](s []T, n int) []T {
	s = slices.Grow(s[:0], n)[:n]
	clear(s)
	return s
}

func (d *Decoder) value(s *scanner, dst *Sample, name []byte) (err error) {
	i, ok := d.channels[string(name)]
	if !ok {
		other := string(name)
		if d.others[other] {
			return repeated(name)
		}
		if err := d.schema.Other(other); err != nil {
			return Refuse(Name, `"values": %.200s`, err)
		}
		d.others[other] = true
		_, err = s.number(other)
		return err
	}
	if dst.Present[i] {
		return repeated(name)
	}
	dst.Present[i] = true
	dst.Values[i], err = s.number(d.schema.Channels[i])
	return err
}

func (d *Decoder) readApplied(s *scanner, dst *Sample) error {
	dst.Applied = zeroed(dst.Applied, len(d.schema.Inputs))
	clear(d.applied)
	err := s.object(`"applied"`, func(name []byte) (err error) {
		i, ok := d.inputs[string(name)]
		if !ok {
			return Refuse(Name, `"applied": %s is not an input; the inputs are %s`, quote(name), strings.Join(d.schema.Inputs, ", "))
		}
		if d.applied[i] {
			return repeated(name)
		}
		d.applied[i] = true
		dst.Applied[i], err = s.number(d.schema.Inputs[i])
		return err
	})
	switch i := slices.Index(d.applied, false); {
	case err != nil || i < 0:
		return err
	case !slices.Contains(d.applied, true): // {} says no more than leaving it out
		dst.Applied = dst.Applied[:0]
		return nil
	default:
		return Refuse(Missing, `"applied" lacks the input %q`, d.schema.Inputs[i])
	}
}

// extra passes over a sender's own key, unless it looks like a slip that would
// lose data without a word.
func (d *Decoder) extra(s *scanner, key string) error {
	if _, ok := d.channels[key]; ok {
		return Refuse(Syntax, `%s belongs under "values"`, quote(key))
	}
	for _, known := range []string{"values", "applied"} {
		if nearly(strings.ToLower(key), known) {
			return Refuse(Syntax, "unknown key %s; did you mean %q?", quote(key), known)
		}
	}
	return s.skip(0)
}

// nearly reports whether one added, dropped or changed letter, or one swap of
// neighbours, turns a into b.
func nearly(a, b string) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
