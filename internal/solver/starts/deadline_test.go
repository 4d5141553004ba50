package starts_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

// clock is one tick later at each reading, and once pauses for long.
type clock struct {
	now      time.Time
	untilNap int // readings, or 0 for no pause
}

const tick = time.Microsecond

func (c *clock) install(s *sqp.Settings) {
	c.now = time.Unix(0, 0)
	s.Now = func() time.Time {
		if c.untilNap--; c.untilNap == 0 {
			c.now = c.now.Add(time.Second)
		}
		c.now = c.now.Add(tick)
		return c.now
	}
}

// eachDeadline runs a few steps of each problem under deadlines of many lengths. It
// passes check each step's result, and by how much the step was late.
func eachDeadline(t *testing.T, check func(r *solvertest.Rig, path solvertest.Path, result ocp.Result, late time.Duration) error) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		for _, c := range mixture() {
			var watch clock
			r := c.Rig(path, watch.install)
			for _, ticks := range []time.Duration{0, 2, 3, 5, 8, 13, 21, 34, 55} {
				r.Reset()
				r.T, r.X = 0, c.Start()
				for step := range 3 {
					by := watch.now.Add(ticks * tick)
					result := r.DecideBy(by)
					if err := check(r, path, result, watch.now.Sub(by)); err != nil {
						t.Errorf("%s, %d ticks, step %d: %v", c.Name, ticks, step, err)
					}
					r.Advance()
				}
			}
		}
	})
}

func TestAnyDeadlineLeavesAdmissibleInputs(t *testing.T) {
	eachDeadline(t, func(r *solvertest.Rig, _ solvertest.Path, _ ocp.Result, _ time.Duration) error {
		for i, u := range r.U {
			if r.Case.Inputs[i].Hard.Excess(u) != 0 {
				return fmt.Errorf("input %d is %v", i, u)
			}
		}
		return nil
	})
}

func TestOnePauseDoesNotStarveLaterSteps(t *testing.T) {
	solvertest.OnEachPath(t, func(t *testing.T, path solvertest.Path) {
		var watch clock
		r := solvertest.Smooth()[0].Rig(path, watch.install)
		for reading := 1; reading < 60; reading++ {
			r.Reset()
			r.T, r.X, watch.untilNap = 0, r.Case.Start(), reading
			cut := 0
			for range 41 {
				if r.DecideBy(watch.now.Add(2000*tick)).Status != ocp.Converged {
					cut++
				}
				r.Advance()
			}
			if cut > 2 {
				t.Errorf("after a pause at reading %d of the clock, %d steps did not converge", reading, cut)
			}
		}
	})
}
