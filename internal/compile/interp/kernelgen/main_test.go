package main

import (
	"bytes"
	"os"
	"testing"
)

func TestKernelsAreUpToDate(t *testing.T) {
	want, err := source()
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile("../kernels_gen.go"); !bytes.Equal(bytes.ReplaceAll(got, []byte("\r"), nil), want) {
		t.Error("run go generate ./internal/compile/interp")
	}
}
