package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/report/fitreport"
	"github.com/proxmpc/proxmpc/internal/report/plots"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/tr"
)

type fitCmd struct {
	File   string   `arg:"" help:"The problem file, with a fit section."`
	Logs   []string `arg:"" name:"log" help:"The logs to fit, all with the same parameters."`
	Others []string `name:"validate" sep:"none" placeholder:"WHAT" help:"Score the fitted model on what it was not fitted to: a log, a span FROM..TO, or other columns NAME=COLUMN,... May be repeated."`
	Starts *int     `placeholder:"N" help:"Keep the best of N local solves, run on all cores."`
	Write  string   `placeholder:"FITTED.yaml" help:"Write the problem file with the fitted values in it."`
	Plot   string   `placeholder:"OUT" help:"Draw the model over the data, with residuals, as .png or .svg."`
	JSON   bool     `help:"Print the result as JSON."`
}

func (*fitCmd) Help() string {
	return `Example:

    controller fit plant.yaml log.csv --write fitted.yaml --plot fit.png`
}

func (c *fitCmd) Validate() error {
	if c.Starts != nil && *c.Starts < 1 {
		return errors.New("--starts must be at least 1")
	}
	if written, err := os.Stat(c.Write); err == nil {
		for _, path := range slices.Concat(c.Logs, c.Others) {
			if log, err := os.Stat(fitreport.LogIn(path)); err == nil && os.SameFile(log, written) {
				return fmt.Errorf("--write would replace the log %s", path)
			}
		}
	}
	if c.Plot != "" {
		return plots.CheckPath(c.Plot)
	}
	return nil
}

func (c *fitCmd) Run(ctx context.Context, s *streams) error {
	p, err := problem.Load(c.File)
	if err != nil {
		return err
	}
	if p.Fit == nil {
		return fmt.Errorf("%s: the file has no `fit` section; add one, such as `fit: {time: t, unknown: {gain: [0, .inf]}}`", c.File)
	}
	for _, path := range []string{c.Write, c.Plot} {
		if path != "" {
			if err := atomicfile.Check(path); err != nil {
				return err
			}
		}
	}
	report := fitreport.Report{Name: p.Name, Config: p.Fit.Config}
	if err := report.Read(p.Fit, c.Logs, c.Others, s.err); err != nil {
		return err
	}
	if c.Starts != nil {
		report.Config.Starts = *c.Starts
	}
	var terminal io.Writer
	if s.terminal {
		terminal = s.err
	}
	if err := report.Run(ctx, terminal); report.Result == nil {
		return err
	} else if outputs := c.output(p.Fit, report, s); err != nil || outputs != nil {
		return errors.Join(err, outputs)
	}
	if report.Result.Status == tr.IterationLimit {
		return cli.ErrReported
	}
	return nil
}

// output prints the result first, so that it is not lost if a file cannot be written.
func (c *fitCmd) output(fit *problem.Fit, report fitreport.Report, s *streams) error {
	var errs []error
	if c.JSON {
		errs = append(errs, report.WriteJSON(s.out), report.WriteAdvice(s.err))
	} else {
		errs = append(errs, report.WriteSummary(s.out))
	}
	if c.Write != "" && report.Result.Noise != nil && !fit.WritesNoise() {
		fmt.Fprintln(s.err, "the noise and the drift are not written: `estimation` needs a `control` section, and cannot compare logarithms")
	}
	if c.Write != "" {
		errs = append(errs, atomicfile.Write(c.Write, func(w io.Writer) error {
			text, err := fit.Rewrite(report.Result)
			if err == nil {
				_, err = w.Write(text)
			}
			return err
		}))
	}
	if c.Plot != "" {
		errs = append(errs, report.Figure().Save(c.Plot))
	}
	return errors.Join(errs...)
}
