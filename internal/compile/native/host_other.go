//go:build purego || !((amd64 && (linux || darwin || windows)) || (arm64 && linux))

package native

import "errors"

// Targets returns those that this processor runs: none, in this build.
func Targets() []*Target { return nil }

func mapExecutable([]byte) ([]byte, error) { return nil, errors.ErrUnsupported }

// With no executable memory there is no Code, so nothing calls these.
func unmap([]byte)                                 {}
func call(uintptr, *[]float64, *float64, int, int) {}
