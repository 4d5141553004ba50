package broker

import (
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/nats-io/nats-server/v2/server"
)

// MQTT describes the embedded server's MQTT listener. Its clients prove what those
// of the NATS port do, unless it has a user of its own.
type MQTT struct {
	Listen         string // HOST:PORT; empty for no listener
	User, Password string
}

func (c Config) checkMQTT() error {
	m, a := c.MQTT, c.Access
	if m.Listen == "" {
		return nil
	}
	if _, _, err := SplitAddress(m.Listen); err != nil {
		return errors.New("--mqtt-listen: the address must be HOST:PORT, such as 127.0.0.1:1883")
	}
	switch {
	case a.NKey != "":
		return errors.New("an MQTT client cannot prove an NKey, so --mqtt-listen does not go with --nkey")
	case (m.User == "") != (m.Password == ""):
		return errors.New("with --mqtt-listen, --mqtt-user and --mqtt-password go together")
	case !Loopback(m.Listen) && !a.guards() && m.User == "" && !c.Insecure:
		return fmt.Errorf("--mqtt-listen %s would let anyone on the network drive the plants; give --mqtt-user and --mqtt-password, or --insecure if that is meant", m.Listen)
	}
	return nil
}

// addTo opens the listener with the server, and with its certificate.
func (m MQTT) addTo(options *server.Options) {
	if m.Listen == "" {
		return
	}
	host, port, _ := SplitAddress(m.Listen)
	if port == 0 {
		port = server.RANDOM_PORT
	}
	if host == "" {
		host = server.DEFAULT_HOST
	}
	options.MQTT = server.MQTTOpts{Host: host, Port: port, Username: m.User, Password: m.Password, TLSConfig: options.TLSConfig}
}

// mqttURL returns the URL of a listener that has started, or nothing.
func mqttURL(options *server.Options) string {
	m, scheme := &options.MQTT, "mqtt://"
	if m.Port == 0 {
		return ""
	}
	if m.TLSConfig != nil {
		scheme = "mqtts://"
	}
	return scheme + net.JoinHostPort(m.Host, strconv.Itoa(m.Port))
}
