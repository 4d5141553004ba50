package devices

import (
	"fmt"
	"math"
	"testing"
	"time"
)

func TestClockShowsTheLocalTimeOfDay(t *testing.T) {
	clock := Clock{Period: 15 * time.Minute, Dt: 0.25}
	for _, offset := range []int{0, -8 * 3600, 5*3600 + 2700} {
		for _, year := range []int{2019, 2030} { // 2 January is a Wednesday in both
			now := time.Date(year, 1, 2, 18, 36, 0, 0, time.FixedZone("", offset))
			if hour := math.Mod(clock.At(now)+168e3, 168); math.Abs(hour-(48+18.6)) > 1e-9 {
				t.Errorf("%v is hour %g of its week", now, hour)
			}
			if due := clock.Last(now); due.Format(time.TimeOnly) != "18:30:00" || clock.At(due) != math.Floor(4*clock.At(now))/4 {
				t.Errorf("the last step before %v was at %v, t = %g", now, due, clock.At(due))
			}
		}
	}
}

func TestEachReadingIsTakenOnceAtItsTime(t *testing.T) {
	const period = 80 * time.Second
	var r Readings
	start := time.Now()
	at := func(seconds time.Duration) time.Time { return start.Add(seconds * time.Second) }
	r.Sent("u", 0)
	r.read(at(5), period, "a", 1)
	r.read(at(7), period, "a", 2)
	r.report(at(30), period, "u", 1)
	r.report(at(45), period, "u", 1)
	r.read(at(60), period, "b", 3)
	r.read(at(75), period, "a", 4)
	r.Sent("u", 0)
	got := ""
	for _, now := range []time.Duration{80, 160} {
		early, last := r.Take(at(now), period)
		for _, m := range append(early, last) {
			got += fmt.Sprintln(m.At.Sub(start).Seconds(), m.Values, m.Held)
		}
	}
	if want := "5 map[a:2] map[u:0]\n30 map[] map[u:0]\n60 map[b:3] map[u:1]\n80 map[a:4] map[u:1]\n160 map[] map[u:1]\n"; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	for k := range time.Duration(10_000) {
		r.read(at(160+k), period, "a", 0)
	}
	if early, _ := r.Take(at(20_000), period); len(early) > 4*momentsInAPeriod {
		t.Errorf("%d moments wait", len(early))
	}
}

func TestOrdersFollowThePlanAndThenGoSafe(t *testing.T) {
	o := Orders{Plan: [][]float64{{1}, {2}}, Steps: 3, Safe: []float64{0}, From: time.Now(), Period: 10 * time.Second}
	for seconds, want := range map[time.Duration]float64{-5: 1, 14: 1, 16: 2, 34: 2, 36: 0, 1e9: 0} {
		if _, inputs := o.at(o.From.Add(seconds * time.Second)); inputs[0] != want {
			t.Errorf("after %d s the input is %g, want %g", seconds, inputs[0], want)
		}
	}
}
