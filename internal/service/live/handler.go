package live

import (
	"embed"
	"encoding/json"
	"io/fs"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

//go:embed assets
var assets embed.FS

// Source is the service that is shown.
type Source interface {
	// Trouble says why the process cannot act for any plant, or is empty.
	Trouble() string
	Outputs() Outputs
	Summaries() []wire.Summary
	// View returns nil for a name that is not served.
	View(name string) *View
}

// Outputs is the health of what the service writes. None of it stops control.
type Outputs struct {
	Checkpoints, Record, Log error // nil if all is well
	RowsLost, LinesLost      uint64
}

// failing gives the trouble of each output that has one.
func (o Outputs) failing() map[string]string {
	troubles := map[string]string{}
	for name, err := range map[string]error{"checkpoints": o.Checkpoints, "record": o.Record, "log": o.Log} {
		if err != nil {
			troubles[name] = err.Error()
		}
	}
	return troubles
}

// Handler serves the page at /, the metrics at /metrics, and the health at /healthz and /readyz.
func Handler(source Source, latency prometheus.Collector) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source}, latency,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	page, _ := fs.Sub(assets, "assets")

	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { health(w, source, source.Outputs().failing()) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { health(w, source, nil) })
	mux.HandleFunc("GET /api/plants", func(w http.ResponseWriter, _ *http.Request) { fleet(w, source) })
	mux.HandleFunc("GET /api/plant", func(w http.ResponseWriter, r *http.Request) {
		if view := source.View(r.URL.Query().Get("name")); view != nil {
			reply(w, http.StatusOK, view)
		} else {
			http.Error(w, "no such plant", http.StatusNotFound)
		}
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func reply(w http.ResponseWriter, code int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(value) // fails only if the browser has gone
}

// health fails for the process's own troubles alone, and not for a plant's.
func health(w http.ResponseWriter, source Source, failing map[string]string) {
	report := struct {
		Status  string             `json:"status"`
		Failing map[string]string  `json:"failing,omitempty"`
		Plants  map[wire.State]int `json:"plants"`
		Safe    int                `json:"safe,omitempty"` // plants that get the safe input
	}{Status: source.Trouble(), Failing: failing, Plants: map[wire.State]int{}}
	for _, s := range source.Summaries() {
		if report.Plants[s.State]++; s.Safe {
			report.Safe++
		}
	}
	code := http.StatusServiceUnavailable
	switch {
	case report.Status != "":
	case len(failing) > 0:
		report.Status = "control goes on, but cannot write the " + strings.Join(slices.Sorted(maps.Keys(failing)), " or the ")
	default:
		report.Status, code = "ok", http.StatusOK
	}
	reply(w, code, report)
}

func fleet(w http.ResponseWriter, source Source) {
	type row struct {
		Name    string     `json:"name"`
		State   wire.State `json:"state"`
		Mode    string     `json:"mode"`
		Status  string     `json:"status"`
		Safe    bool       `json:"safe,omitempty"`
		Shadow  bool       `json:"shadow,omitempty"`
		Ailing  bool       `json:"ailing,omitempty"` // a sensor gives no good reading
		Actions uint64     `json:"actions"`
		Micros  int64      `json:"us"`
	}
	var rows []row
	for _, s := range source.Summaries() {
		r := row{s.Name, s.State, s.Mode, s.Status, s.Safe, s.Shadow, false, s.Counts.Actions, int64(s.Solve.Mean + 0.5)}
		for _, sensor := range s.Sensors {
			r.Ailing = r.Ailing || sensor.State != wire.SensorOK
		}
		rows = append(rows, r)
	}
	reply(w, http.StatusOK, map[string]any{"trouble": source.Trouble(), "failing": source.Outputs().failing(), "plants": rows})
}
