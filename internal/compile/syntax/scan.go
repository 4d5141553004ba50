package syntax

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// A token's kind is the ASCII sign of an operator or a bracket, or one of these.
const (
	endToken rune = -1 - iota
	numberToken
	nameToken
	rangeToken // ..
	atMostToken
	atLeastToken
	strangeToken
)

type token struct {
	kind   rune
	offset int
	text   string
}

// typeset maps the signs that come along when a formula is pasted from a paper.
var typeset = map[rune]rune{
	'−': '-', '–': '-', '‐': '-', '‑': '-', '－': '-',
	'×': '*', '·': '*', '⋅': '*', '∗': '*', '÷': '/', '∕': '/',
}

func plain(r rune) rune {
	if sign, ok := typeset[r]; ok {
		return sign
	}
	return r
}

func startsName(r rune) bool { return r == '_' || unicode.IsLetter(r) }

func continuesName(r rune) bool {
	return startsName(r) || unicode.IsDigit(r) || unicode.IsMark(r) || '₀' <= r && r <= '₉'
}

// IsName reports whether text is a plain name, with no index.
func IsName(text string) bool {
	first, _ := utf8.DecodeRuneInString(text)
	return startsName(first) && span(text, 0, continuesName) == len(text)
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

// isBlank counts the invisible formatting characters too.
func isBlank(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// span returns the end of the run of accepted characters that starts at from.
func span(text string, from int, accept func(rune) bool) int {
	return len(text) - len(strings.TrimLeftFunc(text[from:], accept))
}

// scan returns the first token at or after from.
func scan(text string, from int) token {
	start := span(text, from, isBlank)
	rest := text[start:]
	r, size := utf8.DecodeRuneInString(rest)
	kind, end := strangeToken, start+size
	switch {
	case rest == "":
		kind = endToken
	case strings.HasPrefix(rest, ".."):
		kind, end = rangeToken, start+2
	case strings.HasPrefix(rest, "<="):
		kind, end = atMostToken, start+2
	case strings.HasPrefix(rest, ">="):
		kind, end = atLeastToken, start+2
	case r == '≤':
		kind = atMostToken
	case r == '≥':
		kind = atLeastToken
	case strings.HasPrefix(rest, "=="), strings.HasPrefix(rest, "!="):
		end = start + 2
	case isDigit(r), r == '.' && span(text, end, isDigit) > end:
		kind, end = numberToken, numberEnd(text, start)
	case startsName(r):
		kind, end = nameToken, span(text, start, continuesName)
	case strings.HasPrefix(rest, "**"):
		kind, end = '^', start+2
	case strings.ContainsRune("+-*/^(),[]<>=", plain(r)):
		kind = plain(r)
	}
	return token{kind, start, text[start:end]}
}

func numberEnd(text string, start int) int {
	end := span(text, start, isDigit)
	if strings.HasPrefix(text[end:], ".") && !strings.HasPrefix(text[end:], "..") {
		end = span(text, end+1, isDigit)
	}
	if end == len(text) || text[end] != 'e' && text[end] != 'E' {
		return end
	}
	digits := end + 1
	if r, size := utf8.DecodeRuneInString(text[digits:]); r == '+' || plain(r) == '-' {
		digits += size
	}
	if last := span(text, digits, isDigit); last > digits {
		return last
	}
	return end
}
