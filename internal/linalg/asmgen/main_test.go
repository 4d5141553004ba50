package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAssemblyIsUpToDate(t *testing.T) {
	for name, want := range files() {
		got, err := os.ReadFile(filepath.Join("..", name))
		if err != nil || strings.ReplaceAll(string(got), "\r\n", "\n") != want {
			t.Errorf("%s is out of date (%v); run go generate ./internal/linalg", name, err)
		}
	}
}
