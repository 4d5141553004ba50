package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/internal/service/remote"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

type plantCmd struct {
	File string `arg:"" help:"The problem file, with a simulation section."`

	NATS   string      `name:"nats" placeholder:"URL" default:"nats://127.0.0.1:4222" help:"The server to join. Default: ${default}."`
	Pace   paceFlags   `embed:""`
	Access accessFlags `embed:"" group:"Credentials"`
	MQTT   mqttFlags   `embed:"" group:"MQTT, for devices with a topic"`
}

func (*plantCmd) Help() string {
	return `It runs in real time until interrupted. When no action comes, it follows the last plan, and then the safe input.

If the file lists sensors, it plays those and the actuators instead, by the clock. Give it the service's --mqtt. With none,
it reaches the topics through the service's --mqtt-listen. Such an actuator holds its last command, as a real one does.

Example, with "controller serve" running on the same file:

    controller plant examples/suite/fhn.yaml`
}

func (c *plantCmd) Validate() error {
	return cmp.Or(c.Pace.check(), c.Access.access().Check(), c.MQTT.check(true)) // a simulated plant has nothing to guard
}

func (c *plantCmd) Run(ctx context.Context, s *streams) error {
	p, err := problem.Load(c.File)
	if err != nil {
		return err
	}
	if err := remote.Check(p); err != nil {
		return err
	}
	if len(p.Service.Sensors) > 0 {
		return c.playDevices(ctx, p, s)
	}
	nc, err := c.connect(ctx, s)
	if err != nil {
		return err
	}
	defer nc.Close()
	plant, err := remote.New(nc, p)
	if err != nil {
		return err
	}
	if c.Pace.Steps == nil {
		period := plant.Period(c.Pace.Speed)
		fmt.Fprintf(s.err, "Simulating %s, a step every %v. Ctrl-C stops it.\n", p.Name, period)
		return plant.Run(ctx, period, plant.Narrator(s.out, 2*time.Second, false))
	}
	plant.Waiting = func() {
		fmt.Fprintf(s.err, "Waiting up to %v for a service to answer on mpc.%s.measurement.\n", remote.Patience, p.Name)
	}
	summary, err := plant.RunSteps(ctx, *c.Pace.Steps)
	if err != nil {
		return err
	}
	return c.Pace.print(s.out, summary)
}

func (c *plantCmd) connect(ctx context.Context, s *streams) (*nats.Conn, error) {
	options, err := c.Access.access().Options()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, remote.Patience)
	defer cancel()
	return transport.Connect(ctx, c.NATS, warningsTo(s.err), options...)
}

func (c *plantCmd) playDevices(ctx context.Context, p *problem.Problem, s *streams) (err error) {
	if c.Pace.Speed != 1 || c.Pace.JSON {
		return errors.New("with sensors the service keeps the clock, so there is no --speed or --json; to go faster, shorten `service.period`")
	}
	bus := devices.Bus{Bridged: true}
	if c.MQTT.URL != "" {
		config, err := c.MQTT.config()
		if err != nil {
			return err
		}
		if bus.MQTT, err = devices.DialMQTT(ctx, config, warningsTo(s.err)); err != nil {
			return err
		}
		defer bus.MQTT.Close()
	}
	if bus.MQTT == nil || remote.HasSubjects(&p.Service) {
		if bus.NATS, err = c.connect(ctx, s); err != nil {
			return err
		}
		defer bus.NATS.Close()
	}
	played, err := remote.NewDevices(bus, p)
	if err != nil {
		return err
	}
	defer played.Close()
	fmt.Fprintf(s.err, "Playing the devices of %s, a step every %v. Ctrl-C stops it.\n", p.Name, played.Period(1))
	return played.Run(ctx, *cmp.Or(c.Pace.Steps, new(0)), s.out, 2*time.Second)
}
