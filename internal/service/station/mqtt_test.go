package station

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/transport"
)

func trusting(cert string) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(must(os.ReadFile(cert)))
	return config
}

func TestTheMQTTListenerChecksCredentials(t *testing.T) {
	cert, key := certificate(t)
	for name, config := range map[string]broker.Config{
		"its own user":      {MQTT: broker.MQTT{User: "a", Password: secret}},
		"the server's user": {Access: broker.Access{User: "a", Password: secret}},
		"a token, over TLS": {Access: broker.Access{Token: secret, Cert: cert, Key: key}},
	} {
		t.Run(name, func(t *testing.T) {
			scratch := t.TempDir()
			t.Setenv("TMPDIR", scratch)
			config.MQTT.Listen = "127.0.0.1:0"
			s := must(start(t, Config{Broker: config}))
			for password, welcome := range map[string]bool{secret: true, "wrong": false, "": false} {
				client := devices.MQTTConfig{URL: s.MQTT, User: "a", Password: password}
				if config.Access.Cert != "" {
					client.TLS = trusting(cert)
				}
				m, err := devices.DialMQTT(t.Context(), client, nil)
				if (err == nil) != welcome {
					t.Errorf("the password %q gave %v", password, err)
				}
				if err == nil {
					bustest.Until(t, "it is connected", m.Connected)
					m.Close()
				}
			}
			if must(0, s.Close()); s.config.Service.Leases != transport.LeasesOff || len(must(os.ReadDir(scratch))) > 0 {
				t.Error("the temporary store had leases, or was left behind")
			}
		})
	}
}

func TestJoiningMosquittoWithAPasswordOverTLS(t *testing.T) {
	cert, key := certificate(t)
	strange, _ := certificate(t)
	passwords := file(t, nil)
	must(exec.Command(bustest.Program(t, "mosquitto_passwd"), "-b", passwords, "a", secret).Output())
	address := "127.0.0.1:" + bustest.Mosquitto(t, "certfile "+cert, "keyfile "+key, "password_file "+passwords).Port
	for want, mqtt := range map[string]transport.MQTT{
		"":               {URL: "mqtts://a:" + secret + "@" + address, TLS: trusting(cert)},
		"not Authorized": {URL: "mqtts://" + address, User: "a", Password: secret + "x", TLS: trusting(cert)},
		"certificate":    {URL: "mqtts://a:" + secret + "@" + address, TLS: trusting(strange)},
		"must be like":   {URL: "mqtts://a:" + secret + "%@" + address},
	} {
		_, err := start(t, Config{Service: transport.Config{MQTT: &mqtt}})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
