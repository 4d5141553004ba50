package gosource

import (
	"bytes"
	"errors"
	"fmt"
	"go/build"
	"go/parser"
	"go/token"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
)

const outputName = "model_gen.go"

// Write puts the package in dir, which it creates if need be, and returns the
// path of its one file. It replaces only a file that it wrote. Without a
// c.Package, the name is that of the Go files already there, or of dir.
func Write(dir string, c Config) (string, error) {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return "", fmt.Errorf("%s is a file, and a package needs a directory", dir)
	}
	path := filepath.Join(dir, outputName)
	old, err := os.ReadFile(path)
	switch {
	case err == nil && !bytes.HasPrefix(old, []byte(header)):
		return "", fmt.Errorf("%s was not written by `controller gen`, so it is left alone; move it or choose another directory", path)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return "", err
	}
	if c.Package, err = choosePackage(dir, c.Package); err != nil {
		return "", err
	}
	text, err := Source(c)
	if err != nil || bytes.Equal(text, old) {
		return path, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return "", err
	}
	return path, atomicfile.Write(path, func(w io.Writer) error {
		_, err := w.Write(text)
		return err
	})
}

func choosePackage(dir, wanted string) (string, error) {
	neighbor, name := neighbor(dir)
	switch {
	case name == "main" && wanted == "":
		return "", fmt.Errorf("%s is part of a program; give the model a directory of its own", neighbor)
	case name != "" && wanted != "" && name != wanted:
		return "", fmt.Errorf("%s is in package %s, so package %s cannot go in the same directory", neighbor, name, wanted)
	case name != "":
		return name, nil
	case wanted != "":
		return wanted, nil
	}
	absolute, err := filepath.Abs(dir)
	return packageName(filepath.Base(absolute)), err
}

// neighbor returns another Go file that is built in dir, and its package.
func neighbor(dir string) (path, pkg string) {
	entries, _ := os.ReadDir(dir) // a directory that cannot be read fails when it is written to
	for _, e := range entries {
		name := e.Name()
		if built, _ := build.Default.MatchFile(dir, name); !built || name == outputName || strings.HasSuffix(name, "_test.go") {
			continue
		}
		path = filepath.Join(dir, name)
		if f, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.PackageClauseOnly); err == nil {
			return path, f.Name.Name
		}
	}
	return "", ""
}
