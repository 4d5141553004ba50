package wire

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"pgregory.net/rapid"
)

func testDecoder() *Decoder {
	return NewDecoder(Schema{
		Channels: []string{"V", "θ", "outside"}, Required: 2, Inputs: []string{"u", "w"},
		Other: func(name string) error {
			if name == "drive" {
				return nil
			}
			return fmt.Errorf("unknown name %q", name)
		},
	})
}

const clean = `{"t":12.3,"values":{"V":0.1,"θ":-2e-1},"applied":{"u":1,"w":0}}`

func wide(s string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

var asSent = map[string]string{
	"clean":           clean,
	"byte-order mark": "\ufeff" + clean,
	"UTF-16LE":        wide("\ufeff"+clean+"\r\n", binary.LittleEndian),
	"UTF-16BE":        wide("\ufeff"+clean, binary.BigEndian),
	"UTF-16, no mark": wide(clean, binary.LittleEndian),
	"a C string":      clean + "\x00",
	"indented":        "\r\n" + strings.NewReplacer(",", " ,\r\n\t", ":", " : ").Replace(clean) + "\r\n",
	"escaped":         strings.NewReplacer("θ", `\u03b8`, `"t"`, `"\u0074"`).Replace(clean),
	"reordered":       `{"applied":{"w":0.0,"u":1E+0},"values":{"θ":-0.2,"V":1e-1},"t":1.23e1}`,
	"own keys":        `{"id":[1,{"a":null}],"valid":true,"unit":"m\"V",` + clean[1:],
	"unused signal":   strings.Replace(clean, `"V"`, `"drive":4,"V"`, 1),
}

func TestMeasurementsAsPeopleSendThem(t *testing.T) {
	want := Sample{T: 12.3, Values: []float64{0.1, -0.2, 0}, Present: []bool{true, true, false}, Applied: []float64{1, 0}}
	d := testDecoder()
	for name, message := range asSent {
		var got Sample
		if err := d.Decode(&got, []byte(message)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func withV(value string) string { return `{"t":1,"values":{"θ":0,"V":` + value + `}}` }

var refused = []struct {
	message string
	reason  Reason
	says    string
}{
	{"", Syntax, "the message ends"},
	{"[1]", Syntax, "an object"},
	{clean[:20], Syntax, "broken JSON"},
	{clean + clean, Syntax, "the end of the message"},
	{`{'t':1}`, Syntax, "double quotes"},
	{`{"t":1,}`, Syntax, "no comma after the last"},
	{withV("0,5"), Syntax, "decimal point"},
	{withV(".5"), Syntax, `for "V"`},
	{withV("01"), Syntax, `for "V"`},
	{withV("−1"), Syntax, `for "V"`},
	{withV("null"), Value, `"V" must be a finite number, but is null`},
	{withV(`"0.5"`), Value, "a string"},
	{withV("true"), Value, "true"},
	{withV("NaN"), Value, "NaN"},
	{withV("-Infinity"), Value, "-Infinity"},
	{withV("1e999"), Value, "too large"},
	{withV("[1]"), Value, "a list"},
	{withV(`1,"V":1`), Syntax, `"V" is repeated`},
	{withV(`1,"\u0056":1`), Syntax, `"V" is repeated`},
	{withV(`1,"drive":1,"drive":1`), Syntax, `"drive" is repeated`},
	{withV(`1,"drive":null`), Value, `"drive"`},
	{withV(`1,"v":1`), Name, `unknown name "v"`},
	{`{"t":1,` + clean[1:], Syntax, `"t" is repeated`},
	{`{"values":{},` + clean[1:], Syntax, `"values" is repeated`},
	{`{"applied":null,` + clean[1:], Syntax, `"applied" is repeated`},
	{`{"t":null,"values":{}}`, Value, `"t"`},
	{`{"T":1,"values":{"V":1,"θ":1}}`, Missing, `no "t"`},
	{`{"t":1}`, Missing, `no "values"`},
	{`{"t":1,"V":1}`, Syntax, `belongs under "values"`},
	{`{"t":1,"values":null}`, Syntax, `for "values"`},
	{`{"t":1,"values":{"V":1}}`, Missing, `lacks the state "θ"`},
	{strings.Replace(clean, "applied", "appleid", 1), Syntax, `did you mean "applied"`},
	{strings.Replace(clean, "values", "Values", 1), Syntax, `did you mean "values"`},
	{strings.Replace(clean, `,"w":0`, "", 1), Missing, `lacks the input "w"`},
	{strings.Replace(clean, `"w"`, `"V"`, 1), Name, "not an input"},
	{`{"x":` + strings.Repeat("[", 1000), Size, "nested"},
	{clean + strings.Repeat(" ", MaxMeasurement), Size, "65536"},
}

func TestBadMeasurementsAreRefusedByCause(t *testing.T) {
	d := testDecoder()
	for _, c := range refused {
		err := d.Decode(new(Sample), []byte(c.message))
		if err == nil {
			t.Errorf("%.60q was accepted", c.message)
		} else if r := AsRefusal(err); r.Reason != c.reason || !strings.Contains(r.Message, c.says) {
			t.Errorf("%.60q: got %+v, want %s saying %s", c.message, r, c.reason, c.says)
		}
	}
}

func TestDecodingAndEncodingDoNotAllocate(t *testing.T) {
	d, e := testDecoder(), NewEncoder([]string{"u", "w"})
	message, buffer := []byte(clean), make([]byte, 0, 256)
	var s Sample
	a := Action{Inputs: []float64{1, 2}, Next: [][]float64{{3, 4}}, Status: "converged"}
	if n := testenv.Allocations(nil, func() {
		if err := d.Decode(&s, message); err != nil {
			t.Fatal(err)
		}
		buffer = e.Append(buffer[:0], &a)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestActionsReadBackExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := rapid.SliceOfN(rapid.Float64(), 7, 7).Draw(t, "numbers")
		a := Action{T: x[0], Dt: x[1], Expires: x[2], Seq: 7, Token: 9, Status: "manual", Fault: "\"<\n", Inputs: x[3:5], Next: [][]float64{x[5:7], x[3:5]}}
		var got map[string]any
		if err := json.Unmarshal(NewEncoder([]string{"θ", `"`}).Append(nil, &a), &got); err != nil {
			t.Fatal(err)
		}
		want := map[string]any{
			"t": x[0], "dt": x[1], "expires": x[2], "seq": 7.0, "token": 9.0, "status": "manual", "fault": a.Fault,
			"inputs": map[string]any{"θ": x[3], `"`: x[4]},
			"next":   map[string]any{"θ": []any{x[5], x[3]}, `"`: []any{x[6], x[4]}},
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

const everyChange = `{"targets":{"V":1},"weights":{"V":2,"u":{"rate":3}},"limits":{"u":[null,4]},"parameters":{"I":5},
	"forecasts":{"V":{"t":6,"values":[7,8]}},"horizon":9,"mode":"manual","inputs":{"u":0}}`

func TestChange(t *testing.T) {
	got, err := DecodeChange([]byte(everyChange))
	want := &Change{
		Targets: []Setting{{"V", 1}}, Weights: []Weights{{Name: "V", Weight: new(2.0)}, {Name: "u", Rate: new(3.0)}},
		Limits: []Limits{{"u", math.Inf(-1), 4}}, Parameters: []Setting{{"I", 5}},
		Forecasts: []Forecast{{Name: "V", T: 6, Values: []float64{7, 8}}}, Horizon: 9, Mode: Manual, Inputs: []Setting{{"u", 0}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, bad := range []string{
		``, `{"target":{"V":1}}`, `{"targets":{"V":null}}`, `{"targets":{"V":1,"V":2}}`, `{"weights":{"V":{"wait":1}}}`,
		`{"limits":{"u":[1]}}`, `{"limits":{"u":[1,2,3]}}`, `{"forecasts":{"V":{"values":[1]}}}`,
		`{"forecasts":{"V":[[1]]}}`, `{"forecasts":{"V":[1,2]}}`, `{"forecasts":{"V":[[1,2,3]]}}`, `{"forecasts":{"V":[["noon",2]]}}`,
		`{"forecasts":{"V":[["2030-01-01 12:00",2],[5,1]]}}`,
		`{"forecasts":{"V":{"t":0}}}`, `{"horizon":2.5}`, `{"horizon":0}`, `{"mode":"auto"}`, `{} x`,
		`{}` + strings.Repeat(" ", MaxRequest),
	} {
		if _, err := DecodeChange([]byte(bad)); err == nil {
			t.Errorf("%.50q was accepted", bad)
		}
	}
}

func TestAWeekOfMinutesWithClockTimes(t *testing.T) {
	const minutes = 7 * 24 * 60
	start := time.Date(2030, 3, 28, 0, 0, 0, 0, time.FixedZone("", 3600))
	var pairs []string
	for i := range minutes {
		pairs = append(pairs, fmt.Sprintf("[%q, 0.%07d]", start.Add(time.Duration(i)*time.Minute).Format(time.RFC3339), i))
	}
	got, err := DecodeChange([]byte(`{"forecasts":{"price":[` + strings.Join(pairs, ", ") + `]}}`))
	if err != nil {
		t.Fatal(err)
	}
	if f := got.Forecasts[0]; len(f.Clocks) != minutes || !f.Clocks[60].Equal(start.Add(time.Hour)) || f.Values[60] != 60e-7 {
		t.Errorf("entry 60 is %v, %v", f.Clocks[60], f.Values[60])
	}
}

func TestReset(t *testing.T) {
	for message, want := range map[string]bool{"": false, " \n": false, "{}": false, `{"settings":false}`: false, `{"settings":true}`: true} {
		if got, err := DecodeReset([]byte(message)); got != want || err != nil {
			t.Errorf("%q: got %v, %v", message, got, err)
		}
	}
	for _, bad := range []string{"yes", `{"settings":1}`, `{"all":true}`} {
		if _, err := DecodeReset([]byte(bad)); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

// FuzzDecode holds the scanner to encoding/json: what it accepts is JSON, and
// means the same there.
func FuzzDecode(f *testing.F) {
	for _, message := range asSent {
		f.Add([]byte(message))
	}
	for _, c := range refused[:len(refused)-1] {
		f.Add([]byte(c.message))
	}
	f.Add([]byte(everyChange))
	f.Add([]byte(`{"settings":true}`))
	d := testDecoder()
	f.Fuzz(func(t *testing.T, data []byte) {
		plain := newScanner(data).data
		if _, err := DecodeChange(data); err == nil && !json.Valid(plain) {
			t.Fatal("a change that is not JSON was accepted")
		}
		if settings, err := DecodeReset(data); err == nil && settings && !json.Valid(plain) {
			t.Fatal("a reset that is not JSON was accepted")
		}
		var s Sample
		if err := d.Decode(&s, data); err != nil {
			if reply := AsRefusal(err).JSON(); !json.Valid(reply) || len(reply) > 2000 {
				t.Fatalf("the reply is %s", reply)
			}
			return
		}
		var top map[string]json.RawMessage
		var at float64
		var values, applied map[string]float64
		if json.Unmarshal(plain, &top) != nil || json.Unmarshal(top["t"], &at) != nil || json.Unmarshal(top["values"], &values) != nil {
			t.Fatal("accepted what encoding/json refuses")
		}
		_ = json.Unmarshal(top["applied"], &applied) // it may be absent
		if at != s.T || len(applied) != len(s.Applied) || len(applied) > 0 && !slices.Equal(s.Applied, []float64{applied["u"], applied["w"]}) {
			t.Fatalf("got %+v, want t %v and applied %v", s, at, applied)
		}
		for i, name := range d.schema.Channels {
			if want, ok := values[name]; ok != s.Present[i] || want != s.Values[i] {
				t.Fatalf("got %+v, want %v", s, values)
			}
		}
	})
}
