package problem

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/files/starter"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

func filesUnder(t *testing.T, dir, extension string) (paths []string) {
	t.Helper()
	err := filepath.WalkDir(dir+string(filepath.Separator), func(path string, _ fs.DirEntry, err error) error {
		if filepath.Ext(path) == extension {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil || paths == nil {
		t.Fatalf("no %s files under %s: %v", extension, dir, err)
	}
	return paths
}

// vet requires a file to load, suit the schema, draw no warning and, if asked, run with no failed step.
func vet(t *testing.T, text string, run bool) {
	t.Helper()
	p, v := mustParse(t, text), newValidator(t)
	if v.check(p.root, v.root); v.faults != nil {
		t.Errorf("the schema refuses it: %v", v.faults)
	}
	if warnings := p.Warnings(); warnings != nil {
		t.Errorf("warnings:\n%v", warnings)
	}
	if run && p.Simulation != nil {
		if r, err := p.Simulate(); err != nil {
			t.Error(err)
		} else if r.FailedSteps > 0 {
			t.Errorf("failed steps: %v", r.Failures)
		}
	}
}

func TestExamplesRun(t *testing.T) {
	for _, path := range filesUnder(t, testenv.Root(t, "examples"), ".yaml") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Chdir(filepath.Dir(path)) // where its tables are
			vet(t, contents(t, path), true)
		})
	}
}

func TestReferenceFilesLoad(t *testing.T) {
	for _, path := range slices.Concat(filesUnder(t, testenv.Shared(t, "suite"), ".yaml"), filesUnder(t, testenv.Shared(t, "fits"), ".yaml")) {
		t.Run(filepath.Base(path), func(t *testing.T) { vet(t, contents(t, path), false) })
	}
}

func TestStarterRunsWithAndWithoutItsOptions(t *testing.T) {
	text := string(starter.File(true))
	vet(t, text, true)
	vet(t, strings.ReplaceAll(text, "\n#>", "\n"), true)
}

var yamlBlock = regexp.MustCompile("(?s)\n```yaml\n(.*?)\n```")

// A block with `dynamics` is a whole file, and must run. Any other is a part of one: it is laid over the page's
// last whole file, which must then run too. On a page that has none so far, its keys must suit the schema.
// An indented block belongs to the section that the block before it ended in.
func TestYAMLInTheDocs(t *testing.T) {
	front, _ := filepath.Glob(testenv.Root(t, "*.md"))
	for _, path := range append(filesUnder(t, testenv.Root(t, "docs"), ".md"), front...) {
		var whole *node
		if filepath.Base(filepath.Dir(path)) == "file" { // the reference goes on from its front page
			whole, _ = yamltree.Parse(yamlBlock.FindStringSubmatch(strings.ReplaceAll(contents(t, testenv.Root(t, "docs", "problem-file.md")), "\r", ""))[1])
		}
		var section string
		for _, block := range yamlBlock.FindAllStringSubmatch(strings.ReplaceAll(contents(t, path), "\r", ""), -1) {
			t.Run(filepath.Base(path), func(t *testing.T) {
				if !strings.HasPrefix(block[1], " ") {
					section = ""
				}
				root, errs := yamltree.Parse(section + block[1])
				if keys := keysOf(root); keys != nil {
					section = keys[len(keys)-1] + ":\n"
				}
				switch v := newValidator(t); {
				case errs != nil:
					t.Errorf("%v", errs)
				case root.Get("dynamics") != nil:
					whole = root
					vet(t, block[1], true)
				case whole != nil:
					vet(t, flow(overlay(whole, root, 2)), true)
				default:
					v.check(root, v.root)
					if faults := slices.DeleteFunc(v.faults, func(f string) bool { return strings.Contains(f, "missing") }); len(faults) > 0 {
						t.Errorf("%v", faults)
					}
				}
				if t.Failed() {
					t.Logf("in the block\n%s", block[1])
				}
			})
		}
	}
}

// overlay returns base with the entries of part, merging maps down to a depth.
func overlay(base, part *node, depth int) *node {
	if base == nil || depth == 0 || base.Kind != yamltree.Map || part.Kind != yamltree.Map {
		return part
	}
	merged := &node{Kind: yamltree.Map, Pairs: slices.Clone(base.Pairs)}
	for _, p := range part.Pairs {
		p.Value = overlay(base.Get(p.Key.Text), p.Value, depth-1)
		if i := slices.Index(keysOf(merged), p.Key.Text); i >= 0 {
			merged.Pairs[i] = p
		} else {
			merged.Pairs = append(merged.Pairs, p)
		}
	}
	return merged
}

// flow writes a tree as YAML on one line.
func flow(n *node) string {
	var parts []string
	for _, item := range n.Items {
		parts = append(parts, flow(item))
	}
	for _, p := range n.Pairs {
		parts = append(parts, flow(p.Key)+": "+flow(p.Value))
	}
	switch {
	case n.Kind == yamltree.Map:
		return "{" + strings.Join(parts, ", ") + "}"
	case n.Kind == yamltree.List:
		return "[" + strings.Join(parts, ", ") + "]"
	case strings.ContainsAny(n.Text, ",[]{}#:"):
		return "'" + n.Text + "'"
	}
	return n.Text
}
