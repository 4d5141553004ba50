// Package starter holds the problem file that a new user starts from.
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
func File(schema bool) []byte {
	if schema {
		return []byte("# yaml-language-server: $schema=" + schemaName + "\n" + text)
	}
	return []byte(text)
}

// WriteSchema puts the schema where the file at path expects it.
func WriteSchema(path string, schema []byte) error {
	return atomicfile.Write(filepath.Join(filepath.Dir(path), schemaName), func(w io.Writer) error {
		_, err := w.Write(schema)
		return err
	})
}
