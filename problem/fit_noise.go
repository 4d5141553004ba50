package problem

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
)

// WritesNoise reports whether [Fit.Rewrite] has a place for the noise and the drift. An estimator
// needs the `dt` of a control section, and does not work in logarithms.
func (f *Fit) WritesNoise() bool {
	return f.problem != nil && f.problem.Loop != nil && f.Config.Logarithms == nil
}

// withNoise returns text with the noise and the drift under `estimation`. If that is
// there already, it keeps its sensors, since a plant sends their readings in that order.
func (p *Problem) withNoise(text string, result *estimate.FitResult) (_ string, err error) {
	set := func(d estimate.Deviation, path ...string) {
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(d.Value, 'g', 3, 64), 64)
		value, path := yamlNumber(rounded), append([]string{"estimation"}, path...)
		text = setKey(text, value, path)
		if root, _ := yamltree.Parse(text); err == nil && (root.Get(path...) == nil || root.Get(path...).Text != value) {
			err = fmt.Errorf("cannot set `%s` in %s: write that entry by itself, with no alias", strings.Join(path, "."), p.file)
		}
	}
	for _, d := range slices.Backward(result.Drift) {
		set(d, "states", d.Name, "drift")
	}
	for _, d := range slices.Backward(result.Noise) {
		switch sensor := p.root.Get("estimation", "measured", d.Name); {
		case sensor != nil && sensor.Kind == yamltree.Map:
			set(d, "measured", d.Name, "noise")
		case sensor != nil || p.root.Get("estimation") == nil:
			set(d, "measured", d.Name)
		}
	}
	return text, err
}

// bare matches what follows a key that holds no settings: nothing, or names in one line.
var bare = regexp.MustCompile(`^[ \t]*:[ \t]*(\{\s*\}|null|~|\[[^#\r\n]*?\]|[\pL_][\pL\pN_]*|)[ \t]*(?:[#,}\r\n]|$)`)

// setKey returns a document with a value at a path of keys. What is missing goes first in
// its map, or as a section at the end. Where that cannot be done, the document is unchanged.
func setKey(text, value string, path []string) string {
	n, _ := yamltree.Parse(text)
	var key *node
	for ; len(path) > 0 && n.Get(path[0]) != nil; path = path[1:] {
		key, n = n.Key(path[0]), n.Get(path[0])
	}
	if n == nil || len(path) == 0 && (n.Kind != yamltree.Scalar || n.Offset < key.End) {
		return text
	} else if len(path) == 0 {
		return text[:n.Offset] + value + text[n.End:]
	}
	for _, name := range slices.Backward(path[1:]) {
		value = "{" + yamlText(name) + ": " + value + "}"
	}
	if len(n.Pairs) > 0 {
		return addEntry(text, key, n, path[0], value)
	}
	at := bare.FindStringSubmatchIndex(text[key.End:])
	if at == nil {
		return text
	}
	entries := []string{yamlText(path[0]) + ": " + value}
	for _, other := range namedEntries(n) {
		if other.Key.Text != path[0] {
			entries = append(entries, yamlText(other.Key.Text)+": {}")
		}
	}
	rest := text[key.End+at[3]:]
	if strings.HasPrefix(rest, "#") {
		rest = " " + rest
	}
	return text[:key.End] + ": {" + strings.Join(entries, ", ") + "}" + rest
}

// addEntry adds to the map n, which stands under key, or is the whole document if that is nil.
func addEntry(text string, key, n *node, name, value string) string {
	first, entry, newline := n.Pairs[0].Key.Offset, yamlText(name)+": "+value, "\n"
	if strings.Contains(text, "\r\n") {
		newline = "\r\n"
	}
	switch indent := text[strings.LastIndexAny(text[:first], "\r\n")+1 : first]; {
	case key != nil && first < key.End: // an alias
		return text
	case strings.HasSuffix(strings.TrimSpace(text[:first]), "{"):
		return text[:first] + entry + ", " + text[first:]
	case key == nil:
		return strings.TrimRight(text, "\r\n") + newline + newline + indent + name + ":" + newline + indent + "  " + value[1:len(value)-1] + newline
	default:
		return text[:first] + entry + newline + indent + text[first:]
	}
}
