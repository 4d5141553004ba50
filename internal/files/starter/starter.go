// Package starter holds the problem files that a new user starts from: a commented one, and those of the gallery.
package starter

import (
	_ "embed"
	"io"
	"path/filepath"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
)

const schemaName = "problem.schema.json"

//go:embed starter.yaml
var text string

// File returns the starting file, with or without a first line that points editors at the schema beside it.
func File(schema bool) []byte { return headed([]byte(text), schema) }

func headed(file []byte, schema bool) []byte {
	if schema {
		return append([]byte("# yaml-language-server: $schema="+schemaName+"\n"), file...)
	}
	return file
}

// WriteSchema puts the schema where the file at path expects it.
func WriteSchema(path string, schema []byte) error {
	return atomicfile.Write(filepath.Join(filepath.Dir(path), schemaName), func(w io.Writer) error {
		_, err := w.Write(schema)
		return err
	})
}
