package syntax

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// Index is the value that an index name has.
type Index struct {
	Name  string
	Value int
}

// Element is one of the names that a key stands for, with the values of the key's index names.
type Element struct {
	Name    string
	Indices []Index
}

// where says which pass over a text has a fault.
func where(indices []Index) (text string) {
	for i, index := range indices {
		text += fmt.Sprintf("%s %s = %d", []string{" (where", ","}[min(i, 1)], index.Name, index.Value)
	}
	if text != "" {
		text += ")"
	}
	return text
}

// index reads a whole number that is known before the model runs.
func (p *parser) index() (value int, ok bool) {
	start, at, indexing, faults := len(p.code), p.token, p.indexing, len(p.faults)
	p.indexing = true
	p.sum()
	p.indexing = indexing
	code := p.code[start:]
	p.code = p.code[:start]
	if p.stopped || len(p.faults) > faults || len(code) != 1 || code[0].op != expr.Const {
		return 0, false
	}
	v := code[0].value
	if v != math.Trunc(v) || math.Abs(v) > 1e9 {
		if !p.untaken {
			p.report(at.offset, "an index is a whole number from 1 to %d, but this is %v%s", MaxIndex, v, where(p.indices))
		}
		return 0, p.untaken
	}
	return int(v), true
}

// element reads the brackets after the name of a vector.
func (p *parser) element(vector token) {
	open, sound := p.token, true
	indices := make([]int, 0, MaxIndices)
	for more := true; more; more = p.token.kind == ',' {
		p.next()
		i, ok := p.index()
		indices, sound = append(indices, i), sound && ok
	}
	if p.close(open); sound {
		p.variable(ElementName(vector.text, indices...), vector.offset)
	} else {
		p.placeholder(0)
	}
}

// named reports whether `name =` comes next.
func (p *parser) named() bool {
	return p.token.kind == nameToken && scan(p.text, p.token.offset+len(p.token.text)).kind == '='
}

// interval reads [name "="] first [".." last]. After a fault it is empty.
func (p *parser) interval() (name string, first, last int) {
	at := p.token
	if p.named() {
		name = at.text
		p.next()
		p.next()
	}
	first, ok := p.index()
	if last = first; p.token.kind == rangeToken {
		p.next()
		var also bool
		last, also = p.index()
		ok = ok && also
	}
	if ok && last-first >= MaxIndex {
		p.stop(at.offset, "the range %d..%d is longer than the limit of %d", first, last, MaxIndex)
	}
	if !ok || p.stopped {
		return name, 1, 0
	}
	return name, first, last
}

// each calls read once for each value of an index, from the same place in the text, until it finds a fault.
// If there is none, it calls read once to pass over that text, and reports false.
func (p *parser) each(name string, first, last int, read func(value int)) bool {
	from, before, outer, untaken, faults := p.token, p.last, p.indices, p.untaken, len(p.faults)
	p.untaken = untaken || first > last
	for value := first; value <= max(first, last) && !p.stopped && len(p.faults) == faults; value++ {
		if p.token, p.last = from, before; name != "" {
			p.indices = append(slices.Clip(outer), Index{name, value})
		}
		read(value)
	}
	p.indices, p.untaken = outer, untaken
	return first <= last
}

// summation reads the inside of sum(i=1..n, term), which may have further ranges before its term.
func (p *parser) summation() {
	if !p.named() {
		p.stop(p.token.offset, "a sum starts with its range, as in sum(i=1..n, x[i])")
	}
	if p.depth++; p.depth >= MaxDepth {
		p.stop(p.token.offset, "the expression nests more than %d deep; split it into signals", MaxDepth)
	}
	start, at := len(p.code), p.token
	name, first, last := p.interval()
	if p.token.kind != ',' {
		p.stop(at.offset, "a comma and a term follow the range of a sum, as in sum(i=1..n, x[i])")
	}
	some := p.each(name, first, last, func(value int) {
		if p.next(); p.named() {
			p.summation()
		} else {
			p.comparison()
		}
		if value > first {
			p.emit(expr.Add, at)
		}
	})
	if !some && len(p.faults) > 0 {
		p.placeholder(len(p.code) - start)
	} else if !some {
		p.code = p.code[:start]
		p.constant(0)
	}
	p.depth--
}

// Elements returns the names that a key such as x[3], x[2..n] or A[i=1..2, j=1..i] stands for, with the last index
// running fastest. A key that is not a name and then a bracket stands for itself.
func (s *Scope) Elements(key string) ([]Element, []Fault) {
	vector, _, bracket := strings.Cut(key, "[")
	if vector = strings.TrimSpace(vector); !bracket || !IsName(vector) {
		return []Element{{Name: key}}, nil
	}
	p := s.start(key, nil)
	p.next()
	open := p.token
	var elements []Element
	var rest func(indices []int)
	rest = func(indices []int) {
		p.next()
		at := p.token
		name, first, last := p.interval()
		p.each(name, first, last, func(value int) {
			switch indices := append(slices.Clip(indices), value); {
			case !p.untaken && (value < 1 || value > MaxIndex):
				p.stop(at.offset, "indices run from 1 to %d, but this is %d", MaxIndex, value)
			case p.token.kind == ',' && len(indices) == MaxIndices:
				p.stop(p.token.offset, "an element has at most %d indices", MaxIndices)
			case p.token.kind == ',':
				rest(indices)
			case len(elements) == MaxElements:
				p.stop(0, "it stands for more than %d elements, which is the limit", MaxElements)
			case !p.untaken:
				elements = append(elements, Element{ElementName(vector, indices...), p.indices})
				p.spend(len(elements[len(elements)-1].Name))
			}
		})
	}
	rest(nil)
	p.close(open)
	if _, faults := p.finish(); faults != nil {
		return nil, faults
	}
	return elements, nil
}

// Misindexed explains a name that is not among the known ones, if its index, or the lack of one, is at fault.
func Misindexed(name string, known []string) string {
	vector, indices, indexed := strings.Cut(name, "[")
	elements := Vectors(slices.DeleteFunc(slices.Clone(known), func(n string) bool { return !strings.HasPrefix(n, vector) }))[vector]
	switch {
	case elements == nil && indexed && slices.Contains(known, vector):
		return fmt.Sprintf("%s is not a vector, so it takes no index", quote(vector))
	case elements == nil:
		return ""
	case !indexed:
		return fmt.Sprintf("%s is a vector; name one element, such as %s", quote(vector), quote(elements[0]))
	case strings.Count(indices, ",") != strings.Count(elements[0], ","):
		return fmt.Sprintf("%s has the wrong number of indices: the elements are like %s", quote(name), quote(elements[0]))
	}
	return fmt.Sprintf("there is no %s: the elements run from %s to %s", quote(name), quote(elements[0]), quote(elements[len(elements)-1]))
}

// Substitute writes the values of index names into text.
func Substitute(text string, indices []Index) string {
	var b strings.Builder
	done := 0
	for t := scan(text, 0); t.kind != endToken; t = scan(text, t.offset+len(t.text)) {
		i := slices.IndexFunc(indices, func(index Index) bool { return index.Name == t.text })
		if end := t.offset + len(t.text); i >= 0 && scan(text, end).kind != '=' {
			b.WriteString(text[done:t.offset] + strconv.Itoa(indices[i].Value))
			done = end
		}
	}
	return b.String() + text[done:]
}
