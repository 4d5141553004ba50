package bench

import (
	"bytes"
	"cmp"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

func command(t *testing.T, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip("the go command is not on the path")
	}
	var out, errs bytes.Buffer
	return Main(t.Context(), args, &out, &errs), out.String(), errs.String()
}

func fileWith(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "peers.json")
	must(0, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func TestEverySection(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds two programs")
	}
	peers := fileWith(t, `{"problems": {"fhn": {"acados": {"mean_us": 30, "worst_us": 50}}}}`)
	page := filepath.Join(t.TempDir(), "performance.md")
	must(0, os.WriteFile(page, must(os.ReadFile(testenv.Root(t, "docs", "performance.md"))), 0o644))
	status, out, errs := command(t, "--json", "--page", page, "--problems=fhn", "--repeat=1", "--rounds=1", "--horizons=20,40", "--masses=1", "--peers", peers)
	if status != cli.Success {
		t.Fatalf("status %d: %s", status, errs)
	}
	var r Report
	must(0, json.Unmarshal([]byte(out), &r))
	if len(r.Suite) != 1 || len(r.Horizon) != 2 || len(r.States) != 1 || len(r.Memory) != 1 || len(r.Deadlines) != len(budgets) || len(r.Feedback) != 1 {
		t.Fatalf("rows are missing from %s", out)
	}
	run := r.Suite[0]
	if run.Shortfalls != nil || run.Mean > max(run.WorstWarm, run.First) || min(run.Mean, run.Interpreted, run.Generated) <= 0 || run.Acados != (Peer{Mean: 30, Worst: 50}) {
		t.Errorf("the run is %+v", run)
	}
	near(t, "the cost", run.Cost, 1, 0.003)
	// The file's own horizon is 40.
	near(t, "the cost at horizon 40", r.Horizon[1].Cost, 178.64, 0.003)
	if short, long := r.Horizon[0], r.Horizon[1]; short.Cost == long.Cost || short.Horizon != 20 || r.States[0].States != 9 {
		t.Errorf("the sizes are wrong: %+v, %+v", r.Horizon, r.States)
	}
	if d := r.Deadlines[0]; d.Steps != 299 || d.Lost != 0 || (d.Late > 0) != (d.Overrun.Max > 0) {
		t.Errorf("the deadline's figures are %+v", d)
	}
	near(t, "the cost with Feedback", r.Feedback[0].Cost, 1, 0.05)

	written := string(must(os.ReadFile(page)))
	for _, b := range r.blocks() {
		if !strings.Contains(written, "<!-- "+b.name+" -->\n\n"+b.String()+"\n\n<!-- end -->") {
			t.Errorf("the table %s is missing from\n%s", b.name, written)
		}
		for _, row := range b.rows {
			if strings.Count(row, "|") != strings.Count(b.rows[0], "|") {
				t.Errorf("the row %q does not fit %q", row, b.rows[0])
			}
		}
	}
}

func TestTablesCompareWithAcados(t *testing.T) {
	recorded := must(parsePeers([]byte(`{"yardstick_us": 10, "problems": {"vtol": {"acados": {"mean_us": 16, "worst_us": 40}}}}`)))
	r := Report{Suite: []Loop{
		{Problem: "fhn", Mean: 10, WorstWarm: 11, First: 12, Cost: 1, Interpreted: 40, Generated: 5, Acados: Peer{Mean: 20, Worst: 30, Cost: 1.002}},
		{Problem: "car", Mean: 1, Acados: Peer{Mean: 4}, Shortfalls: []string{"it crashed"}},
		{Problem: "vtol", Mean: 4, WorstWarm: 5, First: 6, Acados: acadosOn("vtol", recorded, peerFile{}, 20)},
		{Problem: "platoon", Mean: 1, Acados: Peer{Mean: 1000}}, // in no mean
		{Problem: "heater", Mean: 7, WorstWarm: 8, First: 9, Cost: 1},
	}}
	page := r.Markdown()
	for _, want := range []string{
		"| `fhn` | 10.0 | 20.0 | 2.00 | 11.0 | 12.0 | 30.0 | 1.0000 | 1.0020 |", "| `vtol` | 4.00 | ~32.0 | 8.00 | 5.00 | 6.00 | ~80.0 |",
		"| geometric mean |  |  | **4.00** |", "`car` falls short:** it crashed", "| `platoon` | 1.00 | 1000 | 1000 |",
		"| `heater` | 7.00 | 8.00 | 9.00 | 1.0000 |", "| `fhn` | 40.0 | 0.500 | 5.00 | 4.00 |",
	} {
		if !strings.Contains(page, want) {
			t.Errorf("%q is missing from\n%s", want, page)
		}
	}
}

func TestRewriteKeepsTheWordsOfAPage(t *testing.T) {
	blocks := []*block{{name: "a", notes: []string{"new"}}}
	for old, want := range map[string]string{
		"x <!-- a -->old<!-- end --> y":            "x <!-- a -->\n\nnew\n\n<!-- end --> y",
		"<!-- a --> words <!-- b -->b<!-- end -->": "",
		"no comments": "",
	} {
		path := fileWith(t, old)
		err := rewrite(path, blocks)
		if got := string(must(os.ReadFile(path))); got != cmp.Or(want, old) || (err != nil) != (want == "") {
			t.Errorf("%q became %q, with the error %v", old, got, err)
		}
	}
}

func TestWrongUse(t *testing.T) {
	for _, c := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"--sections=speed"}, cli.Usage, "speed"},
		{[]string{"--problems=fnh"}, cli.Usage, "fnh"},
		{[]string{"--repeat=0"}, cli.Usage, "--repeat"},
		{[]string{"--horizons=20,0"}, cli.Usage, "--horizons"},
		{[]string{"--peers=absent.json"}, cli.Failure, "absent.json"},
		{[]string{"--peers", fileWith(t, `{"fhn": 27}`)}, cli.Failure, `no "problems"`},
		{[]string{"--peers", fileWith(t, `{"problems": {"fnh": {"floor_us": 1}}}`)}, cli.Failure, `"fnh" is not one of`},
		{[]string{"--peers", fileWith(t, `{"problems": {"fhn": {"acados": {"mean": 1}}}}`)}, cli.Failure, "acados.mean_us"},
	} {
		if status, out, errs := command(t, c.args...); status != c.status || out != "" || !strings.Contains(errs, c.says) {
			t.Errorf("%v gives status %d, %q and %q", c.args, status, out, errs)
		}
	}
}
