package main

import (
	"context"

	"github.com/proxmpc/proxmpc/internal/report/simreport"
	"github.com/proxmpc/proxmpc/problem"
)

type simCmd struct {
	File string `arg:"" help:"The problem file."`
	simreport.Flags
}

func (*simCmd) Help() string {
	return `A run that reaches its end is a success, and reports any failed steps and broken limits.

Example:

    controller sim examples/suite/fhn.yaml --plot fhn.png --trace fhn.csv`
}

func (c *simCmd) Validate() error {
	if err := c.Flags.Validate(); err != nil {
		return err
	}
	return c.Spares(c.File)
}

func (c *simCmd) Run(ctx context.Context, s *streams) error {
	p, err := problem.Load(c.File)
	if err != nil {
		return err
	}
	return c.Simulate(ctx, p, s.out, s.err)
}
