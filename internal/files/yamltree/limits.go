package yamltree

import (
	"fmt"

	"github.com/goccy/go-yaml/token"
)

// The limits on a document. The parser's time grows with the square of a block's keys and of the empty values, and its memory
// with the depth and the length of the keys above each value, so they are checked on the tokens.
const (
	MaxDepth     = 32      // lists and maps inside one another
	MaxLines     = 10_000  // entries of lists and maps that are written one to a line, or have no value
	MaxTokens    = 200_000 // keys, values and punctuation
	MaxKeyLength = 256     // characters
	MaxExpanded  = 4 << 20 // bytes, with every alias written out
)

// checkLimits returns the first limit that the tokens pass.
func (b *builder) checkLimits(tokens token.Tokens) []Error {
	refuse := func(t *token.Token, format string, limit int) []Error {
		return []Error{b.source.errorAt(b.spans[t].start, fmt.Sprintf(format, limit))}
	}
	if len(tokens) > MaxTokens {
		return refuse(tokens[MaxTokens], "the file has more than %d keys, values and marks", MaxTokens)
	}
	var indents []int     // the columns of the open blocks
	var flow []token.Type // the open brackets
	entries := 0
	for _, t := range tokens {
		switch t.Type {
		case token.MappingStartType, token.SequenceStartType:
			flow = append(flow, t.Type)
		case token.MappingEndType, token.SequenceEndType:
			flow = flow[:max(len(flow)-1, 0)]
		case token.CollectEntryType:
			last := before(t)
			if len(flow) > 0 && flow[len(flow)-1] == token.MappingStartType && (last.Type == token.MappingValueType || opensEntry(before(last))) {
				if entries++; entries > MaxLines {
					return refuse(t, "the file has more than %d keys with no value", MaxLines)
				}
			}
		case token.MappingValueType, token.SequenceEntryType, token.MappingKeyType:
			first := t
			if t.Type == token.MappingValueType && t.Prev != nil {
				first = t.Prev
			}
			at := b.spans[first]
			if at.end-at.start > MaxKeyLength {
				return refuse(first, "a key is longer than %d characters; is a colon missing, or the space after one?", MaxKeyLength)
			}
			if len(flow) > 0 && t.Type == token.MappingValueType && opensEntry(before(first)) {
				break
			}
			if entries++; entries > MaxLines {
				return refuse(first, "the file has more than %d lines of keys and list items", MaxLines)
			}
			_, column := b.source.position(at.start)
			for len(indents) > 0 && indents[len(indents)-1] >= column {
				indents = indents[:len(indents)-1]
			}
			indents = append(indents, column)
		}
		if len(flow)+len(indents) > MaxDepth {
			return refuse(t, "lists and maps are nested more than %d deep", MaxDepth)
		}
	}
	return nil
}

// before returns the last token before t that is not a comment, or nil.
func before(t *token.Token) *token.Token {
	for t = t.Prev; t != nil && t.Type == token.CommentType; {
		t = t.Prev
	}
	return t
}

// opensEntry reports whether an entry of a bracketed list or map may follow t.
func opensEntry(t *token.Token) bool {
	return t != nil && (t.Type == token.CollectEntryType || t.Type == token.MappingStartType || t.Type == token.SequenceStartType)
}
