package problem

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
)

// edit replaces some bytes of the source.
type edit struct {
	from, to int
	text     string
}

// Rewrite returns the problem file, as UTF-8, with the fitted values in place of the
// first guesses. First states, and the unknowns of `each_run`, are those of the first log.
// After a fit of predictions, a file with a control section also gets the noise and the
// drift under `estimation`. All else stays as it was written.
func (f *Fit) Rewrite(result *estimate.FitResult) ([]byte, error) {
	if result == nil || f.problem == nil {
		return nil, errors.New("problem: Rewrite needs the fit section of a file, and a result of its fit")
	}
	p := f.problem
	text := applyEdits(p.source, p.valueEdits(result))
	if f.WritesNoise() && result.Noise != nil {
		var err error
		if text, err = p.withNoise(text, result); err != nil {
			return nil, err
		}
	}

	// Settings may be expressions of the parameters, so the new values can break them.
	again, err := Parse(p.file, []byte(text))
	if err != nil {
		return nil, fmt.Errorf("with the fitted values, the file would not load:\n%w", err)
	}
	if !slices.Equal(again.Model.Parameters(), result.Parameters()) {
		return nil, fmt.Errorf("cannot put the fitted values into %s: write each parameter as a plain number", p.file)
	}
	return []byte(text), nil
}

func (p *Problem) valueEdits(result *estimate.FitResult) (edits []edit) {
	fitted := map[int]bool{} // by the offset of a value
	pairs := slices.Concat(entriesOf(p.root.Get("parameters")), entriesOf(p.root.Get("fit", "start")))
	for len(pairs) > 0 {
		// The elements of a vector may share one key and one value.
		n := 1
		for n < len(pairs) && pairs[n].Key.Offset == pairs[0].Key.Offset && pairs[n].Value.Offset == pairs[0].Value.Offset {
			n++
		}
		value := pairs[0].Value
		text, changed := fittedText(pairs[:n], result)
		alias, aliased := p.aliasAfter(pairs[0].Key)
		switch pairs = pairs[n:]; {
		case aliased && changed:
			edits = append(edits, edit{alias.from, alias.to, text})
		case aliased && fitted[value.Offset]: // it must not follow the fitted value that it refers to
			edits = append(edits, edit{alias.from, alias.to, p.source[value.Offset:value.End]})
		case changed:
			fitted[value.Offset] = true
			edits = append(edits, edit{value.Offset, value.End, text})
		}
	}
	return edits
}

// fittedText returns the value for one entry, or a list for several, and whether any was fitted.
func fittedText(pairs []yamltree.Pair, result *estimate.FitResult) (text string, changed bool) {
	var texts []string
	for _, pair := range pairs {
		if value := result.Value(pair.Key.Text); !math.IsNaN(value) {
			texts, changed = append(texts, yamlNumber(value)), true
		} else {
			texts = append(texts, yamlText(pair.Value.Text))
		}
	}
	if len(texts) == 1 {
		return texts[0], changed
	}
	return "[" + strings.Join(texts, ", ") + "]", changed
}

func applyEdits(source string, edits []edit) string {
	slices.SortStableFunc(edits, func(a, b edit) int { return cmp.Compare(a.from, b.from) })
	var text []byte
	done := 0
	for _, e := range edits {
		text, done = append(append(text, source[done:max(done, e.from)]...), e.text...), e.to
	}
	return string(text) + source[done:]
}

// yamlText quotes a name or an expression if a list or a map in one line needs that.
func yamlText(text string) string {
	if strings.ContainsAny(text, "[]{},:#") {
		return strconv.Quote(text)
	}
	return text
}

func entriesOf(n *node) []yamltree.Pair {
	if n == nil {
		return nil
	}
	return n.Pairs
}

var aliasValue = regexp.MustCompile(`^\s*:\s*(\*[^\s,\]}]+)`)

// aliasAfter returns the place of a key's value, if that is an alias.
func (p *Problem) aliasAfter(key *node) (edit, bool) {
	at := aliasValue.FindStringSubmatchIndex(p.source[key.End:])
	if at == nil {
		return edit{}, false
	}
	return edit{from: key.End + at[2], to: key.End + at[3]}, true
}

// yamlNumber keeps every digit. An exponent follows a point, as older YAML readers need.
func yamlNumber(v float64) string {
	text := strconv.FormatFloat(v, 'g', -1, 64)
	if !strings.Contains(text, ".") {
		text = strings.Replace(text, "e", ".0e", 1)
	}
	return text
}
