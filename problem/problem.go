package problem

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/proxmpc/proxmpc/internal/files/text"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/sim"
)

const (
	formatVersion = 1
	maxFileSize   = 1 << 20
)

// Problem is a checked problem file.
type Problem struct {
	// Name is the file's `name`, or else is made from the file's own name. It is one plain subject token.
	Name string

	// Model is the plant as written. Loop.Control.Model differs from it where the control section turns an
	// input into an outside parameter, or adds an economic cost as a signal.
	Model *model.Model

	// Loop holds the control and estimation sections, or is nil. If there is a Simulation, it points at
	// Simulation.Loop, so that a change to one is a change to both.
	Loop *mpc.LoopConfig

	// Simulation and Fit hold the sections of those names, or are nil.
	Simulation *sim.Config
	Fit        *Fit

	// Service holds the service section. Its safe input is filled in whenever there is a Loop.
	Service Service

	file   string
	source string // the file as UTF-8; the nodes' offsets point into it
	root   *node
	notes  Errors          // what was skipped or assumed in the files of tables
	places map[place]*node // where each entry of a config came from
}

// Load reads and checks the file at path. If it could be read, the error is an [Errors].
func Load(path string) (*Problem, error) {
	data, err := readFile(path)
	if err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return Parse(path, data)
}

// readFile stops just past the size that Parse refuses.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileSize+1))
}

// Parse checks the contents of a file, whose name it uses in messages. The error is an [Errors].
func Parse(file string, data []byte) (*Problem, error) { return ParseWith(file, data, nil) }

// ParseWith is Parse, but controls and simulates with compiled, the model that `controller gen` wrote for the
// file. A model whose names, parameters or equations are no longer the file's is an error.
func ParseWith(file string, data []byte, compiled *model.Model) (*Problem, error) {
	if len(data) > maxFileSize {
		return nil, Errors{{File: file, Message: fmt.Sprintf("the file is larger than the limit of %d MiB", maxFileSize>>20)}}
	}
	r := read(file, data, compiled)
	if r.errs != nil {
		return nil, r.errs.tidy()
	}
	return r.Problem, nil
}

func read(file string, data []byte, compiled *model.Model) *reader {
	p := &Problem{file: file, source: string(text.Decode(data))}
	r := &reader{Problem: p, compiled: compiled}
	var faults []yamltree.Error
	p.root, faults = yamltree.Parse(p.source)
	for _, f := range faults {
		r.errs = append(r.errs, &Error{file, f.Line, f.Column, f.Message})
	}
	if p.root != nil {
		r.document()
	}
	return r
}

// NewLoop builds the file's estimator and controller: a measurement in, an action out.
func (p *Problem) NewLoop() (*mpc.Loop, error) {
	if p.Loop == nil {
		return nil, p.lacks("control", "control: {dt: 0.1, cost: {...}}")
	}
	return mpc.NewLoop(*p.Loop)
}

// NewController builds the file's controller alone, for a caller that knows the whole state.
func (p *Problem) NewController() (*mpc.Controller, error) {
	if p.Loop == nil {
		return nil, p.lacks("control", "control: {dt: 0.1, cost: {...}}")
	}
	if p.Loop.OffsetFree {
		return mpc.NewOffsetFree(p.Loop.Control)
	}
	return mpc.New(p.Loop.Control)
}

// Simulate runs the file's closed loop.
func (p *Problem) Simulate() (*sim.Result, error) {
	switch {
	case p.Loop == nil:
		return nil, p.lacks("control", "control: {dt: 0.1, cost: {...}}")
	case p.Simulation == nil:
		return nil, p.lacks("simulation", "simulation: {steps: 100, start: {...}}")
	}
	result, err := sim.Run(*p.Simulation)
	if fault, ok := errors.AsType[*model.ConfigError](err); ok && fault.Field == "Steps" { // too many to record
		err = Errors{p.located(fault)}
	}
	return result, err
}

func (p *Problem) lacks(section, example string) error {
	return Errors{{File: p.file, Message: fmt.Sprintf("the file has no `%s` section; add one, such as `%s`", section, example)}}
}
