package yamltree

import (
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"
)

// source is the text handed to the YAML scanner, with the way back to the text as it was saved.
type source struct {
	runes   []rune // line ends are \n, and every kind of blank is a space
	offsets []int  // the saved text's byte offset for each rune, and one for the end
	lines   []int  // the index of each line's first rune
}

// span is a range of indices into source.runes.
type span struct{ start, end int }

// newSource evens out line ends and blanks, and reports what cannot be evened out.
func newSource(text string) (*source, []Error) {
	s := &source{lines: []int{0}}
	var errs []Error
	indent, tab := true, 0 // tab is the column of a tab in this line's indent
	for i, c := range text {
		line, column := len(s.lines), len(s.runes)-s.lines[len(s.lines)-1]+1
		switch {
		case c == '\n' && i > 0 && text[i-1] == '\r', invisible(c):
			continue
		case c == '\n' || c == '\r':
			c, indent, tab = '\n', true, 0
			s.lines = append(s.lines, len(s.runes)+1)
		case unicode.IsSpace(c):
			if c == '\t' && indent && tab == 0 {
				tab = column
			}
			c = ' '
		case unicode.IsControl(c):
			return nil, []Error{{line, column, "a control character: this is not a text file, or it is damaged"}}
		default:
			if indent && tab > 0 && c != '#' {
				errs = append(errs, Error{line, tab, "this line is indented with a tab; YAML indents with spaces"})
			}
			indent = false
		}
		s.runes, s.offsets = append(s.runes, c), append(s.offsets, i)
	}
	s.offsets = append(s.offsets, len(text))
	return s, errs
}

// invisible reports whether c is a byte-order mark or a zero-width space, which pasted text brings along.
func invisible(c rune) bool { return c == '\ufeff' || c == '\u200b' }

func (s *source) position(i int) (line, column int) {
	line = sort.SearchInts(s.lines, i+1)
	return line, i - s.lines[line-1] + 1
}

func (s *source) errorAt(i int, message string) Error {
	line, column := s.position(i)
	return Error{line, column, message}
}

// at returns the rune at i, or a line end outside the text.
func (s *source) at(i int) rune {
	if i < 0 || i >= len(s.runes) {
		return '\n'
	}
	return s.runes[i]
}

// locate finds each token in the text. The scanner's own columns shift after trailing blanks and in blocks,
// but the tokens hold every visible character in order, so counting those is exact.
func (s *source) locate(tokens token.Tokens) map[*token.Token]span {
	spans := make(map[*token.Token]span, len(tokens))
	i := 0
	for _, t := range tokens {
		for i < len(s.runes) && unicode.IsSpace(s.runes[i]) {
			i++
		}
		start := i
		if t.Type == token.SingleQuoteType || t.Type == token.DoubleQuoteType {
			i = s.afterQuote(i)
		} else {
			for left := visible(t.Origin); left > 0 && i < len(s.runes); i++ {
				if !unicode.IsSpace(s.runes[i]) {
					left--
				}
			}
		}
		spans[t] = span{start, i}
	}
	return spans
}

// afterQuote returns the index after the quoted scalar that starts at i.
func (s *source) afterQuote(i int) int {
	quote := s.at(i)
	for i++; i < len(s.runes); i++ {
		switch c := s.runes[i]; {
		case quote == '"' && c == '\\', quote == '\'' && c == quote && s.at(i+1) == quote:
			i++
		case c == quote:
			return i + 1
		}
	}
	return len(s.runes)
}

func visible(text string) int {
	n := 0
	for _, c := range text {
		if !unicode.IsSpace(c) {
			n++
		}
	}
	return n
}

// Within returns the place in source of the character at a byte offset into a scalar's Text.
// The scalar may be quoted or run over several lines.
func (n *Node) Within(source string, offset int) (line, column int) {
	line, column = n.Line, n.Column
	written := source[n.Offset:n.End]
	skip := visible(n.Text[:min(max(offset, 0), len(n.Text))])
	if first, _ := utf8.DecodeRuneInString(written); n.Quoted && (first == '"' || first == '\'') {
		skip++
	}
	for _, c := range strings.ReplaceAll(written, "\r\n", "\n") {
		switch {
		case invisible(c):
			continue
		case c == '\n' || c == '\r':
			line, column = line+1, 0
		case unicode.IsSpace(c):
		case skip == 0:
			return line, column
		default:
			skip--
		}
		column++
	}
	return line, column
}
