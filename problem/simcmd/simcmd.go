package simcmd

import (
	"context"
	"io"

	"github.com/alecthomas/kong"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/report/simreport"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/problem"
)

// Main simulates the problem in data, with the flags of `controller sim` taken from the command line, and exits
// with that command's status. The arguments are those of [problem.ParseWith].
func Main(file string, data []byte, compiled *model.Model) {
	cli.Main(func(ctx context.Context, args []string, stdout, stderr io.Writer) int {
		c := &command{load: func() (*problem.Problem, error) { return problem.ParseWith(file, data, compiled) }, stdout: stdout, stderr: stderr}
		return cli.Run(ctx, c, args, stdout, stderr,
			kong.Description("Simulate the closed loop that is built in.\n\nExample flags:\n\n    --json --repeat 5"),
			kong.Vars{"version": cli.Version()})
	})
}

type command struct {
	simreport.Flags
	Version kong.VersionFlag `help:"Print the version and exit."`

	load           func() (*problem.Problem, error)
	stdout, stderr io.Writer
}

func (c *command) Run(ctx context.Context) error {
	p, err := c.load()
	if err != nil {
		return err
	}
	return c.Simulate(ctx, p, c.stdout, c.stderr)
}
