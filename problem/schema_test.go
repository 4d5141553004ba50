package problem

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
)

// rule is the part of JSON Schema that our schema uses.
type rule struct {
	Ref                  string `json:"$ref"`
	AllOf                []*rule
	Type                 any
	Enum                 []any
	Properties           map[string]*rule
	AdditionalProperties json.RawMessage
	Required             []string
	Items                *rule
	Definitions          map[string]*rule

	others *rule // AdditionalProperties, where that is a rule
}

type validator struct {
	root   *rule
	faults []string
	fixed  map[*node]*rule // the rule of each map with fixed keys
}

func newValidator(t *testing.T) *validator {
	t.Helper()
	v := &validator{fixed: map[*node]*rule{}}
	if err := json.Unmarshal(Schema(), &v.root); err != nil {
		t.Fatal(err)
	}
	return v
}

// typesOf returns the JSON types that an editor would see at n.
func typesOf(n *node) []any {
	if n.Kind != yamltree.Scalar {
		return []any{map[yamltree.Kind]string{yamltree.Null: "null", yamltree.List: "array", yamltree.Map: "object"}[n.Kind]}
	}
	_, notInteger := strconv.ParseUint(strings.TrimPrefix(n.Text, "-"), 10, 64)
	switch {
	case n.Quoted:
	case n.Text == "true" || n.Text == "false":
		return []any{"boolean"}
	case notInteger == nil:
		return []any{"integer", "number"}
	case plainNumber.MatchString(n.Text) || strings.HasSuffix(n.Text, ".inf"):
		return []any{"number"}
	}
	return []any{"string"}
}

func (v *validator) check(n *node, r *rule) {
	fail := func(why string) { v.faults = append(v.faults, "line "+strconv.Itoa(n.Line)+": "+why) }
	if r.Ref != "" {
		r = v.root.Definitions[strings.TrimPrefix(r.Ref, "#/definitions/")]
	}
	for _, inner := range r.AllOf {
		v.check(n, inner)
	}
	allowed, several := r.Type.([]any)
	if !several {
		allowed = []any{r.Type}
	}
	if r.Type != nil && !slices.ContainsFunc(typesOf(n), func(kind any) bool { return slices.Contains(allowed, kind) }) {
		fail("wrong type")
	}
	if number, _ := strconv.ParseFloat(n.Text, 64); r.Enum != nil && !slices.Contains(r.Enum, any(n.Text)) && !slices.Contains(r.Enum, any(number)) {
		fail("not a choice: " + n.Text)
	}
	for _, key := range r.Required {
		if n.Kind != yamltree.Scalar && n.Get(key) == nil {
			fail("missing " + key)
		}
	}
	if r.Properties != nil {
		v.fixed[n] = r
	} else if r.others == nil && r.AdditionalProperties != nil && json.Unmarshal(r.AdditionalProperties, &r.others) != nil {
		fail("a map with no keys at all")
	}
	for _, p := range n.Pairs {
		if inner := r.Properties[p.Key.Text]; inner != nil {
			v.check(p.Value, inner)
		} else if r.others != nil {
			v.check(p.Value, r.others)
		} else if r.Properties != nil {
			fail("unknown " + p.Key.Text)
		}
	}
	for _, item := range n.Items {
		if r.Items != nil {
			v.check(item, r.Items)
		}
	}
}

func TestSchemaHasTheLoadersKeys(t *testing.T) {
	// The extra regularizers are wrong, but make the loader ask for the keys of every kind.
	extra := "  regularizers:\n"
	for _, kind := range regularizerKinds {
		extra += "    - {kind: " + kind + ", of: [a]}\n"
	}
	var sections []*section
	v := newValidator(t)
	for _, text := range []string{contents(t, "testdata/everything.yaml") + extra, wired} {
		r := read("test.yaml", []byte(text), nil)
		if v.check(r.root, v.root); v.faults != nil {
			t.Fatal(v.faults)
		}
		sections = append(sections, slices.DeleteFunc(r.sections, func(s *section) bool { return s.n == nil })...)
	}
	asked := map[*rule][]string{}
	for _, s := range sections {
		if v.fixed[s.n] == nil {
			t.Fatalf("the schema does not fix the keys of %s", s.title)
		}
		asked[v.fixed[s.n]] = append(asked[v.fixed[s.n]], s.keys...)
	}
	equal(t, "maps with fixed keys", len(asked), strings.Count(schema, `"properties"`))
	reference := contents(t, "../docs/problem-file.md")
	for _, path := range filesUnder(t, "../docs/file", ".md") {
		reference += contents(t, path)
	}
	for rule, keys := range asked {
		slices.Sort(keys)
		equal(t, "the schema's keys", slices.Sorted(maps.Keys(rule.Properties)), slices.Compact(keys))
		for key := range rule.Properties {
			if !strings.Contains(reference, "`"+key+"`") {
				t.Errorf("the reference page does not mention `%s`", key)
			}
		}
	}
	equal(t, "kinds", len(v.root.Definitions["regularizer"].Properties["kind"].Enum), len(regularizerKinds))
}

func TestSchemaRefusesSlips(t *testing.T) {
	for _, edit := range [][2]string{{"horizon", "horizn"}, {"  dt: 0.1\n", ""}, {"[-0.5, 0.5]", "1"}, {"horizon: 40", "integrator: euler"}} {
		root, _ := yamltree.Parse(strings.Replace(sound, edit[0], edit[1], 1))
		v := newValidator(t)
		if v.check(root, v.root); len(v.faults) != 1 {
			t.Errorf("after the edit %q the schema finds %v", edit, v.faults)
		}
	}
}
