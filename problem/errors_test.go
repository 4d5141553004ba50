package problem

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/proxmpc/proxmpc/internal/testenv"
)

const sound = `name: cell
parameters: {I: 0.5, eps: 0.2}
inputs: [u]
signals:
  drive: I + u
dynamics:
  V: (V - V^3/3 - W + drive) / eps
  W: eps * (V - W)
control:
  dt: 0.1
  horizon: 40
  cost:
    V: {target: -0.8, weight: 1}
  limits:
    u: [-0.5, 0.5]
simulation:
  steps: 30
  start: {V: 2, W: 0}
`

// slips are edits of the sound file. A § marks where the one error must point.
var slips = []struct{ old, new, want string }{
	{"(V - W)", "(§Vv - W)", "unknown name `Vv`; did you mean `V`?"},
	{"eps * (V - W)", "\"eps *\n     (V − §w)\"   ", "did you mean `W`?"},
	{"eps * (V - W)", "§[V]", "`W` needs an expression, but has a list"},
	{"eps * (V - W)", "0§,5*V", "decimal"},
	{"  W: eps", "  §W': eps", "write `W` for `W'`"},
	{"  W: eps", "  §dW/dt: eps", "write `W` for"},
	{"  W: eps", "  §d(W)/dt: eps", "write `W` for"},
	{"  W: eps", "  §dWdt: eps", "write `W` for"},
	{"  W: eps", "  §W_dot: eps", "write `W` for"},
	{"  W: eps", "  §dW: eps", "write `W` for"},
	{"(V - W)", "(V - W)\n  depth: §q", "unknown name `q`"},
	{"(V - W)", "(V §== W)", "the comparisons are"},
	{"(V - W)", "§e^W", "exp(x)"},
	{"I: 0.5", "I: 2*§eps", "move `I` under `signals`"},
	{"dt: 0.1", "dt: §100ms", "no unit"},
	{"[-0.5, 0.5]", "[§null, 0.5]", ".inf or -.inf"},
	{"{target: -0.8, weight: 1}", "§1", "`{target: 0, weight: 1}`"},
	{"simulation:", "estimation: {measured: §[V]}\nsimulation:\n  noise: {V: 1}", "deviation of its noise"},
	{"name: cell", "name: §'*.>'", "makes no subject"},
	{"name: cell", "name: §''", "makes no subject"},
	{"name: cell", "version: §2\nnovelty: 1", "version 2 of the format"},
	{"dynamics:", "§states:", "did you mean `dynamics`?"},
	{"control:", "§ocntrol:", "did you mean `control`?"},
	{"I: 0.5", "I: 0.5, §t: 1", "reserved"},
	{"I: 0.5", "I: §0,5", "decimal comma"},
	{"I: 0.5", "I: §.nan", "needs a number"},
	{"I: 0.5", "I: §1e999", "too large"},
	{"[u]", "[u, §I]", "already among the parameters"},
	{"dt: 0.1", "§td: 0.1", "did you mean `dt`?"},
	{"  dt: 0.1\n  horizon", "  §horizon", "`control` needs the key `dt`"},
	{"dt: 0.1", "dt: §0,1", "decimal comma"},
	{"dt: 0.1", "dt: §-1", "`dt` must be above 0"},
	{"dt: 0.1", "dt: §.inf", "must be finite"},
	{"dt: 0.1", "dt: §100 ms", "`dt` needs a number"},
	{"dt: 0.1", "§dt:", "`dt` needs a number, but has nothing"},
	{"  dt: 0.1", "  dt: 0.1\n§\tdelay: 1", "indented with a tab"},
	{"horizon: 40", "§dt: 40", "repeated key `dt`: it is already on line 10"},
	{"horizon: 40", "horizon: §2.5", "whole number"},
	{"horizon: 40", "horizon: §1e12", "from 1 to 100000"},
	{"horizon: 40", "integrator: §RK4", "did you mean `rk4`?"},
	{"horizon: 40", "offset_free: §maybe", "`true` or `false`"},
	{"horizon: 40", "delay: §1e9", "the delay must be"},
	{"horizon: 40", "economic: u*§pryce", "unknown name `pryce`"},
	{"horizon: 40", "outside: [§V]", "`V` is a state"},
	{"horizon: 40", "rate_limits: {u: §[1, 2]}", "stay where it is"},
	{"horizon: 40", "soft_limits: {V: §{max: 1}}", "needs the key `price`"},
	{"horizon: 40", "regularizers: [{kind: §l2, of: [u], weight: 1}]", "unknown kind `l2`"},
	{"horizon: 40", "regularizers: [{kind: l1, of: [§V], weight: 1}]", "an input is needed"},
	{"horizon: 40", "regularizers: [{kind: l1, of: [u], weight: 1, §max: 2}]", "unknown key `max`"},
	{"horizon: 40", "regularizers: [{kind: l1, of: [u], weights: §[1, 2]}]", "one number for each name"},
	{"horizon: 40", "regularizers: [{kind: levels, of: [u], values: [0, §0,5]}]", "decimal comma"},
	{"horizon: 40", "regularizers: [§{kind: levels, of: [u], values: [1, 2]}]", "limits"},
	{"V: {target", "§v: {target", "did you mean `V`?"},
	{"V: {target", "§eps: {target", "`eps` is a parameter"},
	{"V: {target: -0.8", "drive: {§terminal: 1", "uses an input"},
	{"target: -0.8", "target: 1\n      - t\n      * §q", "unknown name `q`"},
	{"target: -0.8", "§rate: 1", "only an input can"},
	{"target: -0.8", "target: 1 + §W", "cannot use `W`"},
	{"target: -0.8", "target: §sine(t)", "did you mean `sin`?"},
	{"target: -0.8", "target: §max(t, 1)", "put the whole expression in quotes"},
	{"weight: 1", "§wieght: 1", "did you mean `weight`?"},
	{"weight: 1", "weight: §-1", "0 or more"},
	{"[-0.5, 0.5]", "§[0.5, -0.5]", "lower one comes first"},
	{"[-0.5, 0.5]", "[§-0,5, 0,5]", "decimal comma"},
	{"[-0.5, 0.5]", "§[-0,5,0,5]", "decimal comma"},
	{"[-0.5, 0.5]", "§[-0,5; 0,5]", "decimal comma"},
	{"[-0.5, 0.5]", "§0.5", "two limits"},
	{"horizon: 40", "regularizers: [{kind: levels, of: [u], values: [0,5,1,§5]}]", "decimal comma"},
	{"name: cell", "§```yaml", "Markdown"},
	{"steps: 30", "drop: §1", "chance"},
	{"steps: 30", "noise: {§drive: 1}", "not measured"},
	{"steps: 30", "kicks: [{step: 1, add: {§u: 1}}]", "a state is needed"},
	{"simulation:", "estimation: {measured: {V: §0}}\nsimulation:", "above 0"},
	{"simulation:", "estimation: {measured: {V: 1}, window: §5}\nsimulation:", "only the moving-horizon"},
	{"simulation:", "estimation: {measured: {V: 1}, learn: {§I: {limits: [1, 2]}}}\nsimulation:", "outside its limits"},
	{"simulation:", "service: {safe: {u: §2}}\nsimulation:", "nearest allowed is 0.5"},
}

// marked removes the § from text, and returns its place.
func marked(text string) (clean, place string) {
	before, _, _ := strings.Cut(text, "§")
	line := before[strings.LastIndex(before, "\n")+1:]
	return strings.Replace(text, "§", "", 1), fmt.Sprintf("test.yaml:%d:%d", strings.Count(before, "\n")+1, len([]rune(line))+1)
}

func errorsOf(text string) Errors {
	_, err := Parse("test.yaml", []byte(text))
	list, _ := errors.AsType[Errors](err)
	return list
}

func TestEachSlipGivesOneErrorAtItsPlace(t *testing.T) {
	for _, slip := range slips {
		for _, end := range []string{"\n", "\r\n"} {
			text, place := marked(strings.Replace(sound, slip.old, slip.new, 1))
			errs := errorsOf(strings.ReplaceAll(text, "\n", end))
			if len(errs) != 1 || errs[0].Place() != place || !strings.Contains(errs[0].Message, slip.want) {
				t.Errorf("%q: got\n%v\nwant only %s: %s", slip.new, errs, place, slip.want)
				break
			}
		}
	}
}

func TestAllErrorsComeAtOnce(t *testing.T) {
	text := strings.NewReplacer("cell", "..", "I: 0.5", "I: 0,5", "I + u", "I + uu", "(V - W)", "(V - W", "horizon", "horizn",
		"weight: 1", "weight: -1", "u: [", "U: [", "steps: 30", "steps: 0", "W: 0}", "W: 0, W: 1}").Replace(sound)
	var lines []int
	for _, e := range errorsOf(text) {
		lines = append(lines, e.Line)
	}
	equal(t, "lines with errors", lines, []int{1, 2, 5, 8, 11, 13, 15, 17, 18})
}

func TestSizeLimits(t *testing.T) {
	plant := func(states int) string {
		var b strings.Builder
		b.WriteString("inputs: [u]\ndynamics:\n")
		for i := range states {
			fmt.Fprintf(&b, "  x%d: u\n", i)
		}
		return b.String()
	}
	for _, c := range []struct{ text, want string }{
		{sound + strings.Repeat("# padding\n", maxFileSize/10), "larger than the limit of 1 MiB"},
		{plant(1001), "1001 states, and the limit is 1000"},
		{plant(500) + "control: {dt: 1, horizon: 50000}", "the horizon can be at most"},
		{sound + "  substeps: 1e9\n  integrator: rk4", "from 1 to 1000"},
		{"dynamics: {x: " + strings.Repeat("(", 1e4) + "}", "nests more than 200 deep"},
		{"", "the file is empty"},
		{"t,x\n0,1\n", "not a problem file"},
	} {
		if errs := errorsOf(c.text); len(errs) != 1 || !strings.Contains(errs[0].Message, c.want) {
			t.Errorf("%.30q: got %.300v, want only %q", c.text, errs, c.want)
		}
	}
	_, err := mustParse(t, strings.Replace(sound, "steps: 30", "steps: 2e9", 1)).Simulate()
	if err == nil || !strings.HasPrefix(err.Error(), "test.yaml:17:10: `steps`: must be from 1 to") {
		t.Errorf("a run too long to record: %v", err)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := strings.Replace(contents(t, testenv.Root(t, "examples", "suite", "cstr.yaml")), "steps: 200", "steps: 5", 1)
	wide := func(order ...int) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + clean)) {
			data = append(data, byte(unit>>order[0]), byte(unit>>order[1]))
		}
		return string(data)
	}
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	cost := func(text string) float64 {
		r, err := mustParse(t, text).Simulate()
		if err != nil {
			t.Fatal(err)
		}
		return r.Cost
	}
	want := cost(clean)
	for name, text := range map[string]string{
		"byte-order mark":  "\ufeff" + clean,
		"UTF-16 LE":        wide(0, 8),
		"UTF-16 BE":        wide(8, 0),
		"Windows-1252":     "# \xb0C\n" + clean,
		"CRLF":             replace("\n", "\r\n"),
		"CR":               replace("\n", "\r"),
		"trailing blanks":  replace("\n", " \t\n"),
		"no final newline": strings.TrimSpace(clean),
		"no-break spaces":  replace(" ", "\u00a0"),
		"tabs after keys":  replace(": ", ":\t"),
		"short exponents":  replace("1.0e-4", "1e-4", "7.2e+10", "72E9", "0.659", ".659"),
		"inf":              replace("-.inf", "-Inf"),
		"pasted minus":     replace("-", "−"),
		"Greek names":      replace("rho", "ρ", "dH", "ΔH"),
		"quoted numbers":   replace("0.25\n", "'0.25'\n"),
		"document marks":   "---\n" + clean + "...\n",
	} {
		if got := cost(text); got != want || text == clean {
			t.Errorf("%s: cost %v, want %v", name, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(contents(f, "testdata/everything.yaml"))
	f.Add(indexed)
	f.Add("dynamics: {x: 1 +\n  y[1]}")
	f.Add("a: &a {weight: 1}\ninputs: u\ndynamics:\n  ? x\n  : >\n   u\ncontrol: {dt: !!float 1, cost: {x: {<<: *a}}}")
	f.Add(sound + "  noise: {V: 1}\nestimation: {measured: {\"\\n\": 1}}")
	for _, slip := range slips {
		text, _ := marked(strings.Replace(sound, slip.old, slip.new, 1))
		f.Add(text)
	}
	f.Fuzz(keepsItsWord)
}

// TestOddValues puts each odd value in the place of a seeded choice of the file's scalars.
func TestOddValues(t *testing.T) {
	text := contents(t, "testdata/everything.yaml")
	places := regexp.MustCompile(`[\w.]+`).FindAllStringIndex(text, -1)
	random := rand.New(rand.NewPCG(1, 1))
	for _, odd := range []string{"", "0", "-1", "1e300", "1e-300", ".inf", "x", "u", "a", "flow", "t", "[]", "{}", "[[x]]", "{x: }", "~", `"\n"`} {
		for _, i := range random.Perm(len(places))[:15] {
			keepsItsWord(t, text[:places[i][0]]+odd+text[places[i][1]:])
		}
	}
}

// keepsItsWord requires errors to have a place inside the file, and a file with none to be described,
// analysed and built.
func keepsItsWord(t *testing.T, text string) {
	p, err := Parse("fuzz.yaml", []byte(text))
	if err != nil {
		list, _ := errors.AsType[Errors](err)
		if len(list) == 0 || slices.ContainsFunc(list, func(e *Error) bool {
			return e.Message == "" || strings.Contains(e.Message, "\n") || e.Line > len(text)+1 || e.Line > 0 && e.Column < 1
		}) {
			t.Fatalf("malformed errors: %q", err)
		}
		return
	}
	if !strings.HasPrefix(p.String(), p.Name) {
		t.Fatalf("the description lacks the name: %v", p)
	}
	for _, w := range p.Warnings() {
		if w.Line < 1 {
			t.Fatalf("a warning has no place: %v", w)
		}
	}
	if c := p.Loop; c != nil && c.Control.Horizon*c.Control.Substeps < 500 {
		if _, err := p.NewLoop(); err != nil {
			t.Fatalf("the file loads, but: %v", err)
		}
	}
}
