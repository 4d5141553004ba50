package wire

import "math"

// MaxRequest is the most bytes that an operator's request may have.
const MaxRequest = 512 << 10

// Change is a request to change settings. The names are not yet checked.
type Change struct {
	Targets    []Setting
	Weights    []Weights
	Limits     []Limits
	Parameters []Setting
	Forecasts  []Forecast
	Horizon    int      // 0: unchanged
	Until      *float64 // nil: unchanged; infinite: no end
	Mode       string   // Manual, Automatic, or empty for unchanged
	Inputs     []Setting
}

// The modes.
const (
	Manual    = "manual"
	Automatic = "automatic"
)

// Setting is a value for a name.
type Setting struct {
	Name  string
	Value float64
}

// Weights holds the weights to change; the others are nil.
type Weights struct {
	Name                   string
	Weight, Terminal, Rate *float64
}

// Limits is an interval. An open side is infinite.
type Limits struct {
	Name     string
	Min, Max float64
}

func checkSize(data []byte) error {
	if len(data) > MaxRequest {
		return Refuse(Size, "the message has %d bytes; a request may have %d", len(data), MaxRequest)
	}
	return nil
}

// DecodeChange reads a request to change settings.
func DecodeChange(data []byte) (*Change, error) {
	if err := checkSize(data); err != nil {
		return nil, err
	}
	s := newScanner(data)
	c := new(Change)
	err := s.fields("the request", func(key string) (err error) {
		switch key {
		case "targets":
			c.Targets, err = named(&s, key, s.setting)
		case "parameters":
			c.Parameters, err = named(&s, key, s.setting)
		case "inputs":
			c.Inputs, err = named(&s, key, s.setting)
		case "weights":
			c.Weights, err = named(&s, key, s.weights)
		case "limits":
			c.Limits, err = named(&s, key, s.limits)
		case "forecasts":
			c.Forecasts, err = named(&s, key, s.forecast)
		case "horizon":
			c.Horizon, err = s.horizon()
		case "until":
			c.Until, err = s.until()
		case "mode":
			c.Mode, err = s.mode()
		default:
			err = unknownKey(key, "targets, weights, limits, parameters, forecasts, horizon, until, mode and inputs")
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, s.end()
}

// DecodeReset reads a request to reset, which may be empty. It reports whether
// the settings are to be reset too.
func DecodeReset(data []byte) (settings bool, err error) {
	if err := checkSize(data); err != nil {
		return false, err
	}
	s := newScanner(data)
	if s.end() == nil {
		return false, nil
	}
	err = s.fields("the request", func(key string) error {
		if key != "settings" {
			return Refuse(Syntax, `unknown key %s; the only key is "settings"`, quote(key))
		}
		if settings = s.word("true"); !settings && !s.word("false") {
			return s.expected("true or false")
		}
		return nil
	})
	if err != nil {
		return false, err
	}
	return settings, s.end()
}

func unknownKey(key, known string) error {
	return Refuse(Syntax, "unknown key %s; the keys here are %s", quote(key), known)
}

// named reads an object that is keyed by the model's names.
func named[T any](s *scanner, what string, read func(name string) (T, error)) (items []T, err error) {
	err = s.fields(quote(what), func(name string) error {
		item, err := read(name)
		items = append(items, item)
		return err
	})
	return items, err
}

func (s *scanner) setting(name string) (Setting, error) {
	value, err := s.number(name)
	return Setting{name, value}, err
}

func (s *scanner) weights(name string) (Weights, error) {
	w := Weights{Name: name}
	if s.peek() != '{' {
		value, err := s.number(name)
		w.Weight = &value
		return w, err
	}
	err := s.fields(quote(name), func(key string) error {
		field := map[string]**float64{"weight": &w.Weight, "terminal": &w.Terminal, "rate": &w.Rate}[key]
		if field == nil {
			return unknownKey(key, "weight, terminal and rate")
		}
		value, err := s.number(key)
		*field = &value
		return err
	})
	return w, err
}

func (s *scanner) limits(name string) (Limits, error) {
	sides, n := [2]float64{math.Inf(-1), math.Inf(1)}, 0
	wrongCount := Refuse(Syntax, "the limits of %s must be [min, max], with null for an open side", quote(name))
	err := s.array("the limits of "+quote(name), func() (err error) {
		if n++; n > len(sides) {
			return wrongCount
		}
		if !s.word("null") {
			sides[n-1], err = s.number(name)
		}
		return err
	})
	if err == nil && n != len(sides) {
		err = wrongCount
	}
	return Limits{name, sides[0], sides[1]}, err
}

func (s *scanner) horizon() (int, error) {
	n, err := s.number("horizon")
	if err == nil && (n < 1 || n > math.MaxInt32 || n != math.Trunc(n)) {
		return 0, Refuse(Value, `"horizon" must be a whole number of steps, at least 1`)
	}
	return int(n), err
}

func (s *scanner) until() (*float64, error) {
	if s.word("null") {
		return new(math.Inf(1)), nil
	}
	t, err := s.number("until")
	return &t, err
}

func (s *scanner) mode() (string, error) {
	mode, err := s.text(`"manual" or "automatic"`)
	if err == nil && string(mode) != Manual && string(mode) != Automatic {
		err = Refuse(Value, `"mode" must be "manual" or "automatic", not %s`, quote(mode))
	}
	return string(mode), err
}
