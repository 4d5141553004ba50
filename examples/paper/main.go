// Command paper reruns the experiments of Aravkin, Baraldi and Orban, "A
// Proximal Quasi-Newton Trust-Region Method for Nonsmooth Regularized
// Optimization". It prints a table for each problem and draws the convergence plots.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/internal/report/plots"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

type options struct {
	data, plot string
	seed       uint64
	stop       solve.Limits
	json       bool
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	var o options
	flags := flag.NewFlagSet("paper", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.data, "data", "", "read paper/bpdn-{A,b,x}.csv and fits/fhn-paper.csv from this `folder`, in place of seeded data")
	flags.Uint64Var(&o.seed, "seed", 1, "the seed of the data")
	flags.Float64Var(&o.stop.Absolute, "tolerance", 1e-3, "where every solver stops; the default is the paper's, and 0 is the library's")
	flags.IntVar(&o.stop.MaxIterations, "iterations", 0, "the most iterations (default the paper's: 500, or 5000 for r2 and pg)")
	flags.StringVar(&o.plot, "plot", "", "draw the convergence plots to this PNG or SVG `file` (default convergence.png, or none with --json)")
	flags.BoolVar(&o.json, "json", false, "print a JSON list in place of the tables")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return 0
	case err != nil:
		return 2
	case flags.NArg() > 0:
		fmt.Fprintf(stderr, "paper: unexpected argument %q\n", flags.Arg(0))
		return 2
	case o.stop.Absolute < 0 || !float.Finite(o.stop.Absolute) || o.stop.MaxIterations < 0:
		fmt.Fprintln(stderr, "paper: --tolerance and --iterations must be finite and not negative")
		return 2
	}
	if o.plot == "" && !o.json {
		o.plot = "convergence.png"
	}
	if err := o.run(ctx, stdout, stderr); err != nil {
		fmt.Fprintln(stderr, "paper:", err)
		return 1
	}
	return 0
}

func (o options) run(ctx context.Context, stdout, stderr io.Writer) error {
	if o.plot != "" {
		if err := plots.CheckPath(o.plot); err != nil {
			return err
		}
	}
	problems, err := loadProblems(o.data, o.seed)
	if err != nil {
		return err
	}
	var all []row
	for _, p := range problems {
		rows, err := p.solveAll(ctx, o.stop)
		if err != nil {
			return err
		}
		if all = append(all, rows...); !o.json {
			printTable(stdout, p, rows)
		}
	}
	if o.json {
		encoder := json.NewEncoder(stdout)
		encoder.SetIndent("", " ")
		if err := encoder.Encode(all); err != nil {
			return err
		}
	}
	if o.plot == "" {
		return nil
	}
	if err := draw(o.plot, problems, all); err != nil {
		return err
	}
	fmt.Fprintln(stderr, "wrote", o.plot)
	return nil
}
