package live

import (
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"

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
	Summaries() []wire.Summary
	// View returns nil for a name that is not served.
	View(name string) *View
}

// Handler serves the page at /, the metrics at /metrics and the health at /healthz.
func Handler(source Source, latency prometheus.Collector) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source}, latency,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	page, _ := fs.Sub(assets, "assets")

	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { health(w, source) })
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

// health fails for the process's own troubles alone: restarting it would not
// bring back a silent plant.
func health(w http.ResponseWriter, source Source) {
	report := struct {
		Status string             `json:"status"`
		Plants map[wire.State]int `json:"plants"`
	}{"ok", map[wire.State]int{}}
	for _, s := range source.Summaries() {
		report.Plants[s.State]++
	}
	code := http.StatusOK
	if trouble := source.Trouble(); trouble != "" {
		report.Status, code = trouble, http.StatusServiceUnavailable
	}
	reply(w, code, report)
}

func fleet(w http.ResponseWriter, source Source) {
	type row struct {
		Name    string     `json:"name"`
		State   wire.State `json:"state"`
		Status  string     `json:"status"`
		Actions uint64     `json:"actions"`
		Micros  int64      `json:"us"`
	}
	var rows []row
	for _, s := range source.Summaries() {
		rows = append(rows, row{s.Name, s.State, s.Status, s.Counts.Actions, int64(s.Solve.Mean + 0.5)})
	}
	reply(w, http.StatusOK, map[string]any{"trouble": source.Trouble(), "plants": rows})
}
