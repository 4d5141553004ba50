package logfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// This file finds the key under `fit` that a log needs, to name it in a message.

var plainWord = regexp.MustCompile(`^[\pL_][\pL\pN_./()]*( [\pL\pN_./()]+)*$`)

// key returns the name of a column as it is written in a problem file.
func (h *header) key(place int) string {
	if name := h.cells[place]; h.numbered || plainWord.MatchString(name) && len(name) < 80 {
		return name
	}
	return quote(h.cells[place])
}

// unused returns the places of the columns that were not requested.
func (r *reader) unused() (places []int) {
	for i := range r.header.cells {
		if !slices.Contains(r.used, i) {
			places = append(places, i)
		}
	}
	return places
}

func at(cells []string, place int) string { return (&column{place: place}).cell(cells) }

// adviseRuns looks for a column that was constant in a stream until time ran backwards in this row.
func (r *reader) adviseRuns(s *stream, cells []string) string {
	if _, both := r.otherHalf(cells); both != "" {
		return "set " + both
	}
	for _, i := range r.unused() {
		if before := at(s.last, i); before == at(s.first, i) && before != at(cells, i) && r.Runs == "" {
			return fmt.Sprintf("column %s changes there, so if it tells runs apart, add `runs: %s` under `fit`%s", quote(r.header.cells[i]), r.header.key(i), r.orLong(i))
		}
	}
	return ""
}

// orLong offers the column at a place as the names of series, if the log has one column of values.
func (r *reader) orLong(place int) string {
	if s := r.lastStream; r.Long.Name == "" && len(s.columns) > 0 {
		if value := r.columns[s.columns[0]].place; !slices.ContainsFunc(s.columns, func(c int) bool { return r.columns[c].place != value }) {
			return fmt.Sprintf(", or if it names series, `long: {name: %s, value: %s}`", r.header.key(place), r.header.key(value))
		}
	}
	return ""
}

// otherHalf looks for a column with the time of day, if the time column has only dates,
// or the other way round. It returns its place, and the key that reads both.
func (r *reader) otherHalf(cells []string) (place int, both string) {
	own, ok := parseStamp(r.time.cell(cells))
	if !ok || r.Clock != "" || own.form.dated && own.timed {
		return absent, ""
	}
	for _, i := range r.unused() {
		if other, ok := parseStamp(at(cells, i)); ok && other.form.dated != own.form.dated && other.timed != own.timed {
			date, clock := r.time.place, i
			if own.timed {
				date, clock = clock, date
			}
			return i, fmt.Sprintf("`time: [%s, %s]` under `fit`", r.header.key(date), r.header.key(clock))
		}
	}
	return absent, ""
}

// noteHalfTime has a note for a time column that seems to lack its other half: dates that repeat, or a clock
// that skips days. It may be meant so: the date may be all that matters, and a clock may show the time elapsed.
func (r *reader) noteHalfTime() []string {
	s := r.lastStream
	place, both := r.otherHalf(s.first)
	if both == "" {
		return nil
	}
	first, _ := parseStamp(at(s.first, place))
	last, ok := parseStamp(at(s.last, place))
	if k := s.readings[slices.Index(r.timeline.dropped[:], false)]; first.timed && k.rises+k.falls < s.rows-1 {
		return []string{fmt.Sprintf("the dates in column %q repeat, and the rows of a day are read as one time; if column %s has their time of day, set %s", r.Time, quote(r.header.cells[place]), both)}
	} else if !first.timed && ok && last.days[0]-first.days[0] != s.midnights && last.days[1]-first.days[1] != s.midnights {
		return []string{fmt.Sprintf("the clock in column %q does not show all the days that pass in column %s, and they are left out; if it is the time of day, set %s", r.Time, quote(r.header.cells[place]), both)}
	}
	return nil
}

// adviseLong adds to an error about a missing column, if the names that it lacks stand in the cells of another.
func (r *reader) adviseLong(err error, wanted []Column) error {
	fault, ok := errors.AsType[*Error](err)
	h := plainHeader(r.lines.head, wanted)
	if !ok || !errors.Is(err, ErrNoColumn) || h == nil || r.Long.Name != "" {
		return err
	}
	missing := map[string]bool{}
	for w, c := range wanted[len(wanted)-len(r.Columns):] {
		missing[c.Name] = h.place[len(wanted)-len(r.Columns)+w] == absent
	}
	var cells []string
	r.lines.number = h.last
	for line, ok := r.lines.next(); ok; line, ok = r.lines.next() {
		cells, _ = split(cells[:0], line, h.separator)
		name := slices.IndexFunc(cells, func(cell string) bool { return missing[cell] && !startsNumber(cell) })
		if name < 0 || name >= len(h.cells) {
			continue
		}
		if value := h.likelyValue(cells); value != absent {
			advice := fmt.Sprintf("%s is not a column but a series in column %s, with a row for each reading: add `long: {name: %s, value: %s}` under `fit`",
				quote(cells[name]), quote(h.cells[name]), h.key(name), h.key(value))
			if r.Time != "" && h.place[0] == absent {
				advice += fmt.Sprintf(", and `time` with the column that holds time, of %s", quoteAll(h.cells))
			}
			fault.Line, fault.Message = h.first, advice
			break
		}
	}
	return err
}

// likelyValue returns the column that holds the reading in a row of a long log: one
// that is called so, or else the last with a number or a word such as "on".
func (h *header) likelyValue(cells []string) (place int) {
	place = absent
	for i, cell := range cells[:min(len(cells), len(h.cells))] {
		_, notNumber := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
		if _, isWord := ParseWord(cell); notNumber != nil && !isWord || slices.Contains(h.place, i) {
			continue
		}
		if place = i; slices.Contains([]string{"value", "state", "measurement", "reading", "dv"}, fold(withoutUnit(h.cells[i]))) {
			break
		}
	}
	return place
}
