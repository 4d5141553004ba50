package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/demo"
	"github.com/proxmpc/proxmpc/internal/service/station"
	"github.com/proxmpc/proxmpc/transport"
)

const maxDemoPlants = 10_000

type demoCmd struct {
	File string `arg:"" optional:"" help:"A problem file with a simulation section. Default: a built-in FitzHugh-Nagumo cell."`

	Pace     paceFlags `embed:""`
	Plants   int       `default:"1" help:"Without --steps, run this many copies of the plant."`
	Listen   string    `placeholder:"HOST:PORT" default:"127.0.0.1:0" help:"Where the embedded server listens. Default: a free port on 127.0.0.1."`
	Record   string    `placeholder:"PATH" help:"Write a CSV log that fit can read: a file for one plant, or a folder."`
	Insecure bool      `help:"Allow --listen and --http beyond loopback without credentials."`
	Web      webFlags  `embed:"" group:"Live page"`
}

func (*demoCmd) Help() string {
	return `It runs in real time until interrupted, and prints the address of a live page.

Example:

    controller demo
    controller demo --steps 1000`
}

func (c *demoCmd) Validate() error {
	switch {
	case c.Plants < 1 || c.Plants > maxDemoPlants:
		return fmt.Errorf("--plants must be from 1 to %d", maxDemoPlants)
	case c.Plants > 1 && c.Pace.Steps != nil:
		return errors.New("--steps runs one plant, so it takes no --plants")
	case !c.Insecure && !broker.Loopback(c.Listen):
		return errors.New("--listen must be a loopback HOST:PORT, unless --insecure says that anyone on the network may drive the demo")
	}
	return cmp.Or(c.Pace.check(), c.embedded().Check(), c.Web.check(c.Insecure))
}

func (c *demoCmd) embedded() broker.Config {
	return broker.Config{Listen: c.Listen, Insecure: c.Insecure}
}

func (c *demoCmd) Run(ctx context.Context, s *streams) (err error) {
	p, err := demo.Load(c.File)
	if err != nil {
		return err
	}
	config := station.Config{
		Broker: c.embedded(), Logger: warningsTo(s.err),
		Service: transport.Config{Plants: demo.Copies(p, c.Plants), Record: c.Record},
	}
	if c.Pace.Steps == nil || c.Web.HTTP != "" {
		config.Web = c.Web.config(c.Insecure)
	}
	d, err := demo.Start(ctx, config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	if c.Pace.Steps != nil {
		summary, err := d.Plants[0].RunSteps(ctx, *c.Pace.Steps)
		if err != nil {
			return err
		}
		return c.Pace.print(s.out, summary)
	}
	if c.File == "" {
		fmt.Fprint(s.out, "A spiking cell. From its noisy voltage V alone, the controller learns the drifting\nbias current I, and holds the cell at rest with the current u.\n\n")
	}
	fmt.Fprintf(s.out, "Live page  %s\nNATS       %s, subjects mpc.%s.*\nA step every %v. Ctrl-C stops it.\n\n",
		cmp.Or(d.Page, "off"), d.URL, config.Service.Plants[0].Name, d.Plants[0].Period(c.Pace.Speed))
	return d.Run(ctx, c.Pace.Speed, s.out)
}
