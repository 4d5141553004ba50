package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/logqueue"
)

const retryPause = 250 * time.Millisecond

// Connect joins a NATS server with the settings that control needs: it
// reconnects for ever, notices a silent link within seconds, and never saves
// messages up to send them late. The options come after those settings.
//
// While no server answers, Connect keeps trying until ctx ends. Wrong
// credentials or certificates are an error at once. A nil log is silent.
func Connect(ctx context.Context, servers string, log *slog.Logger, options ...nats.Option) (*nats.Conn, error) {
	log, lines := logqueue.Wrap(log)
	defer lines.Flush()
	shown := broker.Redact(servers)
	options = append([]nats.Option{
		nats.Name("proxmpc"),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(retryPause), nats.ReconnectJitter(retryPause/4, retryPause/4),
		nats.ReconnectBufSize(-1),
		nats.PingInterval(2 * time.Second), nats.MaxPingsOutstanding(2),
		nats.FlusherTimeout(5 * time.Second), nats.ReconnectOnFlusherError(),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { log.Warn("disconnected from NATS; reconnecting", "error", err) }),
		nats.ReconnectHandler(func(nc *nats.Conn) { log.Info("reconnected to NATS", "server", nc.ConnectedAddr()) }),
		nats.ErrorHandler(throttled(log)),
	}, options...)
	for tries := 0; ; tries++ {
		nc, err := nats.Connect(servers, options...)
		if err == nil {
			return nc, nil
		}
		if _, ok := errors.AsType[*url.Error](err); ok { // its text would quote the URL, password and all
			return nil, fmt.Errorf("cannot join %s: that is not a valid URL", shown)
		}
		if !unreachable(err) {
			return nil, fmt.Errorf("cannot join %s: %w", shown, err)
		}
		if tries%240 == 0 {
			log.Warn("no NATS server answers; trying until one does", "server", shown)
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("no NATS server answers at %s: %w", shown, ctx.Err())
		case <-time.After(retryPause):
		}
	}
}

// unreachable tells a server that is not there yet from one that turns us away.
func unreachable(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		_, badAddress := errors.AsType[*net.AddrError](err)
		return op.Op == "dial" && !badAddress || op.Timeout()
	}
	return errors.Is(err, nats.ErrNoServers) || err == io.EOF //nolint:errorlint // a wrapped EOF is a failed TLS handshake
}

// throttled logs the connection's errors, but not the same one over and over.
func throttled(log *slog.Logger) nats.ErrHandler {
	var last string
	var at time.Time
	return func(_ *nats.Conn, _ *nats.Subscription, err error) {
		if err.Error() != last || time.Since(at) > 10*time.Second {
			last, at = err.Error(), time.Now()
			log.Warn("NATS reports an error", "error", err)
		}
	}
}

// checkConn refuses a connection that would deliver old messages after an outage.
func checkConn(nc *nats.Conn) error {
	if nc == nil {
		return errors.New("transport: the connection is nil")
	}
	if nc.Opts.AllowReconnect && nc.Opts.ReconnectBufSize >= 0 {
		return errors.New("transport: this connection would send stale messages after a reconnect; make it with transport.Connect, or with nats.ReconnectBufSize(-1)")
	}
	return nil
}

func checkName(name string) error {
	special := func(r rune) bool {
		return strings.ContainsRune(".*>", r) || unicode.IsSpace(r) || unicode.IsControl(r) || r == unicode.ReplacementChar
	}
	if name == "" || len(name) > 128 || strings.ContainsFunc(name, special) {
		return fmt.Errorf("transport: the plant's name %q is not one plain subject token", name)
	}
	return nil
}

func subject(plant, verb string) string { return "mpc." + plant + "." + verb }
