package live

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/proxmpc/proxmpc/internal/service/wire"
)

// NewLatency returns the histogram of the time from a measurement's arrival to
// its action's departure.
func NewLatency() prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "mpc_action_latency_seconds",
		Help:    "Time from a measurement's arrival to the publishing of its action.",
		Buckets: prometheus.ExponentialBuckets(8e-6, 2, 20),
	})
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("mpc_"+name, help, labels, nil)
}

var (
	ready        = describe("ready", "1 while the process is connected and its lease, if it has one, is good.")
	state        = describe("plant_state", "1 for the state that the plant is in: standby, waiting, active or silent.", "plant", "state")
	lastStatus   = describe("action_status", "1 for the status of the last action.", "plant", "status")
	age          = describe("measurement_age_seconds", "Time since the last accepted measurement.", "plant")
	measurements = describe("measurements_total", "Accepted measurements.", "plant")
	actions      = describe("actions_total", "Actions computed.", "plant")
	skipped      = describe("skipped_total", "Measurements that a newer one overtook before they were solved.", "plant")
	dropped      = describe("dropped_total", "Skipped measurements that the filter did not take in either.", "plant")
	repeated     = describe("repeated_total", "Measurements that repeated the last one.", "plant")
	failed       = describe("failed_total", "Steps whose solve broke down.", "plant")
	unsent       = describe("unsent_total", "Actions held back for want of a connection or a lease.", "plant")
	refused      = describe("refused_total", "Refused measurements and requests.", "plant", "reason")
	solving      = describe("solve_seconds_total", "Time spent filtering and solving.", "plant")
)

// collector reads the counters when it is scraped, so the loop pays nothing for them.
type collector struct{ source Source }

// Describe sends nothing, which tells the registry that the series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	counter := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, value, labels...)
	}
	if c.source.Trouble() == "" {
		gauge(ready, 1)
	} else {
		gauge(ready, 0)
	}
	for _, s := range c.source.Summaries() {
		gauge(state, 1, s.Name, string(s.State))
		if s.State == wire.Active || s.State == wire.Silent {
			gauge(age, float64(s.Age), s.Name)
		}
		if s.Status != "" {
			gauge(lastStatus, 1, s.Name, s.Status)
		}
		n := s.Counts
		counter(measurements, float64(n.Measurements), s.Name)
		counter(actions, float64(n.Actions), s.Name)
		counter(skipped, float64(n.Skipped), s.Name)
		counter(dropped, float64(n.Dropped), s.Name)
		counter(repeated, float64(n.Repeated), s.Name)
		counter(failed, float64(n.Failed), s.Name)
		counter(unsent, float64(n.Unsent), s.Name)
		counter(solving, s.Solve.Mean*float64(n.Actions)/1e6, s.Name)
		for reason, count := range n.Refused {
			counter(refused, float64(count), s.Name, string(reason))
		}
	}
}
