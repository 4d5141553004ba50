package yamltree

import (
	"fmt"
	"strings"
	"testing"
)

// show writes a tree in flow style.
func show(n *Node) string {
	var parts []string
	for _, item := range n.Items {
		parts = append(parts, show(item))
	}
	for _, p := range n.Pairs {
		parts = append(parts, p.Key.Text+": "+show(p.Value))
	}
	return [...]string{Null: "~", Scalar: "<" + n.Text + ">", Invalid: "!",
		List: "[" + strings.Join(parts, ", ") + "]", Map: "{" + strings.Join(parts, ", ") + "}"}[n.Kind]
}

func TestTrees(t *testing.T) {
	for text, want := range map[string]string{
		"a: 1e-3\nb: 010\non: y\nnull: null":              "{a: <1e-3>, b: <010>, on: <y>, null: <null>}",
		"a:\nb: ~\nc: {d: , e}":                           "{a: ~, b: ~, c: {d: ~, e: ~}}",
		"a:\tx\t+ y\t# z\r\nb:\r- 1\r- 2":                 "{a: <x + y>, b: [<1>, <2>]}",
		"a:\u00a01\n\t\n\t# c\nb: 2":                      "{a: <1>, b: <2>}",
		"a: x +\n  y\nb: >\n  x +\n  y\n":                 "{a: <x + y>, b: <x + y>}",
		"%YAML 1.2\n---\na: !!str 1\n...\n":               "{a: <1>}",
		"a: &m {p: 1, q: 2}\nb: {<<: *m, p: 3}":           "{a: {p: <1>, q: <2>}, b: {p: <3>, q: <2>}}",
		"a: [0,5]\nb: [0,0.5,1]\nc: {d: 0,e: 1}":          "{a: [<0>, <5>], b: [<0>, <0.5>, <1>], c: {d: <0>, e: <1>}}",
		"a: {b: x +\n    y\n    - z\n    * w, c: p\n  q}": "{a: {b: <x + y - z * w>, c: <p q>}}",
		"a: [x\r\n  - y, # it's [\n  z\n]\nb:\n- 1\n- 2":  "{a: [<x - y>, <z>], b: [<1>, <2>]}",
		"a: P [kW\nb:\n- '{'\n- 2":                        "{a: <P [kW>, b: [<{>, <2>]}",
		"# nothing\n":                                     "~",
	} {
		root, errs := Parse(text)
		if errs != nil || show(root) != want {
			t.Errorf("%q: got %v, %v; want %s", text, root, errs, want)
		}
	}
}

func TestSlips(t *testing.T) {
	for text, want := range map[string]string{
		"a:\n\tb: 1":                      "2:1 this line is indented with a tab",
		"a: 1\nb: 2\na: 3":                "3:1 repeated key `a`: it is already on line 1",
		"a: {b: 1, b: 2}":                 "1:11 repeated key `b`",
		"a: {b: 0,5, c: 1}":               "1:8 `0,5` looks like a decimal comma",
		"a: {b: 0,02*sin(1,3*k)}":         "1:8 `0,02*sin(1` looks like a decimal comma",
		"a: [-0,5, 1,5]":                  "1:5 `-0,5` looks like a decimal comma",
		"a: [0, 1,5]":                     "1:8 `1,5` looks like a decimal comma",
		"a: [0,05]":                       "1:5 `0,05` looks like a decimal comma",
		"a: {b: max(x, min(y, z)), c: 1}": "1:8 inside braces a comma ends the value of `b`",
		"a: - x + 1":                      "1:4 not valid YAML: YAML reads a minus and a space",
		"a: [1, 2\nb: 3":                  "1:4 not valid YAML: this `[` is never closed",
		"a: {b: [1, 2}\nc: 3":             "1:8 not valid YAML: this `[` is never closed",
		"a:1\nb: 2":                       "1:1 not valid YAML: a space is missing after the colon",
		"a: 1\n b: 2":                     "2:2 not valid YAML: this key is indented further",
		"a:\n   b: 1\n  c: 2":             "3:3 not valid YAML: `c` does not fit here",
		"a: 1\nb = 2\nc: 3":               "2:1 not valid YAML: `b = 2` has no colon",
		"a: *b":                           "1:4 `*b` is an alias",
		"a: &a [*a]":                      "1:8 `*a` is an alias",
		"a: !secret b":                    "1:4 the YAML tag `!secret`",
		"a: 1\n---\nb: 2":                 "3:1 a second YAML document",
		"a: 1\n---\n---\nb: 2":            "3:1 `---` twice",
		"a: \x00":                         "1:4 a control character",
	} {
		_, errs := Parse(text)
		if len(errs) != 1 || !strings.HasPrefix(fmt.Sprintf("%d:%d %s", errs[0].Line, errs[0].Column, errs[0].Message), want) {
			t.Errorf("%q: got %v, want only %q", text, errs, want)
		}
	}
}

func TestLimits(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 60 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	stairs := ""
	for i := range 2 * MaxDepth {
		stairs += strings.Repeat(" ", i) + "a:\n"
	}
	for _, c := range []struct{ text, want string }{
		{bomb, "aliases written out"},
		{stairs, "nested more than"},
		{strings.Repeat("[", 1e4), "nested more than"},
		{strings.Repeat("- ", 1e4), "nested more than"},
		{strings.Repeat("a: 1\n", MaxLines+1), "lines of keys"},
		{"[" + strings.Repeat("1,", MaxTokens) + "]", "keys, values and marks"},
		{"{" + strings.Repeat("a,", 2*MaxLines) + "}", "keys with no value"},
		{strings.Repeat("k", 1e3) + ": 1", "a key is longer"},
	} {
		if root, errs := Parse(c.text); root != nil || len(errs) != 1 || !strings.Contains(errs[0].Message, c.want) {
			t.Errorf("%.20q: got %v, want %q", c.text, errs, c.want)
		}
	}
}

// Each value holds one X, and Within must find it wherever a plain search of the source does.
func TestPlaces(t *testing.T) {
	for _, text := range []string{
		"v: a + X   \n", "αβ: 1 \r\nv:\t\tγ*X # c\r\n", "q: 'it''s'\nv: \"a + X\"", "q: \"\\u03b1\\\"\"\nv: a +\n    b*X\n",
		"v: >\n  a +\n  X\nw: 1", "q: |\n  a\n\n# c\nv: &n !!str X", "{q: [1 , 2],   v:  'a,X' }",
	} {
		root, errs := Parse(text)
		if errs != nil {
			t.Fatal(text, errs)
		}
		v := root.Get("v")
		before := text[:strings.Index(text, "X")]
		wantLine, wantColumn := strings.Count(before, "\n")+1, len([]rune(before[strings.LastIndex(before, "\n")+1:]))+1
		if line, column := v.Within(text, strings.Index(v.Text, "X")); line != wantLine || column != wantColumn {
			t.Errorf("%q: X at %d:%d, want %d:%d", text, line, column, wantLine, wantColumn)
		}
		if !v.Quoted && !strings.Contains(text[v.Offset:v.End], "\n") && text[v.Offset:v.End] != v.Text {
			t.Errorf("%q: the bytes of %q are %q", text, v.Text, text[v.Offset:v.End])
		}
	}
}
