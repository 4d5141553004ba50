package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

func wide(s string, order binary.AppendByteOrder) (data []byte) {
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func wider(s string, order binary.AppendByteOrder) (data []byte) {
	for _, r := range s {
		data = order.AppendUint32(data, uint32(r))
	}
	return data
}

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	for _, lines := range []int{1, 9000} {
		want := strings.Repeat("t;T (°C);€\r\n", lines)
		for name, data := range map[string][]byte{
			"UTF-8":             []byte(want),
			"marked UTF-8":      []byte("\ufeff" + want),
			"twice marked":      []byte("\ufeff\ufeff" + want),
			"Windows-1252":      bytes.Repeat([]byte("t;T (\xb0C);\x80\r\n"), lines),
			"UTF-16LE":          wide("\ufeff"+want, binary.LittleEndian),
			"UTF-16BE":          wide("\ufeff"+want, binary.BigEndian),
			"unmarked UTF-16LE": wide(want, binary.LittleEndian),
			"unmarked UTF-16BE": wide(want, binary.BigEndian),
			"UTF-32LE":          wider("\ufeff"+want, binary.LittleEndian),
			"UTF-32BE":          wider("\ufeff"+want, binary.BigEndian),
		} {
			if got := Decode(data); string(got) != want {
				t.Errorf("%s: Decode gave %.40q", name, got)
			}
			got, err := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(data))))
			if err != nil || string(got) != want {
				t.Errorf("%s: NewReader gave %.40q, %v", name, got, err)
			}
		}
	}
}

func TestReaderKeepsAnError(t *testing.T) {
	broken := errors.New("broken")
	_, err := io.ReadAll(NewReader(io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(broken))))
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}
