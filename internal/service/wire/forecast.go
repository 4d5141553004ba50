package wire

import (
	"encoding/json"
	"math"
	"time"
)

// Forecast holds values one control step apart from time T on, or else at
// Times. With no values, it withdraws the one before.
type Forecast struct {
	Name   string
	T      float64
	Values []float64
	Times  []float64 // nil if the values are evenly spaced
	// Clocks holds the times if they came as clock times. Times then waits to be filled in.
	Clocks []time.Time
}

// Clocked reports whether the forecast came with clock times.
func (f *Forecast) Clocked() bool { return len(f.Clocks) > 0 }

// Request returns a request that sets the forecast at its Times.
func (f *Forecast) Request() []byte {
	pairs := make([][2]Number, len(f.Times))
	for i, t := range f.Times {
		pairs[i] = [2]Number{Number(t), Number(f.Values[i])}
	}
	request, _ := json.Marshal(map[string]any{"forecasts": map[string]any{f.Name: pairs}}) // numbers always encode
	return request
}

func (s *scanner) forecast(name string) (Forecast, error) {
	if s.peek() == '[' {
		return s.pairs(name)
	}
	f := Forecast{Name: name, T: math.NaN()}
	err := s.fields("the forecast of "+quote(name), func(key string) (err error) {
		switch key {
		case "t":
			f.T, err = s.number(key)
			return err
		case "values":
			f.Values = []float64{}
			return s.array(`"values"`, func() error {
				value, err := s.number(name)
				f.Values = append(f.Values, value)
				return err
			})
		}
		return unknownKey(key, "t and values")
	})
	if err == nil && (math.IsNaN(f.T) || f.Values == nil) {
		err = Refuse(Missing, `the forecast of %s needs "t" and "values"`, quote(name))
	}
	return f, err
}

// pairs reads a forecast of the form [[time, value], ...].
func (s *scanner) pairs(name string) (Forecast, error) {
	f := Forecast{Name: name}
	what := "the forecast of " + quote(name)
	notAPair := Refuse(Syntax, "each entry in %s must be [time, value]", what)
	err := s.array(what, func() error {
		if !s.take('[') {
			return notAPair
		}
		if err := s.time(&f); err != nil {
			return err
		}
		if !s.take(',') {
			return notAPair
		}
		value, err := s.number(name)
		if f.Values = append(f.Values, value); err == nil && !s.take(']') {
			return notAPair
		}
		return err
	})
	if err == nil && f.Clocked() && len(f.Clocks) != len(f.Times) {
		err = Refuse(Value, "%s mixes clock times with plant times", what)
	}
	return f, err
}

// clockLayouts are the forms of a clock time. One with no zone is in the service's.
var clockLayouts = []string{
	time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04Z07:00", "2006-01-02 15:04Z07:00", "2006-01-02T15:04:05Z0700",
	"2006-01-02T15:04:05", time.DateTime, "2006-01-02T15:04", "2006-01-02 15:04",
}

// time reads a plant time or a clock time into a forecast.
func (s *scanner) time(f *Forecast) error {
	if s.peek() != '"' {
		t, err := s.number("time")
		f.Times = append(f.Times, t)
		return err
	}
	text, err := s.text("a time")
	if err != nil {
		return err
	}
	for _, layout := range clockLayouts {
		if clock, err := time.ParseInLocation(layout, string(text), time.Local); err == nil {
			f.Times, f.Clocks = append(f.Times, math.NaN()), append(f.Clocks, clock)
			return nil
		}
	}
	return Refuse(Value, "in the forecast of %s, %s is not a time such as \"2030-01-31T18:00:00+01:00\"", quote(f.Name), quote(text))
}
