package program_test

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
)

// The test runs itself twice more: once to give up the right to make pages
// executable, which lasts through exec, and once to compile without it.
func TestInterpreterTakesOverWhenPagesAreRefused(t *testing.T) {
	const stage = "PROXMPC_TEST_STAGE"
	args := []string{os.Args[0], "-test.v", "-test.run=^" + t.Name() + "$"}
	switch os.Getenv(stage) {
	case "":
		if testing.Short() || !program.Native() {
			t.Skip("it needs machine code, and a binary that can run itself")
		}
		t.Setenv(stage, "restrict")
		out, err := exec.CommandContext(t.Context(), args[0], args[1:]...).CombinedOutput()
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		if strings.Contains(string(out), "SKIP") {
			t.Skipf("%s", out)
		}
	case "restrict":
		runtime.LockOSThread()
		if err := unix.Prctl(unix.PR_SET_MDWE, unix.PR_MDWE_REFUSE_EXEC_GAIN, 0, 0, 0); err != nil {
			t.Skip("this kernel cannot refuse executable pages:", err)
		}
		t.Setenv(stage, "compile")
		t.Fatal(unix.Exec(args[0], args, os.Environ()))
	default:
		g, x := expr.New(), []float64{3}
		square := program.Store{Value: g.Mul(g.Var(0, 0), g.Var(0, 0))}
		program.Compile(g, program.Spec{Steps: []int{0}, Stores: []program.Store{square}}).NewRunner().Run(2, x)
		if program.Native() || x[0] != 81 {
			t.Errorf("machine code is in use: %v; 3 squared twice is %g", program.Native(), x[0])
		}
	}
}
