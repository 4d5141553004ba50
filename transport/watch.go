package transport

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
)

const (
	watchEvery = 500 * time.Millisecond
	quietFor   = 10 * time.Second // between two reports of one plant's refusals, skips and faults
	maxLines   = 10               // in one look, however large the fleet
)

// watch logs what changes. The steps themselves never log, so that a fast plant
// cannot flood the log.
func (s *Service) watch() {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	told := make([]told, len(s.plants))
	for {
		lines := 0
		for i, p := range s.plants {
			told[i].tell(p.summary(), func(level slog.Level, message string, attrs ...any) {
				if lines++; lines <= maxLines {
					s.log.Log(context.Background(), level, message, append([]any{"plant", p.name}, attrs...)...)
				}
			})
		}
		if lines > maxLines {
			s.log.Info("more of the same; see the metrics or the live page", "lines", lines-maxLines)
		}
		select {
		case <-s.stop:
			return
		case <-ticker.C:
		}
	}
}

// told is what the log has been told of one plant.
type told struct {
	state                    wire.State
	ignoring, troubled       bool
	refused, skipped, failed uint64
	unreadable               uint64
	warned                   time.Time
	safe                     bool
	sensors                  map[string]wire.Sensor
	runOut                   map[string]bool
	dormant                  string
}

func (t *told) tell(now wire.Summary, log func(slog.Level, string, ...any)) {
	if now.State != t.state {
		switch t.state = now.State; now.State {
		case wire.Standby:
			log(slog.LevelInfo, "standing by")
		case wire.Waiting:
			if !now.OwnClock {
				log(slog.LevelInfo, "waiting for measurements", "subject", subject(now.Name, "measurement"))
			}
		case wire.Active:
			log(slog.LevelInfo, "controlling", "t", float64(now.T))
		case wire.Silent:
			log(slog.LevelWarn, "measurements have stopped", "t", float64(now.T))
		}
	}
	if now.Ignored != "" && !t.ignoring {
		t.ignoring = true
		log(slog.LevelWarn, "a measured value is ignored, since the file does not list it as measured", "name", now.Ignored)
	}
	t.tellOfSafety(&now, log)
	if time.Since(t.warned) < quietFor {
		return
	}
	warn := func(message string, attrs ...any) {
		t.warned = time.Now()
		log(slog.LevelWarn, message, attrs...)
	}
	if refused := total(now.Counts.Refused); refused > t.refused {
		warn("messages were refused", "count", refused-t.refused, "last", now.LastRefusal)
		t.refused = refused
	}
	if d := now.Devices; d.Unreadable > t.unreadable {
		warn("messages of devices were not used", "count", d.Unreadable-t.unreadable, "from", d.LastAddress, "because", d.LastCause)
		t.unreadable = d.Unreadable
	}
	if now.Counts.Skipped > t.skipped {
		warn("measurements come faster than they are solved", "skipped", now.Counts.Skipped-t.skipped)
		t.skipped = now.Counts.Skipped
	}
	if now.Counts.Failed > t.failed {
		warn("steps have failed", "count", now.Counts.Failed-t.failed, "last", now.LastFailure)
		t.failed = now.Counts.Failed
	}
	infeasible := now.Status == mpc.Infeasible.String()
	if infeasible && !t.troubled {
		warn("the limits cannot all hold", "fault", now.Fault)
	} else if t.troubled && !infeasible {
		log(slog.LevelInfo, "the limits hold again")
	}
	t.troubled = infeasible
}

// tellOfSafety logs what an operator must hear of at once.
func (t *told) tellOfSafety(now *wire.Summary, log func(slog.Level, string, ...any)) {
	for _, name := range slices.Sorted(maps.Keys(now.Sensors)) {
		switch was, is := t.sensors[name], now.Sensors[name]; {
		case is.Expired && !was.Expired && is.Age == 0:
			log(slog.LevelInfo, "waiting for a sensor's first reading", "sensor", name)
		case is.Expired && !was.Expired:
			log(slog.LevelError, "a sensor has had no good reading for its max_age", "sensor", name, "state", is.State, "age", float64(is.Age))
		case is.State == cmp.Or(was.State, wire.SensorOK):
		case is.State == wire.SensorOK:
			log(slog.LevelInfo, "a sensor reads well again", "sensor", name)
		default:
			log(slog.LevelWarn, "a sensor gives no good reading", "sensor", name, "state", is.State, "age", float64(is.Age))
		}
	}
	if now.Safe && !t.safe {
		log(slog.LevelError, "giving the safe input", "status", now.Status, "fault", now.Fault)
	} else if t.safe && !now.Safe && now.Status != "" {
		log(slog.LevelInfo, "no longer giving the safe input", "status", now.Status)
	}
	runOut := map[string]bool{}
	for name, span := range now.Forecasts {
		if runOut[name] = span.RunOut; span.RunOut && !t.runOut[name] && now.State != wire.Standby {
			log(slog.LevelWarn, "a forecast has run out", "name", name, "until", float64(span.Until))
		}
	}
	dormant := strings.Join(now.Dormant, ", ")
	if dormant != t.dormant && dormant != "" {
		log(slog.LevelWarn, "the file has no place for some settings; they are kept for one that has", "settings", dormant)
	}
	t.sensors, t.safe, t.runOut, t.dormant = now.Sensors, now.Safe, runOut, dormant
}

// tellOfEngines warns of plants that run far slower than they could.
func (s *Service) tellOfEngines() {
	var slow []string
	for _, p := range s.plants {
		if p.summary().Engine == string(mpc.Interpreter) {
			slow = append(slow, p.name)
		}
	}
	if len(slow) > 0 {
		s.log.Warn("no machine code is available, so steps run in the interpreter, many times slower", "plant", slow[0], "plants", len(slow))
	}
}

func total(counts map[wire.Reason]uint64) (sum uint64) {
	for _, n := range counts {
		sum += n
	}
	return sum
}
