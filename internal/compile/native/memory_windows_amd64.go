//go:build !purego

package native

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/windows"
)

// mapExecutable copies text to new pages, which are never writable and executable at once.
func mapExecutable(text []byte) ([]byte, error) {
	size := uintptr(len(text))
	address, err := windows.VirtualAlloc(0, size, windows.MEM_COMMIT|windows.MEM_RESERVE, windows.PAGE_READWRITE)
	if err != nil {
		return nil, fmt.Errorf("mapping memory for code: %w", err)
	}
	memory := unsafe.Slice(*(**byte)(unsafe.Pointer(&address)), size)
	copy(memory, text)
	publish(memory)
	var old uint32
	if err := windows.VirtualProtect(address, size, windows.PAGE_EXECUTE_READ, &old); err != nil {
		unmap(memory)
		return nil, fmt.Errorf("making code executable: %w", err)
	}
	return memory, nil
}

func unmap(memory []byte) {
	_ = windows.VirtualFree(uintptr(unsafe.Pointer(&memory[0])), 0, windows.MEM_RELEASE)
}
