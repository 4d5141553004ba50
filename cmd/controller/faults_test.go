//go:build linux

package main

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"
)

var (
	faultCount = flag.Int("faults", 29, "how many faults TestRandomFaults makes at each site")
	// Nearly all of this is for a busy machine: the test logs what it took.
	recovery  = flag.Duration("recovery", 30*time.Second, "how soon after a fault every plant must be in control again")
	faultSeed = flag.Uint64("seed", 1, "the seed of TestRandomFaults")
)

const siteLease = 600 * time.Millisecond

// A fault is begun by a function that returns the one that ends it.
type fault struct {
	name  string
	group string // two faults of one group never overlap
	begin func(*trial) (end func())
}

// trial is one site under a run of faults.
type trial struct {
	*site
	random  *rand.Rand
	heaters []*heater
	relay   *relay
	calm    bool // the fault under way is the only one
}

func (r *trial) heater() *heater { return r.heaters[r.random.IntN(len(r.heaters))] }
func (r *trial) operators() []*operator {
	return []*operator{r.heaters[0].operator, r.heaters[1].operator, r.relay.operator}
}
func (r *trial) operator() *operator { return r.operators()[r.random.IntN(3)] }
func (r *trial) node() *process      { return r.nodes[r.random.IntN(len(r.nodes))] }

// linger lets a fault last for up to two lease times.
func (r *trial) linger() { time.Sleep(time.Duration(r.random.Int64N(int64(2 * siteLease)))) }

// goesOn checks that a fault, if it is the only one, leaves the plants in control for longer than a lease.
func (r *trial) goesOn() {
	if r.calm {
		time.Sleep(siteLease * 3 / 2)
		r.inControl()
	}
}

func (r *trial) inControl() {
	for _, h := range r.heaters {
		h.awaitControl()
	}
	r.relay.awaitControl()
}

// stopping makes a fault that ends some processes with a signal, and starts them again.
func stopping(signal syscall.Signal, pick func(*trial) []*process) func(*trial) func() {
	return func(r *trial) func() {
		victims := pick(r)
		for _, p := range victims {
			p.stop(signal)
		}
		return func() {
			r.linger()
			for _, p := range victims {
				p.start()
			}
		}
	}
}

func pausing(pick func(*trial) []*process) func(*trial) func() {
	return func(r *trial) func() {
		p := pick(r)[0]
		p.signal(syscall.SIGSTOP)
		return func() { r.linger(); p.signal(syscall.SIGCONT) }
	}
}

func aNode(r *trial) []*process      { return []*process{r.node()} }
func theServer(r *trial) []*process  { return []*process{r.server} }
func theBroker(r *trial) []*process  { return []*process{r.broker} }
func everything(r *trial) []*process { return r.processes() }

// upsetting makes a fault of one plant that lasts so many of its steps.
func upsetting(u upset, steps int) func(*trial) func() {
	return func(r *trial) func() {
		h := r.heater()
		h.suffer(u, steps)
		return h.awaitRelief
	}
}

// garbling makes a fault in which the relay's thermometer gives no good reading, and the relay must be turned off.
func garbling(payload string) func(*trial) func() {
	return func(r *trial) func() {
		r.relay.garble(&payload)
		return func() {
			r.relay.awaitBlind()
			r.relay.garble(nil)
		}
	}
}

// mistiming makes a fault of one plant's clock, which must not cost what was learned.
func mistiming(slip func(r *trial, h *heater)) func(*trial) func() {
	return func(r *trial) func() {
		h, calm := r.heater(), r.calm
		var before float64
		if calm {
			before = float64(h.status().Estimate["loss"])
		}
		slip(r, h)
		return func() {
			if !calm || math.Abs(before-trueLoss) > 0.003 {
				return
			}
			h.awaitControl()
			if after := float64(h.status().Estimate["loss"]); math.Abs(after-trueLoss) > 0.012 {
				r.t.Errorf("%s: the loss was learned as %v, and is now %v", h.name, before, after)
			}
		}
	}
}

// dataLoss is left out where the server is embedded: its store is then the process's own memory.
const dataLoss = "the server loses its data"

var faults = []fault{
	{"a process is killed", "process", stopping(syscall.SIGKILL, aNode)},
	{"a process is stopped", "process", stopping(syscall.SIGTERM, aNode)},
	{"a process is paused", "process", pausing(aNode)},
	{"a process is cut off", "link", func(r *trial) func() {
		mend := r.links[r.random.IntN(len(r.links))].cut()
		return func() { r.linger(); mend() }
	}},
	{"the server is killed", "server", stopping(syscall.SIGKILL, theServer)},
	{"the server is paused", "server", pausing(theServer)},
	{dataLoss, "all", func(r *trial) func() {
		r.awaitFleet() // what nobody has heard of cannot outlive the bucket
		victims := []*process{r.server}
		if r.random.IntN(2) == 0 {
			victims = append(victims, r.node())
		}
		end := stopping(syscall.SIGKILL, func(*trial) []*process { return victims })(r)
		must(0, os.RemoveAll(r.store))
		return end
	}},
	{"the power is cut", "all", func(r *trial) func() {
		end := stopping(syscall.SIGKILL, everything)(r)
		for _, h := range r.heaters {
			h.restartClock()
		}
		return end
	}},
	{"the disk is full", "all", func(r *trial) func() {
		r.awaitFleet()
		r.server.fillDisk(true)
		r.awaitHealth("checkpoints")
		pausing(aNode)(r)() // a lease that lapses meanwhile cannot be renewed
		r.goesOn()
		return func() {
			if r.server.fillDisk(false); !r.embedded { // a server of its own stays broken until it restarts
				r.server.stop(syscall.SIGTERM)
				r.server.start()
			}
		}
	}},
	{"the log is blocked", "log", func(r *trial) func() {
		unblock := r.node().blockLog()
		if r.calm {
			r.operator().operate(r.random)
		}
		r.goesOn()
		return unblock
	}},
	{"the file is edited and reloaded", "process", func(r *trial) func() {
		r.edit(r.random.IntN(len(edits)))
		r.node().signal(syscall.SIGHUP)
		return func() {}
	}},
	{"the file is edited before a restart", "process", func(r *trial) func() {
		r.edit(r.random.IntN(len(edits)))
		return stopping(syscall.SIGTERM, aNode)(r)
	}},
	{"a bad file is reloaded", "all", func(r *trial) func() {
		r.awaitFleet()
		p := r.node()
		refusals := p.said("the reload is refused")
		r.write("dynamics: [")
		p.signal(syscall.SIGHUP)
		r.await("the reload is refused", func() bool { return p.said("the reload is refused") > refusals })
		return func() { r.edit(0) }
	}},
	{"a sensor is dead", "plant", upsetting(deadSensor, 16)},
	{"a sensor reads nonsense", "plant", upsetting(invalidSensor, 16)},
	{"the model breaks down", "plant", upsetting(brokenModel, 28)},
	{"a plant is silent", "plant", upsetting(silence, 20)},
	{"a timestamp is a little ahead", "plant", mistiming(func(r *trial, h *heater) { h.stray(3 + 200*r.random.Float64()) })},
	{"a timestamp is far ahead", "plant", mistiming(func(r *trial, h *heater) { h.stray(1e9 * (1 + r.random.Float64())) })},
	{"a message is late", "plant", mistiming(func(r *trial, h *heater) { h.stray(-1 - 50*r.random.Float64()) })},
	{"a clock restarts", "plant", mistiming(func(_ *trial, h *heater) { h.restartClock() })},
	{"a reply is aimed at another plant", "plant", func(r *trial) func() {
		r.heaters[0].aimAt(r.heaters[1])
		return func() {}
	}},
	{"the MQTT broker is killed", "broker", stopping(syscall.SIGKILL, theBroker)},
	{"the MQTT broker is paused", "broker", pausing(theBroker)},
	{"a thermometer is silent", "device", garbling("")},
	{"a thermometer cannot be read", "device", garbling(`{"temperature":"unavailable"}`)},
	{"a thermometer reads nonsense", "device", garbling(`{"temperature":-127,"count":COUNT}`)},
	{"a thermometer's message is replayed", "device", garbling(replayed)},
	{"every process is stopped", "all", func(r *trial) func() {
		r.awaitFleet()
		nodes := slices.Clone(r.nodes)
		slices.Reverse(nodes) // an embedded server goes last
		end := stopping(syscall.SIGTERM, func(*trial) []*process { return nodes })(r)
		r.relay.awaitOff("a stop with no standby")
		return end
	}},
}

// TestRandomFaults runs real processes against simulated heaters, while faults
// and an operator's changes come at random. Each heater checks every action as
// it arrives. After each fault, all must be in control, with the settings that
// were last acknowledged.
func TestRandomFaults(t *testing.T) {
	if testing.Short() {
		t.Skip("skipped: it takes some seconds")
	}
	var group sync.WaitGroup
	for i, name := range []string{"a fleet", "an embedded server and a standby"} {
		group.Go(func() { // they mostly wait, so they run together however few cores there are
			t.Run(name, func(t *testing.T) {
				r := &trial{site: newSite(t, i == 1), random: rand.New(rand.NewPCG(*faultSeed, uint64(i)))}
				for _, name := range heaterNames {
					r.heaters = append(r.heaters, newHeater(r.site, name))
				}
				r.relay = newRelay(r.site)
				r.run()
			})
		})
	}
	group.Wait()
}

func (r *trial) run() {
	r.inControl()
	made := map[string]int{}
	var deck []fault
	var took []time.Duration
	for n := 0; n < *faultCount && !r.t.Failed(); {
		if len(deck) == 0 { // every kind comes once before any comes again
			deck = slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return r.embedded && (f.name == dataLoss || f.group == "broker") })
			r.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		together := deck[:1]
		if r.random.IntN(2) == 0 && len(deck) > 1 && r.mayOverlap(deck[0].group, deck[1].group) {
			together = deck[:2]
		}
		deck, r.calm = deck[len(together):], len(together) == 1

		// One change is acknowledged just before the faults, and another races them.
		r.operator().operate(r.random)
		var racing sync.WaitGroup
		if h, own := r.operator(), rand.New(rand.NewPCG(r.random.Uint64(), 0)); together[0].group != "plant" && together[0].group != "log" {
			racing.Go(func() { h.operate(own) })
		}
		var ends []func()
		for _, f := range together {
			r.note("fault %d: %s", n, f.name)
			if end := f.begin(r); f.group == "device" { // its end waits for the service, so the other fault ends first
				ends = append(ends, end)
			} else {
				ends = slices.Insert(ends, 0, end)
			}
			made[f.name]++
			n++
		}
		for _, end := range ends {
			end()
		}
		ended := time.Now()
		r.inControl()
		took = append(took, time.Since(ended))
		racing.Wait()
		for _, o := range r.operators() {
			o.checkSettings()
		}
		r.relay.checkCommands()
	}
	if len(took) == 0 {
		return
	}
	slices.Sort(took)
	report := fmt.Sprintf("in control again after a median of %v, 99%% within %v, and at most %v",
		took[len(took)/2].Round(time.Millisecond), took[len(took)*99/100].Round(time.Millisecond), took[len(took)-1].Round(time.Millisecond))
	for _, h := range r.heaters {
		report += "\n" + h.report()
	}
	report += "\n" + r.relay.report()
	for _, name := range slices.Sorted(maps.Keys(made)) {
		report += fmt.Sprintf("\n%5d  %s", made[name], name)
	}
	r.t.Log(report)
}

func (r *trial) mayOverlap(a, b string) bool {
	onOneProcess := r.embedded && (a == "server" && b == "process" || a == "process" && b == "server")
	return a != b && a != "all" && b != "all" && !onOneProcess
}
