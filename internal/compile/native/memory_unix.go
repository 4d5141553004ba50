//go:build !purego && ((amd64 && (linux || darwin)) || (arm64 && linux))

package native

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// mapExecutable copies text to new pages, which are never writable and executable at once.
func mapExecutable(text []byte) ([]byte, error) {
	memory, err := unix.Mmap(-1, 0, len(text), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("mapping memory for code: %w", err)
	}
	copy(memory, text)
	publish(memory)
	if err := unix.Mprotect(memory, unix.PROT_READ|unix.PROT_EXEC); err != nil {
		unmap(memory)
		return nil, fmt.Errorf("making code executable: %w", err)
	}
	return memory, nil
}

func unmap(memory []byte) { _ = unix.Munmap(memory) }
