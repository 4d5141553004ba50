package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/files/starter"
	"github.com/proxmpc/proxmpc/problem"
)

type initCmd struct {
	File   string `arg:"" optional:"" default:"plant.yaml" help:"The file to create (default: plant.yaml), or - for standard output."`
	Schema bool   `help:"Also write problem.schema.json beside the file, and point editors at it."`
}

func (*initCmd) Help() string {
	return `The file runs as it is. An existing file is never replaced.

Example:

    controller init tank.yaml`
}

func (c *initCmd) Validate() error {
	if c.Schema && c.File == "-" {
		return errors.New("--schema needs a file to write it beside")
	}
	return nil
}

func (c *initCmd) Run(s *streams) error {
	if c.File == "-" {
		_, err := s.out.Write(starter.File(false))
		return err
	}
	err := atomicfile.Create(c.File, starter.File(c.Schema))
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and was left as it is; give another name", c.File)
	}
	if err == nil && c.Schema {
		err = starter.WriteSchema(c.File, problem.Schema())
	}
	if err == nil {
		_, err = fmt.Fprintf(s.out, "Wrote %s. Try it:\n\n    controller sim %[1]s --plot run.png\n", c.File)
	}
	return err
}
