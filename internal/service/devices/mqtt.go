package devices

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

const (
	retryPause = 250 * time.Millisecond
	keepAlive  = 4 * time.Second
	patience   = 3 * time.Second // for a connection, a write or an answer
	// maxPacket bounds what a broker can make this process allocate. A longer packet ends the connection.
	maxPacket = 16 << 20
	// subscriptionRefused is the return code of a SUBACK for a filter that the broker does not grant.
	subscriptionRefused = 0x80
)

// MQTTConfig says how to join a broker.
type MQTTConfig struct {
	// URL is mqtt://HOST:PORT, or mqtts:// for TLS. It may hold the user and the password.
	URL            string
	User, Password string
	TLS            *tls.Config // nil means the system's authorities
}

// Server returns the broker's URL with its defaults filled in, and with the credentials in force.
func (c MQTTConfig) Server() (*url.URL, error) {
	address := c.URL
	if !strings.Contains(address, "://") {
		address = "mqtt://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" { // the error would quote the password
		return nil, errors.New("the MQTT broker's URL must be like mqtt://HOST:1883 or mqtts://HOST:8883")
	}
	port := "1883"
	switch u.Scheme {
	case "mqtt", "tcp":
		if u.Scheme = "mqtt"; c.TLS != nil {
			return nil, errors.New("certificates for the MQTT broker need a URL with mqtts://")
		}
	case "mqtts", "ssl", "tls":
		u.Scheme, port = "mqtts", "8883"
	default:
		return nil, errors.New("the MQTT broker's URL must begin with mqtt:// or mqtts://")
	}
	if u.Host = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)); c.User != "" {
		u.User = url.UserPassword(c.User, c.Password)
	}
	return u, nil
}

// MQTT is a client of an MQTT 3.1.1 broker that reconnects for ever.
//
// Each connection is a new client with a clean session, and everything goes at QoS 0.
// So neither side can keep a message over an outage and deliver it late.
type MQTT struct {
	// Server is the broker's URL, without credentials.
	Server string

	options *paho.ClientOptions
	log     *slog.Logger
	lost    chan error
	cancel  context.CancelFunc
	done    chan struct{}

	changing sync.Mutex // orders subscriptions; taken before mu
	mu       sync.Mutex
	client   paho.Client // nil while the link is down
	handlers map[string][]*func(Message)
}

// DialMQTT joins a broker. If none answers, it keeps trying in the background. Wrong
// credentials or certificates at the first try are an error. A nil log is silent.
func DialMQTT(ctx context.Context, config MQTTConfig, log *slog.Logger) (*MQTT, error) {
	u, err := config.Server()
	if err != nil {
		return nil, err
	}
	m := &MQTT{
		Server: u.Scheme + "://" + u.Host, log: cmp.Or(log, slog.New(slog.DiscardHandler)),
		done: make(chan struct{}), handlers: map[string][]*func(Message){},
	}
	password, _ := u.User.Password()
	m.options = paho.NewClientOptions().AddBroker(m.Server).SetProtocolVersion(4).
		SetClientID("proxmpc" + rand.Text()[:16]). // every broker takes 23 letters and digits
		SetUsername(u.User.Username()).SetPassword(password).
		SetCleanSession(true).SetAutoReconnect(false).SetMaxIncomingPacketSize(maxPacket).
		SetKeepAlive(keepAlive).SetPingTimeout(patience).SetConnectTimeout(patience).SetWriteTimeout(patience).
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { // the library's own would heed a proxy
			dialer := &net.Dialer{Timeout: patience}
			if u.Scheme == "mqtt" {
				return dialer.Dial("tcp", u.Host)
			}
			return tls.DialWithDialer(dialer, "tcp", u.Host, config.TLS)
		})
	if err = m.connect(); turnedAway(err) {
		return nil, fmt.Errorf("cannot join %s: %w", m.Server, err)
	} else if err != nil {
		m.log.Warn("no MQTT broker answers; trying until one does", "server", m.Server, "error", err)
	}
	ctx, m.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go m.keep(ctx)
	return m, nil
}

// turnedAway tells a broker that does not want this client from one that is not there yet.
func turnedAway(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	op, _ := errors.AsType[*net.OpError](err)
	return untrusted || notTLS || op != nil && op.Op == "remote error" || // the broker's TLS alert
		errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword) || errors.Is(err, packets.ErrorRefusedNotAuthorised)
}

func (m *MQTT) connect() error {
	options, lost := *m.options, make(chan error, 1)
	client := paho.NewClient(options.SetConnectionLostHandler(func(_ paho.Client, err error) { lost <- err }))
	token := client.Connect()
	if token.Wait(); token.Error() != nil {
		return token.Error()
	}
	m.changing.Lock()
	defer m.changing.Unlock()
	m.mu.Lock()
	m.client, m.lost = client, lost
	filters := slices.Collect(maps.Keys(m.handlers))
	m.mu.Unlock()
	for _, filter := range filters {
		m.request(client, filter)
	}
	return nil
}

// keep reconnects until ctx ends.
func (m *MQTT) keep(ctx context.Context) {
	defer close(m.done)
	var told time.Time
	for {
		if m.Connected() {
			select {
			case <-ctx.Done():
				return
			case err := <-m.lost:
				m.drop()
				m.log.Warn("disconnected from MQTT; reconnecting", "server", m.Server, "error", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
		}
		if err := m.connect(); err == nil {
			m.log.Info("connected to MQTT", "server", m.Server)
		} else if turnedAway(err) && time.Since(told) > time.Minute {
			told = time.Now()
			m.log.Warn("the MQTT broker turns this process away", "server", m.Server, "error", err)
		}
	}
}

func (m *MQTT) current() paho.Client {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.client
}

func (m *MQTT) drop() (client paho.Client) {
	m.mu.Lock()
	defer m.mu.Unlock()
	client, m.client = m.client, nil
	return client
}

// Connected reports whether the link is up.
func (m *MQTT) Connected() bool { return m.current() != nil }

// Close leaves the broker.
func (m *MQTT) Close() {
	m.cancel()
	<-m.done
	if client := m.drop(); client != nil {
		// A socket that closes on unread messages is reset, and the broker may then drop
		// the last commands. It answers in order, so any answer shows that it has them.
		client.Unsubscribe(m.options.ClientID).WaitTimeout(patience)
		client.Disconnect(uint(patience.Milliseconds()))
	}
}

// subscribe adds a handler for a filter. The broker sends what it has retained anew.
func (m *MQTT) subscribe(filter string, handle func(Message)) (cancel func()) {
	m.changing.Lock()
	defer m.changing.Unlock()
	m.mu.Lock()
	m.handlers[filter] = append(slices.Clip(m.handlers[filter]), &handle)
	m.mu.Unlock()
	if client := m.current(); client != nil {
		m.request(client, filter)
	}
	return func() { m.unsubscribe(filter, &handle) }
}

// replay has the broker send again what it has retained for a filter. Other messages flow on.
func (m *MQTT) replay(filter string) {
	m.changing.Lock()
	defer m.changing.Unlock()
	if client := m.current(); client != nil {
		m.request(client, filter)
	}
}

// request subscribes a client. If the broker does not answer, the link is about to be found dead.
func (m *MQTT) request(client paho.Client, filter string) {
	token := client.Subscribe(filter, 0, func(_ paho.Client, msg paho.Message) {
		m.mu.Lock()
		handlers := m.handlers[filter]
		m.mu.Unlock()
		for _, handle := range handlers {
			(*handle)(Message{msg.Payload(), msg.Retained() || msg.Duplicate()})
		}
	})
	if granted, ok := token.(*paho.SubscribeToken); ok && token.WaitTimeout(patience) && granted.Result()[filter] == subscriptionRefused {
		m.log.Error("the MQTT broker refuses a subscription", "topic", filter)
	}
}

func (m *MQTT) unsubscribe(filter string, handle *func(Message)) {
	m.changing.Lock()
	defer m.changing.Unlock()
	m.mu.Lock()
	left := slices.DeleteFunc(slices.Clone(m.handlers[filter]), func(h *func(Message)) bool { return h == handle })
	if m.handlers[filter] = left; len(left) == 0 {
		delete(m.handlers, filter)
	}
	m.mu.Unlock()
	if client := m.current(); client != nil && len(left) == 0 {
		client.Unsubscribe(filter)
	}
}

func (m *MQTT) publish(topic string, payload []byte) error {
	client := m.current()
	if client == nil {
		return errLinkDown
	}
	// The library reports success for a message that it drops on a link that is closing.
	token := client.Publish(topic, 0, false, payload)
	if !token.WaitTimeout(patience) || !client.IsConnectionOpen() {
		return errLinkDown
	}
	return token.Error()
}
