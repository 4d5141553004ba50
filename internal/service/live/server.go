package live

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/broker"
)

// DefaultAddress is where the page is served unless that port is taken.
const DefaultAddress = "127.0.0.1:8420"

// Config says where the page is served, and to whom.
type Config struct {
	Address   string // HOST:PORT; empty: DefaultAddress, or else any free port
	Password  string // for basic authentication, under any user name
	Cert, Key string // for HTTPS
	Insecure  bool   // listening beyond loopback without a password is meant
}

// Check reports what is wrong with the configuration, without opening anything.
func (c Config) Check() error {
	if (c.Cert == "") != (c.Key == "") {
		return errors.New("--http-cert and --http-key go together")
	}
	if c.Address == "" {
		return nil
	}
	if _, _, err := broker.SplitAddress(c.Address); err != nil {
		return fmt.Errorf("--http: %w, or off", err)
	}
	if !broker.Loopback(c.Address) && c.Password == "" && !c.Insecure {
		return fmt.Errorf("--http %s would show the plants to anyone on the network; give --http-password, or --insecure if that is meant", c.Address)
	}
	return nil
}

// Server is the web server.
type Server struct {
	URL    string
	server *http.Server
}

// Listen starts serving the handler.
func Listen(c Config, handler http.Handler, log *slog.Logger) (*Server, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	address := c.Address
	if address == "" {
		address = DefaultAddress
	}
	listener, err := net.Listen("tcp", address)
	if err != nil && c.Address == "" {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("--http: %w", err)
	}
	scheme := "http"
	if c.Cert != "" {
		pair, err := tls.LoadX509KeyPair(c.Cert, c.Key)
		if err != nil {
			listener.Close()
			return nil, fmt.Errorf("--http-cert: %w", err)
		}
		scheme, listener = "https", tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{pair}})
	}
	switch {
	case c.Password != "":
		handler = withPassword(handler, c.Password)
	case !c.Insecure:
		handler = localOnly(handler)
	}
	s := &Server{URL: scheme + "://" + listener.Addr().String() + "/", server: &http.Server{
		Handler: handler, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}}
	go func() {
		if err := s.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the web server has stopped; control goes on", "error", err)
		}
	}()
	return s, nil
}

// Close stops the server, and drops its connections.
func (s *Server) Close() { s.server.Close() }

// withPassword guards all but the health checks, which probes must reach.
func withPassword(next http.Handler, password string) http.Handler {
	want := sha256.Sum256([]byte(password))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, given, _ := r.BasicAuth()
		if got := sha256.Sum256([]byte(given)); subtle.ConstantTimeCompare(got[:], want[:]) != 1 && r.URL.Path != "/healthz" && r.URL.Path != "/readyz" {
			w.Header().Set("WWW-Authenticate", `Basic realm="proxmpc"`)
			http.Error(w, "a password is needed", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// localOnly keeps another site from reading the page by pointing its own name at loopback.
func localOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		if _, err := netip.ParseAddr(host); err != nil && !strings.EqualFold(host, "localhost") {
			http.Error(w, "without --http-password or --insecure, this page answers only to localhost or an IP address", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}
