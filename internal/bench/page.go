package bench

import (
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
)

// block is a table of the report, with any notes under it. In a page it stands between the comments
// <!-- name --> and <!-- end -->.
type block struct {
	name, title string
	rows, notes []string
}

// newTable starts a table whose first column is of names, and the others of figures.
func newTable(name, title string, columns ...string) *block {
	b := &block{name: name, title: title}
	b.row(columns...)
	b.rows = append(b.rows, "| --- |"+strings.Repeat(" ---: |", len(columns)-1))
	return b
}

func (b *block) row(cells ...string) { b.rows = append(b.rows, "| "+strings.Join(cells, " | ")+" |") }

func (b *block) note(format string, args ...any) {
	b.notes = append(b.notes, fmt.Sprintf(format, args...))
}

func (b *block) empty() bool { return len(b.rows) <= 2 && b.notes == nil }

func (b *block) String() string {
	return strings.TrimSpace(strings.Join(b.rows, "\n") + "\n\n" + strings.Join(b.notes, "\n\n"))
}

// rewrite puts the blocks into the page at path, in place of those that are there.
func rewrite(path string, blocks []*block) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	const end = "<!-- end -->"
	page := string(data)
	for _, b := range blocks {
		start := "<!-- " + b.name + " -->"
		before, rest, _ := strings.Cut(page, start)
		old, after, found := strings.Cut(rest, end)
		if !found || strings.Contains(old, "<!--") {
			return fmt.Errorf("%s was left as it is: it needs the comments %s and then %s", path, start, end)
		}
		page = before + start + "\n\n" + b.String() + "\n\n" + end + after
	}
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := io.WriteString(w, page)
		return err
	})
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// figure gives three significant digits, or all those before the point.
func figure(v float64) string {
	switch size := math.Abs(v); {
	case size == 0:
		return "0"
	case size < 1e-3 || size >= 1e9:
		return strconv.FormatFloat(v, 'e', 1, 64)
	default:
		return strconv.FormatFloat(v, 'f', max(0, 2-int(math.Floor(math.Log10(size*1.0005)))), 64)
	}
}

// optional gives a dash for 0.
func optional(v float64) string {
	if v == 0 {
		return "-"
	}
	return figure(v)
}

func cost(v float64) string {
	if v == 0 || v >= 10 {
		return optional(v)
	}
	return strconv.FormatFloat(v, 'f', 4, 64)
}

func percent(share float64) string { return strconv.FormatFloat(100*share, 'f', 1, 64) + "%" }
