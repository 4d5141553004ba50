package yamltree

import (
	"slices"
	"strings"
	"unicode"
)

// unfolded returns the text with each plain scalar inside brackets on one line. YAML lets such a scalar run on, and
// programs that write YAML fold long ones, but the scanner would end it at the line's end.
// Only blanks change, so tokens are still located in the text as it was.
func (s *source) unfolded() string {
	var text strings.Builder
	from := 0
	for _, fold := range s.folds() {
		text.WriteString(string(s.runes[from:fold.start]) + " ")
		from = fold.end
	}
	text.WriteString(string(s.runes[from:]))
	return text.String()
}

// folds finds the runs of blanks that break a plain scalar over lines, inside brackets that are closed.
func (s *source) folds() []span {
	var folds []span
	depth, closed := 0, 0
	last := ':' // the last visible character; a quote opens a scalar only where a value can begin
	for i := 0; i < len(s.runes); {
		c, next := s.runes[i], i+1
		switch {
		case unicode.IsSpace(c):
			next = s.skip(i, unicode.IsSpace)
			if depth > 0 && slices.Contains(s.runes[i:next], '\n') && !strings.ContainsRune(`{[]},:#"'`, last) && s.continues(next) {
				folds = append(folds, span{i, next})
			}
			i = next
			continue
		case c == '#' && unicode.IsSpace(s.at(i-1)):
			next = s.skip(i, func(c rune) bool { return c != '\n' })
		case (c == '"' || c == '\'') && strings.ContainsRune(`{[,:-#`, last):
			next = s.afterQuote(i)
		case c == '{' || c == '[':
			depth++
		case (c == '}' || c == ']') && depth > 0:
			if depth--; depth == 0 {
				closed = len(folds)
			}
		}
		last, i = c, next
	}
	return folds[:closed]
}

// continues reports whether the line that goes on at i is more of a scalar, and not a key or a mark.
func (s *source) continues(i int) bool {
	end := s.skip(i, func(c rune) bool { return !strings.ContainsRune("{[]},:#\n", c) })
	return end > i && s.at(end) != ':'
}

// skip returns the end of the run of accepted characters that starts at i.
func (s *source) skip(i int, accept func(rune) bool) int {
	for i < len(s.runes) && accept(s.runes[i]) {
		i++
	}
	return i
}
