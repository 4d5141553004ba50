package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/sim"
)

const library = "github.com/proxmpc/proxmpc"

// execute runs a program, and returns its standard output. Its error holds the program's standard error.
func execute(ctx context.Context, dir string, env []string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.Output()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, bytes.TrimSpace(exit.Stderr))
	}
	return out, err
}

// findClone returns the library's directory, as the go command sees it from here.
func findClone(ctx context.Context) (string, error) {
	out, err := execute(ctx, "", nil, "go", "list", "-m", "-f", "{{.Dir}}", library)
	if err != nil {
		return "", fmt.Errorf("run this inside a clone of the library, with the go command on the path: %w", err)
	}
	return strings.TrimSpace(string(out)), nil
}

// buildTags returns those of this program, so that the ones it builds have the same.
func buildTags() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "-tags" {
				return setting.Value
			}
		}
	}
	return ""
}

// workshop is a temporary module that imports the clone, as a user's would.
type workshop string

func (w workshop) program(name string) string {
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	return filepath.Join(string(w), "bin", name)
}

func (w workshop) build(ctx context.Context, packages string) error {
	bin := filepath.Join(string(w), "bin") + string(filepath.Separator)
	_, err := execute(ctx, string(w), []string{"GOWORK=off"},
		"go", "build", "-tags="+buildTags(), "-ldflags=-s -w", "-buildvcs=false", "-o", bin, packages)
	return err
}

// furnish builds the controller command and, with it, a generated program for each problem that is timed so.
func (w workshop) furnish(ctx context.Context, s *session) error {
	for _, name := range []string{"go.mod", "go.sum"} {
		data, err := os.ReadFile(filepath.Join(s.clone, name))
		if err != nil {
			return err
		}
		if name == "go.mod" {
			data = bytes.Replace(data, []byte(library), []byte("benchmark"), 1)
			data = fmt.Appendf(data, "\nrequire %s v0.0.0\nreplace %[1]s => %q\n", library, s.clone)
		}
		if err := os.WriteFile(filepath.Join(string(w), name), data, 0o644); err != nil {
			return err
		}
	}
	if err := w.build(ctx, library+"/cmd/controller"); err != nil {
		return err
	}
	timed := slices.DeleteFunc(slices.Clone(s.Problems), func(name string) bool { return !slices.Contains(pathsOf(name), generated) })
	if len(timed) == 0 {
		return nil
	}
	for _, name := range timed {
		if _, err := execute(ctx, string(w), nil, w.program("controller"), "gen", s.file(name), "--main", "--out", name); err != nil {
			return err
		}
	}
	return w.build(ctx, "./...")
}

// simulate runs a problem along a path, in a process of its own.
func (w workshop) simulate(ctx context.Context, p path, name, file string, repeats int) (*sim.Result, error) {
	args := []string{w.program("controller"), "sim", file}
	if p.generated {
		args = []string{w.program(name)}
	}
	out, err := execute(ctx, "", []string{"PROXMPC_NATIVE=" + p.native}, append(args, "--json", "--repeat", strconv.Itoa(repeats))...)
	if err != nil {
		return nil, err
	}
	var result sim.Result
	if err := json.Unmarshal(out, &result); err != nil {
		return nil, fmt.Errorf("reading the result of %s: %w", name, err)
	}
	return &result, nil
}
