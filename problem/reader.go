package problem

import (
	"fmt"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
)

type node = yamltree.Node

// reader fills a Problem from its tree. Its methods record errors and carry on with a fallback, so that one
// pass finds them all, and each takes a nil node to mean that the key was left out.
type reader struct {
	*Problem
	errs Errors

	model    *model.Model // nil if the equations have errors
	compiled *model.Model

	equations model.Equations
	names     []string                  // every name that the file declares
	variables map[string]model.Variable // known even when the equations have errors
	constants map[string]float64        // the parameters that may stand for their values in a setting
	states    int                       // how many there are
	settings  *syntax.Scope             // of the expressions in settings

	sections []*section // every map of fixed keys that was read
}

// errorf records an error at n, or for the whole file if n is nil.
func (r *reader) errorf(n *node, format string, args ...any) {
	if n == nil || n.Kind != yamltree.Invalid {
		r.errs = append(r.errs, r.at(n, format, args...))
	}
}

// full reports whether more errors would go unread. Looking for suggestions is then wasted work.
func (r *reader) full() bool { return len(r.errs) > maxErrors }

func (p *Problem) at(n *node, format string, args ...any) *Error {
	e := &Error{File: p.file, Message: fmt.Sprintf(format, args...)}
	if n != nil {
		e.Line, e.Column = n.Line, n.Column
	}
	return e
}

func quote(text string) string { return suggest.Quote(text) }

// describe says what stands at n.
func describe(n *node) string {
	switch n.Kind {
	case yamltree.Scalar:
		return quote(n.Text)
	case yamltree.List:
		return "a list"
	case yamltree.Map:
		return "a map"
	}
	return "nothing"
}

// series joins words as in "a, b or c".
func series(words []string, last string) string {
	if n := len(words) - 1; n > 0 {
		return strings.Join(words[:n], ", ") + " " + last + " " + words[n]
	}
	return strings.Join(words, "")
}

// is reports whether n is there and of the wanted kind, and records an error if it is of another.
func (r *reader) is(n *node, kind yamltree.Kind, wanted string) bool {
	if n != nil && n.Kind != kind {
		subject := "this"
		if n.Under != "" {
			subject = quote(n.Under)
		}
		r.errorf(n, "%s needs %s, but has %s", subject, wanted, describe(n))
	}
	return n != nil && n.Kind == kind
}

// list returns the items of a list. A key with nothing after it is an empty one.
func (r *reader) list(n *node) []*node {
	if n == nil || n.Kind == yamltree.Null || !r.is(n, yamltree.List, "a list such as `[a, b]`") {
		return nil
	}
	return n.Items
}

// pairs returns the entries of a map. A key with nothing after it is an empty one.
func (r *reader) pairs(n *node) []yamltree.Pair {
	if n == nil || n.Kind == yamltree.Null || !r.is(n, yamltree.Map, "a map such as `{name: value}`") {
		return nil
	}
	return n.Pairs
}

// section is a map with fixed keys. Its keys are those that its reader asks for.
type section struct {
	r        *reader
	n        *node
	title    string
	keys     []string
	required []string
}

func (r *reader) section(n *node, title string) *section {
	r.pairs(n)
	s := &section{r: r, n: n, title: title}
	r.sections = append(r.sections, s)
	return s
}

// get returns the value of an optional key.
func (s *section) get(key string) *node {
	if !slices.Contains(s.keys, key) {
		s.keys = append(s.keys, key)
	}
	return s.n.Get(key)
}

// need returns the value of a key whose absence done reports.
func (s *section) need(key string) *node {
	s.required = append(s.required, key)
	return s.get(key)
}

// otherWords are what other tools, and other parts of the file, call some keys.
var otherWords = map[string]string{
	"states": "dynamics", "equations": "dynamics", "params": "parameters", "outputs": "signals", "table": "tables",
	"controller": "control", "estimator": "estimation", "sim": "simulation",
	"constraints": "limits", "bounds": "limits", "objective": "cost", "N": "horizon", "Ts": "dt",
	"setpoint": "target", "reference": "target", "initial": "start", "x0": "start", "type": "kind",
}

// meant returns the key that an unknown one was probably meant to be.
func meant(unknown string, keys []string) (string, bool) {
	if key := otherWords[unknown]; slices.Contains(keys, key) {
		return key, true
	}
	return suggest.Closest(unknown, keys)
}

// misspelt reports whether a key that is absent seems to be there under another spelling.
func (s *section) misspelt(key string) bool {
	return slices.ContainsFunc(s.n.Pairs, func(p yamltree.Pair) bool {
		guess, _ := meant(p.Key.Text, []string{key})
		return guess == key && !slices.Contains(s.keys, p.Key.Text)
	})
}

// done reports the keys that nobody asked for, and the required ones that are missing.
func (s *section) done() {
	if s.n == nil || s.n.Kind != yamltree.Map && s.n.Kind != yamltree.Null {
		return
	}
	title := s.title
	if !strings.Contains(title, " ") {
		title = quote(title)
	}
	for _, p := range s.n.Pairs {
		if slices.Contains(s.keys, p.Key.Text) || s.r.full() {
			continue
		}
		hint := "; its keys are " + series(s.keys, "and")
		if key, ok := meant(p.Key.Text, s.keys); ok {
			hint = "; did you mean `" + key + "`?"
		}
		s.r.errorf(p.Key, "unknown key %s in %s%s", quote(p.Key.Text), title, hint)
	}
	for _, key := range s.required {
		if s.n.Get(key) == nil && !s.misspelt(key) {
			s.r.errorf(s.n, "%s needs the key `%s`", title, key)
		}
	}
}

func (r *reader) text(n *node) string {
	if !r.is(n, yamltree.Scalar, "text") {
		return ""
	}
	return n.Text
}

func (r *reader) flag(n *node) bool {
	if !r.is(n, yamltree.Scalar, "`true` or `false`") {
		return false
	}
	switch strings.ToLower(n.Text) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
		return false
	}
	r.errorf(n, "%s needs `true` or `false`, but has %s", quote(n.Under), describe(n))
	return false
}

// choice returns the index of the word at n, or 0.
func (r *reader) choice(n *node, words ...string) int {
	if !r.is(n, yamltree.Scalar, series(words, "or")) {
		return 0
	}
	i := slices.Index(words, n.Text)
	if i < 0 {
		hint := suggest.Hint(n.Text, words)
		if hint == "" {
			hint = "; use " + series(words, "or")
		}
		r.errorf(n, "unknown %s %s%s", n.Under, quote(n.Text), hint)
	}
	return max(i, 0)
}

// variable looks up the name at n, which must be of one of the kinds.
func (r *reader) variable(n *node, kinds ...model.Kind) (model.Variable, bool) {
	if !r.is(n, yamltree.Scalar, "a name") || r.full() {
		return model.Variable{}, false
	}
	v, known := r.variables[n.Text]
	if known && slices.Contains(kinds, v.Kind) {
		return v, true
	}
	var wanted []string
	for _, kind := range kinds {
		wanted = append(wanted, withArticle(kind))
	}
	switch {
	case known && r.isOutside(n.Text) && v.Kind == model.Param:
		r.errorf(n, "%s is an outside signal, and %s is needed here", quote(n.Text), series(wanted, "or"))
	case known:
		r.errorf(n, "%s is %s, and %s is needed here", quote(n.Text), withArticle(v.Kind), series(wanted, "or"))
	case r.states == 0: // every name would repeat the error that the equations have
	case syntax.Misindexed(n.Text, r.names) != "":
		r.errorf(n, "%s", syntax.Misindexed(n.Text, r.names))
	default:
		r.errorf(n, "unknown name %s%s", quote(n.Text), suggest.Hint(n.Text, r.namesOf(kinds...)))
	}
	return model.Variable{}, false
}

func withArticle(kind model.Kind) string {
	if kind == model.Input {
		return "an input"
	}
	return "a " + kind.String()
}

func (r *reader) namesOf(kinds ...model.Kind) []string {
	return slices.DeleteFunc(slices.Clone(r.names), func(name string) bool { return !slices.Contains(kinds, r.variables[name].Kind) })
}

// stateValues reads a map from states to numbers. A state that is left out is 0.
func (r *reader) stateValues(n *node) []float64 {
	values := make([]float64, r.states)
	r.overwrite(values, n, model.State)
	return values
}

// overwrite sets the values that the map at n names.
func (r *reader) overwrite(values []float64, n *node, kind model.Kind) {
	for _, p := range r.pairs(n) {
		v, ok := r.variable(p.Key, kind)
		if value := r.number(p.Value, 0); ok {
			values[v.Index] = value
		}
	}
}
