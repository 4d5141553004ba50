package starter

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/examples"
	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
)

// Example is a problem file of docs/gallery.md.
type Example struct {
	Name   string
	Path   string   // from the examples folder
	Tables []string // the files beside it that it reads
}

// Gallery lists the examples, in the order of the page.
var Gallery = []Example{
	{Name: "neuron", Path: "suite/fhn-l0.yaml"},
	{Name: "kettle", Path: "kettle.yaml"},
	{Name: "crane", Path: "published/crane2d.yaml"},
	{Name: "race-car", Path: "published/race-car.yaml"},
	{Name: "double-pendulum", Path: "published/double-pendulum.yaml"},
	{Name: "quadrotor", Path: "plants/quadrotor.yaml"},
	{Name: "satellite", Path: "plants/thruster.yaml"},
	{Name: "platoon", Path: "plants/platoon.yaml"},
	{Name: "column", Path: "published/distillation.yaml"},
	{Name: "robust-reactor", Path: "plants/reactor.yaml"},
	{Name: "heat-pump", Path: "heat-pump.yaml", Tables: []string{"heat-pump-prices.csv"}},
	{Name: "battery", Path: "published/battery.yaml"},
}

// Names lists the gallery's names, for a message.
func Names() string {
	var names []string
	for _, e := range Gallery {
		names = append(names, e.Name)
	}
	return strings.Join(names, ", ")
}

// Find returns the example with a name.
func Find(name string) (Example, error) {
	i := slices.IndexFunc(Gallery, func(e Example) bool { return e.Name == name })
	if i < 0 {
		return Example{}, fmt.Errorf("there is no example %q; choose one of %s", name, Names())
	}
	return Gallery[i], nil
}

// File returns the example's text, with or without a first line that points editors at the schema beside it.
func (e Example) File(schema bool) ([]byte, error) {
	data, err := examples.Files.ReadFile(e.Path)
	return headed(data, schema), err
}

// WriteTables puts the example's tables where a copy of it at file expects them. A table that is there already
// is left alone, and is an error unless it is the same.
func (e Example) WriteTables(file string) error {
	for _, name := range e.Tables {
		data, err := examples.Files.ReadFile(path.Join(path.Dir(e.Path), name))
		if err != nil {
			return err
		}
		target := filepath.Join(filepath.Dir(file), name)
		if holds(target, data) {
			continue
		}
		if err := atomicfile.Create(target, data); err != nil {
			return fmt.Errorf("%s needs its own %s: %w", e.Name, name, err)
		}
	}
	return nil
}

func holds(file string, data []byte) bool {
	if info, err := os.Stat(file); err != nil || info.Size() != int64(len(data)) {
		return false
	}
	found, err := os.ReadFile(file)
	return err == nil && bytes.Equal(found, data)
}
