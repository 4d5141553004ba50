package transport

import (
	"context"
	"log/slog"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/mpc"
)

const (
	watchEvery = 500 * time.Millisecond
	quietFor   = 10 * time.Second // between two reports of one plant's refusals, skips and faults
	maxLines   = 10               // in one look, however large the fleet
)

// watch logs what changes. The steps themselves never log, so that a blocked
// or flooded log cannot hold them up.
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
	warned                   time.Time
}

func (t *told) tell(now wire.Summary, log func(slog.Level, string, ...any)) {
	if now.State != t.state {
		switch t.state = now.State; now.State {
		case wire.Standby:
			log(slog.LevelInfo, "standing by")
		case wire.Waiting:
			log(slog.LevelInfo, "waiting for measurements", "subject", subject(now.Name, "measurement"))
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

func total(counts map[wire.Reason]uint64) (sum uint64) {
	for _, n := range counts {
		sum += n
	}
	return sum
}
