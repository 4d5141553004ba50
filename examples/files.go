// Package examples holds the problem files that `controller init` can start from. Its folders hold programs and
// more files, which the tests keep true.
package examples

import "embed"

// Files holds the problem files and their tables, by their paths from this folder.
//
//go:embed *.yaml *.csv plants/*.yaml published/*.yaml suite/*.yaml
var Files embed.FS
