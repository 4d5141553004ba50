package wire

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/proxmpc/proxmpc/internal/files/text"
)

// maxDepth bounds the nesting of values that are skipped.
const maxDepth = 32

// scanner walks one JSON text.
type scanner struct {
	data []byte
	at   int
}

// newScanner undoes what editors, shells and C programs do to a message: a
// byte-order mark, UTF-16 or a code page, and a closing NUL.
func newScanner(data []byte) scanner {
	plain := len(data) >= 2 && data[0] == '{' && data[1] != 0 && utf8.Valid(data)
	if !plain {
		data = text.Decode(data)
	}
	return scanner{data: bytes.TrimRight(data, "\x00")}
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.data); s.at++ {
		if c := s.data[s.at]; c != ' ' && c != '\t' && c != '\n' && c != '\r' {
			return c
		}
	}
	return 0
}

// take consumes c if it comes next.
func (s *scanner) take(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

// word consumes a literal if it comes next.
func (s *scanner) word(w string) bool {
	s.peek()
	if len(s.data)-s.at < len(w) || string(s.data[s.at:s.at+len(w)]) != w {
		return false
	}
	s.at += len(w)
	return true
}

func (s *scanner) expected(what string) error {
	if s.peek(); s.at == len(s.data) {
		return Refuse(Syntax, "broken JSON: expected %s, but the message ends", what)
	}
	return Refuse(Syntax, "broken JSON at byte %d: expected %s, found %s", s.at+1, what, quote(s.data[s.at:]))
}

// end checks that nothing follows the value.
func (s *scanner) end() error {
	if s.peek(); s.at < len(s.data) {
		return s.expected("the end of the message")
	}
	return nil
}

// object calls field for each key, with the scanner at that key's value.
func (s *scanner) object(what string, field func(key []byte) error) error {
	if !s.take('{') {
		return s.expected("an object {...} for " + what)
	}
	if s.take('}') {
		return nil
	}
	for {
		key, err := s.text("a key in double quotes")
		if err != nil {
			return err
		}
		if !s.take(':') {
			return s.expected("a colon")
		}
		if err := field(key); err != nil {
			return err
		}
		if s.take('}') {
			return nil
		}
		if !s.take(',') {
			return s.expected("a comma or }")
		}
		if s.peek() == '}' {
			return s.expected("a key in double quotes (JSON allows no comma after the last one)")
		}
		if isDigit(s.peek()) && isDigit(s.data[s.at-2]) {
			return s.expected("a key in double quotes (a number takes a decimal point, not a comma)")
		}
	}
}

// fields is like object, and refuses a repeated key.
func (s *scanner) fields(what string, field func(key string) error) error {
	seen := map[string]bool{}
	return s.object(what, func(raw []byte) error {
		key := string(raw)
		if seen[key] {
			return repeated(raw)
		}
		seen[key] = true
		return field(key)
	})
}

func repeated(key []byte) error {
	return Refuse(Syntax, "the key %s is repeated", quote(key))
}

// array calls item with the scanner at each element.
func (s *scanner) array(what string, item func() error) error {
	if !s.take('[') {
		return s.expected("a list [...] for " + what)
	}
	if s.take(']') {
		return nil
	}
	for {
		if err := item(); err != nil {
			return err
		}
		if s.take(']') {
			return nil
		}
		if !s.take(',') {
			return s.expected("a comma or ]")
		}
	}
}

// text reads a string. The result may point into the message.
func (s *scanner) text(what string) ([]byte, error) {
	if s.peek() != '"' {
		return nil, s.expected(what)
	}
	escaped := false
	for i := s.at + 1; i < len(s.data) && s.data[i] >= ' '; i++ {
		switch s.data[i] {
		case '\\':
			escaped = true
			i++
		case '"':
			content := s.data[s.at+1 : i]
			if escaped {
				var plain string
				if json.Unmarshal(s.data[s.at:i+1], &plain) != nil {
					return nil, s.expected("a string with valid escapes")
				}
				content = []byte(plain)
			}
			s.at = i + 1
			return content, nil
		}
	}
	return nil, s.expected("a string that ends on its line")
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// numeral consumes a number in JSON's grammar. It returns nil if none comes next.
func (s *scanner) numeral() []byte {
	s.peek()
	i := s.at
	oneOf := func(set string) bool {
		if i == len(s.data) || strings.IndexByte(set, s.data[i]) < 0 {
			return false
		}
		i++
		return true
	}
	digits := func() int {
		from := i
		for i < len(s.data) && isDigit(s.data[i]) {
			i++
		}
		return i - from
	}
	oneOf("-")
	if n := digits(); n == 0 || n > 1 && s.data[i-n] == '0' {
		return nil
	}
	if oneOf(".") && digits() == 0 {
		return nil
	}
	if oneOf("eE") {
		if oneOf("+-"); digits() == 0 {
			return nil
		}
	}
	numeral := s.data[s.at:i]
	s.at = i
	return numeral
}

// number reads the finite number that the key name holds.
func (s *scanner) number(name string) (float64, error) {
	numeral := s.numeral()
	if numeral == nil {
		return 0, s.notNumber(name)
	}
	value, err := strconv.ParseFloat(string(numeral), 64)
	if err != nil {
		return 0, Refuse(Value, "%s must be a finite number, but %s is too large", quote(name), quote(numeral))
	}
	return value, nil
}

func (s *scanner) notNumber(name string) error {
	found := ""
	switch s.peek() {
	case '"':
		found = "a string; leave out the quotes"
	case '[':
		found = "a list"
	case '{':
		found = "an object"
	default:
		for _, w := range []string{"null", "true", "false", "NaN", "nan", "-nan", "Infinity", "-Infinity", "inf", "-inf", "+Inf", "-Inf"} {
			if s.word(w) {
				found = w
				break
			}
		}
	}
	if found == "" {
		return s.expected("a number such as -0.5 or 1e-3 for " + quote(name))
	}
	return Refuse(Value, "%s must be a finite number, but is %s", quote(name), found)
}

// skip passes over any value.
func (s *scanner) skip(depth int) error {
	if depth > maxDepth {
		return Refuse(Size, "the message is nested more than %d deep", maxDepth)
	}
	switch s.peek() {
	case '{':
		return s.object("", func([]byte) error { return s.skip(depth + 1) })
	case '[':
		return s.array("", func() error { return s.skip(depth + 1) })
	case '"':
		_, err := s.text("")
		return err
	}
	if s.word("null") || s.word("true") || s.word("false") || s.numeral() != nil {
		return nil
	}
	return s.expected("a value")
}
