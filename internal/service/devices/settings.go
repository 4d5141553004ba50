package devices

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
)

// Setting is a device that stands for an operator: its messages become requests to set something.
type Setting struct {
	*problem.Device
	// Key tells it from the plant's other settings.
	Key string
	// Request returns the request that a payload stands for.
	Request func(payload []byte) ([]byte, error)
}

// Settings lists a plant's bound targets, forecasts and mode. safe is its safe inputs, by name.
func Settings(s *problem.Service, safe map[string]wire.Number) (settings []Setting) {
	for i := range s.Targets {
		d := &s.Targets[i]
		settings = append(settings, Setting{d, "target " + d.Name, func(payload []byte) ([]byte, error) {
			value, err := Decode(d, payload)
			return fmt.Appendf(nil, `{"targets":{%s:%s}}`, quoted(d.Name), wire.AppendNumber(nil, value)), err
		}})
	}
	for i := range s.Forecasts {
		d := &s.Forecasts[i]
		settings = append(settings, Setting{d, "forecast " + d.Name, func(payload []byte) ([]byte, error) {
			forecast, err := field(payload, d.Field)
			if err == nil && !json.Valid(forecast) { // or it could add keys to the request
				err = errors.New("it is not JSON")
			}
			return fmt.Appendf(nil, `{"forecasts":{%s:%s}}`, quoted(d.Name), forecast), err
		}})
	}
	if m := s.Mode; m != nil {
		settings = append(settings, Setting{&m.Device, "mode", func(payload []byte) ([]byte, error) { return modeRequest(m, payload, safe) }})
	}
	return settings
}

func modeRequest(m *problem.ModeSwitch, payload []byte, safe map[string]wire.Number) ([]byte, error) {
	switch word, err := scalar(payload, m.Field); {
	case err != nil:
		return nil, err
	case strings.EqualFold(word, m.Automatic):
		return json.Marshal(map[string]any{"mode": wire.Automatic})
	case strings.EqualFold(word, m.Manual):
		return json.Marshal(map[string]any{"mode": wire.Manual})
	case strings.EqualFold(word, m.Safe):
		return json.Marshal(map[string]any{"mode": wire.Manual, "inputs": safe})
	default:
		return nil, fmt.Errorf("%.40q is none of %q, %q and %q", word, m.Automatic, m.Manual, m.Safe)
	}
}

// Digest returns a short text that differs for different requests.
func Digest(request []byte) string {
	sum := sha256.Sum256(request)
	return hex.EncodeToString(sum[:8])
}
