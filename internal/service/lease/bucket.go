package lease

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// ErrNoJetStream means that the server, or this account on it, has no JetStream.
var ErrNoJetStream = errors.New("the server has no JetStream")

// bucket is the key-value bucket. It reads from the stream's leader: the usual
// direct reads may come from a replica that is behind, to which a living
// member could look absent.
type bucket struct {
	nc       *nats.Conn
	js       jetstream.JetStream
	kv       jetstream.KeyValue
	stream   jetstream.Stream
	name     string
	replicas int
	lone     atomic.Bool   // it is on the server that this process is connected to, which is in no cluster
	made     time.Time     // by this process's clock
	patience time.Duration // for one exchange
}

// entry is a key's last value. That of an absent key is zero.
type entry struct {
	Revision uint64    `json:"seq"`
	Value    []byte    `json:"data"`
	Written  time.Time `json:"time"`
}

// openBucket finds the bucket, or makes it with as many as three replicas.
func openBucket(ctx context.Context, nc *nats.Conn, name string, patience time.Duration) (*bucket, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	announced, _ := nc.ConnectedServerJetStream()
	b := &bucket{nc: nc, js: js, name: name, patience: patience}
	b.lone.Store(announced && nc.ConnectedClusterName() == "")
	b.kv, err = js.KeyValue(ctx, name)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		b.kv, err = b.create(ctx)
	}
	if turnedOff(err) {
		return nil, ErrNoJetStream
	}
	if err != nil {
		return nil, err
	}
	if b.stream, err = js.Stream(ctx, "KV_"+name); err != nil {
		return nil, err
	}
	info := b.stream.CachedInfo()
	b.replicas, b.made = info.Config.Replicas, time.Now().Add(-max(info.TimeStamp.Sub(info.Created), 0))
	return b, nil
}

func (b *bucket) create(ctx context.Context) (jetstream.KeyValue, error) {
	config := jetstream.KeyValueConfig{Bucket: b.name, Description: "proxmpc leases and checkpoints"}
	if b.nc.ConnectedClusterName() != "" {
		config.Replicas = 3
		kv, err := b.js.CreateKeyValue(ctx, config)
		if !hasCode(err, codeNoPeers) && !hasCode(err, codeNotClustered) {
			return kv, err
		}
	}
	config.Replicas = 1
	return b.js.CreateKeyValue(ctx, config)
}

// JetStream's error codes that the client library does not name.
const (
	codeNoPeers         jetstream.ErrorCode = 10005
	codeUnavailable     jetstream.ErrorCode = 10008
	codeStreamOffline   jetstream.ErrorCode = 10118
	codeNotClustered    jetstream.ErrorCode = 10074
	codeWriteInProgress jetstream.ErrorCode = 10164
)

func hasCode(err error, code jetstream.ErrorCode) bool {
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && api.ErrorCode == code
}

// turnedOff reports whether an error says that there is no JetStream.
func turnedOff(err error) bool {
	return errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount)
}

// overtaken reports whether a write failed because another came first.
func overtaken(err error) bool {
	return hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence) || hasCode(err, codeWriteInProgress)
}

// passing reports whether an error may go away by itself.
func passing(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) || errors.Is(err, nats.ErrReconnectBufExceeded) ||
		errors.Is(err, jetstream.ErrNoStreamResponse) || errors.Is(err, jetstream.ErrBucketExists) ||
		hasCode(err, codeUnavailable) || hasCode(err, codeStreamOffline) || hasCode(err, jetstream.JSErrCodeStreamNotFound)
}

func (b *bucket) subject(key string) string { return "$KV." + b.name + "." + key }

// exchange bounds one request. It also ends when the link breaks, since no answer can come then.
func (b *bucket) exchange(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, b.patience)
	broken := b.nc.StatusChanged(nats.RECONNECTING)
	go func() {
		select {
		case <-broken:
			cancel()
		case <-ctx.Done():
		}
		b.nc.RemoveStatusListener(broken)
	}()
	return ctx, cancel
}

// ask makes a request about the bucket's stream.
func (b *bucket) ask(ctx context.Context, verb string, request map[string]string, reply any) error {
	ctx, cancel := b.exchange(ctx)
	defer cancel()
	data, _ := json.Marshal(request) // strings always encode
	msg, err := b.nc.RequestWithContext(ctx, "$JS.API.STREAM."+verb+".KV_"+b.name, data)
	if err != nil {
		return err
	}
	var outcome struct {
		Error *jetstream.APIError `json:"error"`
	}
	if json.Unmarshal(msg.Data, &outcome) == nil && outcome.Error != nil {
		return outcome.Error
	}
	return json.Unmarshal(msg.Data, reply)
}

func (b *bucket) get(ctx context.Context, key string) (entry, error) {
	var reply struct {
		Message entry `json:"message"`
	}
	err := b.ask(ctx, "MSG.GET", map[string]string{"last_by_subj": b.subject(key)}, &reply)
	if hasCode(err, jetstream.JSErrCodeMessageNotFound) {
		err = nil
	}
	return reply.Message, err
}

// replace writes value as JSON, if the key is still at that revision.
func (b *bucket) replace(ctx context.Context, key string, revision uint64, value any) (uint64, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return 0, err
	}
	ctx, cancel := b.exchange(ctx)
	defer cancel()
	return b.kv.Update(ctx, key, data, revision)
}

// put writes a key that no other member writes.
func (b *bucket) put(ctx context.Context, key string, data []byte) (uint64, error) {
	ctx, cancel := b.exchange(ctx)
	defer cancel()
	return b.kv.Put(ctx, key, data)
}

// roll is a look at the whole bucket.
type roll struct {
	members      []string
	sequence     uint64    // of the last write
	written, now time.Time // by the server's clock
}

func (b *bucket) roll(ctx context.Context) (r roll, err error) {
	prefix := b.subject(memberKey(""))
	var info jetstream.StreamInfo
	if err := b.ask(ctx, "INFO", map[string]string{"subjects_filter": prefix + "*"}, &info); err != nil {
		return r, err
	}
	for subject := range info.State.Subjects {
		r.members = append(r.members, strings.TrimPrefix(subject, prefix))
	}
	r.sequence, r.written, r.now = info.State.LastSeq, info.State.LastTime, info.TimeStamp
	return r, nil
}

// lastWrite tells of the bucket's last write. The sequence number is 0 if the
// server has turned JetStream off, as it does when its disk is full. It then
// answers no question, but nothing listens for writes any more. So this first
// sends one to key that cannot succeed.
func (b *bucket) lastWrite(ctx context.Context, key string) (roll, error) {
	ctx, cancel := b.exchange(ctx)
	defer cancel()
	probe := nats.NewMsg(b.subject(key))
	probe.Header.Set(jetstream.ExpectedStreamHeader, "none")
	if _, err := b.nc.RequestMsgWithContext(ctx, probe); errors.Is(err, nats.ErrNoResponders) {
		return roll{}, nil
	}
	return b.roll(ctx)
}

// forget removes the keys that match, without leaving a marker. Unless before
// is 0, it spares that revision and the later ones.
func (b *bucket) forget(ctx context.Context, keys string, before uint64) error {
	ctx, cancel := b.exchange(ctx)
	defer cancel()
	return b.stream.Purge(ctx, jetstream.WithPurgeSubject(b.subject(keys)), jetstream.WithPurgeSequence(before))
}

func memberKey(id string) string { return "member." + id }

func plantKey(name string) string { return "plant." + spell(name) }

// spell writes the bytes that a key may not hold as =XX.
func spell(name string) string {
	var key []byte
	for _, c := range []byte(name) {
		if c == '-' || c == '_' || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z' {
			key = append(key, c)
		} else {
			key = fmt.Appendf(key, "=%02X", c)
		}
	}
	return string(key)
}
