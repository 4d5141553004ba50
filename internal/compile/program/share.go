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

// digest covers the nodes that s needs, and the columns that they read.
func digest(g *expr.Graph, s Spec) [sha256.Size]byte {
	hash := sha256.New()
	data := fmt.Appendf(nil, "%d %t %t %d;", s.Steps, s.Parallel, s.Backward, len(s.Stores))
	add := func(values ...int64) {
		for _, v := range values {
			data = binary.AppendVarint(data, v)
		}
		if len(data) > 1<<12 {
			hash.Write(data)
			data = data[:0]
		}
	}
	for _, store := range s.Stores {
		add(int64(store.Array), int64(store.Index), int64(store.Value))
	}
	seen := map[*expr.Column]bool{}
	for n, live := range g.Live(s.roots()) {
		if !live {
			continue
		}
		d := g.Def(expr.Node(n))
		add(int64(n), int64(d.Op), int64(d.A), int64(d.B), int64(d.C), int64(d.Array), int64(d.Index), int64(math.Float64bits(d.Value)))
		if d.Op != expr.Fetch {
			continue
		}
		if column := g.Column(expr.Node(n)); !seen[column] {
			seen[column] = true
			add(int64(len(column.Values)))
			for _, v := range column.Values {
				add(int64(math.Float64bits(v)))
			}
		}
	}
	hash.Write(data)
	return [sha256.Size]byte(hash.Sum(nil))
}
