package broker

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/files/text"
)

// Access is how a client proves who it is. On an embedded server it is what
// clients must prove. The zero value is no credentials and no TLS.
type Access struct {
	Creds          string // a credentials file, with a user's JWT and seed
	NKey           string // a file with a user's NKey seed
	Token          string
	TokenFile      string
	User, Password string
	// Cert and Key are this side's certificate. CA signs the other side's.
	Cert, Key, CA string
}

// Check reports a combination that cannot work.
func (a Access) Check() error {
	ways := 0
	for _, way := range []string{a.Creds, a.NKey, a.Token, a.TokenFile, a.User} {
		if way != "" {
			ways++
		}
	}
	switch {
	case ways > 1:
		return errors.New("give only one of --creds, --nkey, --token, --token-file and --user (NATS_CREDS, NATS_NKEY, NATS_TOKEN and NATS_USER count too)")
	case (a.User == "") != (a.Password == ""):
		return errors.New("--user and --password go together")
	case (a.Cert == "") != (a.Key == ""):
		return errors.New("--tls-cert and --tls-key go together")
	}
	return nil
}

// guards reports whether clients of an embedded server must prove anything.
func (a Access) guards() bool {
	return a.NKey != "" || a.Token != "" || a.TokenFile != "" || a.User != "" || a.CA != ""
}

// Options returns what a client needs to join a server.
func (a Access) Options() ([]nats.Option, error) {
	options, err := a.identity()
	if err != nil {
		return nil, err
	}
	if a.CA != "" {
		options = append(options, nats.RootCAs(a.CA))
	}
	if a.Cert != "" {
		options = append(options, nats.ClientCert(a.Cert, a.Key))
	}
	return options, nil
}

// identity returns the options that say who the client is.
func (a Access) identity() ([]nats.Option, error) {
	if err := a.Check(); err != nil {
		return nil, err
	}
	switch {
	case a.Creds != "":
		if _, err := os.Stat(a.Creds); err != nil {
			return nil, unreadable("--creds", a.Creds, err)
		}
		return []nats.Option{nats.UserCredentials(a.Creds)}, nil
	case a.NKey != "":
		if _, err := os.Stat(a.NKey); err != nil {
			return nil, unreadable("--nkey", a.NKey, err)
		}
		option, err := nats.NkeyOptionFromSeed(a.NKey)
		if err != nil {
			return nil, fmt.Errorf("--nkey %s: %w", a.NKey, err)
		}
		return []nats.Option{option}, nil
	case a.TokenFile != "":
		data, err := os.ReadFile(a.TokenFile)
		if err != nil {
			return nil, unreadable("--token-file", a.TokenFile, err)
		}
		token := bytes.TrimSpace(text.Decode(data))
		if len(token) == 0 {
			return nil, fmt.Errorf("--token-file %s is empty", a.TokenFile)
		}
		return []nats.Option{nats.Token(string(token))}, nil
	case a.Token != "":
		return []nats.Option{nats.Token(a.Token)}, nil
	case a.User != "":
		return []nats.Option{nats.UserInfo(a.User, a.Password)}, nil
	}
	return nil, nil
}

// unreadable describes a file of secrets that cannot be read. It leaves out the
// path, since the usual cause is the secret itself given in its place.
func unreadable(flag, path string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		return fmt.Errorf("%s takes the path of a file, which cannot be read: %w", flag, cause)
	}
	return fmt.Errorf("%s: %s", flag, strings.ReplaceAll(err.Error(), path, "the file"))
}

// Redact returns a list of server URLs without the users, passwords and tokens
// in them.
func Redact(urls string) string {
	var shown []string
	parts := strings.Split(urls, ",")
	for i, url := range parts {
		scheme, rest, ok := strings.Cut(strings.TrimSpace(url), "://")
		if !ok {
			scheme, rest = "nats", scheme
		}
		if at := strings.LastIndexByte(rest, '@'); at >= 0 {
			rest = rest[at+1:]
		} else if i+1 < len(parts) && !strings.Contains(parts[i+1], "://") && strings.Contains(strings.Join(parts[i+1:], ""), "@") {
			continue // perhaps the first half of a password with a comma in it
		}
		shown = append(shown, scheme+"://"+rest)
	}
	return strings.Join(shown, ",")
}

// Loopback reports whether only this machine can reach a HOST:PORT address.
func Loopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return false
	}
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
