package text

import (
	"bufio"
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// sample is how many bytes are looked at to tell the encoding.
const sample = 512

// Decode returns data as valid UTF-8 with no byte-order mark.
func Decode(data []byte) []byte {
	decoder, mark := detect(data[:min(len(data), sample)])
	// The decoders replace what they cannot read, and so never fail.
	decoded, _, _ := transform.Bytes(decoder, data[mark:])
	return decoded
}

// NewReader returns a reader of what Decode would make of all of r.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(r, 1<<16)
	head, err := buffered.Peek(sample)
	decoder, mark := detect(head)
	if err != nil { // head is all there is, and Peek has used up the error
		return transform.NewReader(io.MultiReader(bytes.NewReader(head[mark:]), failing{err}), decoder)
	}
	_, _ = buffered.Discard(mark) // within what was peeked
	return transform.NewReader(buffered, decoder)
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }

// detect returns the decoder for a file that starts with head, and the length
// of its byte-order mark.
func detect(head []byte) (transform.Transformer, int) {
	utf16 := func(order unicode.Endianness) transform.Transformer {
		return unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder()
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case starts("\xef\xbb\xbf"):
		mark := 3
		for bytes.HasPrefix(head[mark:], head[:3]) { // each tool that saved it may have added one
			mark += 3
		}
		return lenient{}, mark
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM).NewDecoder(), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM).NewDecoder(), 4
	case starts("\xff\xfe"):
		return utf16(unicode.LittleEndian), 2
	case starts("\xfe\xff"):
		return utf16(unicode.BigEndian), 2
	}
	// In UTF-16 every other byte of Latin text is zero.
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch half := len(head) / 4; {
	case zeros[1] > half && zeros[0] <= half/4:
		return utf16(unicode.LittleEndian), 0
	case zeros[0] > half && zeros[1] <= half/4:
		return utf16(unicode.BigEndian), 0
	}
	return lenient{}, 0
}

// lenient copies UTF-8, and reads any other byte as Windows-1252.
type lenient struct{ transform.NopResetter }

func (lenient) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	if len(src) <= len(dst) && utf8.Valid(src) {
		return copy(dst, src), len(src), nil
	}
	for read < len(src) {
		r, size := utf8.DecodeRune(src[read:])
		if r == utf8.RuneError && size == 1 {
			if !atEOF && !utf8.FullRune(src[read:]) {
				return written, read, transform.ErrShortSrc
			}
			r = charmap.Windows1252.DecodeByte(src[read])
		}
		if written+utf8.RuneLen(r) > len(dst) {
			return written, read, transform.ErrShortDst
		}
		written += utf8.EncodeRune(dst[written:], r)
		read += size
	}
	return written, read, nil
}
