package problem

import (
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
func (p *Problem) withNoise(text string, result *estimate.FitResult) string {
	for _, d := range slices.Backward(result.Drift) {
		text = setKey(text, deviation(d), "estimation", "states", d.Name, "drift")
	}
	for _, d := range slices.Backward(result.Noise) {
		switch sensor := p.root.Get("estimation", "measured", d.Name); {
		case sensor != nil && sensor.Kind == yamltree.Map:
			text = setKey(text, deviation(d), "estimation", "measured", d.Name, "noise")
		case sensor != nil || p.root.Get("estimation") == nil:
			text = setKey(text, deviation(d), "estimation", "measured", d.Name)
		}
	}
	return text
}

func deviation(d estimate.Deviation) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(d.Value, 'g', 3, 64), 64)
	return yamlNumber(rounded)
}

// setKey returns a document with a value at a path of keys. What is missing goes first in
// its map, or as a section at the end. It leaves alone what is neither a map nor empty.
func setKey(text, value string, path ...string) string {
	n, _ := yamltree.Parse(text)
	var key *node
	for ; len(path) > 0 && n.Get(path[0]) != nil; path = path[1:] {
		key, n = n.Key(path[0]), n.Get(path[0])
	}
	for _, name := range slices.Backward(path[min(1, len(path)):]) {
		value = "{" + yamlText(name) + ": " + value + "}"
	}
	switch {
	case n == nil:
		return text
	case len(path) == 0 && n.Kind == yamltree.Scalar && !strings.Contains(text[key.End:max(key.End, n.Offset)], "&") && n.Offset > key.End:
		return text[:n.Offset] + value + text[n.End:]
	case len(path) == 0:
		return text
	}
	entry, newline := yamlText(path[0])+": "+value, "\n"
	if strings.Contains(text, "\r\n") {
		newline = "\r\n"
	}
	if len(n.Pairs) == 0 {
		return fillEmpty(text, key.End, entry)
	}
	first := n.Pairs[0].Key.Offset
	indent := text[strings.LastIndexAny(text[:first], "\r\n")+1 : first]
	switch {
	case strings.HasSuffix(strings.TrimSpace(text[:first]), "{"):
		return text[:first] + entry + ", " + text[first:]
	case strings.TrimSpace(indent) != "" || key != nil && first < key.End: // an alias, or a map that follows other text
		return text
	case key == nil:
		return strings.TrimRight(text, "\r\n") + newline + newline + indent + path[0] + ":" + newline + indent + "  " + value[1:len(value)-1] + newline
	}
	return text[:first] + entry + newline + indent + text[first:]
}

var emptyValue = regexp.MustCompile(`^[ \t]*:[ \t]*(\{\s*\}|null|~|)([ \t]*(#|,|\}|\r|\n|$))`)

// fillEmpty gives one entry to the key that ends at an offset, if nothing follows that.
func fillEmpty(text string, offset int, entry string) string {
	at := emptyValue.FindStringSubmatchIndex(text[offset:])
	if at == nil {
		return text
	}
	rest := text[offset+at[3]:]
	if strings.HasPrefix(rest, "#") {
		rest = " " + rest
	}
	return text[:offset] + ": {" + entry + "}" + rest
}
