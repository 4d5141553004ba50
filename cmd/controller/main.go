// Controller simulates, fits, checks and serves the plant that a problem file describes.
// Run `controller --help` for its commands.
package main

import (
	"context"
	"io"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/proxmpc/proxmpc/internal/cli"
)

// commands is the command line. Each command is a struct in a file of its own.
type commands struct {
	Demo  demoCmd  `cmd:"" help:"Run a NATS server, a simulated plant and its controller, all in one process."`
	Init  initCmd  `cmd:"" help:"Write a commented problem file to start from."`
	Check checkCmd `cmd:"" help:"Say what is wrong with a problem file, or what it describes."`
	Plan  planCmd  `cmd:"" help:"Solve once, and show the plan with the prices of its limits."`
	Sim   simCmd   `cmd:"" help:"Simulate the closed loop, with no network."`
	Fit   fitCmd   `cmd:"" help:"Fit the unknowns of a problem file to logs."`
	Serve serveCmd `cmd:"" help:"Control real plants over NATS."`
	Plant plantCmd `cmd:"" help:"Put a simulated plant on NATS, to try serve against."`
	Gen   genCmd   `cmd:"" help:"Write the model and its derivatives as a Go package."`

	Version kong.VersionFlag `help:"Print the version and exit."`
}

const description = `Nonlinear model predictive control, from a YAML file.

Example:

    controller init tank.yaml
    controller sim tank.yaml --plot tank.png`

// streams is where a command writes: results to out, progress and warnings to err.
type streams struct {
	out, err io.Writer
	terminal bool // err is a terminal
}

func main() { cli.Main(run) }

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	if len(args) == 0 {
		run(ctx, []string{"--help"}, stderr, stderr)
		return cli.Usage
	}
	if args[0] == "help" || args[0] == "version" { // as go and git take them
		args = slices.Concat(args[1:], []string{"--" + args[0]})
	}
	return cli.Run(ctx, &commands{}, args, stdout, stderr,
		kong.Name("controller"),
		kong.Description(description),
		kong.Vars{"version": "controller " + cli.Version()},
		kong.Bind(&streams{out: stdout, err: stderr, terminal: cli.IsTerminal(stderr)}))
}
