// Package ledger keeps what operators have set on one plant, a setting at a
// time and by name, as they asked for it.
//
// A ledger depends on no problem file, so a setting that one edit has no place
// for is still there for the next. And any two ledgers merge, in any order, to
// the same one: for each setting the later stamp wins. So it does not matter
// which process, or which checkpoint, heard of a change.
package ledger

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/files/text"
)

// The kinds of entry that are no part of a request as it came.
const (
	Mode  = "mode"  // the mode, and every manual input
	Reset = "reset" // all that is older no longer counts
)

// Entry is one setting.
type Entry struct {
	Kind  string `json:"kind"` // Mode, Reset, or a key of a request, such as "targets"
	Name  string `json:"name,omitempty"`
	Field string `json:"field,omitempty"` // which of a variable's weights
	// Stamp is in microseconds of Unix time, or later if the ledger already had a later one.
	Stamp   int64           `json:"stamp"`
	Request json.RawMessage `json:"request,omitempty"` // one that makes this change alone
	// Dormant says that the problem file has no place for the setting.
	Dormant bool `json:"dormant,omitempty"`
}

// String names the setting, as in "limits.power".
func (e *Entry) String() string {
	return strings.TrimRight(e.Kind+"."+e.Name+"."+e.Field, ".")
}

func (e *Entry) same(other *Entry) bool {
	return e.Kind == other.Kind && e.Name == other.Name && e.Field == other.Field
}

func order(a, b *Entry) int {
	return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), bytes.Compare(a.Request, b.Request))
}

// Ledger holds the latest entry for each setting, oldest first.
type Ledger []*Entry

// Split returns the entries of a request that has been checked, in the order
// in which they take effect. It leaves out the mode and the inputs.
func Split(request []byte) (entries []*Entry) {
	all := object(bytes.TrimRight(text.Decode(request), "\x00"))
	add := func(e *Entry, value any) {
		e.Request, _ = json.Marshal(map[string]any{e.Kind: value}) // it was read as JSON
		entries = append(entries, e)
	}
	for _, kind := range []string{"horizon", "until"} {
		if value := all[kind]; value != nil {
			add(&Entry{Kind: kind}, value)
		}
	}
	for _, kind := range []string{"parameters", "targets", "forecasts", "weights", "limits"} {
		values := object(all[kind])
		for _, name := range slices.Sorted(maps.Keys(values)) {
			if kind != "weights" {
				add(&Entry{Kind: kind, Name: name}, map[string]any{name: values[name]})
				continue
			}
			fields := object(values[name])
			if fields == nil {
				fields = map[string]json.RawMessage{"weight": values[name]}
			}
			for _, field := range slices.Sorted(maps.Keys(fields)) {
				add(&Entry{Kind: kind, Name: name, Field: field}, map[string]any{name: map[string]any{field: fields[field]}})
			}
		}
	}
	return entries
}

// object returns nil for anything but a JSON object.
func object(data []byte) (fields map[string]json.RawMessage) {
	_ = json.Unmarshal(data, &fields)
	return fields
}

// Add stamps new entries, and puts them in.
func (l *Ledger) Add(entries []*Entry, now time.Time) {
	stamp := now.UnixMicro()
	if n := len(*l); n > 0 {
		stamp = max(stamp, (*l)[n-1].Stamp+1)
	}
	for i, e := range entries {
		e.Stamp = stamp + int64(i)
	}
	l.Merge(entries)
}

// Merge takes in the entries that are news, and returns those.
func (l *Ledger) Merge(entries []*Entry) (news []*Entry) {
	for _, e := range entries {
		if e == nil || slices.ContainsFunc(*l, func(own *Entry) bool { return (own.same(e) || own.Kind == Reset) && order(own, e) >= 0 }) {
			continue
		}
		*l = slices.DeleteFunc(*l, func(own *Entry) bool { return own.same(e) || e.Kind == Reset && order(own, e) < 0 })
		at, _ := slices.BinarySearchFunc(*l, e, order)
		*l, news = slices.Insert(*l, at, e), append(news, e)
	}
	return news
}

// Encode returns each entry as JSON.
func Encode(entries []*Entry) []json.RawMessage {
	encoded := make([]json.RawMessage, len(entries))
	for i, e := range entries {
		encoded[i], _ = json.Marshal(e) // its request is valid JSON
	}
	return encoded
}

// Decode is the inverse of [Encode]. It passes over what it cannot read.
func Decode(encoded []json.RawMessage) (entries []*Entry) {
	for _, data := range encoded {
		if e := new(Entry); json.Unmarshal(data, e) == nil {
			entries = append(entries, e)
		}
	}
	return entries
}
