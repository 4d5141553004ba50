package logfile

import (
	"slices"
	"strconv"
	"strings"
)

// byNumber makes up a header for the first row of data, if every column is
// wanted by its number, from 1. Otherwise it returns nil.
func byNumber(head []string, wanted []Column) *header {
	h := &header{numbered: true}
	for _, c := range wanted {
		n, err := strconv.Atoi(c.Name)
		if c.spare {
			n = 1 + absent
		} else if err != nil || n < 1 {
			return nil
		}
		h.place = append(h.place, n-1)
	}
	if h.place == nil || slices.Max(h.place) == absent {
		return nil
	}
	for h.last = range head {
		for _, h.separator = range separators {
			if cells := h.startsData(head[h.last:]); cells > 0 {
				for i := range cells {
					h.cells = append(h.cells, strconv.Itoa(i+1))
				}
				return h
			}
		}
	}
	return nil
}

// startsData returns the number of cells in the first of some lines, if that is a row of
// data, and else 0. Only the wanted cells tell, since an instrument may write its
// settings beside the first rows. But a line that begins with words must be like the next.
func (h *header) startsData(lines []string) int {
	cells := h.dataCells(lines)
	if cells == 0 || startsNumber(strings.TrimLeft(lines[0], " \t\"")) || len(lines) > 1 && h.dataCells(lines[1:]) == cells {
		return cells
	}
	return 0
}

// dataCells returns the number of cells in the first record of some lines, if its first wanted cell is a number or a time, and else 0.
func (h *header) dataCells(lines []string) int {
	line := lines[0]
	cells, _ := splitRecord(nil, line, h.separator, func() (string, bool) {
		if lines = lines[1:]; len(lines) == 0 {
			return "", false
		}
		return lines[0], true
	})
	if _, commented := uncomment(line); commented || len(cells) <= slices.Max(h.place) || len(cells) == 1 && h.separator != spaces {
		return 0
	}
	first := cells[max(0, h.place[0])]
	if _, isNumber := new(numbers).parse(first, 1); !isNumber && !IsDate(first) && !startsNumber(cells[0]) {
		return 0
	}
	return len(cells)
}
