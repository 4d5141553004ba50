package logfile

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// column is a column of a file, or a series in it.
type column struct {
	numbers
	name    string
	place   int // among the cells of a row
	missing tally
}

func (c *column) cell(cells []string) string {
	if c.place == absent || c.place >= len(cells) {
		return ""
	}
	return cells[c.place]
}

// reader reads the rows of one file into the streams of a log.
type reader struct {
	*log
	file   string
	lines  *lines
	header *header

	time, clock, run, series, value column   // their place is absent unless they were requested
	columns                         []column // as requested; a series has no place
	used                            []int    // the places of all of these

	byKey      map[streamKey]*stream
	lastStream *stream // of the last row that was wanted
	rows       int
	sample     []sampled

	totalLine, saidTotal int // the last line that was skipped as a total, and the last that said it was one

	comments, units, headers, empty, void, short, totals tally
	lastEmpty, lastVoid                                  tally // not worth a note unless more rows follow
}

func (r *reader) read() error {
	if err := r.readHeader(); err != nil {
		return err
	}
	r.lines.number = r.header.last
	var cells []string
	for line, ok := r.lines.next(); ok; line, ok = r.lines.next() {
		number := r.lines.number
		if _, commented := uncomment(line); commented {
			r.comments.add(number)
			continue
		}
		if cells, ok = splitRecord(cells, line, r.header.separator, r.lines.next); !ok {
			return errorAt(number, "a quote is opened and not closed")
		}
		if err := r.row(cells, number); err != nil {
			return err
		}
	}
	return r.finish()
}

func (r *reader) readHeader() error {
	keys := []*column{&r.time, &r.clock, &r.run, &r.series, &r.value}
	var wanted []Column
	var columns []*column
	for k, name := range []string{r.Time, r.Clock, r.Runs, r.Long.Name, r.Long.Value} {
		if keys[k].place = absent; name != "" {
			wanted, columns = append(wanted, Column{Name: name}), append(columns, keys[k])
		}
	}
	r.columns = make([]column, len(r.Columns))
	for c, w := range r.Columns {
		w.spare = r.joined || r.Long.Name != ""
		wanted, columns = append(wanted, w), append(columns, &r.columns[c])
	}
	var err error
	if r.header, err = findHeader(r.lines.head, wanted); err != nil {
		return r.adviseLong(err, wanted)
	}
	for w, place := range r.header.place {
		if *columns[w] = (column{numbers: numbers{decimal: r.Decimal}, name: wanted[w].Name, place: place}); place != absent {
			r.used = append(r.used, place)
		}
	}
	return nil
}

// row takes the cells of one line below the header.
func (r *reader) row(cells []string, line int) error {
	width := len(r.header.cells)
	if r.header.separator == spaces && len(cells) > width {
		cells = r.joinStamp(cells)
	}
	filled := len(cells)
	for filled > 0 && cells[filled-1] == "" {
		filled--
	}
	switch {
	case filled == 0:
		if r.Time == "" && r.rows > 0 {
			r.lastEmpty.add(line)
		}
	case slices.Equal(cells, r.header.cells) && !r.header.numbered:
		r.headers.add(line)
	case r.rows == 0 && r.units.count < 3 && r.isUnits(cells):
		r.units.add(line)
	case r.Time != "" && r.isVoid(cells), filled == 1 && len(cells[0]) > 3 && strings.Trim(cells[0], "-=+ ") == "":
		r.lastVoid.add(line)
	case filled > width && r.header.separator == ',':
		return errorAt(line, "the row has %d cells and the header has %d: if its numbers have commas in them, save the log with semicolons", filled, width)
	case r.isTotal(cells, line):
		r.totals.add(line)
		r.totalLine = line
	case filled > width, filled < width && r.header.separator == spaces:
		return errorAt(line, "the row has %d cells and the header has %d", filled, width)
	default:
		return r.data(cells, line)
	}
	return nil
}

// data adds a row to its stream.
func (r *reader) data(cells []string, line int) error {
	r.rows++
	r.empty.take(&r.lastEmpty)
	r.void.take(&r.lastVoid)
	if len(cells) <= slices.Max(r.used) {
		r.short.add(line)
	}
	s, err := r.streamOf(cells, line)
	if s == nil {
		return err
	}
	if r.Time != "" {
		cell := r.time.cell(cells)
		if r.Clock != "" && !isMissing(cell) {
			cell = joinDateAndClock(cell, r.clock.cell(cells))
		}
		if err := r.timeline.add(&s.track, &r.time.numbers, sighting{line, cell}); err != nil {
			return err
		}
		if s.turned() {
			s.advice = r.adviseRuns(s, cells)
		}
	}
	for k, c := range s.columns {
		if err := r.add(&s.values[k], &r.columns[c], cells, line); err != nil {
			return err
		}
	}
	s.saw(cells, line)
	if len(r.sample) < sampleRows {
		r.sample = append(r.sample, sampled{s, s.rows - 1, slices.Clone(cells)})
	}
	return nil
}

// add appends the value that a row has for a column.
func (r *reader) add(values *[]float64, c *column, cells []string, line int) error {
	cell := c.cell(cells)
	if c.place == absent {
		cell = r.value.cell(cells)
	}
	if isMissing(cell) {
		c.missing.add(line)
		*values = append(*values, math.NaN())
		return nil
	}
	value, ok := c.parse(cell, line)
	if !ok {
		value, ok = ParseWord(cell)
	}
	if !ok {
		return errorAt(line, "%s in column %q is not a finite number: correct it, or leave the cell empty", quote(cell), c.name)
	}
	c.keep(values, value)
	return nil
}

// joinStamp puts together a date and a time that the spaces between cells split.
func (r *reader) joinStamp(cells []string) []string {
	for i := 0; i+1 < len(cells) && len(cells) > len(r.header.cells); i++ {
		if strings.Contains(cells[i+1], ":") && strings.ContainsAny(cells[i], "-/.") {
			if s, ok := parseStamp(cells[i] + " " + cells[i+1]); ok && s.form.dated {
				cells = slices.Replace(cells, i, i+2, cells[i]+" "+cells[i+1])
			}
		}
	}
	return cells
}

// isVoid reports whether every wanted cell of a row is missing, or is part of a ruled line.
func (r *reader) isVoid(cells []string) bool {
	return !slices.ContainsFunc(r.used, func(i int) bool {
		return i < len(cells) && i != r.run.place && i != r.series.place && !isMissing(cells[i]) && strings.Trim(cells[i], "-=+ ") != ""
	})
}

// isUnits reports whether the wanted cells of a row are words, as units are.
func (r *reader) isUnits(cells []string) bool {
	words := false
	for _, i := range r.used {
		if i >= len(cells) || i == r.run.place || i == r.series.place {
			continue
		}
		cell := cells[i]
		_, isNumber := new(numbers).parse(cell, 1)
		_, isWord := ParseWord(cell)
		_, isStamp := parseStamp(cell)
		unit := i != r.time.place && (cell == "1" && r.Time != "" || strings.HasPrefix(cell, "1/") || strings.HasPrefix(cell, "10^"))
		if (isNumber || isWord || isStamp || startsNumber(cell)) && !unit {
			return false
		}
		words = words || cell == "-" || !isNumber && !isMissing(cell)
	}
	return words
}

// finish checks what only the whole file shows, and writes its notes.
func (r *reader) finish() error {
	if r.rows == 0 {
		return errorAt(r.header.first, "there are no rows of numbers below the header")
	}
	if err := r.checkSeries(); err != nil {
		return err
	}
	columns := []*column{&r.time}
	var certain [2]bool
	for c := range r.columns {
		columns = append(columns, &r.columns[c])
	}
	for _, c := range columns {
		for i, seen := range c.certain {
			certain[i] = certain[i] || seen.line > 0
		}
	}
	for _, c := range columns {
		if err := c.settle(c.name, r.header.separator, certain); err != nil {
			return err
		}
	}
	r.dropLastTotal()
	notes := append(r.noteHalfTime(), r.noteInterleaving()...)
	for _, c := range append(columns, &r.clock, &r.run, &r.series, &r.value) {
		if c.place != absent && r.header.cells[c.place] != c.name {
			notes = append(notes, fmt.Sprintf("column %s is taken for %q", quote(r.header.cells[c.place]), c.name))
		}
	}
	if r.header.rowNames {
		notes = append(notes, "the rows have one cell more than the header, and their first is taken for a name, as R writes it")
	}
	notes = r.void.note(notes, "skipped, as it has no time and no values")
	notes = r.units.note(notes, "skipped as a row of units")
	notes = r.totals.note(notes, "skipped as a row of totals")
	notes = r.comments.note(notes, "skipped as a comment")
	notes = r.headers.note(notes, "skipped as a repeat of the header")
	notes = r.empty.note(notes, "skipped as empty, with no step in time; write n/a for a missing value")
	notes = r.short.note(notes, "the row has fewer cells than the header, and the last ones count as missing")
	for _, c := range r.columns {
		notes = c.missing.note(notes, fmt.Sprintf("column %q has no value", c.name))
	}
	for _, note := range notes {
		r.notes = append(r.notes, r.file+": "+note)
	}
	return nil
}
