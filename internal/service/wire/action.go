package wire

import (
	"encoding/json"
	"math"
	"strconv"
)

// Action is what an action message says.
type Action struct {
	T, Dt, Expires float64
	Seq, Token     uint64
	Status         string // needs no escapes
	Fault          string
	Safe           bool // the inputs are the safe ones
	Inputs         []float64
	Next           [][]float64 // by step, then by input
}

// Encoder writes one plant's actions.
type Encoder struct {
	keys []string // each input's name, quoted, with its colon
}

// NewEncoder returns an encoder for a plant with these inputs.
func NewEncoder(inputs []string) Encoder {
	keys := make([]string, len(inputs))
	for i, name := range inputs {
		quoted, _ := json.Marshal(name)
		keys[i] = string(quoted) + ":"
	}
	return Encoder{keys}
}

// Append appends the action to dst. Every number reads back exactly.
func (e Encoder) Append(dst []byte, a *Action) []byte {
	dst = AppendNumber(append(dst, `{"t":`...), a.T)
	dst = strconv.AppendUint(append(dst, `,"seq":`...), a.Seq, 10)
	dst = append(dst, `,"inputs":{`...)
	for i, key := range e.keys {
		dst = AppendNumber(append(comma(dst, i), key...), a.Inputs[i])
	}
	dst = append(append(append(dst, `},"status":"`...), a.Status...), '"')
	if a.Fault != "" {
		fault, _ := json.Marshal(a.Fault)
		dst = append(append(dst, `,"fault":`...), fault...)
	}
	if a.Safe {
		dst = append(dst, `,"safe":true`...)
	}
	if a.Token != 0 {
		dst = strconv.AppendUint(append(dst, `,"token":`...), a.Token, 10)
	}
	dst = AppendNumber(append(dst, `,"dt":`...), a.Dt)
	dst = AppendNumber(append(dst, `,"expires":`...), a.Expires)
	dst = append(dst, `,"next":{`...)
	for i, key := range e.keys {
		dst = append(append(comma(dst, i), key...), '[')
		for k, inputs := range a.Next {
			dst = AppendNumber(comma(dst, k), inputs[i])
		}
		dst = append(dst, ']')
	}
	return append(dst, "}}"...)
}

func comma(dst []byte, index int) []byte {
	if index == 0 {
		return dst
	}
	return append(dst, ',')
}

// AppendNumber appends the shortest decimal that reads back as x, with an
// exponent only if x is very small or very large. If x is not finite, it
// appends null.
func AppendNumber(dst []byte, x float64) []byte {
	switch size := math.Abs(x); {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return append(dst, "null"...)
	case size != 0 && (size < 1e-6 || size >= 1e15):
		return strconv.AppendFloat(dst, x, 'e', -1, 64)
	}
	return strconv.AppendFloat(dst, x, 'f', -1, 64)
}

// Number is a float64 that JSON shows as null where it is not finite.
type Number float64

// MarshalJSON implements [json.Marshaler].
func (n Number) MarshalJSON() ([]byte, error) { return AppendNumber(nil, float64(n)), nil }
