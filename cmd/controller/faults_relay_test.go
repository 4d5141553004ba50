//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const (
	relayName   = "c"
	relayPeriod = 50 * time.Millisecond
	// relayTimeout is the relay's own, which covers a service that was killed or cut off.
	relayTimeout = 6 * relayPeriod
	replayed     = "the last payload again"
)

// address says where a device is: on MQTT if the site has a broker of its own.
func (s *site) address(name string) (key string, d *problem.Device) {
	if s.embedded {
		return "subject: home." + name, &problem.Device{Subject: "home." + name}
	}
	return "topic: home/" + name, &problem.Device{Topic: "home/" + name}
}

func (s *site) deviceKeys() string {
	thermometer, _ := s.address("thermometer")
	relay, _ := s.address("relay")
	return fmt.Sprintf("period: %v, sensors: {water: {%s, field: temperature, stamp: count}}, actuators: {power: {%s}}, ", relayPeriod.Seconds(), thermometer, relay)
}

// relay is a heater behind a thermometer and an actuator, which know nothing of the service.
type relay struct {
	*operator
	kettle

	garbled            *string // what the thermometer says in place of a reading, if anything
	power              float64
	commanded          time.Time
	commands, timeouts int
	action             transport.Action // the one with the latest time
	sound              int              // actions with no fault
}

func newRelay(s *site) *relay {
	r := &relay{operator: &operator{site: s, name: relayName, orders: []orders{{}}}, kettle: kettle{20, 20, 20}}
	_, actuator := s.address("relay")
	cancel := must(s.bus.Subscribe(actuator, r.obey))
	sub := must(s.nc.Subscribe(r.subject("action"), r.judge))
	var running sync.WaitGroup
	running.Go(r.run)
	s.t.Cleanup(func() {
		cancel()
		_ = sub.Unsubscribe()
		running.Wait()
	})
	return r
}

func (r *relay) run() {
	_, thermometer := r.site.address("thermometer")
	var payload string
	for count, then := 0, time.Now(); r.site.t.Context().Err() == nil; count++ {
		time.Sleep(relayPeriod * 2 / 3)
		r.mu.Lock()
		now := time.Now()
		on := max(min(now.Sub(then), r.commanded.Add(relayTimeout).Sub(then)), 0)
		r.heat(r.power, heaterDt*float64(on)/float64(relayPeriod))
		r.heat(0, heaterDt*float64(now.Sub(then)-on)/float64(relayPeriod))
		if on > 0 && on < now.Sub(then) && r.power > 0 {
			r.timeouts++
		}
		if then = now; r.water > scalding {
			r.fail("the water is at %.0f", r.water)
		}
		if r.garbled == nil {
			payload = fmt.Sprintf(`{"temperature":%.2f,"count":%d}`, r.water, count)
		} else if *r.garbled != replayed {
			payload = strings.ReplaceAll(*r.garbled, "COUNT", strconv.Itoa(count))
		}
		r.mu.Unlock()
		if payload != "" {
			_ = r.site.bus.Publish(thermometer, []byte(payload)) // with the link down, it is lost
		}
	}
}

// obey takes a command. That has no time and may come late, so only the widest limits bind it here.
func (r *relay) obey(m devices.Message) {
	power, err := strconv.ParseFloat(string(m.Payload), 64)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil || m.Replayed || !(orders{}).allow(power) {
		r.fail("the command is %+v", m)
	}
	r.power, r.commanded = power, time.Now()
	r.commands++
}

// judge checks that the holders' steps do not overlap in time.
func (r *relay) judge(msg *nats.Msg) {
	var a transport.Action
	must(0, json.Unmarshal(msg.Data, &a))
	r.mu.Lock()
	defer r.mu.Unlock()
	if a.Token < r.action.Token && a.T > r.action.T {
		r.fail("two holders act: %s follows %+v", msg.Data, r.action)
	}
	if a.Token >= r.action.Token {
		r.action = a
	}
	if !a.Safe && a.Status != "failed" && a.Fault == "" || a.Status == "infeasible" {
		r.sound++
	}
}

// await waits for a condition on the relay, and gives it the counts of commands and of sound actions since now.
func (r *relay) await(what string, done func(commands, sound int) bool) {
	r.mu.Lock()
	commands, sound := r.commands, r.sound
	r.mu.Unlock()
	r.site.await(r.name+" "+what, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return done(r.commands-commands, r.sound-sound)
	})
}

func (r *relay) awaitControl() {
	r.await("is in control", func(commands, sound int) bool { return commands > 1 && sound > 1 })
}

// checkCommands checks that the relay comes to do as the operator last said.
func (r *relay) checkCommands() {
	r.await("obeys its orders", func(commands, _ int) bool { return commands > 0 && r.orders[r.acknowledged].allow(r.power) })
}

func (r *relay) garble(payload *string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.garbled = payload
}

// awaitBlind waits until the service sees that it has no reading, and has turned the relay off unless an operator holds it.
func (r *relay) awaitBlind() {
	r.await("is blind, and off", func(int, int) bool {
		manual := slices.ContainsFunc(r.orders[r.acknowledged:], func(o orders) bool { return o.manual })
		return strings.Contains(r.action.Fault, "water") && (manual || r.action.Safe && r.power == 0)
	})
}

// awaitOff waits for a command that turns the relay off. Its own timeout does not count.
func (r *relay) awaitOff(cause string) {
	r.await("is turned off by "+cause, func(int, int) bool { return r.power == 0 })
}

func (r *relay) report() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return fmt.Sprintf("%s: %d commands, and %d times on its own timeout; %d changes; the water peaked at %.1f", r.name, r.commands, r.timeouts, r.acknowledged, r.peak)
}
