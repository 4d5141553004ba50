package main

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"math"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/service/remote"
)

// accessFlags has the fields of broker.Access.
type accessFlags struct {
	Creds     string `env:"NATS_CREDS" placeholder:"FILE" help:"A credentials file, for a server that is joined."`
	NKey      string `name:"nkey" env:"NATS_NKEY" placeholder:"FILE" help:"A file with an NKey seed."`
	Token     string `env:"NATS_TOKEN" help:"A token. Other users can read a command line, so prefer the variable or --token-file."`
	TokenFile string `placeholder:"FILE" help:"A file with a token."`
	User      string `env:"NATS_USER" help:"A user name."`
	Password  string `env:"NATS_PASSWORD" help:"That user's password."`
	Cert      string `name:"tls-cert" placeholder:"FILE" help:"This side's TLS certificate."`
	Key       string `name:"tls-key" placeholder:"FILE" help:"Its private key."`
	CA        string `name:"tls-ca" placeholder:"FILE" help:"The authority that signs the other side's certificate."`
}

func (f accessFlags) access() broker.Access { return broker.Access(f) }

type webFlags struct {
	HTTP         string `name:"http" placeholder:"HOST:PORT" help:"Where to serve the live page, the metrics and the health check, or \"off\". Default: 127.0.0.1:8420, or any free port if that is taken."`
	HTTPPassword string `name:"http-password" env:"MPC_HTTP_PASSWORD" placeholder:"PASSWORD" help:"A password for the page and the metrics."`
	HTTPCert     string `name:"http-cert" placeholder:"FILE" help:"A certificate, to serve HTTPS."`
	HTTPKey      string `name:"http-key" placeholder:"FILE" help:"Its private key."`
}

// config returns nil if there is to be no page.
func (f webFlags) config(insecure bool) *live.Config {
	if f.HTTP == "off" {
		return nil
	}
	return &live.Config{Address: f.HTTP, Password: f.HTTPPassword, Cert: f.HTTPCert, Key: f.HTTPKey, Insecure: insecure}
}

func (f webFlags) check(insecure bool) error {
	if config := f.config(insecure); config != nil {
		return config.Check()
	}
	return nil
}

// paceFlags say how fast a simulated plant runs.
type paceFlags struct {
	Steps *int    `placeholder:"N" help:"Run N steps as fast as possible, print a summary and exit."`
	Speed float64 `default:"1" help:"Without --steps, run this many times faster than real time."`
	JSON  bool    `name:"json" help:"With --steps, print the summary as JSON."`
}

func (f paceFlags) check() error {
	switch {
	case f.Steps != nil && *f.Steps < 1:
		return errors.New("--steps must be at least 1")
	case !(f.Speed > 0) || math.IsInf(f.Speed, 0):
		return errors.New("--speed must be a positive number")
	case f.Steps != nil && f.Speed != 1:
		return errors.New("--steps runs as fast as it can, so it takes no --speed")
	case f.JSON && f.Steps == nil:
		return errors.New("--json needs --steps")
	}
	return nil
}

func (f paceFlags) print(w io.Writer, summary *remote.Summary) error {
	if f.JSON {
		return json.NewEncoder(w).Encode(summary)
	}
	summary.Print(w)
	return nil
}

func warningsTo(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelWarn}))
}
