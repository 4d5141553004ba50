package transport_test

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

func (s *served) reload(edits ...string) error {
	return s.Reload([]*problem.Problem{kettleWith(edits...)})
}

func TestAReloadMissesNoStepAndKeepsWhatIsKnown(t *testing.T) {
	s, k := serve(t, bustest.Plain(t).URL, transport.Config{}, kettleWith()), newKettle()
	k.run(s.operator, 100)
	s.accept("set", `{"targets":{"water":60}}`)
	reloaded, steps := make(chan struct{}), uint64(100)
	go func() {
		defer close(reloaded)
		for range 3 { // the channels change places while measurements come
			must(0, s.reload())
			must(0, s.reload("measured: {", "measured: {element: 1, ", "{flow: 1, room: 20}", "{room: 20, flow: 1}", "weight: 1", "weight: 2"))
		}
	}()
	for done := false; !done; {
		select {
		case <-reloaded:
			done = true
		default:
		}
		if steps++; k.run(s.operator, 1).Seq != steps {
			t.Fatalf("step %d has another number", steps)
		}
	}
	if got := s.status(); got.Targets["water"] != 60 || got.Weights["water"].Weight != 2 || got.Counts.Failed > 0 || math.Abs(float64(got.Estimate["loss"])-0.07) > 0.002 {
		t.Errorf("the status is %+v", got)
	}

	actions := s.listen("mpc.kettle.action")
	must(0, s.reload("[0, 2]", "[0, 0.01]"))
	if got := next(actions); got.Inputs["power"] > 0.01 || got.T != k.t-0.25 {
		t.Errorf("a narrower limit gave %s", got.raw)
	}
	renamed, broken := kettleWith("name: kettle", "name: pot"), kettleWith()
	broken.Loop.Control.Dt = -1
	for says, plants := range map[string][]*problem.Problem{"restart": {kettleWith(), renamed}, "Dt": {broken}} {
		if err := s.Reload(plants); err == nil || !strings.Contains(err.Error(), says) || s.status().Limits["power"][1] != 0.01 {
			t.Errorf("got %v, want an error about %s and no change", err, says)
		}
	}
}

func readRecord(path string) (rows []map[string]string) {
	table := must(csv.NewReader(strings.NewReader(string(must(os.ReadFile(path))))).ReadAll())
	for _, cells := range table[1:] {
		row := map[string]string{}
		for i, name := range table[0] {
			row[name] = cells[i]
		}
		rows = append(rows, row)
	}
	return rows
}

func TestARecordTellsWhatHappened(t *testing.T) {
	path := filepath.Join(t.TempDir(), "run.csv")
	s, k := serve(t, bustest.Plain(t).URL, transport.Config{Record: path}, kettleWith()), newKettle()
	s.accept("set", `{"forecasts":{"room":{"t":0,"values":[5,6,7]}}}`)
	k.run(s.operator, 2)
	s.accept("set", orders)
	k.run(s.operator, 1)
	loss := s.status().Estimate["loss"]
	must(0, s.reload("learn: [loss]", "learn: [loss, gain]"))
	k.run(s.operator, 1)
	must(0, s.Close())

	rows := readRecord(path)
	for i, want := range []string{"0 5 65 automatic converged", "0.25 6 40 manual manual", "0.5 7 40 manual manual"} {
		r := rows[i]
		if got := strings.Join([]string{r["t"], r["room"], r["target.water"], r["mode"], r["status"]}, " "); got != want || time.Since(must(time.Parse(time.RFC3339, r["wall_time"]))).Abs() > bustest.Patience {
			t.Errorf("row %d is %v, want %s", i, r, want)
		}
	}
	if rows[1]["power"] != "0.25" || rows[2]["estimate.loss"] != fmt.Sprint(loss) {
		t.Errorf("the rows are %v", rows)
	}
	if rows := readRecord(strings.Replace(path, ".csv", "-2.csv", 1)); len(rows) != 1 || rows[0]["estimate.gain"] == "" {
		t.Errorf("after the reload, the rows are %v", rows)
	}
}

func TestAShadowSendsNothingToThePlant(t *testing.T) {
	t.Parallel()
	bus, path := bustest.JetStream(t), filepath.Join(t.TempDir(), "run.csv")
	shadow := serve(t, bus.URL, transport.Config{Shadow: true, Record: path}, kettleWith("target: 65", "target: 90"))
	actions, would, replies := shadow.listen("mpc.kettle.action"), shadow.listen("mpc.kettle.shadow"), shadow.listen("replies")

	// A thermostat drives the plant, and says what it does.
	k := newKettle()
	for range 100 {
		shadow.send("replies", fmt.Sprintf(`{"t":%v,"values":{"water":%v},"applied":{"power":0.5}}`, k.t, k.water))
		if got := next(would); got.T != k.t || got.Inputs["power"] < 0.6 {
			t.Fatalf("it would give %s", got.raw)
		}
		k.advance(0.5)
	}
	shadow.accept("set", `{"limits":{"power":[0,1.5]}}`)
	next(would)
	sent, _, _ := actions.Pending()
	answered, _, _ := replies.Pending()
	if got := shadow.status(); sent+answered > 0 || !got.Shadow || math.Abs(float64(got.Estimate["loss"])-0.07) > 0.002 {
		t.Errorf("it sent %d actions and %d replies, and its status is %+v", sent, answered, got)
	}

	// Then a real controller does, whose place the shadow must not take.
	controller := serve(t, bus.URL, transport.Config{}, kettleWith("target: 65", "target: 45"))
	var powers []float64
	for range 20 {
		powers = append(powers, k.run(controller.operator, 1).Inputs["power"])
		next(would)
		time.Sleep(10 * time.Millisecond) // as between a real plant's steps
	}
	if got := controller.status(); got.Shadow || got.Counts.Actions != 20 {
		t.Errorf("the status is %+v", got)
	}
	must(0, shadow.Close())
	rows, followed := readRecord(path), 0
	for i, power := range powers[:19] {
		if must(strconv.ParseFloat(rows[100+i]["power"], 64)) == power {
			followed++
		}
	}
	if rows[50]["power"] != "0.5" || must(strconv.ParseFloat(rows[50]["shadow.power"], 64)) < 0.6 || followed < 15 { // a busy machine may deliver a few late
		t.Errorf("row 50 is %v, and %d rows have the controller's inputs", rows[50], followed)
	}
}
