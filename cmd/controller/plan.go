package main

import (
	"context"
	"io"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/report/planreport"
	"github.com/proxmpc/proxmpc/internal/report/simreport"
	"github.com/proxmpc/proxmpc/problem"
)

type planCmd struct {
	File  string `arg:"" help:"The problem file."`
	JSON  bool   `name:"json" help:"Print the plan as one JSON value."`
	Trace string `placeholder:"OUT.csv" help:"Write the time, every state and every input of each stage."`
	Plot  string `placeholder:"OUT.png" help:"Draw the plan with its targets and limits, as .png or .svg."`
	Log   bool   `help:"Print a line for each iteration of the solver, to standard error."`
}

func (*planCmd) Help() string {
	return `It plans from the simulation's start. A plan of any status is a success, and says which it has.

Example:

    controller plan examples/suite/car.yaml --plot car.png`
}

func (c *planCmd) Validate() error {
	outputs := simreport.Flags{Trace: c.Trace, Plot: c.Plot, Repeat: 1}
	if err := outputs.Validate(); err != nil {
		return err
	}
	return outputs.Spares(c.File)
}

func (c *planCmd) Run(ctx context.Context, s *streams) error {
	p, err := problem.Load(c.File)
	if err != nil {
		return err
	}
	simreport.Warn(s.err, p.Warnings())
	var log io.Writer
	if c.Log {
		log = s.err
	}
	report, err := simreport.Await(ctx, func() (*planreport.Report, error) { return planreport.Solve(p, log) })
	if err == nil && c.Trace != "" {
		err = atomicfile.Write(c.Trace, report.WriteCSV)
	}
	if err == nil && c.Plot != "" {
		err = report.Figure().Save(c.Plot)
	}
	switch {
	case err != nil:
		return err
	case c.JSON:
		return report.WriteJSON(s.out)
	}
	_, err = io.WriteString(s.out, report.Summary())
	return err
}
