package yamltree

import (
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// Parse reads one document from UTF-8 text. After errors that leave the structure clear, it returns the tree as
// well, with Invalid nodes at their places, so that the caller can report its own errors at the same time.
// After any other error the tree is nil.
func Parse(text string) (root *Node, errs []Error) {
	src, errs := newSource(text)
	if errs != nil {
		return nil, errs
	}
	// The YAML library indexes past its tokens on a few malformed documents.
	defer func() {
		if recover() != nil {
			root, errs = nil, []Error{{1, 1, "the file is not valid YAML"}}
		}
	}()
	tokens := lexer.Tokenize(src.unfolded() + "\n")
	b := &builder{source: src, spans: src.locate(tokens), anchors: map[string]*Node{}}
	if errs := b.checkLimits(tokens); errs != nil {
		return nil, errs
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		var syntax yaml.Error
		if !errors.As(err, &syntax) {
			return nil, []Error{{1, 1, "the file is not valid YAML: " + err.Error()}}
		}
		return nil, []Error{b.explain(tokens, syntax.GetToken(), syntax.GetMessage())}
	}
	root = &Node{Line: 1, Column: 1}
	for _, doc := range file.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		n := b.build(doc.Body, root)
		if b.tooLarge {
			return nil, b.errs
		}
		if root.Kind == Null {
			root = n
		} else if n.Kind != Null {
			b.errorf(n, "a second YAML document starts here; a file holds one, so remove the `---` above")
		}
	}
	if stray := b.afterEmptyDocument(tokens); root.Kind != Invalid && stray != nil && len(b.errs) == 0 {
		b.errs = append(b.errs, src.errorAt(b.spans[stray].start, "`---` twice in a row; remove one"))
	}
	return root, b.errs
}

// afterEmptyDocument finds a `---` straight after another, where the parser would drop the rest of the file.
func (b *builder) afterEmptyDocument(tokens token.Tokens) *token.Token {
	header := false
	for _, t := range tokens {
		if t.Type == token.CommentType {
			continue
		}
		if header && t.Type == token.DocumentHeaderType {
			return t
		}
		header = t.Type == token.DocumentHeaderType
	}
	return nil
}

// builder turns the library's syntax tree into Nodes.
type builder struct {
	source   *source
	spans    map[*token.Token]span
	anchors  map[string]*Node
	errs     []Error
	tooLarge bool
}

func (b *builder) errorf(n *Node, format string, args ...any) {
	b.errs = append(b.errs, Error{n.Line, n.Column, fmt.Sprintf(format, args...)})
}

// place returns an empty node at t, or at near if the parser made t up. It is under the same key as near.
func (b *builder) place(t *token.Token, near *Node) *Node {
	const overhead = 16
	at, ok := b.spans[t]
	if !ok {
		return &Node{Under: near.Under, Line: near.Line, Column: near.Column, Offset: near.End, End: near.End, size: overhead}
	}
	n := &Node{Under: near.Under, Offset: b.source.offsets[at.start], End: b.source.offsets[at.end], size: overhead + at.end - at.start}
	n.Line, n.Column = b.source.position(at.start)
	return n
}

func (b *builder) build(from ast.Node, near *Node) *Node {
	if from == nil || b.tooLarge {
		return b.place(nil, near)
	}
	t := from.GetToken()
	n := b.place(t, near)
	switch from := from.(type) {
	case *ast.MappingNode:
		b.mapping(n, from.Values, from.IsFlowStyle)
	case *ast.MappingValueNode:
		b.mapping(n, []*ast.MappingValueNode{from}, false)
	case *ast.SequenceNode:
		b.list(n, from)
	case *ast.MappingKeyNode:
		return b.build(from.Value, n)
	case *ast.AnchorNode:
		n = b.build(from.Value, n)
		b.anchors[from.Name.GetToken().Value] = n
	case *ast.AliasNode:
		name := from.Value.GetToken().Value
		if target := b.anchors[name]; target != nil {
			return target
		}
		n.Kind = Invalid
		b.errorf(n, "`*%s` is an alias, but no `&%s` stands above it", name, name)
	case *ast.TagNode:
		switch t.Value {
		case "!!str", "!!int", "!!float", "!!bool", "!!seq", "!!map":
			return b.build(from.Value, n)
		}
		n.Kind = Invalid
		b.errorf(n, "the YAML tag `%s` has no meaning here", t.Value)
	case *ast.LiteralNode:
		n = b.build(from.Value, n)
		n.Kind, n.Text, n.Quoted = Scalar, strings.TrimSpace(from.Value.Value), true
	default:
		// The word null stays text, since any word may be a name.
		if _, written := b.spans[t]; written && (from.Type() != ast.NullType || t.Value != "~") {
			n.Kind, n.Text = Scalar, t.Value
			n.Quoted = t.Type == token.SingleQuoteType || t.Type == token.DoubleQuoteType
		}
	}
	return n
}

// grow counts child into n, and stops the build once aliases have made the document too large.
func (b *builder) grow(n, child *Node) {
	if b.tooLarge {
		return
	}
	if n.size += child.size; n.size > MaxExpanded {
		b.tooLarge = true
		b.errorf(n, "with its aliases written out, the file would be larger than %d MiB", MaxExpanded>>20)
	}
}

func (b *builder) list(n *Node, from *ast.SequenceNode) {
	n.Kind = List
	for _, value := range from.Values {
		item := b.build(value, n)
		b.grow(n, item)
		n.Items = append(n.Items, item)
	}
	if from.IsFlowStyle {
		b.checkDecimalCommas(n)
	}
}

func (b *builder) mapping(n *Node, entries []*ast.MappingValueNode, flow bool) {
	n.Kind = Map
	seen := map[string]*Node{}
	var merged []Pair
	var previous *Node // the last value, or the last piece of one that commas have split
	for i, entry := range entries {
		key := b.build(entry.Key, n)
		under := *key
		under.Under = key.Text
		value := b.build(entry.Value, &under)
		b.grow(n, key)
		b.grow(n, value)
		if b.tooLarge {
			return
		}
		if i == 0 && !flow {
			n.Line, n.Column = key.Line, key.Column
		}
		switch first := seen[key.Text]; {
		case flow && value.Kind == Null && len(n.Pairs) > 0 && b.splitByComma(&n.Pairs[len(n.Pairs)-1], previous, key):
			value = key
		case key.Kind == Invalid:
		case key.Kind != Scalar:
			b.errorf(key, "a key must be a name")
		case key.Text == "<<" && !key.Quoted:
			merged = append(merged, b.merge(value)...)
		case first != nil:
			b.errorf(key, "repeated key `%s`: it is already on line %d", key.Text, first.Line)
		default:
			seen[key.Text] = key
			n.Pairs = append(n.Pairs, Pair{key, value})
		}
		previous = value
	}
	for _, p := range merged {
		if seen[p.Key.Text] == nil {
			seen[p.Key.Text] = p.Key
			n.Pairs = append(n.Pairs, p)
		}
	}
}

// merge returns the entries that `<<: value` brings.
func (b *builder) merge(value *Node) []Pair {
	maps := []*Node{value}
	if value.Kind == List {
		maps = value.Items
	}
	var pairs []Pair
	for _, m := range maps {
		if m.Kind != Map && m.Kind != Invalid {
			b.errorf(m, "`<<` merges a map, or a list of maps")
		}
		pairs = append(pairs, m.Pairs...)
	}
	return pairs
}
