package mpc_test

import (
	"errors"
	"testing"

	"github.com/proxmpc/proxmpc/mpc"
)

// settledKettle has learned its loss, at a time far from 0.
func settledKettle(t *testing.T, lookahead int, maxJump float64) *kettle {
	c := kettleConfig()
	c.Lookahead, c.MaxJump = lookahead, maxJump
	k := newKettle(c)
	k.t = 1000
	k.run(t, 150)
	return k
}

// refusals steps until a measurement is accepted, and counts those that are not.
func (k *kettle) refusals(t *testing.T, kind error) (n int) {
	t.Helper()
	for ; n < 10; n++ {
		if _, err := k.step(k.measure()); !errors.Is(err, kind) {
			succeed(t, err)
			break
		}
	}
	return n
}

func TestOneWildTimestampIsUndone(t *testing.T) {
	for _, lookahead := range []int{0, 10} {
		for _, off := range []float64{1, 240, 1e9, 1e300, -1, -1e9} {
			k := settledKettle(t, lookahead, 0)
			held, m := []float64{k.Inputs()[0]}, k.measure()
			m.T += off
			action, _ := k.Step(m)
			if lookahead == 0 {
				held = action.Inputs
			}
			k.advance(held)
			_, _ = k.Step(k.measure())
			k.advance(held)
			if n := k.refusals(t, mpc.ErrPast); n > 0 {
				t.Errorf("after a time that is off by %g, %d more were refused", off, n)
			}
			k.staysOnTrack(t)
		}
	}
}

func TestJumpNeedsConfirming(t *testing.T) {
	k := settledKettle(t, 0, 10)
	if _, err := k.step(mpc.Measurement{T: k.t + 11, Values: k.x[1:]}); !errors.Is(err, mpc.ErrJump) || !errors.Is(err, mpc.ErrRefused) {
		t.Errorf("got %v", err)
	}
	k.staysOnTrack(t)
	k.t += 1.7e9
	if n := k.refusals(t, mpc.ErrJump); n != 1 {
		t.Errorf("%d were refused", n)
	}
	k.staysOnTrack(t)
}

func TestClockRestartKeepsWhatWasLearned(t *testing.T) {
	for _, cooled := range []bool{false, true} {
		for _, resumed := range []bool{false, true} {
			k, want := settledKettle(t, 10, 0), 2
			water, power := k.named("water"), k.named("power")
			succeed(t, k.Controller().SetForecast(water, k.t+2, []float64{65, 64}))
			succeed(t, k.Controller().SetForecast(power, -5, []float64{0}))
			if k.t = 0; cooled {
				k.x[0], k.x[1] = 20, 20
			}
			if resumed {
				k.Resume()
				want = 0
			}
			if n := k.refusals(t, mpc.ErrPast); n != want {
				t.Errorf("%d were refused, want %d", n, want)
			}
			moved, _, _ := k.Controller().ForecastSpan(water)
			if kept, _, _ := k.Controller().ForecastSpan(power); moved != 2 || kept != -5 {
				t.Errorf("the forecasts begin at %g and %g", moved, kept)
			}
			k.staysOnTrack(t)
		}
	}
}

func TestLateMessageAfterResumeIsUndone(t *testing.T) {
	k := settledKettle(t, 10, 100)
	water := k.named("water")
	succeed(t, k.Controller().SetForecast(water, 2000, []float64{65}))
	k.Resume()
	must(k.Step(mpc.Measurement{T: 1, Values: []float64{25}}))
	k.staysOnTrack(t)
	if from, _, _ := k.Controller().ForecastSpan(water); from != 2000 {
		t.Errorf("the forecast begins at %g", from)
	}
}

func TestRestartMovesTheForecastsOfTheOldClock(t *testing.T) {
	k := settledKettle(t, 0, 0)
	water, power := k.named("water"), k.named("power")
	succeed(t, k.Controller().SetForecastAt(water, []float64{k.t + 1, k.t + 4, k.t + 9}, []float64{60, 50, 40}))
	k.Restart()
	succeed(t, k.Controller().SetForecast(power, 7, []float64{0}))
	k.t = 0
	k.run(t, 1)
	for now, want := range map[float64]float64{0.9: 65, 1: 60, 3.9: 60, 4: 50, 99: 40} {
		within(t, "the target", k.Controller().Target(water, now), want, 0)
	}
	_, until, _ := k.Controller().ForecastSpan(water)
	if from, _, _ := k.Controller().ForecastSpan(power); from != 7 || until != 14 {
		t.Errorf("one forecast begins at %g, and the other runs out at %g", from, until)
	}
}

func TestShiftedClockChangesNothing(t *testing.T) {
	for _, by := range []float64{-60, 60} {
		k, twin := settledKettle(t, 10, 10), settledKettle(t, 10, 10)
		for _, each := range []*kettle{k, twin} {
			succeed(t, each.Controller().SetForecast(k.named("water"), k.t-1, []float64{65, 65, 65, 65, 65, 65, 60, 55}))
		}
		succeed(t, k.ShiftClock(by))
		k.t += by
		for range 20 {
			within(t, "the power", k.run(t, 1).Inputs[0], twin.run(t, 1).Inputs[0], 1e-6)
		}
	}
}
