package deadline_test

import (
	"slices"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/deadline"
)

func TestPauseDoesNotStarveLaterSteps(t *testing.T) {
	now := time.Unix(0, 0)
	timer := deadline.Timer{Now: func() time.Time { return now }}
	var pieces []int
	for _, takes := range []time.Duration{1000, 10, 10, 10, 1000, 10} {
		n := 0
		for timer.Start(deadline.Half(timer.Now, now.Add(90))); timer.Next(); n++ {
			now = now.Add(takes)
		}
		timer.Stop()
		pieces = append(pieces, n)
	}
	if want := []int{1, 4, 4, 4, 1, 4}; !slices.Equal(pieces, want) {
		t.Errorf("the steps did %v pieces, want %v", pieces, want)
	}
}

func TestWorkThatDidNotFitIsTriedAgain(t *testing.T) {
	now := time.Unix(0, 0)
	timer := deadline.Timer{Now: func() time.Time { return now }, Retry: 3}
	var ran []int
	for step, takes := range []time.Duration{99, 99, 10, 10, 10, 10, 10} {
		if timer.Start(now.Add(50)); timer.Next() {
			now, ran = now.Add(takes), append(ran, step)
		}
		timer.Stop()
	}
	if want := []int{0, 1, 5, 6}; !slices.Equal(ran, want) {
		t.Errorf("it ran in the steps %v, want %v", ran, want)
	}
}
