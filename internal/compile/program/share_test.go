package program

import (
	"runtime"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

func TestOnlyEqualProgramsAreShared(t *testing.T) {
	build := func(value float64, change func(*Spec)) *Program {
		g := expr.New()
		s := Spec{Steps: []int{1}, Stores: []Store{{Value: g.Const(value)}}}
		change(&s)
		return Compile(g, s)
	}
	same := func(*Spec) {}
	runner := build(2, same).NewRunner()
	runtime.GC()
	if build(2, same) != runner.source {
		t.Error("an equal program was compiled again")
	}
	for i, other := range []*Program{
		build(3, same),
		build(2, func(s *Spec) { s.Steps[0] = 2 }),
		build(2, func(s *Spec) { s.Parallel = true }),
		build(2, func(s *Spec) { s.Backward = true }),
		build(2, func(s *Spec) { s.Stores[0].Index = 1 }),
	} {
		if other == runner.source {
			t.Errorf("program %d differs, but is shared", i)
		}
	}
}
