package main

import (
	"fmt"

	"github.com/proxmpc/proxmpc/internal/report/simreport"
	"github.com/proxmpc/proxmpc/problem"
)

type checkCmd struct {
	File string `arg:"" help:"The problem file."`
}

func (*checkCmd) Help() string {
	return `Errors come all at once, each with its line and column, and give exit status 1. Warnings say what is legal but unlikely to work, and what to change; a file with warnings still runs.

Example:

    controller check examples/suite/cstr.yaml`
}

func (c *checkCmd) Run(s *streams) error {
	p, err := problem.Load(c.File)
	if err != nil {
		return err
	}
	warnings := p.Warnings()
	_, err = fmt.Fprintf(s.out, "%v\nErrors: none. Warnings: %d.\n", p, len(warnings))
	simreport.Warn(s.err, warnings)
	return err
}
