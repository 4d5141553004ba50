package problem

import (
	"errors"
	"strings"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/sim"
)

// place is an entry of a config, as a model.ConfigError names it.
type place struct {
	pkg, field string
	index      int
}

// sectionOf holds the errors of each package that have no closer place.
var sectionOf = map[string]string{"mpc": "control", "estimate": "estimation", "sim": "simulation"}

// mark notes that an entry of a config comes from n, and returns n.
func (r *reader) mark(pkg, field string, index int, n *node) *node {
	if r.places == nil {
		r.places = map[place]*node{}
	}
	r.places[place{pkg, field, index}] = n
	return n
}

// construct asks the constructors, which know what can be combined, and puts their errors at their places.
// It runs even after other errors, and then adds only those that cannot follow from a fallback.
func (r *reader) construct() {
	if r.model == nil || r.full() {
		return
	}
	faulty := map[int]bool{}
	for _, e := range r.errs {
		faulty[e.Line] = true
	}
	loopErr := r.Loop.Validate()
	if loopErr == nil && r.errs == nil && (r.Loop.Control.TerminalCost || r.Loop.Control.Method == mpc.QuasiNewton) {
		_, loopErr = mpc.New(r.Loop.Control) // whether there is such a cost, or a kink, shows only in building it
	}
	var plantErr error
	if r.Simulation != nil {
		_, plantErr = sim.NewPlant(*r.Simulation)
	}
	for _, err := range leaves(errors.Join(loopErr, plantErr)) {
		at, _ := configFault(err)
		n := r.places[at]
		if len(faulty) > 0 && (n == nil || faulty[n.Line] || at.index < 0) || at.pkg == "sim" && n == nil && loopErr != nil {
			continue
		}
		r.errs = append(r.errs, r.located(err))
	}
}

// located puts a constructor's error at its place in the file.
func (p *Problem) located(err error) *Error {
	at, message := configFault(err)
	if n := p.places[at]; n != nil && at.index < 0 && !strings.Contains(message, n.Under) {
		message = quote(n.Under) + ": " + message
	}
	return p.at(find(p.places[at], p.places[place{at.pkg, at.field, -1}], p.root.Key(sectionOf[at.pkg])), "%s", message)
}

func configFault(err error) (place, string) {
	if e, ok := errors.AsType[*model.ConfigError](err); ok {
		return place{e.Package, e.Field, e.Index}, e.Message
	}
	return place{pkg: "mpc"}, err.Error()
}

// leaves undoes errors.Join.
func leaves(err error) []error {
	if err == nil {
		return nil
	}
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return []error{err}
	}
	var all []error
	for _, inner := range joined.Unwrap() {
		all = append(all, leaves(inner)...)
	}
	return all
}
