package yamltree

import (
	"regexp"
	"strings"

	"github.com/goccy/go-yaml/token"
)

var (
	wholePart    = regexp.MustCompile(`^[-+−–]?\d+$`)
	fractionPart = regexp.MustCompile(`^\d+([eE][-+]?\d+)?$`)
	endsInDigit  = regexp.MustCompile(`\d$`)
	startsDigit  = regexp.MustCompile(`^\d`)
	tightColon   = regexp.MustCompile(`^[\pL_][\pL\pN_]*:\S`)
)

// touching reports whether only a comma parts two plain scalars.
func touching(left, right *Node) bool {
	return left.Kind == Scalar && right.Kind == Scalar && !left.Quoted && !right.Quoted && right.Offset == left.End+1
}

func (b *builder) decimalComma(left, right *Node) {
	b.errorf(left, "`%s,%s` looks like a decimal comma; write `%s.%s`, and put a space after each comma between items",
		left.Text, right.Text, left.Text, right.Text)
}

// checkDecimalCommas refuses a list such as [0,5, 1,5], where some commas have a space after them and others
// stand between digits. [0,5] is two numbers, but [0,05] is not.
func (b *builder) checkDecimalCommas(list *Node) {
	spaced, suspect := false, 0
	for i := len(list.Items) - 1; i > 0; i-- {
		left, right := list.Items[i-1], list.Items[i]
		switch {
		case !touching(left, right):
			spaced = spaced || right.Line == left.Line
		case wholePart.MatchString(left.Text) && fractionPart.MatchString(right.Text):
			suspect = i
			spaced = spaced || strings.HasPrefix(right.Text, "0") && len(right.Text) > 1
		}
	}
	if spaced && suspect > 0 {
		b.decimalComma(list.Items[suspect-1], list.Items[suspect])
		list.Kind, list.Items = Invalid, nil
	}
}

// splitByComma reports whether piece, a key with no value inside braces, is really the rest of the last value,
// as in {a: 0,5} or {a: max(x, y)}. If so it reports the cause, once, and marks that value Invalid.
func (b *builder) splitByComma(last *Pair, previous, piece *Node) bool {
	if previous == nil || previous.Kind != Scalar || previous.Quoted || piece.Kind != Scalar {
		return false
	}
	value := last.Value
	switch {
	case value.Kind == Invalid:
		return true
	case strings.Count(value.Text, "(") > strings.Count(value.Text, ")"):
		b.errorf(value, "inside braces a comma ends the value of `%s` at `%s`; put the whole expression in quotes, and write decimals with a point",
			last.Key.Text, value.Text)
	case touching(previous, piece) && endsInDigit.MatchString(previous.Text) && startsDigit.MatchString(piece.Text):
		b.decimalComma(previous, piece)
	default:
		return false
	}
	last.Value = &Node{Kind: Invalid, Line: value.Line, Column: value.Column}
	return true
}

// explain words a syntax error for someone who does not know YAML's grammar.
func (b *builder) explain(tokens token.Tokens, t *token.Token, message string) Error {
	at := b.spans[t]
	text := string(b.source.runes[at.start:at.end])
	firstLine, _, multiline := strings.Cut(text, "\n")
	isKey := t != nil && t.Next != nil && t.Next.Type == token.MappingValueType
	switch open, indexed := unclosed(tokens), b.unquotedIndex(tokens, at); {
	case t == nil:
	case indexed != nil:
		at = b.spans[indexed]
		name := string(b.source.runes[at.start:min(b.source.skip(at.end, func(c rune) bool { return c != ']' && c != '\n' })+1, len(b.source.runes))])
		message = "inside `{...}` or `[...]`, a name or an expression with an index needs quotes, as in \"" + strings.Join(strings.Fields(name), " ") + "\""
	case t.Type == token.SequenceEntryType && t.Prev != nil && t.Prev.Type == token.MappingValueType:
		message = "YAML reads a minus and a space as the start of a list; remove the space after the minus"
	case t.Type == token.InvalidType && b.source.at(at.start) == '`' && b.source.at(at.start+1) == '`':
		message = "this is a Markdown fence; remove the lines with ```"
	case t.Type == token.InvalidType:
	case open != nil:
		at, message = b.spans[open], "this `"+open.Value+"` is never closed"
	case tightColon.MatchString(firstLine):
		message = "a space is missing after the colon in `" + firstLine + "`"
	case isKey && multiline && t.Prev != nil && t.Prev.Type == token.MappingValueType && b.sameLine(t.Prev, t):
		at.start = at.end - visible(text[strings.LastIndexByte(text, '\n'):])
		message = "this key is indented further than the one above it; line them up"
	case isKey && multiline, strings.Contains(message, "non-map value"):
		message = "`" + firstLine + "` has no colon; write `key: value`"
	case strings.Contains(message, "not allowed in this context"):
		message = "`" + firstLine + "` does not fit here: check that its line is indented like its neighbours, and has one `key: value`"
	}
	return b.source.errorAt(at.start, "not valid YAML: "+message)
}

// unquotedIndex returns the plain scalar that a `[` has cut short, if there is one before or just after a fault.
func (b *builder) unquotedIndex(tokens token.Tokens, fault span) *token.Token {
	for _, t := range tokens {
		at := b.spans[t]
		if at.start > fault.end {
			break
		}
		if t.Type == token.StringType && t.Next != nil && t.Next.Type == token.SequenceStartType && b.spans[t.Next].start == at.end {
			return t
		}
	}
	return nil
}

func (b *builder) sameLine(s, t *token.Token) bool {
	first, _ := b.source.position(b.spans[s].start)
	second, _ := b.source.position(b.spans[t].start)
	return first == second
}

// unclosed returns the innermost bracket that has no partner, or nil.
func unclosed(tokens token.Tokens) *token.Token {
	var open []*token.Token
	for _, t := range tokens {
		switch t.Type {
		case token.MappingStartType, token.SequenceStartType:
			open = append(open, t)
		case token.MappingEndType, token.SequenceEndType:
			if len(open) == 0 {
				return nil
			}
			last := open[len(open)-1]
			if (last.Type == token.MappingStartType) != (t.Type == token.MappingEndType) {
				return last
			}
			open = open[:len(open)-1]
		}
	}
	if len(open) == 0 {
		return nil
	}
	return open[len(open)-1]
}
