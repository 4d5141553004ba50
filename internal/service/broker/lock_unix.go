//go:build !windows

package broker

import (
	"os"

	"golang.org/x/sys/unix"
)

// lock takes a lock that ends with the file, or with the process.
func lock(file *os.File) error {
	return unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
}
