//go:build !purego && (linux || darwin || windows)

package native

import (
	"golang.org/x/sys/cpu"

	"github.com/proxmpc/proxmpc/internal/compile/amd64"
)

// Targets returns those that this processor runs, the fastest last.
func Targets() []*Target {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return nil
	case x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512VL:
		return []*Target{{amd64.AVX2}, {amd64.AVX512}}
	}
	return []*Target{{amd64.AVX2}}
}

//go:noescape
func call(entry uintptr, arrays *[]float64, scratch *float64, n, first int)

// publish has nothing to do: these processors keep their caches coherent.
func publish([]byte) {}
