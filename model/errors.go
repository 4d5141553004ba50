package model

import (
	"fmt"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
)

// Section is a part of a model's description, spelt as in a problem file.
type Section string

// The sections. The names of the states belong to SectionDynamics.
const (
	SectionParameters Section = "parameters"
	SectionInputs     Section = "inputs"
	SectionSignals    Section = "signals"
	SectionDynamics   Section = "dynamics"
	SectionTables     Section = "tables"
	SectionAlgebraic  Section = "algebraic"
)

// Error is one fault in a model's description.
type Error struct {
	Section Section // empty for a Formula
	Index   int     // of the entry in its section; -1 for the section as a whole
	Name    string  // of the entry
	Offset  int     // in bytes into the expression; -1 if the fault is not in it
	Message string
}

// Error returns the place and the message.
func (e *Error) Error() string {
	var place []string
	if e.Section != "" {
		place = append(place, string(e.Section))
	}
	if e.Name != "" {
		place = append(place, quote(e.Name))
	}
	if e.Offset >= 0 {
		place = append(place, fmt.Sprintf("offset %d", e.Offset))
	}
	if place == nil {
		return e.Message
	}
	return strings.Join(place, ", ") + ": " + e.Message
}

// Errors is all the faults of a description, up to the first 100.
type Errors []*Error

const maxErrors = 100

// Error returns the faults, one to a line.
func (e Errors) Error() string {
	lines := make([]string, len(e))
	for i, err := range e {
		lines[i] = err.Error()
	}
	return strings.Join(lines, "\n")
}

// Unwrap lets errors.As find an *Error.
func (e Errors) Unwrap() []error {
	all := make([]error, len(e))
	for i, err := range e {
		all[i] = err
	}
	return all
}

func (e Errors) full() bool { return len(e) >= maxErrors }

// add records a fault at the place that at names.
func (e *Errors) add(at Error, format string, args ...any) {
	if !e.full() {
		at.Message = fmt.Sprintf(format, args...)
		*e = append(*e, &at)
	}
}

// addFaults records the faults of the expression that at names.
func (e *Errors) addFaults(at Error, faults []syntax.Fault) {
	for _, f := range faults {
		at.Offset = f.Offset
		e.add(at, "%s", f.Message)
	}
}

func quote(text string) string { return suggest.Quote(text) }

// ConfigError is one fault in a configuration that is built on a model: those
// of packages mpc, estimate and sim. Their constructors join all that they
// find, and [errors.As] gives the first.
type ConfigError struct {
	Package string // whose configuration it is: "mpc", "estimate" or "sim"
	Field   string // the field at fault, by its Go name
	Index   int    // the entry of that field, or -1 for the whole of it
	Message string
}

// Error returns the place and the message, as in "mpc: Costs[2]: ...".
func (e *ConfigError) Error() string {
	if e.Index < 0 {
		return fmt.Sprintf("%s: %s: %s", e.Package, e.Field, e.Message)
	}
	return fmt.Sprintf("%s: %s[%d]: %s", e.Package, e.Field, e.Index, e.Message)
}
