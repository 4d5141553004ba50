package model

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
)

// group is the names of one kind.
type group struct {
	kind    Kind
	section Section
	names   []string
	limit   int
}

func groups(s *plant.Spec) [4]group {
	return [...]group{
		{Param, SectionParameters, s.Parameters, 10000},
		{Input, SectionInputs, s.Inputs, 1000},
		{Signal, SectionSignals, s.Signals, 5000},
		{State, SectionDynamics, s.States, 1000},
	}
}

// checkSize refuses a model that is too large to look at any closer.
func checkSize(s *plant.Spec) (errs Errors) {
	for _, g := range groups(s) {
		if len(g.names) > g.limit {
			errs.add(whole(g.section), "there are %d %ss, and the limit is %d", len(g.names), g.kind, g.limit)
		}
	}
	size := 0
	for _, text := range slices.Concat(s.SignalText, s.DynamicsText) {
		size += len(text)
	}
	if size > maxText {
		errs.add(whole(SectionDynamics), "the equations have %d bytes in all, and the limit is %d", size, maxText)
	}
	return errs
}

func whole(section Section) Error { return Error{Section: section, Index: -1, Offset: -1} }

func checkNames(s *plant.Spec, errs *Errors) {
	if len(s.States) == 0 {
		errs.add(whole(SectionDynamics), "a model needs at least one state")
	}
	taken := map[string]Kind{}
	for _, g := range groups(s) {
		for i, name := range g.names {
			at := Error{Section: g.section, Index: i, Name: name, Offset: -1}
			switch {
			case name == "":
				errs.add(at, "%s %d has no name", g.kind, i+1)
			case name == "t":
				errs.add(at, "`t` is reserved for time; choose another name")
			case name == "pi":
				errs.add(at, "`pi` is reserved for the constant; choose another name")
			case !isName(name):
				errs.add(at, "%s is not a name: start with a letter, and use only letters, digits and `_`", quote(name))
			case taken[name] != 0:
				errs.add(at, "%s is already among the %ss", quote(name), taken[name])
			default:
				taken[name] = g.kind
			}
			if g.kind == Param && (math.IsNaN(s.Values[i]) || math.IsInf(s.Values[i], 0)) {
				errs.add(at, "the value of %s is %v; it must be finite", quote(name), s.Values[i])
			}
		}
	}
}
