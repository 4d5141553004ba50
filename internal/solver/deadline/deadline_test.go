package deadline_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/deadline"
)

// bench is a watch on a clock that only work moves.
type bench struct {
	*deadline.Watch
	now time.Time
}

func newBench() *bench {
	b := &bench{now: time.Unix(0, 0)}
	b.Watch = deadline.NewWatch(func() time.Time { return b.now })
	return b
}

// solve does passes for as long as they fit, and returns their number and the time left.
func (b *bench) solve(budget time.Duration, takes func(pass int) time.Duration) (passes int, left time.Duration) {
	end := b.now.Add(budget)
	for b.Start(end); b.Require(deadline.Pass); passes++ {
		b.now = b.now.Add(takes(passes))
		b.Done(deadline.Pass)
	}
	b.Stop()
	return passes, end.Sub(b.now)
}

func steady(d time.Duration) func(int) time.Duration { return func(int) time.Duration { return d } }

func Example() {
	now := time.Unix(0, 0)
	watch := deadline.NewWatch(func() time.Time { return now })
	watch.Start(now.Add(10 * time.Millisecond))
	for watch.Require(deadline.Pass) {
		now = now.Add(3 * time.Millisecond) // the work
		watch.Done(deadline.Pass)
	}
	fmt.Println("stopped after", now.Sub(time.Unix(0, 0)))
	// Output: stopped after 9ms
}

func TestNoDeadlineReadsNoClock(t *testing.T) {
	w := deadline.NewWatch(nil)
	w.Start(time.Time{})
	w.Done(deadline.Pass)
	if w.Late() || !w.Require(deadline.Pass) || !w.Affords(1000, deadline.Pass) || w.Expired() {
		t.Error("with no deadline, something does not fit")
	}
}

func TestPastDeadlineAllowsNothing(t *testing.T) {
	b := newBench()
	if passes, _ := b.solve(-time.Second, steady(time.Millisecond)); passes != 0 || !b.Expired() {
		t.Errorf("%d passes", passes)
	}
}

func TestOnePauseDoesNotStarveLaterSolves(t *testing.T) {
	const budget = 10 * time.Millisecond
	for _, at := range [][2]int{{0, 0}, {0, 1}, {0, 5}, {1, 0}, {3, 2}} {
		b, starved := newBench(), 0
		for solve := range 40 {
			passes, left := b.solve(budget, func(pass int) time.Duration {
				if at == [2]int{solve, pass} {
					return time.Second
				}
				return time.Millisecond
			})
			if solve > at[0] && passes < 8 {
				starved++
			}
			if solve != at[0] && left < 0 {
				t.Errorf("with a pause at %v, solve %d is late by %v", at, solve, -left)
			}
		}
		if starved > 1 {
			t.Errorf("a pause at %v starved %d solves", at, starved)
		}
	}
}

func TestLastingSlowdownIsLearned(t *testing.T) {
	b := newBench()
	b.solve(25*time.Millisecond, steady(time.Millisecond))
	for solve := range 20 {
		if passes, left := b.solve(25*time.Millisecond, steady(10*time.Millisecond)); solve > 0 && (left < 0 || passes == 0) {
			t.Errorf("solve %d made %d passes, and left %v", solve, passes, left)
		}
	}
}
