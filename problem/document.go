package problem

import (
	"path/filepath"
	"strings"
	"unicode"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
)

// document reads the whole file.
func (r *reader) document() {
	switch r.root.Kind {
	case yamltree.Null:
		r.errorf(nil, "the file is empty; `controller init` writes one to start from")
		return
	case yamltree.Scalar, yamltree.List:
		r.errorf(r.root, "this is not a problem file: it should be a map, with keys such as `name` and `dynamics`")
		return
	}
	s := r.section(r.root, "the file")
	if n := s.get("version"); r.count(n, formatVersion, 1, maxCount) > formatVersion {
		// The rest may mean anything, so this is the one error worth reading.
		r.errs = nil
		r.errorf(n, "the file is in version %s of the format, and this release reads up to version %d; use a newer release", n.Text, formatVersion)
		return
	}
	r.Name = r.name(s.get("name"))
	r.plant(s)

	control, estimation, simulation, service := s.get("control"), s.get("estimation"), s.get("simulation"), s.get("service")
	for _, key := range []string{"estimation", "simulation", "service"} {
		if r.root.Get(key) != nil && control == nil && !s.misspelt("control") {
			r.errorf(r.root.Key(key), "`%s` needs a `control` section, which sets `dt`", key)
		}
	}
	if fit := s.get("fit"); fit != nil {
		r.Fit = r.fit(fit)
	}
	s.done()

	// From here on, names have the roles that the control section gives them.
	loop := r.control(control)
	loop.Estimate, loop.Sensors = r.estimation(estimation)
	r.Simulation = r.simulation(simulation, &loop.Control)
	r.Service = r.service(service, &loop.Control)
	if control == nil {
		return
	}
	loop.Safe, loop.MaxJump = r.Service.Safe, r.Service.MaxJump
	if r.Fit != nil {
		r.Fit.Config.Dt = loop.Control.Dt
	}
	r.Loop = &loop
	if r.Simulation != nil {
		r.Simulation.Name, r.Simulation.Loop = r.Name, loop
		r.Loop = &r.Simulation.Loop
	}
	r.construct()
	r.checkDevices()
}

const maxNameLength = 128

func inName(c rune) bool {
	return unicode.IsLetter(c) || unicode.IsDigit(c) || unicode.IsMark(c) || c == '-' || c == '_'
}

// name returns the problem's name, which stands in subjects such as mpc.NAME.action.
func (r *reader) name(n *node) string {
	if n == nil {
		return plainName(strings.TrimSuffix(filepath.Base(r.file), filepath.Ext(r.file)))
	}
	before := len(r.errs)
	name := r.text(n)
	if len(r.errs) == before && n.Kind == yamltree.Scalar && (!strings.ContainsFunc(name, inName) || len(name) > maxNameLength) {
		r.errorf(n, "the name %s makes no subject: give it from 1 to %d letters, digits, `-` and `_`", quote(name), maxNameLength)
	}
	return plainName(name)
}

// plainName makes a legal name from any text.
func plainName(text string) string {
	name := strings.Join(strings.FieldsFunc(text, func(c rune) bool { return !inName(c) }), "-")
	if name == "" {
		return "plant"
	}
	return strings.ToValidUTF8(name[:min(len(name), maxNameLength)], "")
}
