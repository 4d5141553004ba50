package lease

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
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
}

// entry is a key's last value. That of an absent key is zero.
type entry struct {
	Revision uint64    `json:"seq"`
	Value    []byte    `json:"data"`
	Written  time.Time `json:"time"`
}

// openBucket finds the bucket, or makes it with as many as three replicas.
func openBucket(ctx context.Context, nc *nats.Conn, name string) (*bucket, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	b := &bucket{nc: nc, js: js, name: name}
	b.kv, err = js.KeyValue(ctx, name)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		b.kv, err = b.create(ctx)
	}
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) {
		return nil, ErrNoJetStream
	}
	if err != nil {
		return nil, err
	}
	if b.stream, err = js.Stream(ctx, "KV_"+name); err != nil {
		return nil, err
	}
	b.replicas = b.stream.CachedInfo().Config.Replicas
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

// overtaken reports whether a write failed because another came first.
func overtaken(err error) bool {
	return hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence) || hasCode(err, codeWriteInProgress)
}

// passing reports whether an error may go away by itself.
func passing(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrReconnectBufExceeded) ||
		errors.Is(err, jetstream.ErrNoStreamResponse) || errors.Is(err, jetstream.ErrBucketExists) ||
		hasCode(err, codeUnavailable) || hasCode(err, codeStreamOffline) || hasCode(err, jetstream.JSErrCodeStreamNotFound)
}

func (b *bucket) subject(key string) string { return "$KV." + b.name + "." + key }

func (b *bucket) get(ctx context.Context, key string) (entry, error) {
	request, _ := json.Marshal(map[string]string{"last_by_subj": b.subject(key)})
	msg, err := b.nc.RequestWithContext(ctx, "$JS.API.STREAM.MSG.GET.KV_"+b.name, request)
	if err != nil {
		return entry{}, err
	}
	var reply struct {
		Message entry               `json:"message"`
		Error   *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(msg.Data, &reply); err != nil {
		return entry{}, err
	}
	if reply.Error != nil && reply.Error.ErrorCode != jetstream.JSErrCodeMessageNotFound {
		return entry{}, reply.Error
	}
	return reply.Message, nil
}

// replace writes value as JSON, if the key is still at that revision.
func (b *bucket) replace(ctx context.Context, key string, revision uint64, value any) (uint64, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return 0, err
	}
	return b.kv.Update(ctx, key, data, revision)
}

// members lists the ids of the members, and gives the server's time.
func (b *bucket) members(ctx context.Context) (ids []string, now time.Time, err error) {
	prefix := b.subject(memberKey(""))
	info, err := b.stream.Info(ctx, jetstream.WithSubjectFilter(prefix+"*"))
	if err != nil {
		return nil, now, err
	}
	for subject := range info.State.Subjects {
		ids = append(ids, strings.TrimPrefix(subject, prefix))
	}
	return ids, info.TimeStamp, nil
}

// forget removes a key without leaving a marker.
func (b *bucket) forget(ctx context.Context, key string) error {
	return b.stream.Purge(ctx, jetstream.WithPurgeSubject(b.subject(key)))
}

func memberKey(id string) string { return "member." + id }

// plantKey spells the bytes that a key may not hold as =XX.
func plantKey(name string) string {
	key := []byte("plant.")
	for _, c := range []byte(name) {
		if c == '-' || c == '_' || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z' {
			key = append(key, c)
		} else {
			key = fmt.Appendf(key, "=%02X", c)
		}
	}
	return string(key)
}
