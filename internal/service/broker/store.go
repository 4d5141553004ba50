package broker

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// lockStore claims a store folder for this process. Two servers in one folder
// would corrupt it, and the server itself does not check.
func lockStore(folder string) (io.Closer, error) {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, fmt.Errorf("--store: %w", err)
	}
	file, err := os.OpenFile(filepath.Join(folder, "lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, fmt.Errorf("--store: %w", err)
	}
	if err := lock(file); err != nil {
		file.Close()
		return nil, fmt.Errorf("--store %s is in use by another process; a standby joins that one's server with --nats", folder)
	}
	return file, nil
}
