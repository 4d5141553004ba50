package logfile

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// The results of looking for a name that are not a column's index.
const (
	absent   = -1
	repeated = -2
)

// separators are tried in this order.
var separators = []byte{'\t', ';', ',', '|', spaces}

// header is one reading of one line as the names of the columns.
type header struct {
	first, last int // the lines that it takes up
	separator   byte
	commented   bool
	numbered    bool // it is not in the log
	rowNames    bool // its first cell is not
	cells       []string
	place       []int // for each wanted column, its index in cells
	found       int   // how many of the wanted columns it has
	complete    bool  // it has all that is required
}

// findHeader returns the last line above the first row of data that has the wanted names.
func findHeader(head []string, wanted []Column) (*header, error) {
	if h := byNumber(head, wanted); h != nil {
		return h, nil
	}
	var best *header
	for i, line := range head {
		if strings.HasPrefix(line, "PK\x03\x04") || strings.HasPrefix(line, "ÐÏ\x11à") {
			return nil, errorAt(0, "this is a workbook or an archive, not text: save the sheet as CSV")
		}
		text, commented := uncomment(line)
		if text == "" {
			continue
		}
		if best != nil && best.complete && i >= best.last && !commented && best.isData(line) {
			break
		}
		for _, separator := range separators {
			h := readHeader(head, i, separator, wanted)
			if h.beats(best) {
				best = h
			}
			if h.complete {
				break
			}
		}
	}
	if best == nil {
		return nil, errorAt(0, "the log is empty")
	}
	if !best.complete && slices.ContainsFunc(head, func(line string) bool { return strings.Contains(line, "\x00") }) {
		return nil, errorAt(0, "this is not a text file: export the log as CSV")
	}
	// A row of data may hold some of the names, as labels.
	if plain := plainHeader(head, wanted); !best.complete && plain != nil && (best.found == 0 || slices.ContainsFunc(best.cells, startsNumber)) {
		if best = plain; best.found == 0 {
			return nil, noColumnAt(best.first, "none of the columns %s is in the header %s", quoteAll(namesOf(wanted)), quote(head[best.first-1]))
		}
	} else if best.found == 0 {
		return nil, noHeader(head, wanted)
	}
	best.allowRowNames(head)
	return best, best.check(wanted)
}

// allowRowNames adds a first column with no name, if the rows have one. R writes
// the name of each row before its cells, in quotes, and nothing for it in the header.
func (h *header) allowRowNames(head []string) {
	if h.last == len(head) || !strings.HasPrefix(head[h.first-1], `"`) || !strings.HasPrefix(head[h.last], `"`) {
		return
	}
	if row, _ := split(nil, head[h.last], h.separator); len(row) != len(h.cells)+1 || row[len(h.cells)] == "" {
		return
	}
	h.cells, h.rowNames = slices.Insert(h.cells, 0, ""), true
	for w, place := range h.place {
		if place >= 0 {
			h.place[w]++
		}
	}
}

func (h *header) beats(other *header) bool {
	switch {
	case other == nil:
		return true
	case h.complete != other.complete:
		return h.complete
	case h.commented != other.commented && (h.complete || h.found == other.found):
		return other.commented
	case h.found == other.found:
		return h.first > other.last
	}
	return h.found > other.found
}

// isData reports whether a line has a number or a time in one of the wanted columns.
func (h *header) isData(line string) bool {
	cells, _ := split(nil, line, h.separator)
	return slices.ContainsFunc(h.place, func(i int) bool { return i >= 0 && i < len(cells) && startsNumber(cells[i]) })
}

func startsNumber(cell string) bool {
	cell = strings.TrimLeft(cell, "+-−.,")
	return cell != "" && isDigit(cell[0])
}

func readHeader(head []string, index int, separator byte, wanted []Column) *header {
	h := &header{first: index + 1, last: index + 1, separator: separator}
	line := head[index]
	if text, commented := uncomment(line); commented {
		// A first column may itself be called "#" or "% open".
		cells, _ := split(nil, line, separator)
		named := slices.ContainsFunc(wanted, func(c Column) bool { return fold(c.Name) == fold(cells[0]) })
		if !named {
			line, h.commented = text, true
		}
	}
	h.cells, _ = splitRecord(nil, line, separator, func() (string, bool) {
		if h.last == len(head) {
			return "", false
		}
		h.last++
		return head[h.last-1], true
	})
	if separator == spaces {
		h.cells = joinWords(line, h.cells, wanted)
	}
	h.match(wanted)
	if !h.complete && separator != spaces && h.last < len(head) {
		if stacked := h.stack(head[h.last], wanted); stacked != nil {
			return stacked
		}
	}
	return h
}

// stack reads the line below as the rest of each name, as in "Speed" over
// "(rpm)". It returns nil unless that gives every name and the line alone does not.
func (h *header) stack(line string, wanted []Column) *header {
	below := header{}
	below.cells, _ = split(nil, line, h.separator)
	if len(below.cells) != len(h.cells) {
		return nil
	}
	both := *h
	both.last, both.cells = h.last+1, make([]string, len(h.cells))
	for i, cell := range h.cells {
		both.cells[i] = trim(cell + " " + below.cells[i])
	}
	below.match(wanted)
	if both.match(wanted); !both.complete || below.complete {
		return nil
	}
	return &both
}

// joinWords puts together the words of names in a header that spaces separate.
func joinWords(line string, words []string, wanted []Column) []string {
	if strings.Contains(line, `"`) {
		return words
	}
	var wide []string
	for part := range strings.SplitSeq(strings.ReplaceAll(line, "\t", "  "), "  ") {
		if part = trim(part); part != "" {
			wide = append(wide, part)
		}
	}
	aligned := header{cells: wide}
	if aligned.match(wanted); aligned.complete && len(wide) > 1 {
		return wide
	}
	var cells []string
	for len(words) > 0 {
		take := 1
		for _, c := range wanted {
			if n := len(strings.Fields(c.Name)); n > take && n <= len(words) && fold(strings.Join(words[:n], " ")) == fold(c.Name) {
				take = n
			}
		}
		if take < len(words) && strings.IndexAny(words[take], "([") == 0 {
			take++
		}
		cells, words = append(cells, strings.Join(words[:take], " ")), words[take:]
	}
	return cells
}

// match finds each wanted name: as written, else in any letter case, else with
// a unit after it. A column taken by a closer match is not taken again, so t and
// T stay apart.
func (h *header) match(wanted []Column) {
	h.place, h.found, h.complete = slices.Repeat([]int{absent}, len(wanted)), 0, true
	same := func(s string) string { return s }
	for _, form := range []struct{ name, cell func(string) string }{
		{trim, same}, {fold, fold}, {fold, func(s string) string { return fold(withoutUnit(s)) }},
	} {
		if !slices.Contains(h.place, absent) {
			break
		}
		free := make(map[string]int)
		for i, cell := range h.cells {
			if cell == "" || startsNumber(cell) && !hasName(wanted, cell) || slices.Contains(h.place, i) {
				continue
			}
			key := form.cell(cell)
			if _, twice := free[key]; twice {
				i = repeated
			}
			free[key] = i
		}
		for w, c := range wanted {
			if h.place[w] != absent || len(free) == 0 {
				continue
			}
			// Of two names that differ only in case, the first takes the column.
			if i, ok := free[form.name(c.Name)]; ok {
				if other := slices.Index(h.place, i); i == repeated || other < 0 || wanted[other].Name == c.Name {
					h.place[w] = i
				}
			}
		}
	}
	for _, place := range h.place {
		if place != absent {
			h.found++
		}
	}
	h.complete = h.found > 0 && h.lacks(wanted) == nil
}

func (h *header) lacks(wanted []Column) []string {
	return lacking(wanted, func(w int) bool { return h.place[w] != absent })
}

func hasName(wanted []Column, cell string) bool {
	return slices.ContainsFunc(wanted, func(c Column) bool { return c.Name != "" && startsNumber(c.Name) && fold(c.Name) == fold(cell) })
}

// fold drops letter case, spaces, underscores and the differences between look-alike letters.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, norm.NFKC.String(name))
}

func withoutUnit(name string) string {
	if i := strings.LastIndexAny(name, "(["); i > 0 && strings.ContainsAny(name[len(name)-1:], ")]") {
		return name[:i]
	}
	return name
}

func (h *header) check(wanted []Column) error {
	if w := slices.Index(h.place, repeated); w >= 0 {
		return errorAt(h.first, "more than one column is called %q: rename the others", wanted[w].Name)
	}
	switch missing := h.lacks(wanted); len(missing) {
	case 0:
		return nil
	case 1:
		return noColumnAt(h.first, "there is no column %q; the columns are %s", missing[0], quoteAll(h.cells))
	default:
		return noColumnAt(h.first, "there is no column with any of the names %s; the columns are %s", quoteAll(missing), quoteAll(h.cells))
	}
}

func namesOf(wanted []Column) (names []string) {
	for _, c := range wanted {
		if !c.spare {
			names = append(names, c.Name)
		}
	}
	return names
}

// plainHeader returns the first line of words that has a row of as many cells below it, some
// of them numbers, whatever names it holds. It returns nil if there is none.
func plainHeader(head []string, wanted []Column) *header {
	for i := 0; i+1 < len(head); i++ {
		if text, commented := uncomment(head[i]); commented || text == "" {
			continue
		}
		for _, separator := range separators {
			names, _ := split(nil, head[i], separator)
			row, _ := split(nil, head[i+1], separator)
			if len(names) > 1 && len(names) == len(row) && !slices.ContainsFunc(names, startsNumber) && slices.ContainsFunc(row, startsNumber) {
				return readHeader(head, i, separator, wanted)
			}
		}
	}
	return nil
}

// noHeader describes a log in which no line has any of the names.
func noHeader(head []string, wanted []Column) error {
	names, above := namesOf(wanted), 0
	for i, line := range head {
		if text, commented := uncomment(line); !commented && startsNumber(strings.TrimLeft(text, `"`)) {
			if above == 0 {
				return errorAt(i+1, "the numbers start with no header: add a line that names the columns %s, or give columns by number, as in `time: 1`", quoteAll(names))
			}
			return noColumnAt(above, "none of the columns %s is in the header %s", quoteAll(names), quote(head[above-1]))
		} else if text != "" {
			above = i + 1
		}
	}
	if !slices.ContainsFunc(names, func(name string) bool { return !startsNumber(name) }) {
		return errorAt(0, "no row has numbers in the columns %s", strings.Join(names, ", "))
	}
	return errorAt(0, "there is no header with the columns %s", quoteAll(names))
}

// quote shows a piece of the user's file, shortened and with no control characters.
func quote(s string) string {
	const most = 80
	if runes := []rune(s); len(runes) > most {
		s = string(runes[:most]) + "…"
	}
	return fmt.Sprintf("%q", s)
}

func quoteAll(names []string) string {
	const most = 30
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, "…")
	}
	return strings.Join(quoted, ", ")
}
