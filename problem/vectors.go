package problem

import (
	"encoding/json"
	"slices"
	"strings"
	"sync"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
)

// maxSpread bounds the bytes that keys for vectors add to the tree, at nodeBytes for a node and one for a character.
const maxSpread, nodeBytes = 8 << 20, 32

// shape is what the schema says of a value: enough to tell the maps and lists of names from the rest.
type shape struct {
	Ref         string `json:"$ref"`
	AllOf       []*shape
	Type        any
	Properties  map[string]*shape
	Others      *shape `json:"additionalProperties"`
	Items       *shape
	Definitions map[string]*shape
}

// UnmarshalJSON reads `false`, which allows nothing, as a shape that is closed.
func (s *shape) UnmarshalJSON(data []byte) error {
	type fields shape
	if string(data) == "false" {
		s.Type = false
		return nil
	}
	return json.Unmarshal(data, (*fields)(s))
}

var fileShape = sync.OnceValue(func() *shape {
	root := new(shape)
	_ = json.Unmarshal(Schema(), root) // tests read the same text
	return root
})

func (s *shape) resolved() *shape {
	switch {
	case s == nil || s.Type == false:
		return nil
	case len(s.AllOf) == 1:
		return s.AllOf[0].resolved()
	case s.Ref != "":
		return fileShape().Definitions[strings.TrimPrefix(s.Ref, "#/definitions/")].resolved()
	}
	return s
}

// isList reports whether one element's value is itself a list, as a pair of limits is.
func (s *shape) isList() bool {
	if s == nil || s == fileShape().Definitions["numbers"] {
		return false
	}
	types, _ := s.Type.([]any)
	return s.Type == "array" || slices.Contains(types, "array")
}

// speller rewrites the tree so that every key and every name in a list is one variable.
// The readers of the sections then need to know nothing of vectors.
type speller struct {
	*reader
	scope   *syntax.Scope
	vectors map[string][]string // the elements of each
	bytes   int
}

// spellOut rewrites all that is below n.
func (v *speller) spellOut(n *node, s *shape) {
	if s = s.resolved(); n == nil || s == nil {
		return
	}
	others := s.Others.resolved()
	if n.Kind != yamltree.Map && (s == fileShape().Definitions["names"] || others != nil && s.Items != nil && s.Items.Type == "string") {
		v.spellNames(n)
		return
	}
	for _, item := range n.Items {
		v.spellOut(item, s.Items)
	}
	if others != nil && n.Kind == yamltree.Map {
		v.spellKeys(n, s)
	}
	for _, p := range n.Pairs {
		if inner := s.Properties[p.Key.Text]; inner != nil {
			v.spellOut(p.Value, inner)
		} else {
			v.spellOut(p.Value, others)
		}
	}
}

// elements returns what a name stands for, and whether it is written as several. After an error there are none.
func (v *speller) elements(name *node) (elements []syntax.Element, several bool) {
	if v.full() || v.scope.Exhausted() || v.bytes > maxSpread {
		return nil, false
	}
	elements, faults := v.scope.Elements(name.Text)
	for _, f := range faults {
		v.errorWithin(name, f.Offset, "in "+quote(name.Text)+": "+f.Message)
	}
	several = strings.Contains(name.Text, "..")
	if all := v.vectors[name.Text]; all != nil {
		elements, several = nil, true
		for _, element := range all {
			elements = append(elements, syntax.Element{Name: element})
		}
	}
	if i := slices.IndexFunc(elements, v.undeclared); several && i >= 0 {
		v.variable(v.renamed(name, elements[i].Name)) // for its error
		return nil, false
	}
	return elements, several
}

func (v *speller) undeclared(e syntax.Element) bool {
	return v.variables != nil && v.variables[e.Name].Kind == 0
}

// renamed returns a copy of n with another text.
func (v *speller) renamed(n *node, text string) *node {
	before := v.bytes
	if v.bytes += nodeBytes + len(text); before <= maxSpread && v.bytes > maxSpread {
		v.errorf(n, "with its vectors written out, the file would be larger than %d MiB", maxSpread>>20)
	}
	copied := *n
	copied.Text = text
	return &copied
}

func (v *speller) spellNames(n *node) {
	items := n.Items
	if n.Kind == yamltree.Scalar {
		items = []*node{n}
	}
	var names []*node
	for _, item := range items {
		elements, _ := v.elements(item)
		for _, e := range elements {
			names = append(names, v.renamed(item, e.Name))
		}
	}
	if n.Kind == yamltree.Scalar && len(names) == 1 {
		n.Text = names[0].Text
	} else if len(items) > 0 {
		n.Kind, n.Text, n.Items = yamltree.List, "", names
	}
}

func (v *speller) spellKeys(n *node, s *shape) {
	var pairs []yamltree.Pair
	keys := map[string]*node{}
	for _, p := range n.Pairs {
		if s.Properties[p.Key.Text] != nil {
			pairs = append(pairs, p)
			continue
		}
		elements, several := v.elements(p.Key)
		values := []*node{p.Value}
		if several || len(elements) == 1 && elements[0].Indices != nil {
			values = v.share(p.Value, s.Others.resolved(), elements)
		}
		for i, e := range elements {
			if first := keys[e.Name]; first != nil {
				v.errorf(p.Key, "%s is given twice: %s on line %d stands for it too; write ranges that do not overlap", quote(e.Name), quote(first.Text), first.Line)
				break
			}
			keys[e.Name], pairs = p.Key, append(pairs, yamltree.Pair{Key: v.renamed(p.Key, e.Name), Value: values[i]})
		}
	}
	n.Pairs = pairs
}

// share returns a value for each element: its own, from a list of as many, or else a copy with its indices written in.
func (v *speller) share(value *node, s *shape, elements []syntax.Element) []*node {
	values := slices.Repeat([]*node{{Kind: yamltree.Invalid}}, len(elements))
	deeper := func(n *node) bool {
		return n.Kind == yamltree.List && (!s.isList() || len(n.Items) > 0 && n.Items[0].Kind == yamltree.List)
	}
	if len(elements) == 0 || v.bytes > maxSpread {
		return values
	}
	if deeper(value) {
		items, rows := value.Items, rowLengths(elements)
		if len(items) > 0 && deeper(items[0]) && slices.EqualFunc(items, rows, func(row *node, length int) bool { return len(row.Items) == length }) {
			items = nil
			for _, row := range value.Items {
				items = append(items, row.Items...)
			}
		}
		if len(items) != len(elements) || slices.ContainsFunc(items, deeper) {
			v.errorf(value, "%s needs one value for all its elements, or a list of %d, from %s to %s; but its list has %d",
				subject(value), len(elements), quote(elements[0].Name), quote(elements[len(elements)-1].Name), len(items))
			return values
		}
		for i, item := range items {
			values[i] = v.share(item, s, elements[i:i+1])[0]
		}
		return values
	}
	for i, e := range elements {
		if v.bytes <= maxSpread {
			values[i] = v.renamed(value, syntax.Substitute(value.Text, e.Indices))
			values[i].Items, values[i].Pairs = nil, nil
		}
	}
	for _, item := range value.Items {
		for i, own := range v.share(item, nil, elements) {
			values[i].Items = append(values[i].Items, own)
		}
	}
	for _, p := range value.Pairs {
		var inner *shape
		if s != nil {
			inner = s.Properties[p.Key.Text].resolved()
		}
		for i, own := range v.share(p.Value, inner, elements) {
			values[i].Pairs = append(values[i].Pairs, yamltree.Pair{Key: p.Key, Value: own})
		}
	}
	return values
}

// rowLengths counts the elements that have each first index.
func rowLengths(elements []syntax.Element) (lengths []int) {
	row := ""
	for _, e := range elements {
		if start, _, _ := strings.Cut(e.Name, ","); start != row {
			row, lengths = start, append(lengths, 0)
		}
		lengths[len(lengths)-1]++
	}
	return lengths
}
