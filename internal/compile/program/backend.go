package program

import (
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/interp"
	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/native"
)

// Backend is a way to run programs. The zero value is the interpreter.
type Backend struct{ target *native.Target }

// Backends returns those that work here, the interpreter first and the fastest last.
func Backends() []Backend {
	all := []Backend{{}}
	for _, target := range targets() {
		all = append(all, Backend{target})
	}
	return all
}

var targets = sync.OnceValue(func() []*native.Target {
	all := native.Targets()
	if len(all) == 0 || switchedOff(os.Getenv("PROXMPC_NATIVE")) {
		return nil
	}
	if _, err := all[0].Compile(ir.New(ir.Loop{}, 0)); err != nil {
		return nil // the system gives no executable memory
	}
	return all
})

func switchedOff(setting string) bool {
	return slices.Contains([]string{"off", "0", "false", "no"}, strings.ToLower(strings.TrimSpace(setting)))
}

// Native reports whether programs run as machine code made at run time.
func Native() bool { return len(targets()) > 0 }

func (b Backend) String() string {
	if b.target == nil {
		return "interpreter"
	}
	return b.target.String()
}

// Compile is like the function Compile, for this back end.
func (b Backend) Compile(g *expr.Graph, s Spec) *Program {
	if g.Calls() {
		if g, s = withoutCarries(g, s); g.Calls() {
			p := b.split(g, s)
			return &Program{extents: p.extents(), backward: s.Backward, phased: p}
		}
	}
	body := lower(g, s)
	p := &Program{extents: extents(body), backward: body.Backward}
	if s.Parallel {
		p.padding = Lanes - 1
	}
	if b.target != nil {
		var err error
		if p.code, err = b.target.Compile(body); err == nil {
			return p
		}
	}
	p.portable = interp.Compile(ir.Arrange(body, ir.Style{Share: s.Parallel}))
	return p
}
