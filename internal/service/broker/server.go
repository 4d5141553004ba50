package broker

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// Config describes an embedded server.
type Config struct {
	Listen   string // HOST:PORT; port 0 takes a free one
	Store    string // a folder for JetStream; empty for none
	Access   Access
	MQTT     MQTT // without a Store, its listener gets a temporary one
	Insecure bool // listening beyond loopback without credentials is meant
	Logger   *slog.Logger
}

// Check reports what is wrong with the configuration, without opening anything.
func (c Config) Check() error {
	if _, _, err := SplitAddress(c.Listen); err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	a := c.Access
	switch {
	case a.Creds != "":
		return errors.New("--creds is for joining a server with --nats; the embedded server takes --nkey, a token, or --user and --password")
	case a.CA != "" && a.Cert == "":
		return errors.New("the embedded server needs --tls-cert and --tls-key before --tls-ca can check its clients")
	case !Loopback(c.Listen) && !a.guards() && !c.Insecure:
		return fmt.Errorf("--listen %s would let anyone on the network drive the plants; give credentials (--token-file, --nkey, --user or --tls-ca), or --insecure if that is meant", c.Listen)
	}
	return cmp.Or(a.Check(), c.checkMQTT())
}

// SplitAddress splits HOST:PORT.
func SplitAddress(address string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(address)
	number, badPort := strconv.ParseUint(digits, 10, 16)
	if err != nil || badPort != nil {
		return "", 0, errors.New("the address must be HOST:PORT, such as 127.0.0.1:4222")
	}
	return host, int(number), nil
}

// Server is an embedded NATS server.
type Server struct {
	// MQTT is the URL of the MQTT listener, or empty.
	MQTT string

	scratch  string // a temporary store
	server   *server.Server
	log      *serverLog
	identity []nats.Option
	store    io.Closer
	stop     chan struct{}
	closed   atomic.Bool
	mender   sync.WaitGroup
}

// Start starts a server that only this process can reach. [Server.Listen] opens
// the port, so that the first client to get in finds the service ready.
func Start(c Config) (*Server, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	identity, err := c.Access.identity()
	if err != nil {
		return nil, err
	}
	options, err := serverOptions(c, identity)
	if err != nil {
		return nil, err
	}
	s := &Server{log: &serverLog{log: c.Logger}, identity: identity, stop: make(chan struct{})}
	if c.MQTT.Listen != "" && c.Store == "" {
		if s.scratch, err = os.MkdirTemp("", "proxmpc-mqtt-"); err != nil {
			return nil, fmt.Errorf("--mqtt-listen needs a temporary folder, or --store: %w", err)
		}
		options.JetStream, options.StoreDir, options.SyncAlways = true, s.scratch, false
	}
	if s.server, err = server.NewServer(options); err != nil {
		_ = os.RemoveAll(s.scratch)
		return nil, fmt.Errorf("the embedded server: %w", err)
	}
	if c.Store != "" {
		if s.store, err = lockStore(c.Store); err != nil {
			return nil, err
		}
	}
	s.server.SetLogger(s.log, false, false)
	s.server.Start()
	if err = s.log.failure(); err == nil && !s.server.ReadyForConnections(time.Minute) {
		err = errors.New("it did not start within a minute")
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("the embedded server: %w", err)
	}
	if s.MQTT = mqttURL(options); s.server.JetStreamEnabled() {
		s.mender.Go(func() { s.mend(options.StoreDir) })
	}
	return s, nil
}

func serverOptions(c Config, identity []nats.Option) (*server.Options, error) {
	host, port, _ := SplitAddress(c.Listen)
	if port == 0 {
		port = server.RANDOM_PORT
	}
	var client nats.Options
	for _, option := range identity {
		if err := option(&client); err != nil {
			return nil, err
		}
	}
	options := &server.Options{
		Host: host, Port: port, DontListen: true, NoSigs: true,
		JetStream: c.Store != "", StoreDir: c.Store,
		SyncAlways:    true, // or an acknowledged change could be lost with the power
		Authorization: client.Token, Username: client.User, Password: client.Password,
	}
	if client.Nkey != "" {
		options.Nkeys = []*server.NkeyUser{{Nkey: client.Nkey}}
	}
	if a := c.Access; a.Cert != "" {
		config, err := server.GenTLSConfig(&server.TLSConfigOpts{CertFile: a.Cert, KeyFile: a.Key, CaFile: a.CA, Verify: a.CA != ""})
		if err != nil {
			return nil, fmt.Errorf("--tls-cert: %w", err)
		}
		options.TLSConfig, options.TLSVerify = config, a.CA != ""
	}
	c.MQTT.addTo(options)
	return options, nil
}

// Options returns what a client in this process needs to join the server.
func (s *Server) Options() []nats.Option {
	return append([]nats.Option{nats.InProcessServer(s.server)}, s.identity...)
}

// Listen opens the port, and returns the URL for clients.
func (s *Server) Listen() (string, error) {
	s.server.AcceptLoop(make(chan struct{}))
	if err := s.log.failure(); err != nil {
		return "", fmt.Errorf("%w; choose another address with --listen, or join a running server with --nats", err)
	}
	return s.server.ClientURL(), nil
}

// Close stops the server and waits for it.
func (s *Server) Close() {
	if s.closed.Swap(true) {
		return
	}
	close(s.stop)
	s.mender.Wait()
	s.server.Shutdown()
	s.server.WaitForShutdown()
	if s.store != nil {
		s.store.Close()
	}
	_ = os.RemoveAll(s.scratch) // the system clears what is left
}

// serverLog passes the server's troubles on, and keeps its fatal one from
// ending the process.
type serverLog struct {
	log    *slog.Logger
	mu     sync.Mutex
	fatal  error
	broken atomic.Bool // JetStream has given up on the disk
}

func (l *serverLog) failure() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fatal
}

func (l *serverLog) Fatalf(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fatal = fmt.Errorf(format, args...)
}

// Errorf leaves out the end of a message about a client that broke the
// protocol: there the server quotes what was sent, which may be a password.
func (l *serverLog) Errorf(format string, args ...any) {
	message := beforeQuote(fmt.Sprintf(format, args...))
	if l.broken.Load() && strings.Contains(message, "failed to store") { // it was said once
		return
	}
	if breaksStore(message) {
		l.broken.Store(true)
	}
	if l.log != nil {
		l.log.Warn("embedded server", "says", message)
	}
}

func (l *serverLog) Warnf(format string, args ...any) {
	if l.log != nil {
		l.log.Debug("embedded server", "says", beforeQuote(fmt.Sprintf(format, args...)))
	}
}

func (*serverLog) Noticef(string, ...any) {}
func (*serverLog) Debugf(string, ...any)  {}
func (*serverLog) Tracef(string, ...any)  {}

func beforeQuote(message string) string {
	message, _, _ = strings.Cut(message, "proto='")
	return message
}
