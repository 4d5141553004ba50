package model

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/float"
)

// group is the names of one section.
type group struct {
	noun    string
	section Section
	limit   int
	entries []entry
}

// entry is one name, and the place in its section of the key that stands for it.
type entry struct {
	syntax.Element
	origin int
	key    string
}

// declarations is all the names of a model.
type declarations struct{ parameters, tables, inputs, unknowns, signals, states group }

func newDeclarations() *declarations {
	return &declarations{
		parameters: group{noun: "parameter", section: SectionParameters, limit: 10000},
		tables:     group{noun: "table", section: SectionTables, limit: 1000},
		inputs:     group{noun: "input", section: SectionInputs, limit: 1000},
		unknowns:   group{noun: "algebraic unknown", section: SectionAlgebraic, limit: 1000},
		signals:    group{noun: "signal", section: SectionSignals, limit: 5000},
		states:     group{noun: "state", section: SectionDynamics, limit: 1000},
	}
}

func (d *declarations) groups() []*group {
	return []*group{&d.parameters, &d.tables, &d.inputs, &d.unknowns, &d.signals, &d.states}
}

// list gives g names that stand for themselves.
func (g *group) list(names []string) {
	for i, name := range names {
		g.entries = append(g.entries, entry{syntax.Element{Name: name}, i, name})
	}
}

func (g *group) names() (names []string) {
	for _, e := range g.entries {
		names = append(names, e.Name)
	}
	return names
}

func (g *group) place(e entry) Error {
	return Error{Section: g.section, Index: e.origin, Name: e.key, Offset: -1}
}

func whole(section Section) Error { return Error{Section: section, Index: -1, Offset: -1} }

// checkSize refuses a model that is too large to look at any closer.
func (d *declarations) checkSize(errs *Errors) {
	for _, g := range d.groups() {
		if len(g.entries) > g.limit {
			errs.add(whole(g.section), "there are %d %ss, and the limit is %d", len(g.entries), g.noun, g.limit)
		}
	}
}

// checkNames takes the values of the parameters too.
func (d *declarations) checkNames(values []float64, errs *Errors) {
	if len(d.states.entries) == 0 {
		errs.add(whole(SectionDynamics), "a model needs at least one state")
	}
	type holder struct {
		*group
		entry
	}
	taken, shapes := map[string]holder{}, map[string]holder{}
	for _, g := range d.groups() {
		faulty := -1 // a key gets one error, however many elements it has
		for i, e := range g.entries {
			at, name, before := g.place(e), e.Name, len(*errs)
			vector, indices := syntax.Split(name)
			first, twice := taken[name]
			like, shaped := shapes[vector]
			_, likeIndices := syntax.Split(like.Name)
			switch {
			case e.origin == faulty:
				continue
			case name == "":
				errs.add(at, "%s %d has no name", g.noun, e.origin+1)
			case vector == "t":
				errs.add(at, "`t` is reserved for time; choose another name")
			case vector == "pi":
				errs.add(at, "`pi` is reserved for the constant; choose another name")
			case !syntax.IsName(vector) || indices != nil && (g == &d.tables || name != syntax.ElementName(vector, indices...)):
				errs.add(at, "%s is not a name: start with a letter, and use only letters, digits and `_`", quote(name))
			case twice && indices != nil:
				errs.add(at, "%s is defined twice: here, and by %s among the %ss; change one of the ranges", quote(name), quote(first.key), first.noun)
			case twice:
				errs.add(at, "%s is already among the %ss", quote(name), first.noun)
			case shaped && len(likeIndices) != len(indices):
				errs.add(at, "%s clashes with %s among the %ss; choose another name", quote(name), quote(like.Name), like.noun)
			default:
				taken[name], shapes[vector] = holder{g, e}, holder{g, e}
			}
			if g == &d.parameters && !float.Finite(values[i]) {
				errs.add(at, "the value of %s is %v; it must be finite", quote(name), values[i])
			}
			if len(*errs) > before {
				faulty = e.origin
			}
		}
	}
}

// checkGaps wants every element of a vector of states, up to its last. One may be a signal or an input, as a boundary is.
// A gap in any other vector shows where the element is used.
func (d *declarations) checkGaps(errs *Errors) {
	all := slices.Concat(d.parameters.names(), d.inputs.names(), d.unknowns.names(), d.signals.names(), d.states.names())
	vectors := syntax.Vectors(all)
	for _, e := range d.states.entries {
		vector, _ := syntax.Split(e.Name)
		if missing := firstGap(vector, vectors[vector]); missing != "" {
			errs.add(d.states.place(e), "%s is not defined, though %s is; give it an equation, or change a range",
				quote(missing), quote(vectors[vector][len(vectors[vector])-1]))
		}
		delete(vectors, vector)
	}
}

// firstGap returns the first element that a vector, or a row of a matrix, lacks before one that it has.
func firstGap(vector string, sorted []string) string {
	var before []int
	for _, name := range sorted {
		_, indices := syntax.Split(name)
		next := slices.Repeat([]int{1}, len(indices))
		if last := len(indices) - 1; len(before) == len(indices) && slices.Equal(before[:last], indices[:last]) {
			copy(next, before)
			next[last]++
		} else if before != nil {
			next[0] = before[0] + 1
		}
		if !slices.Equal(next, indices) {
			return syntax.ElementName(vector, next...)
		}
		before = indices
	}
	return ""
}
