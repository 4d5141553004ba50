package simreport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/report/plots"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/sim"
)

// Flags are the options of the sim command.
type Flags struct {
	JSON    bool   `name:"json" help:"Print the result as one JSON value."`
	Trace   string `placeholder:"OUT.csv" help:"Write the time, every state and every input of each step."`
	Plot    string `placeholder:"OUT.png" help:"Draw states, targets, limits, estimates and inputs, as .png or .svg."`
	Signals bool   `help:"Add every signal to the trace and the plot."`
	Repeat  int    `placeholder:"R" default:"1" help:"Run the loop R times, and report each step's least time."`
}

// Validate finds the faults of the command line itself.
func (f *Flags) Validate() error {
	switch {
	case f.Repeat < 1:
		return fmt.Errorf("--repeat must be at least 1, not %d", f.Repeat)
	case f.Plot == "":
		return nil
	case filepath.Clean(f.Plot) == filepath.Clean(f.Trace):
		return errors.New("--trace and --plot name the same file")
	}
	return plots.CheckPath(f.Plot)
}

// Spares returns an error if an output would replace the file at path.
func (f *Flags) Spares(path string) error {
	input, err := os.Stat(path)
	for _, out := range []string{f.Trace, f.Plot} {
		if output, outErr := os.Stat(out); err == nil && outErr == nil && os.SameFile(input, output) {
			return fmt.Errorf("writing %s would replace the problem file", out)
		}
	}
	return nil
}

// Simulate runs the problem's closed loop and writes what the flags ask for. If the plant breaks down on the way,
// the trace and the picture still show the steps up to there.
func (f *Flags) Simulate(ctx context.Context, p *problem.Problem, stdout, stderr io.Writer) error {
	for _, path := range []string{f.Trace, f.Plot} {
		if path == "" {
			continue
		}
		if err := atomicfile.Check(path); err != nil {
			return err
		}
	}
	result, err := f.run(ctx, p, stderr)
	if result == nil {
		return err
	}
	if f.Trace != "" {
		err = errors.Join(err, atomicfile.Write(f.Trace, result.Trace.WriteCSV))
	}
	if f.Plot != "" {
		err = errors.Join(err, figure(result).Save(f.Plot))
	}
	switch {
	case err != nil:
		return err
	case f.JSON:
		return writeJSON(stdout, result)
	}
	_, err = io.WriteString(stdout, summary(result, p.Loop.Control.Dt))
	return err
}

func (f *Flags) run(ctx context.Context, p *problem.Problem, stderr io.Writer) (*sim.Result, error) {
	if p.Simulation == nil {
		return p.Simulate()
	}
	Warn(stderr, p.Warnings())
	p.Simulation.Repeat, p.Simulation.AllSignals = f.Repeat, f.Signals
	if cli.IsTerminal(stderr) {
		p.Simulation.Progress = func(done, total int) {
			fmt.Fprintf(stderr, "\rsimulating: step %d of %d (%.0f%%)", done, total, 100*float64(done)/float64(total))
		}
		defer fmt.Fprintf(stderr, "\r%60s\r", "")
	}
	return Await(ctx, p.Simulate)
}

// Await runs work that cannot be stopped. It gives up on it when ctx ends, as the process is about to.
func Await[T any](ctx context.Context, work func() (*T, error)) (*T, error) {
	var result *T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Warn prints warnings, one to a line.
func Warn(w io.Writer, warnings problem.Errors) {
	for _, warning := range warnings {
		fmt.Fprintf(w, "%s: warning: %s\n", warning.Place(), warning.Message)
	}
}
