package broker

import (
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	mendEvery = 2 * time.Second
	probeSize = 1 << 20 // the room that the disk must have before JetStream is tried again
)

// breaksStore reports whether a message of the server says that JetStream has
// given up on the disk. It stays so until it is restarted, even when there is room again.
func breaksStore(message string) bool {
	return strings.Contains(message, "critical write error") || strings.Contains(message, "will be DISABLED")
}

// mend restarts JetStream alone once the disk takes writes again. Clients stay connected.
func (s *Server) mend(folder string) {
	config := s.server.JetStreamConfig()
	config.StoreDir = folder // the server adds its own part
	ticker := time.NewTicker(mendEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
		}
		if !s.log.broken.Load() || !hasRoom(folder) {
			continue
		}
		s.log.broken.Store(false)
		err := s.server.ShutdownJetStream()
		if err == nil {
			err = s.server.EnableJetStream(new(*config))
		}
		if err != nil {
			s.log.broken.Store(true)
		} else if s.log.log != nil {
			s.log.log.Info("the disk has room again, and the store is open")
		}
	}
}

func hasRoom(folder string) bool {
	path := filepath.Join(folder, "probe")
	defer os.Remove(path)
	return os.WriteFile(path, make([]byte, probeSize), 0o600) == nil
}
