package demo

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/service/station"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t *testing.T, plants ...*problem.Problem) *Demo {
	log, _ := bustest.Log(t)
	d := must(Start(t.Context(), station.Config{
		Broker: broker.Config{Listen: "127.0.0.1:0"}, Web: &live.Config{Address: "127.0.0.1:0"},
		Service: transport.Config{Plants: plants}, Logger: log,
	}))
	t.Cleanup(func() { d.Close() })
	return d
}

func (d *Demo) ask(verb, payload string) (s wire.Status) {
	must(0, json.Unmarshal(must(d.nc.Request("mpc.cell."+verb, []byte(payload), bustest.Patience)).Data, &s))
	return s
}

// spikes runs the first plant, and counts how often its voltage rises through 0.
func (d *Demo) spikes(t *testing.T, steps int, each func()) (n int) {
	cell := d.Plants[0]
	for range steps {
		before := cell.True("V")
		if must(0, cell.Step(t.Context(), each)); before < 0 && cell.True("V") >= 0 {
			n++
		}
	}
	return n
}

func TestTheCurrentIsLearnedAndTheSpikesStop(t *testing.T) {
	p := must(Load(""))
	if channels := p.Loop.Channels(); len(channels) != 1 || channels[0] != "V" {
		t.Fatalf("the demo measures %v", channels)
	}
	d := start(t, p)
	cell := d.Plants[0]
	if guess := float64(d.ask("status", "").Parameters["I"]); math.Abs(guess-cell.True("I")) < 0.5 {
		t.Fatalf("the first guess %v is too near the truth to show learning", guess)
	}
	d.spikes(t, 150, nil)

	const steps = 1000 // more than one period of the drift
	var current, voltage, lowest, highest float64 = 0, 0, math.Inf(1), math.Inf(-1)
	spikes := d.spikes(t, steps, func() {
		current += math.Pow(float64(d.ask("status", "").Estimate["I"])-cell.True("I"), 2) / steps
		voltage += math.Pow(cell.True("V")+0.804848, 2) / steps
		lowest, highest = min(lowest, cell.True("I")), max(highest, cell.True("I"))
	})
	current, voltage = math.Sqrt(current), math.Sqrt(voltage)
	t.Logf("I drifts over %.2f and is learned to %.4f; V is held to %.4f", highest-lowest, current, voltage)
	if spikes > 0 || voltage > 0.05 || highest-lowest < 0.19 || current > 0.02 {
		t.Errorf("%d spikes", spikes)
	}

	d.ask("set", `{"mode":"manual","inputs":{"u":0}}`)
	if spikes := d.spikes(t, 500, nil); spikes < 3 {
		t.Errorf("left alone, the cell spikes only %d times", spikes)
	}
	d.ask("set", `{"mode":"automatic"}`)
	d.spikes(t, 150, nil)
	if spikes := d.spikes(t, 300, nil); spikes > 0 {
		t.Errorf("under control again, it spikes %d times", spikes)
	}
}
