package program

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"runtime"
	"sync"
	"weak"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// inUse maps a digest to a weak pointer to its program. A fleet of like plants
// then compiles its code once, and keeps one copy in the processor's caches.
var inUse sync.Map

// shared returns a program for g and s that is still in use, or else a new one.
func shared(g *expr.Graph, s Spec, compile func() *Program) *Program {
	key := digest(g, s)
	if found, ok := inUse.Load(key); ok {
		if p := found.(weak.Pointer[Program]).Value(); p != nil {
			return p
		}
	}
	p := compile()
	pointer := weak.Make(p)
	inUse.Store(key, pointer)
	runtime.AddCleanup(p, func(key [sha256.Size]byte) { inUse.CompareAndDelete(key, pointer) }, key)
	return p
}

func digest(g *expr.Graph, s Spec) [sha256.Size]byte {
	data := fmt.Appendf(nil, "%d %t %t %d;", s.Steps, s.Parallel, s.Backward, len(s.Stores))
	add := func(values ...int64) {
		for _, v := range values {
			data = binary.AppendVarint(data, v)
		}
	}
	for _, store := range s.Stores {
		add(int64(store.Array), int64(store.Index), int64(store.Value))
	}
	for n := range g.Len() {
		d := g.Def(expr.Node(n))
		add(int64(d.Op), int64(d.A), int64(d.B), int64(d.C), int64(d.Array), int64(d.Index), int64(math.Float64bits(d.Value)))
	}
	return sha256.Sum256(data)
}
