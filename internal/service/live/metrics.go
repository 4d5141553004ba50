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
	ready          = describe("ready", "1 while the process is connected and its lease, if it has one, is good.")
	outputFailing  = describe("output_failing", "1 while the checkpoints, the record or the log cannot be written.", "output")
	rowsLost       = describe("record_rows_lost_total", "Rows that are missing from the records.")
	linesLost      = describe("log_lines_lost_total", "Lines that are missing from the log.")
	manual         = describe("manual", "1 in manual mode.", "plant")
	shadow         = describe("shadow", "1 in shadow mode.", "plant")
	safe           = describe("safe", "1 while the last action gave the safe input.", "plant")
	safeTotal      = describe("safe_total", "Actions that gave the safe input.", "plant")
	sensorState    = describe("sensor_state", "1 for the state that a sensor is in: ok, missing, invalid or stuck.", "plant", "sensor", "state")
	sensorAge      = describe("sensor_age", "Plant time since a sensor's last good reading.", "plant", "sensor")
	runOut         = describe("forecast_run_out", "1 once a forecast has run out.", "plant", "name")
	state          = describe("plant_state", "1 for the state that the plant is in: standby, waiting, active or silent.", "plant", "state")
	lastStatus     = describe("action_status", "1 for the status of the last action.", "plant", "status")
	age            = describe("measurement_age_seconds", "Time since the last accepted measurement.", "plant")
	measurements   = describe("measurements_total", "Accepted measurements.", "plant")
	actions        = describe("actions_total", "Actions computed.", "plant")
	skipped        = describe("skipped_total", "Measurements that a newer one overtook before they were solved.", "plant")
	dropped        = describe("dropped_total", "Skipped measurements that the filter did not take in either.", "plant")
	repeated       = describe("repeated_total", "Measurements that repeated the last one.", "plant")
	failed         = describe("failed_total", "Steps whose solve broke down.", "plant")
	unsent         = describe("unsent_total", "Actions held back for want of a connection or a lease.", "plant")
	refused        = describe("refused_total", "Refused measurements and requests.", "plant", "reason")
	deviceMessages = describe("device_messages_total", "Messages of devices: reading, replayed, unreadable, command or unsent.", "plant", "kind")
	solving        = describe("solve_seconds_total", "Time spent filtering and solving.", "plant")
)

// collector reads the counters when it is scraped, so the loop pays nothing for them.
type collector struct{ source Source }

// Describe sends nothing, which tells the registry that the series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func one(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	counter := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, value, labels...)
	}
	gauge(ready, one(c.source.Trouble() == ""))
	outputs := c.source.Outputs()
	gauge(outputFailing, one(outputs.Checkpoints != nil), "checkpoints")
	gauge(outputFailing, one(outputs.Record != nil), "record")
	gauge(outputFailing, one(outputs.Log != nil), "log")
	counter(rowsLost, float64(outputs.RowsLost))
	counter(linesLost, float64(outputs.LinesLost))
	for _, s := range c.source.Summaries() {
		gauge(state, 1, s.Name, string(s.State))
		if s.State == wire.Active || s.State == wire.Silent {
			gauge(age, float64(s.Age), s.Name)
		}
		if s.Status != "" {
			gauge(lastStatus, 1, s.Name, s.Status)
		}
		gauge(manual, one(s.Mode == wire.Manual), s.Name)
		gauge(shadow, one(s.Shadow), s.Name)
		gauge(safe, one(s.Safe), s.Name)
		for name, sensor := range s.Sensors {
			gauge(sensorState, 1, s.Name, name, sensor.State)
			gauge(sensorAge, float64(sensor.Age), s.Name, name)
		}
		for name, span := range s.Forecasts {
			gauge(runOut, one(span.RunOut), s.Name, name)
		}
		if d := s.Devices; d != (wire.Devices{}) {
			for kind, count := range map[string]uint64{"reading": d.Readings, "replayed": d.Replayed, "unreadable": d.Unreadable, "command": d.Commands, "unsent": d.Unsent} {
				counter(deviceMessages, float64(count), s.Name, kind)
			}
		}
		n := s.Counts
		counter(safeTotal, float64(n.Safe), s.Name)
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
