package station

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const (
	secret      = "s3cret-of-ours"
	measurement = `{"t":0,"values":{"V":2,"W":0}}`
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func file(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(0, os.WriteFile(path, content, 0o600))
	return path
}

// start starts a station for the fhn plant, and checks in the end that no secret was logged.
func start(t *testing.T, config Config) (*Station, error) {
	log, output := bustest.Log(t)
	config.Logger = log
	config.Service.Plants = []*problem.Problem{must(problem.Load(testenv.Root(t, "examples", "suite", "fhn.yaml")))}
	if config.Broker.Listen == "" {
		config.Broker.Listen = "127.0.0.1:0"
	}
	ctx, cancel := context.WithTimeout(t.Context(), bustest.Patience)
	defer cancel()
	s, err := Start(ctx, config)
	if err == nil {
		t.Cleanup(func() { s.Close() })
		fmt.Fprintln(output, s.URL)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("it waited instead of failing: %v", err)
	}
	t.Cleanup(func() {
		if told := fmt.Sprint(output, err); strings.Contains(told, secret[:6]) || strings.Contains(told, secret[7:]) {
			t.Errorf("a secret got out: %s", told)
		}
	})
	return s, err
}

// drive sends a measurement as a plant with that access.
func drive(t *testing.T, url string, access broker.Access) error {
	ctx, cancel := context.WithTimeout(t.Context(), bustest.Patience)
	defer cancel()
	nc, err := transport.Connect(ctx, url, nil, must(access.Options())...)
	if ctx.Err() != nil {
		t.Errorf("it waited instead of failing: %v", err)
	}
	if err != nil {
		return err
	}
	defer nc.Close()
	reply := must(nc.RequestWithContext(ctx, "mpc.fhn.measurement", []byte(measurement)))
	if !strings.Contains(string(reply.Data), `"converged"`) {
		t.Errorf("got %s", reply.Data)
	}
	return nil
}

// certificate returns the files of a self-signed certificate for loopback, which is its own authority.
func certificate(t *testing.T) (cert, key string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	return file(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))})),
		file(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
}

func TestTheEmbeddedServerChecksCredentialsAndCertificates(t *testing.T) {
	seed := func() string { return file(t, must(must(nkeys.CreateUser()).Seed())) }
	nkey := seed()
	serverCert, serverKey := certificate(t)
	plantCert, plantKey := certificate(t)
	strangeCert, strangeKey := certificate(t)
	type access = broker.Access
	for name, c := range map[string]struct{ server, right, wrong access }{
		"token":      {access{Token: secret}, access{Token: secret}, access{Token: secret + "x"}},
		"token file": {access{TokenFile: file(t, []byte("\ufeff"+secret+"\r\n"))}, access{Token: secret}, access{Token: "x"}},
		"password":   {access{User: "a", Password: secret}, access{User: "a", Password: secret}, access{User: "a", Password: secret + "x"}},
		"NKey":       {access{NKey: nkey}, access{NKey: nkey}, access{NKey: seed()}},
		"TLS":        {access{Cert: serverCert, Key: serverKey}, access{CA: serverCert}, access{CA: strangeCert}},
		"mutual TLS": {
			access{Cert: serverCert, Key: serverKey, CA: plantCert},
			access{Cert: plantCert, Key: plantKey, CA: serverCert},
			access{Cert: strangeCert, Key: strangeKey, CA: serverCert},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := must(start(t, Config{Broker: broker.Config{Access: c.server}}))
			if err := drive(t, s.URL, c.right); err != nil {
				t.Error(err)
			}
			for _, wrong := range []access{c.wrong, {}} {
				if err := drive(t, s.URL, wrong); err == nil {
					t.Errorf("%+v got in", wrong)
				}
				if _, err := start(t, Config{URL: s.URL, Broker: broker.Config{Access: wrong}}); err == nil {
					t.Errorf("a service with %+v got in", wrong)
				}
			}
		})
	}
}

func TestJoiningWithACredentialsFile(t *testing.T) {
	operator, account := must(nkeys.CreateOperator()), must(nkeys.CreateAccount())
	resolver := new(server.MemAccResolver)
	must(0, resolver.Store(must(account.PublicKey()), must(jwt.NewAccountClaims(must(account.PublicKey())).Encode(operator))))
	bus := bustest.Start(t, &server.Options{TrustedKeys: []string{must(operator.PublicKey())}, AccountResolver: resolver})
	signedBy := func(account nkeys.KeyPair) broker.Access {
		user := must(nkeys.CreateUser())
		token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account))
		return broker.Access{Creds: file(t, must(jwt.FormatUserConfig(token, must(user.Seed()))))}
	}
	must(start(t, Config{URL: bus.URL, Broker: broker.Config{Access: signedBy(account)}}))
	if err := drive(t, bus.URL, signedBy(account)); err != nil {
		t.Error(err)
	}
	if _, err := start(t, Config{URL: bus.URL, Broker: broker.Config{Access: signedBy(must(nkeys.CreateAccount()))}}); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("with another account's credentials, got %v", err)
	}
}

func TestSecretsInURLsAndSlipsStayOutOfLogs(t *testing.T) {
	address := strings.TrimPrefix(bustest.Start(t, &server.Options{Username: "a", Password: secret}).URL, "nats://")
	must(start(t, Config{URL: "nats://a:" + secret + "@" + address}))
	for _, config := range []Config{
		{URL: "nats://b:" + secret + "@" + address},
		{URL: secret + "@" + address},
		{URL: "nats://a:" + secret + "%zz@" + address},
		{URL: "nats://a:" + secret + "/x@" + address},
		{URL: address, Broker: broker.Config{Access: broker.Access{NKey: secret}}},
		{URL: address, Broker: broker.Config{Access: broker.Access{TokenFile: secret}}},
		{URL: address, Broker: broker.Config{Access: broker.Access{Creds: secret}}},
	} {
		if _, err := start(t, config); err == nil {
			t.Errorf("%+v got in", config)
		}
	}
	if got := broker.Redact("tls://a:b,c@one:1, two:2,nats://token@three"); strings.ContainsAny(got, "bck") || !strings.Contains(got, "one:1") {
		t.Errorf("redacted to %s", got)
	}
}

// These only check configurations. Nothing here listens.
func TestListeningWidelyNeedsCredentialsOrConsent(t *testing.T) {
	for address, wide := range map[string]bool{
		"127.0.0.1:1": false, "localhost:1": false, "[::1]:1": false,
		":1": true, "0.0.0.0:1": true, "[::]:1": true, "192.0.2.1:1": true, "plant.example:1": true,
	} {
		for _, open := range []interface{ Check() error }{
			broker.Config{Listen: address}, live.Config{Address: address},
			broker.Config{Listen: address, Access: broker.Access{Cert: "c", Key: "k"}}, // TLS alone lets anyone in
		} {
			if err := open.Check(); (err != nil) != wide {
				t.Errorf("%+v: %v", open, err)
			}
		}
		if err := errors.Join(
			broker.Config{Listen: address, Insecure: true}.Check(), broker.Config{Listen: address, Access: broker.Access{Token: "t"}}.Check(),
			live.Config{Address: address, Insecure: true}.Check(), live.Config{Address: address, Password: "p"}.Check(),
		); err != nil {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestThePageIsGuardedAndReadOnly(t *testing.T) {
	cert, key := certificate(t)
	guarded := must(start(t, Config{Web: &live.Config{Address: "127.0.0.1:0", Password: secret, Cert: cert, Key: key}}))
	open := must(start(t, Config{Web: &live.Config{Address: "127.0.0.1:0"}}))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(cert)))
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	for _, c := range []struct {
		method, url, password, host string
		want                        int
	}{
		{"GET", guarded.Page, secret, "", 200},
		{"GET", guarded.Page, "wrong", "", 401},
		{"GET", guarded.Page + "metrics", "", "", 401},
		{"GET", guarded.Page + "api/plants", "", "", 401},
		{"GET", guarded.Page + "healthz", "", "", 200},
		{"GET", open.Page, "", "localhost:80", 200},
		{"GET", open.Page, "", "elsewhere.example", 403},
		{"POST", open.Page + "api/plant?name=fhn", "", "", 405},
	} {
		request := must(http.NewRequest(c.method, c.url, nil))
		request.Host = c.host
		request.SetBasicAuth("anyone", c.password)
		response := must(client.Do(request))
		if response.Body.Close(); response.StatusCode != c.want {
			t.Errorf("%+v: got %d", c, response.StatusCode)
		}
	}
}

func TestStationsOnOneMachine(t *testing.T) {
	store := t.TempDir()
	first := must(start(t, Config{Web: &live.Config{}, Broker: broker.Config{Store: store}}))
	if second := must(start(t, Config{Web: &live.Config{}})); second.Page == first.Page {
		t.Errorf("both pages are at %s", first.Page)
	}
	for says, config := range map[string]Config{
		"--listen": {Broker: broker.Config{Listen: strings.TrimPrefix(first.URL, "nats://")}},
		"--http":   {Web: &live.Config{Address: strings.Trim(strings.TrimPrefix(first.Page, "http:"), "/")}},
		"in use":   {Broker: broker.Config{Store: store}},
	} {
		if _, err := start(t, config); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error about %s", err, says)
		}
	}
}

func TestThePermissionsInTheDocs(t *testing.T) {
	docs := must(os.ReadFile(testenv.Root(t, "docs", "security.md")))
	for _, name := range []string{"CONTROLLER", "PLANT", "OPERATOR"} {
		t.Setenv(name+"_PASSWORD", secret)
	}
	options := must(server.ProcessConfigFile(file(t, regexp.MustCompile("(?s)```conf\r?\n(.*?)```").FindSubmatch(docs)[1])))
	options.StoreDir = t.TempDir()
	url := bustest.Start(t, options).URL
	must(start(t, Config{
		URL: url, Broker: broker.Config{Access: broker.Access{User: "controller", Password: secret}},
		Service: transport.Config{Leases: transport.LeasesOn},
	}))
	payloads := map[string]string{"mpc.fhn.measurement": measurement, "mpc.fhn.set": `{"horizon":30}`}
	for user, may := range map[string]map[string]bool{
		"fhn": {
			"mpc.fhn.measurement": true, "mpc.fhn.reset": true,
			"mpc.fhn.set": false, "mpc.fhn.action": false, "mpc.other.measurement": false,
		},
		"operator": {
			"mpc.fhn.set": true, "mpc.fhn.reset": true, "mpc.fhn.status": true, "$SRV.INFO": true,
			"mpc.fhn.measurement": false, "mpc.fhn.action": false, "$KV.mpc.plant.fhn": false,
		},
	} {
		for subject, allowed := range may {
			nc := must(transport.Connect(t.Context(), url, nil, nats.UserInfo(user, secret)))
			defer nc.Close()
			if allowed {
				if reply, err := nc.Request(subject, []byte(payloads[subject]), bustest.Patience); err != nil || strings.Contains(string(reply.Data), `"error"`) {
					t.Errorf("%s on %s: %v, %v", user, subject, reply, err)
				}
			} else if must(0, errors.Join(nc.Publish(subject, nil), nc.Flush())); !errors.Is(nc.LastError(), nats.ErrPermissionViolation) {
				t.Errorf("%s may publish on %s", user, subject)
			}
		}
	}
}
