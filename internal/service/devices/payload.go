package devices

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/text"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/problem"
)

// maxPayload is the most bytes in a message that holds one value.
const maxPayload = 64 << 10

// plainWords are understood where a device has no words of its own.
var plainWords = map[string]float64{"on": 1, "true": 1, "yes": 1, "open": 1, "off": 0, "false": 0, "no": 0, "closed": 0}

// Decode returns the model's value that a device's payload stands for.
func Decode(d *problem.Device, payload []byte) (float64, error) {
	word, err := scalar(payload, d.Field)
	if err != nil {
		return 0, err
	}
	for _, w := range d.Words {
		if strings.EqualFold(w.Text, word) {
			return w.Value, nil
		}
	}
	number, err := strconv.ParseFloat(word, 64)
	if plain, ok := plainWords[strings.ToLower(word)]; ok && d.Words == nil {
		number, err = plain, nil
	}
	value := cmp.Or(d.Scale, 1)*number + d.Offset
	if err != nil || !float.Finite(value) {
		return 0, fmt.Errorf("%.40q is neither a finite number nor a known word", word)
	}
	return value, nil
}

// scalar returns the text of the number or the word that is a payload, or is at a path in it.
func scalar(payload []byte, path string) (string, error) {
	if len(payload) > maxPayload {
		return "", fmt.Errorf("it has %d bytes, and the limit is %d", len(payload), maxPayload)
	}
	value, err := field(payload, path)
	switch {
	case err != nil:
		return "", err
	case len(value) == 0:
		return "", errors.New("it is empty")
	case value[0] != '{' && value[0] != '[':
	case path == "":
		return "", errors.New("it is JSON; name the `field` that holds the value")
	default:
		return "", fmt.Errorf("its field %q holds more than one value", path)
	}
	word := string(value)
	if value[0] == '"' && json.Unmarshal(value, &word) != nil {
		word = string(value)
	}
	return strings.TrimSpace(word), nil
}

// field returns the JSON at a path, or with no path the payload itself. A part of the
// path is a key or, in a list, an index from 0. A key may have dots of its own.
func field(payload []byte, path string) ([]byte, error) {
	value := bytes.Trim(text.Decode(payload), " \t\r\n\x00")
	if path != "" && !json.Valid(value) {
		return nil, fmt.Errorf("%.40q is not JSON, so it has no field %q", value, path)
	}
	for rest := path; rest != ""; {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		key, after, _ := strings.Cut(rest, ".")
		if json.Unmarshal(value, &object) == nil && object[rest] != nil {
			return object[rest], nil
		}
		if i, err := strconv.Atoi(key); err == nil && i >= 0 && json.Unmarshal(value, &list) == nil && i < len(list) {
			object = map[string]json.RawMessage{key: list[i]}
		}
		if value, rest = object[key], after; value == nil {
			return nil, fmt.Errorf("it has no field %q", path)
		}
	}
	return value, nil
}

// Encode returns the payload that tells a device a value, and the value that this
// stands for: with words, that of the nearest.
func Encode(d *problem.Device, value float64) (payload []byte, sent float64) {
	if sent = value; len(d.Words) == 0 {
		// Small devices read neither an exponent nor seventeen digits. Adding 0 makes -0 plain.
		short, _ := strconv.ParseFloat(strconv.FormatFloat((value-d.Offset)/cmp.Or(d.Scale, 1), 'e', 11, 64), 64)
		payload = strconv.AppendFloat(nil, short+0, 'f', -1, 64)
	} else {
		nearest := slices.MinFunc(d.Words, func(a, b problem.Word) int { return cmp.Compare(math.Abs(a.Value-value), math.Abs(b.Value-value)) })
		payload, sent = []byte(nearest.Text), nearest.Value
		if d.Field != "" && !isLiteral(nearest.Text) {
			payload = quoted(nearest.Text)
		}
	}
	if d.Field != "" {
		for _, key := range slices.Backward(strings.Split(d.Field, ".")) {
			payload = fmt.Appendf(nil, "{%s:%s}", quoted(key), payload)
		}
	}
	return payload, sent
}

// isLiteral reports whether JSON has a word as a number, true or false.
func isLiteral(word string) bool {
	_, err := strconv.ParseFloat(word, 64)
	return word == "true" || word == "false" || err == nil && json.Valid([]byte(word))
}

func quoted(word string) []byte {
	data, _ := json.Marshal(word) // a string always encodes
	return data
}
