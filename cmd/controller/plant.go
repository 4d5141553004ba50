package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/remote"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

type plantCmd struct {
	File string `arg:"" help:"The problem file, with a simulation section."`

	NATS   string      `name:"nats" placeholder:"URL" default:"nats://127.0.0.1:4222" help:"The server to join. Default: ${default}."`
	Pace   paceFlags   `embed:""`
	Access accessFlags `embed:"" group:"Credentials"`
}

func (*plantCmd) Help() string {
	return `It runs in real time until interrupted. When no action comes, it follows the last plan, and then the safe input.

Example, with "controller serve" running on the same file:

    controller plant examples/suite/fhn.yaml`
}

func (c *plantCmd) Validate() error { return cmp.Or(c.Pace.check(), c.Access.access().Check()) }

func (c *plantCmd) Run(ctx context.Context, s *streams) error {
	p, err := problem.Load(c.File)
	if err != nil {
		return err
	}
	options, err := c.Access.access().Options()
	if err := cmp.Or(remote.Check(p), err); err != nil {
		return err
	}
	joining, cancel := context.WithTimeout(ctx, remote.Patience)
	defer cancel()
	nc, err := transport.Connect(joining, c.NATS, warningsTo(s.err), options...)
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
