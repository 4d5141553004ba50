package devices

import (
	"slices"
	"sync"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
)

const (
	// lookEvery is how soon a lapse of the lease is noticed, and an unsent command tried again.
	lookEvery = 100 * time.Millisecond
	// A lapse that is noticed later than this, as after a pause of the process, may
	// be long past. The plant may then have another holder, and must be left alone.
	freshLapse = 3 * lookEvery
)

// Orders is what a plant's actuators are to do until there are new ones.
type Orders struct {
	Actuators []problem.Actuator
	Inputs    []string // the names of the values below
	// Plan[k] is for k Periods after From. The last holds until Steps
	// have passed, and then Safe does.
	Plan   [][]float64
	Steps  int
	Safe   []float64
	From   time.Time
	Period time.Duration
}

// at returns the step of the orders that is in force, and its inputs. A step is taken half
// a period late, which leaves the next action the time to come.
func (o *Orders) at(now time.Time) (step int64, inputs []float64) {
	step = int64(max(now.Sub(o.From)-o.Period/2, 0) / o.Period)
	if step >= int64(o.Steps) || len(o.Plan) == 0 {
		return step, o.Safe
	}
	return step, o.Plan[min(int(step), len(o.Plan)-1)]
}

// Commander sends a plant's actuators their inputs, at least once in each period. It does
// so on a goroutine of its own, so it neither holds up a step nor depends on one.
type Commander struct {
	bus      Bus
	holder   func() bool
	tally    *Tally
	readings *Readings

	mu         sync.Mutex
	orders     *Orders // nil before the first
	wake       chan struct{}
	stop, done chan struct{}
}

// NewCommander starts a commander, which sends only while holder reports true.
func NewCommander(bus Bus, holder func() bool, tally *Tally, readings *Readings) *Commander {
	c := &Commander{
		bus: bus, holder: holder, tally: tally, readings: readings,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	go c.run()
	return c
}

// Give replaces the orders, and keeps their slices. An actuator that they no longer have gets its safe input.
func (c *Commander) Give(o Orders) {
	c.mu.Lock()
	c.orders = &o
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Commander) current() *Orders {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.orders
}

func (c *Commander) run() {
	defer close(c.done)
	var last *Orders
	var lastStep int64
	var owed []problem.Actuator // those that have not got the step's command
	var held time.Time          // when this process was last seen to be the holder
	for wait := lookEvery; ; {
		select {
		case <-c.stop:
			return
		case <-c.wake:
		case <-time.After(wait):
		}
		o, now := c.current(), time.Now()
		if o == nil {
			continue
		}
		wait = min(lookEvery, max(o.Period/4, time.Millisecond))
		step, inputs := o.at(now)
		if !c.holder() {
			if time.Since(held) < freshLapse {
				c.send(o, o.Actuators, o.Safe)
			}
			held, lastStep = time.Time{}, -1
			continue
		}
		if held = now; o != last || step != lastStep {
			if last != nil {
				c.send(last, released(last, o), last.Safe)
			}
			c.tally.add(func(n *wire.Devices) { n.Unsent += uint64(len(owed)) })
			last, lastStep, owed = o, step, o.Actuators
		}
		owed = c.send(o, owed, inputs)
	}
}

// released returns the actuators of the old orders whose devices the new ones do not command.
func released(old, o *Orders) []problem.Actuator {
	return slices.DeleteFunc(slices.Clone(old.Actuators), func(a problem.Actuator) bool {
		return slices.ContainsFunc(o.Actuators, func(b problem.Actuator) bool {
			return a.Topic == b.Topic && a.Subject == b.Subject && a.Field == b.Field
		})
	})
}

// send commands some actuators, and returns those that it could not reach.
func (c *Commander) send(o *Orders, actuators []problem.Actuator, inputs []float64) (unsent []problem.Actuator) {
	for _, a := range actuators {
		payload, value := Encode(&a.Device, inputs[slices.Index(o.Inputs, a.Name)])
		if c.bus.Publish(&a.Device, payload) != nil {
			unsent = append(unsent, a)
			continue
		}
		c.readings.Sent(a.Name, value)
		c.tally.add(func(n *wire.Devices) { n.Commands++ })
	}
	return unsent
}

// Stop ends the commands. It returns once the last is out.
func (c *Commander) Stop() {
	close(c.stop)
	<-c.done
}

// LeaveSafe sends the safe inputs, after Stop. It reports whether they all left.
func (c *Commander) LeaveSafe() bool {
	o := c.current()
	return o == nil || c.send(o, o.Actuators, o.Safe) == nil
}
