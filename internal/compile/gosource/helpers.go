package gosource

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// helperCode holds the operations of package expr that Go lacks.
var helperCode = map[string]string{
	"less":     "(a, b float64) float64 {\nif a < b {\nreturn 1\n}\nreturn 0\n}",
	"choose":   "(condition, yes, no float64) float64 {\nif condition != 0 {\nreturn yes\n}\nreturn no\n}",
	"atan2":    "(y, x float64) float64 { return math.Atan2(y+0, x+0) } // -0 + 0 is 0",
	"quotient": "(a, b float64) float64 { return math.Floor(a / b) }",
	"mod":      "(a, b float64) float64 {\nr := math.FMA(-math.Floor(a/b), b, a)\nif r*b < 0 {\nreturn r + b\n}\nreturn r\n}",
	"wrap":     "(a float64) float64 { return math.FMA(2*math.Pi, math.Floor((math.Pi-a)/(2*math.Pi)), a) }",
	"fetch": "(column []float64, index float64) float64 {\n" +
		"if i := int(index + 0.5); index > 0 && uint(i) < uint(len(column)) {\nreturn column[i]\n}\n" +
		"if len(column) > 0 {\nreturn column[0]\n}\nreturn 0\n}",
}

// column returns the name of the array that holds c.
func (w *writer) column(c *expr.Column) string {
	if !slices.Contains(w.columns, c) {
		w.columns = append(w.columns, c)
	}
	return fmt.Sprint("column", slices.Index(w.columns, c))
}

// helpers writes the small functions that the text calls, and the arrays that it reads.
func (w *writer) helpers() {
	w.line("\nconst tooShort = \"a slice is too short for the generated model\"")
	for _, name := range slices.Sorted(maps.Keys(helperCode)) {
		if code := helperCode[name]; w.needed[name] {
			w.line("\nfunc %s%s", name, code)
			w.needed["math"] = w.needed["math"] || strings.Contains(code, "math.")
		}
	}
	for _, c := range w.columns {
		w.line("\nvar %s = [...]float64%s", w.column(c), w.numbers(c.Values))
	}
}

// numbers returns the braces of a literal.
func (w *writer) numbers(values []float64) string {
	const perLine = 8
	var b strings.Builder
	for i, v := range values {
		if i%perLine == 0 && i > 0 {
			b.WriteString("\n")
		}
		b.WriteString(w.number(v).text + ",")
	}
	return "{" + b.String() + "}"
}
