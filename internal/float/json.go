package float

import "encoding/json"

// JSON is a figure in JSON, which has no infinity and no NaN. Those are written as null.
type JSON float64

// MarshalJSON implements [json.Marshaler].
func (x JSON) MarshalJSON() ([]byte, error) {
	if !Finite(float64(x)) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(x))
}
