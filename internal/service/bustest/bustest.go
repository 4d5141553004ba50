// Package bustest gives tests real NATS servers on loopback, and ways to wait on them.
package bustest

import (
	"bytes"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// Patience is how long a test waits for what should happen, on however busy a machine.
const Patience = time.Minute

// Until waits for a condition.
func Until(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for began := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > Patience {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Server is a NATS server that can be stopped, and started again on its port.
type Server struct {
	*server.Server
	URL     string
	tb      testing.TB
	Options *server.Options // for the next start
}

// Start starts a server on a free port. It stops with the test.
func Start(tb testing.TB, options *server.Options) *Server {
	tb.Helper()
	options.Host, options.Port, options.NoSigs, options.NoLog = "127.0.0.1", Port(tb), true, true
	s := &Server{tb: tb, Options: options}
	s.Resume()
	s.URL = s.ClientURL()
	tb.Cleanup(s.Stop)
	return s
}

// Plain starts a server without JetStream.
func Plain(tb testing.TB) *Server { return Start(tb, &server.Options{}) }

// JetStream starts a server with JetStream.
func JetStream(tb testing.TB) *Server {
	return Start(tb, &server.Options{JetStream: true, StoreDir: tb.TempDir()})
}

// Stop stops the server.
func (s *Server) Stop() {
	s.Shutdown()
	s.WaitForShutdown()
}

// Resume starts a stopped server again.
func (s *Server) Resume() {
	s.tb.Helper()
	var err error
	if s.Server, err = server.NewServer(s.Options.Clone()); err != nil {
		s.tb.Fatal(err)
	}
	s.Start()
	if !s.ReadyForConnections(Patience) {
		s.tb.Fatal("the server did not start")
	}
}

// Output collects text from many goroutines.
type Output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Log returns a logger of every level, and what it has written. That is shown if the test fails.
func Log(tb testing.TB) (*slog.Logger, *Output) {
	o := new(Output)
	tb.Cleanup(func() {
		if tb.Failed() {
			tb.Log("the log:\n", o)
		}
	})
	return slog.New(slog.NewTextHandler(o, &slog.HandlerOptions{Level: slog.LevelDebug})), o
}
