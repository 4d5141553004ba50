package transport_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/transport"
)

func TestMetricsHealthAndView(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, cell(t), fhn(t))
	s.accept("measurement", voltage(0, 1))
	action := s.accept("measurement", voltage(0.1, 1.25))
	s.refuse("measurement", voltage(0, 1), wire.Past)
	learned := s.status().Estimate["I"]
	for _, line := range []string{
		`mpc_ready 1`, `mpc_actions_total{plant="cell"} 2`, `mpc_refused_total{plant="cell",reason="past"} 1`,
		`mpc_plant_state{plant="fhn",state="waiting"} 1`, `mpc_action_latency_seconds_count 2`, `go_goroutines`,
	} {
		if !s.metricsSay(line) {
			t.Errorf("the metrics lack %s", line)
		}
	}
	if code, body := s.get("/healthz"); code != 200 || !strings.Contains(body, `"waiting":1`) {
		t.Errorf("health: %d %s", code, body)
	}
	if code, _ := s.get("/api/plant?name=nobody"); code != 404 {
		t.Errorf("an unknown plant gives %d", code)
	}

	var view live.View
	_, body := s.get("/api/plant?name=cell")
	must(0, json.Unmarshal([]byte(body), &view))
	v, u, current := view.Traces[0], view.Traces[2], view.Traces[3]
	if len(view.Times) != 2 || len(view.Ahead) != 41 || view.Solves[1] <= 0 || v.Measured[1] != 1.25 || v.Target[1] != -0.804848 ||
		u.Max != 0.5 || float64(u.Value[1]) != action.Inputs["u"] || float64(u.Plan[3]) != action.Next["u"][2] || current.Value[1] != learned {
		t.Errorf("the view is %s", body)
	}
}

// stuckBrowser never finishes reading.
type stuckBrowser struct {
	http.ResponseWriter
	stuck, leave chan struct{}
}

func (b stuckBrowser) Write(p []byte) (int, error) {
	select {
	case b.stuck <- struct{}{}:
	case <-b.leave:
	}
	<-b.leave
	return len(p), nil
}

func TestASlowBrowserHoldsUpNoStep(t *testing.T) {
	s := serve(t, bustest.Plain(t).URL, transport.Config{}, fhn(t))
	browser := stuckBrowser{stuck: make(chan struct{}), leave: make(chan struct{})}
	defer close(browser.leave)
	for k, path := range []string{"/api/plant?name=fhn", "/api/plants", "/metrics", "/healthz"} {
		browser.ResponseWriter = httptest.NewRecorder()
		go s.Handler().ServeHTTP(browser, httptest.NewRequest(http.MethodGet, path, nil))
		<-browser.stuck
		s.accept("measurement", state(float64(k), 1, 0))
	}
}
