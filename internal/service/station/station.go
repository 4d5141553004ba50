package station

import (
	"context"
	"log/slog"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/service/logqueue"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

// Config describes a station.
type Config struct {
	// URL is the server to join, with Broker.Access. If it is empty, Broker describes an embedded one.
	URL     string
	Broker  broker.Config
	Web     *live.Config // nil for no page
	Service transport.Config
	Logger  *slog.Logger
}

// Station is a running service.
type Station struct {
	URL  string // of the NATS server, without secrets
	MQTT string // of the embedded server's MQTT listener, or empty
	Page string // of the live page, or empty

	config  Config
	options []nats.Option
	server  *broker.Server
	nc      *nats.Conn
	service *transport.Service
	web     *live.Server
}

// Start starts everything, or nothing.
func Start(ctx context.Context, config Config) (*Station, error) {
	config.Logger, _ = logqueue.Wrap(config.Logger)
	config.Broker.Logger, config.Service.Logger = config.Logger, config.Logger
	config.Service.OwnServer = config.URL == ""
	if config.URL == "" && config.Broker.MQTT.Listen != "" {
		config.Service.MQTT = new(transport.MQTT)
	}
	if config.URL == "" && config.Broker.Store == "" { // it will never have a store, or only MQTT's temporary one
		config.Service.Leases = transport.LeasesOff
	}
	s := &Station{config: config, URL: broker.Redact(config.URL)}
	if err := s.start(ctx); err != nil {
		_ = s.Close() // the cause is err
		return nil, err
	}
	return s, nil
}

func (s *Station) start(ctx context.Context) (err error) {
	c := s.config
	if c.URL != "" {
		s.options, err = c.Broker.Access.Options()
	} else if s.server, err = broker.Start(c.Broker); err == nil {
		s.options, s.MQTT = s.server.Options(), s.server.MQTT
	}
	if err != nil {
		return err
	}
	if s.nc, err = s.Connect(ctx); err != nil {
		return err
	}
	if s.service, err = transport.Start(ctx, s.nc, c.Service); err != nil {
		return err
	}
	if c.Web != nil {
		if s.web, err = live.Listen(*c.Web, s.service.Handler(), c.Logger); err != nil {
			return err
		}
		s.Page = s.web.URL
	}
	if s.server != nil {
		s.URL, err = s.server.Listen()
	}
	return err
}

// Connect makes another connection to the station's server.
func (s *Station) Connect(ctx context.Context) (*nats.Conn, error) {
	return transport.Connect(ctx, s.config.URL, s.config.Logger, s.options...)
}

// Reload takes up new descriptions of the plants.
func (s *Station) Reload(plants []*problem.Problem) error { return s.service.Reload(plants) }

// Close stops the service, and then what it ran on.
func (s *Station) Close() (err error) {
	if s.web != nil {
		s.web.Close()
	}
	if s.service != nil {
		err = s.service.Close()
	}
	if s.nc != nil {
		s.nc.Close()
	}
	if s.server != nil {
		s.server.Close()
	}
	return err
}
