package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/files/starter"
	"github.com/proxmpc/proxmpc/problem"
)

type initCmd struct {
	File   string `arg:"" optional:"" help:"The file to create (default: plant.yaml, or the example's name), or - for standard output."`
	From   string `placeholder:"EXAMPLE" help:"Start from an example of the gallery. Its tables are written beside the file."`
	Schema bool   `help:"Also write problem.schema.json beside the file, and point editors at it."`

	example starter.Example
}

func (*initCmd) Help() string {
	return `The file runs as it is. An existing file is never replaced.

The gallery has ` + starter.Names() + `.

Examples:

    controller init tank.yaml
    controller init --from crane`
}

func (c *initCmd) Validate() (err error) {
	if c.From != "" {
		if c.example, err = starter.Find(c.From); err != nil {
			return err
		}
	}
	switch {
	case c.File == "-" && c.Schema:
		return errors.New("--schema needs a file to write it beside")
	case c.File == "-" && c.example.Tables != nil:
		return fmt.Errorf("%s needs a file to write %s beside", c.From, strings.Join(c.example.Tables, " and "))
	}
	return nil
}

func (c *initCmd) Run(s *streams) (err error) {
	text := starter.File(c.Schema)
	if c.From != "" {
		if text, err = c.example.File(c.Schema); err != nil {
			return err
		}
	}
	if c.File == "-" {
		_, err := s.out.Write(text)
		return err
	}
	file := cmp.Or(c.File, cmp.Or(c.From, "plant")+".yaml")
	if err := atomicfile.Create(file, text); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and was left as it is; give another name", file)
	} else if err != nil {
		return err
	}
	if err := c.example.WriteTables(file); err != nil {
		return errors.Join(err, os.Remove(file)) // it would run on the wrong table, or on none
	}
	if c.Schema {
		if err := starter.WriteSchema(file, problem.Schema()); err != nil {
			return err
		}
	}
	written := strings.Join(append([]string{file}, c.example.Tables...), " and ")
	_, err = fmt.Fprintf(s.out, "Wrote %s. Try it:\n\n    controller sim %s --plot run.png\n", written, file)
	return err
}
