//go:build !purego

package native

import (
	"golang.org/x/sys/cpu"

	"github.com/proxmpc/proxmpc/internal/compile/arm64"
)

// Targets returns those that this processor runs, the fastest last.
func Targets() []*Target {
	if !cpu.ARM64.HasASIMD {
		return nil
	}
	return []*Target{{arm64.NEON}}
}

//go:noescape
func call(entry uintptr, arrays *[]float64, scratch *float64, n, first int)

// publish makes instruction fetches on every core see code, which starts on a
// page. No core can have fetched from there yet, since the page is not executable.
//
//go:noescape
func publish(code []byte)
