package logfile

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sort"
	"strings"
)

// maxStreams bounds the runs times the series of a file.
const maxStreams = 100_000

type streamKey struct{ run, series string }

// stream is the rows of a file that belong to one run and one series.
type stream struct {
	streamKey
	track
	columns     []int       // of the request
	values      [][]float64 // for each of those
	rows, line  int         // the second is that of the last row
	first, last []string    // the cells of those rows
	sums        sums
}

func (s *stream) saw(cells []string, line int) {
	if s.rows++; s.first == nil {
		s.first = slices.Clone(cells)
	}
	s.last, s.line = append(s.last[:0], cells...), line
}

// streamOf returns the stream of a row, or nil if nothing in the row is wanted.
func (r *reader) streamOf(cells []string, line int) (*stream, error) {
	key := streamKey{r.run.cell(cells), r.series.cell(cells)}
	if key.run == "" && r.Runs != "" && r.lastStream != nil {
		key.run = r.lastStream.run // a spreadsheet names a run only in its first row
	}
	if r.lastStream != nil && r.lastStream.streamKey == key {
		return r.lastStream, nil
	}
	s, known := r.byKey[key]
	if !known {
		if len(r.byKey) == maxStreams {
			return nil, errorAt(line, "the log has over %d runs and series: is %q the column that names them?", maxStreams, cmp.Or(r.Runs, r.Long.Name))
		}
		s = r.newStream(streamKey{strings.Clone(key.run), strings.Clone(key.series)})
	}
	if s != nil {
		r.lastStream = s
	}
	return s, nil
}

func (r *reader) newStream(key streamKey) (s *stream) {
	var columns []int
	for c, column := range r.columns {
		if column.place != absent || r.Long.Name != "" && key.series == trim(column.name) {
			columns = append(columns, c)
		}
	}
	if columns != nil {
		s = &stream{streamKey: key, track: track{file: r.file}, columns: columns, values: make([][]float64, len(columns))}
		r.streams = append(r.streams, s)
	}
	r.byKey[key] = s
	return s
}

// checkSeries looks for what a file should have had.
func (r *reader) checkSeries() error {
	found := make([]bool, len(r.Columns))
	all := map[string]bool{}
	for key, s := range r.byKey {
		if all[key.series] = true; s != nil {
			for _, c := range s.columns {
				found[c] = true
			}
		}
	}
	missing := lacking(r.Columns, func(c int) bool { return found[c] })
	switch {
	case missing == nil, r.joined && slices.Contains(found, true):
		return nil
	case r.Long.Name == "":
		return noColumnAt(r.header.first, "there is no column %s; the columns are %s", anyOf(missing), quoteAll(r.header.cells))
	}
	return noColumnAt(0, "column %q never names %s; its series are %s", r.Long.Name, anyOf(missing), quoteAll(slices.Sorted(maps.Keys(all))))
}

// checkOverlap refuses files that give one column for the same times. One after the other, they continue it.
func (l *log) checkOverlap(streams []*stream) error {
	for c := 0; l.joined && c < len(l.Columns); c++ {
		given := slices.DeleteFunc(slices.Clone(streams), func(s *stream) bool { return !slices.Contains(s.columns, c) })
		slices.SortStableFunc(given, func(a, b *stream) int { return cmp.Compare(a.times[0], b.times[0]) })
		var latest *stream // of those so far, the one that ends last
		for _, s := range given {
			if latest != nil && latest.file != s.file && s.times[0] < latest.times[latest.rows-1] {
				return errorAt(0, "%s and %s both have %s for the same times: join the files of one run at a time", latest.file, s.file, quote(l.Columns[c].Name))
			} else if latest == nil || s.times[s.rows-1] > latest.times[latest.rows-1] {
				latest = s
			}
		}
	}
	return nil
}

// merge puts the readings that streams have for one time in one row. A time that repeats in a stream takes more rows.
func merge(streams []*stream, columns int) *Table {
	t := &Table{Run: streams[0].run, Time: union(streams), Columns: make([][]float64, columns)}
	if len(streams) == 1 {
		for k, c := range streams[0].columns {
			t.Columns[c] = streams[0].values[k]
		}
		return t
	}
	for _, s := range streams {
		for k, c := range s.columns {
			if t.Columns[c] == nil {
				t.Columns[c] = slices.Repeat([]float64{math.NaN()}, len(t.Time))
			}
			row := 0
			for i, value := range s.values[k] {
				if t.Time[row] < s.times[i] {
					row += sort.SearchFloat64s(t.Time[row:], s.times[i])
				}
				if !math.IsNaN(value) {
					t.Columns[c][row] = value
				}
				row++
			}
		}
	}
	return t
}

// union returns the times of some streams, in order. A time occurs as often as in the stream that has it most.
func union(streams []*stream) []float64 {
	if len(streams) == 1 {
		return streams[0].times
	}
	a, b := union(streams[:len(streams)/2]), union(streams[len(streams)/2:])
	both := make([]float64, 0, max(len(a), len(b)))
	for len(a) > 0 && len(b) > 0 {
		least := min(a[0], b[0])
		if both = append(both, least); a[0] == least {
			a = a[1:]
		}
		if b[0] == least {
			b = b[1:]
		}
	}
	return append(append(both, a...), b...)
}
