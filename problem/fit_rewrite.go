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

// Rewrite returns the problem file, as UTF-8, with the fitted values in place
// of the first guesses. All else stays as it was written. First states are those of the first log.
func (f *Fit) Rewrite(result *estimate.FitResult) ([]byte, error) {
	if result == nil || f.problem == nil {
		return nil, errors.New("problem: Rewrite needs the fit section of a file, and a result of its fit")
	}
	p, parameters := f.problem, result.Parameters()
	fitted := map[*node]bool{}
	var edits []edit
	for _, group := range byWrittenValue(slices.Concat(entriesOf(p.root.Get("parameters")), entriesOf(p.root.Get("fit", "start")))) {
		if len(group) > 1 {
			edits = append(edits, listEdit(group, result)...)
			continue
		}
		pair := group[0]
		value := result.Value(pair.Key.Text)
		alias, aliased := p.aliasAfter(pair.Key)
		switch {
		case aliased && !math.IsNaN(value):
			edits = append(edits, edit{alias.from, alias.to, yamlNumber(value)})
		case aliased && fitted[pair.Value]: // it must not follow the fitted value that it refers to
			edits = append(edits, edit{alias.from, alias.to, p.source[pair.Value.Offset:pair.Value.End]})
		case !math.IsNaN(value):
			fitted[pair.Value] = true
			edits = append(edits, edit{pair.Value.Offset, pair.Value.End, yamlNumber(value)})
		}
	}
	slices.SortFunc(edits, func(a, b edit) int { return cmp.Compare(a.from, b.from) })
	var text []byte
	done := 0
	for _, e := range edits {
		text, done = append(append(text, p.source[done:max(done, e.from)]...), e.text...), e.to
	}
	text = append(text, p.source[done:]...)

	// Settings may be expressions of the parameters, so the new values can break them.
	again, err := Parse(p.file, text)
	if err != nil {
		return nil, fmt.Errorf("with the fitted values, the file would not load:\n%w", err)
	}
	if !slices.Equal(again.Model.Parameters(), parameters) {
		return nil, fmt.Errorf("cannot put the fitted values into %s: write each parameter as a plain number", p.file)
	}
	return text, nil
}

// byWrittenValue groups the elements of a vector that the file gives one value for.
func byWrittenValue(pairs []yamltree.Pair) (groups [][]yamltree.Pair) {
	for i, p := range pairs {
		if i > 0 && p.Key.Offset == pairs[i-1].Key.Offset && p.Value.Offset == pairs[i-1].Value.Offset {
			groups[len(groups)-1] = append(groups[len(groups)-1], p)
		} else {
			groups = append(groups, []yamltree.Pair{p})
		}
	}
	return groups
}

// listEdit makes a list of the one value of several elements, if any of them was fitted.
func listEdit(group []yamltree.Pair, result *estimate.FitResult) []edit {
	var items []string
	changed := false
	for _, p := range group {
		item := p.Value.Text
		if value := result.Value(p.Key.Text); !math.IsNaN(value) {
			item, changed = yamlNumber(value), true
		} else if !plainNumber.MatchString(item) {
			item = strconv.Quote(item)
		}
		items = append(items, item)
	}
	if !changed {
		return nil
	}
	return []edit{{group[0].Value.Offset, group[0].Value.End, "[" + strings.Join(items, ", ") + "]"}}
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
