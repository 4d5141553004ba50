package logfile

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/width"
)

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

// isMissing reports whether a cell says that there is no value.
func isMissing(cell string) bool {
	if cell != "" && isDigit(cell[len(cell)-1]) {
		return false
	}
	switch strings.ToLower(cell) {
	case "", "n/a", "na", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "+nan", "null", "none", "missing", "-", "--", "---", "–", "—", "?", ".", "unavailable", "unknown":
		return true
	}
	return false
}

// sighting is a cell and where it was seen. Line 0 means never.
type sighting struct {
	line int
	cell string
}

func (s *sighting) see(line int, cell string) {
	if s.line == 0 {
		*s = sighting{line, cell}
	}
}

// numbers reads the cells of one column, and keeps what they show about its
// decimal mark. The arrays are indexed by 0 for the point and 1 for the comma.
type numbers struct {
	decimal  byte        // the mark, if the user gave it
	certain  [2]sighting // a cell in which the mark can only be the decimal one
	doubtful [2]sighting // a cell like 1,234, read as if it were
	hundreds bool        // a whole number of three digits was seen
	grouping [2]bool     // the mark was seen between thousands

	doubt  int       // 1 + the mark of the cell just read, if that was doubtful
	doubts [2][]kept // where the doubtful values were kept
}

type kept struct {
	values *[]float64
	index  int
}

// ParseWord reads the words for the two states of a switch.
func ParseWord(cell string) (float64, bool) {
	switch strings.ToLower(cell) {
	case "on", "true", "yes", "open":
		return 1, true
	case "off", "false", "no", "closed", "close":
		return 0, true
	}
	return 0, false
}

// keep appends the value of the cell just read, where settle can correct it.
func (n *numbers) keep(values *[]float64, v float64) {
	if mark := n.doubt - 1; mark >= 0 && n.certain[mark].line == 0 {
		n.doubts[mark] = append(n.doubts[mark], kept{values, len(*values)})
	}
	*values, n.doubt = append(*values, v), 0
}

const marks = ".,"

var (
	typography = strings.NewReplacer("−", "-", "–", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "’", "'", "D", "e", "d", "e")
	grouped    = regexp.MustCompile(`^([+-]?[1-9]\d{0,2}(?:(?:,\d{3})+|(?:\.\d{3})+|(?: \d{3})+|(?:'\d{3})+))([.,]\d*)?$`)
)

// parse returns the finite number in a cell, if it holds one.
func (n *numbers) parse(cell string, line int) (float64, bool) {
	if v, ok := n.plain(cell, line); ok {
		return v, true
	}
	cell = typography.Replace(width.Narrow.String(cell))
	if v, ok := n.plain(cell, line); ok {
		return v, true
	}
	parts := grouped.FindStringSubmatch(cell)
	if parts == nil {
		return 0, false
	}
	whole, fraction := parts[1], parts[2]
	group := whole[len(whole)-4]
	if group == n.decimal || fraction != "" && fraction[0] == group {
		return 0, false
	}
	if i := strings.IndexByte(marks, group); i >= 0 {
		n.certain[1-i].see(line, cell)
		n.grouping[i] = true
	}
	return n.plain(strings.ReplaceAll(whole, string(group), "")+fraction, line)
}

// plain reads a number with no marks between thousands.
func (n *numbers) plain(cell string, line int) (float64, bool) {
	mark := -1
	for i := range len(cell) {
		switch b := cell[i]; {
		case isDigit(b), b == '-', b == '+', b == 'e', b == 'E':
		case mark < 0 && (b == '.' || b == ',') && (n.decimal == 0 || b == n.decimal):
			mark = i
		default:
			return 0, false
		}
	}
	text, which := cell, 0
	if mark >= 0 && cell[mark] == ',' {
		text, which = cell[:mark]+"."+cell[mark+1:], 1
	}
	v, err := strconv.ParseFloat(text, 64)
	switch size := math.Abs(v); {
	case err != nil:
		return 0, false
	case mark < 0:
		n.hundreds = n.hundreds || size >= 100 && size < 1000
	case n.decimal == 0 && len(cell)-mark == 4 && size >= 1 && size < 1000 && !strings.ContainsAny(cell, "eE"):
		n.doubtful[which].see(line, cell)
		n.doubt = 1 + which
	default:
		n.certain[which].see(line, cell)
	}
	return v, true
}

// settle corrects the values whose mark turned out to be between thousands, and reports a
// column whose decimal mark is in doubt. elsewhere tells which marks are certain anywhere in the log.
func (n *numbers) settle(column string, separator byte, elsewhere [2]bool) error {
	if a, b := n.certain[0], n.certain[1]; a.line > 0 && b.line > 0 {
		return errorAt(max(a.line, b.line), "column %q has both a decimal point (%s on line %d) and a decimal comma (%s on line %d)",
			column, quote(a.cell), a.line, quote(b.cell), b.line)
	}
	usual := [2]bool{true, separator == ';'}
	for i, seen := range n.doubtful {
		switch {
		case seen.line == 0, n.certain[i].line > 0:
		case n.grouping[i] && n.doubts[i] != nil:
			for _, at := range n.doubts[i] {
				(*at.values)[at.index] = math.Round(1000 * (*at.values)[at.index])
			}
		case n.certain[1-i].line == 0 && elsewhere[i]:
		case separator == ',' && i == 0 && !elsewhere[1]:
		case usual[i] && !elsewhere[1-i] && !n.hundreds && n.doubtful[1-i].line == 0:
		default:
			return errorAt(seen.line, "%s in column %q may have a decimal mark or a mark between thousands: set `decimal: point` or `decimal: comma` under `fit`",
				quote(seen.cell), column)
		}
	}
	return nil
}
