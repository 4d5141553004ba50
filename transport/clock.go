package transport

import "github.com/proxmpc/proxmpc/internal/service/wire"

// clock decides which timestamps to believe. No single wild one can lock the
// plant out: not in mid-run, and not as the very first.
type clock struct {
	maxJump float64

	running bool
	now     float64
	// lone says that now rests on one message.
	lone bool
	// inherited says that now is from before this process began. Any time may
	// have passed, and the plant may have restarted too, as after a power cut.
	inherited bool
	// doubted says that the last message was refused for its time, doubt.
	doubted bool
	doubt   float64
}

func (c *clock) resume(t float64, inherited bool) {
	*c = clock{maxJump: c.maxJump, running: true, now: t, inherited: inherited}
}

// advance moves the clock to t, or refuses. If restart is true, t is the
// beginning of a new run.
func (c *clock) advance(t float64) (restart bool, err error) {
	confirmed := c.doubted && t > c.doubt && t-c.doubt <= c.maxJump
	switch {
	case !c.running:
	case t < c.now && (c.inherited || c.lone && confirmed):
		restart = true
	case t < c.now:
		c.doubted, c.doubt = c.now-t > c.maxJump, t
		return false, wire.Refuse(wire.Past,
			"t = %v is before the last measurement, at t = %v; if the plant's clock has restarted, send a reset", t, c.now)
	case t-c.now > c.maxJump && !confirmed && !c.inherited:
		c.doubted, c.doubt = true, t
		return false, wire.Refuse(wire.Jump,
			"t = %v is more than %v after the last measurement, at t = %v; a second measurement just after it confirms the jump", t, c.maxJump, c.now)
	}
	*c = clock{maxJump: c.maxJump, running: true, now: t, lone: !c.running || restart || c.inherited && t-c.now > c.maxJump}
	return restart, nil
}
