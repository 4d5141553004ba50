package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/lease"
	"github.com/proxmpc/proxmpc/internal/service/logqueue"
	"github.com/proxmpc/proxmpc/internal/service/station"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

type serveCmd struct {
	Files []string `arg:"" name:"file" help:"The problem files, one for each plant."`

	NATS      string     `name:"nats" placeholder:"URL" help:"Join this server, or these, separated by commas."`
	Listen    string     `placeholder:"HOST:PORT" help:"Without --nats, where the embedded server listens. Default: 127.0.0.1:4222."`
	Record    string     `placeholder:"PATH" help:"Write a CSV log that fit can read: a file for one plant, or a folder."`
	Shadow    bool       `help:"Estimate, plan and show what would be done, but send nothing to the plants."`
	Insecure  bool       `help:"Allow --listen, --http, --mqtt-listen and --mqtt beyond loopback without credentials."`
	LogLevel  slog.Level `default:"info" help:"debug, info, warn or error."`
	LogFormat string     `enum:"text,json" default:"text" help:"text or json."`

	Store  string        `group:"Failover" placeholder:"DIR" help:"Give the embedded server JetStream, and keep checkpoints in this folder."`
	Leases string        `group:"Failover" enum:"auto,on,off" default:"auto" help:"Share and checkpoint plants through JetStream: auto (if there is one), on or off."`
	Lease  time.Duration `group:"Failover" help:"How long a process may go unheard before a standby takes over. Default: 3s, or 15s on a cluster."`
	Bucket string        `group:"Failover" default:"mpc" help:"The key-value bucket that the processes share."`

	MQTTListen string    `name:"mqtt-listen" group:"MQTT, for devices with a topic" placeholder:"HOST:PORT" help:"Open an MQTT port on the embedded server."`
	MQTT       mqttFlags `embed:"" group:"MQTT, for devices with a topic"`

	Web    webFlags    `embed:"" group:"Live page"`
	Access accessFlags `embed:"" group:"Credentials, to join a server or to guard the embedded one"`
}

func (*serveCmd) Help() string {
	return `Each plant sends measurements to mpc.NAME.measurement, and gets actions on mpc.NAME.action.
A file with sensors and actuators talks to those devices instead, over NATS or MQTT.
SIGHUP reads the files again.

Example:

    controller serve examples/suite/fhn.yaml --store state --record fhn.csv`
}

func (c *serveCmd) embedded() broker.Config {
	return broker.Config{
		Listen: cmp.Or(c.Listen, "127.0.0.1:4222"), Store: c.Store, Access: c.Access.access(), Insecure: c.Insecure,
		MQTT: broker.MQTT{Listen: c.MQTTListen, User: c.MQTT.User, Password: c.MQTT.Password},
	}
}

func (c *serveCmd) Validate() error {
	switch {
	case c.NATS != "" && (c.Listen != "" || c.Store != ""):
		return errors.New("--listen and --store are for the embedded server, which --nats replaces")
	case c.MQTTListen != "" && c.NATS != "":
		return errors.New("--mqtt-listen is for the embedded server, which --nats replaces; join a broker with --mqtt")
	case c.MQTTListen != "" && c.MQTT.URL != "":
		return errors.New("give --mqtt-listen to be the broker, or --mqtt to join one, not both")
	case c.NATS == "" && c.Store == "" && c.Leases == "on":
		return errors.New("--leases on needs --store, or --nats and a server with JetStream")
	case c.Store != "" && c.Leases == "off":
		return errors.New("--store keeps nothing with --leases off")
	case c.Lease != 0 && c.Lease < lease.Shortest:
		return fmt.Errorf("--lease must be at least %v", lease.Shortest)
	case c.NATS != "":
		return cmp.Or(c.Access.access().Check(), c.Web.check(c.Insecure), c.MQTT.check(c.Insecure))
	}
	return cmp.Or(c.embedded().Check(), c.Web.check(c.Insecure), c.MQTT.check(c.Insecure))
}

func (c *serveCmd) logger(w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

func (c *serveCmd) Run(ctx context.Context, s *streams) error {
	// Neither a closed terminal nor a closed log may end control.
	hangup, brokenPipe := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	signal.Notify(brokenPipe, syscall.SIGPIPE)
	defer signal.Stop(hangup)
	defer signal.Stop(brokenPipe)

	plants, err := loadPlants(c.Files)
	if err != nil {
		return err
	}
	log, lines := logqueue.Wrap(c.logger(s.err))
	defer lines.Flush()
	leases := map[string]transport.Leases{"on": transport.LeasesOn, "off": transport.LeasesOff}[c.Leases]
	service := transport.Config{Plants: plants, Leases: leases, Lease: c.Lease, Bucket: c.Bucket, Record: c.Record, Shadow: c.Shadow}
	if c.MQTT.URL != "" {
		config, err := c.MQTT.config()
		if err != nil {
			return err
		}
		service.MQTT = new(transport.MQTT(config))
	}
	running, err := station.Start(ctx, station.Config{
		URL: c.NATS, Broker: c.embedded(), Web: c.Web.config(c.Insecure), Logger: log, Service: service,
	})
	if errors.Is(err, context.Canceled) {
		return nil // a signal is the usual way to stop, even while waiting for a server
	} else if err != nil {
		return err
	}
	if c.NATS == "" && c.Store == "" {
		log.Info("with no --store, a restart forgets what was learned and set")
	}
	if running.MQTT != "" {
		log.Info("listening for devices", "mqtt", running.MQTT)
	}
	log.Info("serving", "plants", len(plants), "nats", running.URL, "page", cmp.Or(running.Page, "off"))
	for {
		select {
		case <-ctx.Done():
			log.Info("stopping")
			return running.Close()
		case <-hangup:
		}
		if plants, err = loadPlants(c.Files); err == nil {
			err = running.Reload(plants)
		}
		if err != nil {
			log.Error("the reload is refused, and the old files run on", "because", err)
		} else {
			log.Info("reloaded", "plants", len(plants))
		}
	}
}

// loadPlants reads the files, and reports the faults of all of them.
func loadPlants(files []string) ([]*problem.Problem, error) {
	var plants []*problem.Problem
	var errs []error
	fileOf := map[string]string{}
	for _, file := range files {
		p, err := problem.Load(file)
		switch {
		case err != nil:
		case p.Loop == nil:
			_, err = p.NewLoop() // it names the missing section
		case fileOf[p.Name] != "":
			err = fmt.Errorf("%s and %s both have the name `%s`; each plant needs its own", fileOf[p.Name], file, p.Name)
		default:
			plants, fileOf[p.Name] = append(plants, p), file
		}
		errs = append(errs, err)
	}
	return plants, errors.Join(errs...)
}
