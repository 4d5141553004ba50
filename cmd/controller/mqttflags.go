package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/devices"
)

// mqttFlags say how to join an MQTT broker.
type mqttFlags struct {
	URL      string `name:"mqtt" placeholder:"URL" help:"Join this MQTT broker, as mqtt://HOST:1883 or mqtts://HOST:8883."`
	User     string `name:"mqtt-user" env:"MQTT_USER" placeholder:"NAME" help:"A user name for MQTT."`
	Password string `name:"mqtt-password" env:"MQTT_PASSWORD" placeholder:"PASSWORD" help:"That user's password. Other users can read a command line, so prefer the variable."`
	CA       string `name:"mqtt-ca" placeholder:"FILE" help:"The authority that signs the broker's certificate."`
	Cert     string `name:"mqtt-cert" placeholder:"FILE" help:"This side's certificate for the broker."`
	Key      string `name:"mqtt-key" placeholder:"FILE" help:"Its private key."`
}

// check finds the faults of the command line itself.
func (f mqttFlags) check(insecure bool) error {
	switch {
	case (f.Cert == "") != (f.Key == ""):
		return errors.New("--mqtt-cert and --mqtt-key go together")
	case f.URL == "" && f.CA+f.Cert != "":
		return errors.New("--mqtt-ca and --mqtt-cert are for joining a broker with --mqtt")
	case f.URL == "":
		return nil // the variables may be set for another program
	case f.Password != "" && f.User == "":
		return errors.New("--mqtt-password needs --mqtt-user")
	}
	config := devices.MQTTConfig{URL: f.URL, User: f.User, Password: f.Password}
	if f.CA+f.Cert != "" {
		config.TLS = new(tls.Config)
	}
	server, err := config.Server()
	if err == nil && !broker.Loopback(server.Host) && server.User == nil && f.Cert == "" && !insecure {
		return fmt.Errorf("a broker at %s that asks for no credentials lets anyone on the network drive the plants; give --mqtt-user or --mqtt-cert, or --insecure if that is meant", server.Host)
	}
	return err
}

// config reads the files that the flags name.
func (f mqttFlags) config() (devices.MQTTConfig, error) {
	config := devices.MQTTConfig{URL: f.URL, User: f.User, Password: f.Password}
	if f.CA+f.Cert != "" {
		config.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if f.CA != "" {
		pem, err := os.ReadFile(f.CA)
		if err != nil {
			return config, fmt.Errorf("--mqtt-ca: %w", err)
		}
		if config.TLS.RootCAs = x509.NewCertPool(); !config.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return config, fmt.Errorf("--mqtt-ca: %s holds no certificate in PEM form", f.CA)
		}
	}
	if f.Cert != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
		if err != nil {
			return config, fmt.Errorf("--mqtt-cert: %w", err)
		}
		config.TLS.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
