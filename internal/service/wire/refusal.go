package wire

import (
	"encoding/json"
	"errors"
	"fmt"
)

// Reason is the kind of a refusal. It labels the counters, and lets a program
// react to a refusal without reading its text.
type Reason string

// The reasons.
const (
	Syntax      Reason = "syntax"      // not JSON, or not of the right form
	Value       Reason = "value"       // not a finite number, or not allowed
	Name        Reason = "name"        // a name that the model lacks
	Missing     Reason = "missing"     // something needed is left out
	Size        Reason = "size"        // too many bytes
	Past        Reason = "past"        // a time before the last one
	Jump        Reason = "jump"        // a time far ahead, not yet confirmed
	Reply       Reason = "reply"       // a reply subject that is not for replies
	Unavailable Reason = "unavailable" // the message is sound, but cannot be served now
	Unsaved     Reason = "unsaved"     // a change is in force, but not in the checkpoint
)

// Refusal is the reply to a message that was not acted on.
type Refusal struct {
	Message string `json:"error"`
	Reason  Reason `json:"reason"`
}

func (r *Refusal) Error() string { return r.Message }

// JSON returns the reply's payload.
func (r *Refusal) JSON() []byte {
	data, _ := json.Marshal(r) // two strings always encode
	return data
}

// Refuse returns a [*Refusal].
func Refuse(reason Reason, format string, args ...any) error {
	return &Refusal{Message: fmt.Sprintf(format, args...), Reason: reason}
}

// AsRefusal returns err as a refusal. An error of another type is taken to be
// about a value.
func AsRefusal(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return &Refusal{Message: err.Error(), Reason: r.Reason}
	}
	return &Refusal{Message: err.Error(), Reason: Value}
}

// quote shows a sender's text in a message, cut to a readable length.
func quote[T string | []byte](text T) string {
	const longest = 40
	if len(text) > longest {
		return fmt.Sprintf("%q...", text[:longest])
	}
	return fmt.Sprintf("%q", text)
}
