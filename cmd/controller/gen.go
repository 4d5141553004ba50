package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/proxmpc/proxmpc/internal/compile/gosource"
	"github.com/proxmpc/proxmpc/internal/files/text"
	"github.com/proxmpc/proxmpc/problem"
)

type genCmd struct {
	File    string `arg:"" help:"The problem file."`
	Out     string `required:"" placeholder:"DIR" help:"The package's directory, which is created if need be."`
	Package string `xor:"kind" placeholder:"NAME" help:"The package's name. By default it is that of the Go files in DIR, or of DIR itself."`
	Main    bool   `xor:"kind" help:"Write a program that has the file built in and takes the flags of sim."`
}

func (*genCmd) Help() string {
	return `It writes DIR/model_gen.go and no go.mod, so DIR belongs inside your own module.

Example:

    controller gen examples/suite/cartpole.yaml --out cartpole`
}

func (c *genCmd) Validate() error {
	if c.Package != "" && !gosource.IsPackageName(c.Package) {
		return fmt.Errorf("--package: %q is not the name of a Go package that can be imported", c.Package)
	}
	return nil
}

func (c *genCmd) Run(s *streams) error {
	if c.Out == "" {
		return errors.New("--out is empty; give a directory")
	}
	data, err := c.read()
	if err != nil {
		return fmt.Errorf("cannot read %s: %w", c.File, cmp.Or(errors.Unwrap(err), err))
	}
	p, err := problem.Parse(c.File, data)
	if err != nil {
		return err
	}
	config := gosource.Config{Model: p.Model, FileName: filepath.Base(c.File), File: text.Decode(data), Package: c.Package}
	if p.Loop != nil {
		control := p.Loop.Control
		config.Model, config.Integrator, config.Substeps = control.Model, control.Integrator, control.Substeps
	}
	if c.Main {
		if p.Loop == nil || p.Simulation == nil {
			return fmt.Errorf("%s needs a `control` and a `simulation` section for --main, whose program simulates them", c.File)
		}
		config.Package = "main"
	}
	path, err := gosource.Write(c.Out, config)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(s.out, path)
	return err
}

// read takes the file in one go, so that the text that is built in is the one that was checked.
func (c *genCmd) read() ([]byte, error) {
	const plenty = 16 << 20 // past the size that problem.Parse refuses
	f, err := os.Open(c.File)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, plenty))
}
